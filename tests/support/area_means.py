"""Area-to-point kriging by dense algebra, and seeded synthetic cases to compare it on."""

from typing import NamedTuple

import numpy as np

from ttkriging.core import Grid, Model


def dense_downscale(model, fine, weights, means, basis, cells, mean=0.0):
    """The estimate and variance at some `cells` of a grid, which the rows of `weights` average.

    `basis` has the trend's terms in every cell. With none, the field has the known `mean`.
    """
    (height, width), points = fine.shape, fine.points()
    lags = Grid(
        -np.subtract(fine.counts, 1) * fine.step, fine.step, (2 * width - 1, 2 * height - 1)
    )
    table = model.covariance(lags.points(), np.zeros((1, 2))).reshape(lags.shape)
    # The window at a row and a column holds that cell's covariances with all the cells.
    windows = np.lib.stride_tricks.sliding_window_view(table, fine.shape)[::-1, ::-1]
    to_points = np.hstack([weights @ row.reshape(width, -1).T for row in windows])
    first = weights @ model.covariance(points, points[:1])
    assert np.allclose(to_points[:, :1], first, rtol=1e-6)
    among, terms = weights @ to_points.T + model.nugget * np.eye(len(means)), weights @ basis
    system = np.block([[among, terms], [terms.T, np.zeros((basis.shape[1],) * 2)]])
    right = np.vstack([to_points[:, cells], basis[cells].T])
    solved = np.linalg.solve(system, right)
    estimate = mean + (means - mean) @ solved[: len(means)]
    return estimate, model.sill - np.einsum("ij,ij->j", solved, right)


def cell_weights(coarse, known, fine):
    """For each known cell of a coarse grid, the share of it that each fine cell covers."""
    shares = []
    for own, other, side, step in zip(coarse.axes(), fine.axes(), coarse.step, fine.step):
        high = np.minimum(own[:, None] + abs(side) / 2, other + abs(step) / 2)
        low = np.maximum(own[:, None] - abs(side) / 2, other - abs(step) / 2)
        shares.append(np.where(high - low > 1e-9 * abs(step), (high - low) / abs(side), 0))
    rows, columns = np.nonzero(known)
    return (shares[1][rows, :, None] * shares[0][columns, None, :]).reshape(len(rows), -1)


def polygon_weights(ring, fine):
    """The same for a convex polygon, by clipping it to each cell (Sutherland and Hodgman)."""
    half, areas = np.abs(fine.step) / 2, np.zeros(fine.size)
    centres = fine.points()
    near = ((centres + half > ring.min(axis=0)) & (centres - half < ring.max(axis=0))).all(axis=1)
    for cell in np.flatnonzero(near):
        part = list(ring - centres[cell])
        for axis, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):
            edges, part = zip(part, part[1:] + part[:1]), []
            for a, b in edges:
                before, after = half[axis] - sign * a[axis], half[axis] - sign * b[axis]
                part += [a] if before >= 0 else []
                part += [a + before / (before - after) * (b - a)] if before * after < 0 else []
        if len(part) > 2:
            x, y = np.transpose(part)
            areas[cell] = abs(x @ np.roll(y, -1) - y @ np.roll(x, -1))
    return areas / areas.sum()


def random_model(rng, width):
    """Any family, with a range from one to sixty widths of an area."""
    family = rng.choice(["exponential", "spherical", "matern", "stable", "gaussian"])
    smoothness = {"matern": rng.uniform(0.3, 2.0), "stable": rng.uniform(0.6, 1.8)}.get(family)
    nugget = rng.choice([0.0, 0.0, 0.01, 0.3]) + 0.002 * (family == "gaussian")
    turned = (rng.uniform(0, 180), rng.uniform(0.2, 1)) if rng.random() < 0.5 else (0, 1)
    return Model.single(str(family), 2.0, width * 60 ** rng.random(), nugget, smoothness, *turned)


def known_cells(rng, kind, shape):
    """Which cells of a raster have data."""
    y, x = np.indices(shape) / max(shape)
    middle = rng.uniform(0.3, 0.6, 2)
    return {
        "full": np.ones(shape, bool),
        "speckled": rng.random(shape) < rng.uniform(0.5, 0.9),
        "cloud": np.hypot(x - middle[0], y - middle[1]) > rng.uniform(0.15, 0.33),
        "coast": x + 0.15 * np.sin(rng.uniform(5, 15) * y) < rng.uniform(0.6, 0.8),
        "swaths": (6 * x + rng.uniform(-3, 3) * y) % 2 < 1.3,
    }[kind]


class Waves(NamedTuple):
    """A synthetic field with detail at many scales."""

    numbers: np.ndarray
    phases: np.ndarray

    @classmethod
    def of(cls, rng, width):
        lengths = width * 30 ** rng.random((40, 1))
        return cls(3 * rng.normal(size=(40, 2)) / lengths, rng.uniform(0, 7, 40))

    def on(self, grid: Grid):
        return np.cos(grid.points() @ self.numbers.T + self.phases).sum(axis=1) / 20**0.5
