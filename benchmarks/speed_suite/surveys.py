"""The sites and values that the benchmark kriges: one real data set and seeded synthetic ones."""

from __future__ import annotations

import numpy as np
from pyproj import Transformer

from harness import data_file

from .models import Array

CRS = "EPSG:5070"
# The lower left corner of every synthetic survey.
CORNER = np.array([0.0, 1_500_000.0])
NUGGET = 0.13


def moisture(count: int) -> tuple[Array, Array]:
    """The soil moisture of Dolgov, Litvinenko and Liu (2019), in Albers metres."""
    table = np.loadtxt(data_file("moisture_64k.csv"), delimiter=",", skiprows=1)[:count]
    to_albers = Transformer.from_crs("EPSG:4326", CRS, always_xy=True)
    return np.column_stack(to_albers.transform(table[:, 0], table[:, 1])), table[:, 2]


def scattered(count: int, side: float, reach: float) -> tuple[Array, Array]:
    rng = np.random.default_rng(1)
    sites = rng.uniform(0, side, (count, 2))
    return CORNER + sites, _field(sites, reach, rng)


def tracks(count: int, side: float, reach: float) -> tuple[Array, Array]:
    """Twenty winding lines and five across them, as a ship or an aircraft would survey."""
    rng = np.random.default_rng(2)
    places = np.concatenate([np.linspace(0.04, 0.96, 20), np.linspace(0.1, 0.9, 5)])
    along = np.linspace(0, 1, count // len(places))
    lines = []
    for number, place in enumerate(places):
        bend = 0.02 * np.sin(rng.uniform(4, 12) * along + rng.uniform(0, 2 * np.pi))
        across = place + bend + rng.normal(0, 5e-5, len(along))
        lines.append(np.column_stack([along, across] if number < 20 else [across, along]))
    sites = side * np.concatenate(lines)
    return CORNER + sites, _field(sites, reach, rng)


def passes(count: int, side: float, reach: float, scatter: float = 1e-4) -> tuple[Array, Array]:
    """Thirty-six passes over a field with a precise sensor, whose readings vary smoothly."""
    rng, along = np.random.default_rng(3), np.linspace(0, 1, -(-count // 36))
    across = (np.arange(36)[:, None] + 0.5) / 36 + 0.002 * np.sin(
        9 * along + np.arange(36)[:, None]
    )
    across += rng.normal(0, scatter, across.shape)
    sites = side * np.column_stack([np.tile(along, 36), across.ravel()])[:count]
    # Wavenumbers from the spectrum of the job's own Matérn model.
    numbers = np.sqrt(rng.uniform(size=200) ** (-1 / 1.3) - 1) * 4.5 / reach
    return CORNER + sites, _waves(sites, numbers, 0.01, rng)


def wobbly_passes(count: int, side: float, reach: float) -> tuple[Array, Array]:
    """The same with twice the sideways scatter, which shows the field's slope across each pass."""
    return passes(count, side, reach, 2e-4)


def ring(count: int, side: float, reach: float) -> tuple[Array, Array]:
    """A band around a wide hole, as around a lake."""
    rng = np.random.default_rng(4)
    radii, angles = np.sqrt(rng.uniform(0.3**2, 0.48**2, count)), rng.uniform(0, 1, count)
    turns = np.column_stack([np.cos(2 * np.pi * angles), np.sin(2 * np.pi * angles)])
    sites = side * (0.5 + radii[:, None] * turns)
    return CORNER + sites, _field(sites, reach, rng)


def _field(sites: Array, reach: float, rng: np.random.Generator, waves: int = 200) -> Array:
    """Random cosines with the spectrum of an exponential covariance, plus noise; variance 1."""
    wavenumbers = np.sqrt(rng.uniform(size=waves) ** -2 - 1) * 3 / reach
    return _waves(sites, wavenumbers, NUGGET, rng)


def _waves(sites: Array, wavenumbers: Array, nugget: float, rng: np.random.Generator) -> Array:
    total, waves = np.zeros(len(sites)), len(wavenumbers)
    for wavenumber, angle, phase in zip(wavenumbers, *rng.uniform(0, 2 * np.pi, (2, waves))):
        total += np.cos(sites @ (wavenumber * np.array([np.cos(angle), np.sin(angle)])) + phase)
    return np.sqrt(2 * (1 - nugget) / waves) * total + rng.normal(0, nugget**0.5, len(sites))
