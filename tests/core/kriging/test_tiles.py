import pickle
import tracemalloc

import numpy as np
import pytest

from support import dense, layouts
from ttkriging.core import Cancelled, Feedback, Grid, Kriging, Model
from ttkriging.core.kriging._render import Task

MODEL = Model.single("exponential", 1, 0.3, 0.05)
RNG = np.random.default_rng(0)
SITES = layouts.holed(RNG, 600)
VALUES = layouts.measure(RNG, SITES)
GRID = Grid((0, 1), (1 / 600, -1 / 600), (600, 530))


def assemble(tiles, grid=GRID):
    maps = np.zeros((2, *grid.shape))
    for tile in tiles:
        maps[0][tile.window] += tile.estimate
        maps[1][tile.window] += tile.variance
    return maps.reshape(2, -1)


def assert_exact(maps, cells, points, terms=None):
    estimate, variance = dense.krige(MODEL, SITES, VALUES, points, terms=terms)
    assert maps[0, cells] == pytest.approx(estimate, abs=1e-3 * VALUES.std())
    assert maps[1, cells] == pytest.approx(variance, rel=0.02)


def test_masked_tiles_are_never_rendered(monkeypatch):
    def keep(grid):
        return (np.linalg.norm(grid.points() - [0.2, 0.8], axis=1) < 0.15).reshape(grid.shape)

    rendered, render = [], Task.render
    monkeypatch.setattr(Task, "render", lambda task: rendered.append(task) or render(task))
    maps, kept = assemble(Kriging(SITES, VALUES, MODEL).tiles(GRID, keep=keep)), keep(GRID).ravel()
    assert len({id(task.cells) for task in rendered}) == 1
    assert (np.isfinite(maps) == kept).all()
    cells = np.flatnonzero(kept)[::50]
    assert_exact(maps, cells, GRID.points()[cells])


def test_drift_with_gaps():
    def drift(grid):
        x, y = grid.points().T
        return np.where(x > 0.9, np.nan, np.cos(7 * y))

    kriging = Kriging(SITES, VALUES, MODEL, drift=np.cos(7 * SITES[:, 1]))
    maps, known = assemble(kriging.tiles(GRID, drift=drift)), np.isfinite(drift(GRID))
    assert (np.isfinite(maps) == known).all()
    cells = np.flatnonzero(known)[::401]
    points = GRID.points()[cells]
    terms = [np.column_stack([np.ones(len(p)), np.cos(7 * p[:, 1])]) for p in (SITES, points)]
    assert_exact(maps, cells, points, terms)


@pytest.mark.parametrize("wall", [np.inf, 0.7])
def test_projected_cells(wall):
    def project(points):
        x, y = points.T
        bent = np.column_stack([0.5 + (x - 0.5) * np.cos(y), y + 0.2 * (x - 0.5) ** 2])
        return np.where(x[:, None] + y[:, None] ** 2 > 2 * wall, np.inf, bent)

    maps = assemble(Kriging(SITES, VALUES, MODEL).tiles(GRID, project=project))
    points = project(GRID.points())
    assert (np.isfinite(maps) == np.isfinite(points[:, 0])).all()
    cells = np.flatnonzero(np.isfinite(points[:, 0]))[::173]
    assert_exact(maps, cells, points[cells])


def test_memory_does_not_grow_with_the_grid():
    kriging, peaks = Kriging(SITES[:100], VALUES[:100], MODEL), []
    for rows in (3000, 12_000):
        tracemalloc.start()
        grid = Grid((0, 0), (1 / 3000, 1 / rows), (3000, rows))
        cells = sum(tile.estimate.size for tile in kriging.tiles(grid, variance=False))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert cells == grid.size
    assert peaks[1] - peaks[0] < 0.3 * 8 * 3000 * 9000


def test_a_remote_task_carries_only_its_share(monkeypatch):
    sites = layouts.scattered(RNG, 20_000)
    kriging, sizes = Kriging(sites, layouts.measure(RNG, sites), MODEL), []

    def measure(task):
        sizes.extend(len(pickle.dumps(t)) for t in (task, trim(task)))
        raise Cancelled

    trim = Task.trimmed
    monkeypatch.setattr(Task, "trimmed", measure)
    with pytest.raises(Cancelled):
        next(kriging.tiles(Grid((0, 0), (1e-4, 1e-4), (10_000, 10_000))))
    assert min(sizes) < max(sizes) / 10


def test_progress_rises_and_cancel_stops_the_map():
    shares = []
    feedback = Feedback(progress=shares.append, cancelled=lambda: len(shares) > 3)
    with pytest.raises(Cancelled):
        list(Kriging(SITES, VALUES, MODEL).tiles(GRID, feedback=feedback))
    assert 0 < shares[0] < shares[1] < shares[2] < shares[3] < 1
