"""Makes outputs appear whole or not at all.

Each output is written in a hidden folder beside its destination. Only when all are complete are
they renamed into place, and a failure among those renames undoes the earlier ones.
"""

from __future__ import annotations

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .._errors import KrigingError
from ._destinations import companions

_PREFIX, _SUFFIX = ".ttkriging-", ".partial"
_KEEP = "keep"  # marks a folder that holds the only copy of an earlier file
_ABANDONED_AFTER = 24 * 3600
_LEAST_ROOM = 65_536
_WINDOWS = os.name == "nt"
# On Windows, virus scanners and the search indexer hold a file for a moment.
_PAUSES = (0.02, 0.1, 0.4) if _WINDOWS else ()


class _Step(NamedTuple):
    """A changed file, and where its earlier contents are."""

    target: Path
    kept: Path | None


class Staging:
    """The hidden folders of one run. Creating them shows early that a place is unwritable."""

    def __init__(self) -> None:
        self._targets: dict[str, Path] = {}
        self._folders: dict[str, Path] = {}
        self._made: list[Path] = []
        self._swept: set[Path] = set()

    def add(self, name: str, destination: Path) -> None:
        """Make room for an output. A link is followed, so that it stays a link."""
        target = Path(os.path.realpath(destination))
        # Not mkdtemp: on Windows it retries a refusal for hours, and its access list, for the
        # owner alone, would stay with the files that are moved out of it.
        folder = target.parent / f"{_PREFIX}{os.urandom(4).hex()}{_SUFFIX}"
        try:
            self._made += [p for p in reversed(target.parents) if not p.exists()]
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.parent not in self._swept:
                self._swept.add(target.parent)
                _remove_abandoned(target.parent)
            folder.mkdir()
            self._folders[name], self._targets[name] = folder, target
            for part in ("new", "old"):
                (folder / part).mkdir()
        except OSError as error:
            raise KrigingError(
                "{name} cannot be written in {parent!r}: {strerror}. Choose another folder.",
                name=name,
                parent=str(target.parent),
                strerror=error.strerror,
            ) from None
        if not _can_be_made(self.path(name)):
            raise KrigingError(
                "{name} cannot be written as {name2!r} in that folder. Choose a shorter name of "
                "letters and digits, or another folder.",
                name=name,
                name2=target.name,
            )

    def path(self, name: str) -> Path:
        """Where to write an output. Files written beside it are delivered with it."""
        return self._folders[name] / "new" / self._targets[name].name

    def scratch(self, name: str, file: str) -> Path:
        """A place for an intermediate file, on the output's disk."""
        return self._folders[name] / file

    def written(self) -> list[str]:
        """The outputs that have a file."""
        return [name for name in self._targets if self.path(name).exists()]

    def check_free(self, *names: str) -> None:
        """Refuse outputs whose files Windows would not let go of, as when they are open."""
        for name in names:
            target = self._targets[name]
            for file in filter(os.path.isfile, [target, *companions(target)]):
                try:
                    _move(file, file)  # changes nothing, but needs the same rights as any move
                except OSError:
                    raise KrigingError(
                        "{name} cannot replace {file!r}, which is open in another program or "
                        "protected. Close it there, or choose another file name.",
                        name=name,
                        file=str(file),
                    ) from None

    def deliver(self) -> None:
        """Move every written output into place, or none.

        An `OSError` means that all files are as they were. Should one be impossible to put back,
        a `KrigingError` says which, and where its earlier contents are.
        """
        for name in self.written():
            for part in self.path(name).parent.iterdir():
                _check_room(part)
        steps: list[_Step] = []
        try:
            for name in self.written():
                self._deliver(name, steps)
        except BaseException as error:
            if stuck := [step for step in reversed(steps) if not _undo(step)]:
                raise self._not_undone(error, stuck) from error
            raise

    def _deliver(self, name: str, steps: list[_Step]) -> None:
        target, new, old = self._targets[name], self.path(name), self.scratch(name, "old")
        for stale in companions(target):
            if not (new.parent / stale.name).exists():
                _move(stale, old / stale.name)
                steps.append(_Step(stale, old / stale.name))
        for part in sorted(new.parent.iterdir(), key=lambda part: part == new):
            _replace(part, target.parent / part.name, old / part.name, steps)

    def _not_undone(self, error: BaseException, stuck: list[_Step]) -> KrigingError:
        kept = [step.kept for step in stuck if step.kept]
        for name, folder in list(self._folders.items()):
            if any(folder in file.parents for file in kept):
                del self._folders[name]
                with suppress(OSError):
                    (folder / _KEEP).touch()
        changed = ", ".join(repr(str(step.target)) for step in stuck)
        if not kept:
            return KrigingError(
                "The outputs could not all be moved into place: {error}. These new files could "
                "not be removed again: {changed}. All other files are as they were.",
                error=error,
                changed=changed,
            )
        return KrigingError(
            "The outputs could not all be moved into place: {error}. These files could not be put "
            "back: {changed}. Their earlier contents are in {names}. All other files are as they "
            "were.",
            error=error,
            changed=changed,
            names=", ".join(repr(str(file)) for file in kept),
        )

    def drop(self, name: str) -> None:
        """Give up one output, and leave its destination as it is."""
        del self._targets[name]
        shutil.rmtree(self._folders.pop(name), ignore_errors=True)

    def discard(self) -> None:
        """Remove the hidden folders, and any folder that was made for nothing."""
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)
        for folder in reversed(self._made):
            with suppress(OSError):
                folder.rmdir()


def _can_be_made(path: Path) -> bool:
    try:
        path.touch()
        # Windows takes "a:b.tif" for a stream of the file "a".
        listed = bool(path.suffix) == any(file.suffix for file in path.parent.iterdir())
        path.unlink()
    except OSError:
        return False
    return listed


def _check_room(path: Path) -> None:
    """Fail if the file could not grow: some of GDAL's drivers hide that its end found no room."""
    if path.is_file():
        size = path.stat().st_size
        with path.open("ab") as file:
            file.write(os.urandom(_LEAST_ROOM))
        os.truncate(path, size)


def _move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def _replace(new: Path, target: Path, kept: Path, steps: list[_Step]) -> None:
    """Note each step only once it is made, so that undoing never touches a locked file."""
    if not target.is_file():
        _move(new, target)
        steps.append(_Step(target, None))
        return
    with suppress(OSError):
        shutil.copymode(target, new)
    if _linked(target, kept):
        _move(new, target)
        steps.append(_Step(target, kept))
    else:
        _move(target, kept)
        steps.append(_Step(target, kept))
        _move(new, target)


def _linked(file: Path, name: Path) -> bool:
    """Give the file a second name, so that the first is never without a file."""
    if _WINDOWS:  # where no name of an open file can be removed again
        return False
    try:
        os.link(file, name)
    except OSError:
        return False
    return True


def _undo(step: _Step) -> bool:
    try:
        if step.kept:
            _move(step.kept, step.target)
        else:
            step.target.unlink()
    except OSError:
        return False
    return True


def _remove_abandoned(folder: Path) -> None:
    """Clear away what killed runs left behind."""
    for partial in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError):
            touched = max(path.stat().st_mtime for path in (partial, *partial.rglob("*")))
            if time.time() - touched > _ABANDONED_AFTER and not (partial / _KEEP).exists():
                shutil.rmtree(partial)
