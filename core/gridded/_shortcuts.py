"""The variance shortcuts of Fritz et al. (2007).

Each stands in for the variance that kriging would have with a known mean, without the nugget.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.ndimage import minimum_filter

from .._arrays import Array
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..linalg import solve
from ..operators import Toeplitz
from ._lattice import Lattice, Phases
from ._precondition import lattice_factor
from ._solve import LatticeMatrix, solve_for_centre

# The variance in a window of the output; NaN where the shortcut does not hold.
Shortcut = Callable[[tuple[slice, ...]], Array]

VARIANCE_METHODS = ("default", "hybrid", "infinite_grid", "grid_average", "single_point")
_MOST_SHIFTS = 2500


def make_shortcut(
    name: str,
    lattice: Lattice,
    model: Model,
    output: Grid,
    mean_variance: float,
    tolerance: float,
    feedback: Feedback,
) -> Shortcut:
    """The shortcut of this name for the cells of `output`, which `check_shortcut` has passed.

    Those built on the infinite grid can add the share of a constant mean with this variance.
    The hybrid keeps within half of the relative `tolerance`.
    """
    phases = lattice.phases(output)
    if name == "single_point":
        return _single_point(lattice, model, phases, feedback).__getitem__
    simple, total_weight = _infinite_grid(lattice, model, phases, feedback)
    table = simple + mean_variance * (1 - total_weight) ** 2

    def periodic(window: tuple[slice, ...]) -> Array:
        return table[np.ix_(*(axis.phase[part] for axis, part in zip(phases, window)))]

    if name == "infinite_grid":
        return periodic
    if name == "grid_average":
        mean = np.average(table, weights=math.prod(np.ix_(*(np.bincount(p.phase) for p in phases))))
        return lambda window: np.full(output.window(window).shape, mean)
    # Nodes beyond the lattice are clipped onto the border, where the shortcut never holds.
    inner = np.pad(_interior(lattice, model, phases, simple, tolerance / 2), 1)

    def hybrid(window: tuple[slice, ...]) -> Array:
        parts = zip(phases, window, inner.shape)
        nodes = np.ix_(*(np.clip(axis.nodes[part] + 1, 0, n - 1) for axis, part, n in parts))
        return np.where(inner[nodes], periodic(window), np.nan)

    return hybrid


def check_shortcut(name: str, lattice: Lattice, output: Grid) -> None:
    """Refuse a shortcut where it does not apply."""
    if name in ("infinite_grid", "grid_average") and not lattice.known.all():
        raise KrigingError(
            "VARIANCE_METHOD={name} needs known cells that form a regular grid with no holes, but "
            "{total:,} of its {size:,} nodes have no data. Use hybrid or default.",
            name=name,
            total=np.sum(~lattice.known),
            size=lattice.known.size,
        )
    shifts = math.prod(len(axis.shifts) for axis in lattice.phases(output))
    if shifts > _MOST_SHIFTS:
        raise KrigingError(
            "VARIANCE_METHOD={name} needs output cells that repeat between the known ones, in at "
            "most {most_shifts:,} positions, not {shifts:,}. Set REFINE in place of CELL_SIZE, or "
            "use default.",
            name=name,
            most_shifts=_MOST_SHIFTS,
            shifts=shifts,
        )


@dataclass(frozen=True)
class _Squared(Model):
    """The square of a covariance, with the same sill."""

    def radial(self, distance: Array) -> Array:
        return super().radial(distance) ** 2 / self.partial_sill


def _single_point(
    lattice: Lattice, model: Model, phases: list[Phases], feedback: Feedback
) -> Array:
    """The explained variance is itself kriged, with the squared covariance (eq. 34).

    The paper kriges sill - nugget with no noise. Kriging the sill under the nugget instead is the
    same with no nugget, and gives eq. 33, which is exact, for cells out of each other's range.
    """
    squared = _Squared(**vars(model))
    matrix = LatticeMatrix(lattice, squared, feedback)
    sills = np.full(len(lattice.nodes), model.partial_sill)
    inverse = lattice_factor(lattice, squared, feedback.quiet())
    weights = lattice.inject(matrix.solve(sills, 1e-6, inverse, most=600))
    first = np.array([axis.nodes.min() for axis in phases])
    span = tuple(int(np.ptp(axis.nodes)) + 1 for axis in phases)
    variance = np.empty([len(axis.nodes) for axis in phases], dtype=np.float32)
    for index, shift in _shifts(phases, feedback):
        sums = Toeplitz(squared, lattice.axes, weights.shape, first + shift, span, feedback)(
            weights
        )
        cells = [np.flatnonzero(axis.phase == k) for axis, k in zip(phases, index)]
        nodes = [axis.nodes[rows] - start for axis, rows, start in zip(phases, cells, first)]
        variance[np.ix_(*cells)] = np.maximum(model.partial_sill - sums[np.ix_(*nodes)], 0)
    return variance


def _infinite_grid(
    lattice: Lattice, model: Model, phases: list[Phases], feedback: Feedback
) -> Array:
    """The variance and the sum of weights at each shift, all from one unit estimator (eq. 35).

    The paper then subtracts weights times covariances from the sill. The variance of the error
    under those weights is the same in the limit, and errs only in the second order before it.
    """
    last = np.inf
    for half in (8, 16, 32, 64, 128):
        shape = (2 * half + 1,) * lattice.known.ndim
        among = Toeplitz(model, lattice.axes, shape)
        unit = solve_for_centre(among, shape, model)

        def variance(shift: Array, among: Toeplitz = among, unit: Array = unit) -> Array:
            shifted, centre = (
                Toeplitz(model, lattice.axes, unit.shape, -shift),
                np.zeros(unit.shape),
            )
            centre.flat[centre.size // 2] = 1.0
            weights = shifted(unit)
            spread = among(weights) + model.nugget * weights - 2 * shifted(centre)
            return np.array([max(model.partial_sill + np.sum(weights * spread), 0), weights.sum()])

        middle = variance(np.full(len(shape), 0.5))[0]
        if abs(last - middle) <= 1e-3 * middle:
            break
        last = middle
    table = np.empty([*(len(axis.shifts) for axis in phases), 2])
    for index, shift in _shifts(phases, feedback):
        table[index] = variance(shift)
    return np.moveaxis(table, -1, 0)


def _interior(
    lattice: Lattice, model: Model, phases: list[Phases], table: Array, error: float
) -> Array:
    """The nodes with enough known ones all round that the infinite grid's variance holds.

    The true variance there lies between the infinite grid's and that from those nodes alone.
    """
    dimension = lattice.known.ndim
    shifts = np.array(list(itertools.product(*(axis.shifts for axis in phases)))) @ lattice.axes
    limit = table.ravel() + error * (table.ravel() + model.nugget) + 1e-9 * model.sill
    for half in (1, 2, 3, 4, 6, 8, 12, 16):
        steps = np.argwhere(np.ones([2 * half] * dimension)) + 1 - half
        nodes = steps @ lattice.axes
        matrix = model.covariance(nodes, nodes) + (model.nugget + 1e-12 * model.sill) * np.eye(
            len(nodes)
        )
        cross = model.covariance(nodes, shifts)
        if np.all(model.partial_sill - np.sum(cross * solve(matrix, cross), axis=0) <= limit):
            return minimum_filter(lattice.known, 2 * half, mode="constant", origin=-1)
    return np.zeros_like(lattice.known)


def _shifts(phases: list[Phases], feedback: Feedback) -> Iterator[tuple[tuple[int, ...], Array]]:
    for index in np.ndindex(*(len(axis.shifts) for axis in phases)):
        feedback.check()
        yield index, np.array([axis.shifts[k] for axis, k in zip(phases, index)])
