"""Notices an input raster that is edited while a job reads it window by window."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .._errors import KrigingError

# QGIS touches these merely by showing the raster, as GDAL stores statistics and overviews.
_RESTLESS = (".xml", ".vrt", ".hdr", ".stx", ".aux", ".rrd", ".ovr", ".gpkg")


class Stamps:
    """The size and time of files when the job began."""

    def __init__(self, files: Iterable[tuple[str, Path]]) -> None:
        self._stamps = {}
        for name, path in files:
            with suppress(OSError):
                if path.suffix.lower() not in _RESTLESS:
                    self._stamps[name, path] = path.stat()

    def check(self) -> None:
        """Refuse a map from two states of a file. One replaced or deleted was still read whole."""
        for (name, path), then in self._stamps.items():
            try:
                now = path.stat()
            except OSError:
                continue
            edited = (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns)
            if edited and now.st_ino == then.st_ino:
                raise KrigingError(
                    "{path!r}, which belongs to {name}, changed while the job ran. Run it again.",
                    path=str(path),
                    name=name,
                )
