"""Seeded synthetic surveys in the unit cube, in the shapes that strain a fast method."""

import numpy as np


def scattered(rng, count, dimension=2):
    return rng.random((count, dimension))


def holed(rng, count):
    sites = rng.random((2 * count, 2))
    return sites[np.linalg.norm(sites - [0.4, 0.55], axis=1) > 0.22][:count]


def clustered(rng, count):
    centres, widths = rng.random((8, 2)), np.geomspace(1e-3, 0.1, 8)
    which = rng.integers(8, size=count)
    return centres[which] + widths[which, None] * rng.normal(size=(count, 2))


def tracks(rng, count):
    along = rng.random(count)
    across = rng.integers(5, size=count) / 4 + 0.03 * np.sin(9 * along)
    return np.column_stack([along, across + rng.normal(0, 1e-4, count)])


def gridded(rng, count):
    axis = np.linspace(0, 1, round(count**0.5))
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def measure(rng, sites, noise=0.2):
    """Waves of several lengths about a mean of 10, with noise."""
    waves = rng.normal(size=(sites.shape[1], 40)) * np.geomspace(2, 30, 40)
    field = np.cos(sites @ waves + rng.uniform(0, 7, 40)) @ np.geomspace(0.5, 0.05, 40)
    return 10 + field + rng.normal(0, noise, len(sites))
