"""One run of an algorithm: checked values in, and outputs delivered together or not at all."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._feedback import Feedback
from ..inputs import (
    Source,
)
from ..inputs.tables import crs_file
from ..outputs import (
    Columns,
    Layer,
    RasterLayout,
    RasterWriter,
    Staging,
    Stretch,
    SurferGrid,
    check_destinations,
    choose_codec,
    creation_options,
    free_names,
    plain_text,
    table_with_columns,
)
from ._declaration import RASTER_KINDS, VECTOR_KINDS, Algorithm, Kind, Product
from ._door import Door
from ._formats import raster_format
from ._reading import Reading


class Outcome(NamedTuple):
    """What a run gives back: results and written outputs by name, and how to colour them."""

    results: dict[str, Any]
    stretches: dict[str, Stretch]
    columns: dict[str, str]


class Job(Reading):
    """What `run(job)` works with. `job["RANGE"]` is a checked value, or None if blank."""

    def __init__(
        self, algorithm: Algorithm, door: Door, feedback: Feedback, cleanup: ExitStack, client: Any
    ) -> None:
        super().__init__(algorithm, door, feedback, cleanup)
        self.client = client
        self._writers: dict[str, RasterWriter] = {}
        self._layers: dict[str, Layer] = {}
        self._columns: dict[str, str] = {}
        self._outputs = {output.name: output for output in algorithm.outputs}
        wanted = {name: door.destination(output) for name, output in self._outputs.items()}
        self._destinations = {name: place for name, place in wanted.items() if place is not None}
        self._staging = Staging()
        cleanup.callback(self._staging.discard)
        self._prepare_outputs()
        computing = 1 - self._finishing_share()
        self.feedback, self._finishing = feedback.part(0, computing), feedback.part(computing, 1)

    def _finishing_share(self) -> float:
        """The part of the progress bar for what is written only after the job returns."""
        if any(raster_format("", path).copied for path in self.raster_paths()):
            return 0.4
        layers = any(self._outputs[name].product is Product.LAYER for name in self._destinations)
        return 0.2 if layers else 0.02

    def _prepare_outputs(self) -> None:
        files = {n: place for n, place in self._destinations.items() if isinstance(place, Path)}
        check_destinations(files, self._input_files())
        for name, path in files.items():
            if self._outputs[name].product is Product.RASTER:
                raster_format(name, path)
            elif self._outputs[name].product in (Product.LAYER, Product.TABLE):
                self.door.check_layer_format(path)
        for name, path in files.items():
            self._staging.add(name, path)

    def _input_files(self) -> Iterator[tuple[str, Path]]:
        for parameter in self.algorithm.parameters:
            if self[parameter.name] is None:
                continue
            if parameter.kind is Kind.FILE:
                yield parameter.name, self[parameter.name]
            elif parameter.kind in VECTOR_KINDS + RASTER_KINDS:
                for path in self.door.files(parameter):
                    yield parameter.name, path
                    if sidecar := crs_file(path):
                        yield parameter.name, sidecar

    def wants(self, name: str) -> bool:
        """Whether the user asked for an output."""
        return name in self._destinations

    def raster_paths(self) -> list[Path]:
        """Where the wanted rasters will go."""
        wanted = self._destinations.items()
        return [Path(p) for name, p in wanted if self._outputs[name].product is Product.RASTER]

    def check_rasters(self, bands: int, dtype: str) -> None:
        """Refuse, before the work starts, a format that cannot hold the rasters."""
        for name, place in self._destinations.items():
            if self._outputs[name].product is Product.RASTER:
                raster_format(name, Path(place), bands, dtype)

    def file(self, name: str) -> Path:
        """The path at which to write a file output. It moves into place when the job succeeds."""
        return self._staging.path(name)

    def raster(self, name: str, layout: RasterLayout) -> RasterWriter:
        """Start a raster output. It is finished when the job returns."""
        path, codec = self.file(name), "none"
        wanted = raster_format(name, path, len(layout.labels), layout.dtype)
        if wanted.driver == "GTiff":
            feedback = self.feedback.quiet() if self._writers else self.feedback
            codec = choose_codec(
                self.door.has_codec, layout, self.get("COMPRESSION", "auto"), feedback
            )
        elif wanted.copied:
            path = self._staging.scratch(name, "whole.tif")
        metadata = {"ALGORITHM": f"ttkriging:{self.algorithm.name}", **layout.metadata}
        layout = replace(layout, metadata=metadata, labels=list(map(plain_text, layout.labels)))
        file = (
            SurferGrid(path, layout, wanted.nodata)
            if wanted.driver == "GS7BG"
            else self.door.create_raster(
                path, layout, wanted.nodata, creation_options(layout, codec)
            )
        )
        writer = RasterWriter(file, path, layout, wanted.nodata)
        if wanted.driver == "netCDF":
            writer.stack("value" if name == "OUTPUT" else name.lower())
        self._writers[name] = writer
        self._cleanup.enter_context(_closing_quietly(writer))
        return writer

    def layer(self, name: str, layer: Layer) -> None:
        """Give a layer or table output its contents. New columns never replace existing ones."""
        columns: Columns = {key: np.asarray(column) for key, column in layer.columns.items()}
        like = self._features(layer.like) if layer.like else None
        names = free_names(columns, like.columns if like else (), self.feedback)
        layer = replace(layer, columns={names[key]: column for key, column in columns.items()})
        if isinstance(like, Source):
            layer = table_with_columns(like, layer, self.feedback)
        self._layers[name] = layer
        if self._outputs[name].column in names:
            self._columns[name] = names[self._outputs[name].column]

    def deliver(self, results: dict[str, Any]) -> Outcome:
        """Finish the outputs and move them into place."""
        results = {k: v.item() if isinstance(v, np.generic) else v for k, v in results.items()}
        for writer in self._writers.values():
            self.feedback.check()
            writer.finish()
        copies = {n: w.path for n, w in self._writers.items() if w.path != self.file(n)}
        places = {n: self._destinations[n] for n in self._layers if self.wants(n)}
        marks = np.linspace(0, 1, len(copies) + len(places) + 1).tolist()
        stages = map(self._finishing.part, marks, marks[1:])
        for name, source in copies.items():
            driver = raster_format(name, self.file(name)).driver
            self.door.copy_raster(source, self.file(name), driver, next(stages))
        # A database cannot be staged, so such layers wait until all the files are safe.
        for name, place in sorted(places.items(), key=lambda item: isinstance(item[1], str)):
            target = self.file(name) if isinstance(place, Path) else place
            results[name] = self.door.write_layer(name, target, self._layers[name], next(stages))
        self._finishing.progress(1)
        self.feedback.check()
        results.update((name, str(self._destinations[name])) for name in self._staging.written())
        self._staging.deliver()
        stretches = {name: writer.stretch() for name, writer in self._writers.items()}
        return Outcome(results, {n: s for n, s in stretches.items() if s}, self._columns)


@contextmanager
def _closing_quietly(writer: RasterWriter) -> Iterator[None]:
    """Close an unfinished raster without hiding the error that stopped the job."""
    try:
        yield
    finally:
        with suppress(OSError):
            writer.close()
