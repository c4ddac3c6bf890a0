"""Adds the best site in turn, then tries each elsewhere: the exchange method of Fedorov (1972).

Every step is a rank-one update. The criterion is a sum over independent fields, of which there is
one unless the map has several layers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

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


class Covariances(NamedTuple):
    """A field's covariances of every place with each chosen site, and for C with the mean."""

    conditional: Conditional
    columns: Array
    with_mean: Array | None


def best_of(gains: Array) -> int:
    """The first of the largest, so that rounding does not decide between symmetric places."""
    top = gains.max()
    return int(np.argmax(gains >= top - _TIE * abs(top)))


class ExchangeSearch:
    """Fills `count` slots with the places that together gain most."""

    def __init__(
        self,
        conditionals: Sequence[Conditional],
        allowed: Mask,
        count: int,
        criterion: str,
        feedback: Feedback,
    ) -> None:
        self._fields = [_Gains(each, count, criterion, feedback) for each in conditionals]
        self._allowed, self._chosen = allowed.copy(), np.full(count, -1)

    def run(self, seed: int, feedback: Feedback) -> tuple[Indices, list[Covariances]]:
        """Choose all the sites."""
        count = len(self._chosen)
        work = count * len(self._allowed) * len(self._fields)
        moves = min(max(_LEAST_MOVES, _SWEEPS * count), _EXCHANGE_WORK / work)
        moves = int(moves) if all(field.dense for field in self._fields) and count > 1 else 0
        for slot in range(count):
            feedback.progress(slot / (count + moves))
            self._add(slot, best_of(self._gains()))
        best, most = self._chosen.copy(), self._total
        rng, settled = np.random.default_rng(seed), 0
        order = rng.permutation(count)
        for move in range(moves):
            feedback.progress((count + move) / (count + moves))
            settled = 0 if self._move(order[move % count]) else settled + 1
            if self._total > most * (1 + _TIE):
                best, most = self._chosen.copy(), self._total
            if settled >= count:
                if moves - move < _SWEEPS * count:
                    break
                self._scatter(rng)
                settled = 0
        return best, [field.covariances(best) for field in self._fields]

    @property
    def _total(self) -> float:
        return sum(field.total for field in self._fields)

    def _gains(self) -> Array:
        return np.where(self._allowed, sum(field.gains() for field in self._fields), -np.inf)

    def _move(self, slot: int) -> bool:
        """Take a site out and put it where it now gains most. True if that is elsewhere."""
        old = self._chosen[slot]
        self._remove(slot)
        gains = self._gains()
        new = best_of(gains)
        self._add(slot, new if gains[new] > gains[old] * (1 + 1e-6) else old)
        return bool(self._chosen[slot] != old)

    def _scatter(self, rng: np.random.Generator) -> None:
        """Start afresh at random, since no single move helps any more."""
        for slot in range(len(self._chosen)):
            self._remove(slot)
            self._add(slot, rng.choice(np.flatnonzero(self._allowed)))

    def _add(self, slot: int, place: int) -> None:
        self._chosen[slot], self._allowed[place] = place, False
        for field in self._fields:
            field.add(slot, place)

    def _remove(self, slot: int) -> None:
        self._allowed[self._chosen[slot]], self._chosen[slot] = True, -1
        for field in self._fields:
            field.remove(slot)


class _Gains:
    """What a site would gain at every place in one field, and the `total` of the sites so far.

    The gain is a numerator over the variance of a measurement there. For C the numerator is the
    squared covariance with the area's mean, and for A the area's mean of the squared covariance.
    """

    def __init__(
        self, conditional: Conditional, count: int, criterion: str, feedback: Feedback
    ) -> None:
        model = conditional.places.model
        self._conditional, self._weights = conditional, conditional.places.weights
        self._noise = max(model.nugget, LEAST_NOISE * model.sill)
        self._variance = conditional.variance.copy()
        self._columns = np.zeros((count, len(self._variance)))
        self._inverse = np.zeros((count, count))  # of the chosen sites' covariance matrix
        self._used, self.total = 0, 0.0
        self.dense = conditional if isinstance(conditional, DenseConditional) else None
        self._images = self._with_mean = None
        if criterion == "A" and self.dense:
            self._images = np.zeros(self._columns.shape)
            self._tracked = self.dense.mean_square(feedback)
        else:
            self._with_mean = conditional.with_mean()
            self._tracked = self._with_mean.copy()
        self._held = np.full(count, -1)  # the place whose column is in each slot

    def gains(self) -> Array:
        numerator = self._tracked**2 if self._images is None else self._tracked
        return numerator / (np.maximum(self._variance, 0) + self._noise)

    def covariances(self, chosen: Indices) -> Covariances:
        """Those of the final sites. The search ends with this."""
        for slot in np.flatnonzero(chosen != self._held).tolist():
            self._columns[slot] = self._conditional.column(int(chosen[slot]))
        return Covariances(self._conditional, self._columns, self._with_mean)

    def add(self, slot: int, place: int) -> None:
        if self._held[slot] != place:
            self._held[slot], self._columns[slot] = place, self._conditional.column(place)
            if self._images is not None and self.dense:
                self._images[slot] = self.dense.weighted_sum(self._columns[slot])
        self._used = max(self._used, slot + 1)
        mix = -self._inverse @ self._columns[:, place]
        mix[slot] = 1.0
        mix /= np.sqrt(max(float(mix @ self._columns[:, place]), 0) + self._noise)
        self._update(mix, 1.0)

    def remove(self, slot: int) -> None:
        self._update(self._inverse[slot] / np.sqrt(self._inverse[slot, slot]), -1.0)
        self._inverse[slot] = self._inverse[:, slot] = 0.0

    def _update(self, mix: Array, sign: float) -> None:
        """Take `sign` times the outer product of `mix @ columns` from the covariance."""
        used = slice(self._used)
        mix, columns, inverse = mix[used], self._columns[used], self._inverse[used, used]
        change = mix @ columns
        if self._with_mean is not None:
            share = mix @ self._with_mean[self._held[used]]
            self._tracked -= sign * share * change
            self.total += sign * share**2
        elif self._images is not None:
            weighted = self._weights * change
            image = mix @ self._images[used] - (inverse @ (columns @ weighted)) @ columns
            gain = float(weighted @ change)
            self._tracked += change * (gain * change - 2 * sign * image)
            self.total += sign * gain
        self._variance -= sign * change**2
        inverse += sign * np.outer(mix, mix)
