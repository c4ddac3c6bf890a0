"""Fills a grid from few evaluations of a function that is smooth nearly everywhere.

The stride between nodes is halved again and again, and new nodes are interpolated by cubics. Some
are evaluated as a check: those beside the cusps, and those around the misses of the stride before.
Wherever a check misses, its neighbours are evaluated too, until a ring of them passes.
"""

from __future__ import annotations

import itertools
import math
from typing import Callable, Union

import numpy as np

from .._arrays import Array, Indices, Mask
from .._feedback import Feedback
from .._grid import Grid
from ._strides import Nodes, needed_nodes, stages_of

Allowed = Callable[[Array], Union[Array, float]]

_CUBIC_REACH = 3  # in new nodes
_RINGING = 8  # a cubic carries a sixteenth of a miss that far, past nodes at which it has no error
_WIDESPREAD = 0.05  # if this share of the checks beside cusps miss, the ground between may too
_FULL_STAGE = 0.25  # with checks at this share of its nodes, a stage is evaluated in one pass


def refine_grid(
    function: Callable[[Array, Indices, Feedback], Array],
    allowed: Allowed,
    grid: Grid,
    layers: int,
    halvings: int,
    feedback: Feedback | None = None,
) -> Array:
    """`refine_cells` for a function of points, their layer numbers and a feedback."""
    quiet = (feedback or Feedback()).quiet()

    def evaluate(cells: Indices) -> Array:
        layer, cell = np.divmod(cells, grid.size)
        return function(cell_centres(grid, cell), layer, quiet)

    return refine_cells(evaluate, allowed, (layers, *grid.shape), halvings, feedback=feedback)


def cell_centres(grid: Grid, cells: Indices) -> Array:
    """The positions of cells, by their flat numbers."""
    places = np.unravel_index(cells, grid.shape)[::-1]
    return np.column_stack([axis[place] for axis, place in zip(grid.axes(), places)])


def refine_cells(
    function: Callable[[Indices], Array],
    allowed: Allowed,
    shape: tuple[int, ...],
    halvings: int,
    *,
    cusps: Array | None = None,
    keep: Mask | None = None,
    feedback: Feedback | None = None,
) -> Array:
    """The values as (channels, *shape). The first axis of `shape` is layers, which stay apart.

    `function` maps flat cell numbers to (channels, n), and `allowed` those values to the error that
    each may have. `cusps` are rows of fractional indices; without them, all the nodes around a miss
    are evaluated. Cells that are not in `keep` get any value.
    """
    feedback = feedback or Feedback()
    stages = stages_of(shape, halvings)
    needed = needed_nodes(stages, keep)
    checks = _CuspChecks(stages, cusps)
    seeds = [checks.first(number) & mask for number, mask in enumerate(needed)]
    store = _Store(function, shape, [s.cells(np.flatnonzero(m)) for s, m in zip(stages, seeds)])
    values, exact = np.zeros((len(store.values), *stages[0].shape), store.values.dtype), seeds[0]
    values[:, exact] = store.at(stages[0].cells(np.flatnonzero(exact)))
    nodes, misses = np.zeros(0, np.intp), np.zeros(0)
    for number, stage in enumerate(stages[1:], 1):
        values, exact = stage.interpolate(values), stage.inherit(exact)
        wanted, nodes = seeds[number], stage.renumber(nodes)
        # The error of a cubic at a cusp halves with the stride, and elsewhere falls faster.
        stage.mark(wanted, nodes[misses > 2], 1, corners=True)
        stage.mark(wanted, nodes[misses > (1 if cusps is None else _RINGING)], _CUBIC_REACH)
        flat, found = values.reshape(len(values), -1), [(nodes[:0], misses[:0])]
        for rounds in itertools.count():
            nodes = np.flatnonzero(wanted & ~exact & needed[number])
            if not len(nodes):
                break
            true = store.at(stage.cells(nodes))
            misses = (np.abs(flat[:, nodes] - true) / allowed(true)).max(axis=0)
            flat[:, nodes], exact.reshape(-1)[nodes] = true, True
            if not rounds:
                checks.review(number, nodes, misses, wanted)
            nodes, misses = nodes[misses > 1], misses[misses > 1]
            found.append((nodes, misses))
            stage.mark(wanted, nodes, min(1 + rounds // 2, _CUBIC_REACH))
            stage.mark(wanted, nodes[misses > _RINGING / 2], _CUBIC_REACH)
        nodes, misses = map(np.concatenate, zip(*found))
        feedback.progress(number / halvings)
    return values


class _CuspChecks:
    """The nodes beside the cusps at each stage."""

    def __init__(self, stages: list[Nodes], cusps: Array | None) -> None:
        self._stages = stages
        self._beside = [s.beside(cusps if number > 1 else None) for number, s in enumerate(stages)]
        self._masks = [stage.mask(nodes) for stage, nodes in zip(stages, self._beside)]
        # The first two stages are evaluated in full, so that one checks the other.
        self._full = [
            number < 2 or np.count_nonzero(mask) > _FULL_STAGE * mask.size
            for number, mask in enumerate(self._masks)
        ]

    def first(self, number: int) -> Mask:
        """The nodes of a stage that are sure to be evaluated."""
        return self._masks[number] | self._full[number]

    def review(self, number: int, nodes: Indices, misses: Array, wanted: Mask) -> None:
        """Take in a stage's first `misses`, at `nodes`, and add the checks they call for."""
        beside = self._beside[number]
        if self._full[number] or not beside.size:
            return
        missed = np.zeros(wanted.size + 1, dtype=bool)  # The last entry is for -1.
        missed[nodes] = misses > 1
        if np.count_nonzero(missed.take(beside)) > _WIDESPREAD * np.count_nonzero(beside >= 0):
            self._stages[number].mark(wanted, np.flatnonzero(self._masks[number]), 2)


class _Store:
    """Evaluates the cells that are sure to be wanted in one call, and others when asked."""

    def __init__(
        self, function: Callable[[Indices], Array], shape: tuple[int, ...], first: list[Indices]
    ) -> None:
        self._function, self._known = function, np.zeros(math.prod(shape), dtype=bool)
        self._known[np.concatenate(first)] = True
        self._cells = np.flatnonzero(self._known)
        self.values = function(self._cells)

    def at(self, cells: Indices) -> Array:
        """The values of some cells."""
        values = self.values.take(np.searchsorted(self._cells, cells), 1, mode="clip")
        if len(new := np.flatnonzero(~self._known[cells])):
            values[:, new] = self._function(cells[new])
        return values
