"""Clipping, the cells that a mask keeps, bounds and quantiles."""

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist
from scipy.stats import norm

from support.small_survey import BOUNDS, CORNER, CRS, MODEL, exact, make_survey

POINTS, VALUES = make_survey()
MANY, MANY_VALUES = make_survey(700)
# The survey without its north-east part.
KEPT = ((MANY - CORNER) < [400, 300]).any(axis=1)
NOTCH, SAMPLED = CORNER + np.array([[600, 470]]), MANY[KEPT]


def at(found, points):
    return found.estimate.ravel()[cdist(points, found.centres()).argmin(axis=1)]


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_survey_follows_a_concave_edge_and_hull_does_not(door, crs):
    layer = door.layer(SAMPLED, CRS, z=MANY_VALUES[KEPT])
    grid = {"CELL_SIZE": 2e-4 if crs else 20, "TARGET_CRS": crs}
    whole, hull, survey = (door.krige(layer, CLIP=c, **grid) for c in (None, "hull", "survey"))
    nearest = cdist(whole.centres(), survey.centres())
    assert nearest.min(axis=1).max() < 1e-6 * grid["CELL_SIZE"]
    estimate = survey.estimate.ravel()[nearest.argmin(axis=1)].reshape(whole.estimate.shape)
    sites, notch = (door.projections.transform(p, CRS, crs or CRS) for p in (SAMPLED, NOTCH))
    assert np.isfinite(whole.estimate).all()
    assert np.isfinite(at(hull, notch)) and np.isnan(at(survey, notch))
    assert np.isfinite(at(survey, sites)).all()
    kept = np.isfinite(estimate)
    assert 0.58 < kept.mean() < 0.72
    assert (np.isfinite(survey.variance) == np.isfinite(survey.estimate)).all()
    np.testing.assert_allclose(estimate[kept], whole.estimate[kept], atol=2e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"CLIP": "survey"},
        {"CLIP": "hull"},
        {"CLIP": "survey", "CLIP_DISTANCE": 250},
        {"CLIP": "survey", "TARGET_CRS": "EPSG:4326", "CELL_SIZE": 2e-4},
        {"CLIP": "survey", "TARGET_CRS": "EPSG:4326", "CELL_SIZE": 2e-4, "DISTANCES": "sphere"},
    ],
    ids=str,
)
def test_the_margin_is_whole_and_the_grid_no_larger(door, settings):
    settings = {"CELL_SIZE": 20, **settings}
    found = door.krige(door.survey(), **settings)
    kept, reach = np.isfinite(found.estimate), 30.5 * settings["CELL_SIZE"]
    (left, bottom), (right, top) = found.centres().min(0) - reach, found.centres().max(0) + reach
    extent = (left, bottom, right, top, settings.get("TARGET_CRS", CRS))
    roomy = door.krige(door.survey(), EXTENT=extent, **settings)
    assert kept.sum() == np.isfinite(roomy.estimate).sum()
    assert all(edge.any() for edge in (kept[0], kept[-1], kept[:, 0], kept[:, -1]))


def test_classes_have_the_margin_too_and_a_seed_keeps_its_grid(door):
    def cells(name, **own):
        given = {"INPUT": door.survey(), "FIELD": "z", "CELL_SIZE": 50, "OUTPUT": door.path(".tif")}
        door.run(name, {**given, **MODEL, **own})
        return door.read_raster(given["OUTPUT"])[0].squeeze()

    assert cells("classes", CUTOFFS="20", CLIP="hull").shape == cells("krige", CLIP="hull").shape
    whole, clipped = (cells("simulate", COUNT=1, SEED=3, CLIP=c) for c in ("none", "hull"))
    kept = np.isfinite(clipped)
    np.testing.assert_allclose(clipped[kept], whole[kept], atol=0.01)


def test_a_cube_has_the_margin_and_names_a_peak_in_it(door):
    sites = np.tile(CORNER + 100.0 * np.indices((5, 5)).reshape(2, -1).T, (3, 1))
    level = np.repeat([1.0, 2.0, 3.0], 25)
    layer = door.layer(sites, CRS, z=(sites - CORNER)[:, 0] / 100 + level / 100, level=level)
    given = {"INPUT": layer, "FIELD": "z", "LEVEL_FIELD": "level", "OUTPUT": door.path(".tif")}
    model = {**MODEL, "LEVEL_RANGE": 5, "COUPLING": "separable", "TREND": "linear"}
    warnings = door.run("krigecube", {**given, **model, "CLIP": "survey", "CELL_SIZE": 20})[2]
    assert door.read_raster(given["OUTPUT"])[0].shape == (3, 26, 26)
    assert any("on unsampled ground" in warning for warning in warnings)


def test_a_vast_margin_adds_no_more_than_the_length_of_the_map(door):
    whole = door.krige(door.survey(), CELL_SIZE=8).estimate.shape
    found = door.krige(door.survey(), CELL_SIZE=8, CLIP="survey", CLIP_DISTANCE=1e7)
    assert found.estimate.shape == tuple(side + 2 * max(whole) for side in whole)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kept", ["survey", "hull", "mask"])
def test_a_peak_beyond_the_points_is_named_with_its_distance(door, kept, sign):
    sites = CORNER + 100.0 * np.indices((7, 7)).reshape(2, -1).T
    values = sign * np.exp((sites - CORNER)[:, 0] / 200)
    field = polygon((-60, -60), (660, -60), (660, 660), (-60, 660))
    area = (
        {"MASK": door.layer([field], CRS, "Polygon", n=[1])} if kept == "mask" else {"CLIP": kept}
    )
    smooth = {"MODEL": "gaussian", "PARTIAL_SILL": 100, "RANGE": 700, "NUGGET": 1e-4}
    found = door.krige(door.layer(sites, CRS, z=values), CELL_SIZE=20, **smooth, **area)
    peak = np.nanargmax(sign * found.estimate)
    distance = cdist(found.centres()[[peak]], sites).min()
    expected = (
        f"reaches {found.estimate.flat[peak]:.4g} on unsampled ground, {distance:.3g} (metre)"
    )
    assert expected in found.warnings
    nearer = {"CLIP": "survey", "CLIP_DISTANCE": distance / 4, "CELL_SIZE": 10}
    assert not door.krige(door.layer(sites, CRS, z=values), **smooth, **nearer).warnings


def test_a_given_distance_is_exact(door):
    near = door.krige(door.survey(), CLIP="survey", CLIP_DISTANCE=70, CELL_SIZE=20)
    within = cdist(near.centres(), POINTS).min(axis=1) <= 70
    assert (np.isfinite(near.estimate).ravel() == within).all()
    hull = door.krige(door.survey(), CLIP="hull", CLIP_DISTANCE=0, CELL_SIZE=20)
    inside = Delaunay(POINTS - CORNER).find_simplex(hull.centres() - CORNER) >= 0
    assert (np.isfinite(hull.estimate).ravel() == inside).all()


def test_sites_on_a_line_are_mapped_unclipped(door):
    line = CORNER + np.outer(np.arange(12), [50, 40])
    found = door.krige(door.layer(line, CRS, z=VALUES[:12]), CLIP="survey")
    assert np.isfinite(found.estimate).all() and "span no area" in found.warnings


def test_extremes_on_unsampled_ground_are_named(door):
    layer = door.layer(SAMPLED, CRS, z=(SAMPLED - CORNER).sum(axis=1) / 100)
    assert "lie on unsampled ground" in door.krige(layer, TREND="linear").warnings
    assert not door.krige(layer, TREND="linear", CLIP="survey").warnings


def polygon(*corners):
    ring = [CORNER + corner for corner in (*corners, corners[0])]
    return "POLYGON((" + ", ".join(f"{x} {y}" for x, y in ring) + "))"


def test_touched_cells_include_slivers_but_not_neighbours_of_an_edge(door):
    shapes = [
        polygon((100, 100), (300, 100), (300, 200), (100, 200)),
        polygon((510, 510), (515, 510), (515, 515)),
        polygon((605, 105), (895, 105), (895, 106)),
        polygon((100, 500), (200, 500), (200, 600)),
    ]
    mask = door.layer(shapes, CRS, "Polygon", n=[1, 2, 3, 4])
    found = door.krige(door.survey(), MASK=mask, MASK_CELLS="touched", CLIP="hull", EXTENT=BOUNDS)
    expected = np.zeros((16, 20), dtype=bool)
    expected[2:4, 2:6] = expected[10, 10] = expected[2, 12:18] = True
    expected[10, 2:4] = expected[11, 3] = True
    assert (np.isfinite(found.estimate)[::-1] == expected).all()


def test_quantiles_and_bounds(door):
    path = door.path(".tif")
    found = door.krige(
        door.survey(), QUANTILES="0.05;0.95", QUANTILE=path, LOWER_BOUND=17, UPPER_BOUND=23
    )
    mean, variance = exact(POINTS, VALUES, found.centres())
    np.testing.assert_allclose(found.estimate.ravel(), np.clip(mean, 17, 23), atol=1e-4)
    expected = np.clip(norm.ppf([[0.05], [0.95]], mean, np.sqrt(variance)), 17, 23)
    np.testing.assert_allclose(door.read_raster(path)[0].reshape(2, -1), expected, atol=1e-3)


@pytest.mark.parametrize("text", ["5;95", "low", "0;0.5", None])
def test_bad_quantiles_are_refused(door, text):
    with pytest.raises(door.Refusal, match=r"such as 0\.05;0\.95"):
        door.krige(door.survey(), QUANTILES=text, QUANTILE=door.path(".tif"))


def test_clusters_of_cores_sample_the_ground_between_them(door):
    cores = (POINTS[:20, None] + np.random.default_rng(0).normal(0, 2, (20, 30, 2))).reshape(-1, 2)
    found = door.krige(door.layer(cores, CRS, z=MANY_VALUES[:600]), CLIP="survey")
    assert np.isfinite(found.estimate).mean() > 0.7


def test_survey_keeps_fields_apart_and_only_large_holes_open(door):
    lattice = np.indices((20, 20)).reshape(2, -1).T * 20.0
    holes = [np.hypot(*(lattice - centre).T) < r for centre, r in ((80, 35), (250, 100))]
    sites = CORNER + np.vstack([lattice[~holes[0] & ~holes[1]], lattice[:60] + np.array([900, 0])])
    layer = door.layer(sites, CRS, z=MANY_VALUES[: len(sites)])
    found = door.krige(layer, CLIP="survey", CELL_SIZE=10)
    places = CORNER + np.array([[80, 80], [920, 200], [250, 250], [650, 200]])
    assert np.isfinite(at(found, places)).tolist() == [True, True, False, False]
