"""Rasters with a labelled band for each level, and a file for each depth and each quantile."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._feedback import Feedback
from .._message import Message
from ..cube import CubeLayout, Depths, TensorWriter, block_windows
from ..inputs import check_resources
from ..outputs import RasterLayout, RasterWriter
from ..prediction import MapTile
from ._job import Job
from ._maps import ARRAY_OF, quantile_name


class CubeFile(NamedTuple):
    """What one file's name and metadata gain."""

    part: str = ""
    tags: Mapping[str, str] = {}


def cube_files(
    name: str, depths: Depths | None, quantiles: Sequence[float]
) -> list[list[CubeFile]]:
    """An output's files: a row for each quantile, or else one, with a file for each depth.

    A single depth or quantile leaves the name as it was given.
    """
    by_depth = by_quantile = [CubeFile()]
    if depths:
        by_depth = [
            CubeFile(text if len(depths) > 1 else "", {"DEPTH_FIELD": depths.name, "DEPTH": text})
            for text in depths.texts
        ]
    if name == "QUANTILE":
        by_quantile = [
            CubeFile(quantile_name(p) if len(quantiles) > 1 else "", {"QUANTILE": f"{p:.12g}"})
            for p in quantiles
        ]
    return [
        [CubeFile("_".join(filter(None, (d.part, q.part))), {**d.tags, **q.tags}) for d in by_depth]
        for q in by_quantile
    ]


def _reserve(job: Job, name: str, files: list[list[CubeFile]]) -> list[Path]:
    return job.reserve(name, [file.part for row in files for file in row])


def reserve_files(job: Job, cube: CubeLayout, quantiles: Sequence[float] = ()) -> None:
    """Check, before the work starts, that every file can be written."""
    paths = [
        path
        for name in filter(job.wants, ARRAY_OF)
        for path in _reserve(job, name, cube_files(name, cube.depths, quantiles))
    ]
    block = math.prod(part.stop for part in block_windows(cube.shape)[0])
    check_resources(
        cells=cube.grid.size,
        bands=len(cube.levels),
        files=len(cube.depths or [0]),
        outputs=paths,
        itemsize=np.dtype(cube.dtype).itemsize,
        memory=16 * block * len(quantiles),  # those of a block are held at once, and copied
    )


class Bands:
    """The wanted rasters of a cube. `files` are the results that list them.

    `about` holds other fields of each `RasterLayout`.
    """

    def __init__(
        self,
        job: Job,
        cube: CubeLayout,
        periods: list[tuple[datetime, datetime]] | None = None,
        quantiles: Sequence[float] = (),
        **about: Any,
    ) -> None:
        self._feedback, self._writers, self.files = job.feedback, {}, {}
        for name in filter(job.wants, ARRAY_OF):
            files = cube_files(name, cube.depths, quantiles)
            paths = _reserve(job, name, files)
            if name == "QUANTILE" or (cube.depths and name in ("OUTPUT", "VARIANCE")):
                self.files[f"{name}_FILES"] = ";".join(map(str, paths))
            self._writers[ARRAY_OF[name]] = [
                [start_bands(job, name, cube, periods, file, **about) for file in row]
                for row in files
            ]
        if cube.depths and len(cube.depths) > 1:
            job.feedback.info(
                Message(
                    "Each depth has its own file, whose name ends in _{names}.",
                    names=", _".join(cube.depths.texts),
                )
            )
        if len(quantiles) > 1:
            job.feedback.info(
                Message(
                    "Each quantile has its own file, whose name ends in _{names}.",
                    names=", _".join(map(quantile_name, quantiles)),
                )
            )

    @property
    def arrays(self) -> list[str]:
        """The names of the arrays to write."""
        return list(self._writers)

    @property
    def statistics(self) -> list:
        """Those of every band of the estimate."""
        return [band for writer in self._writers["estimate"][0] for band in writer.statistics]

    def write(self, array: str, window: tuple[slice, ...], cells: Array) -> None:
        """Write a window ([depths,] levels, rows, columns). Quantiles have an axis before those."""
        depths = window[0] if len(window) == 4 else slice(None)
        writers = [writer for row in self._writers[array] for writer in row[depths]]
        for writer, stack in zip(writers, cells.reshape(-1, *cells.shape[-3:])):
            self._feedback.check()
            writer.write(window[-2:], stack, window[-3].start)


def start_bands(
    job: Job, name: str, cube: CubeLayout, periods: list | None, file: CubeFile, **about: Any
) -> RasterWriter:
    """Start one file of an output, with a labelled band for each level."""
    levels, metadata = cube.levels, {**cube.metadata, **file.tags}
    periods = levels.periods if periods is None else periods
    layout = RasterLayout(
        cube.grid, cube.crs, cube.dtype, levels.labels, metadata, periods, [*levels.values], **about
    )
    writer = job.raster(name, layout, file.part)
    for band, text in enumerate(levels.texts):
        writer.tag({"LEVEL": text}, band)
    return writer


def write_cube(
    job: Job, cube: CubeLayout, bands: Bands, tiles: Iterable[MapTile], values: Array
) -> dict[str, Any]:
    """Write the tiles of a cube of the measured `values` to its rasters, and to TENSOR if wanted.

    Returns the results that describe those files.
    """
    tensor = None
    if job.wants("TENSOR"):
        tensor = TensorWriter(job.file("TENSOR"), cube, _limits(job["TENSOR_TOLERANCE"], values))
    with tensor or nullcontext():
        for tile in tiles:
            for array in bands.arrays:
                bands.write(array, tile.window, getattr(tile, array))
            if tensor:
                tensor.write(tile, job.feedback)
    if not tensor:
        return bands.files
    _report_tensor(job, cube, tensor, job.feedback)
    return {**bands.files, "TENSOR_ERROR": tensor.errors["estimate"]}


def _limits(tolerance: float, values: Array) -> dict[str, float]:
    """The errors allowed: a share of the data's standard deviation, and of their variance."""
    spread = float(np.std(values)) or 1e-6 * abs(float(values[0]))
    return {"estimate": tolerance * spread, "variance": tolerance * spread**2}


def _report_tensor(job: Job, cube: CubeLayout, tensor: TensorWriter, feedback: Feedback) -> None:
    size, errors = job.file("TENSOR").stat().st_size, tensor.errors
    plain = 2 * np.prod(cube.shape, dtype=float) * np.dtype(cube.dtype).itemsize
    feedback.info(
        Message(
            "Tensor file: {size:.3g} MB, {size2:.1%} of the plain arrays; largest error "
            "{estimate:.2g} in the estimate and {variance:.2g} in the variance.",
            size=size / 1000000.0,
            size2=size / plain,
            estimate=errors["estimate"],
            variance=errors["variance"],
        )
    )
