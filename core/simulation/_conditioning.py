"""Conditioning by kriging: add to a free field the kriging of what it misses at the sites."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, bounds, pieces
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ..kriging import Posterior
from ..operators import RepeatedSum, covariance_sum
from ._cells import Cells
from ._points import PointDraws


class Conditioning:
    """The measurements, and how they move a field. Everything is on the transformed scale."""

    def __init__(
        self, posterior: Posterior[Model], cells: Cells, drift: Array | None, feedback: Feedback
    ) -> None:
        self._posterior, self._model = posterior, posterior.covariance
        self._sites, self._accuracy = posterior.sites + posterior.origin, posterior.accuracy
        self._cells, self._drift = cells, drift
        self._draws, self.nodes = None, np.zeros(0, dtype=np.intp)
        if self._model.partial_sill:
            points = np.concatenate([self._sites, cells.beside_sites])
            self._draws = PointDraws(self._model, cells.lattice, points, feedback)
            self.nodes = self._draws.nodes

    def free_trend(self, rng: np.random.Generator) -> Array:
        """The free field's coefficients. Terms without a prior need none: kriging cancels them."""
        precision = np.diag(self._posterior.trend.precision)
        drawn, coefficients = precision > 0, np.zeros(len(precision))
        coefficients[drawn] = rng.standard_normal(drawn.sum()) / np.sqrt(precision[drawn])
        return coefficients

    def at_points(self, nodes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The free field measured as the data were, and its values in the cells beside sites."""
        posterior, count = self._posterior, len(self._sites)
        noise = rng.standard_normal(count + len(self._cells.beside_sites))
        values = self._draws.draw(nodes, noise) if self._draws else 0 * noise
        errors = np.sqrt(posterior.row_noise) * rng.standard_normal(len(posterior.row_noise))
        return values[posterior.observations.site_of_row] + errors, values[count:]

    def weigh(self, measured: Array, trend: Array) -> Posterior[Model]:
        """The kriging of the data less the free field's measurements. Not for several threads.

        The free field's `trend` is added to the result's, so that `correction` brings it along.
        """
        posterior = self._posterior
        mean = (posterior.basis @ trend)[posterior.observations.site_of_row]
        return posterior.with_values(posterior.values - measured - mean, added=trend)

    def prepare(self, example: Posterior[Model], feedback: Feedback) -> None:
        """Set up `correction` for weights like these."""
        self._sum = RepeatedSum(
            self._model, self._sites, self._cells.targets, example.weights, self._accuracy, feedback
        )

    def variance_error(self, feedback: Feedback) -> float | None:
        """By what share the fields miss the kriging variance at a few nodes, from their equations.

        None where the draws at the sites are sure to be close: on the lattice, under some noise.
        """
        model, draws, lattice = self._model, self._draws, self._cells.lattice
        if draws is None or (draws.all_on_lattice and model.nugget >= 0.01 * model.sill):
            return None
        targets, errors = self._cells.targets, []
        box = targets.bounds() if isinstance(targets, Grid) else bounds(targets)
        floor = model.nugget + self._accuracy**2
        beside = np.median(self._sites, axis=0) + np.outer([0, 2], lattice.step)
        for point in (*box, *np.clip(beside, *box)):
            node = np.rint((point - lattice.start) / lattice.step) * lattice.step + lattice.start
            to_sites = model.covariance(node[None], self._sites)[0]
            weights = self._posterior.solve(to_sites, 1e-3 * model.sill, feedback)
            # Any weights will do, since both variances are those of the same combination.
            rough = max(model.partial_sill - float(weights @ to_sites), 0) + floor
            exact = _variance(model, self._sites, -weights, node, rough, feedback)
            noise = float(weights**2 @ self._posterior.noise)
            padded = np.append(weights, np.zeros(len(self._cells.beside_sites)))
            nodes, on_nodes, own = draws.sources(padded)
            scale = max(exact + noise, 0) + floor
            drawn = _variance(model, nodes, -on_nodes, node, scale, feedback) + own
            errors.append(abs(drawn - exact) / scale)
        return max(errors)

    def correction(self, kriged: Posterior[Model], feedback: Feedback) -> Array:
        """The estimate of a kriging from `weigh`, in the cells."""
        total, trend = self._sum(kriged.weights, feedback), self._posterior.trend
        total += trend.offset + (kriged.coefficients.sum() if trend.is_flat else 0.0)
        for part, points in () if trend.is_flat else _in_pieces(self._cells.targets):
            feedback.check()
            drift = None if self._drift is None else self._drift[part].reshape(len(points), -1)
            mean = trend.basis(points - kriged.origin, drift) @ kriged.coefficients
            total[part] += mean.reshape(total[part].shape)
        return total


def _variance(
    model: Model, points: Array, weights: Array, node: Array, scale: float, feedback: Feedback
) -> float:
    """The variance of the field at `node` plus a weighted sum, to a small share of `scale`."""
    sizes = np.abs(weights)
    order = np.argsort(sizes)
    kept = order[np.cumsum(sizes[order]) > 1e-3 * math.sqrt(scale / model.partial_sill)]
    points, weights = np.vstack([points[kept], node]), np.append(weights[kept], 1.0)
    accuracy = 1e-3 * scale / float(np.linalg.norm(weights))
    return float(weights @ covariance_sum(model, points, weights, points, accuracy, feedback))


def _in_pieces(targets: Grid | Array) -> Iterator[tuple[Any, Array]]:
    """Parts of an array on the targets, each with its points."""
    if isinstance(targets, Grid):
        return ((window, targets.window(window).points()) for window in targets.windows(256))
    return ((rows, targets[rows]) for rows in pieces(len(targets), 2**16))
