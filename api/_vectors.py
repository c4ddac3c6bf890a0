"""Reads and writes layers with geopandas and its engine, pyogrio.

They are imported only where they are used, since that takes longer than kriging a small table.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ..core import Feedback, KrigingError
from ..core.inputs import (
    LOOKED_AT,
    Features,
    LazyColumns,
    TableFile,
    archive_of,
    check_resources,
    choose_layer,
    feature_kind,
    is_table,
    may_be_table,
    quoted,
    wanted_features,
    zipped_layer,
)
from ..core.outputs import Layer, free_names, is_workbook, layer_name
from ._projections import crs_text

_BATCH = 250_000  # features between looks at the cancel flag
_WRITE_BATCH = 25_000


def is_path(value: Any) -> bool:
    """Whether an argument names a file."""
    return isinstance(value, (str, os.PathLike))


def split_source(value: Any) -> tuple[Path, str | None]:
    """The file and the layer of `file.gpkg|layername=probes`, which is how QGIS names one."""
    path, _, layer = os.fspath(value).partition("|layername=")
    return archive_of(os.path.expanduser(path)), layer or None


def _dataset(value: Any) -> str:
    """What GDAL opens: the file, or a member of a ZIP file."""
    return os.path.expanduser(os.fspath(value).partition("|layername=")[0])


def _holds_table(path: Path) -> bool:
    """Whether core reads a file itself: a table by its name, or text that is no layer."""
    if is_table(path) or not may_be_table(path):
        return is_table(path)
    try:
        return not _layers(str(path))
    except KrigingError:
        return True


def with_layer(value: Any, kind: str) -> Any:
    """A layer argument; a path is followed by the name of the layer if there is a choice."""
    path, layer = split_source(value) if is_path(value) else (None, None)
    if path is None or not os.path.exists(_dataset(value)) or _holds_table(path):
        return value
    wanted = wanted_features(kind)
    if zipped := zipped_layer(path, layer, wanted, _layers):
        return zipped
    layers = {} if layer else _layers(str(path), least=2)
    return f"{path}|layername={choose_layer(path.name, layers, wanted)}" if layers else value


def _layers(path: str, least: int = 1) -> dict[str, set[str]]:
    import pyogrio

    with _ogr_errors(partial(_unreadable, path)):
        names = [name for name, _ in pyogrio.list_layers(path)]
        return {name: _kinds(path, name) for name in names} if len(names) >= least else {}


def _kinds(path: str, layer: str) -> set[str]:
    from pyogrio.raw import read

    _, ids, shapes, _ = read(
        path, layer=layer, columns=[], max_features=LOOKED_AT, return_fids=True
    )
    return set(map(feature_kind, [None] * len(ids) if shapes is None else shapes))


def _unreadable(path: str, cause: str) -> Exception:
    return KrigingError(f"{path!r} does not open as a layer: {cause}")


def read(name: str, value: Any, fields: Sequence[str], feedback: Feedback) -> Features | TableFile:
    """A path, a (Geo)DataFrame, a GeoSeries or a shapely geometry."""
    if not is_path(value):
        return _read_frame(name, _as_frame(name, value))
    path, layer = split_source(value)
    if not path.exists():
        raise KrigingError(f"There is no file {str(path)!r}. Check {name}.")
    if os.path.exists(_dataset(value)) and _holds_table(path):  # not a member of a ZIP file
        return TableFile(path, layer)
    return _read_file(_dataset(value), layer, fields, feedback)


@contextmanager
def _ogr_errors(make: Callable[[str], Exception]) -> Iterator[None]:
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        yield
    except (DataLayerError, DataSourceError) as error:
        raise make(str(error)) from None
    except UnicodeDecodeError as error:
        text = quoted(error.object.decode(error.encoding, "replace"))
        raise KrigingError(
            f"The text {text} in a layer is not in {error.encoding.upper()}, as its file should "
            "be. Save the file as UTF-8, or correct a Shapefile's .cpg."
        ) from None


def _read_file(path: str, layer: str | None, fields: Sequence[str], feedback: Feedback) -> Features:
    file = _VectorFile(path, layer)
    wanted = {field.strip().casefold() for field in fields}
    names = [name for name in file.names if name.strip().casefold() in wanted]
    shapes, known = file.read(names, True, feedback)

    def column(name: str) -> Any:
        return known[name] if name in known else file.read([name], False, feedback.quiet())[1][name]

    return Features(layer or Path(path).stem, LazyColumns(file.names, column), shapes, file.crs)


class _VectorFile:
    """Reads raw arrays, which spares making a shapely object of every point."""

    def __init__(self, path: str, layer: str | None) -> None:
        import pyogrio

        self._path, self._layer = path, layer or 0
        self._unreadable = partial(_unreadable, path)
        with _ogr_errors(self._unreadable):
            info = pyogrio.read_info(path, layer=self._layer)
        self.names, self.crs, self._count = list(info["fields"]), info["crs"], info["features"]
        self._seeks = (
            info["driver"] == "GPKG"
        )  # a Shapefile skips by position, deleted rows and all
        check_resources(sites=max(self._count, 0))

    def read(self, names: Sequence[str], geometry: bool, feedback: Feedback) -> tuple[Any, Any]:
        """WKB and columns by feature id, since a database answers each query in its own order."""
        from pyogrio.raw import read

        options = {"layer": self._layer, "columns": names, "read_geometry": geometry}
        options.update(return_fids=True, datetime_as_string=True)  # text keeps time zones
        starts = range(0, max(self._count, 1), _BATCH) if self._seeks else range(1)
        batches = []
        for start in starts:
            feedback.progress(start / max(self._count, 1))
            size = None if start == starts[-1] else _BATCH
            with _ogr_errors(self._unreadable):
                batches.append(read(self._path, skip_features=start, max_features=size, **options))
        abouts, ids, shapes, data = zip(*batches)
        rows = np.argsort(np.concatenate(ids), kind="stable")
        columns = [np.concatenate(parts)[rows] for parts in zip(*data)]
        wkb = None if shapes[0] is None else np.concatenate(shapes)[rows]
        return wkb, dict(zip(abouts[0]["fields"], columns))


def _as_frame(name: str, value: Any) -> Any:
    import geopandas
    import pandas
    import shapely

    if isinstance(value, shapely.Geometry):
        value = geopandas.GeoSeries([value])
    if isinstance(value, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=value)
    if not isinstance(value, pandas.DataFrame):
        raise KrigingError(
            f"{name} must be a path, a GeoDataFrame or a DataFrame, not {type(value).__name__}."
        )
    return value


def _geometry_name(frame: Any) -> str | None:
    name = getattr(frame, "active_geometry_name", None)
    return name if name in frame.columns else None


def _read_frame(name: str, frame: Any) -> Features:
    geometry = _geometry_name(frame)
    labels = {str(label): label for label in frame.columns if label != geometry}
    columns = LazyColumns(list(labels), lambda label: _cells(frame[labels[label]]))
    if geometry is None:
        return Features(name.lower(), columns, None, None)
    shapes = frame.geometry.to_wkb().to_numpy(dtype=object, na_value=None)
    return Features(name.lower(), columns, shapes, crs_text(frame.crs))


def _cells(series: Any) -> Any:
    if series.ndim > 1:
        raise KrigingError(f"Several columns are named {series.columns[0]!r}. Rename them.")
    if series.dtype.kind in "fiub":
        return series.to_numpy(dtype=float, na_value=np.nan)
    return series.astype(object).where(series.notna(), None).tolist()


def build(layer: Layer, like: Any) -> Any:
    """A GeoDataFrame, or a DataFrame if there is no geometry."""
    import geopandas
    import pandas

    frame = pandas.DataFrame()
    if like is not None:
        frame = _whole_file(like) if is_path(like) else _as_frame("", like)
        if layer.rows is not None:
            frame = frame.iloc[layer.rows]
    frame = frame.assign(**layer.columns)
    if layer.points is None:
        return frame
    x, y = layer.points.T
    points = geopandas.points_from_xy(x, y, crs=layer.crs)
    points[np.isnan(x + y)] = None
    plain = pandas.DataFrame(frame).drop(columns=_geometry_name(frame) or [])
    return geopandas.GeoDataFrame(plain, geometry=points)


def _whole_file(source: Any) -> Any:
    import pyogrio

    path, layer = _dataset(source), split_source(source)[1]
    with _ogr_errors(OSError):
        frame = pyogrio.read_dataframe(path, layer=layer or 0, fid_as_index=True)
    return frame.sort_index(kind="stable").reset_index(drop=True)


def _driver(path: Path) -> str:
    from pyogrio import detect_write_driver

    try:
        return "GeoJSON" if path.suffix.lower() == ".json" else detect_write_driver(str(path))
    except ValueError:
        raise KrigingError(
            f"A layer cannot be written as {path.name!r}. End the name with .gpkg, .shp, "
            ".geojson, .csv or .xlsx."
        ) from None


def check_format(path: Path) -> None:
    """Refuse an extension that cannot be written."""
    _driver(path)


def save(frame: Any, path: Path, feedback: Feedback) -> None:
    """Write a new file in the format of its extension."""
    import pyogrio

    driver = _driver(path)
    if is_workbook(path) and (geometry := _geometry_name(frame)):
        frame = frame.drop(columns=geometry)
    options = {"GEOMETRY": "AS_WKT"} if driver == "CSV" and _geometry_name(frame) else {}
    if driver == "GPKG":  # a column named fid would be taken for the key
        options["FID"] = free_names(["fid"], map(str, frame.columns), Feedback())["fid"]
    size = _WRITE_BATCH if _can_append(frame, driver) else max(len(frame), 1)
    for start in range(0, max(len(frame), 1), size):
        feedback.progress(start / max(len(frame), 1))
        how = {"append": True} if start else {"layer_options": options}
        with _ogr_errors(OSError):
            # Left to itself, pyogrio writes text files in the code page of the computer.
            part = frame.iloc[start : start + size]
            pyogrio.write_dataframe(
                part, path, layer_name(path), driver=driver, encoding="UTF-8", **how
            )


def _can_append(frame: Any, driver: str) -> bool:
    """Whether batches give the same file. The first one fixes the layer's geometry type."""
    if driver not in ("GPKG", "ESRI Shapefile") or not _geometry_name(frame):
        return False
    return frame.geom_type.nunique(dropna=False) == 1 and frame.has_z.nunique() == 1
