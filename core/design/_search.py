"""Adds the best site in turn, then tries each elsewhere. Every step is a rank-one update."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from ._conditional import Conditional, DenseConditional

# The least noise that a search assumes, as a share of the sill, so that rounding cannot win.
LEAST_NOISE = 1e-6
_LEAST_MOVES = 200
_SWEEPS = 3
_EXCHANGE_WORK = 1e9  # moves times sites times places
_TIE = 1e-9


def best_of(gains: Array) -> int:
    """The first of the largest, so that rounding does not decide between symmetric places."""
    top = gains.max()
    return int(np.argmax(gains >= top - _TIE * abs(top)))


class ExchangeSearch:
    """The gain of every place, given the sites in `chosen` (-1 for an empty slot).

    The gain is a numerator over the variance of a measurement there. For C the numerator is the
    squared covariance with the area's mean, and for A the area's mean of the squared covariance.
    """

    def __init__(
        self,
        conditional: Conditional,
        allowed: Mask,
        count: int,
        criterion: str,
        feedback: Feedback,
    ) -> None:
        model = conditional.places.model
        self._conditional, self._weights = conditional, conditional.places.weights
        self._noise = max(model.nugget, LEAST_NOISE * model.sill)
        self._allowed, self._variance = allowed.copy(), conditional.variance.copy()
        self.chosen = np.full(count, -1)
        self.columns = np.zeros((count, len(allowed)))
        self._inverse = np.zeros((count, count))  # of the chosen sites' covariance matrix
        self._used, self._total = 0, 0.0
        self._dense = conditional if isinstance(conditional, DenseConditional) else None
        self._images = self.with_mean = None
        if criterion == "A" and self._dense:
            self._images = np.zeros(self.columns.shape)
            self._tracked = self._dense.mean_square(feedback)
        else:
            self.with_mean = conditional.with_mean()
            self._tracked = self.with_mean.copy()
        self._held = np.full(count, -1)  # the place whose column is in each slot

    def run(self, seed: int, feedback: Feedback) -> Indices:
        """Choose all the sites. `columns` are theirs afterwards."""
        count = len(self.chosen)
        moves = min(max(_LEAST_MOVES, _SWEEPS * count), _EXCHANGE_WORK / self.columns.size)
        moves = int(moves) if self._dense and count > 1 else 0
        for slot in range(count):
            feedback.progress(slot / (count + moves))
            self._add(slot, best_of(self._gains()))
        best, most = self.chosen.copy(), self._total
        rng, settled = np.random.default_rng(seed), 0
        order = rng.permutation(count)
        for move in range(moves):
            feedback.progress((count + move) / (count + moves))
            settled = 0 if self._move(order[move % count]) else settled + 1
            if self._total > most * (1 + _TIE):
                best, most = self.chosen.copy(), self._total
            if settled >= count:
                if moves - move < _SWEEPS * count:
                    break
                self._scatter(rng)
                settled = 0
        for slot in np.flatnonzero(best != self._held).tolist():
            self.columns[slot] = self._conditional.column(int(best[slot]))
        return best

    def _gains(self) -> Array:
        numerator = self._tracked**2 if self._images is None else self._tracked
        gains = numerator / (np.maximum(self._variance, 0) + self._noise)
        return np.where(self._allowed, gains, -np.inf)

    def _move(self, slot: int) -> bool:
        """Take a site out and put it where it now gains most. True if that is elsewhere."""
        old = self.chosen[slot]
        self._remove(slot)
        gains = self._gains()
        new = best_of(gains)
        self._add(slot, new if gains[new] > gains[old] * (1 + 1e-6) else old)
        return bool(self.chosen[slot] != old)

    def _scatter(self, rng: np.random.Generator) -> None:
        """Start afresh at random, since no single move helps any more."""
        for slot in range(len(self.chosen)):
            self._remove(slot)
            self._add(slot, rng.choice(np.flatnonzero(self._allowed)))

    def _add(self, slot: int, place: int) -> None:
        if self._held[slot] != place:
            self._held[slot], self.columns[slot] = place, self._conditional.column(place)
            if self._images is not None and self._dense:
                self._images[slot] = self._dense.weighted_sum(self.columns[slot])
        self._used = max(self._used, slot + 1)
        mix = -self._inverse @ self.columns[:, place]
        mix[slot] = 1.0
        mix /= np.sqrt(max(float(mix @ self.columns[:, place]), 0) + self._noise)
        self.chosen[slot], self._allowed[place] = place, False
        self._update(mix, 1.0)

    def _remove(self, slot: int) -> None:
        self._update(self._inverse[slot] / np.sqrt(self._inverse[slot, slot]), -1.0)
        self._inverse[slot] = self._inverse[:, slot] = 0.0
        self._allowed[self.chosen[slot]], self.chosen[slot] = True, -1

    def _update(self, mix: Array, sign: float) -> None:
        """Take `sign` times the outer product of `mix @ columns` from the covariance."""
        used = slice(self._used)
        mix, columns, inverse = mix[used], self.columns[used], self._inverse[used, used]
        change = mix @ columns
        if self.with_mean is not None:
            share = mix @ self.with_mean[self._held[used]]
            self._tracked -= sign * share * change
            self._total += sign * share**2
        elif self._images is not None:
            weighted = self._weights * change
            image = mix @ self._images[used] - (inverse @ (columns @ weighted)) @ columns
            gain = float(weighted @ change)
            self._tracked += change * (gain * change - 2 * sign * image)
            self._total += sign * gain
        self._variance -= sign * change**2
        inverse += sign * np.outer(mix, mix)
