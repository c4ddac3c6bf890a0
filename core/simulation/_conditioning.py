"""Conditioning by kriging: add to a free field the kriging of what it misses at the sites.

With z the data, y the free field and e simulated noise, the conditional field is
y(x) + kriging of (z - y(sites) - e) at x (Journel and Huijbregts, 1978, section VII.A).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..covariance import TermSum
from ..kriging import Posterior
from ..operators import RepeatedSum
from ._free import FreeField
from ._layout import FieldLayout
from ._mixing import MixedField
from ._spatial import ConstantField, CorrelatedField, error_variance


class Conditioning:
    """An estimator's measurements, and how they move a field, all on the transformed scale.

    `terms` is their covariance, `sites` its distinct rows, and `free` the field to condition.
    """

    def __init__(
        self, estimator: Any, layout: FieldLayout, near: Array | None, feedback: Feedback
    ) -> None:
        self._posterior: Posterior = estimator.posterior
        self._estimator, self._layout = estimator, layout
        self._sums: dict[MixedField, RepeatedSum] = {}
        self.terms = covariance_terms(self._posterior)
        # The rows of several variables were centred before they reached the posterior.
        self._origin = getattr(estimator, "origin", self._posterior.origin)
        self._offset = np.append(self._origin, np.zeros(int(self.terms.variables > 1)))
        self.sites = self._posterior.sites + self._offset
        self.free = FreeField(self.terms, layout, self.sites, near, feedback)

    def free_trend(self, rng: np.random.Generator) -> Array:
        """The free field's coefficients. Terms without a prior need none: kriging cancels them."""
        precision = np.diag(self._posterior.trend.precision)
        drawn, coefficients = precision > 0, np.zeros(len(precision))
        coefficients[drawn] = rng.standard_normal(drawn.sum()) / np.sqrt(precision[drawn])
        return coefficients

    def measure(self, at_sites: Array, rng: np.random.Generator) -> Array:
        """The free field, measured as the data were."""
        posterior = self._posterior
        errors = np.sqrt(posterior.row_noise) * rng.standard_normal(len(posterior.row_noise))
        return at_sites[posterior.observations.site_of_row] + errors

    def weigh(self, measured: Array, trend: Array) -> Posterior:
        """The kriging of the data less the free field's measurements. Not for several threads.

        The free field's `trend` is added to the result's, so that `correction` brings it along.
        """
        posterior = self._posterior
        mean = (posterior.basis @ trend)[posterior.observations.site_of_row]
        return posterior.with_values(posterior.values - measured - mean, added=trend)

    def prepare(self, example: Posterior, feedback: Feedback) -> None:
        """Set up `correction` for weights like these."""
        accuracy = self._posterior.accuracy / len(self.free.parts)
        for part in self.free.parts:
            if isinstance(field := part.field, CorrelatedField):
                weights = part.place_weights(example.weights).reshape(-1, len(field.places))
                heaviest = weights[np.square(weights).sum(axis=1).argmax()]
                self._sums[part] = RepeatedSum(
                    field.model, field.places, field.targets, heaviest, accuracy, feedback
                )

    def correction(self, kriged: Posterior, feedback: Feedback) -> Array:
        """The estimate of a kriging from `weigh`, as a working array."""
        layout, trend = self._layout, self._posterior.trend
        level = trend.offset + (kriged.coefficients.sum() if trend.is_flat else 0.0)
        total = np.full(layout.working_shape, level)
        for part in self.free.parts:
            self._add_sums(part, kriged.weights, total, feedback)
        for where, rows, drift in () if trend.is_flat else layout.pieces():
            feedback.check()
            mean = self._basis(rows - self._origin, drift) @ kriged.coefficients
            total[where] += mean.reshape(total[where].shape)
        return total

    def _add_sums(self, part: MixedField, weights: Array, total: Array, feedback: Feedback) -> None:
        """Add c(x)' alpha of one summand. A station's own term reaches no cell."""
        if isinstance(part.field, ConstantField):
            gathered = part.place_weights(weights)
            total += gathered.reshape(*gathered.shape[:2], *[1] * (total.ndim - 2))
        elif part in self._sums:
            gathered = part.place_weights(weights)
            for layer in np.ndindex(gathered.shape[:2]):
                feedback.check()
                sums = self._sums[part](gathered[layer], feedback)
                reached = (i if n > 1 else slice(None) for i, n in zip(layer, gathered.shape))
                total[tuple(reached)] += sums.reshape(total.shape) if self._layout.metric else sums

    def _basis(self, rows: Array, drift: Array | None) -> Array:
        if self._layout.layers.shape[-1] > 1 and not self._layout.metric:
            return self._estimator.trend_basis(rows, drift)  # its mean over each span
        return self._posterior.trend.basis(rows, drift)

    def variance_error(self, feedback: Feedback) -> float | None:
        """By what share the fields miss the kriging variance at a few cells of the first layer.

        It follows from the draws' own equations. None where they are sure to be close.
        """
        errors = [
            self._variance_error(part, part.field, point, feedback)
            for part in self.free.parts
            if isinstance(part.field, CorrelatedField)
            for point in part.field.check_points()
        ]
        return max(errors, default=None)

    def _variance_error(
        self, part: MixedField, field: CorrelatedField, point: Array, feedback: Feedback
    ) -> float:
        terms, posterior = self.terms, self._posterior
        row = point[None] if self._layout.metric else self._layout.rows(point[None], (0, 0))
        row = np.pad(row, ((0, 0), (0, len(self._offset) - row.shape[1])))  # variable 0
        to_sites = terms.matrix(row, self.sites)[0]
        weights = posterior.solve(to_sites, 1e-3 * terms.sill, feedback)
        # Any weights will do, since both variances are those of the same combination.
        sill, on_places = part.first_field(weights)
        if not sill:
            return 0.0
        floor = float(terms.noise(row)[0]) + posterior.accuracy**2
        rough = max(float(terms.diagonal(row)[0] - weights @ to_sites), 0) + floor
        exact = error_variance(field.model, field.places, on_places, point, rough / sill, feedback)
        scale = max(sill * exact + float(weights**2 @ posterior.noise), 0) + floor
        # Other summands, layers and variables add to the kriging variance.
        scale = scale if field.places.shape == self.sites.shape else max(scale, rough)
        drawn = field.drawn_variance(point, on_places, scale / sill, feedback)
        return sill * abs(drawn - exact) / scale


def covariance_terms(posterior: Posterior) -> TermSum:
    """The covariance of a posterior's rows, as a sum of terms."""
    covariance = posterior.covariance
    return covariance if isinstance(covariance, TermSum) else covariance.as_sum()
