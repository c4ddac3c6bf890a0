"""One run of an algorithm: checked values in, and outputs delivered together or not at all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._feedback import Feedback
from ..inputs import RasterSource, Source
from ..inputs.tables import crs_file
from ..outputs import (
    Columns,
    Layer,
    RasterLayout,
    RasterWriter,
    file_stems,
    for_workbook,
    free_names,
    is_workbook,
    table_with_columns,
)
from ._declaration import RASTER_KINDS, VECTOR_KINDS, Algorithm, Kind, Product
from ._delivery import Delivery, Slot
from ._door import Door
from ._formats import raster_format
from ._portrayal import Portrayal, layer_portrayal, raster_portrayal
from ._reading import Reading
from ._stamps import Stamps


class Outcome(NamedTuple):
    """What a run gives back: results and written outputs by name, and how to show them."""

    results: dict[str, Any]
    portrayals: list[Portrayal]  # from the top of the map down


class Job(Reading):
    """What `run(job)` works with. `job["RANGE"]` is a checked value, or None if blank."""

    def __init__(
        self, algorithm: Algorithm, door: Door, feedback: Feedback, cleanup: ExitStack, client: Any
    ) -> None:
        super().__init__(algorithm, door, feedback, cleanup)
        self.client = client
        self._is_variant = False
        self._open_rasters: dict[str, list[RasterSource]] = {}
        cleanup.callback(self._open_rasters.clear)
        rasters = [p.name for p in algorithm.parameters if p.kind in RASTER_KINDS]
        for name in rasters:
            self.rasters(name)
        inputs = list(self._input_files())
        rasters += [p.name for p in algorithm.parameters if p.kind is Kind.STACK]
        self._stamps = Stamps((name, path) for name, path in inputs if name in rasters)
        self._delivery = Delivery(algorithm.outputs, inputs, door, cleanup)
        self._slots = {slot.output: slot for slot in self._delivery.places}
        self._roles: dict[Slot, tuple[str, str]] = {}  # of a raster: its output's name, and part
        self._planned: dict[str, tuple[int, str]] = {}
        self._columns: dict[str, str] = {}
        computing = 1 - self._delivery.finishing_share()
        self.feedback, self._finishing = feedback.part(0, computing), feedback.part(computing, 1)

    def _input_files(self) -> Iterator[tuple[str, Path]]:
        for parameter in self.algorithm.parameters:
            if self[parameter.name] is None:
                continue
            if parameter.kind is Kind.FILE:
                yield parameter.name, self[parameter.name]
            elif parameter.kind is Kind.STACK:
                for source in self[parameter.name].sources:
                    yield from ((parameter.name, path) for path in self._files_of(source))
            elif parameter.kind in VECTOR_KINDS + RASTER_KINDS:
                for path in self.door.files(parameter):
                    yield parameter.name, path
                    if sidecar := crs_file(path):
                        yield parameter.name, sidecar

    def _files_of(self, source: str) -> list[Path]:
        """A raster is opened only if it may be made of other files, as a stack has many."""
        if (path := Path(source)).is_file() and path.suffix.lower() != ".vrt":
            return [path]
        with closing(self.door.open_raster(source)) as raster:
            return raster.files

    def rasters(self, name: str) -> list[RasterSource]:
        """The rasters of a parameter, open from the job's start to its end."""
        if self.get(name) is None:
            return []
        if name not in self._open_rasters:
            self._open_rasters[name] = super().rasters(name)
        return list(self._open_rasters[name])

    def release(self, name: str) -> None:
        if not self._is_variant:  # whose siblings read the same geometry
            super().release(name)

    def variant(
        self,
        values: Mapping[str, Any],
        rasters: Mapping[str, tuple[str, str]] | None = None,
        feedback: Feedback | None = None,
    ) -> Job:
        """This job with other values. Its only outputs are `rasters`: (folder output, file)."""
        self.feedback.check()
        other = copy(self)
        other._values, other._is_variant = {**self._values, **values}, True
        other._slots = {name: Slot(*place) for name, place in (rasters or {}).items()}
        other.feedback = feedback or self.feedback
        self._delivery.reserve(other._slots.values())
        return other

    def discard(self) -> None:
        """Give up a variant's files; those at their destinations stay."""
        for slot in self._slots.values():
            self._delivery.drop(slot)

    def wants(self, name: str) -> bool:
        """Whether the user asked for an output."""
        return name in self._slots

    def _raster_places(self) -> dict[str, Path]:
        return {
            name: Path(self._delivery.places[slot])
            for name, slot in self._slots.items()
            if self._delivery.product(slot) is Product.RASTER
        }

    def raster_paths(self) -> list[Path]:
        """Where the wanted rasters will go."""
        return list(self._raster_places().values())

    def check_rasters(self, bands: int, dtype: str) -> None:
        """Refuse, before the work starts, a format that cannot hold the rasters."""
        for name, path in self._raster_places().items():
            raster_format(name, path, *self._planned.get(name, (bands, dtype)))

    def plan_raster(self, name: str, bands: int, dtype: str) -> None:
        """Say, before `check_rasters`, that one raster has bands or a type of its own."""
        self._planned[name] = bands, dtype

    def file(self, name: str) -> Path:
        """The path at which to write a file output. It moves into place when the job succeeds."""
        return self._delivery.path(self._slots[name])

    def _slot(self, name: str, part: str) -> Slot:
        """A part is a folder's file, or goes beside a raster as `<stem>_<part>.<extension>`."""
        slot = self._slots[name]
        if not part:
            return slot
        if self._delivery.product(slot) is Product.FOLDER:
            return Slot(slot.output, part)
        path = Path(self._delivery.places[slot])
        return Slot(slot.output, f"{path.stem}_{file_stems([part])[0]}{path.suffix}")

    def reserve(self, name: str, parts: Iterable[str]) -> list[Path]:
        """Check, before the work starts, the files of an output in parts. Returns their places."""
        slots = [self._slot(name, part) for part in parts]
        self._delivery.reserve(slots)
        return [Path(self._delivery.places[slot]) for slot in slots]

    def raster(self, name: str, layout: RasterLayout, part: str = "") -> RasterWriter:
        """Start a raster output, or one part of it. It is finished when the job returns."""
        slot = self._slot(name, part)
        self._delivery.reserve([slot])
        self._roles[slot] = name, part
        metadata = {"ALGORITHM": f"ttkriging:{self.algorithm.name}", **layout.metadata}
        layout = replace(layout, metadata=metadata)
        return self._delivery.raster(slot, layout, self.get("COMPRESSION", "auto"), self.feedback)

    def do_not_show(self, name: str, parts: Iterable[str]) -> None:
        """Deliver these written parts of a raster without adding them to a desktop's map."""
        for part in parts:
            del self._roles[self._slot(name, part)]

    def layer(self, name: str, layer: Layer) -> None:
        """Give a layer or table output its contents. New columns never replace existing ones."""
        if not self.wants(name):
            return
        if isinstance(place := self._delivery.places[Slot(name)], Path) and is_workbook(place):
            layer = for_workbook(name, layer)
        columns: Columns = {key: np.asarray(column) for key, column in layer.columns.items()}
        like = self._features(layer.like) if layer.like else None
        names = free_names(columns, like.columns if like else (), self.feedback)
        layer = replace(layer, columns={names[key]: column for key, column in columns.items()})
        if isinstance(like, Source):
            layer = table_with_columns(like, layer, self.feedback)
        self._delivery.layers[Slot(name)] = layer
        self._columns[name] = names.get(self._delivery.outputs[name].column, "")

    def deliver(self, results: dict[str, Any]) -> Outcome:
        """Finish the outputs and move them into place. One in parts is named by its first."""
        self._stamps.check()
        delivery = self._delivery
        delivered = delivery.deliver(self._finishing)
        places: dict[str, object] = {}
        for slot, place in delivered.items():
            whole = Slot(slot.output)
            in_folder = delivery.product(whole) is Product.FOLDER
            places.setdefault(slot.output, str(delivery.places[whole]) if in_folder else place)
        results = {k: v.item() if isinstance(v, np.generic) else v for k, v in results.items()}
        return Outcome({**results, **places}, list(self._portrayals(delivered)))

    def _portrayals(self, delivered: Mapping[Slot, object]) -> Iterator[Portrayal]:
        """Layers before rasters, and each kind in the order of the declaration."""
        delivery, field = self._delivery, self.get("FIELD", "")
        for output in sorted(self.algorithm.outputs, key=lambda output: not output.on_top):
            layer, place = delivery.layers.get(Slot(output.name)), delivered.get(Slot(output.name))
            if layer and isinstance(place, str):
                yield layer_portrayal(output, place, field, layer, self._columns[output.name])
        for output in self.algorithm.outputs:
            for slot, writer in delivery.writers.items():
                if slot.output == output.name and slot in self._roles:
                    place = str(delivered[slot])
                    yield raster_portrayal(output, place, field, writer, *self._roles[slot])
