"""Measurements, checked, and the distinct sites that they were taken at."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, as_column, as_points, bounds
from .._errors import KrigingError
from ..covariance import Model
from ..geometry import strip_order
from ._repeats import identical_rows, site_numbers


class Observations:
    """`points`, `values`, `error_variances` and `drift` have a row for each measurement.

    `sites` are the distinct points, and `site_of_row` says which each row is at. Both count from
    `origin`, by default their centre, since large coordinates lose digits. With a `model`, sites
    that it cannot tell apart are one, and their order suits its fast sums.
    """

    def __init__(
        self,
        sites: Array,
        values: Array,
        errors: Array | None = None,
        drift: Array | None = None,
        model: Model | None = None,
        origin: Array | None = None,
    ) -> None:
        sites = as_points(sites, "sites")
        if not len(sites):
            raise KrigingError("There are no sites to krige. Pass at least one.")
        errors = np.zeros(len(sites)) if errors is None else as_column(errors, len(sites), "errors")
        if (errors < 0).any():
            raise KrigingError("A measurement error is negative. Give standard deviations.")
        self.values, self.error_variances = as_column(values, len(sites), "values"), errors**2
        self.origin = np.add(*bounds(sites)) / 2 if origin is None else origin
        self.points, self.drift = sites - self.origin, drift
        if model is None:
            first = identical_rows(self.points)
        else:
            first = site_numbers(model, self.points, self.values, model.nugget + errors**2)
        leaders = np.flatnonzero(first == np.arange(len(first)))
        if model is not None:
            leaders = leaders[strip_order(model.isotropic(self.points.take(leaders, 0)))]
        number = np.empty(len(first), dtype=np.intp)
        number[leaders] = np.arange(len(leaders))
        self.site_of_row, self.sites = number[first], self.points.take(leaders, 0)
