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


def winding_tracks(rng, count):
    lines, along = rng.integers(3, 20), rng.random(count)
    line = rng.integers(lines, size=count)
    across = (line + 0.5) / lines + rng.uniform(0, 0.03) * np.sin(9 * along + line)
    return np.column_stack([along, across + rng.normal(0, 2e-4, count)])


def clusters(rng, count):
    number = rng.integers(4, 40)
    which, widths = rng.integers(number, size=count), log_uniform(rng, 1e-3, 0.08, number)
    return rng.random((number, 2))[which] + widths[which, None] * rng.normal(size=(count, 2))


def ring(rng, count):
    radii = np.sqrt(rng.uniform(rng.uniform(0.2, 0.47) ** 2, 0.25, count))
    angles = rng.uniform(0, 2 * np.pi, count)
    return 0.5 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def holes(rng, count):
    """Even sites around a few lakes."""
    sites, lakes = rng.random((20 * count, 2)), rng.random((rng.integers(1, 9), 2))
    gaps = np.linalg.norm(sites[:, None] - lakes, axis=2)
    return sites[(gaps > rng.uniform(0.04, 0.25, len(lakes))).all(axis=1)][:count]


def river(rng, count):
    """A narrow band that meanders across empty ground."""
    along, width = rng.random(count), log_uniform(rng, 0.002, 0.03)
    bends = rng.uniform(0.1, 0.35) * np.sin(rng.uniform(4, 14) * along + rng.uniform(0, 7))
    return np.column_stack([along, 0.5 + bends]) + rng.normal(0, width, (count, 2))


def coastline(rng, count):
    """Even sites on the land behind a ragged shore."""
    sites, numbers = rng.random((10 * count, 2)), np.geomspace(3, 90, 12)
    waves = np.sin(np.outer(sites[:, 0], numbers) + rng.uniform(0, 7, 12))
    return sites[sites[:, 1] < 0.5 + waves @ (0.3 / numbers**0.9)][:count]


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def gridded(rng, count):
    axis = np.linspace(0, 1, round(count**0.5))
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def measure(rng, sites, noise=0.2):
    """Waves of several lengths about a mean of 10, with noise."""
    waves = rng.normal(size=(sites.shape[1], 40)) * np.geomspace(2, 30, 40)
    field = np.cos(sites @ waves + rng.uniform(0, 7, 40)) @ np.geomspace(0.5, 0.05, 40)
    return 10 + field + rng.normal(0, noise, len(sites))
