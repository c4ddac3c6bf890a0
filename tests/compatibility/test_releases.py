"""Scripts, models and files of every release keep working, with the same results."""

import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import release_cases as cases

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# A parameter may come to take more than it did.
WIDER = {"POINTS": "FEATURES", "RASTER": "RASTERS", "FIELD": "FIELDS"}
# Recorded values that were over the tolerance from exact kriging, by result and index, and the
# right ones. This cell's Gauss points had not converged; TOLERANCE=1e-5 gives the value here.
CORRECTED = {("dec6ce8", "cell means", 0): {53: 21.6139}}


def each(kind):
    rows = [
        pytest.param(release, name, entry, id=f"{release.name} {name}")
        for release in RELEASES
        for name, entry in json.loads((release / f"{kind}.json").read_text("utf-8")).items()
    ]
    return pytest.mark.parametrize(("release", "name", "then"), rows)


def assert_calls_still_work(then, now):
    ordered = [name for name, kind, _ in then if kind in POSITIONAL]
    assert [name for name, kind, _ in now if kind in POSITIONAL][: len(ordered)] == ordered
    defaults = {name: default for name, _, default in now}
    for name, kind, default in then:
        assert name in defaults or kind.startswith("VAR_"), name
        assert default in (None, defaults.get(name)), name
    needed = {name for name, kind, default in now if default is None and kind[:4] != "VAR_"}
    assert needed <= {name for name, _, _ in then}


@each("names")
def test_public_names_take_the_same_arguments(release, name, then):
    package, _, item = name.rpartition(".")
    module = import_module(package)
    assert item in module.__all__
    now = cases.describe(getattr(module, item))
    assert set(then.get("items", ())) <= set(now.get("items", ()))
    assert_calls_still_work(then.get("call", ()), now.get("call", ()))
    for member, call in then.get("members", {}).items():
        assert member in now["members"]
        assert_calls_still_work(call or (), now["members"][member] or ())


@each("algorithms")
def test_algorithms_keep_their_parameters_choices_and_outputs(release, name, then):
    now = cases.algorithms()[name]
    for parameter, (kind, default, _, choices) in then["parameters"].items():
        new_kind, new_default, _, new_choices = now["parameters"][parameter]
        assert new_kind in (kind, WIDER.get(kind)), parameter
        assert new_default == default, parameter
        assert set(choices) <= set(new_choices), parameter
    for parameter, (_, default, required, _) in now["parameters"].items():
        if required and default is None:
            assert then["parameters"][parameter][2], parameter
    assert {output: now["outputs"][output][0] for output in then["outputs"]} == {
        output: product for output, (product, _) in then["outputs"].items()
    }
    assert all(then["outputs"][output][1] for output, (_, must) in now["outputs"].items() if must)
    assert set(then["results"]) <= set(now["results"])


@each("results")
@pytest.mark.filterwarnings("ignore::ttkriging.api.KrigingWarning")
def test_given_models_saved_files_and_seeds_keep_their_results(release, name, then, tmp_path):
    saved = release / "saved" / name
    now = cases.from_file(saved, tmp_path) if saved.exists() else cases.RESULTS[name](tmp_path)
    assert len(now) == len(then)
    # Only the fast path's variances are approximate; the rest repeat to the estimate's tolerance.
    for number, (found, expected) in enumerate(zip(now, then)):
        right = CORRECTED.get((release.name, name, number), {})
        expected = [right.get(index, value) for index, value in enumerate(expected)]
        share = 0.02 if name == "fast path" and number % 2 else 0
        assert np.ravel(found) == pytest.approx(expected, rel=share, abs=1e-3 * np.std(expected))
