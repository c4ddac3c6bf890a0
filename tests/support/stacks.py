"""Seeded synthetic stacks, and dense kriging of them that shares no code with the product."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from support import dense
from ttkriging.core import Grid, Model, Structure
from ttkriging.core.cube import Correlation, CubeModel, Term

LAYOUTS = ("lattice", "warped", "sphere")


class Stack(NamedTuple):
    """`values` and `seen` are (levels, cells). `project` gives the cells' true places."""

    model: CubeModel
    grid: Grid
    project: object
    levels: np.ndarray
    values: np.ndarray
    seen: np.ndarray

    @property
    def rows(self):
        """Every cell on every level."""
        places = self.project(self.grid.points())
        return np.column_stack(
            [np.tile(places, (len(self.levels), 1)), self.levels.repeat(len(places))]
        )

    @property
    def readings(self):
        return self.rows[self.seen.ravel()], self.values[self.seen]


def place(layout, points):
    """Cells of 1,000 m; or those bent, with uneven rows; or cells in degrees on a globe."""
    x, y = points.T
    if layout == "lattice":
        return 1000 * points + [500_000, 5_000_000]
    if layout == "warped":
        return 1000 * np.column_stack([x * (1 - 0.004 * y), y + 0.004 * y**2 + 0.001 * x**2])
    east, north = np.radians(0.014 * x), np.radians(50 + 0.009 * y)
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return 6_371_000 * np.column_stack(axes)


def random_model(rng, dimension=2):
    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def pace(low, high):
        return Correlation("exponential", between(low, high))

    terms = [
        ("regional", pace(1, 20)),
        ("regional", None),
        ("local", pace(0.5, 3)),
        ("local", pace(10, 200)),
        ("station", None),
        ("course", pace(5, 100)),
    ]
    shares = np.array([between(0.03, 1) for _ in terms])
    wide = Structure("exponential", 0.5, between(2e4, 2e5))
    local = Structure("matern", 0.5, between(3e3, 1e4), rng.choice([0.5, 1.0, 2.5]))
    ratio = rng.choice([1.0, 0.5]) if dimension == 2 else 1.0
    space = Model((wide, local), between(0.002, 0.3), 30.0 * (ratio != 1), ratio)
    terms = (Term(kind, s, level) for (kind, level), s in zip(terms, shares / shares.sum()))
    return CubeModel.of_terms(space, tuple(terms), dimension)


def factors(model, a, b):
    """For each term: its sill times the correlations between the places, and a function of gaps."""
    distances = cdist(*(dense.stretched(model.space, own - a[0]) for own in (a, b)))
    for term in model.terms:
        own = model.space.structures[term.kind == "local"]
        across = dense.correlation(own.family, distances / own.range, own.smoothness)
        across = {"station": distances < 1e-3, "course": 1 + 0 * distances}.get(term.kind, across)
        length = term.level.range if term.level else np.inf
        yield model.partial_sill * term.share * across, lambda g, r=length: np.exp(-3 * abs(g) / r)


def covariance(model, a, b):
    """Between rows (place, level), without the nugget."""
    (here, i), (there, j) = (np.unique(r[:, :-1], axis=0, return_inverse=True) for r in (a, b))
    (now, k), (then, m) = (np.unique(r[:, -1], return_inverse=True) for r in (a, b))
    total = np.zeros((len(a), len(b)))
    for across, along in factors(model, here, there):
        total += across[:, j.ravel()][i.ravel()] * along(now[:, None] - then)[:, m][k]
    return total


def synthetic_stack(seed, shape, layout="lattice", clouds=3.0):
    """A draw from a random model on uneven dates, about half seen, with empty and sparse dates."""
    rng, (count, *sides) = np.random.default_rng(seed), shape
    model, grid = random_model(rng, 2 + (layout == "sphere")), Grid((0, 0), (1, 1), sides[::-1])
    levels, places = np.cumsum(rng.choice([1.0, 1, 1, 2, 5], count)), place(layout, grid.points())
    values = 10 + rng.normal(0, model.nugget**0.5, (count, grid.size))
    for across, along in factors(model, places, places):
        tables = along(levels[:, None] - levels), across
        left, right = (np.linalg.cholesky(own + 1e-9 * np.eye(len(own))) for own in tables)
        values += left @ rng.normal(size=values.shape) @ right.T
    cover = gaussian_filter(rng.normal(size=shape), (0, clouds, clouds)).reshape(count, -1)
    shares = rng.uniform(0.25, 0.85, count)
    shares[rng.permutation(count)[:2]] = [0, 0.03] if count > 5 else 0.5
    seen = np.array([own < np.quantile(own, share) for own, share in zip(cover, shares)])
    return Stack(model, grid, lambda points: place(layout, points), levels, values, seen)


def krige(stack, targets, errors=0.0, bases=(None, None)):
    """The estimate and the variance of a new measurement at rows."""
    model, (sites, values) = stack.model, stack.readings
    matrix = covariance(model, sites, sites)
    matrix[np.diag_indices(len(sites))] += model.nugget + np.square(errors)
    cross = covariance(model, sites, targets)
    return dense.condition(matrix, cross, model.sill, values, *bases)[:2]
