"""A covariance between Cartesian grids, in tensor-train form. Axes are in array order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from ..covariance import Model
from ..linalg import inv
from ..tensor import FactoredTrain
from ._tabulate import TrainTable, tabulate

_MOST_RANK = 200


def is_rotated(model: Model, dimension: int) -> bool:
    """Whether reversing one axis alone changes the covariance."""
    metric = model.metric(dimension)
    form = metric.T @ metric
    return dimension > 1 and abs(form[0, 1]) > 1e-12 * np.sqrt(form[0, 0] * form[1, 1])


def covariance_at(model: Model, lags: Array) -> Array:
    """The covariance at each row of lags."""
    offsets = model.isotropic(lags[:, ::-1])
    return model.radial(np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))


def lag_table(
    model: Model, lags: Sequence[Array], tolerance: float, feedback: Feedback
) -> TrainTable:
    """The covariance at all combinations of the lags, within a share of the partial sill."""
    if not is_rotated(model, len(lags)):
        lags = [np.abs(axis) for axis in lags]
    scale, tolerance = model.partial_sill or 1.0, float(np.clip(tolerance, 1e-13, 1e-3))
    table = tabulate(
        lambda points: covariance_at(model, points),
        [_merged(axis) for axis in lags],
        np.zeros((1, len(lags))),
        scale=scale,
        tolerance=0.7 * tolerance,
        max_rank=_MOST_RANK,
        feedback=feedback,
        smooth=not model.kinks,
    )
    # Few distinct functions along each axis make every later product cheaper.
    train, spare = table.values.train, 0.3 * tolerance
    compact = FactoredTrain.from_train(train, spare * scale / max(train.norm(), scale))
    factors = (outer @ inner for outer, inner in zip(table.values.factors, compact.factors))
    return TrainTable(FactoredTrain(compact.train, factors), table.error + spare)


def reach(model: Model, dimension: int, share: float) -> Array:
    """The lag along each axis beyond which the covariance stays below a share of its peak."""
    distances = model.range * 2 ** np.arange(-10, 40, 1 / 16)
    above = int(np.count_nonzero(model.radial(distances) > share * model.partial_sill))
    stretch = np.linalg.norm(inv(model.metric(dimension)), axis=1)
    lags: Array = distances[min(above, len(distances) - 1)] * stretch[::-1]
    return lags


def _merged(lags: Array) -> Array:
    """Lags that differ by rounding alone, made equal: aligned grids share most of theirs."""
    distinct, places = np.unique(lags, return_inverse=True)
    new = np.concatenate([[True], np.diff(distinct) > 1e-14 * np.abs(distinct).max()])
    merged: Array = distinct[new][np.cumsum(new) - 1][places]
    return merged
