"""A kriging system as far as its variances need it: the places and the noise, but no values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, Indices
from ..covariance import Covariance, Model, TermSum


@dataclass(frozen=True, eq=False)
class System:
    """The data that variances are conditioned on.

    Parameters
    ----------
    model
        That of the variable which is mapped.
    rows
        A row for each distinct site: its place, and under cokriging its variable, 0 if mapped.
    noise, basis
        The noise variance of each site, and the trend's terms there.
    trend_covariance
        G, the covariance of the trend's coefficients. Without it their share is not controlled.
    joint
        Under cokriging, the covariance of all the variables. It has the model's anisotropy.
    """

    model: Model
    rows: Array
    noise: Array
    basis: Array
    trend_covariance: Array | None = None
    joint: TermSum | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def covariance(self) -> Covariance:
        """Between rows."""
        return self.joint or self.model

    @property
    def places(self) -> Array:
        """The rows without their variables."""
        return self.rows[:, :-1] if self.joint else self.rows

    @cached_property
    def variables(self) -> Indices:
        """The variable of each row."""
        return self.rows[:, -1].astype(np.intp) if self.joint else np.zeros(len(self), np.int8)

    def as_rows(self, points: Array) -> Array:
        """Points as rows of the variable that is mapped."""
        return np.column_stack([points, np.zeros(len(points))]) if self.joint else points

    def model_of(self, variable: int) -> Model:
        """The model of one variable by itself, with the noise of its typical site as nugget."""
        if not (self.joint and variable):
            return self.model
        structures = tuple(
            replace(s, partial_sill=s.partial_sill * term.sills[variable, variable])
            for term in self.joint.summands
            for s in term.space.structures  # type: ignore[union-attr]
        )
        nugget = typical(self.noise[self.variables == variable])
        return replace(self.model, structures=structures, nugget=nugget)

    @cached_property
    def metric(self) -> Array:
        """The matrix that makes offsets isotropic, and counts them in ranges."""
        return self.model.metric(self.places.shape[1]) / self.model.range

    def standardised(self) -> System:
        """The same system, isotropic, with a range and a sill of 1."""
        model, joint, covariance = self.model, self.joint, self.trend_covariance
        rows = self.standard_places(self.places)
        if joint:
            terms = (
                replace(t, space=_rescaled(t.space, 1, model.range), sills=t.sills / model.sill)  # type: ignore[arg-type]
                for t in joint.summands
            )
            joint = replace(joint, summands=tuple(terms))
            rows = np.column_stack([rows, self.variables])
        return System(
            _rescaled(model, model.sill, model.range),
            rows,
            self.noise / model.sill,
            self.basis,
            None if covariance is None else covariance / model.sill,
            joint,
        )

    def standard_places(self, points: Array) -> Array:
        """Points in the coordinates of the `standardised` system."""
        return self.model.isotropic(points) / self.model.range


def _rescaled(model: Model, sill: float, length: float) -> Model:
    structures = tuple(
        replace(s, partial_sill=s.partial_sill / sill, range=s.range / length)
        for s in model.structures
    )
    return Model(structures, model.nugget / sill)


def typical(values: Array) -> float:
    """The median of a thousand of the values."""
    return float(np.median(values[:: 1 + len(values) // 999]))


def variogram(model: Model, distance: Array | float) -> Array:
    """Half the variance of the field's change over a distance, without the nugget."""
    return np.maximum(model.partial_sill - model.radial(np.asarray(distance)), 0.0)


def smoothness(model: Model, distance: float) -> float:
    """At this scale, 0 for a field as rough as the exponential one, 1 for a differentiable one."""
    near, far = variogram(model, np.array([0.5, 1.0]) * distance)
    return float(np.clip(np.log2(far / near) - 1, 0, 1)) if near else 1.0
