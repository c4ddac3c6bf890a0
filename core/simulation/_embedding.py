"""Draws a stationary field on one lattice: by circulant embedding, or densely if it is tiny.

Shapes are in array order, and `metric` maps an offset in array indices to an isotropic one.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.linalg import eigh

from .._arrays import Array, pieces, squared_distances
from .._feedback import Feedback
from ..linalg import Circulant, at_lags, fast_sizes, inv, product
from ._noise import normals
from ._scales import Radial

Shape = tuple[int, ...]

_GROWTH = 1.5
_EXACT = 1e-10  # of the variance


def lags_within(metric: Array, reach: float) -> Array:
    """How many nodes along each axis lie within `reach`."""
    return np.ceil(np.minimum(reach * np.linalg.norm(inv(metric), axis=1), 1e12))


def places(metric: Array, shape: Shape) -> Array:
    """The isotropic position of every node, a row each."""
    return np.indices(shape).reshape(len(shape), -1).T @ metric.T


class DenseRoot:
    """The symmetric square root of the covariance matrix, which every LAPACK agrees on."""

    def __init__(self, radial: Radial, metric: Array, shape: Shape) -> None:
        nodes = places(metric, shape)
        values, vectors = eigh(radial(np.sqrt(squared_distances(nodes, nodes))))
        self.error = float((vectors**2 @ np.maximum(-values, 0)).max())
        self.torus = shape
        self._root = product(vectors * np.sqrt(np.maximum(values, 0)), vectors.T)

    def draw(self, rng: np.random.Generator) -> Array:
        """One field."""
        field = self._root @ normals(rng, self._root.shape[:1])
        return field.astype(np.float32).reshape(self.torus)


class Embedding:
    """The lattice as a corner of a torus, on which the FFT diagonalises the covariance.

    The torus grows while it has negative eigenvalues, up to `most_nodes`. Those that remain are
    set to zero, which changes no covariance by more than `error`.
    """

    def __init__(
        self,
        radial: Radial,
        reach: float,
        metric: Array,
        shape: Shape,
        most_nodes: float,
        feedback: Feedback,
    ) -> None:
        self._shape, lags = shape, lags_within(metric, reach)
        # An axis of one node has no lags, and any cut through a covariance is one.
        lags[np.equal(shape, 1)] = 0
        enough = np.add(shape, lags)
        torus = fast_sizes(np.minimum(enough, np.multiply(shape, 2)))
        variance = float(radial(np.zeros(1))[0])
        while True:
            spectrum = Circulant.of(
                _wrapped(radial, metric, lags, enough, torus, feedback)
            ).spectrum
            self.error = 2 * float(np.maximum(-spectrum, 0).sum()) / math.prod(torus)
            larger = fast_sizes(np.maximum(np.minimum(np.multiply(torus, _GROWTH), enough), torus))
            if self.error <= _EXACT * variance or larger == torus or math.prod(larger) > most_nodes:
                break
            torus = larger
        self.torus = torus
        power = np.maximum(spectrum, 0) * (math.prod(torus) / 2)
        # The real transform drops the imaginary half of these columns.
        power[..., [0] if torus[-1] % 2 else [0, -1]] *= 2
        self._root = Circulant(np.sqrt(power).astype(np.float32), torus)

    def draw(self, rng: np.random.Generator) -> Array:
        """One field, from noise drawn straight in the frequency domain."""
        waves = normals(rng, (*self._root.spectrum.shape, 2)).view(np.complex64)[..., 0]
        waves *= self._root.spectrum
        return self._root.extract(waves, self._shape)


def _wrapped(
    radial: Radial, metric: Array, lags: Array, enough: Array, torus: Shape, feedback: Feedback
) -> Array:
    """The covariance on the torus.

    Along an axis with room for it, the tails overlap in the padding, which keeps the eigenvalues
    positive. Along any other they are cut off half way round.
    """
    sides = [
        (np.arange(int(lag) + 1), np.arange(-int(lag), 0))
        if size >= room
        else (np.arange(size // 2 + 1), np.arange(size // 2 + 1 - size, 0))
        for lag, room, size in zip(lags, enough, torus)
    ]
    column = np.zeros(torus)
    for first, *others in itertools.product(*sides):
        width = math.prod(map(len, others))
        for rows in pieces(len(first), 2**16 // width) if width else ():
            feedback.check()
            offsets = np.ix_(first[rows], *others)
            column[offsets] += at_lags(lambda squared: radial(np.sqrt(squared)), metric, offsets)
    return column
