"""The terms of a cube's covariance, as they are fitted and saved."""

from __future__ import annotations

from dataclasses import dataclass

from .._arrays import Array
from .._errors import KrigingError
from ..covariance import Correlation, between_layers, layer_axes
from ..covariance import split as split

# How a term varies across the plane: as the whole model of the plane, as its first or its second
# structure, not at all within a station and independently between stations, or not at all.
KINDS = ("space", "regional", "local", "station", "course")


@dataclass(frozen=True)
class Term:
    """A `share` of the partial sill, times correlations across the plane, the level and the depth.

    `kind` is one of `KINDS`. A correlation of None is 1: the term does not vary along that axis.
    """

    kind: str
    share: float
    level: Correlation | None = None
    depth: Correlation | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise KrigingError(
                "There is no term {kind!r}. Choose from {names}.",
                kind=self.kind,
                names=", ".join(KINDS),
            )
        if not 0 <= self.share <= 1 + 1e-9:
            raise KrigingError(
                "The share of a term must be from 0 to 1, not {share}.", share=self.share
            )

    def axes(self, width: int) -> tuple[Correlation | None, Correlation | None]:
        """The correlations between the levels and between the spans of rows (x, y, layer)."""
        return layer_axes(self.level, self.depth, width - 2)

    def between(self, a: Array, b: Array) -> Array:
        """The correlations at one place, between layers that broadcast together."""
        return between_layers(self.level, self.depth, a, b)
