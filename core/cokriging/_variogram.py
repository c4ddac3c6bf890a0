"""Cross-variograms, for variables that need not share any site."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Indices, bounds, squared_distances
from ..geometry import thin
from ..kriging import Trend
from ..linalg import lstsq
from ._model import Coregionalisation, Variable, checked_variables

_MOST_PAIRS = 2_000_000
_SHARED_SITES = 30  # from which the classical estimator has pairs enough


class CrossVariogram(NamedTuple):
    """Half the covariance of two variables' changes over a `distance`, as found and as modelled."""

    distance: Array
    pairs: Indices
    found: Array
    modelled: Array


def cross_variogram(
    variables: tuple[Variable, Variable],
    model: Coregionalisation,
    numbers: tuple[int, int],
    trend: str = "constant",
    lags: int = 15,
    reach: float | None = None,
) -> CrossVariogram:
    """Of the residuals from least-squares trends. `numbers` are the variables' in the model.

    With few sites in common it is C(0) - C(h), with C(0) from the model.
    """
    first, second = (_residuals(v, trend) for v in checked_variables(variables[0], variables[1:]))
    reach = reach or float(np.linalg.norm(np.subtract(*bounds(first.sites)))) / 3 or 1.0
    known = {site.tobytes(): row for row, site in enumerate(second.sites)}
    rows = thin(np.arange(len(first.sites)), int(_MOST_PAIRS**0.5))
    partners = np.array([known.get(site.tobytes(), -1) for site in first.sites[rows]])
    at_zero = float(model.sills[(slice(None), *numbers)].sum())
    if np.count_nonzero(partners >= 0) >= min(_SHARED_SITES, len(rows)):
        rows, partners = rows[partners >= 0], partners[partners >= 0]
        a, b = first.values[rows], second.values[partners]
        products = np.subtract.outer(a, a) * np.subtract.outer(b, b) / 2
        counted = np.tri(len(rows), k=-1, dtype=bool)
    else:
        partners = thin(np.arange(len(second.sites)), _MOST_PAIRS // len(rows))
        products = at_zero - np.outer(first.values[rows], second.values[partners])
        counted = np.ones(products.shape, dtype=bool)
    ends = first.sites[rows], second.sites[partners]
    distance = np.sqrt(squared_distances(*ends))
    counted &= distance <= reach
    along = np.sqrt(squared_distances(*map(model.primary.isotropic, ends))[counted])
    expected = at_zero - model.radial(along, *numbers)
    expected += model.nuggets[numbers[0]] * (numbers[0] == numbers[1])
    lag = np.minimum((distance[counted] * (lags / reach)).astype(int), lags - 1)
    pairs = np.bincount(lag)
    distances, found, modelled = (
        np.bincount(lag, terms)[pairs > 0] / pairs[pairs > 0]
        for terms in (distance[counted], products[counted], expected)
    )
    return CrossVariogram(distances, pairs[pairs > 0], found, modelled)


def _residuals(variable: Variable, trend: str) -> Variable:
    basis = Trend(variable.sites, "constant" if trend == "known" else trend).basis(variable.sites)
    return variable._replace(values=variable.values - basis @ lstsq(basis, variable.values))
