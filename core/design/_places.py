"""The places that a search knows: nodes of the area's lattice, then points off it."""

from __future__ import annotations

from functools import cached_property
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask
from .._linalg import product
from ..covariance import Model
from ..covariance._convolution import Convolution, embedding
from ..covariance._split import support
from ._area import Area

_NO_SPLINE = 2  # the order at which `Convolution` leaves the kernel as it is


class Places:
    """The `nodes` of the lattice (flat numbers) and `extra` points, with the model's covariance.

    Only nodes have `weights`. Arrays on the places hold the nodes first.
    """

    def __init__(
        self, model: Model, area: Area, nodes: Mask, extra: Array, extra_drift: Array | None
    ) -> None:
        self.model, self.area, self.extra = model, area, extra
        self.nodes: Indices = np.flatnonzero(nodes)
        index = np.column_stack(np.unravel_index(self.nodes, nodes.shape)[::-1])
        self.points = np.concatenate([index * area.lattice.step + area.lattice.start, extra])
        self.weights = np.append(area.weights[nodes], np.zeros(len(extra)))
        self.drift = None if area.drift is None else area.drift[nodes]
        if self.drift is not None and extra_drift is not None:
            self.drift = np.concatenate([self.drift, extra_drift])
        self.isotropic = model.isotropic(self.points - self.points[0])

    def column(self, place: int) -> Array:
        """The covariance of every place with one."""
        gaps = (axis - axis[place] for axis in self.isotropic.T)
        return self.model.radial(np.sqrt(sum(gap * gap for gap in gaps)))

    def weighted_sum(self, values: Array) -> Array:
        """At every place, the area's mean of `values` times the covariance, by FFT."""
        return self._sum(self._convolve, self._to_extra, values)

    def mean_square(self) -> Array:
        """At every place, the area's mean of the squared covariance."""
        convolve = self._convolution(lambda squared: self.model.radial(np.sqrt(squared)) ** 2)
        return self._sum(convolve, self._to_extra**2, np.ones(len(self.points)))

    def _sum(self, convolve: Convolution, to_extra: Array, values: Array) -> Array:
        weighted = (self.weights * values)[: len(self.nodes)]
        lattice = np.zeros(self.area.lattice.shape)
        lattice.ravel()[self.nodes] = weighted
        return np.append(convolve(lattice).ravel()[self.nodes], product(to_extra, weighted))

    @cached_property
    def _to_extra(self) -> Array:
        return self.model.covariance(self.extra, self.points[: len(self.nodes)])

    @cached_property
    def _convolve(self) -> Convolution:
        return self._convolution(lambda squared: self.model.radial(np.sqrt(squared)))

    def _convolution(self, kernel: Callable[[Array], Array]) -> Convolution:
        lattice = self.area.lattice
        metric = self.model.metric(len(lattice.step)) * lattice.step
        reach = support(self.model, 1e-14 * self.model.partial_sill)
        lags = reach * np.linalg.norm(np.linalg.inv(metric), axis=1)
        sizes = embedding(np.array(lattice.counts), lags, 0)
        return Convolution(kernel, metric, sizes, _NO_SPLINE)
