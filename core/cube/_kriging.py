"""Kriging over the plane, a level and perhaps a depth, under any coupling."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Callable

import numpy as np

from .._arrays import Array, Indices, as_finite, as_points
from .._errors import KrigingError
from .._feedback import Feedback
from .._grid import Grid
from .._message import Message
from ..geometry import Projection
from ..kriging import OfWindow, Prediction, Tile
from ._bands import BandSupport
from ._estimator import CubeEstimator, OfLayers, as_shares
from ._metric_estimator import MetricEstimator
from ._model import CubeModel, as_rows
from ._solvers import METHODS
from ._stack import is_stack
from ._stack_estimator import StackEstimator
from ._stack_fit import is_stack_model
from ._table import MOST_DENSE, Table
from ._term_estimator import TermEstimator


class CubeKriging:
    """Kriges readings at the rows that a `CubeModel` takes.

    The keywords, and the methods on points, are those of `Kriging`; a linear or quadratic trend
    includes the level and the depth. `method` is `auto`, `cholesky` or `iterative`. For transforms,
    pass this class as the `engine` of a `Predictor`.

    Many readings whose places lie on a grid are kriged as a stack. `gridded` asks for that however
    few they are. A map then shows the station term in the cells whose centres are places.

    `levels` are numbers, or rows (top, bottom) if the readings have those for a level. `depths` go
    with readings that have a span beside a level, and are numbers or such rows too. Under a model
    of the sphere, maps need a `project` that gives their cells three coordinates.
    """

    def __init__(
        self,
        sites: Array,
        values: Array,
        model: CubeModel,
        *,
        method: str = "auto",
        gridded: bool = False,
        feedback: Feedback | None = None,
        **options: Any,
    ) -> None:
        sites = as_rows(sites, "sites", dimension=model.dimension)
        if not len(sites):
            raise KrigingError("There are no sites to krige. Pass at least one.")
        if method not in METHODS:
            raise KrigingError(
                "There is no method {method!r}. Choose from {names}.",
                method=method,
                names=", ".join(METHODS),
            )
        deep = sites.shape[1] == model.dimension + 3
        if deep and model.depth_range is None and np.ptp(sites[:, -2:], axis=0).any():
            raise KrigingError(
                "The readings have a depth beside their level, but the model has none. Set "
                "DEPTH_RANGE, or fit the model to these readings."
            )
        kind: Callable[..., CubeEstimator] = TermEstimator
        if model.coupling == "metric" or not model.partial_sill:
            kind = MetricEstimator
        elif _as_a_stack(Table(sites, model.dimension), model, gridded):
            kind = StackEstimator
        self.estimator: CubeEstimator = kind(
            sites, values, model, method, feedback or Feedback(), **options
        )
        self.model, self.method = self.estimator.model, self.estimator.method
        self.sites, self._options = sites, {"method": method, "gridded": gridded, **options}

    def with_sites(self, sites: Array, drift: Array | None, feedback: Feedback) -> CubeKriging:
        """The kriging with readings at further rows, for its variances: all its values are 0."""
        options, every = dict(self._options), np.vstack([self.sites, sites])
        if options.get("errors") is not None:
            options["errors"] = np.append(options["errors"], np.zeros(len(sites)))
        if drift is not None:
            options["drift"] = np.vstack([as_points(options["drift"]), drift])
        return CubeKriging(every, np.zeros(len(every)), self.model, feedback=feedback, **options)

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        """The estimate of the noise-free field at each row."""
        return self.estimator.estimate(points, drift)

    def variance(self, points: Array, drift: Array | None = None) -> Array:
        """The variance of a new measurement at each row, nugget included."""
        return self.estimator.predict(points, drift).variance

    def predict(
        self, points: Array, drift: Array | None = None, *, lagrange: bool = False
    ) -> tuple[Array, ...]:
        """The estimate, and the variance of a new measurement, at each row."""
        return self.estimator.predict(points, drift)[: 2 + lagrange]

    def leave_one_out(self, *, lagrange: bool = False) -> tuple[Array, ...]:
        """The estimate and variance of each reading from all the others."""
        return self.estimator.leave_one_out()[: 2 + lagrange]

    def leave_folds_out(self, fold: Indices) -> Prediction | None:
        """The same from the readings of the other folds, which count from 0, in closed form.

        None if the folds or the network are so large that a solve for each fold is cheaper.
        """
        return self.estimator.leave_folds_out(np.asarray(fold))

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        """The estimate and variance of the noise-free field's weighted mean over the rows."""
        return self.estimator.average(points, weights, drift)

    def series(
        self,
        points: Array,
        levels: Array,
        weights: Array,
        drift: Array | None = None,
        feedback: Feedback | None = None,
        depths: Array | None = None,
    ) -> Array:
        """The mean over an area's points at each level: the estimates, then the variances.

        `weights` has an entry for each point, or a row of them for each level. `drift` is
        (points, covariates), after axes for ([depths,] levels) if it differs between them.
        """
        estimator, points = self.estimator, as_points(points, dimension=self.model.dimension)
        feedback, layers = feedback or estimator.feedback.quiet(), estimator.layers(levels, depths)
        weights = as_finite(weights, "weights")
        drift = _by_layer(drift, layers.shape[:-1])
        varies = drift is not None and drift.ndim > 2
        if weights.ndim == 2 and len(weights) > 1:
            if len(weights) != len(levels):
                raise KrigingError("Give a weight for each point, or a row of them for each level.")
            each = []
            for n, row in enumerate(weights):
                own = np.asarray(drift)[..., n : n + 1, :, :] if varies else drift
                each.append(self.series(points, levels[n : n + 1], row, own, feedback, depths))
            return np.concatenate(each, axis=-1)
        shares = as_shares(np.repeat(weights, len(points) if weights.size == 1 else 1), len(points))
        if drift is not None and varies:
            drift = drift.reshape(-1, *drift.shape[-2:])
        bands = BandSupport.of(layers.reshape(-1, layers.shape[-1]))
        found = estimator.series(points, bands, shares, drift, feedback)
        return found.reshape(2, *layers.shape[:-1])

    def on_grid(
        self, grid: Grid, levels: Array, variance: bool = True, depths: Array | None = None
    ) -> tuple[Array, Array | None]:
        """The estimate and, if wanted, the variance as arrays ([depths,] levels, rows, columns)."""
        shape = self.estimator.layers(levels, depths).shape[:-1]
        results = np.empty((1 + variance, *shape, *grid.shape))
        for tile in self.tiles(grid, levels=levels, depths=depths, variance=variance):
            for result, part in zip(results, tile[1:]):
                result[tile.window] = part
        return results[0], results[1] if variance else None

    def tiles(
        self,
        grid: Grid,
        *,
        levels: Array,
        depths: Array | None = None,
        ends: Array | None = None,
        since: Array | None = None,
        variance: bool = True,
        keep: OfWindow = None,
        drift: OfWindow = None,
        layer_drift: OfLayers = None,
        drift_breaks: Array | None = None,
        project: Projection = None,
        lagrange: bool = False,
        client: Any = None,
        feedback: Feedback | None = None,
    ) -> Iterator[Tile]:
        """The cube in windows ([depths,] levels, rows, columns), so memory does not grow with it.

        `grid` is the plane's. `keep`, `drift`, `project` and `client` are those of `Kriging.tiles`.
        Covariates that differ between layers come from `layer_drift` in place of `drift`. It is
        given a window's grid and its layers, which are rows as the readings' without places, and
        returns (layers, rows, columns, covariates). NaN blanks a cell on that layer only.

        With `ends`, each band is the mean from its level to its end. With `since`, a level or the
        (start, end) of a period, each is the change from there. The variances of both have no
        nugget. Within a period, `layer_drift` is taken to change only at the `drift_breaks`.
        """
        return self.estimator.tiles(
            grid,
            levels=levels,
            depths=depths,
            ends=ends,
            since=since,
            drift_breaks=drift_breaks,
            variance=variance,
            keep=keep,
            drift=drift,
            layer_drift=layer_drift,
            project=project,
            lagrange=lagrange,
            client=client,
            feedback=feedback,
        )


def _by_layer(drift: Array | None, shape: tuple[int, ...]) -> Array | None:
    """Checked covariates of some points: the same on all layers, or with these axes in front."""
    if drift is None:
        return None
    if np.ndim(drift) <= 2:
        return as_points(drift, Message("drift values"))
    drift = np.asarray(drift, dtype=float)
    if drift.shape[:-2] not in (shape, shape[-1:]):
        raise KrigingError("Give the drift once for all levels, or once for each level.")
    return np.broadcast_to(drift, (*shape, *drift.shape[-2:]))


def _as_a_stack(table: Table, model: CubeModel, gridded: bool) -> bool:
    """A stack's map shows the station term, which a model of stations must keep out of its maps."""
    of_stations = "station" in model.kinds and not (gridded or is_stack_model(model))
    if of_stations and (table.count <= MOST_DENSE or table.is_compact):
        return False
    return is_stack(table, gridded)
