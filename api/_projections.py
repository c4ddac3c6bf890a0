"""CRS work with pyproj."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pyproj

from ..core import KrigingError
from ..core.inputs import Array, CrsInfo


def crs_text(crs: Any) -> str | None:
    """An EPSG number, a string, or a CRS of pyproj or rasterio, as core takes it."""
    if not crs:
        return None
    if isinstance(crs, Integral):
        return f"EPSG:{crs}"
    return crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs)


class PyprojProjections:
    """Keeps one run's references and transformers, which are slow to make."""

    def __init__(self) -> None:
        self._references: dict[str, pyproj.CRS] = {}
        self._transformers: dict[tuple[str, str], pyproj.Transformer] = {}

    def _reference(self, crs: str) -> pyproj.CRS:
        if crs not in self._references:
            try:
                reference = pyproj.CRS.from_user_input(crs)
            except pyproj.exceptions.CRSError:
                raise KrigingError(
                    f"The CRS {crs[:80]!r} is unknown. Use a code like EPSG:32632."
                ) from None
            self._references[crs] = (
                reference.sub_crs_list[0] if reference.is_compound else reference
            )
        return self._references[crs]

    def describe(self, crs: str) -> CrsInfo:
        reference = self._reference(crs)
        axis, area = reference.axis_info[0], reference.area_of_use
        return CrsInfo(
            name=reference.name,
            wkt=reference.to_wkt(),
            geographic=reference.is_geographic,
            unit=axis.unit_name,
            factor=axis.unit_conversion_factor,
            area=area.bounds if area else None,
        )

    def same(self, a: str, b: str) -> bool:
        return a == b or self._reference(a).equals(self._reference(b), ignore_axis_order=True)

    def transform(self, points: Array, source: str, target: str) -> Array:
        if (source, target) not in self._transformers:
            references = self._reference(source), self._reference(target)
            try:
                made = pyproj.Transformer.from_crs(*references, always_xy=True)
            except pyproj.exceptions.ProjError:
                raise KrigingError(
                    f"There is no transformation from {references[0].name!r} to "
                    f"{references[1].name!r}. Check the CRS of each input."
                ) from None
            self._transformers[source, target] = made
        x, y = np.asarray(points, dtype=float).T
        if len(x) == 1:  # pyproj would take an array of one for a scalar
            x, y = x.tolist(), y.tolist()
        return np.column_stack(self._transformers[source, target].transform(x, y))
