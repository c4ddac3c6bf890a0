"""Cuts a map into windows and renders them on threads or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, product
from typing import Any, Callable, Optional

import numpy as np

from .._arrays import Array, bounds, pieces
from .._feedback import Feedback
from .._grid import Grid
from .._remote import remote_map
from .._threads import thread_map
from ..geometry import inside
from ..operators import GridTargets, PointTargets, Targets
from ..variance import warn_of_error
from ._head_start import Render, head_start
from ._render import Cells, Surface, Task, Tile, Values

OfWindow = Optional[Callable[[Grid], Array]]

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
        targets, windows = self.targets(), self._windows()
        cells = (self._cells(window, exact) for window in windows)
        early = uncertainty and client is None and self.sites <= MANY_SITES
        first = list(islice(cells, _HEAD_START if early else 0))
        planning = partial(plan, targets)
        with head_start(planning, uncertainty, first, feedback.quiet()) as (surface, renderers):

            def task(own: Cells) -> Task:
                # A projection can bulge between the cells that were sampled.
                if own.points is not None:
                    points = own.points[own.keep.ravel()]  # type: ignore[union-attr]
                    if not inside(points, targets.low, targets.high).all():
                        return Task(plan(PointTargets(points)), own)
                return Task(surface, own)

            tasks = (task(own) if own else None for own in chain(first, cells))
            if client is None:
                results = thread_map(_render_by, zip(renderers, tasks), feedback)
            else:
                results = remote_map(client, _render, (t and t.trimmed() for t in tasks), feedback)
            error = 0.0
            for done, values in enumerate(results):
                window = windows[done]
                values = values or _blank(self.grid.window(window), surface)
                error = max(error, values.error)
                feedback.progress(0.1 + 0.9 * (done + 1) / len(windows))
                yield Tile(window, *values[:3])
        warn_of_error(error, feedback)

    def _windows(self) -> list[tuple[slice, ...]]:
        size, shape = self.grid.size, self.grid.shape
        side = 1024 if size >= 2**23 else 512 if size >= 2**19 else 256
        # Each term of the trend takes several arrays the size of a window.
        side = min(side, 1024 if self.terms <= 3 else 512 if self.terms <= 12 else 256)
        sparse = size >= max(_WIDE_CELLS, _WIDE_CELLS_PER_SITE * self.sites)
        if sparse and len(shape) == 2 and self.terms <= 1 and not self.project:
            return list(product(pieces(shape[0], side), pieces(shape[1], _WIDE)))
        return list(self.grid.windows(side if len(shape) <= 2 else 64))

    def _cells(self, window: tuple[slice, ...], exact: bool) -> Cells | None:
        grid = self.grid.window(window)
        keep = None if self.keep is None else np.asarray(self.keep(grid), dtype=bool)
        if keep is not None and not keep.any():
            return None
        drift = points = None
        known = []
        if self.drift is not None:
            drift = np.array(self.drift(grid), dtype=float).reshape(*grid.shape, -1)
            known.append(np.isfinite(drift).all(axis=-1))
        if self.project is not None:
            points = self.project(grid.points()) - self.origin
            known.append(np.isfinite(points.sum(axis=1)).reshape(grid.shape))
        for mask in known:
            keep = mask if keep is None else keep & mask
        if keep is not None and not keep.any():
            return None
        if points is None and keep is not None and keep.all():
            keep = None
        grid = grid if self.project else grid.about(self.origin)
        return Cells(grid, keep, drift, points, exact)


def _render_by(work: tuple[Render, Task | None]) -> Values | None:
    render, task = work
    return render(task) if task else None


def _render(task: Task | None) -> Values | None:
    return task.render() if task else None


def _blank(grid: Grid, surface: Surface) -> Values:
    wanted = (surface.variances is not None, surface.lagrange)
    variance, lagrange = (np.full(grid.shape, np.nan) if flag else None for flag in wanted)
    return Values(np.full(grid.shape, np.nan), variance, lagrange)
