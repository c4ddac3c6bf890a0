"""Problems that our tensor trains and their peers both solve. Needs numpy only."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

REFINEMENT = 8
RANGE, NUGGET = 0.2, 0.01
# Small, because teneva's maxvol holds a square matrix of side rank times axis length.
CROSS_SHAPES = {"plane": (500, 500), "volume": (100,) * 3, "ten axes": (32,) * 10}


def smooth_samples(side: int) -> np.ndarray:
    """A synthetic wave and bump on every eighth node of a unit cube of `side` cells."""
    axis = np.arange(0, side, REFINEMENT) / side
    z, y, x = np.meshgrid(axis, axis, axis, indexing="ij", sparse=True)
    wave = np.sin(6 * np.sqrt((x + 0.3) ** 2 + (y + 0.3) ** 2 + (z + 0.3) ** 2))
    return wave + np.exp(-20 * ((x - 0.6) ** 2 + (y - 0.6) ** 2 + (z - 0.6) ** 2))


def check_cells(shape: tuple[int, ...]) -> np.ndarray:
    """Random cells, half of them at every scale around the middle."""
    random, sizes = np.random.default_rng(7), np.array(shape)
    anywhere = random.integers(sizes, size=(4000, len(shape)))
    reach = (sizes - 1) ** random.random((4000, 1)) * random.uniform(-0.5, 0.5, anywhere.shape)
    return np.vstack([anywhere, sizes // 2 + reach.astype(int)])


def peaked_covariance(shape: tuple[int, ...]) -> Callable[[np.ndarray], np.ndarray]:
    """An exponential covariance with its peak in the middle cell."""
    sizes = np.array(shape)

    def function(indices: np.ndarray) -> np.ndarray:
        offsets = (indices - sizes // 2) / sizes
        return np.exp(-5 * np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))

    return function
