"""The reading half of a job: its checked values, and the layers and rasters that they name."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Callable

from .._errors import KrigingError
from .._feedback import Feedback
from ..fitting import SavedModel, load_model
from ..inputs import (
    HEIGHT,
    Features,
    PointColumns,
    Polygon,
    RasterSource,
    Source,
    TableFile,
    Wanted,
    has_positions,
    holds_numbers,
    holds_polygons,
    locate,
    not_on_a_grid,
    read_points,
    read_polygons,
    read_table,
)
from ._declaration import Algorithm, Kind, Parameter
from ._door import Door
from ._values import checked

_SHARED_FIELDS = ("DRIFT_FIELDS", "LEVEL_FIELD", "DEPTH_FIELD", "BOTTOM_FIELD")


class Reading:
    """The values and inputs of one run, each read once."""

    def __init__(
        self, algorithm: Algorithm, door: Door, feedback: Feedback, cleanup: ExitStack
    ) -> None:
        self.algorithm, self.door, self.feedback = algorithm, door, feedback
        self.projections = door.projections
        self._cleanup = cleanup
        given = {p: door.value(p) for p in algorithm.parameters}
        self._values = {p.name: checked(p, value) for p, value in given.items()}
        self.left_blank = {p.name for p, value in given.items() if value is None}
        self._read: dict[str, Features | Source] = {}
        self._sources: dict[str, Source] = {}
        self._models: dict[Path, SavedModel] = {}

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def get(self, name: str, default: Any = None) -> Any:
        """A value, or `default` if it is blank or this algorithm has no such parameter."""
        value = self._values.get(name)
        return default if value is None else value

    def declares(self, name: str) -> bool:
        """Whether this algorithm has such a parameter."""
        return name in self._values

    def parameter(self, name: str) -> Parameter | None:
        """This algorithm's declaration of a parameter."""
        return next((p for p in self.algorithm.parameters if p.name == name), None)

    def fill(self, name: str, value: Any) -> None:
        """Give a parameter a checked value, as if the user had."""
        self._values[name] = value

    @property
    def saved_model(self) -> SavedModel | None:
        """The contents of MODEL_FILE, if one is given."""
        if (path := self.get("MODEL_FILE")) and path not in self._models:
            self._models[path] = load_model(path)
        return self._models.get(path)

    def _fields(self, name: str) -> list[str]:
        """The fields that are named for a layer. Covariates and levels are sought in every one."""
        fields: list[str] = []
        for parameter in self.algorithm.parameters:
            value = self[parameter.name]
            if value is not None and (parameter.parent == name or parameter.name in _SHARED_FIELDS):
                fields += {Kind.FIELD: [value], Kind.FIELDS: value}.get(parameter.kind, [])
        if name == "LOCATIONS":
            fields += self._fields("INPUT")
        if name in ("INPUT", "SECONDARY"):
            fields += self.get("SECONDARY_FIELDS", "").split(";")
        return fields

    def _wanted(self, name: str) -> Wanted:
        """What the run asks of a table, for a download that need not be read whole."""
        if name != "INPUT":
            return Wanted(fields=self._fields(name))
        if self.declares("FIELDS") and not self["FIELDS"]:
            return Wanted()
        start, end, depths = map(self.get, ("LEVEL_START", "LEVEL_END", "DEPTHS"))
        order = self.get("DATE_ORDER", "auto")
        return Wanted(self.get("FIELD"), self._fields(name), start, end, depths, order)

    def _features(self, name: str, feedback: Feedback | None = None) -> Features | Source:
        if name not in self._read:
            feedback = feedback or self.feedback.quiet()
            found = self.door.features(name, self._fields(name), feedback)
            if isinstance(found, TableFile):
                own = name == "INPUT"
                self._read[name] = read_table(
                    found.path,
                    sheet=(self.get("SHEET") if own else None) or found.sheet,
                    suits=self._suitable_sheet(name, found.path),
                    encoding=self.get("ENCODING") if own else None,
                    # Other tables are often UTF-8 beside an instrument's file that is not.
                    fallback_encoding=found.encoding or self.get("ENCODING"),
                    wanted=self._wanted(name),
                    feedback=feedback,
                )
            else:
                self._read[name] = found
        return self._read[name]

    def _suitable_sheet(self, name: str, path: Path) -> Callable[[Source], bool] | None:
        """The workbook of the positions has its results on another sheet."""
        locations, x_field = self.parameter("LOCATIONS"), self.get("X_FIELD")
        if not (locations and self["LOCATIONS"] is not None and path in self.door.files(locations)):
            return None
        if name == "LOCATIONS":
            return lambda sheet: has_positions(sheet, x_field)
        if name == "INPUT":
            return lambda sheet: (
                not has_positions(sheet, x_field)
                and any(map(holds_numbers, sheet.columns.values()))
            )
        return None

    def source(self, name: str, feedback: Feedback | None = None) -> Source:
        """The raw columns and points of a point layer or a table. Multipoints are split up."""
        found = self._features(name, feedback)
        if self._needs_locations(name, found):
            return self._sources.get(name) or self._located(
                name, _table(found), feedback or self.feedback
            )
        if isinstance(found, Source) or found.geometries is None:
            return _table(found)
        if name not in self._sources:
            solid = HEIGHT in (field.strip().lower() for field in self._fields(name))
            points, rows = read_points(found.geometries, found.name, self.feedback, 2 + solid)
            split = rows if len(rows) > len(found.geometries) else None
            heights = points[:, 2] if solid else None
            self._sources[name] = Source(
                found.columns, points[:, :2], found.crs, split, found.name, heights=heights
            )
        return self._sources[name]

    def _needs_locations(self, name: str, found: Features | Source) -> bool:
        if self.get("LOCATIONS") is None:
            return False
        if name == "SECONDARY" and (isinstance(found, Source) or found.geometries is None):
            return not has_positions(_table(found), self.get("X_FIELD"))
        return name == "INPUT"

    def _located(self, name: str, results: Source, feedback: Feedback) -> Source:
        """A table at the positions of LOCATIONS."""
        own = name == "INPUT"
        secondary = self.get("SECONDARY_FIELDS", "").split(";")[0].strip()
        self._sources[name] = located = locate(
            results,
            self.columns(self.source("LOCATIONS", feedback.part(1, 1)), feedback),
            self.projections,
            parameter=name,
            several=self.declares("FIELDS") or not own,
            field=self.get("FIELD") if own else secondary,
            fields=self._fields(name),
            **{p.lower(): self.get(p) for p in ("ID_FIELD", "X_FIELD", "Y_FIELD", "INPUT_CRS")},
        )
        if located.value_field:  # layers that copy INPUT get a row for each reading
            self._read[name] = located
        return located

    def columns(self, source: Source, feedback: Feedback) -> PointColumns:
        """A reader of a source's columns under the user's settings."""
        return PointColumns.of(
            source,
            nodata=self.get("NODATA"),
            decimal=self.get("DECIMAL", "auto"),
            date_order=self.get("DATE_ORDER", "auto"),
            feedback=feedback,
        )

    def holds_polygons(self, name: str) -> bool:
        """Whether a vector input is a polygon layer."""
        found = self._features(name)
        return isinstance(found, Features) and holds_polygons(
            () if found.geometries is None else found.geometries
        )

    def polygons(self, name: str) -> tuple[list[list[Polygon]], str | None]:
        """For each feature its polygons, each a list of rings, shell first; and their CRS."""
        found = self._features(name)
        if isinstance(found, Source) or found.geometries is None:
            raise KrigingError(
                "{name} is a table without geometry. Choose a polygon layer.", name=name
            )
        return read_polygons(found.geometries, found.name, self.feedback), found.crs

    def table(self, name: str) -> Source:
        """The columns of a vector input, with a row for each feature."""
        return _table(self._features(name))

    def release(self, name: str) -> None:
        """Free the memory of a vector input's geometry once its points have been read."""
        if isinstance(found := self._read.get(name), Features) and found.geometries is not None:
            self._read[name] = found._replace(geometries=())

    def rasters(self, name: str) -> list[RasterSource]:
        """The rasters of a parameter, open until the job ends; none if it is blank."""
        rasters = [] if self.get(name) is None else self.door.rasters(name)
        for raster in rasters:
            self._cleanup.callback(raster.close)
            if not raster.bands:
                raise KrigingError(
                    "{name!r} holds several rasters. Add the one meant to the project and choose "
                    "that as {name2}, or name it as in NETCDF:file.nc:variable.",
                    name=raster.name,
                    name2=name,
                )
            if raster.template.uneven:
                raise not_on_a_grid(raster.name)
        return rasters


def _table(found: Features | Source) -> Source:
    if isinstance(found, Source):
        return found
    return Source(found.columns, None, found.crs, None, found.name)
