import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Feedback, KrigingError, Model, Structure, load_model, save_model
from ttkriging.core.fitting import SavedModel

VERSION_1 = Path(__file__).with_name("model_v1.json")
MODEL = Model(
    (Structure("matern", 4, 400, 1.5), Structure("exponential", 1, 30)), 0.25, 40, 0.5, (0.01,)
)
SAVED = SavedModel(
    MODEL, "metre", "linear", transform="log", lower=0.0, field_name="moisture", sites=120
)
SETTINGS = {"transform": "log", "trend": "linear"}


def test_version_1_opens():
    assert load_model(VERSION_1) == SAVED


def test_a_round_trip_is_exact(tmp_path):
    plain = Model.single("stable", 1 / 3, 1e-7 / 7, 1e18, 1.9)
    for saved in (SAVED, SavedModel(plain, field_name='é"\n', levels={"coupling": "metric"})):
        save_model(tmp_path / "model.json", saved)
        assert load_model(tmp_path / "model.json") == saved


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_opens(tmp_path, encoding):
    (tmp_path / "model.json").write_text(VERSION_1.read_text(), encoding=encoding)
    assert load_model(tmp_path / "model.json") == SAVED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4', "format version 4"),
        ("ttkriging-model", "other", "not a TT Kriging model"),
        ('"nugget"', '"nuget"', "unknown entry 'nuget'"),
        ("0.25", "NaN", "'nugget' cannot be"),
        ("0.25", '"0.25"', "'nugget' cannot be"),
        ("0.25", "-1", "nugget must be 0 or more"),
        ("400.0", "9" * 400, "'range' cannot be"),
        ('"range": 400.0,', "", "no 'range'"),
        ("matern", "cubic", "no model 'cubic'"),
        ("{}", "{", "not valid JSON"),
        ("{}", "[" * 100_000, "not valid JSON"),
        ("{}", "{}" + " " * 2**20, "over 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, old, new, message):
    (tmp_path / "model.json").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(KrigingError, match=message):
        load_model(tmp_path / "model.json")


@settings(max_examples=60)
@given(st.data())
def test_any_wrong_entry_is_read_or_plainly_refused(tmp_path_factory, data):
    document = json.loads(VERSION_1.read_text())
    model = document["model"]
    part = data.draw(st.sampled_from([document, model, model["structures"][0]]))
    values = [None, True, -1, 0, 1e300, "x", [], [None], [{}], {}, {"a": 1}]
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(st.sampled_from(values))
    path = tmp_path_factory.getbasetemp() / "wrong.json"
    path.write_text(json.dumps(document))
    try:
        outcome = load_model(path).model.describe()
    except KrigingError as error:
        outcome = str(error)
    assert "In gstat" in outcome or "fitmodel algorithm" in outcome


def test_a_missing_file(tmp_path):
    with pytest.raises(KrigingError, match="cannot be read"):
        load_model(tmp_path / "absent.json")


def test_ranges_are_converted_but_not_that_of_a_further_axis():
    model = SAVED.model_for(unit="foot", **SETTINGS)
    assert model.range == pytest.approx(400 / 0.3048)
    assert model.range * model.axis_ratios[0] == pytest.approx(4)


def test_other_conditions_are_named():
    feedback = Feedback()
    assert SAVED.model_for(unit="map unit", transform="log", feedback=feedback) == MODEL
    assert "fitted with TREND=linear" in feedback.warnings[0]
    assert "in metre and this run's are in map unit" in feedback.warnings[1]
    with pytest.raises(KrigingError, match="LOWER_BOUND=0"):
        SAVED.model_for(lower=-1, **SETTINGS)
