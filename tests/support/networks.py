"""Synthetic probes and soil horizons under one sum of exponential terms, written out in full."""

import numpy as np

from support.dense import condition

NUGGET = 0.02
# Kind, variance, and the ranges across the plane, along the level and along the depth.
TERMS = (
    ("regional", 1.0, 150, 200, 300),
    ("local", 0.2, 25, 200, 80),
    ("station", 0.5, 0, 30, 60),
    ("station", 0.1, 0, None, 40),
    ("course", 0.7, None, 15, 400),
)


def model():
    from ttkriging.core import CubeModel, Model, Structure
    from ttkriging.core.cube import Correlation, Term

    total = sum(term[1] for term in TERMS)
    space = Model([Structure("exponential", total / 2, length) for length in (150, 25)], NUGGET)
    terms = tuple(
        Term(kind, sill / total, *(r and Correlation("exponential", r) for r in ranges))
        for kind, sill, _, *ranges in TERMS
    )
    return CubeModel.of_terms(space, terms)


def _span_means(a, b, length):
    """The closed form for exp(-k h), with a single depth as a very thin interval."""
    (a, of_a), (b, of_b) = (np.unique(x, axis=0, return_inverse=True) for x in (a, b))
    a, b = (x.astype(np.longdouble) + np.outer(x[:, 0] == x[:, 1], [-1e-4, 1e-4]) for x in (a, b))
    k = 3 / length

    def twice(i, j):
        gap = k * np.abs(a[:, i, None] - b[:, j])
        return (gap + np.expm1(-gap)) / k**2

    means = (twice(0, 1) + twice(1, 0) - twice(0, 0) - twice(1, 1)) / (np.diff(a) * np.diff(b).T)
    return means.astype(float)[np.ix_(of_a.ravel(), of_b.ravel())]


def covariance(a, b, stations=True):
    """Between rows (x, y, time, top, bottom), or rows (x, y, top, bottom)."""
    apart, total = np.hypot(a[:, :1] - b[:, 0], a[:, 1:2] - b[:, 1]), 0
    for kind, sill, plane, level, depth in TERMS:
        own = (
            (apart == 0) * stations if kind == "station" else np.exp(-3 * apart / (plane or np.inf))
        )
        if a.shape[1] == 5:
            own = own * np.exp(-3 * np.abs(a[:, 2:3] - b[:, 2]) / (level or np.inf))
        length = depth if a.shape[1] == 5 else level
        total = total + sill * own * (_span_means(a[:, -2:], b[:, -2:], length) if length else 1)
    return total


def dense(sites, values, rows, basis=lambda rows: np.ones((len(rows), 1))):
    """The estimate, and the variance without the nugget."""
    own = covariance(sites, sites) + NUGGET * np.eye(len(sites))
    prior, cross = np.diag(covariance(rows, rows)), covariance(sites, rows)
    return condition(own, cross, prior, values, basis(sites), basis(rows))[:2]


def draw(sites):
    own = covariance(sites, sites) + NUGGET * np.eye(len(sites))
    return 20 + np.linalg.cholesky(own) @ np.random.default_rng(2).normal(size=len(sites))


def probes(count, days, depths=(30, 60, 90)):
    """Stations that log at several depths, with scattered gaps and a long one."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 100, (count, 2)).round(2)
    present = rng.uniform(size=(count, days, len(depths))) > 0.1
    present[1, days // 4 : days // 2] = False
    station, day, depth = np.nonzero(present)
    return np.column_stack([places[station], day, *[np.take(depths, depth)] * 2])


def horizons(count):
    """Profiles of four horizons each, whose boundaries differ."""
    rng = np.random.default_rng(0)
    edges = np.column_stack([np.zeros(count), rng.integers(10, 40, (count, 4)).cumsum(axis=1)])
    places = rng.uniform(0, 100, (count, 2)).round(2).repeat(4, axis=0)
    return np.column_stack([places, edges[:, :-1].ravel(), edges[:, 1:].ravel()])


def engine_terms():
    """A cube's variance engine, some points, and the dense terms that its contract test takes."""
    from ttkriging.core import CubeKriging, Feedback
    from ttkriging.core.cube import BandSupport

    sites, rng = probes(6, 40), np.random.default_rng(0)
    sites[:, :2] -= sites[0, :2]  # which is the engine's origin
    depths = rng.uniform(0, 100, (200, 1)).repeat(2, axis=1)
    points = np.column_stack([rng.uniform(-50, 50, (200, 2)), rng.uniform(0, 40, 200), depths])
    estimator = CubeKriging(sites, draw(sites), model()).estimator
    engine = estimator.engine(points[:, :2], BandSupport.of(points[:, 2:]), Feedback())
    matrix, sill = covariance(sites, sites) + NUGGET * np.eye(len(sites)), model().sill
    basis, cross = np.ones((len(sites), 1)), covariance(sites, points)
    return engine, points, matrix, cross, sill - NUGGET, basis, NUGGET, sill, 1e-3
