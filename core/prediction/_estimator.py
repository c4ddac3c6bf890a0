"""What transforms, censoring and area means need of a kriging."""

from __future__ import annotations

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


def as_estimator(engine: Any) -> Estimator:
    """The estimator behind a public class, or the engine itself."""
    return getattr(engine, "estimator", engine)
