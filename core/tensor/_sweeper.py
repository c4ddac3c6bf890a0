"""One pass of TT-cross: sample lines, find their rank, and choose pivots by maxvol."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._arrays import Array, Indices
from .._feedback import Feedback
from ..linalg import product
from ._checks import check_entries
from ._cores import fibres, mirrored
from ._factor import kept_rank, maxvol
from ._sources import EntrySource, Mirrored
from ._train import TensorTrain

_LEAST_ENRICHMENT = 8
_ROUNDING_NOISE = 1e-15


def no_indices() -> Indices:
    return np.zeros((1, 0), dtype=np.intp)


class Sweeper:
    """Sweeps over the axes in alternate directions, by mirroring the problem after each.

    With a `scale`, `cutoff` is a share of it that bounds single entries, and `surprise` is the
    previous train's largest error on the lines of the last sweep.
    """

    def __init__(
        self,
        source: EntrySource,
        max_rank: int,
        scale: float | None,
        rng: np.random.Generator,
        feedback: Feedback,
    ) -> None:
        self.cutoff = self.surprise = 0.0
        self._scale = scale
        self._previous: list[Array] = []
        self.saturated = False
        self._sources = (source, Mirrored(source))
        self._max_rank, self._rng, self._feedback = max_rank, rng, feedback
        self._backward = False
        count = len(source.shape)
        self._rights = [np.zeros((0, count - 1 - k), dtype=np.intp) for k in range(count - 1)]
        self._rights.append(no_indices())
        self._growth = [2 * _LEAST_ENRICHMENT if count == 2 else _LEAST_ENRICHMENT] * (count - 1)
        self._known: Array | None = None

    def sweep(self, suspects: Indices) -> TensorTrain:
        """One pass, which also samples the lines through the first of the `suspects`."""
        source = self._sources[self._backward]
        suspects = suspects[:, ::-1] if self._backward else suspects
        lefts, cores = [no_indices()], []
        self.saturated, self.surprise = False, 0.0
        for axis, size in enumerate(source.shape[:-1]):
            self._feedback.check()
            right = self._enriched(axis, suspects)
            count = 4 * len(lefts[-1]) * size * len(right)
            check_entries(count, "TT-cross", "raise the tolerance or lower max_rank")
            lines = self._sample(source, lefts[-1], right)
            if self._scale and self._previous:
                misfit = np.abs(lines - fibres(self._previous, lefts[-1], right)).max()
                self.surprise = max(self.surprise, float(misfit))
            rows, coefficients = maxvol(self._basis(axis, lines), slack=1.5)
            cores.append(coefficients.reshape(len(lefts[-1]), size, -1))
            lefts.append(np.column_stack([lefts[-1][rows // size], rows % size]))
        cores.append(source.fibres(lefts[-1], no_indices()))
        self._previous = mirrored(cores)
        train = TensorTrain(self._previous if self._backward else cores)
        self._known = cores[-1].swapaxes(0, 2)
        self._rights = [left[:, ::-1] for left in reversed(lefts)]
        self._growth.reverse()
        self._backward = not self._backward
        return train

    def _sample(self, source: EntrySource, left: Indices, right: Indices) -> Array:
        """The first axis starts from the lines on which the last sweep ended."""
        known, self._known = self._known, None
        if known is None:
            return source.fibres(left, right)
        if known.shape[2] == len(right):
            return known
        return np.concatenate([known, source.fibres(left, right[known.shape[2] :])], axis=2)

    def _enriched(self, axis: int, suspects: Indices) -> Indices:
        """The bond's trailing indices, then the worst suspects, then random neighbours."""
        current, deeper, growth = self._rights[axis], self._rights[axis + 1], self._growth[axis]
        worst = _extended(current, suspects[:, axis + 1 :], growth // 2)
        drawn = suspects[self._rng.permutation(len(suspects))[: 16 * growth], axis + 1 :]
        if len(deeper):
            drawn[:, 1:] = deeper[self._rng.integers(len(deeper), size=len(drawn))]
        return _extended(worst, drawn, len(current) + growth - len(worst))

    def _basis(self, axis: int, lines: Array) -> Array:
        """Orthonormal columns that span the lines, to the cutoff."""
        matrix = lines.reshape(-1, lines.shape[2])
        q, r, _ = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
        rank = min(self._rank(q, r), self._max_rank)
        gained = rank - len(self._rights[axis])
        if 2 * gained >= self._growth[axis]:
            self.saturated = True
            self._growth[axis] = max(_LEAST_ENRICHMENT, 2 * rank // 3)
        else:
            self._growth[axis] = max(_LEAST_ENRICHMENT, rank // 4)
        basis: Array = q[:, :rank]
        return basis

    def _rank(self, q: Array, r: Array) -> int:
        sizes = np.linalg.norm(r, axis=1)
        total = float(np.linalg.norm(sizes))
        if not self._scale:
            return kept_rank(sizes, max(self.cutoff, _ROUNDING_NOISE) * total)
        bound = max(self.cutoff * self._scale, _ROUNDING_NOISE * total)
        low, high = kept_rank(sizes, bound * (len(q) * r.shape[1]) ** 0.5), kept_rank(sizes, bound)
        while low < high:
            middle = (low + high) // 2
            if np.abs(product(q[:, middle:], r[middle:, middle:])).max() <= bound:
                high = middle
            else:
                low = middle + 1
        return high


def _extended(rows: Indices, candidates: Indices, count: int) -> Indices:
    """The rows, followed by up to `count` candidates that are new."""
    seen = dict.fromkeys(map(tuple, rows.tolist()))
    for candidate in candidates:
        if len(seen) >= len(rows) + count:
            break
        seen[tuple(candidate.tolist())] = None
    return np.array(list(seen), dtype=np.intp).reshape(-1, rows.shape[1])
