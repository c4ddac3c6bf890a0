"""Our side of the tensor-train benchmarks. Arguments: a job's name, and its own as JSON."""

from __future__ import annotations

import json
import sys
import time

import numpy as np
from tensor_problems import (
    CROSS_SHAPES,
    NUGGET,
    RANGE,
    REFINEMENT,
    check_cells,
    peaked_covariance,
    smooth_samples,
)

from ttkriging.core import Grid, Model
from ttkriging.core.families import MATERN
from ttkriging.core.lowrank import ProductNoiseFields, krige_scattered, krige_structured
from ttkriging.core.tensor import cross


def cube(side: int, dimension: int) -> Grid:
    return Grid([0] * dimension, [1 / side] * dimension, [side] * dimension)


def structured(side: int, variance: bool) -> dict:
    model, samples = Model.single("matern", 1.0, RANGE, NUGGET, 2.5), smooth_samples(side)
    sites, grid = cube(side // REFINEMENT, 3), cube(side, 3)
    start = time.perf_counter()
    result = krige_structured(sites, samples, model, grid, mean=0.0, variance=variance)
    return {
        "seconds": time.perf_counter() - start,
        "bytes": result.estimate.nbytes + (result.variance.nbytes if variance else 0),
        "values": result.estimate.at(check_cells(grid.shape)).tolist(),
    }


def scattered(side: int, dimension: int, count: int, family: str, reach: float) -> dict:
    """Synthetic values drawn from the model, checked against dense simple kriging."""
    model, grid = Model.single(family, 1.0, reach, NUGGET, 2.5), cube(side, dimension)
    random = np.random.default_rng(0)
    sites = random.random((count, dimension))
    matrix = model.covariance(sites, sites) + NUGGET * np.eye(count)
    values = np.linalg.cholesky(matrix) @ random.normal(size=count)
    start = time.perf_counter()
    result = krige_scattered(sites, values, model, grid, trend="known", mean=0.0)
    seconds = time.perf_counter() - start
    cells = np.vstack([check_cells(grid.shape), (sites * side).astype(int)])
    sides = model.covariance(sites, cells / side)
    weights = np.linalg.solve(matrix, sides)
    estimate, variance = (part.at(cells[:, ::-1]) for part in (result.estimate, result.variance))
    return {
        "seconds": seconds,
        "ranks": [max(result.estimate.ranks), max(result.variance.ranks)],
        "error": np.abs(estimate - values @ weights).max() / values.std(),
        "variance_error": np.abs((variance + (weights * sides).sum(0)) / model.sill - 1).max(),
    }


def crossed(problem: str, tolerance: float) -> dict:
    shape = CROSS_SHAPES[problem]
    function, cells = peaked_covariance(shape), check_cells(shape)
    start = time.perf_counter()
    train = cross(
        function, shape, tolerance=tolerance, scale=1.0, start=np.array([shape]) // 2
    ).train
    seconds = time.perf_counter() - start
    error = np.linalg.norm(train.at(cells) - function(cells)) / np.linalg.norm(function(cells))
    return {"seconds": seconds, "error": error}


def field(counts: list[int], extent: float, method: str, max_rank: int = 150) -> dict:
    """The paper's Matérn field. `extent` is each axis's length in covariance lengths."""
    smoothness = 0.4
    reach = MATERN.scale(smoothness) / (2 * smoothness) ** 0.5
    model = Model.single("matern", 10.0, reach, smoothness=smoothness)
    grid = Grid([0] * len(counts), [extent / count for count in counts], counts)
    start = time.perf_counter()
    fields = ProductNoiseFields(model, grid, method=method, tolerance=1e-4, max_rank=max_rank)
    sample = fields.sample()
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "rank": max(sample.ranks), "error": fields.error}


JOBS = {job.__name__: job for job in (structured, scattered, crossed, field)}
print(json.dumps(JOBS[sys.argv[1]](*json.loads(sys.argv[2]))))
