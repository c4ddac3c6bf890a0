"""Recognises a stack: readings whose places are the cells of a grid, seen on shared levels."""

from __future__ import annotations

from typing import Any, Callable

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._threads import thread_map
from ..geometry import search_tree, thin
from ._table import Table

# Smaller tables are as quick by the methods for stations, which are exact.
_LEAST_READINGS, _LEAST_PLACES = 10_000, 200
MOST_STACK_CELLS = 100_000_000  # places times levels
MOST_STACK_LEVELS = 10_000
_LEAST_FILLED = 0.02
_AROUND = 12  # neighbours, which reach across cells five times as long as they are wide
_MISFIT = 0.1  # in steps, which allows for a projection and for rounded coordinates


def is_stack(table: Table, gridded: bool = False) -> bool:
    """Whether the readings are kriged as a stack. With `gridded`, their places are known cells."""
    places, _, levels = table.shape
    if table.columns != 1 or places * levels > MOST_STACK_CELLS or levels > MOST_STACK_LEVELS:
        return False
    if gridded:
        return True
    large = table.count >= _LEAST_READINGS and places >= _LEAST_PLACES
    return large and levels > 1 and table.filled >= _LEAST_FILLED and _on_a_grid(table.places)


def cell_spacing(places: Array) -> float:
    """The typical distance from a place to the nearest other; 1 if there is none."""
    if len(places) < 2:
        return 1.0
    return float(np.median(search_tree(places).query(thin(places, 500), 2)[0][:, 1]))


def run_all(work: Callable[[Any], None], tasks: list[Any], feedback: Feedback) -> None:
    """Do the tasks on all cores, and report the progress."""
    for done, _ in enumerate(thread_map(work, tasks, feedback)):
        feedback.progress((done + 1) / len(tasks))


def _on_a_grid(places: Array) -> bool:
    """Whether most places lie midway between two neighbours, in each of two directions.

    The test is local, so it holds in any projection, on the sphere, and for uneven latitudes.
    """
    tree, some = search_tree(places), thin(places, 500)
    distances, near = tree.query(some, 2 + np.arange(_AROUND))
    offsets = places[near] - some[:, None]
    mirrored = tree.query(some[:, None] - offsets)[0] < _MISFIT * distances[:, :1]
    directions = offsets / distances[..., None]
    first = directions[np.arange(len(some)), mirrored.argmax(axis=1)]
    across = np.abs(np.einsum("nkd,nd->nk", directions, first)) < 0.8
    return bool((mirrored & across).any(axis=1).mean() > 0.5)
