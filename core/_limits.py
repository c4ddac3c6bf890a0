"""Limits on the size of a job, checked with free memory and disk before heavy work starts."""

from __future__ import annotations

import ctypes
import os
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ._errors import KrigingError
from ._message import Message

MAX_SITES = 20_000_000
MAX_CELLS = 1_000_000_000
MAX_BANDS = 20_000
MAX_VALUES = 20_000_000_000
MAX_TABLE_BYTES = 4_000_000_000

_BYTES_PER_SITE = 1_500
_FIXED_BYTES = 200_000_000
# Compression seldom halves a kriged map, so with less room than this the write would fail.
_BEST_COMPRESSION = 0.5


def check_resources(
    *,
    sites: int = 0,
    cells: int = 0,
    bands: int = 1,
    files: int = 1,
    outputs: Iterable[str | os.PathLike[str] | None] = (),
    itemsize: int = 4,
    memory: float = 0,
) -> None:
    """Refuse a job that passes a limit or cannot fit in memory or on disk.

    Each of `outputs` is a raster of `cells` times `bands` values; `memory` is in extra bytes.
    The result is spread over so many `files` of that size, such as one for each depth.
    """
    _at_most(sites, MAX_SITES, "points", Message("Thin them, or krige the area in parts."))
    _at_most(cells, MAX_CELLS, "cells", Message("Use a larger CELL_SIZE or a smaller EXTENT."))
    _at_most(bands, MAX_BANDS, "bands", Message("Use a larger LEVEL_STEP or a smaller COUNT."))
    _at_most(
        cells * bands * files,
        MAX_VALUES,
        Message("cells over all bands and files") if files > 1 else Message("cells over all bands"),
        Message("Use fewer bands or larger cells."),
    )
    check_memory(_FIXED_BYTES + sites * _BYTES_PER_SITE + memory, Message("This job"))
    _check_disks([Path(path) for path in outputs if path], cells * bands * itemsize)


def check_table_size(size: int, name: str) -> None:
    """Refuse a table whose text passes the limit or cannot be split up in memory."""
    if size > MAX_TABLE_BYTES:
        raise KrigingError(
            "{name} holds {bytes} of text; the limit is {bytes2}. Remove unused columns, or save "
            "it as a GeoPackage.",
            name=name,
            bytes=_bytes(size),
            bytes2=_bytes(MAX_TABLE_BYTES),
        )
    check_memory(5 * size, Message("Reading {name}", name=name))


def file_size(path: str | os.PathLike[str]) -> int:
    """The size of an input file, which must exist."""
    if not os.path.isfile(path):
        raise KrigingError("The file {path} does not exist. Check the path.", path=path)
    return os.path.getsize(path)


def check_memory(needed: float, subject: str) -> None:
    """Refuse work that needs more bytes than are free."""
    free = free_memory()
    if free is not None and needed > free:
        raise KrigingError(
            "{subject} needs about {bytes} of memory, but {bytes2} is free. Close other programs, "
            "or work on a part of the data.",
            subject=subject,
            bytes=_bytes(needed),
            bytes2=_bytes(free),
        )


def free_memory() -> int | None:
    """Bytes that this process can still get, or None where the system does not say."""
    with suppress(OSError, ValueError, KeyError, AttributeError):
        if sys.platform == "win32":
            return _windows_memory()
        if sys.platform == "linux":
            return _linux_memory(Path("/"))
        # macOS compresses and swaps on demand, so what counts is the memory installed.
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return None


def _linux_memory(root: Path) -> int:
    system = _counters(root / "proc/meminfo")
    free = 1024 * (system["MemAvailable:"] + system.get("SwapFree:", 0))
    group = root / "sys/fs/cgroup"
    # A container sees the host's memory, but is killed at its own limit.
    with suppress(OSError, ValueError, KeyError):
        limit = int((group / "memory.max").read_text())
        free = min(free, limit - _counters(group / "memory.stat")["anon"])
    return free


def _counters(path: Path) -> dict[str, int]:
    return {words[0]: int(words[1]) for words in map(str.split, path.read_text().splitlines())}


def _windows_memory() -> int | None:
    # MEMORYSTATUSEX is eight 64-bit words: the first starts with its size, and the fifth is
    # the memory that can still be committed.
    status = (ctypes.c_uint64 * 8)(64)
    kernel = ctypes.WinDLL("kernel32")  # type: ignore[attr-defined]
    return int(status[4]) if kernel.GlobalMemoryStatusEx(ctypes.byref(status)) else None


def _check_disks(paths: list[Path], size: int) -> None:
    needed: dict[int, int] = {}
    for path in paths:
        # Virtual and missing folders are the writer's to judge.
        with suppress(OSError):
            folder = path.absolute().parent
            device = folder.stat().st_dev
            needed[device] = needed.get(device, 0) + size
            free = shutil.disk_usage(folder).free
            if needed[device] * _BEST_COMPRESSION > free:
                raise KrigingError(
                    "The outputs need up to {bytes} of disk space, but {bytes2} is free in "
                    "{folder}. Free some, choose another folder, or use a larger CELL_SIZE.",
                    bytes=_bytes(needed[device]),
                    bytes2=_bytes(free),
                    folder=folder,
                )


def _at_most(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise KrigingError(
            "This job has {count:,} {what}; the limit is {limit:,}. {remedy}",
            count=count,
            what=what,
            limit=limit,
            remedy=remedy,
        )


def _bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"
