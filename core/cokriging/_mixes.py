"""Replaces secondary variables that share their sites by a few mixes of them, for the variance.

At each wavelength the structures and the noise have some weights, and one mix of the variables is
the best guide to the primary. Mixes that serve all weights nearly as well lose as little on a map.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ..linalg import solve, svd
from ..variance import Measurements
from ._model import Coregionalisation

_LOSS = 0.004  # of the variance, at the worst wavelength
_WAVELENGTHS = 200


def fewer_variables(
    model: Coregionalisation, readings: list[Measurements]
) -> tuple[Coregionalisation, list[Measurements]]:
    """The model and readings, with the mixes last. The primary stays as it is."""
    most = max(readings[1:], key=lambda own: len(own.noise))
    shared = [
        number
        for number, own in enumerate(readings)
        if number
        and np.array_equal(own.points, most.points)
        and np.allclose(own.noise / own.noise[0], most.noise / most.noise[0])
    ]
    if len(shared) < 2:
        return model, readings
    # In these units the noise is alike in all, so orthogonal mixes have independent noise.
    scales = np.array([np.median(readings[number].noise) for number in shared]) ** -0.5
    among = model.sills[:, shared][:, :, shared] * np.outer(scales, scales)
    mixes = _mixes(model.sills[:, 0, 0], model.sills[:, 0, shared] * scales, among)
    if len(mixes) == len(shared):
        return model, readings
    mixes, unit = mixes * scales, 1 / scales.mean()
    others = [number for number in range(len(readings)) if number not in shared]
    change = np.zeros((len(others) + len(mixes), len(readings)))
    change[range(len(others)), others], change[len(others) :, shared] = 1.0, mixes * unit
    noise = most.noise / np.median(most.noise) * unit**2
    mixed = [
        Measurements(most.points, noise, sum(w * readings[n].basis for w, n in zip(row, shared)))
        for row in mixes * unit
    ]
    fewer = Coregionalisation(
        model.primary, change @ model.sills @ change.T, change**2 @ model.nuggets
    )
    return fewer, [*(readings[number] for number in others), *mixed]


def _mixes(own: Array, toward: Array, among: Array) -> Array:
    """Orthonormal rows, as few as will do, given each structure's sills under unit noise."""
    rng, count = np.random.default_rng(0), among.shape[1]
    weights = 10 ** rng.uniform(-3, 0, (_WAVELENGTHS, len(own)))
    weights *= np.geomspace(1e-2, 1e6, _WAVELENGTHS)[:, None]
    own, toward = weights @ own, (weights @ toward)[..., None]
    among = np.tensordot(weights, among, 1)
    among += np.eye(count) * (1 + 1e-10 * among.max(axis=(1, 2), keepdims=True))

    def left(rows: Array) -> Array:
        sides = rows @ toward
        return own - (sides * solve(rows @ among @ rows.T, sides)).sum(axis=(1, 2))

    best, least = solve(among, toward)[..., 0], left(np.eye(count))
    rows = svd(best / (np.linalg.norm(best, axis=1, keepdims=True) + 1e-300), False)[2]
    enough = (n for n in range(1, count) if (left(rows[:n]) <= (1 + _LOSS) * least).all())
    return rows[: next(enough, count)]
