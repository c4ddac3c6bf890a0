"""The project's datum transformations, so that a map lies where QGIS draws its points."""

from __future__ import annotations

from typing import Callable

from qgis.core import QgsCoordinateReferenceSystem as Crs
from qgis.core import (
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsProcessingContext,
)


class ChosenOperations:
    """A copy of the project's choices, made on the main thread."""

    def __init__(self, context: QgsProcessingContext) -> None:
        self._context = QgsCoordinateTransformContext(context.transformContext())
        self._canvas = context.project().crs() if context.project() else None
        self._listed = [(Crs(a), Crs(b)) for a, b in self._context.coordinateOperations()]

    def route(
        self, source: Crs, target: Crs, same_datum: Callable[[Crs, Crs], bool]
    ) -> list[QgsCoordinateTransform]:
        """The steps from `source` to `target` by way of a chosen operation; none if none applies.

        QGIS keeps a choice for one pair of CRSs. It also settles any other pair on the same two
        datums, and the way to any CRS whose layers are drawn beside it on the canvas.
        """
        for a, b in self._pairs(source, target, same_datum):
            if a.isValid() and b.isValid() and self._context.hasTransform(a, b):
                stops = [source, a, b, target]
                steps = [(x, y) for x, y in zip(stops, stops[1:]) if x != y]
                return [QgsCoordinateTransform(x, y, self._context) for x, y in steps]
        return []

    def _pairs(
        self, source: Crs, target: Crs, same_datum: Callable[[Crs, Crs], bool]
    ) -> list[tuple[Crs, Crs]]:
        pairs = [(source, target)]
        if not same_datum(source, target):
            listed = [(a, b) for a, b in self._listed if a.isValid() and b.isValid()]
            listed += [(b, a) for a, b in listed]
            pairs += [(a, b) for a, b in listed if same_datum(source, a) and same_datum(b, target)]
            if self._canvas is not None:
                pairs += [(source, self._canvas), (self._canvas, target)]
        return pairs

    def __bool__(self) -> bool:
        return bool(self._listed)
