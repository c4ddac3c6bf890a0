"""Multigrid Tucker decomposition of a function on a fine grid (section 3.2 of the paper)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._arrays import Array, as_finite, pieces
from ..._errors import KrigingError
from ..._feedback import Feedback
from .._factor import thin_qr
from ._axes import along_axes, as_axes
from ._decompose import best_basis, single_hole, tucker_als
from ._tucker import Tucker, nested, rank_limits

_SPARE_RANKS = 4
_SLAB_ENTRIES = 1 << 19


def multigrid_tucker(
    function: Callable[..., Array],
    axes: Sequence[Array],
    ranks: int | Sequence[int],
    *,
    feedback: Feedback | None = None,
) -> tuple[Tucker, float]:
    """The Tucker form of `function(x, y, ...)` on a grid, and its relative Frobenius error.

    Only the coarsest grid gets an HOSVD. Each finer one starts ALS from the interpolated bases, so
    time is linear in the grid's size. The function must broadcast; it is sampled slab by slab.
    """
    axes, feedback = as_axes(axes), feedback or Feedback()
    limits = rank_limits(ranks, [len(axis) for axis in axes])
    # Spare ranks catch what a coarser grid could not see, such as a narrow peak.
    working = [rank + _SPARE_RANKS for rank in limits]
    levels = _levels([len(axis) for axis in axes], [max(17, 3 * rank) for rank in working])
    factors: Sequence[Array] = ()
    for previous, level in zip([None, *levels], levels):
        sampled = _Sampled(function, [axis[kept] for axis, kept in zip(axes, level)], feedback)
        if previous is None:
            whole = np.concatenate([slab for _, slab in sampled.slabs()])
            factors = tucker_als(whole, working, tolerance=0.0).factors
        else:
            factors = sampled.improved(list(map(_interpolated, factors, previous, level)))
    core, lost = sampled.projected(factors)
    small = tucker_als(core, limits)
    error = math.hypot(lost, float(np.linalg.norm(core - small.full())))
    return nested(small, factors), error / (math.hypot(lost, float(np.linalg.norm(core))) or 1.0)


def _levels(shape: Sequence[int], coarsest: Sequence[int]) -> list[list[Array]]:
    """The indices that each level keeps on each axis, coarsest first."""
    levels = [[np.arange(size) for size in shape]]
    while any(len(kept) > most for kept, most in zip(levels[0], coarsest)):
        halved = [
            np.union1d(kept[::2], kept[-1:]) if len(kept) > most else kept
            for kept, most in zip(levels[0], coarsest)
        ]
        levels.insert(0, halved)
    return levels


def _interpolated(factor: Array, coarse: Array, fine: Array) -> Array:
    if len(coarse) == len(fine):
        return factor
    from scipy.interpolate import CubicSpline

    return thin_qr(CubicSpline(coarse, factor)(fine))[0]


class _Sampled:
    """A function on a grid, of which only one slab exists at a time."""

    def __init__(
        self, function: Callable[..., Array], axes: Sequence[Array], feedback: Feedback
    ) -> None:
        self._function, self._axes, self._feedback = function, axes, feedback

    def slabs(self) -> Iterator[tuple[slice, Array]]:
        first, *others = self._axes
        for part in pieces(len(first), _SLAB_ENTRIES // math.prod(map(len, others))):
            self._feedback.check()
            mesh = np.ix_(first[part], *others)
            values = as_finite(self._function(*mesh), "function's values")
            try:
                slab = np.broadcast_to(values, [axis.size for axis in mesh])
            except ValueError:
                raise KrigingError("The function must return one value for each point.") from None
            yield part, slab

    def improved(self, factors: Sequence[Array]) -> list[Array]:
        """One ALS step on every axis, from a single pass over the grid."""
        first, others = [], [np.zeros(())] * (len(factors) - 1)
        for part, slab in self.slabs():
            local = [factors[0][part], *factors[1:]]
            first.append(single_hole(slab, local, 0))
            others = [total + single_hole(slab, local, k + 1) for k, total in enumerate(others)]
        holes = enumerate([np.concatenate(first), *others])
        return [best_basis(hole, axis, factors[axis].shape[1]) for axis, hole in holes]

    def projected(self, factors: Sequence[Array]) -> tuple[Array, float]:
        """The core, and the norm of what it leaves out, summed directly to keep every digit."""
        holes, lost = [], 0.0
        for _, slab in self.slabs():
            holes.append(single_hole(slab, factors, 0))
            kept = along_axes(holes[-1], [None, *factors[1:]])
            lost = math.hypot(lost, float(np.linalg.norm(slab - kept)))
        hole = np.concatenate(holes)
        core = along_axes(hole, [factors[0].T])
        return core, math.hypot(lost, float(np.linalg.norm(hole - along_axes(core, factors[:1]))))
