"""Turns GDAL's errors into exceptions, without changing its settings for the rest of QGIS."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from traceback import clear_frames

from osgeo import gdal

from ..core import Cancelled, Feedback


@contextmanager
def gdal_errors() -> Iterator[None]:
    """Raise `OSError` for any failure in this thread, even one on closing a file."""
    failures: list[str] = []

    def note(level: int, number: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(note)
    try:
        yield
    except RuntimeError as error:  # another plugin has turned GDAL's exceptions on
        failures.append(str(error))
        clear_frames(error.__traceback__)  # they would keep a dataset open
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise OSError(failures[0])


def until_cancelled(feedback: Feedback) -> object:
    """A progress callback for GDAL, which stops when it answers 0."""
    most = 0.0

    def proceed(done: float, *_: object) -> int:
        nonlocal most
        most = max(most, done)  # some drivers start again for each band
        try:
            feedback.progress(most)
        except Cancelled:
            return 0
        return 1

    return proceed
