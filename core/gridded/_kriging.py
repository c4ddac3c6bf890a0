"""Kriging whose sites are cells of a grid: the FFT solver, and the choice of variance."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any, Callable

import numpy as np

from .._arrays import Array, Indices
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..kriging import Kriging, Map, Rows, Solver, Surface, System, Tile, Trend
from ..operators import Targets, plan_field
from ._lattice import Lattice, cell_offset
from ._shortcuts import VARIANCE_METHODS, check_shortcut, make_shortcut
from ._solve import LatticeSolver
from ._superposition import LatticeField
from ._toeplitz import Toeplitz

_LEAST_CELLS = 1000  # Cholesky is quicker below this
_LEAST_SHARE = 0.1  # of the lattice's nodes; fewer are in effect scattered points
_MOST_BEND = 0.04  # a site's distance from the lattice, over the lattice's length
_CHECKED_CELLS = 300


class _GridSystem(System):
    def __init__(self, model: Model, rows: Rows, trend: Trend, grid: Grid, cells: Indices) -> None:
        super().__init__(model, rows, trend)
        self._grid, self._cells = grid, cells
        ordered = np.empty(len(self.sites), dtype=np.intp)
        ordered[self.site_of_row] = cells
        self.lattice = Lattice(grid, ordered, self.sites)

    def make_solver(self, method: str, feedback: Feedback) -> Solver:
        lattice, count = self.lattice, len(self.sites)
        if (
            count > {"auto": _LEAST_CELLS, "tt_fft": 2}.get(method, count)
            and self.model.partial_sill
            and count == len(self._cells)
            and not self.rows.error_variances.any()
            and count >= _LEAST_SHARE * lattice.known.size
            and lattice.misfit <= _MOST_BEND * max(lattice.known.shape)
        ):
            return LatticeSolver(lattice, self.model, self.sites, self.noise, feedback)  # type: ignore[return-value]
        return super().make_solver(method, feedback)

    def with_nugget(self, nugget: float) -> System:
        model = replace(self.model, nugget=nugget)
        return _GridSystem(model, self.rows, self.trend, self._grid, self._cells)


class GridKriging(Kriging):
    """`Kriging` of sites that are the centres of these `cells` of a grid, or their projections.

    `variance_method` applies to `tiles`, whose grid must be in the coordinates of `grid`.
    """

    _system: _GridSystem
    _field: LatticeField | None = None

    def __init__(
        self,
        *arguments: Any,
        grid: Grid,
        cells: Indices,
        variance_method: str = "default",
        **options: Any,
    ) -> None:
        if variance_method not in VARIANCE_METHODS:
            raise KrigingError(
                f"There is no variance method {variance_method!r}. "
                f"Choose from {', '.join(VARIANCE_METHODS)}."
            )
        self._variance_method = variance_method
        self._system_type = partial(_GridSystem, grid=grid, cells=cells)  # type: ignore[assignment]
        super().__init__(*arguments, **options)

    def tiles(self, grid: Grid, **options: Any) -> Iterator[Tile]:  # type: ignore[override]
        """As `Kriging.tiles`, with the variance from the chosen method."""
        wanted = options.get("variance", True) and self.model.partial_sill
        if self._variance_method == "default" or not wanted:
            return self._plain_tiles(grid, **options)
        check_shortcut(self._variance_method, self._system.lattice, grid)
        estimates = self._plain_tiles(grid, **{**options, "variance": False, "lagrange": False})
        chart = Map(grid, self._origin, *map(options.get, ("keep", "drift", "project")))
        feedback = options.get("feedback") or self._feedback
        return self._with_shortcut(estimates, chart, options.get("lagrange", False), feedback)

    def _plain_tiles(self, grid: Grid, **options: Any) -> Iterator[Tile]:
        system, view = self._system, copy.copy(self)
        lattice, offset = system.lattice, cell_offset(system.lattice.grid, grid)
        if (
            isinstance(system.solver, LatticeSolver)
            and offset is not None
            and not options.get("project")
            and grid.size <= 4 * lattice.known.size
        ):
            feedback = options.get("feedback") or self._feedback
            sums = Toeplitz(
                self.model, lattice.axes, lattice.known.shape, offset, grid.shape, feedback
            )
            moved = replace(grid, start=tuple(np.subtract(grid.start, self._origin)))
            view._field = LatticeField(moved, sums(lattice.inject(self._weights.sites), feedback))
            if grid.size < 1.25 * len(system.sites):
                # Few gaps are quicker one by one than by interpolating the variance between sites.
                options["project"] = np.asarray
        return Kriging.tiles(view, grid, **options)

    def _surface(self, targets: Targets | None, *arguments: Any, **options: Any) -> Surface:
        if self._field is None:
            return super()._surface(targets, *arguments, **options)
        return replace(super()._surface(None, *arguments, **options), field=self._field)  # type: ignore[arg-type]

    def _with_shortcut(
        self, estimates: Iterator[Tile], chart: Map, lagrange: bool, feedback: Feedback
    ) -> Iterator[Tile]:
        system, name = self._system, self._variance_method
        # A constant mean's share repeats with the grid, so it needs no map of its own.
        periodic = system.trend.is_flat and name != "single_point" and not lagrange
        mean_variance = float(system.trend_covariance.sum()) * periodic
        shortcut = make_shortcut(
            name, system.lattice, self.model, chart.grid, mean_variance, feedback
        )
        audit = _Audit(chart)
        with ExitStack() as running:
            streams = [estimates, *([] if periodic else self._unmatched(chart, feedback.quiet()))]
            for tile, *terms in zip(*(running.enter_context(closing(s)) for s in streams)):  # type: ignore[type-var]
                variance = shortcut(tile.window) + self.model.nugget + 0 * tile.estimate
                multiplier = self._add_trend(variance, terms, chart, lagrange)
                cells = _Cells(chart, tile.window)
                left = np.flatnonzero(np.isnan(variance) & np.isfinite(tile.estimate))
                audit.add(cells, variance, len(left))
                if len(left):
                    variance.flat[left] = self.variance(*cells.at(left))
                yield Tile(tile.window, tile.estimate, variance, multiplier)
        audit.report(name, self.variance, feedback)

    def _unmatched(self, chart: Map, feedback: Feedback) -> Iterator[Iterator[Tile]]:
        """For each trend term, the map of the term less its own simple kriging (eq. 32)."""
        system = self._system

        def plan(term: int, targets: Targets) -> Surface:
            solved = system.solver.solve(system.basis[:, term], 1e-3, feedback)[0]
            field = plan_field(self.model, system.sites, -solved, targets, 2e-3, feedback)
            unit = np.eye(system.trend.size)[term]
            return Surface(
                self.model, system.trend, unit, system.trend_covariance, field, None, False
            )

        for term in range(system.trend.size):
            yield chart.tiles(partial(plan, term), False, None, feedback)

    def _add_trend(
        self, variance: Array, terms: list[Tile], chart: Map, lagrange: bool
    ) -> Array | None:
        """Add the variance from estimating the trend, and return the Lagrange term if wanted."""
        trend, total = self._system.trend, np.zeros(variance.shape) if lagrange else None
        unmatched = [tile.estimate - trend.offset for tile in terms]
        for term, row in enumerate(self._system.trend_covariance[: len(terms)]):
            multiplier = sum(c * u for c, u in zip(row, unmatched))
            variance += multiplier * unmatched[term]
            if total is not None and not trend.precision[term, term]:
                kept = np.flatnonzero(np.isfinite(multiplier))
                points, drift = _Cells(chart, terms[term].window).at(kept)
                basis = trend.basis(points - self._origin, drift)[:, term]
                total.flat[kept] += basis * multiplier.flat[kept]
        return total


class _Cells:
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
        self._share, self._random = _CHECKED_CELLS / chart.grid.size, np.random.default_rng(0)
        self._samples: list[tuple[Array, Array | None, Array]] = []
        self._served = self._left = 0

    def add(self, cells: _Cells, variance: Array, left: int) -> None:
        served = np.flatnonzero(np.isfinite(variance))
        self._served, self._left = self._served + len(served), self._left + left
        if len(served):
            # The first and last cells are corners, where a shortcut is at its worst.
            chosen = self._random.choice(served, int(self._share * variance.size) + 1)
            chosen = np.append(chosen, served[[0, -1]])
            self._samples.append((*cells.at(chosen), variance.flat[chosen]))

    def report(self, name: str, default: Callable[..., Array], feedback: Feedback) -> None:
        if not self._served:
            feedback.info(f"Variance: {name} holds in no cell here, so all have the default.")
            return
        points, drift, found = (
            None if parts[0] is None else np.concatenate(parts) for parts in zip(*self._samples)
        )
        truth = default(points, drift)
        errors = np.abs(found - truth) / np.maximum(truth, 1e-6 * truth.max() + 1e-300)
        feedback.info(
            f"Variance: {name} in {self._served / (self._served + self._left):.0%} of the cells. "
            f"At {len(errors):,} of them it differs from the default by {np.median(errors):.2%} "
            f"in the median and {errors.max():.2%} at most."
        )
        if errors.max() > 0.1:
            feedback.warn(
                f"VARIANCE_METHOD={name} is off by up to {errors.max():.0%} here, and by over 10% "
                f"at {np.mean(errors > 0.1):.0%} of the cells checked. Use default if that matters."
            )
