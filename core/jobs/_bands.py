"""Rasters with a labelled band for each level."""

from __future__ import annotations

from ..cube import CubeLayout
from ..outputs import RasterLayout, RasterWriter
from ._job import Job

# Each output's array in a tile, and in a tensor file.
ARRAY_OF = {"OUTPUT": "estimate", "VARIANCE": "variance", "SD": "sd", "PROBABILITY": "probability"}


def start_bands(job: Job, cube: CubeLayout, periods: list | None = None) -> dict[str, RasterWriter]:
    """A writer for each wanted raster, by the name of its array."""
    levels = cube.levels
    periods = levels.periods if periods is None else periods
    layout = RasterLayout(
        cube.grid, cube.crs, cube.dtype, levels.labels, cube.metadata, periods, [*levels.values]
    )
    writers = {
        array: job.raster(name, layout) for name, array in ARRAY_OF.items() if job.wants(name)
    }
    for band, text in enumerate(levels.texts):
        for writer in writers.values():
            writer.tag({"LEVEL": text}, band)
    return writers
