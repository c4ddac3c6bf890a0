"""The restricted likelihood of a coregionalisation, from a few dense blocks of readings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array, Indices, squared_distances
from .._feedback import Feedback
from .._threads import thread_map
from ..covariance import Model
from ..fitting import STEP, Evaluation, Form
from ..geometry import Tree, search_tree, thin
from ..linalg import NearSingular, product
from ._model import Coregionalisation, Variable

_EXACT = 700  # readings, up to which they are one block
_BLOCK = 360  # readings in a block of two variables; about 10 ms an evaluation
_PER_VARIABLE = 40  # and for each further variable
_SAMPLES = 120  # of the primary in a block
_MOST_BLOCKS = 4  # of neighbouring samples


def choose_blocks(variables: Sequence[Variable]) -> list[list[Indices]]:
    """For each block, the rows of each variable. The first holds neighbouring primary sites.

    Such blocks have the nearest readings of the others, which show how the variables go together.
    A last block, spread over the whole survey, shows the long range.
    """
    counts = [len(v.sites) for v in variables]
    if sum(counts) <= _EXACT:
        return [[np.arange(count) for count in counts]]
    size = _BLOCK + _PER_VARIABLE * (len(counts) - 2)
    samples = min(_SAMPLES, max(size // len(counts), 60))
    runs = np.array_split(Tree(variables[0].sites).order, -(-counts[0] // samples))
    # Start where the secondary readings are, if they cover only a part of the survey.
    trees = [search_tree(v.sites) for v in variables[1:]]
    chosen = [runs[i] for i in thin(np.arange(len(runs)), 4 * _MOST_BLOCKS)]
    gaps = [min(np.median(t.query(variables[0].sites[run])[0]) for t in trees) for run in chosen]
    free, blocks = [np.ones(count, dtype=bool) for count in counts], []
    for run in (chosen[i] for i in np.argsort(gaps, kind="stable")[:_MOST_BLOCKS]):
        block, share = [run], (size - len(run)) // len(trees)
        for tree, left in zip(trees, free[1:]):
            wanted = np.arange(min(2 * share // len(run) + 1, tree.n)) + 1
            near = tree.query(variables[0].sites[run], wanted)[1].T.ravel()
            near = near[np.sort(np.unique(near, return_index=True)[1])]
            block.append(near[left[near]][:share])
        for rows, left in zip(block, free):
            left[rows] = False
        blocks.append(block)
    waiting = max(sum(bool(left.any()) for left in free), 1)
    wide = [thin(np.flatnonzero(left), size // waiting) for left in free]
    return [*blocks, wide] if sum(map(len, wide)) else blocks


class Block:
    """Some readings, with values in units of their variables' spreads."""

    def __init__(
        self,
        variables: Sequence[Variable],
        bases: Sequence[Array],
        precision: Array,
        rows: list[Indices],
    ) -> None:
        taken = (
            [np.asarray(column)[r] for column in (*v, b)] for v, b, r in zip(variables, bases, rows)
        )
        self.sites, self.values, errors, self._basis = map(np.concatenate, zip(*taken))
        self.variable = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        self._member, self._errors = np.eye(len(rows))[self.variable], errors**2
        # The ridge covers terms that the block's readings do not fix.
        self._precision = precision + 1e-6 * np.eye(len(precision))
        self._pairs = self.variable[:, None] * len(rows) + self.variable
        self._distances: dict[tuple[float, float], Array] = {}

    def _correlation(self, unit: Model) -> Array:
        key = unit.azimuth, unit.ratio
        if key not in self._distances:
            places = unit.isotropic(self.sites)
            self._distances = {key: np.sqrt(squared_distances(places, places))}
        return unit.radial(self._distances[key])

    def projection(self, model: Coregionalisation) -> tuple[Array, float, list[Array]]:
        """K^-1 with the trend integrated out, the log-determinants, and the correlations."""
        correlations = [self._correlation(unit) for unit in model.unit_models()]
        matrix = sum(c * sills.take(self._pairs) for c, sills in zip(correlations, model.sills))
        matrix[np.diag_indices(len(matrix))] += model.nuggets[self.variable] + self._errors + 1e-9
        inverse, first = _invert(matrix)
        solved = product(inverse, self._basis)
        gain, second = _invert(self._basis.T @ solved + self._precision)
        return inverse - product(solved @ gain, solved.T), first + second, correlations

    def evaluate(self, model: Coregionalisation, moved: list[Coregionalisation]) -> Evaluation:
        """With derivatives towards the moved models, and the average information for a Hessian."""
        projection, determinants, correlations = self.projection(model)
        alpha, member, units = projection @ self.values, self._member, model.unit_models()
        excess = projection - np.outer(alpha, alpha)
        traces = np.array([member.T @ product(excess * c, member) for c in correlations])
        sums = np.array([product(c, member * alpha[:, None]) for c in correlations])
        gradient, pushed = np.zeros(len(moved)), np.zeros((len(moved), len(alpha)))
        for j, other in enumerate(moved):
            sills, nuggets = (
                other.sills - model.sills,
                (other.nuggets - model.nuggets)[self.variable],
            )
            gradient[j] = np.sum(traces * sills) + np.diag(excess) @ nuggets
            pushed[j] = np.einsum("knv,knv->n", sums, sills[:, self.variable]) + nuggets * alpha
            for k, unit in enumerate(other.unit_models()):
                if unit != units[k]:
                    change = self._correlation(unit) - correlations[k]
                    change *= model.sills[k].take(self._pairs)
                    gradient[j] += np.einsum("ab,ab->", excess, change)
                    pushed[j] += change @ alpha
        information = product(product(pushed, projection), pushed.T) / STEP**2
        return Evaluation(determinants + self.values @ alpha, gradient / STEP, information)


def _invert(matrix: Array) -> tuple[Array, float]:
    """The inverse of a positive definite matrix, and its log-determinant."""
    upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise NearSingular
    determinant = 2 * float(np.log(np.diag(upper)).sum())
    inverse = lapack.dpotri(upper, overwrite_c=True)[0].T
    return inverse + np.tril(inverse, -1).T, determinant


def block_likelihood(
    blocks: Sequence[Block],
    feedback: Feedback,
    form: Form[Coregionalisation],
    values: Mapping[str, float],
    derivatives: bool = True,
) -> Evaluation | None:
    """The blocks are taken to be independent. None where one is singular."""
    moved = [form.model({**values, name: values[name] + STEP}) for name in values if derivatives]
    evaluate = partial(Block.evaluate, model=form.model(values), moved=moved)
    try:
        return Evaluation._make(map(sum, zip(*thread_map(evaluate, blocks, feedback))))
    except NearSingular:
        return None
