"""Scales the variances of a model."""

from __future__ import annotations

from dataclasses import replace

from ..covariance import Model


def scaled(model: Model, factor: float) -> Model:
    """The model with every variance times `factor`, which leaves kriging's estimates alone."""
    structures = (replace(s, partial_sill=factor * s.partial_sill) for s in model.structures)
    return replace(model, structures=tuple(structures), nugget=factor * model.nugget)
