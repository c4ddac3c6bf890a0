"""Two worker processes on loopback give the same rasters as threads."""

import sys
import threading
from functools import partial

import geopandas
import numpy as np
import pytest

from support import layouts, small_survey
from support.cubes import METRIC, PRODUCT_SUM, dates, network, stations, write_readings
from support.field_door import read_bands
from support.python_door import read_cells, write_raster
from ttkriging import api
from ttkriging.core import CubeKriging, Feedback, Grid, Model, Predictor
from ttkriging.core.cube import _tensor_header
from ttkriging.core.prediction import _cells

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


def here(function):
    """A callback that can neither travel nor run on another thread, like one that reads a file."""
    lock, thread = threading.Lock(), threading.get_ident()

    def call(*arguments):
        assert threading.get_ident() == thread
        with lock:
            return function(*arguments)

    return call


def bent(points):
    return points + points[:, ::-1] ** 2 / 900


def wave(points):
    return np.sin(points[:, :1] / 9)


def assert_the_same_on_workers(client, tiles, atol=0.0):
    before = sum(tasks_done(client).values())
    remote, local = list(tiles(client)), list(tiles(None))
    assert sum(tasks_done(client).values()) > before + 2
    assert [tile.window for tile in remote] == [tile.window for tile in local]
    for name in ("estimate", "variance", "quantiles"):
        found, wanted = (
            np.concatenate([getattr(tile, name).ravel() for tile in own]) for own in (remote, local)
        )
        assert 0.1 < np.isnan(wanted).mean() < 0.9
        np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=atol)


@pytest.mark.parametrize("method", ["cholesky", "iterative"])
@pytest.mark.parametrize("truth", [METRIC, PRODUCT_SUM], ids=lambda truth: truth.coupling)
def test_workers_give_the_same_cube(client, truth, method, monkeypatch):
    monkeypatch.setattr(_tensor_header, "BLOCK_SIDE", 40)
    sites, lock = stations(10, 6), threading.Lock()
    values = np.exp(np.random.default_rng(0).normal(size=len(sites)))
    feedback = Feedback(progress=lambda _: lock.locked())
    options = {"transform": "log", "drift": wave(sites), "method": method, "feedback": feedback}
    predictor = Predictor(sites, values, truth.model, engine=CubeKriging, **options)

    def tiles(client):
        return predictor.tiles(
            Grid((0, 80), (0.5, -0.5), (100, 50)),
            levels=[1, 2.5],
            quantiles=[0.1, 0.9],
            keep=here(lambda grid: grid.points()[:, 0] > 25),
            layer_drift=here(lambda grid, layers: layers[:, None] * wave(grid.points())),
            project=here(bent),
            client=client,
        )

    assert_the_same_on_workers(client, tiles)


@pytest.mark.parametrize(
    ("callbacks", "method"), [(False, "cholesky"), (False, "tt_fft"), (True, "cholesky")]
)
def test_workers_give_the_same_cell_means(client, callbacks, method, monkeypatch):
    monkeypatch.setattr(_cells, "_SIDE", 8)
    monkeypatch.setattr(_cells, "_LEAST_SHARE", 100)
    rng = np.random.default_rng(0)
    sites, model = rng.uniform(0, 60, (80, 2)), Model.single("exponential", 1, 30, 0.05)
    drift = wave(sites) if callbacks else None
    predictor = Predictor(sites, rng.normal(size=80), model, drift=drift, method=method)
    options = {"drift": here(wave), "project": here(bent)} if callbacks else {}

    def tiles(client):
        grid, keep = Grid((2, 40), (3, -3), (20, 8)), here(lambda g: g.points()[:, 0] > 30)
        return predictor.cell_tiles(grid, keep=keep, quantiles=[0.2], client=client, **options)

    # Shared among the workers, the blocks of a window round otherwise in single precision.
    assert_the_same_on_workers(client, tiles, atol=1e-5 * callbacks)


def assert_the_same_files(client, run, path):
    before = sum(tasks_done(client).values())
    run(output=path, client=client)
    assert sum(tasks_done(client).values()) > before
    found = read_bands(path)[0]
    run(output=path)
    np.testing.assert_allclose(found, read_bands(path)[0], rtol=1e-5)


@pytest.mark.parametrize("bands", [{}, {"level_support": "period", "change_from": dates([0])[0]}])
def test_krigecube_takes_a_client(client, tmp_path, bands):
    sites, values = network()
    table = write_readings(tmp_path / "probes.csv", sites, values, dates(sites[:, 2]))
    given = {"input_crs": "EPSG:32632", "cell_size": 10, "clip": "hull", **PRODUCT_SUM.keywords}
    run = partial(api.krigecube, table, "z", "when", variance=tmp_path / "variance.tif", **given)
    assert_the_same_files(client, partial(run, **bands), tmp_path / "cube.tif")


@pytest.mark.parametrize("kind", ["plain", "covariate", "cokriging"])
def test_cell_means_take_a_client(client, tmp_path, kind):
    points, values = small_survey.make_survey()
    place = (small_survey.BOUNDS[0], 50, 0, small_survey.BOUNDS[3], 0, -50)
    slopes = write_raster(tmp_path / "slope.tif", np.arange(320.0).reshape(16, 20), place)
    options = {
        "plain": {},
        "covariate": {"drift": [slopes]},
        "cokriging": {"secondary_fields": "other"},
    }[kind]
    columns = {"z": values, "other": values + np.random.default_rng(0).normal(size=len(values)) / 4}
    shapes = geopandas.points_from_xy(*points.T, crs=small_survey.CRS)
    given = {"support": "cell", "cell_size": 200, "model": "exponential", **options}
    probes, variance = geopandas.GeoDataFrame(columns, geometry=shapes), tmp_path / "variance.tif"
    run = partial(api.krige, probes, "z", variance=variance, **given)
    assert_the_same_files(client, run, tmp_path / "means.tif")


def test_a_warning_comes_back_from_a_worker(client):
    sites, warnings = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1.0]]), []
    feedback, model = Feedback(warn=warnings.append), Model.single("exponential", 1, 30, 0.05)
    options = {"transform": "log", "trend": "linear", "feedback": feedback}
    predictor = Predictor(sites, np.array([1, 3, 1.1, 3.2]), model, **options)
    far = Grid((8, 0), (1, 1), (2, 2))
    list(predictor.cell_tiles(far, variance=False, client=client, feedback=feedback))
    assert any("far outside the data" in text for text in warnings)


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


def test_workers_average_the_same_covariates_over_cells(client, tmp_path):
    points, values = small_survey.make_survey()
    probes = geopandas.GeoDataFrame(
        {"z": values}, geometry=geopandas.points_from_xy(*points.T, crs=small_survey.CRS)
    )
    units = np.random.default_rng(0).integers(3, size=(100, 125)).astype(float)
    raster = write_raster(tmp_path / "units.tif", units, (5e5, 8, 0, 5_500_800, 0, -8))
    options = {"model": "exponential", "partial_sill": 0.01, "range": 400, "nugget": 0.001}
    options.update(transform="log", support="cell", drift_classes=raster, cell_size=100)
    maps = []
    for number, workers in enumerate((client, None)):
        paths = {name: tmp_path / f"{name}{number}.tif" for name in ("output", "variance")}
        api.krige(probes, "z", client=workers, **options, **paths)
        maps.append([read_cells(path) for path in paths.values()])
    np.testing.assert_allclose(*maps, rtol=1e-5)
