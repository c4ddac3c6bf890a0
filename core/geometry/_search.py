"""Finds points by position, in a box or in bins."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Indices, Mask, bounds


def inside(points: Array, low: Array, high: Array) -> Mask:
    """Which points lie in the box."""
    found = np.ones(len(points), dtype=bool)
    for column, a, b in zip(points.T, low, high):
        found &= (column >= a) & (column <= b)
    return found


def bin_numbers(points: Array, low: Array, high: Array, side: Array) -> Indices:
    """The number of the box of size `side` that holds each point, the first axis fastest."""
    number = np.zeros(len(points), dtype=np.int64)
    for column, a, b, size in list(zip(points.T, low, high, side))[::-1]:
        number *= int((b - a) / size) + 1
        number += ((column - a) / size).astype(np.int64)
    return number


def strip_order(points: Array) -> Array:
    """An order in which every run of points is a narrow strip, for cache and lattice windows."""
    low, high = bounds(points)
    side = (float(np.max(high - low)) or 1.0) / (len(points) / 8) ** (1 / points.shape[1])
    return stable_order(bin_numbers(points, low, high, np.full(len(low), side)))


def stable_order(numbers: Indices) -> Indices:
    """The order of numbers of 0 or more. Sixteen bits at a time sort several times faster."""
    order = np.argsort(numbers.astype(np.uint16), kind="stable")
    for shift in range(16, int(numbers.max(initial=0)).bit_length(), 16):
        digits = (numbers.take(order) >> shift).astype(np.uint16)
        order = order.take(np.argsort(digits, kind="stable"))
    return order


def thin(points: Array, count: int) -> Array:
    """At most `count` of the points, at random: a stride would alias with gridded sites."""
    if len(points) <= count:
        return points
    return points[np.random.default_rng(0).choice(len(points), count, replace=False)]
