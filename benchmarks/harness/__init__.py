"""What every benchmark needs: commands, whole-process measurements, files and tables."""

from ._commands import peer_command, python_command, qgis_command
from ._files import CACHE, ROOT, cached, data_file, scratch
from ._measure import Run, measure, measure_in_turns
from ._options import option_parser
from ._tables import memory_text, print_runs, print_table, ratio_text, time_text

__all__ = [
    "CACHE",
    "ROOT",
    "Run",
    "cached",
    "data_file",
    "measure",
    "measure_in_turns",
    "memory_text",
    "option_parser",
    "peer_command",
    "print_runs",
    "print_table",
    "python_command",
    "qgis_command",
    "ratio_text",
    "scratch",
    "time_text",
]
