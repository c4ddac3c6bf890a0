"""The simple-kriging variance of samples on a lattice. Axes are in array order.

As in section 4.4.2 of Dolgov, Litvinenko and Liu (2019), one solve takes the cross-covariance as
its right-hand side. Distant samples are screened, so a small lattice stands in for a large one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Indices
from ..linalg import product
from ..tensor import FactoredTrain, TensorTrain, TrainMatrix, check_entries, contract, split
from ._lags import is_rotated
from ._lattice import TrainLattice
from ._panels import interpolation
from ._tabulate import TrainTable

_RANDOM_CELLS = 2


def explained_variance(
    lattice: TrainLattice, targets: Sequence[Array], tolerance: float
) -> TrainTable:
    """What the samples take off the sill, and its error against separate solves at a few cells.

    The error is a share of the cell's variance, or of that in a central gap if this is larger.
    """
    sill = lattice.model.sill
    places = [axis / step for axis, step in zip(targets, lattice.steps)]
    cells = _test_cells(places, lattice.shape)
    tested = [axis[column] for axis, column in zip(places, cells.T)]
    typical = _gap_variance(lattice)
    accuracy = tolerance * typical / sill
    exact = _one_by_one(lattice, tested, accuracy)
    scales = np.maximum(sill - exact, typical)
    small = _screened(lattice, tested, exact, tolerance * scales / 4, accuracy)
    nodes, factors = [], []
    for axis, size, kept, step in zip(places, lattice.shape, small.shape, lattice.steps):
        folded = _folded(axis, size, kept)
        if not is_rotated(lattice.model, len(places)):
            folded = np.minimum(folded, kept - 1 - folded)
        found, factor = _nodes(folded, kept)
        nodes.append(found * step)
        factors.append(factor)
    train = _all_at_once(small, nodes, 2 * accuracy)
    for tightening in (0.2, 0.02, 0.002):
        previous, train = train, _all_at_once(small, nodes, tightening * accuracy)
        values = FactoredTrain(train, factors)
        misfit = float((np.abs(values.at(cells) - exact) / scales).max())
        # A tenfold tighter solve is credited with a fifth of the change that it made.
        unsettled = _change(previous, train, sill, typical) / 5
        if unsettled <= 0.9 * tolerance:  # The rest is for an unknown mean.
            break
    return TrainTable(values, max(misfit, unsettled))


def _change(before: TensorTrain, after: TensorTrain, sill: float, typical: float) -> float:
    cells = np.random.default_rng(0).integers(after.shape, size=(5000, len(after.shape)))
    values = after.at(cells)
    return float((np.abs(values - before.at(cells)) / np.maximum(sill - values, typical)).max())


def _gap_variance(lattice: TrainLattice) -> float:
    near = lattice.resized([min(size, 8) for size in lattice.shape])
    middle = [np.array([size // 2 - 0.5]) for size in near.shape]
    sill = lattice.model.sill
    return max(sill - float(_one_by_one(near, middle, 1e-7)[0]), 1e-6 * sill)


def _test_cells(places: Sequence[Array], shape: Sequence[int]) -> Indices:
    """Two corners, the middle of the samples and of a gap, two on faces, and random cells."""
    sizes = np.array([len(axis) for axis in places])
    middles = [
        [np.abs(axis - (size // 2 - shift)).argmin() for axis, size in zip(places, shape)]
        for shift in (0.0, 0.5)
    ]
    drawn = np.random.default_rng(0).integers(sizes, size=(_RANDOM_CELLS, len(sizes)))
    faces = [[0, *middles[1][1:]], [*middles[1][:-1], sizes[-1] - 1]]
    return np.vstack([0 * sizes, sizes - 1, middles, faces, drawn])


def _one_by_one(lattice: TrainLattice, places: Sequence[Array], tolerance: float) -> Array:
    matrix = lattice.matrix(1e-3 * tolerance)[0]
    targets = list(map(np.multiply, places, lattice.steps))
    table = lattice.cross_covariance(targets, 1e-3 * tolerance).values
    count = len(places[0])
    columns = (table[(slice(cell, None, count),) * len(places)] for cell in range(count))
    return np.array([_quadratic_form(lattice, matrix, rhs, tolerance) for rhs in columns])


def _quadratic_form(
    lattice: TrainLattice, matrix: TrainMatrix, rhs: TensorTrain, tolerance: float
) -> float:
    """The solver's residual is orthogonal to its solution, so this error is of second order."""
    return float(rhs.dot(lattice.solve(matrix, rhs, min(math.sqrt(tolerance) / 100, 0.01)).train))


def _screened(
    lattice: TrainLattice, tested: Sequence[Array], exact: Array, allowed: Array, tolerance: float
) -> TrainLattice:
    """The smallest lattice that gives the test cells their variance."""
    half = 3
    while 2 * half + 1 < max(lattice.shape):
        small = lattice.resized([min(size, 2 * half + 1) for size in lattice.shape])
        folded = list(map(_folded, tested, lattice.shape, small.shape))
        misfit = np.abs(_one_by_one(small, folded, tolerance) - exact)
        if (misfit <= allowed).all():
            return small
        half = math.ceil(1.5 * half)
    return lattice


def _folded(places: Array, size: int, kept: int) -> Array:
    """The places among `kept` samples that have the same samples near them as among `size`."""
    folded: Array = places - np.clip(np.rint(places) - kept // 2, 0, size - kept)
    return folded


def _nodes(places: Array, size: int) -> tuple[Array, Any]:
    """Few places from which to interpolate: the variance is smooth between two samples."""
    distinct, back = np.unique(np.round(places, 10), return_inverse=True)
    outside = 1.5 ** np.arange(60) - 1
    breaks = np.concatenate([-outside[:0:-1], np.arange(size - 1), size - 1 + outside])
    nodes, matrix = interpolation(np.split(distinct, np.searchsorted(distinct, breaks)))
    return nodes, matrix[back]


def _all_at_once(lattice: TrainLattice, targets: Sequence[Array], tolerance: float) -> TensorTrain:
    kernel = lattice.cross_covariance(targets, 1e-3 * tolerance).values[:].round(1e-2 * tolerance)
    blocks = [
        c.reshape(len(c), size, -1, c.shape[2]) for c, size in zip(kernel.cores, lattice.shape)
    ]
    # Nearby targets have nearly dependent columns, so only a basis of them is solved for.
    bases, reduced = [], []
    for block in blocks:
        flat = block.transpose(2, 0, 1, 3).reshape(block.shape[2], -1)
        bases.append(split(flat, 1e-2 * tolerance * float(np.linalg.norm(flat)))[0])
        reduced.append(
            contract("ajib,ik->ajkb", block, bases[-1]).reshape(len(block), -1, block.shape[3])
        )
    columns = [basis.shape[1] for basis in bases]
    matrix = lattice.matrix(1e-3 * tolerance)[0]
    solution = lattice.solve(matrix, TensorTrain(reduced), tolerance / 2, columns).train
    cores = []
    for block, basis, core in zip(blocks, bases, solution.cores):
        lattice.feedback.check()
        ranks = len(block) * len(core), block.shape[3] * core.shape[2]
        check_entries(4 * len(basis) * math.prod(ranks), "The variance", "raise its tolerance")
        weights = contract(
            "ajkb,ik->ijab", core.reshape(len(core), block.shape[1], -1, core.shape[2]), basis
        )
        pairs = product(
            block.transpose(2, 0, 3, 1).reshape(len(basis), -1, block.shape[1]),
            weights.reshape(*weights.shape[:2], -1),
        ).reshape(len(basis), len(block), block.shape[3], len(core), core.shape[2])
        cores.append(pairs.transpose(1, 3, 0, 2, 4).reshape(ranks[0], -1, ranks[1]))
    return TensorTrain(cores).round(1e-2 * tolerance)
