"""Downscaling through both doors: synthetic means against dense algebra, bad input, real NDVI."""

import numpy as np
import pytest

from support.area_means import Waves, cell_weights, dense_downscale, polygon_weights
from support.field_door import Map, assert_exact
from support.small_survey import CRS
from ttkriging.core import Grid, Model

LEFT, TOP = 500_000, 5_500_800
COARSE = Grid((LEFT + 50, TOP - 50), (100, -100), (10, 8))
FINE = Grid((LEFT + 10, TOP - 10), (20, -20), (50, 40))
TYPED = {"MODEL": "exponential", "PARTIAL_SILL": 4.0, "RANGE": 400.0}
MODEL = Model.single("exponential", 4, 400)
FIELD, COVARIATE = (Waves.of(np.random.default_rng(seed), 40) for seed in (0, 1))
KNOWN = np.arange(80).reshape(8, 10) % 7 > 0


def place(grid):
    (x, y), (dx, dy) = grid.start, grid.step
    return x - dx / 2, dx, 0, y - dy / 2, 0, dy


def raster(door, values, grid=FINE, crs=CRS):
    return door.write_raster(np.reshape(values, grid.shape), place(grid), crs)


def coarse(door, truth=None, grid=COARSE, crs=CRS):
    """A raster with gaps of a field's means, and those means."""
    truth = 20 + FIELD.on(FINE) if truth is None else truth
    means = np.where(KNOWN, truth.reshape(8, 5, 10, 5).mean(axis=(1, 3)), np.nan)
    return raster(door, means, grid, crs), means[KNOWN]


def polygons(door, rings, values, crs=CRS):
    texts = [", ".join(f"{x} {y}" for x, y in [*ring, ring[0]]) for ring in rings]
    layer = door.layer([f"POLYGON (({text}))" for text in texts], crs, "Polygon", z=values)
    return {"AREAS": layer, "FIELD": "z"}


def triangles(count=12):
    rng = np.random.default_rng(3)
    centres = rng.uniform((LEFT + 150, TOP - 650), (LEFT + 850, TOP - 150), (count, 1, 2))
    return centres + np.array([[-90, -60], [110, -40], [0, 120]]) * rng.uniform(
        0.3, 1, (count, 1, 1)
    )


def downscale(door, **given):
    outputs = {"OUTPUT": door.path(".tif"), "VARIANCE": door.path(".tif")}
    results, lines, warnings = door.run("downscale", {**given, **outputs})
    estimate, *about = door.read_raster(outputs["OUTPUT"])
    variance = door.read_raster(outputs["VARIANCE"])[0]
    return Map(results, "\n".join(lines), "\n".join(warnings), estimate, variance, *about)


def dense(weights, means, *covariates, grid=FINE, model=MODEL):
    basis = np.column_stack([np.ones(grid.size), *covariates])
    return dense_downscale(model, grid, weights, means, basis, slice(None))


def test_a_raster_alone_is_split_by_ten_and_keeps_its_means(door):
    path, means = coarse(door)
    found = downscale(door, INPUT=path)
    back = found.estimate.reshape(8, 10, 10, 10).mean(axis=(1, 3))
    np.testing.assert_allclose(back[KNOWN], means, atol=1e-3 * means.std())
    assert found.counts == (68, 12) and found.results["NUGGET"] == 0
    assert (found.variance > 0).all() and not found.warnings
    assert "split into 10 x 10" in found.log and "rest on the model" in found.log


def test_covariates_and_classes_are_averaged_over_each_cell(door):
    numbers, units = COVARIATE.on(FINE), (FINE.points() @ [1, 0.4] // 130 % 3).astype(float)
    path, means = coarse(door, 20 + FIELD.on(FINE) + 2 * numbers + 3 * (units == 1))
    drift = {"DRIFT": [raster(door, numbers)], "DRIFT_CLASSES": [raster(door, units)]}
    found = downscale(door, INPUT=path, **drift, **TYPED)
    exact = dense(cell_weights(COARSE, KNOWN, FINE), means, numbers, units == 1, units == 2)
    assert_exact(found, exact)


def test_a_covariate_in_another_crs_gives_the_same_map(door):
    numbers = COVARIATE.on(FINE)
    path, means = coarse(door, 20 + FIELD.on(FINE) + numbers)
    shifted = "+proj=tmerc +lon_0=9 +k=0.9996 +x_0=0 +datum=WGS84 +units=m"
    covariate = raster(door, numbers, FINE.about([500_000, 0]), shifted)
    found = downscale(door, INPUT=path, DRIFT=[covariate], **TYPED)
    assert_exact(found, dense(cell_weights(COARSE, KNOWN, FINE), means, numbers), 1e-4)


def test_holes_in_a_covariate_are_named_and_not_mapped(door):
    numbers = COVARIATE.on(FINE).reshape(FINE.shape)
    numbers[:5, 5:11] = np.nan
    found = downscale(door, INPUT=coarse(door)[0], DRIFT=[raster(door, numbers)], **TYPED)
    assert (np.isnan(found.estimate) == np.isnan(numbers)).all() and found.counts == (67, 13)
    assert "Skipped 1 of 68 areas" in found.warnings and "in part of 1 areas" in found.warnings


def test_cells_that_do_not_divide_count_by_their_shares(door):
    (path, means), grid = coarse(door), Grid((LEFT + 15, TOP - 15), (30, -30), (34, 27))
    found = downscale(door, INPUT=path, CELL_SIZE=30, **TYPED)
    assert_exact(found, dense(cell_weights(COARSE, KNOWN, grid), means, grid=grid))


def test_a_template_is_a_window_of_the_whole_map(door):
    (path, means), window = coarse(door), np.s_[7:31, 12:44]
    part = FINE.window(window)
    found = downscale(door, INPUT=path, TEMPLATE=raster(door, np.ones(part.size), part), **TYPED)
    exact = dense(cell_weights(COARSE, KNOWN, FINE), means)
    assert_exact(found, [whole.reshape(FINE.shape)[window].ravel() for whole in exact])


def test_a_raster_in_degrees_is_kriged_in_metres(door):
    degrees = Grid((10.001, 60.0035), (0.002, -0.001), COARSE.counts)
    path, means = coarse(door, grid=degrees, crs="EPSG:4326")
    found = downscale(door, INPUT=path, CELL_SIZE=0.0005, **TYPED)
    ground = Grid((0, 0), np.multiply((0.0005, -0.0005), (55_597.5, 111_195)), (40, 16))
    weights = cell_weights(COARSE, KNOWN, Grid((LEFT + 12.5, TOP - 25), (25, -50), (40, 16)))
    assert_exact(found, dense(weights, means, grid=ground), 1e-4)
    assert found.geotransform == pytest.approx((10, 0.0005, 0, 60.004, 0, -0.0005))


def test_polygons_in_any_crs_may_overlap(door):
    rings, numbers = triangles(), COVARIATE.on(FINE)
    weights = np.array([polygon_weights(ring, FINE) for ring in rings])
    means, covariate = weights @ (20 + FIELD.on(FINE) + numbers), raster(door, numbers)
    moved = [door.projections.transform(ring, CRS, "EPSG:4326") for ring in rings]
    given = polygons(door, moved, means, "EPSG:4326")
    found = downscale(door, **given, DRIFT=[covariate], TEMPLATE=covariate, **TYPED)
    assert (weights > 0).sum(axis=0).max() > 1
    assert_exact(found, dense(weights, means, numbers), 1e-4)


def test_a_copied_polygon_needs_a_nugget_which_is_noise_in_the_means(door):
    rings, means = triangles()[[0, 1, 2, 1]], np.array([20.0, 21, 23, 22])
    given = {**polygons(door, rings, means), "TEMPLATE": raster(door, np.ones(FINE.size)), **TYPED}
    with pytest.raises(door.Refusal, match="rows 4 cover the same fine cells"):
        downscale(door, **given)
    found = downscale(door, **given, NUGGET=0.3)
    weights = np.array([polygon_weights(ring, FINE) for ring in rings])
    assert_exact(found, dense(weights, means, model=MODEL.with_nugget(0.3)))
    miss = np.abs(weights @ found.estimate.ravel() - means).max()
    assert f"differ from them by up to {miss:.3g}" in found.warnings


def test_a_saved_model_of_points_is_used(door):
    saved, (path, means) = door.path(".json"), coarse(door)
    fit = {"INPUT": door.survey(), "FIELD": "z", "NUGGET": 0, "OUTPUT": saved, **TYPED}
    door.run("fitmodel", fit)
    found = downscale(door, INPUT=path, CELL_SIZE=20, MODEL_FILE=saved)
    assert_exact(found, dense(cell_weights(COARSE, KNOWN, FINE), means))


def test_bad_input_is_refused_with_a_remedy(door):
    path, few = coarse(door)[0], polygons(door, triangles(2), np.array([1.0, 2.0]))
    far = raster(door, np.ones(FINE.size), FINE.about([5000, 0]))
    many = door.write_raster(np.random.default_rng(0).random((80, 80)), place(COARSE))
    for given, words in [
        ({}, "either a coarse raster"),
        ({"INPUT": path, **few}, "either a coarse raster"),
        ({"AREAS": few["AREAS"]}, "needs FIELD"),
        ({"INPUT": path, "PARTIAL_SILL": 0}, "cannot differ"),
        (few, "2 means are too few"),
        ({"INPUT": path, "CELL_SIZE": 150}, "larger than those of INPUT"),
        ({"INPUT": path, "TEMPLATE": far}, "outside the areas"),
        ({"INPUT": path, "DRIFT": [far]}, "under half of every area"),
        ({"INPUT": many, "CELL_SIZE": 24}, "Use a CELL_SIZE of 25 "),
    ]:
        with pytest.raises(door.Refusal, match=words):
            downscale(door, **given)


def test_equal_means_give_a_flat_map(door):
    found = downscale(door, INPUT=coarse(door, np.full(FINE.size, 7.0))[0], CELL_SIZE=50)
    assert (found.estimate == 7).all() and "all the same" in found.warnings


def test_fillgaps_points_to_downscale_when_it_refines_with_covariates(door):
    given = {"INPUT": coarse(door)[0], "DRIFT": [raster(door, COVARIATE.on(FINE))], "REFINE": 2}
    warnings = door.run("fillgaps", {**given, **TYPED, "NUGGET": 0, "OUTPUT": door.path(".tif")})[2]
    assert "use the downscale algorithm" in " ".join(warnings)


@pytest.mark.parametrize(
    "source, covariates, most",
    [
        ("200m.tif", [], 0.063),
        ("200m.tif", ["ndvi_june", "ndvi_september", "elevation", "slope"], 0.017),
        ("polygons.gpkg", ["ndvi_june"], 0.025),
    ],
)
def test_real_ndvi_is_recovered(door, shared_data, source, covariates, most):
    folder = shared_data / "satellite"
    path = folder / f"ndvi_july_{source}"
    given = {"INPUT": path} if source.endswith("tif") else {"AREAS": path, "FIELD": "ndvi"}
    if covariates:
        given["DRIFT"] = [folder / f"{name}.tif" for name in covariates]
    errors = downscale(door, **given).estimate - door.read_raster(folder / "ndvi_july.tif")[0]
    if "INPUT" in given:  # within the coarse cells that have data
        errors = errors[np.isfinite(np.kron(door.read_raster(path)[0], np.ones((10, 10))))]
    assert np.nanmean(errors**2) ** 0.5 <= most


def test_a_shortcut_of_fillgaps_is_held_to_the_tolerance_of_the_variance(door):
    path = door.write_raster(FIELD.on(COARSE).reshape(COARSE.shape), place(COARSE))
    given = {"INPUT": path, "REFINE": 2, "VARIANCE_METHOD": "infinite_grid", "NUGGET": 4, **TYPED}
    for tolerance, warns in ((0.02, True), (0.25, False)):
        maps = {"OUTPUT": door.path(".tif"), "VARIANCE": door.path(".tif")}
        warnings = door.run("fillgaps", {**given, **maps, "VARIANCE_TOLERANCE": tolerance})[2]
        assert ("by over VARIANCE_TOLERANCE" in " ".join(warnings)) == warns
