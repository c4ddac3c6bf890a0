"""The report's figures, as PNG. Without matplotlib each is None."""

from __future__ import annotations

import io
import math
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any, Callable

import numpy as np

from .._arrays import Array
from ..covariance import Model
from ..fitting import Validation, Variogram, semivariance

_BLUE, _ORANGE, _GREY = "#1f5f9e", "#d9730d", "#55616d"
_MOST_DOTS = 3000
_COMPASS = {0: "north-south", 45: "NE-SW", 90: "east-west", 135: "SE-NW"}
# Figures share matplotlib's font cache, and QGIS runs algorithms on several threads.
_lock = threading.Lock()


def available() -> bool:
    """Whether figures can be drawn."""
    try:
        import matplotlib.backends.backend_agg  # noqa: F401
    except ImportError:
        return False
    return True


def _render(panels: Sequence[Callable[[Any], None]], height: float, alike: bool = False) -> Any:
    """Draw panels side by side, without pyplot, whose windows belong to the main thread."""
    if not panels or not available():
        return None
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with _lock:
        width = 9.6 if len(panels) > 1 else 6.4
        figure = Figure(figsize=(width, height), constrained_layout=True)
        FigureCanvasAgg(figure)
        row = figure.subplots(1, len(panels), squeeze=False, sharey=alike)[0]
        for axes, draw in zip(row, panels):
            for side in ("top", "right"):
                axes.spines[side].set_visible(False)
            axes.tick_params(labelsize=9)
            axes.locator_params(nbins=5)
            draw(axes)
            if alike:
                axes.label_outer()
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
    return buffer.getvalue()


def variograms(views: dict[str, Variogram], curves: dict[str, Model], unit: str) -> bytes | None:
    """A panel for each titled variogram, with the named curves: the model's, then others."""
    panels = [
        partial(_variogram, title=title, found=found, curves=curves, unit=unit, legend=not index)
        for index, (title, found) in enumerate(views.items())
    ]
    return _render(panels, 3.6)


def directions(found: Variogram, model: Model, unit: str) -> bytes | None:
    """A panel for each direction."""
    top = max(part.classical.max(initial=0) for part in found.directions.values())
    top = max(top, *(semivariance(model, found.distance[-1:], a)[0] for a in found.directions))

    def draw(axes: Any, azimuth: float) -> None:
        part = found.directions[azimuth]
        _dots(axes, part)
        _curve(axes, model, found.distance[-1], azimuth, unit)
        axes.set_title(f"{azimuth:g}° ({_COMPASS[int(azimuth)]})", fontsize=10)
        axes.set_ylim(0, 1.08 * top or 1)
        axes.locator_params(axis="x", nbins=3)

    return _render([partial(draw, azimuth=azimuth) for azimuth in found.directions], 2.9, True)


def _variogram(
    axes: Any, title: str, found: Variogram, curves: dict[str, Model], unit: str, legend: bool
) -> None:
    _dots(axes, found)
    axes.plot(found.distance, found.robust, "x", color=_GREY, markersize=5, label="Robust")
    (_, model), *others = curves.items()
    _curve(axes, model, found.distance[-1], None, unit)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    distance = np.linspace(0, axes.get_xlim()[1], 200)
    for (label, other), dashes in zip(others, ("--", ":")):
        axes.plot(distance, semivariance(other, distance), dashes, color=_GREY, label=label)
    axes.set_title(title, fontsize=10)
    if legend:
        axes.legend(frameon=False, fontsize=9, loc="lower right")


def _dots(axes: Any, found: Variogram) -> None:
    sizes = 10 + 40 * found.pairs / found.pairs.max(initial=1)
    axes.scatter(found.distance, found.classical, sizes, color=_BLUE, label="Classical", zorder=3)


def _curve(axes: Any, model: Model, longest: float, azimuth: float | None, unit: str) -> None:
    distance = np.linspace(0, 1.05 * longest or 1, 200)
    axes.plot(distance, semivariance(model, distance, azimuth), color=_ORANGE, label="Model")
    axes.set_xlim(0, distance[-1])
    # A dollar sign would start a formula.
    axes.set_xlabel(f"Distance ({unit})".replace("$", r"\$") if unit else "Distance", fontsize=9)
    axes.set_ylabel("Semivariance", fontsize=9)


def validation(checked: Validation, sites: Array) -> bytes | None:
    """Observed against predicted, the standardised errors, and a map of them."""
    rows = np.flatnonzero(np.isfinite(checked.z))
    if not len(rows):
        return None
    some = np.random.RandomState(0).permutation(rows)[:_MOST_DOTS]
    panels = [
        partial(_against, estimate=checked.estimate[some], observed=checked.observed[some]),
        partial(_histogram, z=checked.z[rows]),
        partial(_error_map, sites=sites[some], z=checked.z[some]),
    ]
    return _render(panels, 3.4)


def _dot_size(count: int) -> float:
    return float(np.clip(4000 / count, 4, 22))


def _against(axes: Any, estimate: Array, observed: Array) -> None:
    axes.scatter(estimate, observed, _dot_size(len(observed)), color=_BLUE, alpha=0.6, linewidths=0)
    ends = [min(estimate.min(), observed.min()), max(estimate.max(), observed.max())]
    axes.plot(ends, ends, color=_ORANGE)
    axes.set_xlabel("Predicted", fontsize=9)
    axes.set_ylabel("Observed", fontsize=9)
    axes.set_title("Observed against predicted", fontsize=10)


def _histogram(axes: Any, z: Array) -> None:
    edges = np.linspace(-5, 5, 21 if len(z) < 500 else 51)
    axes.hist(np.clip(z, -5, 5), edges, density=True, color=_BLUE, alpha=0.75)
    x = np.linspace(-5, 5, 200)
    axes.plot(x, np.exp(-x * x / 2) / math.sqrt(2 * math.pi), color=_ORANGE)
    axes.set_xlabel("Error / predicted standard deviation", fontsize=9)
    axes.set_yticks([])
    axes.set_title("Standardised errors", fontsize=10)


def _error_map(axes: Any, sites: Array, z: Array) -> None:
    order = np.argsort(np.abs(z))  # the largest on top
    x, y = np.column_stack([sites, np.zeros(len(z))])[order, :2].T
    style = {"edgecolors": _GREY, "linewidths": 0.3 if len(z) < 1000 else 0}
    dots = axes.scatter(x, y, _dot_size(len(z)), z[order], cmap="RdBu_r", vmin=-3, vmax=3, **style)
    axes.figure.colorbar(dots, ax=axes, shrink=0.8, extend="both").ax.tick_params(labelsize=9)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    axes.set_title("Where the errors are", fontsize=10)
