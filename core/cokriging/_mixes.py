"""Replaces secondary variables that share their sites by a few mixes of them, for the variance.

At each wavelength the structures and the noise have some weights, and one mix of the variables is
the best guide to the primary. Mixes that serve all weights nearly as well lose as little on a map.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..linalg import solve, svd
from ..variance import System
from ._model import Coregionalisation, as_rows

_SHARE = 0.2  # Of the tolerance, which the mixes may lose at the worst wavelength.
_WAVELENGTHS = 200


def fewer_variables(
    model: Coregionalisation, system: System, tolerance: float
) -> tuple[Coregionalisation, System]:
    """The model and the system, with the mixes last. The primary stays as it is."""
    chosen = (system.variables == number for number in range(len(model.nuggets)))
    readings = [
        System(system.model, system.places[c], system.noise[c], system.basis[c]) for c in chosen
    ]
    most = max(readings[1:], key=len)
    shared = [
        number
        for number, own in enumerate(readings)
        if number
        and np.array_equal(own.rows, most.rows)
        and np.allclose(own.noise / own.noise[0], most.noise / most.noise[0])
    ]
    if len(shared) < 2:
        return model, system
    # In these units the noise is alike in all, so orthogonal mixes have independent noise.
    scales = np.array([np.median(readings[number].noise) for number in shared]) ** -0.5
    among = model.sills[:, shared][:, :, shared] * np.outer(scales, scales)
    mixes = _mixes(
        model.sills[:, 0, 0], model.sills[:, 0, shared] * scales, among, _SHARE * tolerance
    )
    if len(mixes) == len(shared):
        return model, system
    mixes, unit = mixes * scales, 1 / scales.mean()
    others = [number for number in range(len(readings)) if number not in shared]
    change = np.zeros((len(others) + len(mixes), len(readings)))
    change[range(len(others)), others], change[len(others) :, shared] = 1.0, mixes * unit
    noise = most.noise / np.median(most.noise) * unit**2
    kept = [readings[number] for number in others]
    for row in mixes * unit:
        basis = np.asarray(sum(w * readings[number].basis for w, number in zip(row, shared)))
        kept.append(replace(most, noise=noise, basis=basis))
    fewer = Coregionalisation(
        model.primary, change @ model.sills @ change.T, change**2 @ model.nuggets
    )
    return fewer, replace(
        system,
        rows=np.vstack([as_rows(own.rows, number) for number, own in enumerate(kept)]),
        noise=np.concatenate([own.noise for own in kept]),
        basis=np.vstack([own.basis for own in kept]),
        joint=replace(fewer.as_sum(), nuggets=(0.0,) * len(kept)),
    )


def _mixes(own: Array, toward: Array, among: Array, loss: float) -> Array:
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
    enough = (n for n in range(1, count) if (left(rows[:n]) <= (1 + loss) * least).all())
    return rows[: next(enough, count)]
