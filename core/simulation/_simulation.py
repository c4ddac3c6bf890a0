"""Realisations of a Gaussian field on a grid, free or conditioned on measurements."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from numbers import Integral
from typing import Any, Callable, NamedTuple

import numpy as np

from .._arrays import Array, Mask, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from .._threads import thread_count, thread_map
from ..covariance import Model
from ..geometry import kept_cells, some_cells
from ..kriging import Posterior
from ..prediction import Predictor, Transform
from ..variance import VARIANCE_TOLERANCE
from ._cells import AlignedCells, Cells, ProjectedCells, project_cells
from ._conditioning import Conditioning
from ._noise import normals
from ._pyramid import plan_pyramid
from ._unconditional import free_mean, free_transform

# Fields are made side by side only while all those under way hold fewer cells than this.
_CELLS_UNDER_WAY = 50_000_000


class _Draft(NamedTuple):
    """A field on its way: its own random stream, the free field, and what conditions it."""

    rng: np.random.Generator
    cells: Array
    nodes: Array | None = None
    kriged: Posterior[Model] | None = None
    shift: float = 0.0


class Simulation:
    """Gaussian random fields on a grid of one to three dimensions.

    With `sites` and `values` they have the kriging mean and variance; further keywords are those
    of `Predictor`. Without, they vary about `mean`. With `add_nugget` each cell is a new
    measurement, else the noise-free field. Cells outside `mask`, or with NaN in `cell_drift` (the
    covariates, one more axis), are NaN. `project` maps cell centres to the model's coordinates.
    A field depends only on the arguments and its index. No covariance between nodes is off by
    more than `error`, a share of the partial sill.
    """

    def __init__(
        self,
        model: Model,
        grid: Grid,
        sites: Array | None = None,
        values: Array | None = None,
        *,
        seed: int = 0,
        add_nugget: bool = True,
        transform: str | Transform = "none",
        mask: Mask | None = None,
        cell_drift: Array | None = None,
        project: Callable[[Array], Array] | None = None,
        tolerance: float = 1e-3,
        feedback: Feedback | None = None,
        **options: Any,
    ) -> None:
        feedback = feedback or Feedback()
        _check(grid, seed)
        if (sites is None) != (values is None):
            raise KrigingError("Pass both sites and values, or neither.")
        if sites is None or values is None:
            predictor, self.model, self._transform = None, model, free_transform(transform)
            self._mean, self._mean_sd = free_mean(model, self._transform, cell_drift, **options)
        else:
            sites = as_points(sites, "sites", len(grid.shape))
            options.update(transform=transform, tolerance=tolerance, feedback=feedback.part(0, 0.3))
            predictor = Predictor(sites, values, model, **options)
        self._set_up(
            predictor, grid, seed, add_nugget, mask, cell_drift, project, tolerance, feedback
        )

    @classmethod
    def of(
        cls,
        predictor: Predictor,
        grid: Grid,
        *,
        seed: int = 0,
        add_nugget: bool = True,
        mask: Mask | None = None,
        cell_drift: Array | None = None,
        project: Callable[[Array], Array] | None = None,
        tolerance: float = 1e-3,
        feedback: Feedback | None = None,
    ) -> Simulation:
        """Fields conditioned on the measurements of a predictor that is already solved."""
        _check(grid, seed)
        self, feedback = cls.__new__(cls), feedback or Feedback()
        self._set_up(
            predictor, grid, seed, add_nugget, mask, cell_drift, project, tolerance, feedback
        )
        return self

    def _set_up(
        self,
        predictor: Predictor | None,
        grid: Grid,
        seed: int,
        add_nugget: bool,
        mask: Mask | None,
        cell_drift: Array | None,
        project: Callable[[Array], Array] | None,
        tolerance: float,
        feedback: Feedback,
    ) -> None:
        self.grid, self._seed, self._feedback = grid, int(seed), feedback
        self._conditioning, sites = None, np.empty((0, len(grid.shape)))
        if predictor:
            self.model, self._transform = predictor.model, predictor.transform
            sites = predictor._sites
        # Tied values share a score, which the transform makes up for with a wider spread.
        self._spread = math.sqrt(self._transform._inflation)
        self._noise = self._spread * math.sqrt(self.model.nugget) * bool(add_nugget)
        self._kept, drift = kept_cells(grid, mask, cell_drift)
        self._cells = self._place_cells(sites, project)
        self._pyramid = plan_pyramid(self.model, self._cells.lattice, feedback)
        self.error = self._pyramid.error / (self.model.partial_sill or 1.0)
        self._report(tolerance)
        feedback.progress(0.5)
        if predictor:
            if drift is not None and project:
                drift = drift[self._kept]
            self._conditioning = Conditioning(
                predictor.kriging.posterior, self._cells, drift, feedback
            )
            self._prepare(self._conditioning, feedback.part(0.6, 1))

    def field(self, index: int = 0) -> Array:
        """The realisation with this number, in the data's units."""
        if not isinstance(index, Integral) or index < 0:
            raise KrigingError("Fields are numbered 0, 1, 2 and so on, not {index}.", index=index)
        return self._finish(self._condition(self._draw(index)))

    def fields(self, count: int, feedback: Feedback | None = None) -> Generator[Array, None, None]:
        """The first `count` realisations, made on all cores with only a few held at a time."""
        feedback = feedback or self._feedback.quiet()
        size = self._cells.lattice.size
        together = count > 1 and 2**12 < size < _CELLS_UNDER_WAY / (4 * thread_count() + 2)
        with ExitStack() as stages:

            def stage(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
                if not together:
                    return map(function, items)
                results: Any = thread_map(function, items, feedback)
                return stages.enter_context(closing(results))

            def counted(items: Iterable[Any]) -> Iterator[Any]:
                for item in items:
                    feedback.progress(next(steps) / (3 * count))
                    yield item

            steps = itertools.count(1)  # a field is drawn, finished and taken
            drafts = map(self._condition, counted(stage(self._draw, range(count))))
            for field in counted(stage(self._finish, drafts)):
                yield field
                feedback.progress(next(steps) / (3 * count))

    def _place_cells(self, sites: Array, project: Callable[[Array], Array] | None) -> Cells:
        if project is None:
            return AlignedCells(self.grid, sites)
        points, placed = project_cells(self.grid, project, self._feedback)
        self._kept = some_cells(placed if self._kept is None else placed & self._kept)
        return ProjectedCells(self.model, points, self._kept, sites)

    def _report(self, tolerance: float) -> None:
        self._feedback.detail(
            f"Circulant embeddings: {self._pyramid.description}. Covariances are within "
            f"{self.error:.1e} of the partial sill."
        )
        if self.error > tolerance:
            self._feedback.warn(
                Message(
                    "The fields' covariances may be off by {error:.2g}% of the partial sill, as "
                    "the largest embedding allowed still has negative eigenvalues. Use a larger "
                    "CELL_SIZE, a shorter RANGE or a RATIO nearer to 1.",
                    error=100 * self.error,
                )
            )

    def _prepare(self, conditioning: Conditioning, feedback: Feedback) -> None:
        error = conditioning.variance_error(feedback.quiet())
        if error is not None:
            feedback.detail(f"Spot check of the fields' variance against kriging: {error:.2%}.")
        if (error or 0) > VARIANCE_TOLERANCE:
            feedback.warn(
                Message(
                    "In places the fields' variance is some {error:.0%} off the kriging variance, "
                    "because this smooth model magnifies small errors at the sites. A larger "
                    "NUGGET, a smaller CELL_SIZE or an EXTENT that holds the sites avoids that.",
                    error=error,
                )
            )
        if example := self._condition(self._draw(0)).kriged:
            feedback.progress(0.3)
            conditioning.prepare(example, feedback.part(0.3, 1))

    def _draw(self, index: int) -> _Draft:
        rng = np.random.Generator(np.random.SFC64([self._seed, index]))
        nodes = self._pyramid.draw(rng)
        used = nodes.ravel()[self._conditioning.nodes] if self._conditioning else None
        return _Draft(rng, self._cells.read(nodes, rng), used)

    def _condition(self, draft: _Draft) -> _Draft:
        """The step that must stay on the calling thread."""
        self._feedback.check()
        if self._conditioning is None or draft.nodes is None:
            return draft._replace(shift=self._mean + self._mean_sd * draft.rng.standard_normal())
        trend = self._spread * self._conditioning.free_trend(draft.rng)
        measured, beside = self._conditioning.at_points(draft.nodes, draft.rng)
        self._cells.put_beside_sites(draft.cells, beside)
        return draft._replace(kriged=self._conditioning.weigh(self._spread * measured, trend))

    def _finish(self, draft: _Draft) -> Array:
        free = draft.cells if self._spread == 1 else self._spread * draft.cells
        if self._noise:
            noise = normals(draft.rng, free.shape)
            noise *= self._noise
            free = np.add(noise, free, out=noise)
        if self._conditioning and draft.kriged:
            scores = self._conditioning.correction(draft.kriged, self._feedback.quiet())
            scores += free
        else:
            scores = free.astype(float)
        if draft.shift:
            scores += draft.shift
        values = self._transform.inverse(scores)
        if self._kept is None:
            return values
        field = np.full(self.grid.shape, np.nan)
        field[self._kept] = values[self._kept] if values.shape == field.shape else values
        return field


def _check(grid: Grid, seed: int) -> None:
    if len(grid.shape) > 3:
        raise KrigingError("Fields have up to three dimensions. For more, use ProductNoiseFields.")
    if not isinstance(seed, Integral) or seed < 0:
        raise KrigingError("SEED must be a whole number from 0 up, not {seed}.", seed=seed)
