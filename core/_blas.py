"""Keeps OpenBLAS on one thread while our own threads run; together they fight over the cores.

threadpoolctl does this in general, but a stock QGIS does not have it.
"""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

_lock = threading.Lock()
_saved: list[list[int]] = []  # one entry per active user; the first holds the original counts


def _libraries() -> Iterator[str]:
    """Files through which the loaded OpenBLAS copies of numpy and scipy can be reached."""
    import scipy.linalg  # noqa: F401

    # On Linux and macOS a symbol is also found in the libraries that a module links to.
    for name in ("numpy.linalg._umath_linalg", "scipy.linalg._fblas"):
        yield getattr(sys.modules.get(name), "__file__", None) or ""
    if sys.platform == "win32":
        packages = Path(np.__file__).parents[1]
        for folder in ("numpy.libs", "scipy.libs", "numpy/.libs", "scipy/.libs"):
            yield from map(str, (packages / folder).glob("*openblas*.dll"))


@lru_cache(maxsize=1)
def _controls() -> list[tuple[Any, Any]]:
    controls = []
    for path in filter(None, _libraries()):
        try:
            library = ctypes.CDLL(path)
        except OSError:
            continue
        for prefix in ("", "scipy_"):
            for suffix in ("", "64_"):
                get = getattr(library, f"{prefix}openblas_get_num_threads{suffix}", None)
                put = getattr(library, f"{prefix}openblas_set_num_threads{suffix}", None)
                if get and put:
                    controls.append((get, put))
    return controls


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit OpenBLAS to one thread until the last overlapping user is done."""
    with _lock:
        _saved.append([get() for get, _ in _controls()])
        for _, put in _controls():
            put(1)
    try:
        yield
    finally:
        with _lock:
            for (_, put), count in zip(_controls(), _saved.pop()):
                put(count)
