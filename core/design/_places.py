"""The places that a search knows: nodes of the area's lattice, then points off it."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Callable

import numpy as np

from .._arrays import Array, Indices, Mask, pieces
from .._feedback import Feedback
from .._grid import Grid
from .._threads import thread_map
from ..covariance import Model
from ..linalg import inv, product
from ..operators import Convolution, SiteOperator, embedding, support
from ._area import Area

_NO_SPLINE = 2  # the order at which `Convolution` leaves the kernel as it is
_THIN = 20  # lattice nodes for each that is in the area
_LEAST_THIN = 2**16


class Places:
    """The `nodes` of the lattice (flat numbers) and `extra` points, with the model's covariance.

    Only nodes have `weights`. Arrays on the places hold the nodes first. An area is `thin` if it
    fills so little of its lattice, as a river or scattered parcels do, that sums go point by point.
    So they do in a curved space. `on_map` has the places in the grid's coordinates, and `points` in
    those of the sites.
    """

    def __init__(
        self, model: Model, area: Area, nodes: Mask, extra: Array, extra_drift: Array | None
    ) -> None:
        self.model, self.area = model, area
        self.nodes: Indices = np.flatnonzero(nodes)
        index = np.column_stack(np.unravel_index(self.nodes, nodes.shape)[::-1])
        self.on_map = np.concatenate([index * area.lattice.step + area.lattice.start, extra])
        self.points, self.curved = area.place(self.on_map), area.project is not None
        self.extra = self.points[len(self.nodes) :]
        self.weights = np.append(area.weights[nodes], np.zeros(len(extra)))
        self.drift = None if area.drift is None else area.drift[nodes]
        if self.drift is not None and extra_drift is not None:
            self.drift = np.concatenate([self.drift, extra_drift])
        self.isotropic = model.isotropic(self.points - self.points[0])
        self.thin = self.curved or nodes.size > max(_THIN * len(self.nodes), _LEAST_THIN)

    def under(self, model: Model, drift: Array | None) -> Places:
        """The same places under a model of the same anisotropy, with other covariates."""
        other = copy.copy(self)
        other.model, other.drift = model, drift
        for cached in ("_operator", "_to_extra", "_convolve"):
            vars(other).pop(cached, None)
        return other

    @property
    def targets(self) -> tuple[Grid | Array, Array]:
        """Where a fast sum is wanted: at the nodes, and at the extra points."""
        return self.points[: len(self.nodes)] if self.thin else self.area.lattice, self.extra

    def joined(self, on_nodes: Array, on_extra: Array) -> Array:
        """Sums at the `targets`, as an array on the places."""
        return np.append(on_nodes if self.thin else on_nodes.ravel()[self.nodes], on_extra)

    def column(self, place: int) -> Array:
        """The covariance of every place with one."""
        gaps = (axis - axis[place] for axis in self.isotropic.T)
        return self.model.radial(np.sqrt(sum(gap * gap for gap in gaps)))

    def weighted_sum(self, values: Array) -> Array:
        """At every place, the area's mean of `values` times the covariance, by FFT."""
        weighted = (self.weights * values)[: len(self.nodes)]
        # The spherical model's kink at its range would need as fine a lattice as the FFT has.
        if self.curved or (self.thin and not self.model.kinks):
            on_nodes = self._operator(weighted, Feedback())
        else:
            on_nodes = self._on_nodes(self._convolve, weighted)
        return np.append(on_nodes, product(self._to_extra, weighted))

    def mean_square(self, feedback: Feedback) -> Array:
        """At every place, the area's mean of the squared covariance."""
        weights = self.weights[: len(self.nodes)]
        if self.curved:

            def direct(rows: slice) -> Array:
                nodes = self.points[: len(weights)]
                return self.model.covariance(self.points[rows], nodes) ** 2 @ weights

            parts = pieces(len(self.points), 2**18 // len(weights))
            return np.concatenate(list(thread_map(direct, parts, feedback)))
        convolve = self._convolution(lambda squared: self.model.radial(np.sqrt(squared)) ** 2)
        return np.append(self._on_nodes(convolve, weights), product(self._to_extra**2, weights))

    def _on_nodes(self, convolve: Convolution, weighted: Array) -> Array:
        lattice = np.zeros(self.area.lattice.shape)
        lattice.ravel()[self.nodes] = weighted
        return np.asarray(convolve(lattice).ravel()[self.nodes])

    @cached_property
    def _operator(self) -> SiteOperator:
        nodes = self.points[: len(self.nodes)] - self.points[0]
        accuracy = 1e-5 if self.curved else 1e-7  # A lattice in three dimensions is costly.
        return SiteOperator(self.model, nodes, accuracy * self.model.partial_sill, Feedback())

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
        lags = reach * np.linalg.norm(inv(metric), axis=1)
        sizes = embedding(np.array(lattice.counts), lags, 0)
        return Convolution(kernel, metric, sizes, _NO_SPLINE)
