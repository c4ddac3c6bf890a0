"""The tensor file: its error, its windows, its first version, and damaged copies."""

import json
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ttkriging.core import Grid, KrigingError, TensorFile
from ttkriging.core.cube import CubeLayout, Levels, TensorWriter, _tensor_header
from ttkriging.core.kriging import Tile

VERSION_1 = Path(__file__).with_name("cube_v1.ttk")


def known_cube():
    """What the committed file holds."""
    level, row, column = np.indices((3, 4, 5))
    estimate = 10.0 * level + row * column
    estimate[:, 0, 4] = np.nan
    return estimate, 1 + estimate / 100


def save(path, estimate, variance, limit=1e-4):
    grid = Grid((500_005, 5_499_995), (10, -10), estimate.shape[:0:-1])
    levels = Levels(19_783.0 + np.arange(len(estimate)), dated=True, name="date")
    layout = CubeLayout(grid, levels, "EPSG:32632", metadata={"FIELD": "z"})
    with TensorWriter(path, layout, {"estimate": limit, "variance": limit}) as writer:
        for window in _tensor_header.block_windows(layout.shape):
            writer.write(Tile(window, estimate[window], variance[window]))
    return path


def test_a_version_1_file_opens():
    with TensorFile(VERSION_1) as file:
        assert file.layout.grid == Grid((500_005, 5_499_995), (10, -10), (5, 4))
        assert file.layout.crs == "EPSG:32632"
        assert file.layout.levels.labels == ["2024-03-01", "2024-03-02", "2024-03-03"]
        for name, cells in zip(("estimate", "variance"), known_cube()):
            np.testing.assert_allclose(file.read(name), cells, atol=1e-4)


@settings(max_examples=20)
@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 12), st.integers(1, 12)),
    share=st.sampled_from([0.3, 1e-3, 1e-8]),
    scale=st.sampled_from([1e-40, 1.0, 1e9]),
    offset=st.sampled_from([0, 1e4]),
)
def test_any_window_is_within_the_stated_error(tmp_path_factory, shape, share, scale, offset):
    rng = np.random.default_rng(0)
    cells = scale * (offset + rng.normal(size=shape).cumsum(axis=1))
    cells[:, rng.uniform(size=shape[1:]) < 0.2] = cells[:, 5:, 5:] = np.nan
    path = tmp_path_factory.mktemp("cube") / "cube.ttk"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tensor_header, "BLOCK_SIDE", 5)
        patch.setattr(_tensor_header, "BLOCK_VALUES", 100)
        save(path, cells, np.abs(cells), share * scale)
    with TensorFile(path) as file:
        error = file.errors["estimate"]
        assert error <= share * scale
        slack = error + 1e-11 * scale
        np.testing.assert_allclose(file.read(), cells, rtol=0, atol=slack)
        window = slice(None, None, 2), slice(shape[1] // 2, None), slice(0, 7)
        np.testing.assert_allclose(file.read("estimate", *window), cells[window], 0, slack)


def test_a_smooth_cube_is_small_and_a_window_needs_little_memory(tmp_path):
    level, row, column = np.indices((60, 100, 100)) / 50
    cells = np.sin(level + row) + np.exp(-row * column)
    path = save(tmp_path / "cube.ttk", cells, cells**2, 1e-3)
    assert path.stat().st_size < 2 * 4 * cells.size / 50
    with TensorFile(path) as file:
        tracemalloc.start()
        one = file.read("estimate", slice(7, 8))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert one == pytest.approx(cells[7:8], abs=1e-3)
    assert peak < cells.nbytes / 5


def altered(tmp_path, header=(), parts=()):
    with zipfile.ZipFile(VERSION_1) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["header.json"] = json.dumps({**json.loads(members["header.json"]), **dict(header)})
    with zipfile.ZipFile(tmp_path / "bad.ttk", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {**members, **dict(parts)}.items():
            if content is not None:
                archive.writestr(name, content)
    return tmp_path / "bad.ttk"


def blocks(*entries):
    return {"arrays": {"estimate": {"error": 0, "blocks": list(entries)}}}


@pytest.mark.parametrize(
    ("header", "parts", "words"),
    [
        ({"version": 3}, {}, "version 3"),
        ({"format": "other"}, {}, "not a TT Kriging tensor"),
        ({"shape": [3, 10**9, 10**9]}, {}, "too large"),
        ({"shape": [3, 30_000, 30_000], "block": [1, 1, 1]}, {}, "blocks"),
        ({"shape": [3, -4, 5.0]}, {}, "shape"),
        ({"block": [10**4] * 3}, {}, "too large"),
        ({"geotransform": [0, 1, 0, 0, 0, float("nan")]}, {}, "geotransform"),
        ({"levels": [3, 2, 1]}, {}, "must rise"),
        ({"levels": [1, 2, 1e200]}, {}, "years"),
        ({"dtype": "object"}, {}, "dtype"),
        ({"metadata": {"a=b": "c"}}, {}, "metadata"),
        (blocks([10**9, 10**9, "float32"]), {}, "ranks"),
        (blocks([1, 1, "object"]), {}, "blocks"),
        (blocks([1, 1, "float32"]), {}, "size"),
        (blocks([1, 1, "float32"]), {"0/estimate": b"\xff" * 48}, "NaN"),
        ({}, {"0/estimate": bytes(10**6)}, "size"),
        ({}, {"0/mask": None}, "no part 0/mask"),
        ({}, {"header.json": b"[" * 10**5}, "not valid JSON"),
        ({}, {"header.json": b" " * 9_000_000}, "too large"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, header, parts, words):
    with (
        pytest.raises(KrigingError, match=words),
        TensorFile(altered(tmp_path, header, parts)) as f,
    ):
        f.read()


def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    content, path = VERSION_1.read_bytes(), tmp_path / "bad.ttk"
    flipped = [
        content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :]
        for at in range(0, len(content), 3)
    ]
    for damaged in (b"", content[:-30], *flipped):
        path.write_bytes(damaged)
        try:
            with TensorFile(path) as file:
                np.testing.assert_allclose(file.read(), known_cube()[0], atol=1e-4)
        except KrigingError as error:
            assert "Save a new one" in str(error)
