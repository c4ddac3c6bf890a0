"""Writes random fields one at a time, and how often they exceed a threshold."""

from __future__ import annotations

import math
from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._message import Message
from ...cube import CubeLayout
from ...inputs import check_resources
from ...outputs import RasterWriter
from .._bands import CubeFile, cube_files, start_bands
from .._canvas import Canvas
from .._job import Job
from .._maps import warn_negative
from .._survey import Survey
from .._wanted_axes import WantedAxes


def reserve_fields(job: Job, canvas: Canvas, axes: WantedAxes) -> None:
    """Check, before the work starts, that the file of each field and depth can be written."""
    cells, bands, itemsize = canvas.grid.size, len(axes.levels), np.dtype(canvas.dtype).itemsize
    paths = []
    if job.wants("OUTPUT"):
        check_resources(bands=job["COUNT"])
        check_resources(cells=cells, bands=bands, files=job["COUNT"] * len(_by_depth(axes)))
        paths += job.reserve("OUTPUT", _all_parts(job, axes))
    if job.wants("PROBABILITY"):
        paths += job.reserve("PROBABILITY", (file.part for file in _by_depth(axes)))
    check_resources(cells=cells, bands=bands, outputs=paths, itemsize=itemsize)


def write_fields(
    job: Job,
    canvas: Canvas,
    axes: WantedAxes | None,
    fields: Generator[Array, None, None],
    survey: Survey | None,
    metadata: dict[str, Any],
) -> dict[str, str]:
    """Write OUTPUT and PROBABILITY. With levels, the result lists the fields' files."""
    name = survey.samples.field if survey else "value"
    files = _Cubes(job, canvas, axes, metadata) if axes else _Maps(job, canvas, name, metadata)
    above: Array | None = None
    negative, total, lowest = 0, 0, 0.0
    with closing(fields):
        for index, field in enumerate(fields):
            below = field[field < 0]
            negative, total = negative + below.size, total + int(np.isfinite(field).sum())
            lowest = float(below.min(initial=lowest))
            if job.wants("OUTPUT"):
                files.write(index, field)
            if job.wants("PROBABILITY"):
                above = np.zeros(field.shape, np.float32) if above is None else above
                above += field > job["THRESHOLD"]
                above[np.isnan(field)] = np.nan
    if above is not None:
        files.write_probability(np.divide(above, job["COUNT"], out=above))
        job.feedback.info(
            Message(
                "From {count:,} fields, the probabilities have a standard error of up to "
                "{error:.2g}.",
                count=job["COUNT"],
                error=0.5 / math.sqrt(job["COUNT"]),
            )
        )
    if survey and survey.values.min() >= 0:
        warn_negative(negative, total, lowest, job.feedback)
    return files.results


class _Maps:
    """One file, with a band for each field."""

    def __init__(self, job: Job, canvas: Canvas, name: str, metadata: dict[str, Any]) -> None:
        self._job, self._canvas, self._name, self._metadata = job, canvas, name, metadata
        if job.wants("OUTPUT"):
            labels = [f"{name} simulation {number}" for number in range(1, job["COUNT"] + 1)]
            self._writer = job.raster("OUTPUT", canvas.layout(labels, metadata))
        self.results: dict[str, str] = {}

    def write(self, index: int, field: Array) -> None:
        _write(self._job, self._writer, field, index)

    def write_probability(self, shares: Array) -> None:
        label = f"probability of {self._name} above {self._job['THRESHOLD']:.12g}"
        layout = self._canvas.layout([label], self._metadata, dtype="float32")
        _write(self._job, self._job.raster("PROBABILITY", layout), shares, 0)


class _Cubes:
    """A file for each field and depth, with a band for each level."""

    def __init__(
        self, job: Job, canvas: Canvas, axes: WantedAxes, metadata: dict[str, Any]
    ) -> None:
        self._job, self._canvas, self._axes, self._metadata = job, canvas, axes, metadata
        paths = job.reserve("OUTPUT", _all_parts(job, axes)) if job.wants("OUTPUT") else []
        self.results = {"OUTPUT_FILES": ";".join(map(str, paths))}
        if len(paths) > 1:
            job.feedback.info(
                Message(
                    "Each field and depth has its own file, from {first} to {last}.",
                    first=paths[0].name,
                    last=paths[-1].name,
                )
            )

    def write(self, index: int, field: Array) -> None:
        files = _of_field(self._job, self._axes, index)
        self._write_files("OUTPUT", files, field, self._canvas.dtype)
        if index:  # Hundreds of layers would swamp a project.
            self._job.do_not_show("OUTPUT", (file.part for file in files))

    def write_probability(self, shares: Array) -> None:
        self._write_files("PROBABILITY", _by_depth(self._axes), shares, "float32")

    def _write_files(self, name: str, files: list[CubeFile], cells: Array, dtype: str) -> None:
        canvas, (levels, depths) = self._canvas, self._axes
        cube = CubeLayout(canvas.grid, levels, canvas.frame.crs, dtype, self._metadata, depths)
        for file, stack in zip(files, cells.reshape(-1, *cells.shape[-3:])):
            writer = start_bands(self._job, name, cube, None, file)
            _write(self._job, writer, stack, 0)
            writer.finish()  # There may be more files than a process can keep open.


def _by_depth(axes: WantedAxes) -> list[CubeFile]:
    return cube_files("OUTPUT", axes.depths, ())[0]


def _of_field(job: Job, axes: WantedAxes, index: int) -> list[CubeFile]:
    """One field's files. Their names gain its number, unless it is the only one."""
    number = f"{index + 1:03}" if job["COUNT"] > 1 else ""
    return [
        CubeFile("_".join(filter(None, (number, part))), {**tags, "SIMULATION": str(index + 1)})
        for part, tags in _by_depth(axes)
    ]


def _all_parts(job: Job, axes: WantedAxes) -> list[str]:
    return [file.part for index in range(job["COUNT"]) for file in _of_field(job, axes, index)]


def _write(job: Job, writer: RasterWriter, cells: Array, band: int) -> None:
    for window in writer.layout.grid.windows(512):
        job.feedback.check()
        writer.write(window, cells[..., window[0], window[1]], band)
