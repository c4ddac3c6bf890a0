"""A raster whose bands have dates gives each level its own band, in every job with levels."""

import csv

import numpy as np
import pytest
from scipy.io import netcdf_file

from support.cubes import BOUNDS, ORIGIN, SEPARABLE, cube_points, dates, stations, write_readings
from support.dense_truth import draw, krige
from support.field_door import read_bands

CRS, PLACE = "EPSG:32632", (BOUNDS[0], 20, 0, BOUNDS[3], 0, -20)
GIVEN = {name.upper(): value for name, value in SEPARABLE.keywords.items()}
CELLS = np.array([[x, y] for y in (70, 50, 30, 10) for x in (10, 30, 50, 70, 90)])
DAYS = np.arange(4)
SITES = stations(12, 4) * [0.99, 0.79, 1]
RANDOM = np.random.default_rng(0)
SAT, HEIGHT = RANDOM.normal(size=(4, 4, 5)).round(3), RANDOM.normal(size=(1, 4, 5)).round(3)
CROPS = RANDOM.choice([1.0, 2.0], (4, 4, 5))


def sampled(cells, rows):
    """The value of the cell, and of the day if there are several bands."""
    band = rows[:, 2].astype(int) % len(cells)
    return cells[band, 3 - (rows[:, 1] // 20).astype(int), (rows[:, 0] // 20).astype(int)]


VALUES = (25 + 4 * sampled(SAT, SITES) + draw(SEPARABLE, SITES, RANDOM) / 4).round(4)


def exact(rows, rasters=(SAT,), sites=SITES, values=VALUES):
    bases = [
        np.column_stack([np.ones(len(own)), *(sampled(cells, own) for cells in rasters)])
        for own in (sites, rows)
    ]
    return np.array(krige(SEPARABLE, sites, values, rows, *bases))


def stack(door, name, cells, labels, place=PLACE):
    bands = [
        f'<VRTRasterBand dataType="Float64" band="{band}"><Description>{label}</Description>'
        f"<SimpleSource><SourceFilename>{door.write_raster(own, place, CRS)}</SourceFilename>"
        "</SimpleSource></VRTRasterBand>"
        for band, (own, label) in enumerate(zip(cells, labels), 1)
    ]
    (path := door.folder / f"{name}.vrt").write_text(
        f'<VRTDataset rasterXSize="{cells.shape[2]}" rasterYSize="{cells.shape[1]}"><SRS>{CRS}'
        f"</SRS><GeoTransform>{str(place)[1:-1]}</GeoTransform>{''.join(bands)}</VRTDataset>"
    )
    return path


def readings(door, when=None, **columns):
    when = when or dates(SITES[:, 2])
    return write_readings(door.path(".csv"), SITES + ORIGIN, VALUES, when, **columns)


@pytest.fixture
def given(door):
    return {
        "INPUT": readings(door, sat=sampled(SAT, SITES)),
        "FIELD": "z",
        "LEVEL_FIELD": "when",
        "INPUT_CRS": CRS,
        "DRIFT": [stack(door, "sat", SAT, dates(DAYS))],
        "DRIFT_SAMPLING": "nearest",
    }


def cube(door, given, model=GIVEN, **more):
    """The estimates and variances, flattened, and the warnings."""
    outputs = {"OUTPUT": door.path(".tif"), "VARIANCE": door.path(".tif")}
    grid = {"EXTENT": BOUNDS, "CELL_SIZE": 20}
    warnings = door.run("krigecube", {**given, **model, **grid, **outputs, **more})[2]
    return np.array([read_bands(path)[0].ravel() for path in outputs.values()]), "\n".join(warnings)


def predicted(door, given, targets, model=GIVEN, **more):
    output = door.path(".csv")
    door.run("predict", {**given, **model, "TARGETS": targets, "OUTPUT": output, **more})
    with output.open(encoding="utf-8-sig") as file:
        rows = [[row[n] or "nan" for n in ("estimate", "variance")] for row in csv.DictReader(file)]
    return np.array(rows, dtype=float).T


def assert_close(found, wanted):
    np.testing.assert_allclose(found, wanted, rtol=2e-4)


@pytest.mark.parametrize("fields", [{}, {"DRIFT_FIELDS": "sat"}], ids=["raster", "and field"])
def test_each_day_is_mapped_with_its_own_band(door, given, fields):
    found, warnings = cube(door, given, **fields)
    assert_close(found, exact(cube_points(CELLS, DAYS)))
    assert "sat" not in warnings


def test_dated_static_and_class_covariates_combine(door, given):
    given["DRIFT"].append(stack(door, "height", HEIGHT, ["2020-01-01"]))
    found, _ = cube(door, given, DRIFT_CLASSES=[stack(door, "crop", CROPS, dates(DAYS))])
    assert_close(found, exact(cube_points(CELLS, DAYS), (SAT, HEIGHT, CROPS)))


def test_dates_come_from_a_cf_time_axis(door, given):
    with netcdf_file(str(path := door.path(".nc")), "w") as file:
        axes = {"y": BOUNDS[3] - 10 - 20 * np.arange(4), "x": BOUNDS[0] + 10 + 20 * np.arange(5)}
        for name, centres in {"time": 24 * DAYS + 12, **axes}.items():
            file.createDimension(name, len(centres))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.units = centres, "m" if name in axes else f"hours since {dates([0])[0]}"
            axis.standard_name = f"projection_{name}_coordinate" if name in axes else name
        file.createVariable("sat", "d", ("time", "y", "x"))[:] = SAT
    assert_close(cube(door, given, DRIFT=[path])[0], exact(cube_points(CELLS, DAYS)))


def test_a_cube_of_our_own_is_a_dated_covariate(door, given):
    plain = {name: value for name, value in given.items() if name != "DRIFT"}
    made = {**plain, **GIVEN, "FIELD": "sat", "EXTENT": BOUNDS, "CELL_SIZE": 20}
    door.run("krigecube", {**made, "OUTPUT": (path := door.path(".tif"))})
    wanted = exact(cube_points(CELLS, DAYS), [read_bands(path)[0]])
    assert_close(cube(door, given, DRIFT=[path])[0], wanted)


def test_hourly_readings_take_the_band_of_their_day(door, given):
    when = [f"{day} 18:00" for day in dates(SITES[:, 2])]
    found, _ = cube(door, given, INPUT=readings(door, when))
    assert_close(found, exact(cube_points(CELLS, DAYS)))


def test_dates_without_a_band_are_told(door, given):
    three, early = [stack(door, "sat", SAT[:3], dates(DAYS))], SITES[:, 2] < 3
    found, warnings = cube(door, given, DRIFT=three, LEVEL_END=dates([3])[0])
    wanted = exact(cube_points(CELLS, DAYS[:3]), sites=SITES[early], values=VALUES[early])
    assert_close(found[:, :60], wanted)
    assert (found[:, 60:] == np.finfo("float32").min).all() and found.shape == (2, 80)
    assert (
        f"covers the date of {np.sum(~early)} readings, the first of them on 2024-02-28" in warnings
    )
    assert "'sat' covers 1 of the 4 wanted dates, the first of them 2024-02-28" in warnings
    with pytest.raises(door.Refusal, match="none covers a wanted date, such as 2024-03-05"):
        cube(door, given, LEVEL_START="2024-03-05", LEVEL_END="2024-03-06")
    with pytest.raises(door.Refusal, match="2025-02-24 to 2025-02-27, and none covers a reading"):
        cube(door, given, DRIFT=[stack(door, "old", SAT, dates(DAYS + 365))])


def test_a_field_that_disagrees_with_its_raster_is_named(door, given):
    scaled = readings(door, sat=10 * sampled(SAT, SITES), crop=3 - sampled(CROPS, SITES))
    crops = [stack(door, "crop", CROPS, dates(DAYS))]
    warnings = cube(door, given, INPUT=scaled, DRIFT_FIELDS="sat;crop", DRIFT_CLASSES=crops)[1]
    assert "'sat' disagrees with the raster" in warnings
    assert "'crop' disagrees with the raster of that name: 100%" in warnings
    assert "disagrees" not in cube(door, given, DRIFT_FIELDS="sat", DRIFT_SAMPLING="bilinear")[1]
    undated = [stack(door, "sat", SAT, ["a", "b", "c", "d"])]
    assert "'sat' disagrees" in cube(door, given, DRIFT_FIELDS="sat", DRIFT=undated)[1]


def test_without_levels_or_with_every_band_the_dates_do_not_count(door, given):
    model = {name: GIVEN[name] for name in ("MODEL", "PARTIAL_SILL", "RANGE", "NUGGET")}
    plain = {"INPUT_CRS": CRS, "EXTENT": BOUNDS, "CELL_SIZE": 20}
    dated, first = (
        door.krige(given["INPUT"], model=model, DRIFT=drift, **plain).estimate
        for drift in (given["DRIFT"], [door.write_raster(SAT[0], PLACE, CRS)])
    )
    assert np.array_equal(dated, first)
    found, warnings = cube(door, given, DRIFT_BANDS="all")
    assert_close(found, exact(cube_points(CELLS, DAYS), SAT[:, None]))
    assert "Set DRIFT_BANDS to first" in warnings


def test_points_take_the_band_of_each_date_or_of_their_own(door, given):
    places = CELLS[[3, 7, 11]]
    # A field of the targets cannot say what the covariate is on each of several dates.
    listed = door.layer(places + ORIGIN[:2], CRS, sat=[9.0] * 3)
    rows = np.array([[*place, day] for place in places for day in DAYS])
    assert_close(predicted(door, given, listed, DRIFT_FIELDS="sat"), exact(rows))
    own = door.layer(places + ORIGIN[:2], CRS, when=dates([2, 9, 1]))
    found = predicted(door, given, own)
    assert_close(found[:, [0, 2]], exact(rows[[2, 9]]))
    assert np.isnan(found[:, 1]).all()
    # With a date and a field of its own, a target needs no band.
    later = door.layer(places[:1] + ORIGIN[:2], CRS, when=dates([9]), sat=[float(SAT[1, 0, 3])])
    found = predicted(door, given, later, DRIFT_FIELDS="sat")
    assert_close(found, exact(np.array([[*places[0], 9]])))


def test_a_polygon_takes_the_band_of_each_date_and_skips_its_gaps(door, given):
    left, top = BOUNDS[0], BOUNDS[3]
    ring = [(0, 0), (40, 0), (40, 20), (0, 20), (0, 0)]
    shape = "POLYGON (({}))".format(",".join(f"{left + x} {top - y}" for x, y in ring))
    clouded = SAT.copy()
    clouded[1, 0, 0] = clouded[2, 0, :2] = np.nan
    given |= {"DRIFT": [stack(door, "sat", clouded, dates(DAYS))], "DRIFT_FIELDS": "sat"}
    found = predicted(door, given, door.layer([shape], CRS, "Polygon", n=[1]))[0]
    points = np.array([[x, y] for x in np.arange(0.5, 40) for y in np.arange(60.5, 80)])
    cells = exact(cube_points(points, DAYS))[0].reshape(4, -1)
    wanted = [cells[0].mean(), cells[1, points[:, 0] > 20].mean(), np.nan, cells[3].mean()]
    np.testing.assert_allclose(found, wanted, atol=0.1)


@pytest.mark.parametrize("gaps", [False, True], ids=["whole", "with gaps"])
@pytest.mark.parametrize(
    "support",
    [None, {}, {"LEVEL_SUPPORT": "period", "LEVEL_STEP": 2}, {"CHANGE_FROM": dates([1])[0]}],
    ids=["static", "dated", "periods", "changes"],
)
def test_a_polygon_is_the_mean_of_a_fine_map_under_rough_covariates(door, given, support, gaps):
    rng, (left, _, _, top) = np.random.default_rng(1), BOUNDS
    rough = rng.normal(size=(5, 80, 100))
    rows, columns = (80 - SITES[:, 1]).astype(int), SITES[:, 0].astype(int)
    days = SITES[:, 2].astype(int) * (support is not None)
    values = VALUES + 30 * (rough[days, rows, columns] + rough[4, rows, columns])
    if gaps:
        clouds = np.zeros(rough.shape, dtype=bool)
        clouds[0, 10:30, 20:50], clouds[:, rows, columns] = True, False
        rough[clouds] = np.nan
    place = (left, 1, 0, top, 0, -1)
    static = [door.write_raster(rough[band], place, CRS) for band in (0, 4)]
    first = static[0] if support is None else stack(door, "sat", rough[:4], dates(DAYS), place)
    table = write_readings(door.path(".csv"), SITES + ORIGIN, values, dates(SITES[:, 2]))
    given |= {"INPUT": table, "DRIFT": [first, static[1]], **(support or {})}
    ring = [(3, 2), (96, 2), (96, 77), (3, 77), (3, 2)]
    shape = "POLYGON (({}))".format(",".join(f"{left + x} {top - y}" for x, y in ring))
    found = predicted(door, given, door.layer([shape], CRS, "Polygon", n=[1]))[0]
    fine = cube(door, given, CELL_SIZE=1)[0][0].reshape(-1, 80, 100)[:, 2:77, 3:96]
    np.testing.assert_allclose(
        found, [band[band > -1e30].mean() for band in fine], atol=1e-3 * values.std()
    )


def test_validation_and_a_saved_model_follow_the_dates(door, given):
    errors = []
    for x in np.unique(SITES[:, 0]):
        out = SITES[:, 0] == x
        errors += [*exact(SITES[out], sites=SITES[~out], values=VALUES[~out])[0] - VALUES[out]]
    outputs = {"OUTPUT": door.path(".csv"), "METHOD": "stations", "FOLDS": 12}
    results = door.run("crossvalidate", {**given, **GIVEN, **outputs})[0]
    assert results["RMSE"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-4)
    form = {"MODEL": "exponential", "COUPLING": "separable"}
    door.run("fitmodel", {**given, **form, "OUTPUT": (saved := door.path(".json"))})
    fitted, loaded = (cube(door, given, model)[0] for model in (form, {"MODEL_FILE": saved}))
    assert_close(loaded, fitted)
    # The line is clear, so it holds where a band passes the values at the stations too.
    assert SAT.min() < sampled(SAT, SITES).min() - 0.9
    assert np.abs(fitted[0] - 25 - 4 * SAT.ravel()).max() < 0.7
    points = predicted(
        door, given, door.layer(CELLS + ORIGIN[:2], CRS, n=range(20)), {"MODEL_FILE": saved}
    )
    assert_close(points.reshape(2, 20, 4).transpose(0, 2, 1).reshape(2, -1), loaded)


def test_simulated_fields_follow_each_days_band(door, given):
    options = {**GIVEN, "EXTENT": BOUNDS, "CELL_SIZE": 20, "COUNT": 25, "OUTPUT": door.path(".tif")}
    files = door.run("simulate", {**given, **options})[0]["OUTPUT_FILES"].split(";")
    mean = np.mean([read_bands(path)[0].ravel() for path in files], axis=0)
    estimate, variance = exact(cube_points(CELLS, DAYS))
    assert np.abs((mean - estimate) / np.sqrt(variance / 25)).max() < 4
