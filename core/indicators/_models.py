"""The model of an indicator that is too rare for a fit of its own."""

from __future__ import annotations

from ..covariance import Model
from ..fitting import scaled


def borrowed_model(common: Model, own: Model) -> Model:
    """The common model's correlations with an indicator's own variance."""
    return scaled(common, own.sill / common.sill if own.sill and common.sill else 1.0)
