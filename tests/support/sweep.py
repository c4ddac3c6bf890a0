"""Seeded layouts and models for the fast path, each compared with dense kriging."""

from typing import NamedTuple

import numpy as np

from support import dense, layouts
from ttkriging.core import Feedback, Grid, Kriging, Model, Structure
from ttkriging.core.covariance import FAMILIES


def tracks(rng, count):
    lines, along = rng.integers(3, 20), rng.random(count)
    line = rng.integers(lines, size=count)
    across = (line + 0.5) / lines + rng.uniform(0, 0.03) * np.sin(9 * along + line)
    return np.column_stack([along, across + rng.normal(0, 2e-4, count)])


def clusters(rng, count):
    number = rng.integers(4, 40)
    which, widths = rng.integers(number, size=count), _spread(rng, 1e-3, 0.08, number)
    return rng.random((number, 2))[which] + widths[which, None] * rng.normal(size=(count, 2))


def ring(rng, count):
    radii = np.sqrt(rng.uniform(rng.uniform(0.2, 0.47) ** 2, 0.25, count))
    angles = rng.uniform(0, 2 * np.pi, count)
    return 0.5 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


LAYOUTS = (layouts.scattered, tracks, clusters, ring, layouts.gridded)
SMOOTHNESS = {"matern": (0.3, 1.3, 1.5, 2.5, 2.5), "stable": (0.4, 0.8, 1.3, 1.7, 1.9)}


class Case(NamedTuple):
    name: str
    sites: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    model: Model
    trend: str
    grid: Grid


def _spread(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def case(seed):
    """Ranges run from 2% to 250% of the side, and nuggets from none to twice the partial sill."""
    rng = np.random.default_rng([16, seed])
    layout, family = LAYOUTS[seed % 5], FAMILIES[(seed // 5 + seed) % len(FAMILIES)]
    sites = layout(rng, round(_spread(rng, 600, 3000)))
    smoothness = rng.choice(SMOOTHNESS.get(family, [None]))
    structures = [Structure(family, 1, _spread(rng, 0.02, 2.5), smoothness)]
    if rng.random() < 0.15:
        structures.append(Structure("spherical", 0.3, _spread(rng, 0.02, 0.3)))
    nugget = 0.0 if rng.random() < 0.2 else _spread(rng, 1e-4, 2)
    ratio = rng.uniform(0.25, 1) if rng.random() < 0.3 else 1.0
    model = Model(tuple(structures), nugget, rng.uniform(0, 180), ratio)
    errors = _spread(rng, 0.01, 1, len(sites)) * (rng.random() < 0.15)
    trend = rng.choice(["constant", "constant", "constant", "known", "linear", "quadratic"])
    side, cells = (1.3 if rng.random() < 0.6 else rng.uniform(0.2, 0.8)), rng.integers(130, 260)
    west, south = rng.uniform(-0.15, 1.15 - side + 1e-9, 2)
    grid = Grid((west, south + side), (side / cells, -side / cells), (cells, cells))
    name = (
        f"{seed}: {len(sites)} sites, {layout.__name__}, {family} {smoothness or ''}, range "
        f"{structures[0].range:.2g}, nugget {nugget:.1g}, ratio {ratio:.1g}, {trend} trend"
    )
    return Case(name, sites, layouts.measure(rng, sites), errors, model, str(trend), grid)


def hard_cells(sites, grid, count):
    """Cells at and near sites, along the border, and anywhere: about `count` of each."""
    rng, last = np.random.default_rng(0), np.array(grid.counts) - 1
    at = (rng.choice(sites, count) - grid.start) / grid.step
    near = at + rng.normal(size=at.shape) * _spread(rng, 1, 12, (count, 1))
    anywhere = rng.uniform(0, 1, (count, 2)) * last
    border = rng.uniform(-1, 2, (count // 4, 2)) * last
    cells = np.rint(np.clip(np.concatenate([at, near, anywhere, border]), 0, last)).astype(int)
    return np.unique(np.ravel_multi_index(cells.T[::-1], grid.shape))


def terms(trend, points):
    x, y = points.T
    count = {"known": 0, "constant": 1, "linear": 3, "quadratic": 6}[trend]
    return np.column_stack([x**0, x, y, x * x, x * y, y * y])[:, :count]


def errors_of(one, count):
    """The largest error of the estimate in standard deviations, and of the variance as a share."""
    feedback, mean = Feedback(), 10.0 if one.trend == "known" else None
    options = {"errors": one.errors, "trend": one.trend, "mean": mean, "feedback": feedback}
    kriging = Kriging(one.sites, one.values, one.model, method="tt_fft", **options)
    estimate, variance = kriging.on_grid(one.grid)
    assert not [text for text in feedback.warnings if "nugget was raised" not in text]
    cells = hard_cells(one.sites, one.grid, count)
    points = one.grid.points()[cells]
    sites, values, errors, merged = one.sites, one.values, one.errors, kriging.posterior
    if len(merged.sites) < len(sites):  # noise-free sites a hair apart are averaged, as documented
        sites, values, errors = merged.sites + merged.origin, merged.combine(values), 0.0
    basis = terms(one.trend, sites), terms(one.trend, points)
    truth = dense.krige(
        kriging.model, sites, values, points, errors=errors, terms=basis, mean=mean or 0
    )
    return (
        np.abs(estimate.ravel()[cells] - truth[0]).max() / one.values.std(),
        np.abs(variance.ravel()[cells] / truth[1] - 1).max(),
    )
