"""Exact ordinary kriging at sample cells, computed without the product's code."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import KDTree

from harness import cached

from .jobs import Job
from .models import Array, Model
from .multipole import CovarianceSums

DENSE_SITES = 3_000
SOLVED_SITES = 500_000
SAMPLE_CELLS = 1_000
LOCAL_CELLS = 100
NEAR_SITES = 1_000
FAR_SITES = 1_000


@dataclass(frozen=True)
class Exact:
    """`variance`, and for the largest jobs `estimate`, cover only the first of the `points`."""

    points: Array
    estimate: Array
    variance: Array
    spread: float
    method: str

    def errors(self, estimate: Path, variance: Path) -> tuple[float, float, float]:
        """Largest and RMS error of an estimate raster in sd, and largest relative of a variance."""
        missed = (self._sample(estimate, len(self.estimate)) - self.estimate) / self.spread
        relative = self._sample(variance, len(self.variance)) / self.variance - 1
        return np.abs(missed).max(), np.sqrt(np.mean(missed**2)), np.abs(relative).max()

    def _sample(self, path: Path, count: int) -> Array:
        with rasterio.open(path) as raster:
            return np.array([cell[0] for cell in raster.sample(self.points[:count])], dtype=float)


def exact(job: Job, model: Model) -> Exact:
    def save(path: Path) -> None:
        print(f"Computing the exact answer, once, for {job.describe()}, {model.family}")
        np.savez(path, **vars(_compute(job, model)))

    with np.load(cached(f"exact-{job.stem}-{job.cells}-{model.family}.npz", save)) as saved:
        return Exact(**{name: saved[name][()] for name in saved})


def _compute(job: Job, model: Model) -> Exact:
    sites, values = job.samples()
    cells = np.random.default_rng(3).integers(job.cells, size=(SAMPLE_CELLS, 2))
    points = np.array(job.bounds[:2]) + (cells + 0.5) * job.cell_size
    if len(sites) <= DENSE_SITES:
        method = f"dense algebra on all sites, at {SAMPLE_CELLS:,} random cells"
        return Exact(points, *dense(sites, values, model, points), values.std(), method)
    if model.family == "gaussian":  # near sites screen no far ones, so a thinned survey would err
        estimate, variance = low_rank(sites, values, model, points)
        method = f"the covariance's eigenfunctions on all sites, at {SAMPLE_CELLS:,} random cells"
    else:
        near = [local(sites, values, model, point) for point in points[:LOCAL_CELLS]]
        estimate, variance = np.hstack(near)
        method = (
            f"dense algebra on the {NEAR_SITES:,} nearest sites and {FAR_SITES:,} farther ones, "
            f"at {LOCAL_CELLS} random cells"
        )
    if len(sites) <= SOLVED_SITES:
        weights, mean = _cached_weights(job, model)
        estimate = mean + _direct_sums(sites, weights, model, points)
        some = slice(None, None, len(sites) // LOCAL_CELLS)
        fitted = mean + _direct_sums(sites, weights, model, sites[some])
        residual = np.abs(fitted + model.nugget * weights[some] - values[some]).max()
        method = (
            f"estimate from a solve on all sites (residual by direct sums "
            f"{residual / values.std():.0e} sd) at {SAMPLE_CELLS:,} random cells; "
            f"variance from {method}"
        )
    return Exact(points, estimate, variance, values.std(), method)


def dense(sites: Array, values: Array, model: Model, points: Array) -> tuple[Array, Array]:
    factor = cho_factor(model.between(sites, sites) + model.nugget * np.eye(len(sites)))
    cross = model.between(sites, points)
    simple, ones = cho_solve(factor, cross), cho_solve(factor, np.ones(len(sites)))
    shortfall = 1 - simple.sum(axis=0)
    estimate = values @ simple + shortfall * (ones @ values) / ones.sum()
    explained = (simple * cross).sum(axis=0) - shortfall**2 / ones.sum()
    return estimate, model.partial_sill + model.nugget - explained


def local(sites: Array, values: Array, model: Model, point: Array) -> tuple[Array, Array]:
    """The nearest sites, and farther ones ever more thinly, which reach across any gap."""
    far = np.geomspace(NEAR_SITES, len(sites) - 1, FAR_SITES).astype(int)
    chosen = np.argsort(np.hypot(*(sites - point).T))[np.union1d(np.arange(NEAR_SITES), far)]
    return dense(sites[chosen], values[chosen], model, point[None])


def low_rank(sites: Array, values: Array, model: Model, points: Array) -> tuple[Array, Array]:
    """As `dense` for a Gaussian model, which is a regression on few functions (Nyström's)."""
    both = np.vstack([sites, points])
    along = []
    for axis in both.T:  # the covariance is a product over the axes
        margin = 3 * model.scale
        nodes = np.arange(axis.min() - margin, axis.max() + margin, model.scale / 3)[:, None]
        sizes, shapes = np.linalg.eigh(model.between(nodes, nodes))
        kept = sizes > 1e-10 * sizes.max()
        along.append(model.between(axis[:, None], nodes) @ (shapes[:, kept] / sizes[kept] ** 0.5))

    def terms(rows: Array) -> Array:
        products = along[0][rows, :, None] * along[1][rows, None] / model.partial_sill**0.5
        return np.column_stack([np.ones(len(rows)), products.reshape(len(rows), -1)])

    wanted = terms(np.arange(len(sites), len(both)))
    normal, right = model.nugget * np.diag(np.arange(wanted.shape[1]) > 0), 0.0
    for rows in np.array_split(np.arange(len(sites)), len(sites) // 4000 + 1):
        own = terms(rows)
        normal, right = normal + own.T @ own, right + values[rows] @ own
    solved = cho_solve(cho_factor(normal), wanted.T)
    return right @ solved, model.nugget * (1 + (solved * wanted.T).sum(axis=0))


def solve(sites: Array, values: Array, model: Model) -> tuple[Array, float]:
    """The kriging weights of all sites, and the mean, by conjugate gradients."""
    shape = (len(sites),) * 2
    sums, factor = CovarianceSums(sites, model), _inverse_factor(sites, model)
    matrix = LinearOperator(shape, lambda x: sums(x) + model.nugget * x, dtype=float)
    inverse = LinearOperator(shape, lambda x: factor.T @ (factor @ x), dtype=float)

    def solution(side: Array) -> Array:
        found, unconverged = cg(matrix, side, M=inverse, rtol=1e-6, maxiter=2000)
        if unconverged:
            raise RuntimeError("The reference solve did not converge.")
        return found

    ones, weights, mean = solution(np.ones(len(sites))), np.zeros(len(sites)), 0.0
    residual = values
    # Multipole sums smooth the spherical model's kink, so direct ones correct their solution.
    for corrections in range(3 if model.family == "spherical" else 1):
        if corrections:
            residual = values - mean - model.nugget * weights
            residual -= _direct_sums(sites, weights, model, sites)
        step = solution(residual)
        shift = step.sum() / ones.sum()
        weights, mean = weights + step - shift * ones, mean + shift
    return weights, mean


def _cached_weights(job: Job, model: Model) -> tuple[Array, float]:
    def save(path: Path) -> None:
        np.save(path, np.append(*solve(*job.samples(), model)))

    saved = np.load(cached(f"weights-{job.stem}-{model.family}.npy", save))
    return saved[:-1], saved[-1]


def _direct_sums(sites: Array, weights: Array, model: Model, points: Array) -> Array:
    return np.concatenate([model.between(point[None], sites) @ weights for point in points])


def _inverse_factor(sites: Array, model: Model, neighbours: int = 30) -> csr_array:
    """A preconditioner (Vecchia, 1988): it changes the speed of the solve, not its answer."""
    count = len(sites)
    order = np.random.default_rng(4).permutation(count)
    scale = np.full(count, (model.partial_sill + model.nugget) ** -0.5)
    rows, columns, entries = [], [], []
    start = 1
    while start < count:
        stop = min(start + start // 8 + 1, count)
        tree, size = KDTree(sites[order[:start]]), min(neighbours, start)
        for block in np.array_split(order[start:stop], (stop - start) // 1000 + 1):
            near = order[tree.query(sites[block], size)[1].reshape(len(block), size)]
            offsets = (sites[near] - sites[block, None]) @ [1, 1j]
            matrix = model.at(abs(offsets[:, :, None] - offsets[:, None]))
            cross = model.at(abs(offsets))
            weights = np.linalg.solve(matrix + model.nugget * np.eye(size), cross[..., None])[
                ..., 0
            ]
            scale[block] = (scale[block] ** -2 - (weights * cross).sum(axis=1)) ** -0.5
            rows.append(np.repeat(block, size))
            columns.append(near.ravel())
            entries.append(weights.ravel())
        start = stop
    indices = np.concatenate(rows), np.concatenate(columns)
    regression = csr_array((np.concatenate(entries), indices), shape=(count, count))
    return csr_array((eye_array(count) - regression).multiply(scale[:, None]))
