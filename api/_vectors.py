"""Reads and writes layers with geopandas and its engine, pyogrio.

They are imported only where they are used, since that takes longer than kriging a small table.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ..core._errors import KrigingError
from ..core.inputs import is_table
from ..core.jobs._door import Features, Layer, TableFile
from ._projections import crs_text


class _Columns(Mapping[str, Sequence[Any]]):
    def __init__(self, names: Sequence[str], fetch: Callable[[str], Any]) -> None:
        self._names, self._fetch = names, fetch

    def __getitem__(self, name: str) -> Sequence[Any]:
        if name not in self._names:
            raise KeyError(name)
        return self._fetch(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def is_path(value: Any) -> bool:
    """Whether an argument names a file."""
    return isinstance(value, (str, os.PathLike))


def split_source(value: Any) -> tuple[Path, str | None]:
    """The file and the layer of `file.gpkg|layername=probes`, which is how QGIS names one."""
    path, _, layer = os.fspath(value).partition("|layername=")
    return Path(path).expanduser(), layer or None


def read(name: str, value: Any, fields: Sequence[str]) -> Features | TableFile:
    """A path, a (Geo)DataFrame, a GeoSeries or a shapely geometry."""
    if not is_path(value):
        return _read_frame(name, _as_frame(name, value))
    path, layer = split_source(value)
    if not path.exists():
        raise KrigingError(f"There is no file {str(path)!r}. Check {name}.")
    return TableFile(path, layer) if is_table(path) else _read_file(path, layer, fields)


@contextmanager
def _ogr_errors(make: Callable[[str], Exception]) -> Iterator[None]:
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        yield
    except (DataLayerError, DataSourceError) as error:
        raise make(str(error)) from None


def _read_file(path: Path, layer: str | None, fields: Sequence[str]) -> Features:
    """Raw arrays, which spares making a shapely object of every point."""
    import pyogrio.raw

    def unreadable(cause: str) -> Exception:
        return KrigingError(f"{str(path)!r} does not open as a layer: {cause}")

    def fetch(names: Sequence[str], geometry: bool) -> tuple[Any, dict[str, Any]]:
        with _ogr_errors(unreadable):
            about, ids, shapes, data = pyogrio.raw.read(
                path,
                layer=layer or 0,
                columns=names,
                read_geometry=geometry,
                return_fids=True,
                datetime_as_string=True,  # keeps time zones
            )
        order = np.argsort(ids, kind="stable")  # a database may answer each query in its own order
        columns = {name: column[order] for name, column in zip(about["fields"], data)}
        return None if shapes is None else shapes[order], columns

    with _ogr_errors(unreadable):
        _require_one_layer(path, layer, [name for name, _ in pyogrio.list_layers(path)])
        info = pyogrio.read_info(path, layer=layer or 0)
    wanted = {field.strip().casefold() for field in fields}
    names = list(info["fields"])
    shapes, known = fetch([name for name in names if name.strip().casefold() in wanted], True)
    columns = _Columns(names, lambda n: known[n] if n in known else fetch([n], False)[1][n])
    return Features(layer or path.stem, columns, shapes, info["crs"])


def _require_one_layer(path: Path, layer: str | None, layers: Sequence[str]) -> None:
    layers = [name for name in layers if name != "layer_styles"]
    if layer is None and len(layers) > 1:
        raise KrigingError(
            f"{path.name!r} holds the layers {', '.join(map(repr, layers))}. Name one, as in "
            f"{f'{path.name}|layername={layers[0]}'!r}."
        )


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
    columns = _Columns(list(labels), lambda label: _cells(frame[labels[label]]))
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
    """A GeoDataFrame, or a DataFrame if there is no geometry. Rows keep the input's order."""
    import geopandas
    import pandas

    order: Any = slice(None)
    frame = pandas.DataFrame()
    if like is not None:
        frame = _whole_file(like) if is_path(like) else _as_frame("", like)
        if layer.rows is not None:
            order = np.argsort(layer.rows, kind="stable")
            frame = frame.iloc[np.asarray(layer.rows)[order]]
    frame = frame.assign(**{name: column[order] for name, column in layer.columns.items()})
    if layer.points is None:
        return frame
    x, y = layer.points[order].T
    points = geopandas.points_from_xy(x, y, crs=layer.crs)
    points[np.isnan(x + y)] = None
    plain = pandas.DataFrame(frame).drop(columns=_geometry_name(frame) or [])
    return geopandas.GeoDataFrame(plain, geometry=points)


def _whole_file(source: Any) -> Any:
    import pyogrio

    path, layer = split_source(source)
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


def save(frame: Any, path: Path) -> None:
    """Write a new file in the format of its extension."""
    import pyogrio

    driver = _driver(path)
    options = {"GEOMETRY": "AS_WKT"} if driver == "CSV" and _geometry_name(frame) else {}
    with _ogr_errors(OSError):
        pyogrio.write_dataframe(frame, path, driver=driver, layer_options=options)
