"""Contractions and sweeps over plain lists of cores, each of shape (rank, size, rank)."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from .._arrays import Array, Indices
from ..linalg import product
from ._factor import split, thin_qr

_GATHERED_ENTRIES = 1 << 20


def times_left(matrix: Array, core: Array) -> Array:
    flat = product(matrix, core.reshape(core.shape[0], -1))
    return flat.reshape(len(matrix), *core.shape[1:])


def times_right(core: Array, matrix: Array) -> Array:
    flat = product(core.reshape(-1, core.shape[-1]), matrix)
    return flat.reshape(*core.shape[:-1], matrix.shape[1])


def mirrored(cores: Sequence[Array]) -> list[Array]:
    """The same tensor with its axes reversed, so that one sweep serves both directions."""
    return [core.swapaxes(0, -1) for core in reversed(cores)]


def left_orthogonal(cores: Sequence[Array]) -> list[Array]:
    """The same tensor, with orthonormal columns in every core but the last."""
    result = list(cores)
    for axis in range(len(result) - 1):
        before, size, after = result[axis].shape
        q, r = thin_qr(result[axis].reshape(-1, after))
        result[axis] = q.reshape(before, size, -1)
        result[axis + 1] = times_left(r, result[axis + 1])
    return result


def right_orthogonal(cores: Sequence[Array]) -> list[Array]:
    return mirrored(left_orthogonal(mirrored(cores)))


def frobenius_norm(cores: Sequence[Array]) -> float:
    """By QR: the square root of a dot product would lose half the digits of a difference."""
    carried = np.ones((1, 1))
    for core in cores[:-1]:
        tall = times_left(carried, core).reshape(-1, core.shape[2])
        carried = qr(tall, mode="raw", overwrite_a=True, check_finite=False)[1]
    return float(np.linalg.norm(times_left(carried, cores[-1])))


def rounded(cores: Sequence[Array], tolerance: float, max_rank: int | None) -> list[Array]:
    result = right_orthogonal(cores)
    threshold = bond_share(tolerance, len(result)) * float(np.linalg.norm(result[0]))
    for axis in range(len(result) - 1):
        before, size, after = result[axis].shape
        basis, rest = split(result[axis].reshape(-1, after), threshold, max_rank)
        result[axis] = basis.reshape(before, size, -1)
        result[axis + 1] = times_left(rest, result[axis + 1])
    return result


def bond_share(tolerance: float, dimensions: int) -> float:
    """The error allowed at each bond; the bonds' errors are orthogonal."""
    return tolerance / max(dimensions - 1, 1) ** 0.5


def prefixes(cores: Sequence[Array], indices: Indices) -> Array:
    """Products of the leading cores' slices, one row for each row of `indices`."""
    rows = np.ones((len(indices), 1))
    for core, column in zip(cores, indices.T):
        rows = _advance(rows, core, column)
    return rows


def _advance(rows: Array, core: Array, column: Indices) -> Array:
    before, size, after = core.shape
    result = np.empty((len(rows), after), dtype=np.result_type(rows, core))
    if before * after * len(rows) > 4096 * size and min(before, after) > 1:
        # Many rows share each slice, so matrix products beat gathering.
        order = np.argsort(column, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(column[order])) + 1):
            result[group] = product(rows[group], core[:, column[group[0]]])
        return result
    step = max(1, _GATHERED_ENTRIES // (before * after))
    for first in range(0, len(rows), step):
        part = slice(first, first + step)
        result[part] = np.einsum("ma,amb->mb", rows[part], core[:, column[part]])
    return result


def fibres(cores: Sequence[Array], left: Indices, right: Indices) -> Array:
    """Whole lines along one axis, through every pair of leading and trailing indices."""
    axis = left.shape[1]
    before = prefixes(cores[:axis], left)
    after = prefixes(mirrored(cores[axis + 1 :]), right[:, ::-1])
    return times_right(times_left(before, cores[axis]), after.T)


def contract(recipe: str, a: Array, b: Array) -> Array:
    """`np.einsum` of two arrays as one matrix product; letters that both have are summed."""
    inputs, output = recipe.split("->")
    first, second = inputs.split(",")
    summed = [letter for letter in first if letter in second]
    rows = [letter for letter in first if letter not in summed]
    columns = [letter for letter in second if letter not in summed]
    a = a.transpose([first.index(letter) for letter in rows + summed])
    b = b.transpose([second.index(letter) for letter in summed + columns])
    inner = math.prod(b.shape[: len(summed)])
    flat = product(a.reshape(-1, inner), b.reshape(inner, -1))
    result = flat.reshape(a.shape[: len(rows)] + b.shape[len(summed) :])
    return result.transpose([(rows + columns).index(letter) for letter in output])
