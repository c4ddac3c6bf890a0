"""The report's section on secondary variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ..cokriging import EVIDENCE, Coregionalisation, Variable, cross_variogram
from . import _html as html
from . import _plots as plots


def cokriging_section(
    model: Coregionalisation | None,
    variables: Sequence[tuple[str, Variable]],
    verdict: str,
    evidence: Mapping[str, float],
    *,
    trend: str,
    unit: str,
    lags: int,
    max_distance: float | None,
) -> list[str]:
    """`variables` are those of the model, named, the primary first."""
    parts = [html.heading("Secondary variables"), html.paragraph(verdict)]
    if evidence:
        rows = [(n, round(e, 1), "yes" if e > EVIDENCE else "no") for n, e in evidence.items()]
        note = (
            "Evidence is the deviance gained by linking a variable to the mapped one. It must be "
            f"over {EVIDENCE}, which chance gives 1 time in 100."
        )
        parts += [html.table(("Variable", "Evidence", "Used"), rows), html.paragraph(note, "note")]
    if model is None:
        return parts
    (name, primary), structures = variables[0], model.primary.structures
    terms = [f"{s.family}, range {html.shown(s.range)}" for s in structures]
    header = ("Variables", *(f"Sill ({term})" for term in terms), "Nugget", "Correlation")
    sills: list[tuple[object, ...]] = [(name, *model.sills[:, 0, 0], model.nuggets[0], None)]
    figures = []
    for number, (other, variable) in enumerate(variables[1:], 1):
        pair = f"{name} × {other}"
        sills.append((other, *model.sills[:, number, number], model.nuggets[number], None))
        sills.append((pair, *model.sills[:, 0, number], None, model.correlations()[number - 1]))
        measure = partial(cross_variogram, model=model, trend=trend, lags=lags, reach=max_distance)
        views = {
            f"Variogram of {other}": measure((variable, variable), numbers=(number, number)),
            f"Cross-variogram of {pair}": measure((primary, variable), numbers=(0, number)),
        }
        caption = (
            f"The cross-variogram is half the covariance of the changes in {name} and {other} over "
            "a distance. The further it moves from 0, up or down, the more they go together."
        )
        panels = [partial(_panel, title=title, found=v, unit=unit) for title, v in views.items()]
        figures.append(html.figure(plots._render(panels, 3.2), caption))
        for title, found in views.items():
            table = html.table(("Distance", "Pairs", "Found", "Model"), list(zip(*found)))
            figures.append(html.folded(f"Table: {title}", table, opened=not plots.available()))
    return [*parts, html.table(header, sills), *figures]


def _panel(axes: Any, title: str, found: Any, unit: str) -> None:
    sizes = 10 + 40 * found.pairs / found.pairs.max(initial=1)
    axes.scatter(found.distance, found.found, sizes, color=plots._BLUE, zorder=3)
    axes.plot(found.distance, found.modelled, color=plots._ORANGE)
    axes.axhline(0, color=plots._GREY, linewidth=0.5)
    axes.set_xlim(left=0)
    # A dollar sign would start a formula.
    axes.set_xlabel(f"Distance ({unit})".replace("$", r"\$") if unit else "Distance", fontsize=9)
    axes.set_title(title.replace("$", r"\$"), fontsize=10)
