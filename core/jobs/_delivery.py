"""The outputs of one run: checked before the work starts, and delivered together or not at all."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import KrigingError
from .._feedback import Feedback
from ..outputs import (
    Destinations,
    Layer,
    RasterLayout,
    RasterWriter,
    Staging,
    SurferGrid,
    check_on_disk,
    choose_codec,
    class_cells,
    creation_options,
    in_degrees,
    keep_text_as_text,
    plain_text,
    restore_axes,
)
from ._declaration import Output, Product
from ._door import Door
from ._formats import raster_format


class Slot(NamedTuple):
    """An output, or one of its files if it has several."""

    output: str
    file: str = ""

    def __str__(self) -> str:
        return f"{self.output} ({self.file})" if self.file else self.output


class Delivery:
    """Where each output goes, and what has been written for it so far."""

    def __init__(
        self,
        outputs: Sequence[Output],
        inputs: Iterable[tuple[str, Path]],
        door: Door,
        cleanup: ExitStack,
    ) -> None:
        self.outputs = {output.name: output for output in outputs}
        wanted = {output.name: door.destination(output) for output in outputs}
        self.places = {Slot(name): place for name, place in wanted.items() if place is not None}
        self.writers: dict[Slot, RasterWriter] = {}
        self.layers: dict[Slot, Layer] = {}
        self._destinations, self._door, self._cleanup = Destinations(inputs), door, cleanup
        self._files: dict[Slot, Path] = {}
        self._staging = Staging()
        cleanup.callback(self._staging.discard)
        files = {slot: place for slot, place in self.places.items() if isinstance(place, Path)}
        for slot in [slot for slot in files if self.product(slot) is Product.FOLDER]:
            self._check_folder(slot.output, files.pop(slot))
        self._stage(files)

    def product(self, slot: Slot) -> Product:
        """What the slot holds. A folder holds rasters."""
        return Product.RASTER if slot.file else self.outputs[slot.output].product

    def _check_folder(self, name: str, folder: Path) -> None:
        check_on_disk(name, folder)
        if folder.exists() and not folder.is_dir():
            raise KrigingError(
                "{name} is the file {folder!r}. Give it a folder.", name=name, folder=str(folder)
            )
        self._staging.add(name, folder / "trial")
        self._staging.drop(name)

    def reserve(self, slots: Iterable[Slot]) -> None:
        """Check and make room for files in an output's folder, or beside its file."""
        files = {}
        for slot in slots:
            if slot not in self.places:
                whole = Slot(slot.output)
                place = Path(self.places[whole])
                in_folder = self.product(whole) is Product.FOLDER
                files[slot] = (place if in_folder else place.parent) / slot.file
        self._stage(files)

    def _stage(self, files: Mapping[Slot, Path]) -> None:
        if not files:
            return
        for slot, path in files.items():
            self._destinations.claim(str(slot), path)
        for slot, path in files.items():
            if self.product(slot) is Product.RASTER:
                raster_format(slot.output, path)
            elif self.product(slot) in (Product.LAYER, Product.TABLE):
                self._door.check_layer_format(path)
        for slot, path in files.items():
            self._staging.add(str(slot), path)
        self._files.update(files)
        self.places.update(files)
        names = list(map(str, files))
        try:
            self._staging.check_free(*names)
        except KrigingError:  # unless it is QGIS itself that has them open
            self._door.with_files_closed(
                [*files.values()], lambda: self._staging.check_free(*names)
            )

    def drop(self, slot: Slot) -> None:
        """Give up a reserved file."""
        if writer := self.writers.pop(slot, None):
            _close_quietly(writer)
        if path := self._files.pop(slot, None):
            self._destinations.release(str(slot), path)
            del self.places[slot]
            self._staging.drop(str(slot))

    def path(self, slot: Slot) -> Path:
        """Where to write a file, which moves into place when the job succeeds."""
        return self._staging.path(str(slot))

    def raster(
        self, slot: Slot, layout: RasterLayout, compression: str, feedback: Feedback
    ) -> RasterWriter:
        """Start a raster. Formats that GDAL can only copy to begin as a GeoTIFF."""
        path, codec = self.path(slot), "none"
        wanted = raster_format(slot.output, path, len(layout.labels), layout.dtype)
        nodata = wanted.nodata
        layout = replace(layout, labels=list(map(plain_text, layout.labels)))
        layout = in_degrees(layout) if wanted.driver == "netCDF" else replace(layout, degrees=None)
        if wanted.driver == "GTiff":
            feedback = feedback.quiet() if self.writers else feedback
            codec = choose_codec(self._door.has_codec, layout, compression, feedback)
            if layout.classes and (cells := class_cells(layout.classes)):
                layout, nodata = replace(layout, dtype=cells), np.iinfo(cells).min
        elif wanted.copied:
            path = self._staging.scratch(str(slot), "whole.tif")
        file = (
            SurferGrid(path, layout, nodata)
            if wanted.driver == "GS7BG"
            else self._door.create_raster(path, layout, nodata, creation_options(layout, codec))
        )
        writer = self.writers[slot] = RasterWriter(file, path, layout, nodata)
        self._cleanup.callback(_close_quietly, writer)
        if wanted.driver == "netCDF":
            writer.stack("" if slot.output == "OUTPUT" else slot.output.lower())
        return writer

    def finishing_share(self) -> float:
        """The part of the progress bar for what is written only after the job returns."""
        rasters = [p for s, p in self._files.items() if self.product(s) is Product.RASTER]
        if any(raster_format("", path).copied for path in rasters):
            return 0.4
        return 0.2 if Product.LAYER in map(self.product, self.places) else 0.02

    def deliver(self, feedback: Feedback) -> dict[Slot, object]:
        """Finish the outputs and move them into place. Returns what the user gets for each."""
        for writer in self.writers.values():
            feedback.check()
            writer.finish()
        copies = {s: w.path for s, w in self.writers.items() if w.path != self.path(s)}
        layers = [slot for slot in self.layers if slot in self.places]
        marks = np.linspace(0, 1, len(copies) + len(layers) + 1).tolist()
        stages = map(feedback.part, marks, marks[1:])
        for slot, source in copies.items():
            driver = raster_format(slot.output, self.path(slot)).driver
            self._door.copy_raster(source, self.path(slot), driver, next(stages))
            if degrees := self.writers[slot].layout.degrees:
                restore_axes(self.path(slot), degrees)
        for slot in [slot for slot in layers if slot in self._files]:
            self._door.write_layer(slot.output, self.path(slot), self.layers[slot], next(stages))
            keep_text_as_text(self.path(slot), self._staging.scratch(str(slot), "text"), feedback)
        delivered: dict[Slot, object] = {}
        stored = []
        try:
            # A database cannot be staged, so such layers wait until all the files are safe.
            for slot in [slot for slot in layers if slot not in self._files]:
                feedback.check()
                place, stage = str(self.places[slot]), next(stages)
                if not place.startswith("memory:"):
                    stored.append(slot.output)
                if stored:  # it keeps what it gets, so do not stop half way
                    stage = feedback = Feedback()
                delivered[slot] = self._door.write_layer(
                    slot.output, place, self.layers[slot], stage
                )
            feedback.progress(1)
            feedback.check()
            files = {slot: path for slot, path in self._files.items() if self.path(slot).exists()}
            self._door.with_files_closed([*files.values()], self._staging.deliver)
        except OSError as error:
            if not stored:
                raise
            raise KrigingError(
                "An output could not be written: {error}. The layer {names} may be new or "
                "incomplete. The other outputs are unchanged.",
                error=str(error).rstrip("."),
                names=", ".join(stored),
            ) from error
        return {**delivered, **{slot: str(path) for slot, path in files.items()}}


def _close_quietly(writer: RasterWriter) -> None:
    """Close an unfinished raster without hiding the error that stopped the job."""
    with suppress(OSError):
        writer.close()
