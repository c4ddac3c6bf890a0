import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import geopandas
import numpy as np
import pytest

from support.disk import WINDOWS, files_limited_to, snapshot
from support.python_door import read_cells, write_raster
from support.small_survey import BOUNDS, LOWER_MODEL
from ttkriging import api
from ttkriging.api._rasters import copy_raster

KILLED_HALF_WAY = """
import os
from ttkriging import api
feedback = api.Feedback(progress=lambda done: done > 0.7 and os.kill(os.getpid(), 9))
api.krige("probes.csv", "z", input_crs=32632, cell_size=1, output="map.tif", feedback=feedback,
          model="exponential", partial_sill=4, range=400, nugget=0.25)
"""


@pytest.fixture
def arguments(probes, tmp_path):
    (tmp_path / "map.tif").write_text("the earlier map")
    fixed = {"field": "z", "extent": BOUNDS, "cell_size": 5, **LOWER_MODEL}
    return {"input": probes, "output": tmp_path / "map.tif", **fixed}


def test_a_kill_leaves_the_map_and_a_later_run_clears_the_rest(arguments, probes, tmp_path):
    probes.get_coordinates().assign(z=probes.z).to_csv(tmp_path / "probes.csv")
    killed = subprocess.run([sys.executable, "-c", KILLED_HALF_WAY], cwd=tmp_path)
    assert killed.returncode == (9 if WINDOWS else -9)
    assert (tmp_path / "map.tif").read_text() == "the earlier map"
    (partial,) = tmp_path.glob(".*")
    api.krige(**arguments)
    assert partial.exists()  # it could be another run's
    for path in (partial, *partial.rglob("*")):
        os.utime(path, (time.time() - 90_000,) * 2)
    api.krige(**arguments)
    assert sorted(os.listdir(tmp_path)) == ["map.tif", "probes.csv"]


@pytest.mark.parametrize("stop", [api.Cancelled, KeyboardInterrupt])
def test_stopping_leaves_the_map(arguments, tmp_path, stop):
    def progress(done):
        if done > 0.6:
            raise stop

    before = snapshot(tmp_path)
    with pytest.raises(stop):
        api.krige(**{**arguments, "cell_size": 1}, feedback=api.Feedback(progress=progress))
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("extension", ["tif", "asc", "img", "grd"])
@pytest.mark.parametrize("missing", [1, 2_000, 50_000])
def test_full_disk_leaves_the_files(arguments, tmp_path, extension, missing):
    arguments = {**arguments, "output": tmp_path / f"map.{extension}"}
    size = os.path.getsize(api.krige(**arguments)["output"])
    before = snapshot(tmp_path)
    with files_limited_to(size - missing), pytest.raises(api.KrigingError, match="disk has room"):
        api.krige(**arguments)
    assert snapshot(tmp_path) == before


def test_an_input_is_not_overwritten(arguments, probes, tmp_path):
    path = tmp_path / "probes.gpkg"
    probes.to_file(path)
    before = snapshot(tmp_path)
    with pytest.raises(api.KrigingError, match="belongs to INPUT"):
        api.krige(**{**arguments, "input": path, "variance": path})
    assert snapshot(tmp_path) == before


def test_concurrent_runs_give_what_each_gives_alone(arguments, probes, tmp_path):
    def krige(count):
        own = {"input": probes[:count], "output": tmp_path / f"{count}.tif"}
        return read_cells(api.krige(**{**arguments, **own})["output"])

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(krige, (20, 40, 60)))
    np.testing.assert_allclose(together, list(map(krige, (20, 40, 60))), rtol=1e-6)


def test_cancel_stops_the_copy_to_a_slow_format(tmp_path):
    cells = np.random.default_rng(0).random((3000, 3000), np.float32)
    source = write_raster(tmp_path / "whole.tif", cells, (0, 2, 0, 0, 0, -2))
    target = tmp_path / "map.asc"
    with pytest.raises(api.Cancelled):
        copy_raster(source, target, "AAIGrid", api.Feedback(cancelled=target.exists))
    assert not target.exists() or target.stat().st_size < 10 * cells.size  # half the whole


@pytest.mark.parametrize("extension", ["gpkg", "shp"])
def test_a_large_layer_is_written_in_batches(probes, tmp_path, monkeypatch, extension):
    monkeypatch.setattr("ttkriging.api._vectors._WRITE_BATCH", 25)
    probes = probes.assign(a_long_field_name=[None] * 30 + ["é" * 100] * 30, fid=7)
    steps, path = [], tmp_path / f"checked.{extension}"
    feedback = api.Feedback(progress=steps.append)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a Shapefile shortens names
        api.crossvalidate(probes, "z", output=path, feedback=feedback, **LOWER_MODEL)
    found = geopandas.read_file(path)
    assert found.z.tolist() == probes.z.tolist() and set(found.fid) == {7}
    assert found.filter(like="a_long").iloc[30:, 0].tolist() == ["é" * 100] * 30
    assert len({step for step in steps if 0.81 < step < 0.99}) == 2
