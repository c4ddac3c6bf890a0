"""The one tile loop, of point maps, cubes, cell means and mosaics.

    tiling = Tiling(grid, windows, keep, drift, project)
    for window, result in tiling.run(render, feedback, blank=blank, client=client): ...

The mask, the covariates and the projection may read files or call QGIS, so they are applied on the
calling thread. What they give is plain arrays, which any thread or machine can render.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, Callable, NamedTuple, Optional, TypeVar

import numpy as np

from .._arrays import Array, Mask
from .._feedback import Feedback
from .._grid import Grid
from .._remote import Remote
from .._threads import thread_map
from ..geometry import Projection

Window = tuple[slice, ...]
OfWindow = Optional[Callable[[Grid], Array]]
Result = TypeVar("Result")


class Sheet(NamedTuple):
    """The cells of one window, in the caller's coordinates."""

    window: Window
    grid: Grid
    keep: Mask | None  # the cells to estimate, in the grid's shape; None for all
    drift: Array | None  # ([layers,] *the grid's shape, covariates), NaN for no data
    projected: Array | None  # a row for every cell, if there is a projection

    @property
    def kept(self) -> Mask | slice:
        """An index of the kept cells among the flattened ones."""
        return slice(None) if self.keep is None else self.keep.ravel()

    def points(self) -> Array:
        """The kept cells in the sites' coordinates."""
        return (self.grid.points() if self.projected is None else self.projected)[self.kept]

    def covariates(self) -> Array | None:
        """Those of the kept cells: ([layers,] cells, covariates)."""
        if self.drift is None:
            return None
        layers = self.drift.shape[: -1 - len(self.grid.shape)]
        return self.drift.reshape(*layers, self.grid.size, -1)[..., self.kept, :]

    def spread(self, values: Array) -> Array:
        """Values whose last axis is of the kept cells, on the whole grid with NaN elsewhere."""
        if self.keep is None:
            return values.reshape(*values.shape[:-1], *self.grid.shape)
        whole = np.full((*values.shape[:-1], *self.grid.shape), np.nan)
        whole[..., self.keep] = values
        return whole


class Tiling:
    """The `windows` of a `grid`, to be run once. `keep`, `drift` and `project` are as for `tiles`.

    The windows of a cube have slices of its layers before those of the grid. Covariates that
    differ between the layers come from `layer_drift`, which is given a window and its grid.
    """

    def __init__(
        self,
        grid: Grid,
        windows: Sequence[Window],
        keep: OfWindow = None,
        drift: OfWindow = None,
        project: Projection = None,
        layer_drift: Callable[[Window, Grid], Array] | None = None,
    ) -> None:
        self._grid, self._windows, self._keep, self._project = grid, windows, keep, project
        self._drift, self._layer_drift = drift, layer_drift
        self._sheets: Iterator[Sheet | None] = map(self.cut, windows)

    def cut(self, window: Window) -> Sheet | None:
        """A window's cells; None if none is in the mask and has covariates and a position."""
        grid = self._grid.window(window[-len(self._grid.shape) :])
        keep = np.asarray(self._keep(grid), dtype=bool).reshape(grid.shape) if self._keep else None
        if keep is not None and not keep.any():
            return None
        drift = projected = None
        known = []
        if self._layer_drift:
            drift = np.asarray(self._layer_drift(window, grid), dtype=float)
            drift = drift.reshape(len(drift), *grid.shape, -1)
            known.append(np.isfinite(drift).all(axis=-1).any(axis=0))
        elif self._drift:
            drift = np.array(self._drift(grid), dtype=float).reshape(*grid.shape, -1)
            known.append(np.isfinite(drift).all(axis=-1))
        if self._project:
            projected = self._project(grid.points())
            known.append(np.isfinite(projected.sum(axis=1)).reshape(grid.shape))
        for mask in known:
            keep = mask if keep is None else keep & mask
        if keep is None or keep.all():
            return Sheet(window, grid, None, drift, projected)
        return Sheet(window, grid, keep, drift, projected) if keep.any() else None

    def peek(self, count: int) -> list[Sheet]:
        """The sheets among the first windows, for work that can begin before `run`."""
        first = list(islice(self._sheets, count))
        self._sheets = chain(first, self._sheets)
        return list(filter(None, first))

    def run(
        self,
        render: Callable[[Any, Feedback], Result],
        feedback: Feedback,
        *,
        prepare: Callable[[Sheet], Any] | None = None,
        blank: Callable[[tuple[int, ...]], Result] | None = None,
        client: Any = None,
        in_turn: bool = False,
    ) -> Iterator[tuple[Window, Result]]:
        """Each window in order, with what `render` makes of its sheet.

        prepare: turns a sheet into what `render` takes instead, on the calling thread.
        blank: the result for a window of some shape without cells, which is otherwise left out.
        client: of `dask.distributed`. It is sent `render` once, and then each window's work.
        in_turn: without a client, render on the calling thread and not side by side. That suits
            large windows which share their own work among the cores and report their progress.
        """
        count, begun = len(self._windows), deque[int]()

        def work() -> Iterator[Any]:
            for number, sheet in enumerate(self._sheets):
                feedback.check()
                if sheet:
                    begun.append(number)
                    yield prepare(sheet) if prepare else sheet

        def stage() -> Feedback:
            return feedback.part(begun[0] / count, (begun[0] + 1) / count)

        def blanks(start: int, stop: int) -> Iterator[tuple[Window, Result]]:
            for number, window in enumerate(self._windows[start:stop], start):
                feedback.progress((number + 1) / count)
                if blank:
                    yield window, blank(tuple(part.stop - part.start for part in window))

        if client is not None:
            results = Remote(client, render, feedback).map(work())
        elif in_turn:
            results = (render(item, stage()) for item in work())
        else:
            results = thread_map(lambda item: render(item, Feedback()), work(), feedback)
        done = 0
        for result in results:
            number = begun.popleft()
            yield from blanks(done, number)
            done = number + 1
            feedback.progress(done / count)
            yield self._windows[number], result
        yield from blanks(done, count)
