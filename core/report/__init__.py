"""The HTML report on a model: its variogram, its rivals and its cross-validation."""

from ._cokriging import cokriging_section as cokriging_section
from ._cube_report import cube_report as cube_report
from ._findings import concerns as concerns
from ._report import model_report

__all__ = ["model_report"]
