"""The blocks of readings that a coregionalisation is fitted to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Indices
from ..geometry import Tree, search_tree, thin
from ._model import Variable

_EXACT = 700  # readings, up to which they are one block
_BLOCK = 360  # readings in a block of two variables; about 10 ms an evaluation
_PER_VARIABLE = 40  # and for each further variable
_SAMPLES = 120  # of the primary in a block
_MOST_BLOCKS = 4  # of neighbouring samples


def choose_blocks(variables: Sequence[Variable]) -> list[list[Indices]]:
    """For each block, the rows of each variable. The first holds neighbouring primary sites.

    Such blocks have the nearest readings of the others, which show how the variables go together.
    A last block, spread over the whole survey, shows the long range.
    """
    counts = [len(v.sites) for v in variables]
    if sum(counts) <= _EXACT:
        return [[np.arange(count) for count in counts]]
    size = _BLOCK + _PER_VARIABLE * (len(counts) - 2)
    samples = min(_SAMPLES, max(size // len(counts), 60))
    runs = np.array_split(Tree(variables[0].sites).order, -(-counts[0] // samples))
    # Start where the secondary readings are, if they cover only a part of the survey.
    trees = [search_tree(v.sites) for v in variables[1:]]
    chosen = [runs[i] for i in thin(np.arange(len(runs)), 4 * _MOST_BLOCKS)]
    gaps = [min(np.median(t.query(variables[0].sites[run])[0]) for t in trees) for run in chosen]
    free, blocks = [np.ones(count, dtype=bool) for count in counts], []
    for run in (chosen[i] for i in np.argsort(gaps, kind="stable")[:_MOST_BLOCKS]):
        block, share = [run], (size - len(run)) // len(trees)
        for tree, left in zip(trees, free[1:]):
            wanted = np.arange(min(2 * share // len(run) + 1, tree.n)) + 1
            near = tree.query(variables[0].sites[run], wanted)[1].T.ravel()
            near = near[np.sort(np.unique(near, return_index=True)[1])]
            block.append(near[left[near]][:share])
        for rows, left in zip(block, free):
            left[rows] = False
        blocks.append(block)
    waiting = max(sum(bool(left.any()) for left in free), 1)
    wide = [thin(np.flatnonzero(left), size // waiting) for left in free]
    return [*blocks, wide] if sum(map(len, wide)) else blocks
