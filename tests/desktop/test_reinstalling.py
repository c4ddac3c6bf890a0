"""Installing the ZIP over itself, and unticking the plugin, in the QGIS desktop."""

import json
from pathlib import Path

import numpy as np
import pytest

from support.commands import run_script
from support.desktop import NEEDS_DESKTOP, follow
from support.door_in_qgis import QgisDoor
from support.every_algorithm import NAMES, small_run
from support.qgis_door import in_qgis_terms, read_raster
from support.small_survey import exact, make_survey
from ttkriging.core.jobs import declarations

pytestmark = NEEDS_DESKTOP


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("reinstall")


@pytest.fixture(scope="module")
def runs(qgis_app, folder):
    """Each algorithm's parameters, and the names of its outputs' files."""
    door, runs = QgisDoor(folder), {}
    for name in NAMES:
        given, outputs = small_run(door, name)
        if "EXTENT" in given:  # the dialog would add the project's CRS
            given["EXTENT"] = *given["EXTENT"], "EPSG:32632"
        runs[name] = in_qgis_terms(given), {key: path.name for key, path in outputs.items()}
    shared = {key: runs["krige"][0][key] for key in ("INPUT", "CELL_SIZE")}
    return {**runs, "krigefields": ({**shared, "FIELDS": ["z"]}, {"OUTPUT": "maps"})}


@pytest.fixture(scope="module")
def seen(folder, runs):
    (folder / "runs.json").write_text(json.dumps(runs))
    run_script("package", "--output", folder / "ttkriging.zip")
    return follow(Path(__file__).with_name("reinstall_steps.py"), folder, installed=False)


def test_every_algorithm_runs_after_the_zip_is_installed_over_itself(seen, runs, folder):
    assert seen["surviving modules"] == []
    assert set(seen["algorithms"]) == set(runs) == {declared.name for declared in declarations()}
    for _, outputs in runs.values():
        assert all((folder / "second" / file).stat().st_size for file in outputs.values())
    assert np.isfinite(read_raster(folder / "second" / "maps" / "z.tif").cells).any()


@pytest.mark.parametrize("stage", ["first", "second", "third"])
def test_the_map_is_right_when_installed_reinstalled_and_ticked_again(seen, runs, folder, stage):
    raster = read_raster(folder / stage / runs["krige"][1]["OUTPUT"])
    points, values = make_survey()
    cells, truth = raster.cells.ravel(), exact(points, values, raster.centres())[0]
    mapped = np.isfinite(cells)
    assert mapped.mean() > 0.5
    assert cells[mapped] == pytest.approx(truth[mapped], abs=1e-3 * values.std())
    assert seen["buttons"] == 1


def test_unticking_cancels_a_run_first(seen, folder):
    assert "cancelled" in seen["cancelled log"] and not seen["provider when off"]
    assert seen["left by the run"] == []
    assert (folder / "kept.tif").read_text() == "the earlier map"


def test_a_dialog_left_open_says_to_open_it_again(seen):
    assert not seen["stale dialog ran"]
    assert "Open the algorithm again" in seen["stale log"]
