"""Seeded layouts, models and targets for the fast path, each compared with dense kriging."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from support import dense, dense_areas, layouts
from support.layouts import log_uniform
from ttkriging.core import Feedback, Grid, Model, Structure
from ttkriging.core.cokriging import Coregionalisation, Variable, cokrige
from ttkriging.core.covariance import FAMILIES
from ttkriging.core.prediction import Predictor

SURVEYS = (
    layouts.scattered,
    layouts.winding_tracks,
    layouts.clusters,
    layouts.ring,
    layouts.gridded,
)
GAPS = (layouts.holes, layouts.river, layouts.coastline)
REAL = ("moisture_2k", "yield_gartner", "yield_basswood", "tracks/wheat_montana", "tracks/barley")
SMOOTHNESS = {"matern": (0.3, 1.3, 1.5, 2.5, 2.5), "stable": (0.4, 0.8, 1.3, 1.7, 1.9)}
# The number of cases of each kind.
KINDS = {"points": 200, "gaps": 45, "real": 25, "cells": 40, "polygons": 56, "cokriging": 48}


class Case(NamedTuple):
    """The targets are the grid's points, or its cells if `means`, or else the `polygons`."""

    name: str
    sites: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    model: Model
    trend: str
    grid: Grid
    tolerance: float = 0.02
    means: bool = False
    polygons: tuple = ()
    joint: Coregionalisation = None
    secondary: tuple = ()


def case(seed, kind="points", data=None):
    """`data` is the folder of public data sets, whose layouts the kind `real` takes."""
    if kind == "points":
        rng = np.random.default_rng([16, seed])
        return _survey(rng, seed, SURVEYS[seed % 5], FAMILIES[(seed // 5 + seed) % len(FAMILIES)])
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    choices = GAPS if kind == "gaps" else (*SURVEYS, *GAPS)
    layout = _real(data, REAL[seed % len(REAL)]) if kind == "real" else choices[seed % len(choices)]
    one = _survey(rng, seed, layout, FAMILIES[rng.integers(len(FAMILIES))])
    one = one._replace(tolerance=rng.choice([0.005, 0.02, 0.02, 0.02, 0.02, 0.1, 0.1, 0.25]))
    if kind in ("cells", "polygons") or (kind == "cokriging" and seed % 3):
        one = one._replace(tolerance=max(one.tolerance, 0.01))  # Areas warn of a tighter one.
    one = one._replace(name=f"{kind} {one.name}, within {one.tolerance:.1%}")
    if kind == "cokriging":
        one, kind = _with_secondary(rng, one), ("points", "cells", "polygons")[seed % 3]
    if kind == "cells":
        count = round(log_uniform(rng, 8, 90))
        step = np.multiply(one.grid.step, one.grid.counts) / count
        return one._replace(grid=Grid(one.grid.start, step, (count, count)), means=True)
    return one._replace(polygons=_polygons(rng, one.sites)) if kind == "polygons" else one


def _survey(rng, seed, layout, family):
    """Ranges run from 2% to 250% of the side, and nuggets from none to twice the partial sill."""
    sites = layout(rng, round(log_uniform(rng, 600, 3000)))
    smoothness = rng.choice(SMOOTHNESS.get(family, [None]))
    structures = [Structure(family, 1, log_uniform(rng, 0.02, 2.5), smoothness)]
    if rng.random() < 0.15:
        structures.append(Structure("spherical", 0.3, log_uniform(rng, 0.02, 0.3)))
    nugget = 0.0 if rng.random() < 0.2 else log_uniform(rng, 1e-4, 2)
    ratio = rng.uniform(0.25, 1) if rng.random() < 0.3 else 1.0
    model = Model(tuple(structures), nugget, rng.uniform(0, 180), ratio)
    errors = log_uniform(rng, 0.01, 1, len(sites)) * (rng.random() < 0.15)
    trend = rng.choice(["constant", "constant", "constant", "known", "linear", "quadratic"])
    side, cells = (1.3 if rng.random() < 0.6 else rng.uniform(0.2, 0.8)), rng.integers(130, 260)
    west, south = rng.uniform(-0.15, 1.15 - side + 1e-9, 2)
    grid = Grid((west, south + side), (side / cells, -side / cells), (cells, cells))
    name = (
        f"{seed}: {len(sites)} sites, {layout.__name__}, {family} {smoothness or ''}, range "
        f"{structures[0].range:.2g}, nugget {nugget:.1g}, ratio {ratio:.1g}, {trend} trend"
    )
    return Case(name, sites, layouts.measure(rng, sites), errors, model, str(trend), grid)


def _real(data, name):
    """A run of a real survey's rows, scaled to the unit square."""

    def layout(rng, count):
        places = np.loadtxt(data / f"{name}.csv", delimiter=",", skiprows=1, usecols=(0, 1))
        places = np.unique(places[rng.integers(max(len(places) - count, 1)) :][:count], axis=0)
        return (places - places.min(axis=0)) / np.ptp(places, axis=0).max()

    layout.__name__ = name
    return layout


def _polygons(rng, sites):
    """Plots, strips and stars, from a few to hundreds, at sites and anywhere."""
    count, rings = round(log_uniform(rng, 10, 300)), []
    for number in range(count):
        centre = rng.choice(sites) if number % 3 == 0 else rng.uniform(-0.1, 1.1, 2)
        radius, turn = log_uniform(rng, 0.003, 1.5 / count**0.5), rng.uniform(0, np.pi)
        angles = np.arange(6) * np.pi / 3
        star = rng.uniform(0.3, 1, (6, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
        strip = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [1, log_uniform(rng, 0.05, 1)]
        axes = radius * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        rings.append(centre + (star if number % 4 == 0 else strip) @ axes)
    return tuple(rings)


def _with_secondary(rng, one):
    """The survey becomes one to three secondary variables, beside samples of the mapped one."""
    count, shape = rng.integers(2, 5), one.model
    if len(shape.structures) == 1 and rng.random() < 0.5:
        fine = Structure("exponential", rng.uniform(0.05, 0.5), log_uniform(rng, 0.02, 0.2))
        shape = replace(shape, structures=(*shape.structures, fine))
    sills = []
    for structure in shape.structures:
        loadings = rng.uniform(0.3, 0.98, count) * np.append(1, rng.choice([-1, 1], count - 1))
        correlations = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
        sills.append(structure.partial_sill * correlations)
    joint = Coregionalisation(shape, sills, log_uniform(rng, 1e-3, 0.5, count))
    share, samples = len(one.sites) // (count - 1), round(log_uniform(rng, 25, 600))
    apart = rng.random() < 0.5
    others = [rng.permutation(one.sites)[:share]] * (count - 1)
    others = [rng.permutation(one.sites)[:share] for _ in others] if apart else others
    sites = others[0][:samples] if rng.random() < 0.5 else rng.random((samples, 2))
    return one._replace(
        name=f"{one.name}, {len(sites)} samples, {count} variables",
        sites=sites,
        values=layouts.measure(rng, sites),
        errors=np.zeros(len(sites)),
        model=joint.primary,
        trend="linear" if one.trend == "linear" else "constant",
        joint=joint,
        secondary=tuple(Variable(own, layouts.measure(rng, own)) for own in others),
    )


def hard_cells(sites, grid, count):
    """Cells at and near sites, along the border, and anywhere: about `count` of each."""
    rng, last = np.random.default_rng(0), np.array(grid.counts) - 1
    at = (rng.choice(sites, count) - grid.start) / grid.step
    near = at + rng.normal(size=at.shape) * log_uniform(rng, 1, 12, (count, 1))
    anywhere = rng.uniform(0, 1, (count, 2)) * last
    border = rng.uniform(-1, 2, (count // 4, 2)) * last
    cells = np.rint(np.clip(np.concatenate([at, near, anywhere, border]), 0, last)).astype(int)
    return np.unique(np.ravel_multi_index(cells.T[::-1], grid.shape))


def terms(trend, points):
    x, y = points.T
    count = {"known": 0, "constant": 1, "linear": 3, "quadratic": 6}[trend]
    return np.column_stack([x**0, x, y, x * x, x * y, y * y])[:, :count]


def solved(one, feedback):
    """By the iterative solver, so that the variance cannot be exact by default."""
    options = {"trend": one.trend, "variance_tolerance": one.tolerance, "method": "tt_fft"}
    options.update(errors=one.errors, mean=10.0 if one.trend == "known" else None)
    if one.joint:
        options["engine"] = lambda s, v, _, **k: cokrige(s, v, one.joint, one.secondary, **k)
    return Predictor(one.sites, one.values, one.model, feedback=feedback, **options)


def compared(one):
    """The numbers of the cells or polygons that are compared."""
    if one.polygons:
        return np.arange(len(one.polygons))
    return hard_cells(one.sites, one.grid, 60 if one.means else 600)


def results(one, predictor, feedback):
    """The estimates and variances of the targets that are compared."""
    if one.polygons:
        return np.array(predictor.polygon_means([[[r]] for r in one.polygons], None, feedback)[:2])
    found = np.empty((2, *one.grid.shape))
    for tile in (predictor.cell_tiles if one.means else predictor.tiles)(
        one.grid, feedback=feedback
    ):
        found[(slice(None), *tile.window)] = tile.estimate, tile.variance
    return found.reshape(2, -1)[:, compared(one)]


def truth(one, posterior):
    """The same by dense algebra, under the nugget as the posterior had to raise it."""
    sites, values, errors = one.sites, one.values, one.errors
    if len(posterior.sites) < len(posterior.values):
        # Noise-free sites a hair apart are averaged, as documented.
        sites, values, errors = posterior.sites + posterior.origin, posterior.combine(values), 0.0
    places = [sites, *(other.sites for other in one.secondary)]
    variable = np.repeat(np.arange(len(places)), list(map(len, places)))
    models, sills, nuggets = [one.model], np.ones((1, 1, 1)), np.zeros(1)
    if one.joint:
        models, sills, nuggets = one.joint.unit_models(), one.joint.sills, one.joint.nuggets
    nuggets, rows = nuggets + posterior.covariance.nugget, np.vstack(places)
    matrix = np.diag(nuggets[variable] + (0 if one.joint else np.square(errors)))
    cross, prior = 0, nuggets[0] * (not (one.means or one.polygons))
    for model, own in zip(models, sills):
        matrix += own[variable][:, variable] * dense.covariance(model, rows, rows, lower=True)
        to_rows, within, at_targets = _targets(one, model, rows)
        cross, prior = cross + own[variable, :1] * to_rows, prior + own[0, 0] * within
    kinds = np.eye(len(places))
    basis = (kinds[variable][:, :, None] * terms(one.trend, rows)[:, None]).reshape(len(rows), -1)
    mean = 10.0 * (one.trend == "known")
    values = np.concatenate([values - mean, *(other.values for other in one.secondary)])
    found = dense.condition(matrix, cross, prior, values, basis, np.kron(kinds[0], at_targets))
    return np.array([mean + found.mean, found.covariance])


def _targets(one, model, rows):
    """Their covariances with the rows, their variances, and the trend's terms."""
    points = one.grid.points()[compared(one)]
    if not (one.means or one.polygons):
        return dense.covariance(model, rows, points), model.partial_sill, terms(one.trend, points)
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * one.grid.step / 2
    rings, areas = one.polygons or points[:, None] + corners, dense_areas.Areas(model, 4)
    return (
        np.column_stack([areas.to_points(ring, rows) for ring in rings]),
        np.array([areas.variance(ring) for ring in rings]),
        np.array([dense_areas.mean_of(lambda p: terms(one.trend, p), ring) for ring in rings]),
    )


def errors_of(one):
    """The largest error of the estimate in standard deviations, that of the variance as a share,
    and the warnings."""
    feedback = Feedback()
    predictor = solved(one, feedback)
    found, exact = results(one, predictor, feedback), truth(one, predictor.estimator.posterior)
    return (
        np.abs(found[0] - exact[0]).max() / one.values.std(),
        # On a noise-free site both variances are 0, but for rounding.
        (np.abs(found[1] - exact[1]) / np.maximum(exact[1], 1e-11)).max(),
        [text for text in feedback.warnings if "nugget was raised" not in text],
    )
