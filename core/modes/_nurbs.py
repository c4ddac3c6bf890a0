"""NURBS maps from the unit cube to curves, surfaces and solids (section 2.1 of the paper)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array, as_finite, as_points
from .._errors import KrigingError
from .._message import Message
from ..linalg import product


class Nurbs:
    """A domain with one knot vector for each parametric direction.

    `control_points` has an axis for each direction, then one for the coordinates. Knots run from 0
    to 1, with both ends repeated once more than the degree, which follows from their number.
    """

    def __init__(
        self, knots: Sequence[Array], control_points: Array, weights: Array | None = None
    ) -> None:
        self.knots = tuple(as_finite(vector, "knots") for vector in knots)
        points = as_finite(control_points, Message("control points"))
        if not self.knots or points.ndim != len(self.knots) + 1 or not points.size:
            raise KrigingError(
                "The control points need one axis for each knot vector, then one for coordinates."
            )
        counts = points.shape[:-1]
        weights = np.ones(counts) if weights is None else as_finite(weights, "weights")
        if weights.shape != counts or weights.min() <= 0:
            raise KrigingError(
                "Give each control point a weight above 0, in shape {counts}.", counts=counts
            )
        self._degrees = list(map(_degree, self.knots, counts))
        self._net = np.concatenate([points * weights[..., None], weights[..., None]], axis=-1)

    def __call__(self, parameters: Array) -> Array:
        """The points in space for rows of parameters between 0 and 1."""
        from scipy.interpolate import BSpline

        parameters = as_parameters(parameters, len(self.knots))
        first, *others = (
            BSpline(knots, np.eye(count), degree)(column)
            for knots, count, degree, column in zip(
                self.knots, self._net.shape, self._degrees, parameters.T
            )
        )
        rest = product(first, self._net.reshape(len(self._net), -1))
        for basis in others:
            nets = rest.reshape(*basis.shape, rest.shape[1] // basis.shape[1])
            rest = np.einsum("pi,pij->pj", basis, nets)
        return rest[:, :-1] / rest[:, -1:]


def as_parameters(parameters: Array, directions: int) -> Array:
    parameters = as_points(parameters, "parameters", directions)
    if ((parameters < 0) | (parameters > 1)).any():
        raise KrigingError("Parameters must lie between 0 and 1. Pass those, not points in space.")
    return parameters


def _degree(knots: Array, count: int) -> int:
    degree = knots.size - count - 1
    if knots.ndim != 1 or not 1 <= degree < count:
        raise KrigingError(
            "{count} control points need from {total} to {count2} knots, not {size}.",
            count=count,
            total=count + 2,
            count2=2 * count,
            size=knots.size,
        )
    ends = np.count_nonzero(knots == 0), np.count_nonzero(knots == 1)
    if (np.diff(knots) < 0).any() or (knots[0], knots[-1]) != (0, 1) or set(ends) != {degree + 1}:
        raise KrigingError(
            "Knots must rise from 0 to 1, with each end repeated {degree} times.", degree=degree + 1
        )
    return degree
