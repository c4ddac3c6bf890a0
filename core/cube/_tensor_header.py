"""The header of a tensor file, and the checks that it must pass before anything else is read."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._arrays import pieces
from .._errors import KrigingError
from .._grid import Grid
from ..inputs import MAX_BANDS, MAX_CELLS, geotransform
from ._levels import Levels

FORMAT = "ttkriging-tensor"
VERSION = 1
MAX_HEADER_BYTES = 2**23
ARRAYS = ("estimate", "variance")
TYPES = ("float32", "float64")
BLOCK_SIDE = 256
BLOCK_VALUES = 2**23

Window = tuple[slice, ...]


def block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The ([depths,] levels, rows, columns) of the blocks that a cube is computed and stored in."""
    block = [min(size, BLOCK_SIDE) for size in shape[-2:]]
    for size in shape[:-2]:
        runs = math.ceil(size / max(BLOCK_VALUES // math.prod(block), 1))
        block.insert(-2, math.ceil(size / runs))
    return tuple(block)


def block_windows(shape: tuple[int, ...], block: tuple[int, ...] | None = None) -> list[Window]:
    """The blocks that cover a cube, in the order of the file."""
    return list(itertools.product(*map(pieces, shape, block or block_shape(shape))))


@dataclass(frozen=True)
class CubeLayout:
    """Where a cube lies: a north-up `grid` in `crs`, at `levels`. Its rasters have `dtype`."""

    grid: Grid
    levels: Levels
    crs: str | None = None
    dtype: str = "float32"
    metadata: Mapping[str, str] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """(levels, rows, columns)."""
        return (len(self.levels), *self.grid.shape)


@dataclass(frozen=True)
class Header:
    """For each array, its largest error and each block's two ranks and type (None if empty)."""

    layout: CubeLayout
    block: tuple[int, ...]
    errors: dict[str, float]
    blocks: dict[str, list[Any]]

    def encode(self) -> str:
        """The header as JSON."""
        layout, levels = self.layout, self.layout.levels
        document = {
            "format": FORMAT,
            "version": VERSION,
            "shape": layout.shape,
            "block": self.block,
            "geotransform": [float(number) for number in geotransform(layout.grid)],
            "crs": layout.crs,
            "dtype": layout.dtype,
            "level_name": levels.name,
            "dated": bool(levels.dated),
            "levels": levels.values.tolist(),
            "labels": levels.labels,
            "metadata": {str(key): str(value) for key, value in layout.metadata.items()},
            "arrays": {n: {"error": self.errors[n], "blocks": b} for n, b in self.blocks.items()},
        }
        return json.dumps(document, allow_nan=False)


def decode(content: bytes) -> Header:
    """The header of a file, with every size checked."""
    _require(len(content) <= MAX_HEADER_BYTES, "header, which is too large")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise KrigingError("Its header is not valid JSON.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise KrigingError("It is not a TT Kriging tensor.")
    if (version := document.get("version")) != VERSION:
        raise KrigingError(
            f"It has format version {str(version)[:20]}, and this TT Kriging reads version "
            f"{VERSION}; a newer release may read it."
        )
    shape, block = _sizes(document, "shape"), _sizes(document, "block")
    _require(
        shape[0] <= MAX_BANDS and shape[1] * shape[2] <= MAX_CELLS, "shape, which is too large"
    )
    _require(math.prod(block) <= BLOCK_VALUES, "block, which is too large")
    arrays = _entry(document, "arrays", dict)
    _require("estimate" in arrays and set(arrays) <= set(ARRAYS), "arrays")
    entries = {name: _entry(arrays, name, dict) for name in arrays}
    errors = {
        name: _numbers([entry.get("error")], 1, "error")[0] for name, entry in entries.items()
    }
    blocks = {name: _blocks(entry, shape, block) for name, entry in entries.items()}
    return Header(_layout(document, shape), block, errors, blocks)


def _layout(document: dict[str, Any], shape: tuple[int, ...]) -> CubeLayout:
    left, dx, turn, top, tilt, dy = _numbers(document.get("geotransform"), 6, "geotransform")
    _require(dx > 0 > dy and not turn and not tilt, "geotransform, which must be north-up")
    crs, metadata = document.get("crs"), _entry(document, "metadata", dict)
    _require(crs is None or (isinstance(crs, str) and len(crs) < 2**16), "crs")
    _require(document.get("dtype") in TYPES, "dtype")
    _require(len(metadata) < 1000 and all(map(str.isidentifier, metadata)), "metadata")
    _require(all(isinstance(value, str) for value in metadata.values()), "metadata")
    values: Any = _numbers(document.get("levels"), shape[0], "levels")
    name = _entry(document, "level_name", str)
    _require(len(name) < 1000, "level_name")
    levels = Levels(values, _entry(document, "dated", bool), name)
    grid = Grid((left + dx / 2, top + dy / 2), (dx, dy), shape[:0:-1])
    return CubeLayout(grid, levels, crs, document["dtype"], metadata)


def _blocks(entry: dict[str, Any], shape: tuple[int, ...], block: tuple[int, ...]) -> list[Any]:
    blocks = _entry(entry, "blocks", list)
    _require(
        len(blocks) == math.prod(-(-size // side) for size, side in zip(shape, block)), "blocks"
    )
    for stored, window in zip(blocks, block_windows(shape, block)):
        if stored is not None:
            _require(isinstance(stored, list) and len(stored) == 3 and stored[2] in TYPES, "blocks")
            levels, rows, columns = (part.stop - part.start for part in window)
            # No train needs higher ranks, and with these no core is larger than its block.
            limits = min(levels, rows * columns), min(levels * rows, columns)
            _require(all(type(r) is int and 0 < r <= n for r, n in zip(stored, limits)), "ranks")
    return blocks


def _sizes(document: dict[str, Any], name: str) -> tuple[int, ...]:
    sizes = _entry(document, name, list)
    _require(len(sizes) == 3 and all(type(size) is int and size > 0 for size in sizes), name)
    return tuple(sizes)


def _numbers(numbers: Any, count: int, name: str) -> list[float]:
    _require(isinstance(numbers, list) and len(numbers) == count, name)
    _require(all(type(number) in (int, float) and abs(number) < 1e300 for number in numbers), name)
    return [float(number) for number in numbers]


def _entry(document: dict[str, Any], name: str, kind: type) -> Any:
    _require(isinstance(document.get(name), kind), name)
    return document[name]


def _require(condition: bool, name: str) -> None:
    if not condition:
        raise KrigingError(f"There is a fault in its {name}.")
