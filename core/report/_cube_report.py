"""The report on a model of space and level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from .._arrays import Array
from ..cube import CubeFit, CubeModel, across_semivariance, along_semivariance
from ..fitting import Fit, Validation, Variogram, Verdict
from . import _html as html
from . import _plots as plots
from ._findings import concerns, verdict
from ._report import _candidates, _model, _validation

_MEANINGS = {
    "metric": "A gap between levels counts as a distance.",
    "separable": "The correlations across the plane and along the level multiply.",
    "product_sum": "Beside the product of the correlations across the plane and along the level, "
    "there is a purely spatial part and a purely temporal or vertical one.",
    "sum": "The model is the sum of these terms. Regional and local terms are patterns in the "
    "plane, a station term is what is peculiar to each place or cell, and the course is what all "
    "places share. A term that is constant along an axis lasts through it.",
}


class _View(NamedTuple):
    """An empirical variogram, with the model's."""

    title: str
    axis: str
    found: Variogram
    curve: Callable[[Array], Array]


def cube_report(
    places: Array,
    fitted: CubeFit,
    variograms: tuple[Variogram, Variogram],
    *,
    validation: Validation | None,
    baselines: Verdict | None = None,
    title: str,
    units: tuple[str, str],
    facts: Mapping[str, object],
    warnings: Sequence[str],
) -> str:
    """One self-contained HTML page. `places` are where the readings lie on a map.

    `variograms` and `units` are those across the map and along the level. The page
    opens with the sentence of `baselines`, if there are any.
    """
    model = fitted.model
    in_plane = Fit(model.space, fitted.candidates, method=fitted.method)
    notes = [*warnings, *fitted.warnings, *(concerns(validation) if validation else ())]
    parts = [html.paragraph(verdict(validation, baselines))] if validation else []
    parts += [html.paragraph(note, "warning") for note in dict.fromkeys(notes)]
    parts += _model(in_plane, units[0])
    parts += _coupling(model, units[1])
    views = [
        _View(
            "At one level",
            f"Distance ({units[0]})",
            variograms[0],
            partial(across_semivariance, model),
        ),
        _View(
            "At one place", f"Gap ({units[1]})", variograms[1], partial(along_semivariance, model)
        ),
    ]
    parts += _variograms([view for view in views if len(view.found.distance)])
    parts += _validation(validation, places) if validation else []
    parts += _candidates(in_plane)
    parts += [html.heading("Data"), html.table((), list(facts.items()))]
    if not plots.available():
        parts.append(html.paragraph("Install matplotlib to get figures in this report.", "note"))
    return html.page(title, parts)


def _terms(model: CubeModel, unit: str) -> list[str]:
    header = [
        "Term",
        "Variance",
        "Across the plane",
        f"Along the level ({unit})",
        "Along the depth",
    ]
    width, rows = 4 + bool(model.depth_range), []
    for term in model.summands:
        along = (own.describe() if own else "constant" for own in (term.level, term.depth))
        rows.append(
            (term.kind, term.share * model.partial_sill, model.describe_across(term), *along)[
                :width
            ]
        )
    return [
        html.heading("Terms"),
        html.table(header[:width], rows),
        html.paragraph(_MEANINGS["sum"]),
    ]


def _coupling(model: CubeModel, unit: str) -> list[str]:
    if model.terms:
        return _terms(model, unit)
    rows: list[tuple[str, object]] = [
        ("Coupling", model.coupling),
        (f"Range ({unit})", model.level_range),
    ]
    rows += [("Range along the depth", model.depth_range)] if model.depth_range else []
    if model.coupling != "metric":
        rows.append(("Family", model.level_family))
        rows += [("Smoothness", model.level_smoothness)] if model.level_smoothness else []
    if model.coupling == "product_sum":
        rows.append(("Share of the purely spatial variance", model.space_share))
        rows.append(("Share of the purely temporal or vertical variance", model.level_share))
    return [
        html.heading("Along the level"),
        html.table((), rows),
        html.paragraph(_MEANINGS[model.coupling]),
    ]


def _variograms(views: list[_View]) -> list[str]:
    parts = [html.heading("Variograms")]
    if not views:
        return [*parts, html.paragraph("No two measurements share a place or a level.")]
    caption = (
        "Half the mean squared difference between measurements that share a level or a place (or "
        "nearly, if few do), after removing any trend. Larger dots rest on more pairs. A "
        "likelihood fit follows the shortest distances most closely, and may leave the dots "
        "further out."
    )
    parts.append(html.figure(plots._render([partial(_draw, view=v) for v in views], 3.6), caption))
    for title, axis, found, curve in views:
        columns = (
            found.distance,
            found.pairs,
            found.classical,
            found.robust,
            curve(found.distance),
        )
        header = (
            axis,
            "Pairs (sampled)" if found.sampled else "Pairs",
            "Classical",
            "Robust",
            "Model",
        )
        table = html.table(header, list(zip(*columns)))
        parts.append(html.folded(f"Table: {title.lower()}", table, opened=not plots.available()))
    return parts


def _draw(axes: Any, view: _View) -> None:
    distance = np.linspace(0, 1.05 * view.found.distance[-1] or 1, 200)
    plots._dots(axes, view.found)
    axes.plot(distance, view.curve(distance), color=plots._ORANGE, label="Model")
    axes.set_xlim(0, distance[-1])
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.set_xlabel(view.axis.replace("$", r"\$"), fontsize=9)  # a dollar would start a formula
    axes.set_ylabel("Semivariance", fontsize=9)
    axes.set_title(view.title, fontsize=10)
    axes.legend(frameon=False, fontsize=9, loc="lower right")
