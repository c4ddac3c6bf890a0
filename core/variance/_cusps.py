"""A known factor that takes the sites' cusps out of the variance, so that it interpolates well.

A site's weight beside it is v / noise, for the variance v of the field. So near the site v rises as
2 v gamma(r) / noise, and v exp(-2 gamma(r) / noise) has no cusp. Taking a polynomial in r^2 off
gamma confines the factor to a few cells. It only saves evaluations: the interpolation is checked.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, pieces
from .._grid import Grid
from .._sparse import csc
from ..covariance import Model
from ..geometry import inside
from ..linalg import lstsq
from . import _tuning as tuning
from ._system import smoothness, variogram
from ._tree import lengths

_PLACES = 8  # a site is placed to this fraction of a cell
_JOIN = np.linspace(0.75, 1.1, 16)  # where the polynomial follows the variogram, in radii


def cusp_factor(model: Model, noise: float, grid: Grid, cusps: Array) -> Array | None:
    """The factor at each cell, for sites at these fractional indices; None if it would not pay."""
    metric = (model.metric(len(grid.step)) * grid.step)[:, ::-1]
    sides = lengths(metric.T)
    low, high = np.full(len(sides), -0.5), np.subtract(grid.shape, 0.5)
    count = np.count_nonzero(inside(cusps, low, high))
    if len(sides) != 2 or not count:
        return None
    spacing = (grid.size / count) ** 0.5
    cells = min(tuning.CUSP_SPACINGS * spacing, tuning.CUSP_CELLS)
    radius = cells * float(sides.min())
    rough = smoothness(model, radius) < 0.5
    if not (rough and cells >= 3 and 0 < variogram(model, radius) < tuning.CUSP_NOISE * noise):
        return None
    # The anisotropy may be turned against the grid, which the square then cuts short.
    reach = int(cells) + 1
    cusps, margin = cusps[inside(cusps, low - cells, high + cells)], 2 * reach
    offsets = np.array(list(np.ndindex(2 * reach, 2 * reach))) - (reach - 1)
    places = (np.array(list(np.ndindex(_PLACES, _PLACES))) + 0.5) / _PLACES
    shares = lengths(((offsets - places[:, None]) @ metric.T).reshape(-1, 2)) / radius
    fit = lstsq(np.vander(_JOIN**2, 4), variogram(model, _JOIN * radius))
    stamps = (np.polyval(fit, shares**2) - variogram(model, shares * radius)) * (shares < 1)
    stamps = stamps.reshape(len(places), -1) * (2 / noise)
    used = stamps.any(axis=0)
    stamps, width = stamps[:, used].astype(np.float32), grid.shape[1] + 2 * margin + 1
    corner, place = np.divmod(np.floor((cusps + margin) * _PLACES).astype(np.intp), _PLACES)
    first, steps = ((rows @ (width, 1)).astype(np.int32) for rows in (corner, offsets[used]))
    order, kinds = np.argsort(first), place @ (_PLACES, 1)
    total = np.zeros(width * (grid.shape[0] + 2 * margin + 1), np.float32)
    for rows in pieces(len(order), 2**18 // len(steps)):
        own = order[rows]
        start = first[own[0]] + steps[0]
        numbers = (first[own] - start)[:, None] + steps
        starts = np.arange(len(own) + 1, dtype=np.int32) * len(steps)
        columns = (stamps.take(kinds[own], 0).ravel(), numbers.ravel(), starts)
        sums = csc(columns, (numbers[-1, -1] + 1, len(own))) @ np.ones(len(own), np.float32)
        total[start : start + len(sums)] += sums
    total = total.reshape(-1, width)[margin : -margin - 1, margin : -margin - 1]
    # Where sites crowd they share the weight, and the factor no longer holds.
    return np.exp(total) if total.max() < tuning.CUSP_CROWDING else None
