"""Cubes saved as tensor trains: a ZIP archive of a JSON header and plain arrays of numbers."""

from __future__ import annotations

import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._arrays import Array, Indices, Mask
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..tensor import TensorTrain
from ._tensor_header import (
    ARRAYS,
    MAX_HEADER_BYTES,
    CubeLayout,
    TensorHeader,
    Window,
    block_shape,
    block_windows,
    decode,
)

_HEADER = "header.json"
_CODES = {"float32": "<f4", "float64": "<f8"}
# The largest error over the root mean square one, as guesses to try in turn.
_PEAKS = (5, 8, 13, 20, 32, 64, 256, 3000)


class TensorWriter:
    """Compresses a cube block by block. Use it in a `with` statement.

    `limits` holds the largest error allowed in the `estimate`, and in the `variance` if it is to
    be saved. `errors` holds those reached.
    """

    def __init__(
        self, path: str | os.PathLike[str], layout: CubeLayout, limits: Mapping[str, float]
    ) -> None:
        if "estimate" not in limits or not set(limits) <= set(ARRAYS):
            raise KrigingError("Give a limit for the estimate, and at most one for the variance.")
        self._limits, self._windows = dict(limits), block_windows(layout.shape)
        self.errors = dict.fromkeys(limits, 0.0)
        blocks = {name: [None] * len(self._windows) for name in limits}
        self._header = TensorHeader(layout, block_shape(layout.shape), self.errors, blocks)
        self._archive = zipfile.ZipFile(path, "w")

    def __enter__(self) -> TensorWriter:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._archive:
            if failure is None:
                self._put(_HEADER, self._header.encode().encode(), zipfile.ZIP_DEFLATED)

    def write(self, tile: Any, feedback: Feedback | None = None) -> None:
        """Save a tile of `CubeKriging.tiles`, in which NaN is no data."""
        number, feedback = self._windows.index(tile.window), feedback or Feedback()
        valid = np.all(
            [np.isfinite(_planes(getattr(tile, n))).all(axis=0) for n in self._limits], axis=0
        )
        if not valid.any():
            return
        self._put(f"{number}/mask", np.packbits(valid).tobytes(), zipfile.ZIP_DEFLATED)
        for name, limit in self._limits.items():
            cores, error = _compress(getattr(tile, name), valid, limit, feedback)
            self.errors[name] = max(self.errors[name], error)
            self._header.blocks[name][number] = [*map(len, cores[1:]), cores[0].dtype.name]
            content = b"".join(core.astype(_CODES[core.dtype.name]).tobytes() for core in cores)
            self._put(f"{number}/{name}", content, zipfile.ZIP_STORED)

    def _put(self, name: str, content: bytes, compression: int) -> None:
        # With no time stamp, the same cube gives the same file.
        self._archive.writestr(zipfile.ZipInfo(name), content, compression)


def _planes(cells: Array) -> Array:
    return cells.reshape(-1, *cells.shape[-2:])


def _compress(
    cells: Array, valid: Mask, limit: float, feedback: Feedback
) -> tuple[list[Array], float]:
    """The smallest cores found that are within `limit` at every valid cell, and their error."""
    if not valid.all():
        cells = np.where(valid, cells, cells[..., valid].mean(axis=-1)[..., None, None])
    unit = float(np.abs(cells).max()) or 1.0
    share = limit / unit / (float(np.sqrt(np.mean(np.square(cells / unit)))) or 1.0)
    finest = TensorTrain.from_full(cells / unit, min(max(share / _PEAKS[-1], 1e-15), 0.5))
    trials = [(peak, np.float32) for peak in _PEAKS[:-1] if 1e-30 < unit < 1e30 and share > 1e-6]
    for peak, kind in [*trials, *((peak, np.float64) for peak in _PEAKS[-3:])]:
        feedback.check()
        train = finest.round(min(max(share / peak, 1e-15), 0.5)) * unit
        cores = [core.astype(kind) for core in train.cores]
        missed = TensorTrain(core.astype(float) for core in cores).full()
        missed -= cells
        error = float(_planes(np.abs(missed, out=missed)).max(axis=0)[valid].max())
        if error <= limit:
            break
    return cores, error


class TensorFile:
    """An open tensor file, checked as it is read. Use it in a `with` statement.

    `layout` places the cube. `errors` has the largest error of compression for each array that
    the file holds: `estimate`, and perhaps `variance`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        with self._explaining():
            self._archive = zipfile.ZipFile(path)
            try:
                self._header = decode(self._get(_HEADER, MAX_HEADER_BYTES))
            except BaseException:
                self._archive.close()
                raise
        self.layout, self.errors = self._header.layout, self._header.errors
        self._windows = block_windows(self.layout.shape, self._header.block)

    def __enter__(self) -> TensorFile:
        return self

    def __exit__(self, *_: object) -> None:
        self._archive.close()

    def read(
        self,
        name: str = "estimate",
        levels: slice | Indices = slice(None),
        rows: slice = slice(None),
        columns: slice = slice(None),
        depths: slice | Indices = slice(None),
    ) -> Array:
        """A window ([depths,] levels, rows, columns), NaN for no data. No more is expanded."""
        if name not in self.errors:
            raise KrigingError(
                "The tensor file holds no {name}, only {names}.",
                name=name,
                names=", ".join(self.errors),
            )
        parts = (depths, levels, rows, columns)[-len(self.layout.shape) :]
        wanted = [np.atleast_1d(np.arange(n)[part]) for n, part in zip(self.layout.shape, parts)]
        result = np.full([len(numbers) for numbers in wanted], np.nan)
        runs = (np.unique(numbers // side) for numbers, side in zip(wanted, self._header.block))
        counts = [-(-size // side) for size, side in zip(self.layout.shape, self._header.block)]
        for number in np.ravel_multi_index(np.ix_(*runs), counts).ravel().tolist():
            window = self._windows[number]
            if self._header.blocks[name][number] is None:
                continue
            slots = [np.flatnonzero((w >= p.start) & (w < p.stop)) for w, p in zip(wanted, window)]
            inner = [w[slot] - part.start for w, slot, part in zip(wanted, slots, window)]
            with self._explaining():
                train, valid = self._block(name, number, window)
            with np.errstate(all="ignore"):
                cells = train[tuple(inner)].full()
            result[np.ix_(*slots)] = np.where(valid[np.ix_(*inner[-2:])], cells, np.nan)
        return np.maximum(result, 0) if name == "variance" else result

    def _block(self, name: str, number: int, window: Window) -> tuple[TensorTrain, Mask]:
        *ranks, kind = self._header.blocks[name][number]
        sizes = [part.stop - part.start for part in window]
        shapes, (rows, columns) = list(zip([1, *ranks], sizes, [*ranks, 1])), sizes[-2:]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        numbers = self._array(f"{number}/{name}", _CODES[kind], int(ends[-1]))
        if not (np.abs(numbers) < np.inf).all():
            raise KrigingError("It holds NaN or infinity.")
        cores = map(np.reshape, np.split(numbers.astype(float), ends[:-1]), shapes)
        bits = np.unpackbits(self._array(f"{number}/mask", "u1", -(-rows * columns // 8)))
        return TensorTrain(cores), bits[: rows * columns].reshape(rows, columns) > 0

    def _array(self, member: str, code: str, count: int) -> Array:
        size = count * np.dtype(code).itemsize
        content = self._get(member, size)
        if len(content) != size:
            raise KrigingError(
                "Its part {member} does not have the size that the header gives.", member=member
            )
        return np.frombuffer(content, code)

    def _get(self, member: str, most: int) -> bytes:
        """At most one byte more than expected, whatever size the archive claims."""
        try:
            entry = self._archive.getinfo(member)
        except KeyError:
            raise KrigingError("It has no part {member}.", member=member) from None
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise KrigingError(
                "Its part {member} is compressed by an unknown method.", member=member
            )
        with self._archive.open(entry) as file:
            return file.read(most + 1)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        damage = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)
        try:
            yield
        except (*damage, OSError) as error:
            cause = Message("It is damaged, or not a tensor file ({error}).", error=error)
            raise KrigingError(
                "The tensor file {path} cannot be used. {which} Save a new one as the TENSOR "
                "output of krigecube.",
                path=self._path,
                which=error if isinstance(error, KrigingError) else cause,
            ) from None
