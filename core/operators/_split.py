"""Splits a covariance into a smooth part, for a lattice, and a compact part, summed directly.

Inside a radius of a few lattice steps the smooth part is a polynomial in squared distance that
joins the covariance with several derivatives. The compact part is what that leaves out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._arrays import Array
from ..covariance import Model, Structure, correlation
from ..linalg import CoarseLookup, Lookup, inv
from ._spline import spline_spectrum, stencil

_TAPS = 128
_COARSE_ROUNDING = 4e-5  # of `CoarseLookup`, as a share of the compact part's peak; twice its rms
# By degree, the error of a table of the compact part, as a share of the sill.
_TABLE_ERRORS = {1: 3e-7, 3: 1e-12}


class Scheme(NamedTuple):
    """Stencil width, radius of the compact part in lattice steps, and polynomial degree."""

    order: int
    radius: float
    degree: int


# From cheap to accurate. Each degree gave the least error for its order and radius.
SCHEMES = tuple(
    Scheme(*row)
    for row in [
        (4, 0, 0),
        (6, 0, 0),
        (4, 2, 2),
        (4, 3, 3),
        (8, 0, 0),
        (6, 3, 4),
        (6, 4, 4),
        (10, 0, 0),
        (6, 5, 6),
        (6, 6, 6),
        (8, 6, 8),
        (8, 8, 8),
        (10, 11, 10),
        (10, 16, 10),
    ]
)


class Split:
    """The two parts of a covariance, for a lattice whose step is `step` along the major axis."""

    def __init__(self, model: Model, step: float, scheme: Scheme, budget: float) -> None:
        self.model, self.step, self.order = model, step, scheme.order
        self.radius = scheme.radius * step
        self._taylor = sum(
            (_taylor(s, self.radius, scheme.degree) for s in model.structures), np.zeros(1)
        )
        self._compact: Lookup | None = None
        self._coarse: CoarseLookup | None = None
        # A cheap scheme also passes where the lattice is so coarse that it carries nothing.
        self._degree = 1 if scheme.order < 8 else 3
        while self._degree < 5 and budget < _TABLE_ERRORS[self._degree] * model.partial_sill:
            self._degree += 2
        self.precision: type = float  # of the compact part on a grid

    def smooth(self, squared: Array, exact: Array | None = None) -> Array:
        """The smooth part at squared distances; `exact` is the covariance there, if at hand."""
        values = self.model.radial(np.sqrt(squared)) if exact is None else exact.copy()
        inside = squared < self.radius**2
        if inside.any():
            values[inside] = polynomial.polyval(squared[inside] / self.radius**2 - 1, self._taylor)
        return values

    def compact(self, squared: Array) -> Array:
        """The rest, which is zero from the radius on."""
        if self._compact is None:
            degree = self._degree
            self._compact = Lookup(self._rest, self.radius**2, degree=degree, bits=8, doublings=64)
        return self._compact(squared)

    def unit_compact(self, squared: Array) -> Array:
        """The same in `precision`, for distances over the radius, as a share of the sill."""
        if self.precision is float:
            return self.compact(squared * self.radius**2) / self.model.partial_sill
        if self._coarse is None:
            sill = self.model.partial_sill
            self._coarse = CoarseLookup(lambda s: self.compact(s * self.radius**2) / sill)
        return self._coarse(squared)

    def _rest(self, squared: Array) -> Array:
        exact = self.model.radial(np.sqrt(squared))
        return exact - self.smooth(squared, exact)

    def __getstate__(self) -> dict[str, object]:
        return {
            **self.__dict__,
            "_compact": None,
            "_coarse": None,
        }  # quicker to rebuild than to send


def _taylor(structure: Structure, radius: float, degree: int) -> Array:
    """Coefficients of the expansion in (distance / radius)^2 - 1."""
    nodes, to_taylor = _taylor_rule(degree)
    h = radius / structure.range * np.sqrt(1 + nodes)
    if structure.kind.kink:
        # Expand the branch that holds at the radius, not the kink between the two.
        values = polynomial.polyval(h, structure.kind.polynomial) * (radius < structure.range)
    else:
        values = correlation(structure.family, h, structure.smoothness)
    coefficients = to_taylor @ (values - values[0])
    coefficients[0] += values[0]
    return structure.partial_sill * coefficients


@cache
def _taylor_rule(degree: int) -> tuple[Array, Array]:
    """Nodes around 0, and the matrix from values there to Taylor coefficients."""
    count, width = 17, 0.4
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    series = inv(chebyshev.chebvander(nodes, count - 1))
    rows = []
    for j in range(degree + 1):
        rows.append(chebyshev.chebval(0.0, series) / math.factorial(j) / width**j)
        series = chebyshev.chebder(series)
    return width * nodes, np.array(rows)


@cache
def _error_filters(order: int) -> Array:
    """Two columns of weights, on the nodes from -_TAPS/2 on and last on the point at 1/2.

    They give the lattice's error with one end of a pair midway between nodes, and with both.
    """
    first, weights = stencil(np.array([0.5]), order)
    taps = np.zeros(_TAPS)
    taps[first[0] + np.arange(order)] = weights[0]
    shift = np.fft.fft(taps) / spline_spectrum(_TAPS, order)
    one, both = (np.fft.fftshift(np.fft.ifft(s).real) for s in (shift, np.abs(shift) ** 2))
    both[_TAPS // 2] -= 1
    return np.column_stack([np.append(one, -1), np.append(both, 0)])


class Splitter:
    """Finds splits whose error in a sum with unit random weights stays under `budget`.

    The error is predicted along one line, for `count` sources `spacing` apart. That only guides
    the choice: callers check the finished sums, and lower the budget if they must.
    """

    def __init__(
        self, model: Model, dimension: int, budget: float, count: int, spacing: float
    ) -> None:
        self.model, self.dimension, self.budget = model, dimension, budget
        self._count, self._spacing = count, spacing
        self.metric = model.metric(dimension)
        self.support = support(model, 0.03 * budget / math.sqrt(count))
        # A lattice step, and a distance, along each axis per unit along the major axis.
        self.steps = 1 / np.linalg.norm(self.metric, axis=0)
        self.reach = np.linalg.norm(inv(self.metric), axis=1)
        self.kinks = model.kinks
        self._cheapest: dict[float, Split | None] = {}

    def cheapest(self, step: float) -> Split | None:
        """The cheapest split that is accurate enough at this step, if any is."""
        if step not in self._cheapest:
            self._cheapest[step] = next(self._adequate(step), None)
        return self._cheapest[step]

    def sources_per_node(self, step: float) -> float:
        """At most one: the weights of sources closer than a step mostly cancel."""
        return min(1.0, step / self._spacing) ** self.dimension

    def _adequate(self, step: float) -> Iterator[Split]:
        nodes = self._test_nodes(step)
        sphere = 2 * math.pi ** (self.dimension / 2) / math.gamma(self.dimension / 2)
        shells = sphere * (nodes + 0.5) ** (self.dimension - 1) * np.gradient(nodes)
        sources = np.minimum(shells * self.sources_per_node(step), self._count)
        sources[:3] = np.maximum(sources[:3], 1)
        offsets = np.append(np.arange(_TAPS) - _TAPS // 2, 0.5)
        squared = ((nodes[:, None] + offsets) * step) ** 2
        exact = self.model.radial(np.sqrt(squared))
        for scheme in SCHEMES:
            split = Split(self.model, step, scheme, self.budget)
            values = split.smooth(squared, exact)
            error = (values - values[:, -1:]) @ _error_filters(scheme.order)
            # The errors of the narrowest stencil cancel less than random ones would.
            margin = 6 if scheme.order == 4 else 1
            if margin * math.sqrt(sources @ np.mean(error**2, axis=1)) <= self.budget:
                # Rounding adds up over the sources near the peak of the compact part.
                peak = self.model.partial_sill - float(split.smooth(np.zeros(1))[0])
                crowd = min(1 + (0.6 * split.radius / self._spacing) ** self.dimension, self._count)
                if _COARSE_ROUNDING * abs(peak) * math.sqrt(crowd) < self.budget:
                    split.precision = np.float32
                yield split

    def _test_nodes(self, step: float) -> Array:
        """Every node near the origin and near a kink, and a few of the others."""
        far = max(min(self.support / step, 1e5), 21)
        nodes = [np.arange(20), np.geomspace(20, far, 10)]
        nodes += [kink / step + np.arange(-5, 6) for kink in self.kinks]
        return np.unique(np.abs(np.floor(np.concatenate(nodes))))


def support(model: Model, negligible: float) -> float:
    """A distance beyond which the covariance is under `negligible`; infinite if none is near."""
    shortest = min(structure.range for structure in model.structures)
    distances = np.geomspace(shortest, 1e3 * model.range, 400)
    small = model.radial(distances) <= negligible
    return float(distances[np.argmax(small)]) if small.any() else math.inf
