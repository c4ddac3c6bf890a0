"""Ranks zones, and measures them. `member` is the zone of each mapped cell, from 1."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, Indices

_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014  # of the WGS 84 ellipsoid


def ranked_numbers(member: Indices, values: Array, keep_numbers: bool) -> Indices:
    """Each zone's new number, by its mean value. Kept numbers keep a rate with its level."""
    left = np.flatnonzero(np.bincount(member))
    means = np.bincount(member, values)[left] / np.bincount(member)[left]
    numbers = np.zeros(left[-1] + 1, np.int32)
    numbers[left[np.argsort(means, kind="stable")]] = (
        left if keep_numbers else 1 + np.arange(len(left))
    )
    return numbers


def explained_share(member: Indices, values: Array) -> float:
    """The share of a map's variance that lies between the zones, averaged over the maps."""
    counts = np.maximum(np.bincount(member), 1)
    centred = (column - column.mean() for column in values.T if np.ptp(column))
    shares = [(np.bincount(member, c) ** 2 / counts).sum() / np.square(c).sum() for c in centred]
    return float(np.mean(shares)) if shares else 0.0


def ellipsoid_areas(west: Array, east: Array, north: Array, south: Array) -> Array:
    """The square metres of small cells, from the middles of their sides in radians."""
    across, up = ((s + math.pi) % (2 * math.pi) - math.pi for s in (east - west, north - south))
    latitude = (north + south)[:, 1] / 2
    curvature = (1 - _ECCENTRICITY_SQUARED) / (
        1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    ) ** 2
    turned = np.abs(across[:, 0] * up[:, 1] - across[:, 1] * up[:, 0])
    return turned * _RADIUS**2 * curvature * np.cos(latitude)
