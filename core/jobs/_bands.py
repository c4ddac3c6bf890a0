"""Rasters with a labelled band for each level, and a file for each depth beside the levels."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from .._arrays import Array
from .._message import Message
from ..cube import CubeLayout, Depths
from ..inputs import check_resources
from ..outputs import RasterLayout, RasterWriter
from ._job import Job

# Each output's array in a tile, and in a tensor file.
ARRAY_OF = {"OUTPUT": "estimate", "VARIANCE": "variance", "SD": "sd", "PROBABILITY": "probability"}


def _parts(depths: Depths | None) -> list[str]:
    """What each file's name gains. A single depth takes the name as it was given."""
    return depths.texts if depths and len(depths) > 1 else [""]


def reserve_depths(job: Job, depths: Depths | None, bands: int, cells: int, dtype: str) -> None:
    """Check, before the work starts, that the file of each depth can be written."""
    paths = [p for name in ARRAY_OF if job.wants(name) for p in job.reserve(name, _parts(depths))]
    files, itemsize = len(_parts(depths)), np.dtype(dtype).itemsize
    check_resources(cells=cells, bands=bands, files=files, outputs=paths, itemsize=itemsize)


class Bands:
    """The wanted rasters of a cube. `files` are the results that list them by depth."""

    def __init__(
        self, job: Job, cube: CubeLayout, periods: list[tuple[datetime, datetime]] | None = None
    ) -> None:
        self._feedback, self._writers, self.files = job.feedback, {}, {}
        parts = _parts(cube.depths)
        for name in filter(job.wants, ARRAY_OF):
            paths = job.reserve(name, parts)
            if cube.depths and name in ("OUTPUT", "VARIANCE"):
                self.files[f"{name}_FILES"] = ";".join(map(str, paths))
            own = [_start(job, name, cube, periods, *numbered) for numbered in enumerate(parts)]
            self._writers[ARRAY_OF[name]] = own
        if len(parts) > 1:
            job.feedback.info(
                Message(
                    "Each depth has its own file, whose name ends in _{names}.",
                    names=", _".join(parts),
                )
            )

    @property
    def arrays(self) -> list[str]:
        """The names of the arrays to write."""
        return list(self._writers)

    @property
    def statistics(self) -> list:
        """Those of every band of the estimate."""
        return [band for writer in self._writers["estimate"] for band in writer.statistics]

    def write(self, array: str, window: tuple[slice, ...], cells: Array) -> None:
        """Write a window ([depths,] levels, rows, columns)."""
        writers = self._writers[array][window[0] if len(window) == 4 else slice(None)]
        for writer, stack in zip(writers, cells.reshape(-1, *cells.shape[-3:])):
            self._feedback.check()
            writer.write(window[-2:], stack, window[-3].start)


def _start(
    job: Job, name: str, cube: CubeLayout, periods: list | None, number: int, part: str
) -> RasterWriter:
    levels, metadata = cube.levels, dict(cube.metadata)
    if cube.depths:
        metadata.update(DEPTH_FIELD=cube.depths.name, DEPTH=cube.depths.texts[number])
    periods = levels.periods if periods is None else periods
    layout = RasterLayout(
        cube.grid, cube.crs, cube.dtype, levels.labels, metadata, periods, [*levels.values]
    )
    writer = job.raster(name, layout, part)
    for band, text in enumerate(levels.texts):
        writer.tag({"LEVEL": text}, band)
    return writer
