"""The criterion of a network of stations, from the kriging that makes the cube."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable, Optional

import numpy as np

from .._arrays import Array, Indices
from .._feedback import Feedback
from .._grid import Grid
from ..cube import CubeKriging
from ._area import Area
from ._places import Places

_MOST_LEVELS = 400  # A stratified sample stands for more.
_MOST_KRIGINGS = 12
_READINGS = 10_000  # in all the krigings together, unless one alone has more
_SMALL_FALL = 0.01  # The variances of very many readings are too rough to show a smaller one.

# The covariates at points of the map, as (layers, points, covariates), with NaN for no data.
LayerDrift = Optional[Callable[[Array, Array], Array]]


class Network:
    """Existing stations, and the `levels` and `depths` on which a new one would measure."""

    def __init__(
        self, kriging: CubeKriging, levels: Array, depths: Array | None, layer_drift: LayerDrift
    ) -> None:
        self.kriging, self._depths, self._layer_drift = kriging, depths, layer_drift
        layers = kriging.estimator.layers(levels, depths)
        self.layers = layers.reshape(-1, layers.shape[-1])
        self._levels, self._level_count = _stratified(np.asarray(levels)), len(levels)

    def corrected(
        self,
        places: Places,
        new: Indices,
        gains: Array,
        criterion: str,
        feedback: Feedback,
    ) -> tuple[Array, float]:
        """The gains of the `new` stations, and the criterion without them.

        The cube is kriged again with the first so many stations, at as many ranks as is quick.
        Between those ranks the fall is shared in proportion to the search's own `gains`.
        """
        evaluate = partial(
            self._mean_variance if criterion == "A" else self._variance_of_means, places
        )
        readings = len(self.kriging.sites) + len(new) * len(self.layers)
        steps = int(np.clip(_READINGS // readings, 1, min(len(new), _MOST_KRIGINGS)))
        before = evaluate(self.kriging, feedback.quiet())
        if readings > _READINGS and gains.sum() < _SMALL_FALL * before:
            steps = 0
        ranks = np.arange(steps + 1) * len(new) // max(steps, 1)
        gains, value = np.maximum(gains, 1e-15 * before), before
        for step, (first, stop) in enumerate(zip(ranks, ranks[1:]), 1):
            feedback.progress(step / (steps + 1))
            kriging = self._with(places, new[:stop], feedback)
            fall = max(value - evaluate(kriging, feedback.quiet()), 0.0)
            gains[first:stop] *= fall / (gains[first:stop].sum() or 1.0)
            value -= fall
        self._report(steps, len(new), feedback)
        return gains, before

    def _with(self, places: Places, new: Indices, feedback: Feedback) -> CubeKriging:
        layers, old = self.layers.copy(), self.kriging.sites
        if layers.shape[1] > 1 and (old[:, -2] == old[:, -1]).all():
            # Like the existing stations, a new one reads at single depths.
            layers[:, -2:] = layers[:, -2:].mean(axis=1, keepdims=True)
        rows = np.hstack(
            [np.tile(places.points[new], (len(layers), 1)), layers.repeat(len(new), 0)]
        )
        drift = self._drift(places, new, self.layers)
        if drift is not None:
            drift = np.broadcast_to(drift, (len(layers), *drift.shape[-2:])).reshape(len(rows), -1)
        return self.kriging.with_sites(rows, drift, feedback.quiet())

    def _drift(self, places: Places, some: Indices, layers: Array) -> Array | None:
        """The covariates at some places. Where a layer has none, the search's own stand in."""
        if places.drift is None or self._layer_drift is None:
            return None if places.drift is None else places.drift[some]
        drift = self._layer_drift(places.on_map[some], layers.reshape(-1, layers.shape[-1]))
        drift = np.where(np.isfinite(drift), drift, places.drift[some])
        return drift.reshape(*layers.shape[:-1], *drift.shape[1:])

    def _variance_of_means(self, places: Places, kriging: CubeKriging, feedback: Feedback) -> float:
        """C: the mean over the layers of the variance of the area's mean."""
        nodes, levels, depths = np.arange(len(places.nodes)), self._levels, self._depths
        drift = self._drift(places, nodes, kriging.estimator.layers(levels, depths))
        weights = places.weights[nodes]
        series = kriging.series(places.points[nodes], levels, weights, drift, feedback, depths)
        return float(series[1].mean())

    def _mean_variance(self, places: Places, kriging: CubeKriging, feedback: Feedback) -> float:
        """A: the mean of the cube's variance."""
        area, by_layer = places.area, self._layer_drift
        covariates: dict[str, Any] = {}
        if by_layer is not None:
            covariates["layer_drift"] = lambda window, layers: by_layer(
                window.points(), layers
            ).reshape(len(layers), *window.shape, -1)
        elif area.drift is not None:
            covariates["drift"] = partial(_on_window, area, area.drift)
        total = weight = 0.0
        for tile in kriging.tiles(
            area.lattice,
            levels=self._levels,
            depths=self._depths,
            keep=partial(_on_window, area, area.weights > 0),
            project=area.project,
            feedback=feedback,
            **covariates,
        ):
            variance = np.asarray(tile.variance)
            weights = area.weights[tile.window[-2:]] * np.isfinite(variance)
            total, weight = total + np.nansum(variance * weights), weight + weights.sum()
        return float(total / weight)

    def _report(self, steps: int, count: int, feedback: Feedback) -> None:
        text = f"A new station measures on {len(self.layers):,} layers"
        if len(self._levels) < self._level_count:
            text += f"; the criterion is the mean over a sample of {len(self._levels)} levels"
        if steps < count:
            text += "; the gains of single stations are estimates"
        feedback.detail(f"{text}.")


def _stratified(levels: Array) -> Array:
    """One level at random from each run, since a fixed stride could follow a daily cycle."""
    if len(levels) <= _MOST_LEVELS:
        return levels
    edges = np.arange(_MOST_LEVELS + 1) * len(levels) // _MOST_LEVELS
    return levels[np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def _on_window(area: Area, values: Array, window: Grid) -> Array:
    """The part of an array on the area's lattice that a window of it covers."""
    index = np.rint((window.points() - area.lattice.start) / area.lattice.step).astype(np.intp)
    return values[index[:, 1], index[:, 0]].reshape(*window.shape, *values.shape[2:])
