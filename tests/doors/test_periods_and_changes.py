"""Period means, listed levels and changes on synthetic readings, against dense algebra."""

import csv
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from support.cubes import BOUNDS, METRIC, ORIGIN, PRODUCT_SUM, dates, stations, write_readings
from support.dense_truth import draw
from support.field_door import read_bands
from support.periods import krige_sums

CRS, PLACE = "EPSG:32632", (BOUNDS[0], 20, 0, BOUNDS[3], 0, -20)
CELLS = np.array([[x, y] for y in (70, 50, 30, 10) for x in (10, 30, 50, 70, 90)], float)
SITES = stations(8, 16) * [0.99, 0.79, 0.25]  # four times a day
VALUES = (20 + draw(PRODUCT_SUM, SITES, np.random.default_rng(0))).round(4)
DAY = dates(range(6))
TIMES = [f"{DAY[int(level)]} {24 * level % 24:02.0f}:00" for level in SITES[:, 2]]
SAT = np.random.default_rng(1).normal(size=(4, 4, 5)).round(3)


@pytest.fixture
def given(door):
    path = write_readings(door.path(".csv"), SITES + ORIGIN, VALUES, TIMES)
    return {"INPUT": path, "FIELD": "z", "LEVEL_FIELD": "when", "INPUT_CRS": CRS}


def model(truth):
    return {name.upper(): value for name, value in truth.keywords.items()}


def cube(door, given, truth=PRODUCT_SUM, **more):
    """The estimates and variances as (2, bands, cells), the labels, and the warnings."""
    outputs = {"OUTPUT": door.path(".tif"), "VARIANCE": door.path(".tif")}
    grid = {"EXTENT": BOUNDS, "CELL_SIZE": 20, **(model(truth) if truth else {})}
    warnings = door.run("krigecube", {**given, **grid, **outputs, **more})[2]
    (estimate, labels), (variance, _) = map(read_bands, outputs.values())
    return np.reshape([estimate, variance], (2, len(labels), -1)), labels, "\n".join(warnings)


def predicted(door, given, targets, truth=PRODUCT_SUM, **more):
    output = door.path(".csv")
    door.run("predict", {**given, **model(truth), "TARGETS": targets, "OUTPUT": output, **more})
    with output.open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return np.array([[row[n] for row in rows] for n in ("estimate", "variance")], float), rows


def exact(band, truth=PRODUCT_SUM, areas=CELLS[:, None], basis=None, count=48):
    return krige_sums(truth.covariance, truth.nugget, SITES, VALUES, areas, band, basis, count)


def assert_close(found, wanted, variance=0.003):
    np.testing.assert_allclose(found[0], wanted[0], atol=1e-3 * VALUES.std())
    np.testing.assert_allclose(found[1], wanted[1], rtol=variance)


@pytest.mark.parametrize("truth", [PRODUCT_SUM, METRIC], ids=["terms", "metric"])
def test_a_daily_step_over_closer_readings_gives_daily_means(door, given, truth):
    found, labels, _ = cube(door, given, truth, LEVEL_STEP=1)
    assert labels == [f"{day} mean" for day in DAY[:4]]
    assert_close(found[:, 2], exact([(1, 2, 3)], truth), 0.02)


def test_listed_dates_get_the_means_of_their_own_days(door, given):
    found, labels, _ = cube(door, given, LEVELS=f"{DAY[0]};{DAY[2]}")
    assert labels == [f"{DAY[0]} mean", f"{DAY[2]} mean"]
    assert_close(found[:, 0], exact([(1, 0, 1)]), 0.02)


def test_instants_keep_their_nugget_and_can_be_listed(door, given):
    found, labels, _ = cube(door, given, LEVELS=f"{DAY[3]}; {DAY[1]}", LEVEL_SUPPORT="instant")
    assert labels == [DAY[1], DAY[3]]
    assert_close(found[:, 1], exact([(1, 3, 3)]) + np.array([[0], [PRODUCT_SUM.nugget]]))


def test_a_change_is_signed_and_survives_the_tensor_file(door, given):
    files = {"TENSOR": door.path(".ttk"), "PROBABILITY": door.path(".tif"), "THRESHOLD": 0}
    found, labels, warnings = cube(
        door, given, LEVEL_STEP=1, CHANGE_FROM=DAY[1], LOWER_BOUND=0, **files
    )
    assert labels == [f"{DAY[n]} mean minus {DAY[1]} mean" for n in (0, 2, 3)]
    assert_close(found[:, 2], exact([(1, 3, 4), (-1, 1, 2)]))
    assert found[0].min() < 0 and not warnings
    rising = read_bands(files["PROBABILITY"])[0].reshape(3, -1) > 0.5
    assert (rising == (found[0] > 0)).all()
    door.run(
        "extract",
        {"INPUT": files["TENSOR"], "LEVELS": DAY[3], "OUTPUT": (one := door.path(".tif"))},
    )
    cells, names = read_bands(one)
    assert names == labels[2:]
    np.testing.assert_allclose(cells.ravel(), found[0, 2], atol=0.005)


@pytest.mark.parametrize("truth", [PRODUCT_SUM, METRIC], ids=["terms", "metric"])
def test_a_known_mean_cancels_in_a_change(door, given, truth):
    change = {"LEVELS": f"{DAY[2]} 06:00", "CHANGE_FROM": DAY[0], "TREND": "known", "MEAN": 20}
    found = cube(door, given, truth, **change)[0]
    band, none = [(1, 2.25, 2.25), (-1, 0, 0)], lambda rows: np.empty((len(rows), 0))
    wanted = krige_sums(truth.covariance, 0.2, SITES, VALUES - 20, CELLS[:, None], band, none)
    assert_close(found[:, 0], wanted, 0.02)


@pytest.mark.parametrize("truth", [PRODUCT_SUM, METRIC], ids=["terms", "metric"])
def test_a_dated_covariate_is_averaged_over_each_period(door, given, truth):
    bands = [
        f'<VRTRasterBand dataType="Float64" band="{band}"><Description>{label}</Description>'
        f"<SimpleSource><SourceFilename>{door.write_raster(own, PLACE, CRS)}</SourceFilename>"
        "</SimpleSource></VRTRasterBand>"
        for band, (own, label) in enumerate(zip(SAT, DAY), 1)
    ]
    (path := door.path(".vrt")).write_text(
        f'<VRTDataset rasterXSize="5" rasterYSize="4"><SRS>{CRS}</SRS><GeoTransform>'
        f"{str(PLACE)[1:-1]}</GeoTransform>{''.join(bands)}</VRTDataset>"
    )

    def basis(rows):
        day, row, column = (rows[:, ::-1] // [1, 20, 20]).astype(int).T
        return np.column_stack([np.ones(len(rows)), SAT[day, 3 - row, column]])

    given |= {"DRIFT": [path], "DRIFT_SAMPLING": "nearest", "DRIFT_FIT": "free"}
    given |= {"LEVEL_STEP": 2, "CHANGE_FROM": DAY[0]}
    wanted = exact([(1, 2, 4), (-1, 0, 2)], truth, basis=basis)
    found, labels, _ = cube(door, given, truth)
    assert labels == [f"{DAY[2]} mean until {DAY[4]} minus {DAY[0]} mean until {DAY[2]}"]
    assert_close(found[:, 0], wanted, 0.02)
    points = door.layer(CELLS + ORIGIN[:2], CRS, z=np.arange(20.0))
    assert_close(predicted(door, given, points, truth)[0], wanted, 0.02)
    plot = predicted(door, given, square(door), truth)[0]
    assert_close(plot, exact([(1, 2, 4), (-1, 0, 2)], truth, PLOT, basis, 16), 0.03)


PLOT = [np.indices((6, 6)).reshape(2, -1).T * 8 / 6 + 42 + 4 / 6]


def square(door):
    """The polygon that PLOT fills."""
    x, y = ORIGIN[:2] + 42
    ring = f"[[{x},{y}],[{x + 8},{y}],[{x + 8},{y + 8}],[{x},{y + 8}],[{x},{y}]]"
    (path := door.path(".geojson")).write_text(
        '{"type":"FeatureCollection","crs":{"type":"name","properties":{"name":"EPSG:32632"}},'
        '"features":[{"type":"Feature","properties":{"name":"a"},"geometry":{"type":"Polygon",'
        f'"coordinates":[{ring}]}}}}]}}'
    )
    return path


@pytest.mark.parametrize("truth", [PRODUCT_SUM, METRIC], ids=["terms", "metric"])
def test_a_polygon_gets_its_mean_over_each_day(door, given, truth):
    smooth = replace(truth, family="gaussian")
    found, rows = predicted(door, given, square(door), smooth, LEVEL_STEP=1)
    assert [(row["level"], row["until"]) for row in rows] == list(zip(DAY[:4], DAY[1:]))
    assert_close(found[:, [1]], exact([(1, 1, 2)], smooth, PLOT, count=16), 0.01)


def test_targets_with_their_own_dates_give_their_own_changes(door, given):
    x, y = (CELLS[:2] + ORIGIN[:2]).T
    targets = door.table("x,y,when", zip(x, y, (DAY[1], DAY[3])))
    found, rows = predicted(door, given, targets, CHANGE_FROM=DAY[0])
    wanted = [exact([(1, day, day), (-1, 0, 0)])[:, n] for n, day in enumerate((1, 3))]
    assert_close(found, np.transpose(wanted))
    assert rows[0]["since"] == DAY[0]
    with pytest.raises(door.Refusal, match="targets that have their own levels"):
        predicted(door, given, targets, LEVEL_SUPPORT="period")


def test_each_depth_has_its_own_change_of_means(door):
    sites = np.vstack([np.column_stack([SITES, np.full(len(SITES), z)]) for z in (10, 40)])
    values = np.append(VALUES, VALUES[::-1])
    path = write_readings(
        door.path(".csv"), sites[:, :3] + ORIGIN, values, 2 * TIMES, cm=sites[:, 3]
    )
    given = {"INPUT": path, "FIELD": "z", "LEVEL_FIELD": "when", "INPUT_CRS": CRS}
    given |= {"DEPTH_FIELD": "cm", "DEPTH_RANGE": 90, "DEPTHS": "20"}
    found = cube(door, given, LEVEL_STEP=1, CHANGE_FROM=DAY[0])[0]

    def covariance(a, b):
        return PRODUCT_SUM.covariance(a, b) * np.exp(-np.abs(a[:, 3, None] - b[:, 3]) / 30)

    band = [(1, 2, 3, 20), (-1, 0, 1, 20)]
    wanted = krige_sums(covariance, 0.2, sites, values, CELLS[:, None], band, count=48)
    assert_close(found[:, 1], wanted)


def test_a_transform_is_refused_by_name_but_auto_keeps_to_instants(door, given):
    saved = door.path(".json")
    door.run("fitmodel", {**given, **model(PRODUCT_SUM), "TRANSFORM": "log", "OUTPUT": saved})
    given["MODEL_FILE"] = saved
    _, labels, warnings = cube(door, given, None, LEVEL_STEP=1)
    assert labels == DAY[:4] and "period means do not go with TRANSFORM=log" in warnings
    for name, value in {"LEVEL_SUPPORT": "period", "CHANGE_FROM": DAY[0]}.items():
        with pytest.raises(door.Refusal, match=f"{name}.* does not go with TRANSFORM=log"):
            cube(door, given, None, **{name: value})


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"LEVELS": DAY[0], "LEVEL_STEP": 1}, "either LEVELS or LEVEL_STEP"),
        ({"LEVELS": ";"}, "LEVELS must list"),
        ({"LEVELS": "soon"}, "LEVELS 'soon' is not a date"),
        ({"CHANGE_FROM": "7"}, "CHANGE_FROM '7' is not a date"),
        ({"LEVELS": DAY[0], "CHANGE_FROM": DAY[0]}, "only level to map is CHANGE_FROM"),
    ],
)
def test_bad_levels_are_named(door, given, more, words):
    with pytest.raises(door.Refusal, match=words):
        cube(door, given, **more)


def test_a_date_alone_means_the_survey_of_that_day(door, given):
    times = [f"{DAY[3 * (n % 2)]} 12:{n // 2 % 9:02}" for n in range(len(SITES))]
    given["INPUT"] = write_readings(door.path(".csv"), SITES + ORIGIN, VALUES, times)
    labels = cube(door, given, LEVELS=f"{DAY[0]};{DAY[3]}", CHANGE_FROM=DAY[0])[1]
    assert labels == [f"{DAY[3]} 12:04 minus {DAY[0]} 12:04"]


def test_hourly_station_files_give_the_mean_of_the_day_and_not_its_midnight(door):
    hours, rng = np.arange(72), np.random.default_rng(2)
    with zipfile.ZipFile(path := door.path(".zip"), "w") as archive:
        for n, (lat, lon) in enumerate(rng.random((6, 2)) / 10 + (45, 9)):
            series = 20.5 - 7 * np.cos(hours * np.pi / 12) + rng.normal(0, 0.2, len(hours))
            archive.writestr(
                f"NET/S{n}/NET_NET_S{n}_ts_0.050000_0.050000_P_1_20240601_20240603.stm",
                f"NET NET S{n} {lat:.5f} {lon:.5f} 100.0 0.05 0.05 P\n"
                + "".join(
                    f"2024/06/{1 + h // 24:02} {h % 24:02}:00 {value:.2f} G M\n"
                    for h, value in zip(hours, series)
                ),
            )
    given = {"INPUT": path, "FIELD": "soil_temperature", "LEVEL_STEP": 1, "CELL_SIZE": 2000}
    door.run("krigecube", {**given, "OUTPUT": (output := door.path(".tif"))})
    cells, labels = read_bands(output)
    assert labels == [f"2024-06-0{day} mean" for day in (1, 2, 3)]
    np.testing.assert_allclose(cells, 20.5, atol=0.2)


@pytest.mark.parametrize("truth", [PRODUCT_SUM, METRIC], ids=["terms", "metric"])
def test_a_small_network_on_the_sphere_has_the_changes_of_the_plane(door, given, truth):
    points = door.layer(CELLS + ORIGIN[:2], CRS, z=np.arange(20.0))
    more = {"DISTANCES": "sphere", "LEVEL_STEP": 2, "CHANGE_FROM": DAY[0]}
    found, wanted = predicted(door, given, points, truth, **more)[0], [(1, 2, 4), (-1, 0, 2)]
    np.testing.assert_allclose(found, exact(wanted, truth), rtol=0.02, atol=0.003)


def test_a_change_may_run_between_intervals_of_depth(door, given):
    spans = [f"{4 * level:.0f}-{4 * level + 1:.0f}" for level in SITES[:, 2]]
    given["INPUT"] = write_readings(door.path(".csv"), SITES + ORIGIN, VALUES, spans)
    change, labels, _ = cube(door, given, LEVELS="8-16", CHANGE_FROM="0-4")
    both = cube(door, given, LEVELS="0-4;8-16")[0]
    assert labels == ["when 8-16 minus when 0-4"]
    np.testing.assert_allclose(change[0, 0], both[0, 1] - both[0, 0], atol=1e-4)


def test_fields_are_simulated_at_listed_levels(door, given):
    grid = {"EXTENT": BOUNDS, "CELL_SIZE": 20, "LEVELS": f"{DAY[0]};{DAY[3]}", "COUNT": 1}
    door.run("simulate", {**given, **model(PRODUCT_SUM), **grid, "OUTPUT": door.folder / "s.tif"})
    labels = [label for path in door.folder.glob("s*.tif") for label in read_bands(path)[1]]
    assert len(labels) == 2 and DAY[0] in labels[0] and DAY[3] in labels[1]
