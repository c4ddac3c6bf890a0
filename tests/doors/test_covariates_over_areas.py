"""Means over cells and polygons with rough synthetic covariates, against dense algebra."""

import csv

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from support.small_survey import BOUNDS, CORNER, CRS, make_survey

RANDOM = np.random.default_rng(3)
PLACE = (BOUNDS[0], 4, 0, BOUNDS[3], 0, -4)
# Narrow stripes of two soils with specks of a third, and a covariate that is pure noise.
UNITS = np.where(RANDOM.random((200, 250)) < 0.1, 2.0, np.arange(250) % 7 < 2)
NOISE = RANDOM.normal(size=(200, 250))
NOISE[100:103, 80:107] = np.nan
POINTS, PLAIN = make_survey()
EXTENT = (*(CORNER + np.array([390, 350])), *(CORNER + np.array([480, 410])))
MODEL = {"MODEL": "exponential", "PARTIAL_SILL": 0.1, "RANGE": 400.0, "NUGGET": 0.01}


def basis(points):
    column, row = ((points - CORNER) // 4).astype(int).T
    units = UNITS[199 - row, column]
    return np.column_stack([np.ones(len(points)), units == 1, units == 2, NOISE[199 - row, column]])


SCORES = PLAIN / 7 + basis(POINTS) @ [0, 0.9, -0.6, 0.3]


def covariance(a, b):
    return 0.1 * np.exp(-3 * cdist(a, b) / 400)


def dense_mean(box, transform, sites=slice(None)):
    """The mean over the 1 m cells of a box that have covariates, and its variance."""
    x, y = np.meshgrid(np.arange(box[0], box[2]) + 0.5, np.arange(box[1], box[3]) + 0.5)
    points = CORNER + np.column_stack([x.ravel(), y.ravel()])
    points, own = points[np.isfinite(basis(points)[:, 3])], POINTS[sites]
    matrix = covariance(own, own) + 0.01 * np.eye(len(own))
    system = np.block([[matrix, basis(own)], [basis(own).T, np.zeros((4, 4))]])
    right = np.vstack([covariance(own, points), basis(points).T])
    weights = np.linalg.solve(system, right)
    scores, errors = SCORES[sites] @ weights[:-4], covariance(points, points) - right.T @ weights
    if transform == "none":
        return scores.mean(), errors.mean()
    means = np.exp(scores + (errors.diagonal() + 0.01) / 2)
    unbiased = means * np.exp((weights[-4:] * right[-4:]).sum(axis=0))
    spread = means @ np.expm1(errors) @ means / len(means) ** 2
    return unbiased.mean(), spread + (means - unbiased).mean() ** 2


def inputs(door, transform):
    values = np.exp(SCORES) if transform == "log" else SCORES
    return values.std(), {
        "INPUT": door.survey(values),
        "FIELD": "z",
        "TRANSFORM": transform,
        "DRIFT": [door.write_raster(NOISE, PLACE)],
        "DRIFT_CLASSES": [door.write_raster(UNITS, PLACE)],
        "DRIFT_SAMPLING": "nearest",
        "DRIFT_FIT": "free",
        **MODEL,
    }


def assert_dense(found, truth, spread):
    estimates, variances = np.transpose(truth)
    np.testing.assert_allclose(found[0], estimates, rtol=0, atol=1e-3 * spread)
    np.testing.assert_allclose(found[1], variances, rtol=0.02)


def boxes_layer(door, boxes, crs=CRS):
    shapes = []
    for left, bottom, right, top in boxes:
        ring = CORNER + np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        ring = door.projections.transform(ring[[0, 1, 2, 3, 0]], CRS, crs)
        shapes.append("POLYGON((" + ", ".join(f"{x} {y}" for x, y in ring) + "))")
    return door.layer(shapes, crs, "Polygon", n=list(range(len(boxes))))


def predicted(door, given):
    warnings = door.run("predict", {**given, "OUTPUT": (output := door.path(".csv"))})[2]
    with output.open(encoding="utf-8") as file:
        rows = [(row["estimate"], row["variance"]) for row in csv.DictReader(file)]
    return np.array(rows, dtype=float).T, "\n".join(warnings)


@pytest.mark.parametrize("hard", [False, True], ids=["soft", "hard"])
@pytest.mark.parametrize("transform", ["none", "log"])
def test_cell_means(door, transform, hard):
    (spread, given), sites = inputs(door, transform), slice(None)
    if hard:
        given.update(BOUNDARIES="hard", MASK=boxes_layer(door, [(0, 0, 600, 800)]))
        sites = (POINTS - CORNER)[:, 0] < 600
    found = door.krige(None, SUPPORT="cell", CELL_SIZE=30, EXTENT=EXTENT, **given)
    known = np.isfinite(found.estimate.ravel())
    boxes = [(x - 15, y - 15, x + 15, y + 15) for x, y in (found.centres() - CORNER)[known]]
    truth = [dense_mean(box, transform, sites) for box in boxes]
    assert len(truth) >= 5
    assert_dense([own.ravel()[known] for own in (found.estimate, found.variance)], truth, spread)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_polygon_means(door, transform):
    spread, given = inputs(door, transform)
    boxes = [(101, 203, 140, 231), (400, 381, 443, 406), (701, 51, 707, 54)]
    found, warnings = predicted(door, {**given, "TARGETS": boxes_layer(door, boxes, "EPSG:4326")})
    assert_dense(found, [dense_mean(box, transform) for box in boxes], spread)
    assert "1 polygons lie partly" in warnings and "69%" in warnings


def test_a_polygon_across_a_hard_boundary(door):
    spread, given = inputs(door, "none")
    given.update(BOUNDARIES="hard", MASK=boxes_layer(door, [(0, 0, 500, 800), (500, 0, 1000, 800)]))
    found, _ = predicted(door, {**given, "TARGETS": boxes_layer(door, [(470, 101, 510, 130)])})
    west = (POINTS - CORNER)[:, 0] < 500
    parts = np.array(
        [
            dense_mean((470, 101, 500, 130), "none", west),
            dense_mean((500, 101, 510, 130), "none", ~west),
        ]
    )
    shares = np.array([0.75, 0.25])
    assert_dense(found, [(shares @ parts[:, 0], shares**2 @ parts[:, 1])], spread)


def test_interpolated_cells_in_another_crs_are_the_means_of_a_fine_map(door):
    spread, given = inputs(door, "log")
    cells = np.random.default_rng(4).normal(size=(120, 150))
    raster = door.write_raster(cells, (8.9995, 1e-4, 0, 49.6605, 0, -7e-5), "EPSG:4326")
    given.update(DRIFT=[raster], DRIFT_CLASSES=None, DRIFT_SAMPLING="bilinear", EXTENT=EXTENT)
    fine = door.krige(None, CELL_SIZE=0.5, **given).estimate.reshape(2, 60, 3, 60)
    found = door.krige(None, SUPPORT="cell", CELL_SIZE=30, **given)
    np.testing.assert_allclose(found.estimate, fine.mean(axis=(1, 3)), atol=1e-3 * spread)
