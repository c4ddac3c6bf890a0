"""Seeded synthetic surveys of 20 to 200 sites, each with the model that generated it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ttkriging.core import Model

KINDS = ("plain", "skewed", "clustered", "anisotropic", "trending", "pure noise")
COUNTS = (20, 35, 50, 100, 200)
TARGETS = 300
LOG_SD = 0.7


@dataclass(frozen=True)
class SmallSurvey:
    """`ideal` is the estimate at the targets of kriging with the true model and trend."""

    sites: np.ndarray
    values: np.ndarray
    targets: np.ndarray
    truth: np.ndarray
    ideal: np.ndarray


def small_survey(kind: str, count: int, seed: int) -> SmallSurvey:
    random = np.random.default_rng([KINDS.index(kind), count, seed])
    model = _model(kind, random)
    sites, targets = random.random((count, 2)), random.random((TARGETS, 2))
    if kind == "clustered":
        centres = random.random((max(5, count // 10), 2))
        sites = centres[np.arange(count) % len(centres)] + 0.04 * random.normal(size=(count, 2))
    points = np.vstack([sites, targets])
    matrix = model.covariance(points, points) + model.nugget * np.eye(len(points))
    field = np.linalg.cholesky(matrix) @ random.normal(size=len(points))
    basis = np.ones((len(points), 1))
    if kind == "trending":
        field, basis = field + points @ random.normal(scale=3, size=2), np.hstack([basis, points])
    if kind == "skewed":
        field, matrix = np.exp(LOG_SD * field), np.expm1(LOG_SD**2 * matrix)
    ideal = _dense_kriging(matrix, basis, field[:count])
    return SmallSurvey(sites, field[:count], targets, field[count:], ideal)


def _model(kind: str, random: np.random.Generator) -> Model:
    if kind == "pure noise":
        return Model.single("exponential", 0, 1, nugget=1)
    family = str(random.choice(["exponential", "spherical", "matern", "gaussian"]))
    reach, nugget = random.uniform(0.2, 0.8), random.uniform(0.02, 0.4)
    azimuth, ratio = random.uniform(0, 180), random.uniform(0.2, 0.5)
    if kind != "anisotropic":
        azimuth, ratio = 0, 1
    return Model.single(family, 1 - nugget, reach, nugget, 1.5, azimuth, ratio)


def _dense_kriging(matrix: np.ndarray, basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The estimates at the later points from the values at the first."""
    count, width = len(values), basis.shape[1]
    system = np.block(
        [[matrix[:count, :count], basis[:count]], [basis[:count].T, np.zeros((width, width))]]
    )
    weights = np.linalg.solve(system, np.append(values, np.zeros(width)))
    return np.hstack([matrix[count:, :count], basis[count:]]) @ weights
