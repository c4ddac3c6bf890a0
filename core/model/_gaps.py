"""The verdict on a stack: cells are hidden in the shapes of its own gaps, and filled again."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._message import Message
from ..cube import Table
from ..fitting import Validation, Verdict, rounded
from ._findings import ModelFit

_MOST_READINGS, _MOST_LEVELS = 40_000, 400  # Of a larger stack, a compact part is judged.
_SCORED = 500  # hidden readings
_HIDDEN_LEVELS = 0.3  # the share of the levels that are given more gaps
_CLEAR_LOSS = 1.1  # Errors on one level go together, so a smaller lead is often luck.
# The verdict's own solve need only be good beside the errors that it scores.
_ROUGH = {"tolerance": 0.05, "variance_tolerance": 0.25}


@dataclass(frozen=True)
class GapVerdict(Verdict):
    """A verdict whose `linear_estimates` interpolate each cell's own series."""

    linear_estimates: Array | None = None

    @property
    def linear(self) -> float:
        """The root mean squared error of those."""
        return self._beside(np.asarray(self.linear_estimates))

    def sentence(self) -> str:
        return Message(
            "Verdict: the typical error (RMSE, {method}) is {own}, against {linear} for linear "
            "interpolation in time and {mean} for the plain mean.",
            method=self.validation.method,
            own=rounded(self.rmse),
            linear=rounded(self.linear),
            mean=rounded(self.mean),
        )

    def concern(self) -> str | None:
        if not self.rmse > _CLEAR_LOSS * self.linear:
            return None
        return Message(
            "Linear interpolation in time fills this stack's gaps clearly better than the model "
            "does. Check the data for clouds or other faults that are not masked, and clear any "
            "model values or TRANSFORM that you set."
        )


def by_gaps(fit: ModelFit, table: Table, feedback: Feedback) -> Verdict | None:
    """The errors at hidden readings of the stack in this `table`; None if none can be hidden."""
    readings, rng = fit.readings, np.random.default_rng(0)
    numbers, levels = _part(table)
    seen = numbers >= 0
    hidden = _hide(seen, rng)
    kept, scored = numbers[seen & ~hidden], np.argwhere(hidden)
    if not len(scored) or len(kept) < 3:
        return None
    place, level = scored[rng.permutation(len(scored))[:_SCORED]].T
    rows, values = numbers[place, level], readings.values
    rest = replace(readings.take(kept), gridded=True)
    predictor = fit.model.condition(rest, feedback, **_ROUGH).predictor
    some = readings.take(rows)
    noise = fit.model.transform.scores(some.values, some.errors).errors
    found = predictor.distribution(some.sites, some.drift, None if noise is None else noise**2)
    checked = Validation.joined(values, [(rows, Validation.of(found, some.values))])
    method = Message("cells hidden in the shapes of the gaps")
    if seen.sum() < table.count:
        method = Message("{method}, in the middle of the stack", method=method)
    # A cell with no reading left takes the mean.
    mean = np.full(len(values), rest.values.mean())
    linear = mean.copy()
    for row, own, when in zip(rows, place, level):
        if (known := seen[own] & ~hidden[own]).any():
            linear[row] = np.interp(levels[when], levels[known], values[numbers[own, known]])
    checked = replace(checked, method=method).without(readings.censoring)
    return GapVerdict(checked, mean, linear_estimates=linear)


def _part(table: Table) -> tuple[Indices, Array]:
    """The readings' numbers by place and level, and the levels, of a part that solves quickly."""
    numbers, levels = table.numbers()[:, 0], table.levels
    if table.count <= _MOST_READINGS:
        return numbers, levels
    first = max(int(np.median(table.level_of)) - _MOST_LEVELS // 2, 0)
    numbers, levels = numbers[:, first : first + _MOST_LEVELS], levels[first : first + _MOST_LEVELS]
    counts = np.count_nonzero(numbers >= 0, axis=1)
    middle = np.average(table.places, axis=0, weights=counts)
    order = np.argsort(np.square(table.places - middle).sum(axis=1))
    return numbers[order[np.cumsum(counts[order]) <= _MOST_READINGS]], levels


def _hide(seen: Mask, rng: np.random.Generator) -> Mask:
    """On some levels, the readings under the gaps of another. Without gaps, whole levels."""
    hidden, counts = np.zeros_like(seen), seen.sum(axis=0)
    levels = rng.permutation(np.flatnonzero(counts))
    for level in levels[: max(round(_HIDDEN_LEVELS * len(levels)), 1) if len(levels) > 1 else 0]:
        hidden[:, level] = seen[:, level]
        for other in rng.permutation(levels)[:20]:
            if (covered := seen[:, level] & ~seen[:, other]).any():
                hidden[:, level] = covered
                break
    return hidden
