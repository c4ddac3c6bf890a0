"""Fields under hard boundaries: an independent simulation in each polygon."""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from typing import Any, Callable

import numpy as np

from .._arrays import Array, Mask
from .._feedback import Feedback
from .._grid import Grid
from ..geometry import kept_cells, some_cells
from ..model import Boundaries, Conditioned, Stratum, polygon_feedback
from ._free import BYTES_PER_VALUE, check_field_memory
from ._simulation import Simulation

# A polygon's simulation keeps its spectrum and its plan for the sums.
_BYTES_PER_POLYGON = 1_000_000


class PolygonFields:
    """As `Simulation`, where `makers[number](grid, **keywords)` simulates one polygon.

    Each polygon has a random stream of its own. Cells of the other polygons are NaN.
    """

    def __init__(
        self,
        grid: Grid,
        boundaries: Boundaries,
        makers: Mapping[int, Callable[..., Simulation]],
        *,
        mask: Mask | None = None,
        cell_drift: Array | None = None,
        feedback: Feedback,
        **keywords: Any,
    ) -> None:
        owner, crops = boundaries.of_cells(grid)
        if (kept := kept_cells(grid, mask, cell_drift)[0]) is not None:
            owner[~kept] = -1
        some_cells(np.isin(owner, list(makers)))
        crops = {n: crop for n, crop in crops.items() if n in makers and (owner[crop] == n).any()}
        cells = sum(math.prod(owner[crop].shape) for crop in crops.values())
        check_field_memory(BYTES_PER_VALUE * cells + _BYTES_PER_POLYGON * len(crops), grid.size)
        self.grid, self._parts = grid, []
        for done, (number, crop) in enumerate(crops.items()):
            feedback.progress(done / len(crops))
            inside = owner[crop] == number
            simulation = makers[number](
                grid.window(crop),
                mask=inside,
                cell_drift=None if cell_drift is None else cell_drift[crop],
                stream=number + 1,
                feedback=polygon_feedback(feedback),
                **keywords,
            )
            self._parts.append((crop, inside, simulation))
        self.error = max(simulation.error for _, _, simulation in self._parts)

    def fields(self, count: int, feedback: Feedback) -> Generator[Array, None, None]:
        """The first `count` realisations."""
        for index in range(count):
            field = np.full(self.grid.shape, np.nan)
            for done, (crop, inside, simulation) in enumerate(self._parts):
                feedback.progress((index + done / len(self._parts)) / count)
                np.copyto(field[crop], simulation.field(index), where=inside)
            yield field


def conditional_fields(
    posterior: Conditioned, grid: Grid, **keywords: Any
) -> Simulation | PolygonFields:
    """The fields of a conditioned model. The keywords are those of `Simulation.of`."""
    if not posterior.boundaries:
        return Simulation.of(posterior.predictor, grid, **keywords)

    def maker(part: Stratum) -> Callable[..., Simulation]:
        return lambda cells, cell_drift, **own: Simulation.of(
            part.predictor, cells, cell_drift=part.drift(cell_drift), **own
        )

    makers = {number: maker(part) for number, part in posterior.parts.items()}
    return PolygonFields(grid, posterior.boundaries, makers, **keywords)
