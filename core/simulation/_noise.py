"""Normal random numbers in bulk, which are most of the cost of a field."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, pieces

_CHUNK = 2**15  # pairs that stay in the cache


def normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normal numbers in single precision, out to 6.6 standard deviations.

    The Box-Muller transform vectorises, so it is some three times faster than numpy's ziggurat.
    """
    size = math.prod(shape)
    result = np.empty((2, (size + 1) // 2), np.float32)
    for part in pieces(result.shape[1], _CHUNK):
        bits = rng.bit_generator.random_raw(part.stop - part.start).view(np.int32)
        radius, angle = bits.astype(np.float32).reshape(2, -1)
        np.abs(radius, out=radius)
        radius += np.float32(0.5)
        radius *= np.float32(2.0**-31)
        np.log(radius, out=radius)
        radius *= np.float32(-2)
        np.sqrt(np.abs(radius, out=radius), out=radius)
        angle *= np.float32(math.pi * 2.0**-31)
        np.multiply(np.cos(angle), radius, out=result[0, part])
        np.multiply(np.sin(angle), radius, out=result[1, part])
    return result.ravel()[:size].reshape(shape)
