"""Kriging whose sites are cells of a grid: the FFT solver, and the choice of variance."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Callable

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..covariance import Model
from ..geometry import as_space
from ..kriging import (
    MakeSolver,
    Map,
    ModelSums,
    Observations,
    Surface,
    Tile,
    choose_solvers,
    model_estimator,
    model_solvers,
)
from ..linalg import NearSingular
from ..operators import Targets, Toeplitz, plan_field
from ._lattice import Lattice, cell_offset
from ._shortcuts import VARIANCE_METHODS, check_shortcut, make_shortcut
from ._solve import lattice_solver
from ._superposition import LatticeField

_LEAST_CELLS = 1000  # Cholesky is quicker below this
_LEAST_SHARE = 0.1  # of the lattice's nodes; fewer are in effect scattered points
_MOST_BEND = 0.04  # a site's distance from the lattice, over the lattice's length
_CHECKED_CELLS = 300


@dataclass(frozen=True)
class _ReadySums(ModelSums):
    ready: LatticeField

    def field(self, targets: Targets, feedback: Feedback) -> LatticeField:
        return self.ready


class GridKriging:
    """An estimator whose sites are the centres of these `cells` of a grid, or their projections.

    `variance_method` applies to `tiles`, whose grid must be in the coordinates of `grid`. Other
    arguments are those of `Kriging`.
    """

    def __init__(
        self,
        sites: Array,
        values: Array,
        model: Model,
        *,
        grid: Grid,
        cells: Indices,
        variance_method: str = "default",
        method: str = "auto",
        **options: Any,
    ) -> None:
        if variance_method not in VARIANCE_METHODS:
            raise KrigingError(
                "There is no variance method {variance_method!r}. Choose from {names}.",
                variance_method=variance_method,
                names=", ".join(VARIANCE_METHODS),
            )
        self._variance_method = variance_method
        solvers = partial(self._solvers, model, grid, cells, method)
        self._inner = inner = model_estimator(sites, values, model, solvers, **options)
        self.posterior, self.model, self.method = inner.posterior, inner.model, inner.method
        self.estimate, self.predict, self.average = inner.estimate, inner.predict, inner.average
        self.leave_one_out, self.of_sums = inner.leave_one_out, inner.of_sums

    def _solvers(
        self, model: Model, grid: Grid, cells: Indices, method: str, data: Observations
    ) -> list[MakeSolver[Model]]:
        count = len(data.sites)
        ordered = np.empty(count, dtype=np.intp)
        ordered[data.site_of_row] = cells
        self._lattice = lattice = Lattice(grid, ordered, data.sites)
        self._by_fft = bool(
            count > {"auto": _LEAST_CELLS, "tt_fft": 2}.get(method, count)
            and model.partial_sill
            and count == len(cells)
            and not data.error_variances.any()
            and count >= _LEAST_SHARE * lattice.known.size
            and lattice.misfit <= _MOST_BEND * max(lattice.known.shape)
        )
        if self._by_fft:
            return choose_solvers(count, method, partial(lattice_solver, lattice), _LEAST_CELLS)
        return model_solvers(model, data.sites, method)

    def tiles(self, grid: Grid, **options: Any) -> Iterator[Tile]:
        """As `Kriging.tiles`, with the variance from the chosen method."""
        feedback = options["feedback"] = options.get("feedback") or self._inner.feedback
        wanted = options.get("variance", True) and self.model.partial_sill
        if self._variance_method == "default" or not wanted:
            return self._plain_tiles(grid, **options)
        check_shortcut(self._variance_method, self._lattice, grid)
        estimates = self._plain_tiles(grid, **{**options, "variance": False, "lagrange": False})
        keep, drift, project = map(options.get, ("keep", "drift", "project"))
        chart = Map(grid, self.posterior.origin, keep, drift, project, *self.posterior.basis.shape)
        return self._with_shortcut(estimates, chart, options.get("lagrange", False), feedback)

    def _plain_tiles(self, grid: Grid, **options: Any) -> Iterator[Tile]:
        lattice, p = self._lattice, self.posterior
        offset, curved = cell_offset(lattice.grid, grid), as_space(options.get("project")).curved
        if not self._by_fft or offset is None or curved or grid.size > 4 * lattice.known.size:
            return self._inner.tiles(grid, **options)
        shapes = lattice.known.shape, offset, grid.shape
        sums = Toeplitz(self.model, lattice.axes, *shapes, options["feedback"])
        field = LatticeField(grid.about(p.origin), sums(lattice.inject(p.weights)))
        if grid.size < 1.25 * len(p.sites):
            # Few gaps are quicker one by one than by interpolating the variance between sites.
            options["project"] = np.asarray
        return replace(self._inner, sums=_ReadySums(p, field)).tiles(grid, **options)

    def _with_shortcut(
        self, estimates: Iterator[Tile], chart: Map, lagrange: bool, feedback: Feedback
    ) -> Iterator[Tile]:
        p, name, audit = self.posterior, self._variance_method, _Audit(chart)
        # A constant mean's share repeats with the grid, so it needs no map of its own.
        periodic = p.trend.is_flat and name != "single_point" and not lagrange
        mean_variance = float(p.trend_covariance.sum()) * periodic
        try:
            shortcut = make_shortcut(
                name,
                self._lattice,
                self.model,
                chart.grid,
                mean_variance,
                p.variance_tolerance,
                feedback,
            )
        except NearSingular:
            raise KrigingError(
                "VARIANCE_METHOD={name} cannot be solved for a model this smooth. Use default, or "
                "raise NUGGET.",
                name=name,
            ) from None
        with ExitStack() as running:
            streams = [estimates, *([] if periodic else self._residuals(chart, feedback.quiet()))]
            for tile, *terms in zip(*(running.enter_context(closing(s)) for s in streams)):  # type: ignore[type-var]
                variance = shortcut(tile.window) + self.model.nugget + 0 * tile.estimate
                cells, term = _Window(chart, tile.window), 0 * tile.estimate if lagrange else None
                kept = np.flatnonzero(np.isfinite(tile.estimate))
                if terms and len(kept):
                    points, drift = cells.at(kept)
                    basis = p.trend.basis(points - p.origin, drift).T
                    residual = np.array([t.estimate.flat[kept] for t in terms]) - p.trend.offset
                    added, own = p.fitted_trend.uncertainty(basis, basis - residual, lagrange)
                    variance.flat[kept] += added
                    if term is not None:
                        term.flat[kept] = own
                left = kept[np.isnan(variance.flat[kept])]
                audit.add(cells, variance, len(left))
                if len(left):
                    variance.flat[left] = self._inner.variance(*cells.at(left))
                yield Tile(tile.window, tile.estimate, variance, term)
        audit.report(name, self._inner.variance, p.variance_tolerance, feedback)

    def _residuals(self, chart: Map, feedback: Feedback) -> Iterator[Iterator[Tile]]:
        """For each trend term, the map of the term less its own simple kriging (eq. 32)."""
        p = self.posterior

        def plan(term: int, targets: Targets) -> Surface:
            solved = p.solve(p.basis[:, term], 1e-3, feedback)
            field = plan_field(self.model, p.sites, -solved, targets, 2e-3, feedback)
            unit = p.fitted_trend._replace(coefficients=np.eye(p.trend.size)[term])
            return Surface(self.model, *unit, field, None, False, self.posterior.variance_tolerance)

        for term in range(p.trend.size):
            yield chart.tiles(partial(plan, term), False, None, feedback)


class _Window:
    """The positions and drift values of a window's cells."""

    def __init__(self, chart: Map, window: tuple[slice, ...]) -> None:
        self._chart, self._grid = chart, chart.grid.window(window)

    def at(self, cells: Indices) -> tuple[Array, Array | None]:
        chart, grid = self._chart, self._grid
        places = np.unravel_index(cells, grid.shape)[::-1]
        points = np.column_stack([axis[place] for axis, place in zip(grid.axes(), places)])
        drift = chart.drift(grid).reshape(grid.size, -1)[cells] if chart.drift else None
        return chart.project(points) if chart.project else points, drift


class _Audit:
    """Compares a shortcut with the default variance at a sample of the cells it served."""

    def __init__(self, chart: Map) -> None:
        self._share, self._rng = _CHECKED_CELLS / chart.grid.size, np.random.default_rng(0)
        self._samples: list[tuple[Array, Array | None, Array]] = []
        self._served = self._left = 0

    def add(self, cells: _Window, variance: Array, left: int) -> None:
        served = np.flatnonzero(np.isfinite(variance))
        self._served, self._left = self._served + len(served), self._left + left
        if len(served):
            # The first and last cells are corners, where a shortcut is at its worst.
            chosen = self._rng.choice(served, int(self._share * variance.size) + 1)
            chosen = np.append(chosen, served[[0, -1]])
            self._samples.append((*cells.at(chosen), variance.flat[chosen]))

    def report(
        self, name: str, default: Callable[..., Array], tolerance: float, feedback: Feedback
    ) -> None:
        if not self._served:
            feedback.info(
                Message(
                    "Variance: {name} holds in no cell here, so all have the default.", name=name
                )
            )
            return
        points, drift, found = (
            None if parts[0] is None else np.concatenate(parts) for parts in zip(*self._samples)
        )
        truth = default(points, drift)
        errors = np.abs(found - truth) / np.maximum(truth, 1e-6 * truth.max() + 1e-300)
        feedback.info(
            Message(
                "Variance: {name} in {served:.0%} of the cells. At {count:,} of them it differs "
                "from the default by {median:.2%} in the median and {high:.2%} at most.",
                name=name,
                served=self._served / (self._served + self._left),
                count=len(errors),
                median=np.median(errors),
                high=errors.max(),
            )
        )
        if errors.max() > tolerance:
            feedback.warn(
                Message(
                    "VARIANCE_METHOD={name} is off by up to {high:.0%} here, and by over "
                    "VARIANCE_TOLERANCE at {mean:.0%} of the cells checked. Use default if that "
                    "matters.",
                    name=name,
                    high=errors.max(),
                    mean=np.mean(errors > tolerance),
                )
            )
