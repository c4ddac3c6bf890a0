"""Results as Markdown tables, with a stopped peer shown as a bound and never as a figure."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Mapping, Sequence

from ._measure import Run


def time_text(run: Run) -> str:
    if run.outcome == "stopped":
        return f"over {run.seconds:.4g} s"
    if not run.finished:
        return run.outcome
    return f"{run.seconds:.2f} s" if run.seconds < 10 else f"{run.seconds:.1f} s"


def memory_text(run: Run) -> str:
    return f"{run.peak_bytes / 1e6:,.0f} MB" if run.finished and run.peak_bytes else "-"


def ratio_text(peer: Run, ours: Run) -> str:
    """How many times as long as ours the peer's run took."""
    ratio = peer.seconds / ours.seconds
    if ours.finished and peer.finished:
        return f"{ratio:.2f}x" if ratio < 10 else f"{ratio:.1f}x"
    if ours.finished and peer.outcome == "stopped":
        return f"over {math.floor(10 * ratio) / 10:g}x"
    return "-"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths)) + " |")


def print_runs(
    title: str, runs: Mapping[str, Run], columns: Mapping[str, Mapping[str, str]] | None = None
) -> None:
    """One row a tool, ours first; `columns` adds cells as {heading: {tool: text}}."""
    columns = columns or {}
    ours = next(iter(runs.values()))
    rows = [
        [tool, time_text(run), ratio_text(run, ours), memory_text(run)]
        + [cells.get(tool, "-") for cells in columns.values()]
        for tool, run in runs.items()
    ]
    print_table(title, ["Tool", "Time", "Time / ours", "Peak memory", *columns], rows)
    for tool, run in runs.items():
        if run.outcome == "failed":
            print(f"\n{tool} failed:\n{(run.stderr or run.stdout)[-1500:]}", file=sys.stderr)
