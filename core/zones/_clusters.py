"""K-means clustering of cells by their standardised values, and how many clusters to take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans, vq

from .._arrays import Array, Indices, pieces
from .._feedback import Feedback

_SAMPLE = 20_000  # cells that place the centres, to about 1% of a standard deviation
_STARTS, _START_CELLS = 8, 2_000  # k-means finds only a local optimum, so a few cells try several
_WORTHWHILE = 0.1  # the share of the variance that one more zone must explain
_DISTINCT = 0.4  # of the variance that cutting a smooth gradient once more would leave


@dataclass(frozen=True)
class Clustering:
    """`centres` in the maps' units, rising in the first map, and each map's `scale`.

    `explained` is the share of the standardised variance that lies between the clusters, and
    `smallest` the share of the cells in the smallest one.
    """

    centres: Array
    scale: Array
    explained: float
    smallest: float

    def __len__(self) -> int:
        return len(self.centres)

    def nearest(self, values: Array) -> Indices:
        """The cluster of each row of `values`, counted from 0."""
        origin = self.centres[0]
        centres = (self.centres - origin) / self.scale
        parts = (values[piece] for piece in pieces(len(values), 1_000_000))
        return np.concatenate([vq((part - origin) / self.scale, centres)[0] for part in parts])


def cluster(values: Array, counts: Sequence[int], feedback: Feedback) -> list[Clustering]:
    """A clustering of the rows for each count that their distinct values allow.

    Each column has the same weight, whatever its unit. The result is the same on every run.
    """
    rng = np.random.RandomState(0)
    mean, scale = values.mean(axis=0), values.std(axis=0)
    scale[np.ptp(values, axis=0) == 0] = 1.0
    rows = rng.randint(len(values), size=_SAMPLE) if len(values) > _SAMPLE else slice(None)
    sample = (values[rows] - mean) / scale
    total = float(np.square(sample - sample.mean(axis=0)).sum())
    distinct = len(np.unique(sample, axis=0))
    found = []
    for done, count in enumerate(counts):
        feedback.progress(done / len(counts))
        if count > distinct:
            continue
        centres = _best_centres(sample, count)
        member, distance = vq(sample, centres)
        explained = 1 - float(np.square(distance).sum()) / total if count > 1 else 0.0
        smallest = float(np.bincount(member).min()) / len(sample)
        found.append(Clustering(mean + centres * scale, scale, explained, smallest))
    return found


def _best_centres(sample: Array, count: int) -> Array:
    if count == 1:
        return sample.mean(axis=0, keepdims=True)
    rng = np.random.RandomState(count)
    few = sample[rng.permutation(len(sample))[:_START_CELLS]]
    if len(np.unique(few, axis=0)) < count:
        few = sample
    tries = [kmeans(few, _spread_start(few, count, rng), thresh=1e-3)[0] for _ in range(_STARTS)]
    best = min(tries, key=lambda centres: np.square(vq(sample, centres)[1]).sum())
    best = kmeans(sample, best)[0]
    return best[np.lexsort(best.T[::-1])]


def _spread_start(sample: Array, count: int, rng: np.random.RandomState) -> Array:
    """The k-means++ start, which scipy 1.5 cannot draw from a seed of its own."""
    centres = sample[[rng.randint(len(sample))]]
    while len(centres) < count:
        weights = np.square(sample[:, None] - centres).sum(axis=2).min(axis=1)
        centres = np.vstack([centres, sample[rng.choice(len(sample), p=weights / weights.sum())]])
    return centres


def advised_count(clusterings: Sequence[Clustering]) -> int:
    """From clusterings into 1, 2, 3... the count of distinct groups, if the values have any.

    Otherwise it is the count after which one more zone explains little.
    """
    steps = list(zip(clusterings, clusterings[1:]))
    # Cut into k parts, an even gradient keeps 1 / k^2 of its variance within them.
    drops = {
        len(more): (1 - more.explained) / (1 - fewer.explained) * (len(more) / len(fewer)) ** 2
        for fewer, more in steps
        if fewer.explained < 1 - 1e-9
    }
    if distinct := [count for count, drop in drops.items() if drop < _DISTINCT]:
        return max(distinct)
    for fewer, more in steps[1:]:
        if more.explained - fewer.explained < _WORTHWHILE:
            return len(fewer)
    return len(clusterings[-1])
