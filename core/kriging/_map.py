"""A map of point values: its windows, and the part of a surface that each needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Callable

import numpy as np

from .._arrays import Array, bounds, pieces
from .._feedback import Feedback
from .._grid import Grid
from ..geometry import inside
from ..operators import GridTargets, PointTargets, Targets
from ..variance import warn_of_error
from ._head_start import Render, head_start
from ._render import Cells, Surface, Task, Tile, Values
from ._tiles import OfWindow, Sheet, Tiling, Window

# With more, the stages of a job each keep all cores busy, and overlapping them only takes memory.
MANY_SITES = 200_000
_HEAD_START = 4  # windows, whose variances take about as long as the weights and their lattice
# Among few sites, setting a window up takes a third of its time, so a large map has wider ones.
_WIDE, _WIDE_CELLS, _WIDE_CELLS_PER_SITE = 1536, 3 * 2**22, 128


@dataclass(frozen=True)
class Map:
    """A grid to render, in the caller's coordinates, with the callbacks of `Kriging.tiles`."""

    grid: Grid
    origin: Array
    keep: OfWindow
    drift: OfWindow
    project: Callable[[Array], Array] | None
    sites: int
    terms: int  # of the trend

    def targets(self) -> Targets:
        """The cells about the origin, or if they are projected, targets much like them."""
        if self.project is None:
            return GridTargets(self.grid.about(self.origin))
        flat = len(self.origin) == len(self.grid.counts)
        counts = np.minimum(self.grid.counts, 65 if flat else 400)
        step = np.multiply(
            self.grid.step, np.subtract(self.grid.counts, 1) / np.maximum(counts - 1, 1)
        )
        points = self.project(Grid(self.grid.start, np.where(step, step, 1), counts).points())
        points = points[np.isfinite(points).all(axis=1)] - self.origin
        low, high = bounds(points) if len(points) else (0 * self.origin, 0 * self.origin)
        margin = 0.01 * float(np.max(high - low)) or 1.0
        if not flat:
            return PointTargets(np.vstack([points, low - margin, high + margin]))
        counts = np.maximum(self.grid.counts, 2)
        targets = GridTargets(Grid(low - margin, (high - low + 2 * margin) / (counts - 1), counts))
        targets.pair_cost = PointTargets.pair_cost
        return targets

    def tiles(
        self,
        plan: Callable[[Targets], Surface],
        exact: bool,
        client: Any,
        feedback: Feedback,
        uncertainty: Callable[[], Surface] | None = None,
    ) -> Iterator[Tile]:
        """The rendered windows, in order. `plan` prepares a surface for some targets.

        Meanwhile a spare core calls `uncertainty`, if given, and begins on the variances with it.
        """
        targets = self.targets()
        tiling = Tiling(self.grid, self._windows(), self.keep, self.drift, self.project)
        early = uncertainty and client is None and self.sites <= MANY_SITES
        first = [self._cells(sheet, exact) for sheet in tiling.peek(_HEAD_START if early else 0)]
        planning, error = partial(plan, targets), 0.0
        with head_start(planning, uncertainty, first, feedback.quiet()) as (surface, renderers):

            def prepare(sheet: Sheet) -> tuple[Render, Task]:
                cells = first.pop(0) if first else self._cells(sheet, exact)
                task = Task(surface, cells)
                # A projection can bulge between the cells that were sampled.
                if cells.points is not None:
                    points = cells.points[sheet.kept]
                    if not inside(points, targets.low, targets.high).all():
                        task = Task(plan(PointTargets(points)), cells)
                if client is None:
                    return next(renderers), task
                return Task.render, task.trimmed()

            blank, stage = partial(_blank, surface), feedback.part(0.1, 1)
            results = tiling.run(_render, stage, prepare=prepare, blank=blank, client=client)
            for window, values in results:
                error = max(error, values.error)
                yield Tile(window, *values[:3])
        warn_of_error(error, surface.tolerance, feedback)

    def _windows(self) -> list[Window]:
        size, shape = self.grid.size, self.grid.shape
        side = 1024 if size >= 2**23 else 512 if size >= 2**19 else 256
        # Each term of the trend takes several arrays the size of a window.
        side = min(side, 1024 if self.terms <= 3 else 512 if self.terms <= 12 else 256)
        sparse = size >= max(_WIDE_CELLS, _WIDE_CELLS_PER_SITE * self.sites)
        if sparse and len(shape) == 2 and self.terms <= 1 and not self.project:
            return list(product(pieces(shape[0], side), pieces(shape[1], _WIDE)))
        return list(self.grid.windows(side if len(shape) <= 2 else 64))

    def _cells(self, sheet: Sheet, exact: bool) -> Cells:
        """A sheet about the origin."""
        if sheet.projected is None:
            return Cells(sheet.grid.about(self.origin), sheet.keep, sheet.drift, None, exact)
        return Cells(sheet.grid, sheet.keep, sheet.drift, sheet.projected - self.origin, exact)


def _render(work: tuple[Render, Task], _: Feedback) -> Values:
    render, task = work
    return render(task)


def _blank(surface: Surface, shape: tuple[int, ...]) -> Values:
    wanted = (surface.variances is not None, surface.lagrange)
    variance, lagrange = (np.full(shape, np.nan) if flag else None for flag in wanted)
    return Values(np.full(shape, np.nan), variance, lagrange)
