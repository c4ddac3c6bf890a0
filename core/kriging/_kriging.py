"""Kriging of scattered sites."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._arrays import Array, as_column, as_points, pieces
from .._feedback import Feedback
from .._grid import Grid
from ..covariance import Model
from ._trend import Trend


class Tile(NamedTuple):
    window: tuple[slice, ...]
    estimate: Array
    variance: Array | None


class Kriging:
    def __init__(
        self,
        sites: Array,
        values: Array,
        model: Model,
        *,
        errors: Array | None = None,
        trend: str = "constant",
        mean: float | None = None,
        mean_sd: float | None = None,
        drift: Array | None = None,
        tolerance: float = 1e-3,
        method: str = "auto",
        feedback: Feedback | None = None,
    ) -> None:
        self._sites, self.model, self.method = as_points(sites, "sites"), model, "cholesky"
        self._trend = Trend(self._sites, trend, mean, mean_sd, drift)
        self._noise = (
            model.nugget + (0 if errors is None else np.square(errors)) + np.zeros(len(sites))
        )
        jitter = 1e-12 * (model.sill or 1)
        self._factor = cho_factor(model.covariance(sites, sites) + np.diag(self._noise + jitter))
        basis = self._trend.basis(self._sites, drift)
        self._z = cho_solve(self._factor, basis) if basis.size else basis
        self._s = np.linalg.inv(basis.T @ self._z + self._trend.precision)
        self._set(values)

    def _set(self, values: Array) -> None:
        self._values = as_column(values, len(self._sites), "values")
        y = self._values - self._trend.offset
        self._beta = self._s @ (self._z.T @ y)
        self._w = cho_solve(self._factor, y) - self._z @ self._beta

    def with_values(self, values: Array) -> Kriging:
        other = copy.copy(self)
        other._set(values)
        return other

    def predict(self, points: Array, drift: Array | None = None) -> tuple[Array, Array]:
        points = as_points(points)
        f = self._trend.basis(points, drift)
        e, v = np.empty(len(points)), np.empty(len(points))
        for p in pieces(len(points), 2000):
            k = self.model.covariance(points[p], self._sites)
            u = f[p] - k @ self._z
            e[p] = self._trend.offset + f[p] @ self._beta + k @ self._w
            v[p] = (
                self.model.sill
                - (k * cho_solve(self._factor, k.T).T).sum(1)
                + (u @ self._s * u).sum(1)
            )
        return e, np.maximum(v, 0)

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        return self.predict(points, drift)[0]

    def variance(self, points: Array, drift: Array | None = None) -> Array:
        return self.predict(points, drift)[1]

    def leave_one_out(self) -> tuple[Array, Array]:
        p = np.diag(cho_solve(self._factor, np.eye(len(self._w)))) - (
            self._z @ self._s * self._z
        ).sum(1)
        return self._values - self._w / p, 1 / p

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        w = np.ones(len(points)) if weights is None else np.asarray(weights, float)
        w = w / w.sum()
        k, f = w @ self.model.covariance(points, self._sites), w @ self._trend.basis(points, drift)
        u = f - k @ self._z
        v = (
            w @ self.model.covariance(points, points) @ w
            - k @ cho_solve(self._factor, k)
            + u @ self._s @ u
        )
        return float(self._trend.offset + f @ self._beta + k @ self._w), max(float(v), 0.0)

    def on_grid(self, grid: Grid, variance: bool = True) -> tuple[Array, Array | None]:
        e, v = self.predict(grid.points())
        return e.reshape(grid.shape), v.reshape(grid.shape) if variance else None

    def tiles(
        self,
        grid: Grid,
        *,
        variance: bool = True,
        keep: Any = None,
        drift: Any = None,
        project: Any = None,
        client: Any = None,
        feedback: Feedback | None = None,
    ) -> Iterator[Tile]:
        windows = list(grid.windows(256))
        for done, window in enumerate(windows):
            (feedback or Feedback()).progress(done / len(windows))
            part = grid.window(window)
            points = project(part.points()) if project else part.points()
            use = (keep(part).ravel() if keep else True) & np.isfinite(points).all(1)
            d = drift(part).reshape(part.size, -1) if drift else None
            if d is not None:
                use &= np.isfinite(d).all(1)
            e, v = np.full(part.size, np.nan), np.full(part.size, np.nan)
            e[use], v[use] = self.predict(points[use], None if d is None else d[use])
            yield Tile(window, e.reshape(part.shape), v.reshape(part.shape) if variance else None)
