"""Which files belong to an output, and whether they may be replaced."""

from __future__ import annotations

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from .._errors import KrigingError

_REMOTE = re.compile(r"/vsi\w+/|\w{2,}:/")  # GDAL's virtual files and addresses cannot be renamed
_DEVICES = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")  # no file on Windows has these stems
_LONGEST_STEM = 60  # leaves room for the folders in Windows' 260 characters

# Files that describe the contents of the file whose whole name they extend.
_APPENDED = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", "-wal", "-shm", "-journal")
# Files that a format writes or reads under the same stem.
_PARTS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".asc": (".prj",),
    ".bil": (".hdr", ".prj", ".stx"),
    ".sdat": (".sgrd", ".prj"),
    ".rst": (".rdc", ".ref"),
    ".csv": (".csvt",),
    ".tab": (".dat", ".map", ".id"),
    ".gml": (".xsd",),
}
_INDEXES = {
    ".shp": (".qix", ".sbn", ".sbx", ".qpj"),
    ".img": (".rrd",),
    ".gml": (".gfs",),
}


class Destinations:
    """The files that a run reads or will write. A new one is looked up, not compared with each."""

    def __init__(self, inputs: Iterable[tuple[str, Path]]) -> None:
        self._owners: dict[object, dict[tuple[str, Path], None]] = defaultdict(dict)
        for name, path in inputs:
            self._note(name, filter(os.path.exists, _family(path)))

    def claim(self, name: str, path: Path) -> None:
        """Refuse an output that cannot be written, or would replace an input or another output."""
        check_on_disk(name, path)
        for mine in _family(path):
            for other, file in (owner for key in _keys(mine) for owner in self._owners[key]):
                if same_file(file, mine):
                    raise KrigingError(
                        "{name} would overwrite {file!r}, which belongs to {other}. Choose "
                        "another file name.",
                        name=name,
                        file=str(file),
                        other=other,
                    )
        _check_replaceable(name, path)
        self._note(name, _family(path))

    def release(self, name: str, path: Path) -> None:
        """Give up an output's claim."""
        for file in _family(path):
            for key in _keys(file):
                self._owners[key].pop((name, file), None)

    def _note(self, name: str, files: Iterable[Path]) -> None:
        for file in files:
            for key in _keys(file):
                self._owners[key][name, file] = None


def _keys(path: Path) -> Iterator[object]:
    """Two paths to one file share at least one of these."""
    yield os.path.realpath(path).casefold()
    with suppress(OSError):
        status = path.stat()
        yield status.st_dev, status.st_ino


def _check_replaceable(name: str, path: Path) -> None:
    if os.path.isdir(path):
        raise KrigingError(
            "{name} is the folder {path!r}. Give it a file name.", name=name, path=str(path)
        )
    for file in filter(os.path.exists, _family(path)):
        if not (file.is_file() and os.access(file, os.W_OK)):
            raise KrigingError(
                "{name} cannot replace {file!r}, which is read-only or not an ordinary file. "
                "Choose another file name.",
                name=name,
                file=str(file),
            )


def check_on_disk(name: str, path: Path) -> None:
    """Refuse a virtual file or an address."""
    if _REMOTE.match(path.as_posix()):
        raise KrigingError(
            "{name} must be a file on a disk, not {as_posix!r}.",
            name=name,
            as_posix=path.as_posix(),
        )


def _family(path: Path) -> list[Path]:
    return [path, *map(path.with_suffix, _PARTS.get(path.suffix.lower(), ()))]


def companions(path: Path) -> list[Path]:
    """The files beside an output that would describe it wrongly once it is replaced."""
    indexes = map(path.with_suffix, _INDEXES.get(path.suffix.lower(), ()))
    found = [*_family(path)[1:], *indexes, *(Path(f"{path}{end}") for end in _APPENDED)]
    if is_own_style(style := path.with_suffix(".qml"), path):
        found.append(style)
    return list(filter(os.path.isfile, found))


def same_file(a: Path, b: Path) -> bool:
    """Whether two paths lead to one file, which need not exist."""
    with suppress(OSError):
        return a.samefile(b)
    # Names that differ only in case are one file on Windows and macOS.
    return os.path.realpath(a).casefold() == os.path.realpath(b).casefold()


def signed_style(style: bytes, data: Path) -> bytes:
    """A QGIS style for `data`, ending in a checksum that saving or editing it will break."""
    digest = hashlib.sha256(style + data.suffix.lower().encode()).hexdigest()
    return style + f"<!-- TT Kriging may replace this style: {digest} -->\n".encode()


def is_own_style(style: Path, data: Path) -> bool:
    """Whether the file is a style that a run wrote for `data`, and nobody has changed."""
    try:
        content = style.read_bytes()
    except OSError:
        return False
    return content == signed_style(content.rpartition(b"<!-- TT Kriging")[0], data)


def file_stems(texts: Iterable[str]) -> list[str]:
    """For each text a stem that every system accepts, and that differs in more than its case."""
    stems: dict[str, str] = {}
    for text in texts:
        plain = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", text)[:_LONGEST_STEM].strip(" .") or "_"
        if _DEVICES.fullmatch(plain.partition(".")[0]):
            plain = f"_{plain}"
        stem, number = plain, 1
        while stem.casefold() in stems:
            number += 1
            stem = f"{plain}_{number}"
        stems[stem.casefold()] = stem
    return list(stems.values())
