"""Splits a covariance by scale into parts that are each a covariance too.

The coarse part is smooth, so a coarser lattice carries it. The fine part dies out within a few
lengths of the cut, however long the range, so its embedding needs little padding.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Callable, NamedTuple

import numpy as np
from scipy.special import erfc

from .._arrays import Array
from .._errors import KrigingError
from ..covariance import Model, Structure
from ..linalg import Lookup
from ..operators import support
from ..tensor.tucker import GaussianSum

Radial = Callable[[Array], Array]

NEGLIGIBLE = 1e-11  # of the sill
# exp(-(r / length)^2) is negligible from this many lengths on.
LENGTHS = math.sqrt(-math.log(NEGLIGIBLE))


class Part(NamedTuple):
    """What is left of a structure: its covariance, which vanishes from `reach` on."""

    structure: Structure
    radial: Radial
    reach: float
    terms: GaussianSum | None = None


def whole_parts(model: Model) -> list[Part]:
    """A part for each structure that has any variance."""
    singles = [Model((s,)) for s in model.structures if s.partial_sill]
    return [
        Part(m.structures[0], m.radial, support(m, NEGLIGIBLE * m.partial_sill)) for m in singles
    ]


def difference(parts: Sequence[Part], removed: Sequence[Part] = ()) -> Radial:
    """The covariance of some parts, less that of others."""
    return lambda distance: np.asarray(
        sum(p.radial(distance) for p in parts) - sum(p.radial(distance) for p in removed)
    )


def coarse_part(part: Part, length: float) -> Part | None:
    """The part's scales above `length`; None if the part cannot be split."""
    structure = part.structure
    if structure.kind.kink:
        whole = Model((structure,)).radial
        return part._replace(radial=lambda r: whole(r) - _fine_polynomial(structure, length, r))
    terms = part.terms or _gaussians(structure, length)
    if terms is None:
        return None
    wide = terms.exponents < length**-2
    terms = GaussianSum(terms.weights[wide], terms.exponents[wide], terms.error)
    if not wide.any():
        return Part(structure, np.zeros_like, 0.0)
    reach = LENGTHS / math.sqrt(terms.exponents.min())
    table = Lookup(
        lambda squared: structure.partial_sill * terms(np.sqrt(squared)),
        reach**2,
        degree=7,
        bits=3,
        doublings=40 + 2 * math.ceil(math.log2(reach / length)),
    )
    return Part(structure, lambda r: table(r * r), reach, terms)


def _gaussians(structure: Structure, length: float) -> GaussianSum | None:
    """The correlation as a sum of Gaussians with positive weights."""
    try:
        return structure.kind.gaussians(
            structure.range, structure.smoothness, tolerance=NEGLIGIBLE, nearest=length
        )
    except (KrigingError, OverflowError):
        return None  # at extreme powers; the embedding then takes it whole and reports its error


def _fine_polynomial(structure: Structure, length: float, distance: Array) -> Array:
    """The narrow Gaussians that make up the model's terms in r and r^3.

    A polynomial model is no sum of Gaussians, but what these leave is smooth up to the range.
    """
    x, share = distance / length, length / structure.range
    bell = np.exp(-x * x) / math.sqrt(math.pi)
    linear = bell - x * erfc(x)
    cubic = bell / 2 - x * x * linear
    _, first, _, third = (*structure.kind.polynomial, 0, 0)[:4]
    return np.asarray(structure.partial_sill * (third * share**3 * cubic - first * share * linear))
