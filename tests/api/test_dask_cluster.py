"""Two worker processes on loopback give the same rasters as threads."""

import sys

import geopandas
import numpy as np
import pytest

from support import layouts
from support.python_door import read_cells
from ttkriging import api

if sys.platform == "win32":
    pytest.skip("the stacks under Wine have no Dask", allow_module_level=True)

import psutil
from dask.distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def krige(tmp_path_factory):
    rng = np.random.default_rng(0)
    sites = layouts.holed(rng, 2600)
    places = geopandas.points_from_xy(*(1000 * sites + [5e5, 55e5]).T, crs="EPSG:32632")
    probes = geopandas.GeoDataFrame({"z": layouts.measure(rng, sites)}, geometry=places)
    model = {"model": "exponential", "partial_sill": 1, "range": 400, "nugget": 0.05}

    def krige(**options):
        folder = tmp_path_factory.mktemp("maps")
        paths = {"output": folder / "estimate.tif", "variance": folder / "variance.tif"}
        api.krige(probes, "z", cell_size=1.5, transform="log", **model, **paths, **options)
        return np.array([read_cells(path) for path in paths.values()])

    return krige


@pytest.fixture(scope="module")
def on_threads(krige):
    return krige()


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_workers_give_the_same_rasters(client, krige, on_threads):
    np.testing.assert_allclose(krige(client=client), on_threads, rtol=1e-6)
    assert [count > 0 for count in tasks_done(client).values()] == [True, True]


def test_a_worker_killed_part_way_loses_nothing(client, krige, on_threads):
    pids, killed = client.run(lambda: psutil.Process().pid), []
    before = sum(tasks_done(client).values())

    def kill_one(share):
        if not killed and sum(tasks_done(client).values()) > before:
            killed.append(share)
            psutil.Process(min(pids.values())).kill()

    maps = krige(client=client, feedback=api.Feedback(progress=kill_one))
    assert 0 < killed[0] < 0.9
    np.testing.assert_allclose(maps, on_threads, rtol=1e-6)
