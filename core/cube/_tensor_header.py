"""The header of a tensor file, and the checks that it must pass before anything else is read."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import pieces
from .._errors import KrigingError
from .._grid import Grid
from .._limits import MAX_BANDS, MAX_CELLS
from .._message import Message
from ._depths import Depths
from ._levels import Levels

FORMAT = "ttkriging-tensor"
VERSIONS = (1, 2)  # the second has spans of depth; a cube without them is written as the first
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
    """Where a cube lies: a north-up `grid` in `crs`, at `levels` and perhaps at `depths`.

    Its rasters have `dtype`. Where its only axis is of intervals, those are its `levels`.
    """

    grid: Grid
    levels: Levels | Depths
    crs: str | None = None
    dtype: str = "float32"
    metadata: Mapping[str, str] = field(default_factory=dict)
    depths: Depths | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """([depths,] levels, rows, columns)."""
        return (*(len(axis) for axis in (self.depths, self.levels) if axis), *self.grid.shape)


@dataclass(frozen=True)
class TensorHeader:
    """For each array, its largest error and each block's ranks and type (None if empty)."""

    layout: CubeLayout
    block: tuple[int, ...]
    errors: dict[str, float]
    blocks: dict[str, list[Any]]

    def encode(self) -> str:
        """The header as JSON."""
        layout, levels = self.layout, self.layout.levels
        (x, y), (dx, dy) = map(float, layout.grid.start), map(float, layout.grid.step)
        spans = layout.depths or (levels if isinstance(levels, Depths) else None)
        document = {
            "format": FORMAT,
            "version": VERSIONS[bool(spans)],
            "shape": layout.shape,
            "block": self.block,
            "geotransform": [x - dx / 2, dx, 0.0, y - dy / 2, 0.0, dy],
            "crs": layout.crs,
            "dtype": layout.dtype,
            "level_name": levels.name,
            "dated": bool(levels.dated),
            "levels": levels.values.tolist(),
            "labels": levels.labels,
            "metadata": {str(key): str(value) for key, value in layout.metadata.items()},
            "arrays": {n: {"error": self.errors[n], "blocks": b} for n, b in self.blocks.items()},
        }
        if spans:
            document.update(depth_name=spans.name, depths=spans.spans.tolist())
        if levels.ends is not None:
            document["ends"] = levels.ends.tolist()
        if base := levels.base:
            last = base.values if base.ends is None else base.ends
            span = base.spans[0] if isinstance(base, Depths) else [base.values[0], last[0]]
            document["change_from"] = list(map(float, span))
        return json.dumps(document, allow_nan=False)


def decode(content: bytes) -> TensorHeader:
    """The header of a file, with every size checked."""
    _require(len(content) <= MAX_HEADER_BYTES, Message("header, which is too large"))
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise KrigingError("Its header is not valid JSON.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise KrigingError("It is not a TT Kriging tensor.")
    if (version := document.get("version")) not in VERSIONS:
        raise KrigingError(
            "It has format version {version}, and this TT Kriging reads versions up to "
            "{versions}; a newer release may read it.",
            version=str(version)[:20],
            versions=VERSIONS[-1],
        )
    shape, block = _sizes(document, "shape"), _sizes(document, "block")
    _require(len(shape) == len(block) <= 2 + version, "shape")
    small = max(shape[:-2]) <= MAX_BANDS and math.prod(shape[-2:]) <= MAX_CELLS
    _require(small, Message("shape, which is too large"))
    _require(math.prod(block) <= BLOCK_VALUES, Message("block, which is too large"))
    arrays = _entry(document, "arrays", dict)
    _require("estimate" in arrays and set(arrays) <= set(ARRAYS), "arrays")
    entries = {name: _entry(arrays, name, dict) for name in arrays}
    errors = {
        name: _numbers([entry.get("error")], 1, "error")[0] for name, entry in entries.items()
    }
    blocks = {name: _blocks(entry, shape, block) for name, entry in entries.items()}
    return TensorHeader(_layout(document, shape), block, errors, blocks)


def _layout(document: dict[str, Any], shape: tuple[int, ...]) -> CubeLayout:
    left, dx, turn, top, tilt, dy = _numbers(document.get("geotransform"), 6, "geotransform")
    _require(dx > 0 > dy and not turn and not tilt, Message("geotransform, which must be north-up"))
    crs, metadata = document.get("crs"), _entry(document, "metadata", dict)
    _require(crs is None or (isinstance(crs, str) and len(crs) < 2**16), "crs")
    _require(document.get("dtype") in TYPES, "dtype")
    _require(len(metadata) < 1000 and all(map(str.isidentifier, metadata)), "metadata")
    _require(all(isinstance(value, str) for value in metadata.values()), "metadata")
    grid = Grid((left + dx / 2, top + dy / 2), (dx, dy), shape[:-3:-1])
    depths = _depths(document, shape[0]) if document["version"] > 1 else None
    base = document.get("change_from")
    base = None if base is None else np.array([_numbers(base, 2, "change_from")])
    if depths and len(shape) == 3:
        depths = depths if base is None else replace(depths, base=Depths(base, depths.name))
        return CubeLayout(grid, depths, crs, document["dtype"], metadata)
    values = np.array(_numbers(document.get("levels"), shape[-3], "levels"))
    levels = Levels(values, _entry(document, "dated", bool), _name(document, "level_name"))
    if base is not None:
        ends = base[:, 1] if np.ptp(base) else None
        levels = replace(levels, base=replace(levels, values=base[:, 0], ends=ends))
    if "ends" in document:
        levels = replace(levels, ends=np.array(_numbers(document["ends"], shape[-3], "ends")))
    return CubeLayout(grid, levels, crs, document["dtype"], metadata, depths)


def _depths(document: dict[str, Any], count: int) -> Depths:
    spans = _entry(document, "depths", list)
    _require(len(spans) == count, "depths")
    return Depths(
        np.array([_numbers(s, 2, "depths") for s in spans]), _name(document, "depth_name")
    )


def _name(document: dict[str, Any], key: str) -> str:
    _require(len(_entry(document, key, str)) < 1000, key)
    return str(document[key])


def _blocks(entry: dict[str, Any], shape: tuple[int, ...], block: tuple[int, ...]) -> list[Any]:
    blocks = _entry(entry, "blocks", list)
    _require(
        len(blocks) == math.prod(-(-size // side) for size, side in zip(shape, block)), "blocks"
    )
    for stored, window in zip(blocks, block_windows(shape, block)):
        if stored is not None:
            _require(isinstance(stored, list) and len(stored) == len(shape), "blocks")
            _require(stored[-1] in TYPES, "blocks")
            sizes = [part.stop - part.start for part in window]
            # No train needs higher ranks, and with these no core is larger than its block.
            limits = [min(math.prod(sizes[:n]), math.prod(sizes[n:])) for n in range(1, len(sizes))]
            _require(all(type(r) is int and 0 < r <= n for r, n in zip(stored, limits)), "ranks")
    return blocks


def _sizes(document: dict[str, Any], name: str) -> tuple[int, ...]:
    sizes = _entry(document, name, list)
    _require(len(sizes) in (3, 4) and all(type(size) is int and size > 0 for size in sizes), name)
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
        raise KrigingError("There is a fault in its {name}.", name=name)
