"""Under every model option, a design's criteria are those of the maps before and after it."""

import json

import numpy as np
import pytest

from support import dense
from support.small_survey import BOUNDS, CORNER, CRS
from ttkriging.core import Model

RNG = np.random.default_rng(0)
PLACES = np.round(CORNER + RNG.random((160, 2)) * [1000, 800], 2)
FIELD = dense.draw(Model.single("exponential", 1, 400), PLACES, RNG)
Z, EC = 20 + 2 * FIELD + RNG.normal(0, 0.2, 160), 50 - 8 * FIELD + RNG.normal(0, 1, 160)
AREA = {"EXTENT": BOUNDS, "CELL_SIZE": 100, "INPUT_CRS": CRS}
GIVEN = {"MODEL": "exponential", "PARTIAL_SILL": 4, "RANGE": 400, "NUGGET": 0.25}
CUBE = {**GIVEN, "COUPLING": "separable", "LEVEL_RANGE": 3}
DAYS = [f"2024-05-0{day}" for day in range(1, 5)]
RECORDS = [
    (*place, day, round(value + 0.4 * number + RNG.normal(0, 0.4), 3))
    for place, value in zip(PLACES[:14], Z)
    for number, day in enumerate(DAYS)
    if RNG.random() < 0.8
]


def design(door, **parameters):
    """The results, the new sites and the warnings."""
    output = door.path(".geojson")
    results, _, warnings = door.run("design", {"COUNT": 2, "OUTPUT": output, **parameters})
    features = json.loads(output.read_text(encoding="utf-8"))["features"]
    return results, np.array([f["geometry"]["coordinates"] for f in features]), "\n".join(warnings)


def variances(door, algorithm="krige", **parameters):
    files = {"OUTPUT": door.path(".tif"), "VARIANCE": door.path(".tif")}
    door.run(algorithm, {**parameters, **files})
    return door.read_raster(files["VARIANCE"])[0]


def saved(door, **parameters):
    door.run("fitmodel", {**parameters, "INPUT_CRS": CRS, "OUTPUT": (path := door.path(".json"))})
    return path


def test_cokriging_fitted_and_saved(door):
    rows = [(*p, z if n < 25 else "", ec) for n, (p, z, ec) in enumerate(zip(PLACES, Z, EC))]
    data = {"INPUT": door.table("x,y,z,ec", rows), "FIELD": "z", "SECONDARY_FIELDS": "ec"}
    model = saved(door, **data)
    found, sites, _ = design(door, **data, **AREA)
    more = door.table("x,y,z,ec", [*rows, *((*site, 20, "") for site in sites)])
    for table, name in ((data["INPUT"], "BEFORE"), (more, "AFTER")):
        mapped = variances(door, **{**data, "INPUT": table}, MODEL_FILE=model, **AREA)
        assert found[name] == pytest.approx(mapped.mean(), rel=1e-3)
    # The saved model names its own secondary variable, and needs no values of the mapped one.
    own = {"INPUT": door.table("x,y", PLACES[:25]), "SECONDARY": door.layer(PLACES, CRS, ec=EC)}
    for source in ({"INPUT": data["INPUT"], "FIELD": "z"}, own):
        again = design(door, **source, MODEL_FILE=model, **AREA)[0]
        assert again["AFTER"] == pytest.approx(found["AFTER"], rel=1e-3)
    with pytest.raises(door.Refusal, match="SECONDARY_FIELDS needs FIELD"):
        design(door, **own, SECONDARY_FIELDS="ec", **GIVEN, **AREA)


@pytest.mark.parametrize("model", [CUBE, {"MODEL": "exponential", "COUPLING": "product_sum"}])
def test_a_network_given_or_fitted_and_saved(door, model):
    data = {"INPUT": door.table("x,y,day,z", RECORDS), "LEVEL_FIELD": "day"}
    found, sites, _ = design(door, **data, FIELD="z", **model, **AREA)
    path = saved(door, **data, FIELD="z", **model)
    more = door.table("x,y,day,z", [*RECORDS, *((*s, day, 20) for s in sites for day in DAYS)])
    for table, name in ((data["INPUT"], "BEFORE"), (more, "AFTER")):
        given = {**data, "INPUT": table, "FIELD": "z", "MODEL_FILE": path}
        assert found[name] == pytest.approx(
            variances(door, "krigecube", **given, **AREA).mean(), rel=2e-3
        )
    assert found["COUPLING"] == model["COUPLING"]
    for source in [{"MODEL_FILE": path}] + [model] * (model is CUBE):
        assert design(door, **data, **source, **AREA)[0]["AFTER"] == pytest.approx(found["AFTER"])


@pytest.mark.parametrize("sampled", [True, False], ids=["beside stations", "first"])
def test_listed_levels_are_the_only_ones_that_count(door, sampled):
    model = {**CUBE, "TREND": "known", "MEAN": 20, "LEVELS": ";".join(DAYS[::3])}
    old, data = RECORDS * sampled, {"FIELD": "z", "LEVEL_FIELD": "day", **AREA}
    source = {"EXTENT": (*BOUNDS, CRS), "CELL_SIZE": 100}
    if sampled:
        source = {"INPUT": door.table("x,y,day,z", old), **data}
    found, sites, _ = design(door, **source, **model)

    def mapped(rows):
        table = door.table("x,y,day,z", rows)
        return variances(door, "krigecube", INPUT=table, **data, **model).mean()

    more = [*old, *((*site, day, 20) for site in sites for day in DAYS[::3])]
    wanted = mapped(old) if sampled else 4.25, mapped(more)
    assert (found["BEFORE"], found["AFTER"]) == pytest.approx(wanted, rel=2e-3)


def test_a_first_network_is_the_same_typed_and_saved(door):
    table = door.table("x,y,day,z", RECORDS)
    path = saved(door, INPUT=table, FIELD="z", LEVEL_FIELD="day", **CUBE)
    area = {
        "EXTENT": (*BOUNDS, CRS),
        "CELL_SIZE": 100,
        "LEVEL_START": DAYS[0],
        "LEVEL_END": DAYS[-1],
    }
    found, sites, _ = design(door, **CUBE, **area)
    assert design(door, MODEL_FILE=path, **area)[0]["AFTER"] == pytest.approx(found["AFTER"])
    stations = door.table("x,y,day,z", [(*site, day, 20) for site in sites for day in DAYS])
    given = {"INPUT": stations, "FIELD": "z", "LEVEL_FIELD": "day", "TREND": "known", "MEAN": 20}
    mapped = variances(door, "krigecube", **given, **CUBE, **AREA)
    assert (found["BEFORE"], found["AFTER"]) == pytest.approx((4.25, mapped.mean()), rel=2e-3)


def test_an_outlier_counts_for_as_little_as_in_the_map(door):
    table = door.table(
        "x,y,z", [(*p, z + 40 * (n == 3)) for n, (p, z) in enumerate(zip(PLACES[:40], Z))]
    )
    data = {"INPUT": table, "FIELD": "z", **GIVEN}
    found = design(door, **data, OUTLIERS="downweight", **AREA)[0]["BEFORE"]
    assert found == pytest.approx(
        variances(door, **data, OUTLIERS="downweight", **AREA).mean(), rel=1e-4
    )
    assert found > 1.002 * design(door, **data, **AREA)[0]["BEFORE"]
    path = saved(door, **data, OUTLIERS="downweight")
    assert design(door, INPUT=table, FIELD="z", MODEL_FILE=path, **AREA)[0][
        "BEFORE"
    ] == pytest.approx(found)
    assert "OUTLIERS has no effect" in design(door, INPUT=table, MODEL_FILE=path, **AREA)[2]


@pytest.mark.parametrize("sampled", [True, False])
def test_the_globe_counts_each_cell_by_its_area(door, sampled):
    degrees = np.random.default_rng(0).uniform((-180, -80), (180, 80), (50, 2)).round(2)
    old, offered = degrees[: 30 * sampled], degrees[30:]
    model = {**GIVEN, "RANGE": 8e6, "CELL_SIZE": 15, "EXTENT": (-180, -90, 180, 90, "EPSG:4326")}
    model.update(TARGET_CRS="EPSG:4326", DISTANCES="sphere", TREND="known", MEAN=0)
    source = {"INPUT": door.layer(old, "EPSG:4326", z=Z[:30])} if sampled else {}
    weights = np.cos(np.radians(np.arange(82.5, -90, -15)))
    for candidates in ({}, {"CANDIDATES": door.layer(offered, "EPSG:4326", z=Z[:20])}):
        found, sites, _ = design(door, **source, **model, **candidates)
        every = np.vstack([old, sites])
        mapped = variances(
            door, INPUT=door.layer(every, "EPSG:4326", z=Z[: len(every)]), FIELD="z", **model
        )
        assert found["AFTER"] == pytest.approx(
            np.average(mapped.reshape(12, 24).mean(axis=1), weights=weights), rel=1e-3
        )
    assert np.abs(sites[:, None] - offered).sum(axis=2).min(axis=1).max() < 1e-6


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"LEVEL_FIELD": "day"}, "LEVEL_FIELD needs measurements"),
        ({"SECONDARY_FIELDS": "ec"}, "SECONDARY_FIELDS needs measurements"),
        ({"LEVEL_RANGE": 3}, "LEVEL_RANGE needs LEVEL_START"),
        ({"LEVEL_START": "1", "LEVEL_END": "3"}, "LEVEL_RANGE"),
        ({"TREND": "linear"}, "existing sites"),
    ],
)
def test_what_a_first_survey_lacks_is_named(door, parameters, cause):
    with pytest.raises(door.Refusal, match=cause):
        design(door, **GIVEN, EXTENT=(*BOUNDS, CRS), CELL_SIZE=100, **parameters)


def test_errors_under_a_saved_transform_need_the_values(door):
    rows = [(*place, z, 0.5) for place, z in zip(PLACES[:40], Z)]
    data = {"INPUT": door.table("x,y,z,err", rows), "ERROR_FIELD": "err"}
    path = saved(door, **data, FIELD="z", TRANSFORM="log")
    with pytest.raises(door.Refusal, match="Set FIELD, or clear ERROR_FIELD"):
        design(door, **data, MODEL_FILE=path, **AREA)


def test_a_saved_prior_for_the_covariates_needs_no_field(door):
    place, bands = (
        (BOUNDS[0], 100, 0, BOUNDS[3], 0, -100),
        np.random.default_rng(1).random((6, 8, 10)),
    )
    data = {"INPUT": door.table("x,y,z", np.column_stack([PLACES, Z])[:25])}
    data["DRIFT"] = [str(door.write_raster(band, place)) for band in bands]
    data["MODEL_FILE"] = saved(door, **data, FIELD="z")
    found = design(door, **data, **AREA)[0]["BEFORE"]
    assert found == pytest.approx(variances(door, **data, FIELD="z", **AREA).mean(), rel=1e-4)
    assert found < 0.95 * design(door, **data, DRIFT_FIT="free", **AREA)[0]["BEFORE"]
