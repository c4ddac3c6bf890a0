"""By how much the secondary variables lower the error of the primary's map.

Cross-validation cannot tell, since it visits only the primary's own sites, and the secondary
variables help most where there are none. So the kriging variances with and without them are
compared, at points all over the ground that any variable covers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Array, Indices, distinct
from .._feedback import Feedback
from ..covariance import TermSum
from ..geometry import Tree, search_tree, thin
from ..kriging import DenseSystem
from ..linalg import Cholesky, inv
from ._model import Variable, as_rows

_TARGETS = 160
_OUTLINE = 3000  # This many sites of a variable show what ground it covers.
_WHOLE = 700  # Up to this many readings, every target is kriged from all of them.
_GROUP = 20  # Otherwise this many targets share a search neighbourhood.
_NEAREST = 12  # It has about this many readings for each target, shared among the variables.
_DISTANT = 24  # It also has the readings by this many primary sites, which fix the means.
_JITTER = 1e-8  # This share of the sill lets readings without noise repeat a site.


def map_gain(covariance: TermSum, variables: Sequence[Variable], feedback: Feedback) -> float:
    """The share by which cokriging lowers the expected RMSE against new readings of the primary."""
    sites, squares = [v.sites for v in variables], np.zeros(2)
    targets = _covered_ground([thin(own, _OUTLINE) for own in sites])
    for points, chosen in _neighbourhoods(targets, sites):
        feedback.check()
        rows = np.vstack([as_rows(sites[number][own], number) for number, own in enumerate(chosen)])
        errors = np.concatenate([np.asarray(v.errors)[own] for v, own in zip(variables, chosen)])
        squares += _variances(covariance, rows, errors, as_rows(points, 0)).sum(axis=1)
    return 1 - math.sqrt(squares[0] / squares[1])


def _variances(covariance: TermSum, rows: Array, errors: Array, targets: Array) -> Array:
    """Ordinary kriging's variances with the nugget: from all rows, and from the primary's alone."""
    noise = covariance.noise(rows) + errors**2 + _JITTER * covariance.sill
    matrix = covariance.matrix(rows, rows) + np.diag(noise)
    to_sites, variable = covariance.matrix(rows, targets), covariance.split(rows)[2]
    prior, found = covariance.diagonal(targets) + covariance.noise(targets), []
    for count in (len(rows), np.count_nonzero(variable == 0)):  # The primary's rows come first.
        means = np.eye(variable[count - 1] + 1)
        factor, basis = Cholesky(matrix[:count, :count].copy()), means[variable[:count]]
        system = DenseSystem(factor, basis, inv(basis.T @ factor.solve(basis)))
        found.append(system.errors(to_sites[:count], means[:, :1]).variance(prior))
    return np.array(found)


def _covered_ground(sites: Sequence[Array]) -> Array:
    """Points spread evenly between the sites, however much the sites' density varies.

    Each is a random point of a triangle of nearby sites, so that it stays on a line or a sphere.
    """
    rng, places = np.random.default_rng(0), distinct(np.vstack(sites))[0]
    reach = max(map(_spacing, sites)) or 1.0
    cell = distinct(np.floor((places - places.min(axis=0)) / (2 * reach)))[1]
    order = rng.permutation(len(places))
    anchors = order[np.unique(cell[order], return_index=True)[1]]  # one site in each cell
    anchors = places[np.resize(rng.permutation(anchors), _TARGETS)]
    around = anchors[:, None] + reach * rng.normal(size=(_TARGETS, 3, places.shape[1]))
    corners = places[search_tree(places).query(around)[1]]
    return np.einsum("tc,tcd->td", rng.dirichlet(np.ones(3), _TARGETS), corners)


def _spacing(sites: Array) -> float:
    """The typical distance from a place to its fourth neighbour, which few gaps exceed."""
    places = distinct(sites)[0]
    some = places[thin(np.arange(len(places)), _TARGETS)]
    return float(np.median(search_tree(places).query(some, [min(5, len(places))])[0]))


def _neighbourhoods(
    targets: Array, sites: Sequence[Array]
) -> Iterator[tuple[Array, list[Indices]]]:
    """Groups of targets, each with the rows of every variable that it is kriged from."""
    if sum(map(len, sites)) <= _WHOLE:
        yield targets, [np.arange(len(own)) for own in sites]
        return
    trees, each = [search_tree(own) for own in sites], max(_NEAREST // len(sites), 2)
    distant = sites[0][thin(Tree(sites[0]).order, _DISTANT)]
    for points in np.array_split(targets[Tree(targets).order], len(targets) // _GROUP):
        near = [tree.query(points, min(each, tree.n))[1] for tree in trees]
        beside = np.vstack([distant, sites[0][np.unique(near[0])]])
        yield points, [np.union1d(n, tree.query(beside)[1]) for n, tree in zip(near, trees)]
