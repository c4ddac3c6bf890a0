"""The automatic model of a stack, and the blocks of readings that it is fitted to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Indices
from ..covariance import Correlation
from ..families import EXPONENTIAL, MATERN
from ..fitting import FitData, Held, Prior
from ._form import Choice, CubeForm, Given
from ._model import CubeModel
from ._table import Table
from ._terms import Term

_BLOCK = 360  # readings
_BLOCK_LEVELS = 14
_GOLDEN = (5**0.5 - 1) / 2
_SILL = Prior(math.log(0.1), 2.0, math.log(1e-6), math.log(1e4))
# The kind of each term, and the pace at which it is first taken to change.
_TERMS = (
    ("regional", "brief"),
    ("regional", "lasting"),
    ("local", "brief"),
    ("local", "slow"),
    ("local", "lasting"),
    ("station", "slow"),
    ("station", "lasting"),
    ("course", "slow"),
)


def is_stack_model(model: CubeModel) -> bool:
    """Whether the model has the terms that are fitted to a stack."""
    return sorted(term.kind for term in model.terms) == sorted(kind for kind, _ in _TERMS)


class StackForm(CubeForm):
    """A wide exponential pattern, a local Matérn one, each cell's own value, and the course.

    Of the first three, a part lasts and the rest changes from level to level, exponentially.
    `step` and `extent` are the typical and the largest gap between levels.
    """

    def __init__(
        self, data: FitData, held: Held, step: float, extent: float, turned: bool, dimension: int
    ) -> None:
        choice = Choice("sum", (MATERN.name, EXPONENTIAL.name), anisotropic=turned)
        super().__init__(data, held, Given(), {}, choice, dimension)
        self.name = "sum of lasting, slow and brief terms" + ", anisotropic" * turned
        # The plane's first structure is the local one here, since only the first may be smooth.
        free = self.parameters
        free["short_range"] = free["range"]._replace(centre=math.log(0.5))
        free["range"] = free["range"]._replace(centre=math.log(0.07), sd=2.0, high=0.0)
        del free["sill"], free["short_sill"]
        if "nugget" in free:
            free["nugget"] = free["nugget"]._replace(centre=math.log(0.03))
        first = {"brief": 2 * step, "slow": max(extent / 4, 10 * step)}
        for kind, pace in _TERMS:
            free[f"{kind}_{pace}_sill"] = _SILL
            if pace in first:
                limits = math.log(step / 10), math.log(100 * max(extent, step))
                free[f"{kind}_{pace}_level"] = Prior(math.log(first[pace]), 1.5, *limits)

    def model(self, values: Mapping[str, float]) -> CubeModel:
        plane = self.plane.model({**values, "sill": 0.0, "short_sill": 0.0})
        sills = [self._variance * math.exp(values[f"{kind}_{pace}_sill"]) for kind, pace in _TERMS]
        terms = []
        for (kind, pace), sill in zip(_TERMS, sills):
            length = values.get(f"{kind}_{pace}_level")
            level = None if length is None else Correlation(EXPONENTIAL.name, math.exp(length))
            terms.append(Term(kind, sill / sum(sills), level))
        # The model of the plane carries the whole sill, in the proportions of its own terms.
        own = [sum(t.share for t in terms if t.kind == kind) for kind in ("regional", "local")]
        structures = tuple(
            replace(structure, partial_sill=sum(sills) * share / sum(own))
            for structure, share in zip(plane.structures[::-1], own)
        )
        space = replace(plane, structures=structures)
        return CubeModel.of_terms(space, tuple(terms), self._dimension)


def stack_blocks(table: Table, count: int) -> list[Indices]:
    """The rows of at most `count` blocks; a smaller count gives the first of a larger one.

    Each holds some cells of a disc on some levels, both near and far apart. The discs are of all
    sizes, since a gap is filled from neighbours at all distances.
    """
    if table.count <= 1.4 * _BLOCK:
        return [np.arange(table.count)]
    rng, numbers = np.random.default_rng(0), table.numbers()[:, 0]
    by_level, blocks = np.lexsort([table.place_of, table.level_of]), []
    for number in range(min(count, math.ceil(2 * table.count / _BLOCK))):
        anchor = by_level[int((number + 0.5) * _GOLDEN % 1 * table.count)]
        gaps = np.hypot.reduce(table.places - table.places[table.place_of[anchor]], axis=1)
        places = np.argsort(gaps, kind="stable")
        levels = np.argsort(np.abs(table.levels - table.levels[table.level_of[anchor]]))
        levels = levels[(numbers[places[:30, None], levels] >= 0).any(axis=0)]
        levels = levels[_ladder(len(levels), max(_BLOCK_LEVELS, _BLOCK // len(places)), rng)]
        smallest = min(2 * _BLOCK / len(levels), len(places))
        size = smallest * (len(places) / smallest) ** (number * math.sqrt(2) % 1)
        disc = rng.permutation(places[: math.ceil(size)])
        rows = numbers[np.append(disc, places[len(disc) :])[: 4 * _BLOCK, None], levels]
        blocks.append(rows[rows >= 0][:_BLOCK])
    return blocks


def _ladder(size: int, count: int, rng: np.random.Generator) -> Indices:
    """`count` numbers under `size`: a third in a row from 0, and the rest ever further apart."""
    if count >= size:
        return np.arange(size)
    steps, first = np.arange(count), count // 3
    powers = (steps[first:] - first + rng.uniform(size=count - first)) / (count - first)
    numbers = np.append(steps[:first], first * (size / first) ** powers).astype(np.intp)
    return steps + np.minimum(np.maximum.accumulate(numbers - steps), size - count)
