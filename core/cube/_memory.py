"""A correlation along the level as a few states that carry it across any cut.

For a gap that a cut divides into a and b, the correlation is `after(a) . before(b)`: a low-rank
Hankel kernel, found by balanced truncation. The exponential family has exactly one state.
"""

from __future__ import annotations

from functools import lru_cache
from typing import cast

import numpy as np

from .._arrays import Array
from ..covariance import Correlation
from ..linalg import eigh, eigvalsh, product

_NODES = 80  # of the quadrature, both evenly spaced and graded towards the cut
_MOST_STATES = 60
# The error allowed in a correlation, as a share of the variance that no neighbour can predict.
_ERROR = 1e-3


class Memory:
    """The states of `along`, for levels at least `gap` and mostly `step` apart over `span`.

    `noise` is the least noise of a reading, as a share of the variance that has this correlation.
    """

    def __init__(
        self, along: Correlation | None, gap: float, step: float, span: float, noise: float
    ) -> None:
        self._along, self.size = along, 1
        self._moves: dict[float, Array] = {}
        self._states: dict[bytes, Array] = {}
        if along is None:
            return
        far = max(4 * along.range, 2 * span)
        graded = np.geomspace(gap / 8, far, _NODES)
        edges = np.union1d(graded, np.linspace(gap / 8, max(along.range, gap), _NODES))
        self._nodes, roots = (edges[1:] + edges[:-1]) / 2, np.sqrt(np.diff(edges))
        sizes, vectors = eigh(roots[:, None] * self._shifted(self._nodes) * roots)
        order = np.argsort(-np.abs(sizes))[:_MOST_STATES]
        order = order[np.abs(sizes[order]) > 1e-14 * np.abs(sizes).max() + 1e-30 * gap]
        self._signs = np.sign(sizes[order])
        self._basis = roots[:, None] * vectors[:, order] / np.sqrt(np.abs(sizes[order]))
        steps = step * np.arange(30)
        unpredictable = max(eigvalsh(along(steps[:, None] - steps))[0], 0) + noise / 3
        self.size = self._enough(along, gap, step, span, _ERROR * unpredictable)
        self._basis, self._signs = self._basis[:, : self.size], self._signs[: self.size]
        self._moves, self._states = {}, {}

    def _enough(
        self, along: Correlation, gap: float, step: float, span: float, allowed: float
    ) -> int:
        """The fewest states that keep the error within bounds, also after many moves."""
        lags = np.unique([gap / 2, *(step * (np.arange(12) + 0.5))])
        after, before, at_cut = self.after(lags), self.before(lags), self.after(np.zeros(1))
        doublings = int(np.log2(max(span / step, 1))) + 1
        exact = [along(lags[:, None] + lags + step * 2**n) for n in range(doublings)]
        errors = []
        for size in range(len(self._signs) + 1):
            left, right, move = after[:, :size], before[:, :size].T, self.move(step)[:size, :size]
            # A target on a cut is half a gap from any reading, so it needs less accuracy.
            error = np.abs(at_cut[:, :size] @ right - along(lags)).max() / 3
            error = max(error, np.abs(left @ right - along(lags[:, None] + lags)).max())
            for wanted in exact:
                error = max(error, np.abs(left @ move @ right - wanted).max())
                move = np.clip(move @ move, -1e6, 1e6)
            errors.append(error)
            if error <= max(allowed, 1e-9):
                break
        return int(np.argmin(errors))

    def _shifted(self, lags: Array) -> Array:
        return cast(Correlation, self._along).tabulated(lags[:, None] + self._nodes)

    def after(self, lags: Array) -> Array:
        """The states, a row each, of levels that lie this far after a cut."""
        if self._along is None:
            return np.ones((len(lags), 1))
        lags, numbers = np.unique(np.maximum(lags, 0), return_inverse=True)
        # Even levels ask for the same few lags, but for the rounding of their dates.
        if (key := np.round(lags / self._along.range, 10).tobytes()) not in self._states:
            self._states[key] = product(self._shifted(lags), self._basis)
        return self._states[key][numbers]

    def before(self, lags: Array) -> Array:
        """The same for levels before a cut."""
        return self.after(lags) if self._along is None else self.after(lags) * self._signs

    def move(self, lag: float) -> Array:
        """The matrix that carries the states of `before` to a cut this much later."""
        if self._along is None:
            return np.ones((1, 1))
        if lag not in self._moves:
            self._moves[lag] = self.before(self._nodes + lag).T @ self._basis
        return self._moves[lag]


memory = lru_cache(maxsize=16)(Memory)
