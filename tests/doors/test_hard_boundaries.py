"""BOUNDARIES=hard and SUPPORT=cell."""

import csv

import numpy as np
import pytest

from support.dense import draw, posterior
from support.field_door import assert_exact, assert_same_map
from support.small_survey import BOUNDS, CORNER, CRS, MODEL, exact, make_survey
from ttkriging.core import Model

POINTS, VALUES = make_survey()
# West with a hole, the hole, one around a single point, one with no point, and the north-east.
LONE = POINTS[((POINTS - CORNER)[:, 0] > 520) & ((POINTS - CORNER)[:, 1] < 300)][0] - CORNER
BOXES = [
    (100, 200, 300, 500),
    (0, 0, 500, 800),
    (*(LONE - 30), *(LONE + 30)),
    (1000, 0, 1100, 100),
    (500, 400, 1000, 800),
]


def mask_of(door, boxes, crs=CRS):
    shapes = []
    for left, bottom, right, top in boxes:
        ring = CORNER + np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        ring = door.projections.transform(ring[[0, 1, 2, 3, 0]], CRS, crs)
        shapes.append("POLYGON((" + ", ".join(f"{x} {y}" for x, y in ring) + "))")
    return door.layer(shapes, crs, "Polygon", n=list(range(len(boxes))))


def owners(points):
    local, found = points - CORNER, np.full(len(points), -1)
    for number, box in reversed(list(enumerate(BOXES))):
        found[((local > box[:2]) & (local < box[2:])).all(axis=1)] = number
    return found


def by_polygon(centres, values):
    truth, of_site, of_cell = np.full((2, len(centres)), np.nan), owners(POINTS), owners(centres)
    for number in set(of_site) - {-1}:
        own, cells = of_site == number, of_cell == number
        truth[:, cells] = exact(POINTS[own], values[own], centres[cells])
    return truth


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326"])
def test_each_polygon_equals_dense_kriging_of_its_own_points(door, crs):
    values, report = VALUES + 10 * owners(POINTS), door.path(".html")
    mask = mask_of(door, BOXES, crs)
    extent = (*BOUNDS[:2], BOUNDS[2] + 100, BOUNDS[3])
    found = door.krige(
        door.survey(values), MASK=mask, BOUNDARIES="hard", EXTENT=extent, REPORT=report
    )
    assert_exact(found, by_polygon(found.centres(), values))
    outside = np.sum(owners(POINTS) < 0)
    assert found.counts == (60 - outside, outside) and found.results["POLYGONS_EMPTY"] == 1
    assert "1 of 5 polygons of MASK hold no point" in found.warnings
    assert "RMSE" in report.read_text(encoding="utf-8")


def test_a_trend_that_a_polygon_cannot_fix_becomes_constant_there(door):
    found = door.krige(
        door.survey(), MASK=mask_of(door, BOXES), BOUNDARIES="hard", TREND="linear", EXTENT=BOUNDS
    )
    cells, own = owners(found.centres()), owners(POINTS)
    assert found.estimate.ravel()[cells == 2] == pytest.approx(VALUES[own == 2].item())
    sites, centres = POINTS[own == 4], found.centres()[cells == 4]
    truth = exact(sites, VALUES[own == 4], centres, sites - CORNER, centres - CORNER)
    assert found.estimate.ravel()[cells == 4] == pytest.approx(truth[0], rel=1e-5)
    assert "the mean is constant" in found.warnings


def test_large_polygons_get_their_own_model_and_steps_stay_out_of_the_common_one(door):
    points, rng = make_survey(220)[0], np.random.default_rng(3)
    field = draw(Model.single("exponential", 1, 200, 0.1), points, rng)
    east = (points - CORNER)[:, 0]
    values = np.where(east < 450, 0.2 * field, np.where(east < 900, 50 + 2 * field, 100 + field))
    mask = mask_of(door, [(0, 0, 450, 800), (450, 0, 900, 800), (900, 0, 1000, 800)])
    layer = door.layer(points, CRS, z=values)
    found = door.krige(layer, model={"MODEL": "exponential"}, MASK=mask, BOUNDARIES="hard")
    assert "2 with a model of their own and 1 with the common one" in found.log
    assert "within each polygon" in found.log
    assert 1 < found.results["PARTIAL_SILL"] + found.results["NUGGET"] < 4
    assert found.variance[:, 9:18].mean() > 30 * found.variance[:, :9].mean()
    assert found.estimate[:, 8].max() < 1 and found.estimate[:, 9].min() > 44


def test_the_polygons_own_models_are_saved_and_found_in_any_order(door):
    points, rng = make_survey(160)[0], np.random.default_rng(3)
    field = draw(Model.single("exponential", 1, 200, 0.1), points, rng)
    layer = door.layer(points, CRS, z=np.where((points - CORNER)[:, 0] < 500, field, 9 + 5 * field))
    halves, path = [(0, 0, 500, 800), (500, 0, 1000, 800)], door.path(".json")
    hard = {"MODEL": "exponential", "MASK": mask_of(door, halves), "BOUNDARIES": "hard"}
    door.run("fitmodel", {"INPUT": layer, "FIELD": "z", **hard, "OUTPUT": path})
    saved = door.krige(layer, model={}, MODEL_FILE=path, MASK=mask_of(door, halves[::-1]))
    assert "2 with a model of their own" in saved.log
    assert_same_map(saved, door.krige(layer, model={}, **hard))
    merged = door.krige(layer, model={}, MODEL_FILE=path, MASK=mask_of(door, [(0, 0, 1000, 800)]))
    assert "2 of the saved polygons' own models match no single polygon" in merged.warnings
    with pytest.raises(door.Refusal, match="by the saved model, needs the polygons"):
        door.krige(layer, model={}, MODEL_FILE=path)


def test_the_variogram_leaves_out_the_steps_between_polygons(door):
    def semivariances(values):
        files = {"OUTPUT": door.path(".json"), "VARIOGRAM": door.path(".csv")}
        hard = {"MASK": mask_of(door, BOXES), "BOUNDARIES": "hard"}
        door.run("fitmodel", {"INPUT": door.survey(values), "FIELD": "z", **MODEL, **hard, **files})
        with files["VARIOGRAM"].open(encoding="utf-8-sig") as file:
            return [float(row["classical"]) for row in csv.DictReader(file)]

    assert semivariances(VALUES + 10 * owners(POINTS)) == pytest.approx(semivariances(VALUES))


def table_of(door, name, values, **parameters):
    hard = {"MASK": mask_of(door, BOXES), "BOUNDARIES": "hard", "OUTPUT": door.path(".csv")}
    given = {"INPUT": door.survey(values), "FIELD": "z", **MODEL, **hard, **parameters}
    warnings = door.run(name, given)[2]
    with hard["OUTPUT"].open(encoding="utf-8-sig") as file:
        rows = [[row[c] or "nan" for c in ("estimate", "variance")] for row in csv.DictReader(file)]
    return np.array(rows, dtype=float).T, "\n".join(warnings)


def test_points_are_predicted_from_their_own_polygon(door):
    values, targets = VALUES + 10 * owners(POINTS), make_survey(40, seed=5)[0]
    layer = door.layer(targets, CRS, n=list(range(40)))
    found, warnings = table_of(door, "predict", values, TARGETS=layer)
    np.testing.assert_allclose(found, by_polygon(targets, values), rtol=1e-5)
    assert "outside the polygons of MASK that hold points" in warnings


def test_a_mean_across_a_boundary_joins_the_independent_pieces(door):
    values = VALUES + 10 * owners(POINTS)
    # Within the west; 30% west and 70% north-east; and a half that lies in no polygon.
    plots = [(320, 520, 480, 700), (440, 450, 640, 650), (800, 300, 900, 500)]
    pieces = [[(1, plots[0])], [(1, (440, 450, 500, 650)), (4, (500, 450, 640, 650))]]
    found, warnings = table_of(door, "predict", values, TARGETS=mask_of(door, plots))
    model = Model.single("exponential", 4, 400, 0.25)
    for plot, own in zip(found.T, [*pieces, [(4, (800, 400, 900, 500))]]):
        sums = np.zeros(3)
        for number, (left, bottom, right, top) in own:
            axes = np.arange(left + 2.5, right, 5), np.arange(bottom + 2.5, top, 5)
            cells, inside = (
                np.stack(np.meshgrid(*axes), -1).reshape(-1, 2),
                owners(POINTS) == number,
            )
            mean, covariance = posterior(model, POINTS[inside] - CORNER, values[inside], cells)
            sums += mean.sum(), covariance.sum(), len(cells)
        assert plot[0] == pytest.approx(sums[0] / sums[2], abs=1e-3 * VALUES.std())
        assert plot[1] == pytest.approx(sums[1] / sums[2] ** 2, rel=0.02)
    assert "as little as 50%" in warnings


def test_cross_validation_leaves_each_point_out_of_its_own_polygon(door):
    values, own = VALUES + 10 * owners(POINTS), owners(POINTS)
    found, warnings = table_of(door, "crossvalidate", values)
    truth = np.full((2, len(own)), np.nan)
    for row in np.flatnonzero((own >= 0) & (own != 2)):
        others = (own == own[row]) & (np.arange(len(own)) != row)
        truth[:, [row]] = exact(POINTS[others], values[others], POINTS[[row]])
    np.testing.assert_allclose(found, truth[:, own >= 0], rtol=1e-5)
    assert "1 points are not scored" in warnings
    folds = table_of(door, "crossvalidate", values, METHOD="k_fold", FOLDS=60)[0]
    np.testing.assert_allclose(folds, found, rtol=1e-5)


def test_hard_boundaries_need_polygons_with_points(door):
    with pytest.raises(door.Refusal, match="needs the polygons"):
        door.krige(door.survey(), BOUNDARIES="hard")
    with pytest.raises(door.Refusal, match="No point lies inside"):
        door.krige(door.survey(), BOUNDARIES="hard", MASK=mask_of(door, BOXES[3:4]))


@pytest.mark.parametrize("hard", [False, True])
def test_cell_support_gives_the_means_of_a_fine_map(door, hard):
    options = {"EXTENT": BOUNDS}
    if hard:
        options.update(MASK=mask_of(door, [BOXES[1], BOXES[4]]), BOUNDARIES="hard")
    fine = door.krige(door.survey(), CELL_SIZE=4, **options)
    found = door.krige(door.survey(), CELL_SIZE=100, SUPPORT="cell", **options)
    means = [a.reshape(8, 25, 10, 25).mean(axis=(1, 3)) for a in (fine.estimate, fine.variance)]
    np.testing.assert_allclose(found.estimate, means[0], atol=1e-3 * VALUES.std())
    kept = np.isfinite(means[1])
    assert ((found.variance > 0) & (found.variance < means[1] - 0.25))[kept].all()


def test_polygon_means_on_the_sphere_weigh_by_area(door):
    rng = np.random.default_rng(0)
    height, east = rng.uniform(-1, 1, 300), rng.uniform(-180, 180, 300)
    stations = door.layer(
        np.column_stack([east, np.degrees(np.arcsin(height))]), "EPSG:4326", z=height
    )
    rings = ["-180 0, 180 0, 180 90, -180 90, -180 0", "170 0, 190 0, 190 30, 170 30, 170 0"]
    targets = door.layer([f"POLYGON(({ring}))" for ring in rings], "EPSG:4326", "Polygon", n=[1, 2])
    model = {"MODEL": "gaussian", "PARTIAL_SILL": 1, "RANGE": 2e7, "NUGGET": 1e-4}
    output = door.path(".csv")
    given = {"INPUT": stations, "FIELD": "z", "TARGETS": targets, "DISTANCES": "sphere"}
    door.run("predict", {**given, **model, "OUTPUT": output})
    with output.open(encoding="utf-8-sig") as file:
        found = [float(row["estimate"]) for row in csv.DictReader(file)]
    assert found == pytest.approx([0.5, 0.25], abs=2e-3)
