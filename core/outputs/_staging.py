"""Makes outputs appear whole or not at all.

Each output is written in a hidden folder beside its destination. Only when all are complete are
they renamed into place, and a failure among those renames undoes the earlier ones.
"""

from __future__ import annotations

import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from .._errors import KrigingError

_PREFIX, _SUFFIX = ".ttkriging-", ".partial"
_ABANDONED_AFTER = 24 * 3600
_LEAST_ROOM = 65_536
_REMOTE = re.compile(r"/vsi\w+/|\w{2,}:/")  # GDAL's virtual files and addresses cannot be renamed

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


def check_destinations(outputs: Mapping[str, Path], inputs: Iterable[tuple[str, Path]]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or one another."""
    taken = [(name, file) for name, path in inputs for file in _family(path) if file.exists()]
    for name, path in outputs.items():
        if _REMOTE.match(path.as_posix()):
            raise KrigingError(f"{name} must be a file on a disk, not {path.as_posix()!r}.")
        for other, file in taken:
            if any(_same_file(file, mine) for mine in _family(path)):
                raise KrigingError(
                    f"{name} would overwrite {str(file)!r}, which belongs to {other}. "
                    "Choose another file name."
                )
        if path.is_dir():
            raise KrigingError(f"{name} is the folder {str(path)!r}. Give it a file name.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise KrigingError(
                f"{name} cannot replace {str(path)!r}, which is read-only or not an ordinary "
                "file. Choose another file name."
            )
        taken += [(name, file) for file in _family(path)]


def _family(path: Path) -> list[Path]:
    return [path, *map(path.with_suffix, _PARTS.get(path.suffix.lower(), ()))]


def _leftovers(path: Path) -> list[Path]:
    indexes = map(path.with_suffix, _INDEXES.get(path.suffix.lower(), ()))
    return [*_family(path)[1:], *indexes, *(Path(f"{path}{end}") for end in _APPENDED)]


def _same_file(a: Path, b: Path) -> bool:
    with suppress(OSError):
        return a.samefile(b)
    # Names that differ only in case are one file on Windows and macOS.
    return os.path.realpath(a).casefold() == os.path.realpath(b).casefold()


class Staging:
    """The hidden folders of one run. Creating them shows early that a place is unwritable."""

    def __init__(self) -> None:
        self._targets: dict[str, Path] = {}
        self._folders: dict[str, Path] = {}

    def add(self, name: str, destination: Path) -> None:
        """Make room for an output. A link is followed, so that it stays a link."""
        target = Path(os.path.realpath(destination))
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(target.parent)
            self._folders[name] = Path(tempfile.mkdtemp(_SUFFIX, _PREFIX, target.parent))
            # Unlike its private parent, this folder gives files the usual permissions.
            (self._folders[name] / "new").mkdir()
        except OSError as error:
            raise KrigingError(
                f"{name} cannot be written in {str(target.parent)!r}: {error.strerror}. "
                "Choose another folder."
            ) from None
        self._targets[name] = target

    def path(self, name: str) -> Path:
        """Where to write an output. Files written beside it are delivered with it."""
        return self._folders[name] / "new" / self._targets[name].name

    def scratch(self, name: str, file: str) -> Path:
        """A place for an intermediate file, on the output's disk."""
        return self._folders[name] / file

    def written(self) -> list[str]:
        """The outputs that have a file."""
        return [name for name in self._targets if self.path(name).exists()]

    def deliver(self) -> None:
        """Move every written output into place, or none."""
        for name in self.written():
            for part in self.path(name).parent.iterdir():
                _check_room(part)
        undo: list[tuple[Path, Path | None]] = []
        try:
            for name in self.written():
                self._deliver(name, undo)
        except BaseException:
            folders, self._folders = self._folders, {}  # keep the old files if undoing fails
            for target, kept in reversed(undo):
                if kept:
                    os.replace(kept, target)
                else:
                    target.unlink()
            self._folders = folders
            raise

    def _deliver(self, name: str, undo: list[tuple[Path, Path | None]]) -> None:
        target, new = self._targets[name], self.path(name)
        parts = sorted(new.parent.iterdir(), key=lambda part: part == new)
        for stale in _leftovers(target):
            if stale.is_file() and not (new.parent / stale.name).exists():
                kept = self.scratch(name, f"old{len(undo)}")
                os.replace(stale, kept)
                undo.append((stale, kept))
        for part in parts:
            _replace(part, target.parent / part.name, self.scratch(name, f"old{len(undo)}"), undo)

    def discard(self) -> None:
        """Remove the hidden folders and what is left in them."""
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)


def _check_room(path: Path) -> None:
    """Fail if the file could not grow: some of GDAL's drivers hide that its end found no room."""
    if path.is_file():
        size = path.stat().st_size
        with path.open("ab") as file:
            file.write(os.urandom(_LEAST_ROOM))
        os.truncate(path, size)


def _replace(new: Path, target: Path, kept: Path, undo: list[tuple[Path, Path | None]]) -> None:
    if not target.is_file():
        os.replace(new, target)
        undo.append((target, None))
        return
    with suppress(OSError):
        shutil.copymode(target, new)
    try:
        os.link(target, kept)  # a second name, so that the first is never without a file
    except OSError:
        os.replace(target, kept)
    undo.append((target, kept))
    os.replace(new, target)


def _remove_abandoned(folder: Path) -> None:
    """Clear away what killed runs left behind."""
    for partial in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError):
            touched = max(path.stat().st_mtime for path in (partial, *partial.rglob("*")))
            if time.time() - touched > _ABANDONED_AFTER:
                shutil.rmtree(partial)
