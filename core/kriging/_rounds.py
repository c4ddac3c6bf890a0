"""What a series of solves can share when only the noise and the values change between them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Callable

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..covariance import Model
from ..linalg import Operator
from ..operators import IterativeSolver

Plan = Callable[[float], Operator]

_HEADROOM = 1.5  # an operator is planned so much more accurate, as the next round may ask for more


class _Round(IterativeSolver):
    """Takes over the operator of the round `before`, which holds no noise, and its solutions.

    Those are only where the iteration starts: it stops, and is checked, by the usual rules.
    """

    def __init__(
        self,
        before: _Round | None,
        model: Model,
        sites: Array,
        noise: Array,
        plan: Plan,
        **more: Any,
    ) -> None:
        super().__init__(model, sites, noise, plan, **more)
        self._solutions: list[Array] = []
        self._starts: list[Array] = []
        if before and before._covariance == model and np.array_equal(before._sites, sites):
            self._operator, self._budget = before._operator, before._budget
            self._starts = before._solutions

    def prepare(self, right: Array, accuracy: float, feedback: Feedback) -> None:
        if not self._starts:
            super().prepare(right, accuracy / _HEADROOM, feedback)

    def solve(
        self, right: Array, accuracy: float, feedback: Feedback, start: Array | None = None
    ) -> tuple[Array, float]:
        # Each round makes its solves in the same order: for the trend, and then for the values.
        number = len(self._solutions)
        if start is None and number < len(self._starts):
            start = self._starts[number] if self._starts[number].shape == right.shape else None
        weights, error = super().solve(right, accuracy, feedback, start)
        self._solutions.append(weights.copy())
        return weights, error


_LAST: ContextVar[list[_Round] | None] = ContextVar("last_round", default=None)


@contextmanager
def in_rounds() -> Iterator[None]:
    """Within this, each `iterative_solver` goes on from the last one of its model and sites."""
    token = _LAST.set([])
    try:
        yield
    finally:
        _LAST.reset(token)


def iterative_solver(
    model: Model, sites: Array, noise: Array, plan: Plan, **tuned: Any
) -> IterativeSolver:
    """As `IterativeSolver`."""
    if (last := _LAST.get()) is None:
        return IterativeSolver(model, sites, noise, plan, **tuned)
    last[:] = [_Round(last[0] if last else None, model, sites, noise, plan, **tuned)]
    return last[0]
