"""Tracks, shrunk covariates, saved models and the verdict, through each door."""

import csv
import json
import re

import numpy as np
import pytest

from support.small_survey import CORNER, CRS, MODEL, make_survey

POINTS, VALUES = make_survey()
TARGETS = make_survey(12, seed=1)[0]
VERDICT = r"Verdict: .*RMSE, (.*)\) is (\S+), against (\S+) for inverse distance and (\S+) for the"


def verdict(lines):
    (found,) = re.findall(VERDICT, "\n".join(lines))
    return found[0], *map(float, found[1:])


def predicted(door, source, targets, **parameters):
    given = {"INPUT": source, "FIELD": "z", "TARGETS": targets, **parameters}
    lines = door.run("predict", {**given, "OUTPUT": (output := door.path(".csv"))})[1]
    with output.open(encoding="utf-8") as file:
        return np.array(
            [(r["estimate"], r["variance"]) for r in csv.DictReader(file)], float
        ), lines


def harvest(door):
    random = np.random.default_rng(0)
    number, place = np.indices((14, 35))
    points = np.column_stack([9.0 * number.ravel(), (4 * place + number % 3).ravel()])
    values = np.sin(points / 40).sum(axis=1) + random.normal(0, 0.6, 14)[number.ravel()]
    points += CORNER + random.normal(0, 0.1, points.shape)
    order = random.permutation(len(points))
    return door.layer(points[order], CRS, z=(values + random.normal(0, 0.1, len(order)))[order])


def test_a_fitted_run_ends_with_a_verdict_and_a_given_model_with_none(door):
    source = door.survey()
    method, own, _, mean = verdict(door.krige(source, model={}).log.splitlines())
    scores = door.run("crossvalidate", {"INPUT": source, "FIELD": "z"})[0]
    assert (method, own) == ("leave-one-out", pytest.approx(scores["RMSE"], rel=0.01))
    assert mean == pytest.approx(VALUES.std(), rel=0.04)
    assert "Verdict" not in door.krige(source).log


def test_the_verdict_of_a_large_survey_is_near_its_cross_validation(door):
    random = np.random.default_rng(0)
    points = random.uniform(0, 1000, (1500, 2))
    values = np.sin(points / 90).sum(axis=1) + random.normal(0, 0.3, 1500)
    given = {"INPUT": door.layer(points + CORNER, CRS, z=values), "FIELD": "z", "MODEL": "gaussian"}
    sampled = verdict(door.run("fitmodel", {**given, "OUTPUT": door.path(".json")})[1])
    assert "1,000 of the points" in sampled[0]
    assert sampled[1:] == pytest.approx(verdict(door.run("crossvalidate", given)[1])[1:], rel=0.04)


def test_tracks_are_judged_and_reported_by_passes(door):
    given, saved, report = (
        {"INPUT": harvest(door), "FIELD": "z"},
        *map(door.path, (".json", ".html")),
    )
    lines = door.run("fitmodel", {**given, "OUTPUT": saved, "REPORT": report})[1]
    method, own, rival, mean = verdict(lines)
    assert method == "whole passes left out"
    assert own == pytest.approx(rival, rel=0.1)
    assert own < 0.8 * mean
    assert "Models compared across passes" in report.read_text(encoding="utf-8")
    assert json.loads(saved.read_text())["sections"]["tracks"]["gap"] == pytest.approx(9, rel=0.1)
    given["MODEL_FILE"] = saved
    scores, _, warnings = door.run("crossvalidate", {**given, "METHOD": "passes", "FOLDS": 14})
    assert scores["RMSE"] == pytest.approx(own, rel=0.1)
    assert "does not suit" not in " ".join(warnings)
    assert "Use METHOD=passes" in " ".join(door.run("crossvalidate", given)[2])
    assert "passes" not in " ".join(door.run("crossvalidate", {**given, "TRACKS": "no"})[2])


def test_low_pass_starts_are_named_with_a_remedy(door):
    random = np.random.default_rng(0)
    number, place = np.indices((16, 40))
    points = np.column_stack([9.0 * number.ravel(), 4.0 * place.ravel()])
    points += CORNER + random.normal(0, 0.1, points.shape)
    truth = 10 + np.sin((points - CORNER) / 40).sum(axis=1)
    starts = (place == number % 2 * 39).ravel()
    values = truth + random.normal(0, 0.3, 16)[number.ravel()] + random.normal(0, 0.2, len(truth))
    given = {"INPUT": door.layer(points, CRS, z=values - 8 * starts), "FIELD": "z"}
    assert "OUTLIERS=downweight" in " ".join(door.run("crossvalidate", given)[2])
    for other in ({"OUTLIERS": "downweight"}, {"INPUT": door.layer(points, CRS, z=values)}):
        assert "harvester" not in " ".join(door.run("crossvalidate", {**given, **other})[2])


def with_covariates(door, points, **columns):
    wet = np.sin(points[:, 0] * points[:, 1])
    if "z" in columns:
        columns["z"] = columns["z"] + 3 * VALUES.std() * wet
    return door.layer(points, CRS, wet=wet, twin=2 * wet, noise=np.cos(7 * points[:, 0]), **columns)


def test_shrunk_covariates_are_saved_with_the_model(door):
    source, targets = with_covariates(door, POINTS, z=VALUES), with_covariates(door, TARGETS)
    saved, report, fields = (
        door.path(".json"),
        door.path(".html"),
        {"DRIFT_FIELDS": "noise;wet;twin"},
    )
    door.run(
        "fitmodel", {"INPUT": source, "FIELD": "z", "OUTPUT": saved, "REPORT": report, **fields}
    )
    assert "<h2>Covariates</h2>" in report.read_text(encoding="utf-8")
    fitted, lines = predicted(door, source, targets, **fields)
    assert re.search(r"scale: (wet|twin) \S+, (wet|twin) \S+, noise", "\n".join(lines))
    np.testing.assert_allclose(
        predicted(door, source, targets, MODEL_FILE=saved, **fields)[0], fitted
    )
    with pytest.raises(door.Refusal, match="same order"):
        predicted(door, source, targets, MODEL_FILE=saved, DRIFT_FIELDS="wet;noise;twin")
    for classical in ({"DRIFT_FIT": "free"}, MODEL):
        with pytest.raises(door.Refusal, match="repeats another drift"):
            predicted(door, source, targets, **fields, **classical)


def test_a_model_of_other_data_is_named(door):
    source, saved = door.layer(POINTS, CRS, z=VALUES, om=VALUES / 100), door.path(".json")
    door.run("fitmodel", {"INPUT": source, "FIELD": "z", "OUTPUT": saved})
    assert "does not suit" not in door.krige(source, model={"MODEL_FILE": saved}).warnings
    warnings = door.krige(source, "om", {"MODEL_FILE": saved}).warnings
    assert re.search("fitted to .z. and does not suit the values of .om.", warnings)


def test_least_squares_is_nearer_to_the_dots(door):
    def distance(method):
        outputs = {"OUTPUT": door.path(".json"), "VARIOGRAM": door.path(".csv")}
        given = {"INPUT": door.survey(), "FIELD": "z", "MODEL": "exponential", "RATIO": 1}
        door.run("fitmodel", {**given, "FIT_METHOD": method, **outputs})
        with outputs["VARIOGRAM"].open(encoding="utf-8") as file:
            rows = [row for row in csv.DictReader(file) if not row["azimuth"]]
        names = ("pairs", "distance", "classical", "model")
        pairs, lag, dots, curve = (np.array([float(row[n]) for row in rows]) for n in names)
        return np.sum(pairs / lag**2 * (dots - curve) ** 2)

    assert distance("least_squares") < 0.999 * distance("likelihood")
