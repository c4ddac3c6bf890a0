"""The blocks of readings that a cube's model is fitted to.

A block holds whole profiles, or many stations at a few times both near and far apart. Unlike a
reading's nearest neighbours, it sees what all stations share and what lasts at each of them.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Indices
from ..geometry import Tree
from ._operator import stretched_layers
from ._table import Table

_BLOCK = 400  # readings: the inverse then costs about as much as the rest of an evaluation
_LEAST_TIMES = 6  # in a block
_MOST_SPANS = 2  # in a block of long series


def choose_blocks(table: Table, count: int) -> list[Indices]:
    """The rows of at most `count` blocks; a smaller count gives the first of a larger one."""
    rng = np.random.default_rng(0)
    if table.count <= 1.25 * _BLOCK:
        return [np.arange(table.count)]
    if table.is_long:
        order, count = np.argsort(table.cells), min(count, math.ceil(2 * table.count / _BLOCK))
        return [order[_series_block(table, table.cells[order], n, rng)] for n in range(count)]
    # Compact blocks tell of short ranges, and blocks from all over tell of long ones.
    if table.has_stations:
        units, points = table.place_of, table.places
    else:
        units, points = (
            np.arange(table.count),
            np.column_stack([table.places[table.place_of], stretched_layers(table)]),
        )
    parts, blocks = math.ceil(table.count / _BLOCK), []
    for order in (Tree(points).order, rng.permutation(len(points))):
        rows = np.argsort(np.argsort(order)[units], kind="stable")
        split = np.array_split(rows, parts)
        blocks.append([split[n] for n in rng.permutation(parts)[:count]])
    return [block for pair in zip(*blocks) for block in pair][:count]


def _series_block(table: Table, cells: Indices, number: int, rng: np.random.Generator) -> Indices:
    """Positions in the sorted `cells`: some series, each at its next reading from some levels."""
    places, spans, levels = table.shape
    own = rng.permutation(spans)[:_MOST_SPANS]
    series = np.unique(cells[:: max(int(table.series_length) // 4, 1)] // levels)
    if np.isin(series % spans, own).sum() >= len(series) / spans:  # else each place has its own
        series = series[np.isin(series % spans, own)]
    # The nearest to some station, and a few from further off.
    gaps = np.hypot.reduce(table.places - table.places[rng.integers(places)], axis=1)
    gaps *= rng.uniform(size=places) > 0.25 * _BLOCK / _LEAST_TIMES / len(series)
    series = series[np.argsort(gaps[series // spans], kind="stable")]
    series = series[
        : 3 * _BLOCK // 2 // _LEAST_TIMES if len(series) < 100 else _BLOCK // _LEAST_TIMES
    ]
    times = min(max(_BLOCK // len(series), 2), levels)
    step = max(levels / table.series_length / 1.5, 1)  # where loggers keep their own clocks
    steps = np.geomspace(1, max(3 * levels / step / times, 1), times - 1 - times // 3)
    steps = rng.permutation(np.append(np.ones(times // 3), steps * rng.uniform(1, 2, len(steps))))
    start = number * (5**0.5 - 1) / 2 * levels  # evenly over the record, however many there are
    wanted = (start + step * np.cumsum(np.append(0, steps))).astype(int) % levels
    keys = (series[:, None] * levels + wanted).ravel()
    found = np.minimum(np.searchsorted(cells, keys), len(cells) - 1)
    near = np.abs(cells[found] - keys) < 2 * step - 1
    return np.unique(found[near] if near.sum() > len(keys) / 3 else found)
