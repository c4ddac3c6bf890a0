"""What every `VarianceEngine` must do, against the dense reference."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest

from support import dense, layouts, networks
from ttkriging.core import Feedback, Model
from ttkriging.core.operators import CholeskySolver
from ttkriging.core.variance import ExactVariance, LocalVariance, NoField, System

TURNED = Model.single("matern", 2, 0.3, 0.1, smoothness=1.5, azimuth=30, ratio=0.4)
ROUND = Model.single("exponential", 2, 0.5, 0.1)


class Subject(NamedTuple):
    """An engine, some points, and the dense terms of its system. `cross` is sites by points."""

    engine: object
    points: np.ndarray
    matrix: np.ndarray
    cross: np.ndarray
    prior: float
    basis: np.ndarray
    nugget: float
    sill: float
    tolerance: float


def exact(model, sites, noise, basis, covariance):
    whitener = CholeskySolver(model, sites, noise, Feedback()).whitener()
    return ExactVariance(System(model, sites, noise, basis), whitener)


def local(*terms):
    return LocalVariance(System(*terms))


def no_field(model, sites, noise, basis, covariance):
    return NoField(sites.shape[1], basis.shape[1])


def on_sphere(rng, count):
    points = rng.normal(size=(count, 3)) + np.array([0, 0, 0.7])
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def spatial(make, model, tolerance, layout=layouts.clustered, covariates=1):
    rng = np.random.default_rng(0)
    sites = layout(rng, 700)
    points = on_sphere(rng, 500) if layout is on_sphere else rng.random((500, sites.shape[1]))
    noise = model.nugget + rng.uniform(0, 0.1, len(sites))
    basis = np.column_stack([np.ones(len(sites)), rng.normal(size=(len(sites), covariates))])
    matrix = dense.covariance(model, sites, sites) + np.diag(noise)
    covariance = np.linalg.inv(basis.T @ np.linalg.solve(matrix, basis))
    engine, cross = (
        make(model, sites, noise, basis, covariance),
        dense.covariance(model, sites, points),
    )
    numbers = model.nugget, model.sill, tolerance
    return Subject(engine, points, matrix, cross, model.partial_sill, basis, *numbers)


ENGINES = {
    "no field": lambda: spatial(no_field, Model.single("exponential", 0, 1, 0.3), 1e-12),
    "exact": lambda: spatial(exact, TURNED, 1e-9),
    "local": lambda: spatial(local, TURNED, 0.015),
    "local, 100 covariates": lambda: spatial(local, ROUND, 0.015, covariates=100),
    "local, line": lambda: spatial(local, ROUND, 0.015, lambda r, n: r.random((n, 1))),
    "local, cube": lambda: spatial(local, ROUND, 0.015, lambda r, n: r.random((n, 3))),
    "local, sphere": lambda: spatial(local, ROUND, 0.015, on_sphere),
    "cube": lambda: Subject(*networks.engine_terms()),
}


@pytest.fixture(scope="module", params=ENGINES)
def subject(request):
    return ENGINES[request.param]()


def assert_matches(subject, found, rows):
    """For a known mean, and with the trend at covariates of any value."""
    basis, cross = subject.basis, subject.cross[:, rows]
    at_points = basis[np.random.default_rng(1).integers(len(basis), size=cross.shape[1])]
    covariance = np.linalg.inv(basis.T @ np.linalg.solve(subject.matrix, basis))
    residual = at_points - found.basis
    simple = found.simple * subject.sill + subject.nugget
    added = np.einsum("ij,jk,ik->i", residual, covariance, residual)
    for terms, variance in ((0, simple), (basis.shape[1], simple + added)):
        given = subject.matrix, cross, subject.prior, np.zeros(len(basis))
        truth = dense.condition(*given, basis[:, :terms], at_points[:, :terms]).covariance
        assert variance == pytest.approx(truth + subject.nugget, rel=subject.tolerance)
    assert 0 <= found.error.min() <= found.error.max() <= subject.tolerance


def test_an_engine_equals_dense_kriging(subject):
    assert subject.engine.description
    assert subject.engine.cusps.shape[1] == subject.points.shape[1]
    assert_matches(subject, subject.engine.at(subject.points), slice(None))


def test_a_part_serves_its_box_after_a_journey(subject):
    rows = np.argsort(np.linalg.norm(subject.points - subject.points[0], axis=1))[:60]
    points = subject.points[rows]
    part = pickle.loads(pickle.dumps(subject.engine.part(points.min(axis=0), points.max(axis=0))))
    assert_matches(subject, part.at(points), rows)


def test_no_points_give_no_rows(subject):
    assert subject.engine.at(subject.points[:0]).basis.shape == (0, subject.basis.shape[1])
