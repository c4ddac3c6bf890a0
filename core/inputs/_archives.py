"""Layers inside a ZIP file, in any folder, as machines' exports and downloads have them."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from .._errors import KrigingError
from ._layer_choice import choose_layer

_PREFIX = "/vsizip/"
_SUFFIXES = (".shp", ".gpkg", ".geojson", ".kml", ".gml", ".fgb", ".tab", ".gpx")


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
    for member in _members(path):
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
        if name.lower().endswith(_SUFFIXES) and not PurePosixPath(name).name.startswith("._")
    )


def _virtual(path: Path, member: str) -> str:
    return f"{_PREFIX}{path.absolute().as_posix()}/{member}"


def _long_name(member: str, layer: str) -> str:
    return member if PurePosixPath(member).stem == layer else f"{member}/{layer}"
