"""Writes Surfer 7 grids. GDAL 3.12's own copy silently cuts a tall raster to a square."""

from __future__ import annotations

import html
import struct
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._errors import KrigingError
from ._layout import RasterLayout

# The sections DSRB (version), GRID (rows, columns and eight numbers) and the start of DATA.
_HEADER = struct.Struct("<4sii4siii8d4si")
_MOST_CELLS = (2**31 - 1) // 8


class SurferGrid:
    """One band of doubles, from the bottom row up. The CRS goes in GDAL's .aux.xml."""

    def __init__(self, path: Path, layout: RasterLayout, nodata: float) -> None:
        if layout.grid.size > _MOST_CELLS:
            raise KrigingError(
                "A .grd file holds at most {most_cells:,} cells. Use .tif.", most_cells=_MOST_CELLS
            )
        self._path, self._layout, self._nodata = path, layout, nodata
        self._tags: dict[str, str] = {}
        blank_row = np.full(layout.grid.counts[0], nodata, "<f8").tobytes()
        with path.open("wb") as file:
            file.write(self._header())
            file.writelines([blank_row] * layout.grid.counts[1])

    def write(self, band: int, row: int, column: int, cells: Array) -> None:
        width, height = self._layout.grid.counts
        with self._path.open("r+b") as file:
            for number, line in enumerate(cells.astype("<f8"), row):
                file.seek(_HEADER.size + 8 * ((height - 1 - number) * width + column))
                file.write(line.tobytes())

    def tag(self, band: int | None, metadata: Mapping[str, str]) -> None:
        self._tags.update(metadata)

    def close(self) -> None:
        with self._path.open("r+b") as file:
            file.write(self._header())
        crs = f"<SRS>{html.escape(self._layout.crs)}</SRS>" if self._layout.crs else ""
        items = "".join(
            f'<MDI key="{key}">{html.escape(text)}</MDI>'
            for key, text in self._tags.items()
            if not key.startswith("STATISTICS_")
        )
        about = f"<PAMDataset>{crs}<Metadata>{items}</Metadata></PAMDataset>\n"
        Path(f"{self._path}.aux.xml").write_text(about, encoding="utf-8")

    def _header(self) -> bytes:
        grid = self._layout.grid
        (width, height), (left, top), (dx, dy) = grid.counts, grid.start, grid.step
        span = [float(self._tags.get(f"STATISTICS_{end}", 0)) for end in ("MINIMUM", "MAXIMUM")]
        place = left, top + dy * (height - 1), dx, -dy
        section = b"GRID", 72, height, width, *place, *span, 0, self._nodata
        return _HEADER.pack(b"DSRB", 4, 1, *section, b"DATA", 8 * grid.size)
