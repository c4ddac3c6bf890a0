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
from ..covariance import Model, TermSum, layer_table, split
from ..geometry import Projection
from ..kriging import Posterior
from ..prediction import Predictor, Transform
from ..variance import VARIANCE_TOLERANCE
from ._conditioning import Conditioning, covariance_terms
from ._free import Draws, FreeField
from ._layout import FieldLayout
from ._noise import normals
from ._unconditional import free_mean, free_transform

# Fields are made side by side only while all those under way hold fewer cells than this.
_CELLS_UNDER_WAY = 50_000_000
_SEQUENTIAL_ERROR = 0.05  # of the partial sill: more than this draws a warning


class _Draft(NamedTuple):
    """A field on its way: its own random stream, the free field, and what conditions it."""

    rng: np.random.Generator
    draws: Draws
    kriged: Posterior | None = None
    shift: float = 0.0


class Simulation:
    """Gaussian random fields on a grid, under any model.

    A free field is the sum of a field for each term of the covariance. With measurements, the
    kriging of what it misses at the sites is added, so that the fields have the kriging mean and
    covariance. A field depends only on the arguments and its index. No covariance is off by more
    than `error`, a share of the partial sill.

    Parameters
    ----------
    model, grid
        A `Model` in one to three dimensions, or a `CubeModel` and the grid of its plane.
    sites, values
        The measurements. Further keywords are those of `Predictor`. Without any, the fields vary
        about `mean`.
    levels, depths
        Those of `CubeKriging.tiles`. A field is then ([depths,] levels, rows, columns).
    seed, stream
        Fields that differ in either are independent.
    add_nugget
        Whether each cell is a new measurement, or else the noise-free field.
    mask, cell_drift
        The cells to fill, and their covariates, with one more axis at the end and any of the
        layers' axes in front. Other cells, and those with a NaN covariate, are NaN.
    project
        Maps cell centres to the model's coordinates, which are three on the sphere.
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
        project: Projection = None,
        tolerance: float = 1e-3,
        feedback: Feedback | None = None,
        levels: Array | None = None,
        depths: Array | None = None,
        stream: int = 0,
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
            plain = project is None and isinstance(model, Model)
            sites = as_points(sites, "sites", len(grid.shape) if plain else None)
            options.update(transform=transform, tolerance=tolerance, feedback=feedback.part(0, 0.3))
            predictor = Predictor(sites, values, model, **options)
        self.grid, self._seed, self._stream, self._feedback = grid, int(seed), stream, feedback
        self._set_up(predictor, add_nugget, levels, depths, mask, cell_drift, project, tolerance)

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
        project: Projection = None,
        tolerance: float = 1e-3,
        feedback: Feedback | None = None,
        levels: Array | None = None,
        depths: Array | None = None,
        stream: int = 0,
    ) -> Simulation:
        """Fields conditioned on the measurements of a solved predictor, whatever its engine."""
        _check(grid, seed)
        self, feedback = cls.__new__(cls), feedback or Feedback()
        self.grid, self._seed, self._stream, self._feedback = grid, int(seed), stream, feedback
        self._set_up(predictor, add_nugget, levels, depths, mask, cell_drift, project, tolerance)
        return self

    def _set_up(
        self,
        predictor: Predictor | None,
        add_nugget: bool,
        levels: Array | None,
        depths: Array | None,
        mask: Mask | None,
        cell_drift: Array | None,
        project: Projection,
        tolerance: float,
    ) -> None:
        feedback, estimator = self._feedback, predictor.estimator if predictor else None
        if predictor:
            self.model, self._transform = predictor.model, predictor.transform
        own = self.model.as_sum()
        terms = covariance_terms(estimator.posterior) if estimator else own  # type: ignore[attr-defined]
        layers = _wanted_layers(own, estimator, levels, depths)
        metric = bool(own.dimension) and (terms.at_middles or not terms.dimension)
        layout = FieldLayout(self.grid, layers, metric, mask, cell_drift, project, feedback)
        self._layout, self._conditioning = layout, None
        if predictor:
            as_points(predictor._sites, "sites", layout.dimension + layers.shape[-1])
            # Centring rounds the sites, which could add a node to the lattice and change a seed.
            near = None if own.dimension or terms.variables > 1 else predictor._sites
            self._conditioning = Conditioning(estimator, layout, near, feedback.part(0.3, 0.5))
            self._free = self._conditioning.free
        else:
            nowhere = np.empty((0, layout.dimension + layers.shape[-1]))
            self._free = FreeField(terms, layout, nowhere, None, feedback.part(0, 0.5))
        # Tied values share a score, which the transform makes up for with a wider spread.
        self._spread = math.sqrt(self._transform._inflation)
        noise = self._spread * math.sqrt(self.model.nugget) * bool(add_nugget)
        self._noise = (noise * _is_measured(layout, predictor)).astype(np.float32)
        self.error = self._free.error
        self._report(tolerance)
        feedback.progress(0.5)
        if self._conditioning:
            self._prepare(self._conditioning, feedback.part(0.6, 1))

    def field(self, index: int = 0) -> Array:
        """The realisation with this number, in the data's units."""
        if not isinstance(index, Integral) or index < 0:
            raise KrigingError("Fields are numbered 0, 1, 2 and so on, not {index}.", index=index)
        return self._finish(self._condition(self._draw(index)))

    def fields(self, count: int, feedback: Feedback | None = None) -> Generator[Array, None, None]:
        """The first `count` realisations, made on all cores with only a few held at a time."""
        feedback = feedback or self._feedback.quiet()
        size = self._free.size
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

    def _report(self, tolerance: float) -> None:
        methods = "; ".join(field.description for field in self._free.correlated)
        self._feedback.detail(
            f"{methods or 'No spatial structure'}. Covariances are within {self.error:.1e} of the "
            "partial sill."
        )
        if self._layout.on_lattice and self.error > tolerance:
            self._feedback.warn(
                Message(
                    "The fields' covariances may be off by {error:.2g}% of the partial sill, as "
                    "the largest embedding allowed still has negative eigenvalues. Use a larger "
                    "CELL_SIZE, a shorter RANGE or a RATIO nearer to 1.",
                    error=100 * self.error,
                )
            )
        elif self.error > max(tolerance, _SEQUENTIAL_ERROR):
            self._feedback.warn(
                Message(
                    "The fields' covariances are off by some {error:.2g}% of the partial sill, as "
                    "each cell is drawn from its neighbours alone. Use a larger CELL_SIZE or a "
                    "rougher MODEL.",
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
        entropy = [self._seed, index, self._stream] if self._stream else [self._seed, index]
        rng = np.random.Generator(np.random.SFC64(entropy))
        return _Draft(rng, self._free.start(rng))

    def _condition(self, draft: _Draft) -> _Draft:
        """The step that must stay on the calling thread."""
        self._feedback.check()
        rng, conditioning = draft.rng, self._conditioning
        if conditioning is None:
            self._free.at_sites(draft.draws, rng)
            return draft._replace(shift=self._mean + self._mean_sd * rng.standard_normal())
        trend = self._spread * conditioning.free_trend(rng)
        measured = conditioning.measure(self._free.at_sites(draft.draws, rng), rng)
        return draft._replace(kriged=conditioning.weigh(self._spread * measured, trend))

    def _finish(self, draft: _Draft) -> Array:
        free = self._free.in_cells(draft.draws, self._spread)
        if self._noise.any():
            noise = normals(draft.rng, free.shape)
            noise *= self._noise
            free = np.add(noise, free, out=noise)
        if self._conditioning and draft.kriged:
            scores = self._conditioning.correction(draft.kriged, self._feedback.quiet())
            scores += free
        else:
            scores = free.astype(float, order="C")
        if draft.shift:
            scores += draft.shift
        return self._layout.delivered(self._transform.inverse(scores))


def _wanted_layers(
    terms: TermSum, estimator: Any, levels: Array | None, depths: Array | None
) -> Array:
    """The layers ([depths,] levels, columns), which only a cube's covariance has."""
    if (levels is None) != (terms.dimension is None) or (levels is None and depths is not None):
        raise KrigingError("Pass levels if the model is a CubeModel, and not otherwise.")
    if levels is None:
        return np.empty(0)
    if estimator:
        return estimator.layers(levels, depths)
    return layer_table(levels, depths, np.ndim(levels) if depths is None else 3)


def _is_measured(layout: FieldLayout, predictor: Predictor | None) -> Array:
    """Which layers take the nugget: as in kriging, no mean over a span unless readings are such."""
    columns = layout.layers.shape[-1]
    found = np.diff(split(layout.layers)[1])[..., 0] == 0
    if layout.metric or (predictor and columns > 1 and np.diff(predictor._sites[:, -2:]).any()):
        found[:] = True
    return found.reshape(*found.shape, *[1] * (len(layout.working_shape) - 2))


def _check(grid: Grid, seed: int) -> None:
    if len(grid.shape) > 3:
        raise KrigingError("Fields have up to three dimensions. For more, use ProductNoiseFields.")
    if not isinstance(seed, Integral) or seed < 0:
        raise KrigingError("SEED must be a whole number from 0 up, not {seed}.", seed=seed)
