"""What transforms, censoring and area means need of a kriging."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import Any, Protocol

from .._arrays import Array
from .._grid import Grid
from ..covariance import Model
from ..kriging import Prediction, Tile


class Estimator(Protocol):
    """A solved kriging. Everything is on the scale of the values that it was given."""

    @property
    def model(self) -> Model:
        """The model as used."""

    @property
    def method(self) -> str:
        """The solver that was used."""

    def estimate(self, points: Array, drift: Array | None = None) -> Array:
        """The estimate alone, which is much cheaper than `predict`."""

    def predict(self, points: Array, drift: Array | None = None) -> Prediction:
        """New measurements at the points."""

    def leave_one_out(self) -> Prediction:
        """Each measurement from all the others. The variance includes its own error."""

    def average(
        self, points: Array, weights: Array | None = None, drift: Array | None = None
    ) -> tuple[float, float]:
        """The estimate and variance of the noise-free field's weighted mean over the points."""

    def tiles(self, grid: Grid, **options: Any) -> Iterator[Tile]:
        """The map, a window at a time. The keywords are those of `Kriging.tiles`."""


class _Front:
    """A public class, whose `lagrange=` sets the length of its answers."""

    def __init__(self, kriging: Any) -> None:
        self._kriging = kriging

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_kriging"), name)

    def predict(self, points: Array, drift: Array | None = None) -> Prediction:
        return Prediction(*self._kriging.predict(points, drift, lagrange=True))

    def leave_one_out(self) -> Prediction:
        return Prediction(*self._kriging.leave_one_out(lagrange=True))


def as_estimator(engine: Any) -> Estimator:
    """The estimator behind a public class, or the engine itself."""
    engine = getattr(engine, "estimator", engine)
    return _Front(engine) if "lagrange" in inspect.signature(engine.predict).parameters else engine
