"""Extent, cell size, template and mask in a plane, and the limits."""

import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ttkriging.core import _limits
from ttkriging.core._errors import KrigingError
from ttkriging.core.inputs import (
    MAX_BANDS,
    MAX_SITES,
    Extent,
    Frame,
    Template,
    check_resources,
    choose_grid,
    geotransform,
    raster_dtype,
)

PLANE = Frame(None)
POINTS = np.array([[103.0, 207.0], [1091.0, 640.0]])
TEMPLATE = Template((100.5, 2, 0, 700.5, 0, -4), 30, 20)


def layout(points=POINTS, **options):
    grid = choose_grid(PLANE, points, **options)
    return geotransform(grid), grid.counts


def test_an_extent_is_anchored_top_left_and_rounded_outward():
    assert layout(extent=Extent(1, 2, 96, 53), cell_size=10) == ((1, 10, 0, 53, 0, -10), (10, 6))


@pytest.mark.parametrize(("levels", "size"), [(1, 2.5), (60, 2.5), (365, 5), (5000, 10)])
def test_a_long_cube_has_larger_default_cells(levels, size):
    assert layout(extent=Extent(0, 0, 1000, 800), bands=levels, levels=levels)[0][1] == size


def test_rounding_error_adds_no_cell():
    assert layout(extent=Extent(0.1, 0.1, 0.4, 0.8), cell_size=0.1)[1] == (3, 7)


@given(st.floats(-1e6, 1e6), st.floats(1e-2, 1e6), st.floats(0, 1))
def test_the_default_grid_has_round_cells_and_holds_every_point(corner, size, aspect):
    points = corner + size * np.array([[0, 0], [1, aspect]])
    (left, dx, _, top, _, dy), counts = layout(points)
    cells = (points - [left, top]) / [dx, dy]
    assert (cells > -1e-5).all() and (cells < counts).all()
    assert re.fullmatch(r"(1\.0|2\.0|2\.5|5\.0)0*e.*", f"{dx:.9e}")
    assert 400 <= max(counts) <= 802 and min(counts) >= 20
    assert left / dx == pytest.approx(round(left / dx), abs=1e-4)


def test_a_mask_gives_the_extent_unless_one_is_set():
    mask = Extent(95, 195, 300, 400)
    assert layout(mask=mask, cell_size=10) == ((90, 10, 0, 400, 0, -10), (21, 21))
    assert layout(mask=mask, extent=Extent(0, 0, 50, 50), cell_size=10)[1] == (5, 5)


def test_a_template_is_matched_and_an_extent_crops_it(feedback):
    assert layout(template=TEMPLATE) == (TEMPLATE.geotransform, (30, 20))
    cropped = layout(
        template=TEMPLATE, extent=Extent(103, 690, 110, 696), cell_size=1, feedback=feedback
    )
    assert cropped == ((102.5, 2, 0, 696.5, 0, -4), (4, 2))
    assert "CELL_SIZE is ignored" in feedback.warnings[0]


def test_a_south_up_template_gives_the_same_cells():
    assert layout(template=Template((100.5, 2, 0, 620.5, 0, 4), 30, 20)) == layout(
        template=TEMPLATE
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cell_size": 0}, "above 0"),
        ({"cell_size": np.nan}, "above 0"),
        ({"cell_size": 1e-320}, "the limit is"),
        ({"extent": Extent(5, 0, 1, 1)}, "no area"),
        ({"extent": Extent(0, 0, np.inf, 1)}, "no area"),
        ({"template": Template((0, 1, 0.2, 0, 0.2, -1), 9, 9)}, "rotated"),
        ({"template": Template((0, 1, 0, 0, 0, -1), 10**5, 10**5)}, "10,000,000,000 cells"),
        ({"points": None}, "Set EXTENT"),
        ({"points": POINTS[:1]}, "one place"),
        ({"bands": MAX_BANDS + 1}, "bands"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(KrigingError, match=cause):
        layout(**options)


@pytest.mark.parametrize("bands", [1, MAX_BANDS])
def test_the_cell_size_that_a_refusal_suggests_works(bands):
    with pytest.raises(KrigingError, match="988,000 x 433,000 = 427,804,000,000 cells") as refusal:
        layout(cell_size=0.001, bands=bands)
    size = float(re.search(r"CELL_SIZE of (\S+) works", str(refusal.value))[1])
    assert layout(cell_size=size, bands=bands)[0][1] == size


def test_an_area_far_from_the_points_is_reported(feedback):
    layout(POINTS + np.array([0, 1e5]), extent=Extent(1e5, 0, 1.01e5, 1000), feedback=feedback)
    assert "swapped" in feedback.warnings[0]


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([1, 2], "float32"),
        ([1e-9, 3e-9], "float32"),
        ([0, 0], "float32"),
        ([0.1, 0.1], "float64"),
        ([1e6, 1e6 + 1], "float64"),
        ([1e-25, 3e-25], "float64"),
        ([1e20, 3e20], "float64"),
    ],
)
def test_float32_unless_it_loses_the_map(values, dtype):
    assert raster_dtype(np.array(values, dtype=float)) == dtype


def test_sites_and_memory(monkeypatch):
    assert _limits.free_memory() > 0
    with pytest.raises(KrigingError, match="20,000,001 points"):
        check_resources(sites=MAX_SITES + 1)
    monkeypatch.setattr(_limits, "free_memory", lambda: 10**9)
    check_resources(sites=100_000)
    with pytest.raises(KrigingError, match=r"3\.2 GB of memory, but 1\.0 GB is free"):
        check_resources(sites=2_000_000)


def test_a_container_limit_counts(tmp_path):
    group = tmp_path / "sys/fs/cgroup"
    group.mkdir(parents=True)
    (tmp_path / "proc").mkdir()
    (tmp_path / "proc/meminfo").write_text("MemAvailable: 8 kB\nSwapFree: 2 kB\n")
    (group / "memory.stat").write_text("anon 1000\nfile 3000\n")
    for limit, free in (("max", 10_240), ("5000", 4000)):
        (group / "memory.max").write_text(limit)
        assert _limits._linux_memory(tmp_path) == free


def test_outputs_on_one_disk_add_up(monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=3e8))
    check_resources(cells=10**8, outputs=[tmp_path / "a.tif", None])
    with pytest.raises(KrigingError, match=r"800\.0 MB of disk space, but 300\.0 MB is free"):
        check_resources(cells=10**8, outputs=[tmp_path / "a.tif", tmp_path / "b.tif"])
