"""Where benchmarks find data and keep what they generate."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
_USER_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
CACHE = Path(os.environ.get("TTKRIGING_CACHE") or _USER_CACHE / "ttkriging")


def data_file(name: str) -> Path:
    """A public data set, which is not part of the repository."""
    path = Path(os.environ.get("TTKRIGING_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.is_file():
        raise FileNotFoundError(f"{name} is absent: set TTKRIGING_DATA to the folder that holds it")
    return path


def cached(name: str, write: Callable[[Path], object]) -> Path:
    """The cached file of that name; `write(path)` makes it, and any sidecars, on first use."""
    folder = CACHE / "inputs"
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / name).exists():
        with tempfile.TemporaryDirectory(dir=folder) as draft:
            write(Path(draft, name))
            # The named file goes last, so that an interrupted run leaves nothing half made.
            for path in sorted(Path(draft).iterdir(), key=lambda path: path.name == name):
                path.replace(folder / path.name)
    return folder / name


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder for outputs, removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="ttkriging-bench-") as folder:
        yield Path(folder)
