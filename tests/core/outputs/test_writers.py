"""What is noted and changed on the way to a raster or a layer."""

import numpy as np
import pytest

from ttkriging.core import Feedback, Grid, inputs
from ttkriging.core.outputs import (
    Layer,
    RasterLayout,
    RasterWriter,
    choose_codec,
    free_names,
    table_with_columns,
)


class ArrayFile:
    def __init__(self, path, layout, nodata, options):
        self.cells = np.full(layout.grid.shape, nodata, layout.dtype)
        self.tags = {}
        path.append(self)

    def write(self, band, row, column, cells):
        self.cells[row : row + cells.shape[0], column : column + cells.shape[1]] = cells

    def tag(self, band, metadata):
        self.tags.update(metadata)

    def close(self):
        pass


def written(cells, nodata=-9999.0, **options):
    files, grid = [], Grid((0, 0), (1, -1), cells.shape[::-1])
    layout = RasterLayout(grid, None, "float64", metadata={"FIELD": "a\0b\nc"}, **options)
    writer = RasterWriter(ArrayFile(files, layout, nodata, {}), None, layout, nodata)
    for window in grid.windows(256):
        writer.write(window, cells[window])
    writer.finish()
    return writer, files[0]


def test_statistics_and_stretch_come_from_the_one_pass():
    random = np.random.default_rng(0)
    cells = 1e9 + random.normal(size=(700, 900)) + np.linspace(0, 9, 700)[:, None]
    cells[:300, :400] = np.nan
    writer, file = written(cells)
    assert float(file.tags["STATISTICS_STDDEV"]) == pytest.approx(np.nanstd(cells), rel=1e-6)
    assert float(file.tags["STATISTICS_MINIMUM"]) == np.nanmin(cells)
    assert writer.stretch()[:2] == pytest.approx(np.nanpercentile(cells, [1, 99]), abs=0.1, rel=0)
    np.testing.assert_array_equal(file.cells, np.nan_to_num(cells, nan=-9999))
    assert file.tags["FIELD"] == "a b c"


def test_an_estimate_is_never_mistaken_for_no_data():
    _, file = written(np.array([[-9999.0, np.nan, np.inf, -10_000]]))
    assert (file.cells == -9999).tolist() == [[False, True, True, False]]
    assert file.cells[0, 0] == pytest.approx(-9999, rel=2e-6)


@pytest.mark.parametrize(
    ("side", "present", "codec"),
    [(2000, True, "deflate"), (2001, True, "zstd"), (2001, False, "deflate")],
)
def test_only_large_rasters_leave_deflate(side, present, codec):
    layout = RasterLayout(Grid((0, 0), (1, -1), (side, side)), None)
    assert choose_codec(lambda _: present, layout, "auto", Feedback()) == codec


def test_the_stretch_comes_from_sampled_ground_where_there_is_any():
    cells = np.random.default_rng(0).random((700, 900))
    cells[:, 500:] *= 100
    cells[600:] -= 100

    def corner(grid):
        x, y = grid.points().T
        return ((x < 500) & (y > -600)).reshape(grid.shape)

    stretch = written(cells, sampled=corner)[0].stretch()
    assert stretch == pytest.approx((0.01, 0.99, cells.min(), cells.max()), abs=0.005)
    nowhere = written(cells, sampled=lambda grid: np.zeros(grid.shape, bool))[0].stretch()
    assert nowhere == written(cells)[0].stretch()


def test_new_columns_replace_none_and_codes_stay_text():
    assert free_names(["estimate", "sd"], ["ESTIMATE", "estimate_2"], Feedback()) == {
        "estimate": "estimate_3",
        "sd": "sd",
    }
    table = inputs.Source({"code": ["007", "8"], "n": ["1", "-2"], "z": ["", "0.5"]})
    columns = table_with_columns(table, Layer({}, rows=np.array([1, 0])), Feedback()).columns
    assert (columns["code"].tolist(), columns["n"].tolist()) == (["8", "007"], [-2, 1])
    np.testing.assert_array_equal(columns["z"], [0.5, np.nan])
