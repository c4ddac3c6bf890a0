"""Layers and tables inside a ZIP file, in any folder, as exports and downloads have them."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from .._errors import KrigingError
from .._limits import check_table_size
from .._text import listed
from ._layer_choice import choose_layer

_PREFIX = "/vsizip/"
_SUFFIXES = (".shp", ".gpkg", ".geojson", ".kml", ".gml", ".fgb", ".tab", ".gpx")
_SURE_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm")
_NOTES = ("", ".prj", ".pdf", ".md")


def zipped_layer(
    path: Path,
    name: str | None,
    wanted: Collection[str],
    layers_of: Callable[[str], Mapping[str, Collection[str]]],
) -> str | None:
    """GDAL's path and the layer that is meant; None if the file is no ZIP with such layers.

    `layers_of` gives the kinds of feature in each layer of a GDAL path.
    """
    found: list[tuple[str, str, Collection[str]]] = []
    for member in _ending(_members(path), _SUFFIXES):
        with suppress(KrigingError):  # a file that only ends like a layer, as a .tab of text
            found += [(member, *layer) for layer in layers_of(_virtual(path, member)).items()]
    if not found:
        return None
    names = [layer for _, layer, _ in found]
    # Exports often repeat a name in a folder for each field.
    keys = [n if names.count(n) == 1 else _long_name(m, n) for m, n, _ in found]
    if name not in keys:
        if name:
            return None
        layers = {key: kinds for key, (_, _, kinds) in zip(keys, found)}
        # Shapefiles at the top are what QGIS itself shows of a ZIP file, so they come first.
        top = {
            key: kinds
            for key, (member, _, kinds) in zip(keys, found)
            if "/" not in member and member.lower().endswith(".shp") and set(kinds) & set(wanted)
        }
        name = choose_layer(path.name, top or layers, wanted)
    member, layer, _ = found[keys.index(name)]
    return f"{_virtual(path, member)}|layername={layer}"


def zipped_tables(path: Path, suffixes: tuple[str, ...]) -> list[str]:
    """The tables in a ZIP file that holds no layer. Beside other data, a .txt file is a note."""
    names = _members(path)
    if _ending(names, (*_SUFFIXES, ".gdbtable", ".mif")):
        return []
    alone = all(PurePosixPath(name).suffix.lower() in (*suffixes, *_NOTES) for name in names)
    return _ending(names, _SURE_TABLES) or _ending(names, suffixes if alone else ())


def unzipped_table(path: Path, tables: list[str]) -> tuple[bytes, str | None]:
    """The only one of a ZIP file's `tables`, and the CRS in its .prj file."""
    if len(tables) > 1:
        raise KrigingError(
            "{name} holds the tables {tables}. Unzip it, and choose one.",
            name=path.name,
            tables=listed(tables),
        )
    try:
        with zipfile.ZipFile(path) as archive:
            entries = {entry.filename.replace("\\", "/"): entry for entry in archive.infolist()}
            table, prj = entries[tables[0]], entries.get(tables[0].rpartition(".")[0] + ".prj")
            check_table_size(table.file_size + (prj.file_size if prj else 0), path.name)
            crs = archive.read(prj).decode("utf-8-sig", "replace").strip() if prj else ""
            return archive.read(table), crs or None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise KrigingError(
            "{name} is damaged, has a password or is packed in an unusual way. Unzip it, and "
            "choose the table.",
            name=path.name,
        ) from error


def archive_of(source: str) -> Path:
    """The ZIP file that one of GDAL's virtual paths leads into; any other path as it is."""
    holders = Path(source.removeprefix(_PREFIX)).parents if source.startswith(_PREFIX) else ()
    return next((path for path in holders if path.is_file()), Path(source))


def _members(path: Path) -> list[str]:
    if path.suffix.lower() != ".zip":
        return []
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return []
    # macOS adds a file that starts with "._" for each real one.
    return sorted(
        name
        for name in (name.replace("\\", "/") for name in names)
        if not name.endswith("/") and not PurePosixPath(name).name.startswith("._")
    )


def _ending(names: list[str], suffixes: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.lower().endswith(suffixes)]


def _virtual(path: Path, member: str) -> str:
    return f"{_PREFIX}{path.absolute().as_posix()}/{member}"


def _long_name(member: str, layer: str) -> str:
    return member if PurePosixPath(member).stem == layer else f"{member}/{layer}"
