"""The picture for the docs: each peer's time as a multiple of ours, and each tool's error."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from harness import time_text

from .jobs import Job
from .summary import TOOLS, Result

# The colour-blind palette of Okabe and Ito.
STYLES = {
    "ours": ("#000000", "*"),
    "floor": ("#999999", "d"),
    "release": ("#666666", "*"),
    "last": ("#aaaaaa", "*"),
    "saga16": ("#E69F00", "o"),
    "saga32": ("#D55E00", "o"),
    "gstat32": ("#0072B2", "s"),
    "gstat-all": ("#56B4E9", "s"),
    "pykrige32": ("#009E73", "^"),
    "pykrige-all": ("#8FD1B4", "^"),
    "gpboost32": ("#CC79A7", "P"),
}


def plot(results: list[Result], jobs: Mapping[str, Job], path: Path) -> None:
    ours = [result for result in results if result.tool == "ours"]
    rows = {(result.job, result.family): row for row, result in enumerate(ours)}
    shown = [r for r in results if r.run.finished or r.run.outcome == "stopped"]
    tools = [tool for tool in STYLES if any(result.tool == tool for result in shown)]
    figure = Figure(figsize=(11, 1.8 + 0.55 * len(rows)), layout="constrained")
    times, errors = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    for result in shown:
        # Tools sit at slightly different heights, so that equal figures do not hide each other.
        lane = (tools.index(result.tool) + 0.5) / len(tools) - 0.5
        _mark(times, errors, result, rows[result.job, result.family] + 0.7 * lane)
    labels = [f"{jobs[r.job].describe()}\n{r.family}, {time_text(r.run)}" for r in ours]
    times.set_yticks(range(len(ours)), labels, fontsize=9)
    times.set_ylim(len(ours) - 0.5, -0.5)
    times.axvline(1, color="black", linewidth=0.8)
    _finish(times, "Time as a multiple of TT Kriging's,\nwhole process", len(ours))
    _finish(
        errors,
        "Largest error against exact kriging,\nin standard deviations of the data",
        len(ours),
    )
    times.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    times.xaxis.set_major_formatter("{x:g}x")
    figure.legend(handles=_legend(tools, shown), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)


def _mark(times: Axes, errors: Axes, result: Result, y: float) -> None:
    colour, marker = STYLES[result.tool]
    ratio = result.run.seconds / result.ours.seconds
    if result.run.finished:
        times.plot(ratio, y, marker, color=colour)
    else:
        times.plot(ratio, y, ">", color=colour, fillstyle="none")
    if result.errors:
        errors.plot(result.errors[0], y, marker, color=colour)


def _finish(axes: Axes, label: str, rows: int) -> None:
    axes.set(xscale="log", xlabel=label)
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="x", color="0.85")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    for row in range(0, rows, 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)


def _legend(tools: list[str], shown: list[Result]) -> list[Line2D]:
    entries = [(TOOLS[tool].label, *STYLES[tool], "full") for tool in tools]
    if not all(result.run.finished for result in shown):
        entries.append(("Stopped: a lower bound", "black", ">", "none"))
    return [
        Line2D([], [], linestyle="", label=label, color=colour, marker=marker, fillstyle=fill)
        for label, colour, marker, fill in entries
    ]
