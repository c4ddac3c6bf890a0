"""The parts of the job framework that need no door."""

import os
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.disk import snapshot
from ttkriging.core import Feedback, Grid, KrigingError, Model, Structure, inputs
from ttkriging.core.covariance import FAMILIES
from ttkriging.core.jobs._catalog import declaration
from ttkriging.core.jobs._covariates import Covariates
from ttkriging.core.jobs._modelling import with_given_values
from ttkriging.core.kriging._trend import TRENDS
from ttkriging.core.outputs import Staging, check_destinations
from ttkriging.core.outputs._layers import free_names, table_with_columns
from ttkriging.core.outputs._layout import Layer, RasterLayout
from ttkriging.core.outputs._rasters import RasterWriter, choose_codec
from ttkriging.core.prediction import TRANSFORMS


def test_declared_choices_are_those_of_the_numerics():
    choices = {p.name: p.choices for p in declaration("krige").parameters}
    assert choices["MODEL"] == ("auto", *FAMILIES)
    assert (choices["TREND"], choices["TRANSFORM"]) == (TRENDS, TRANSFORMS)
    assert choices["DECIMAL"] == inputs.DECIMALS


def test_typed_values_override_a_saved_model():
    saved = Model((Structure("gaussian", 1, 10), Structure("exponential", 3, 50)), 0.5, 30, 0.5)
    changed = with_given_values(saved, {"PARTIAL_SILL": 8, "RANGE": 100, "NUGGET": 0}, Feedback())
    expected = (Structure("gaussian", 2, 20), Structure("exponential", 6, 100))
    assert changed == Model(expected, 0, 30, 0.5)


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


def written(cells, nodata=-9999.0):
    files, grid = [], Grid((0, 0), (1, -1), cells.shape[::-1])
    layout = RasterLayout(grid, None, "float64", metadata={"FIELD": "a\0b\nc"})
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
    door = SimpleNamespace(has_codec=lambda _: present)
    assert choose_codec(door, layout, "auto", Feedback()) == codec


@settings(max_examples=15)
@given(st.floats(-3, 3), st.booleans())
def test_a_planar_covariate_is_sampled_exactly_however_it_is_turned(angle, bilinear):
    cosine, sine = np.cos(angle), np.sin(angle)
    template = inputs.Template((5, 2 * cosine, 3 * sine, 7, 2 * sine, -3 * cosine), 2500, 40)
    rows, columns = np.indices((40, 2500)) + 0.5
    cells = columns + 1e4 * rows
    raster = SimpleNamespace(name="", template=template, read=lambda r, c: cells[r, c])
    covariates = Covariates([raster], inputs.Frame(None), bilinear, Feedback())
    turn = np.array([[2 * cosine, 2 * sine], [3 * sine, -3 * cosine]])
    pixels = np.random.default_rng(0).uniform(0.5, (2499.5, 39.5), (200, 2))
    expected = (pixels if bilinear else np.floor(pixels) + 0.5) @ [1, 1e4]
    np.testing.assert_allclose(covariates.at(pixels @ turn + (5, 7))[:, 0], expected, rtol=1e-9)
    grid = Grid((-50.1, 50.3), (1.1, -1.3), (90, 70))
    on_grid = covariates.on(grid).ravel()
    np.testing.assert_allclose(on_grid, covariates.at(grid.points()).ravel(), rtol=1e-9)
    assert 0 < np.isnan(on_grid).sum() < grid.size


def test_new_columns_replace_none_and_codes_stay_text():
    assert free_names(["estimate", "sd"], ["ESTIMATE", "estimate_2"], Feedback()) == {
        "estimate": "estimate_3",
        "sd": "sd",
    }
    table = inputs.Source({"code": ["007", "8"], "n": ["1", "-2"], "z": ["", "0.5"]})
    columns = table_with_columns(table, Layer({}, rows=np.array([1, 0])), Feedback()).columns
    assert (columns["code"].tolist(), columns["n"].tolist()) == (["8", "007"], [-2, 1])
    np.testing.assert_array_equal(columns["z"], [0.5, np.nan])


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_failure_at_any_rename_restores_every_file(tmp_path, monkeypatch, hard_links):
    for name in ("a.shp", "a.dbf", "a.qix", "b.tif", "b.tif.ovr"):
        (tmp_path / name).write_text(f"old {name}")
    before, replace, calls = snapshot(tmp_path), os.replace, []

    def failing(source, target):
        calls.append(target)
        if len(calls) == failure:
            raise PermissionError("in use")
        replace(source, target)

    def unsupported(*_):
        raise OSError("no hard links here")

    monkeypatch.setattr(os, "replace", failing)
    if not hard_links:
        monkeypatch.setattr(os, "link", unsupported)
    for failure in range(1, 20):
        calls.clear()
        staging = Staging()
        for output, names in {"A": ("a.shp", "a.dbf", "a.prj"), "B": ("b.tif",)}.items():
            staging.add(output, tmp_path / names[0])
            for name in names:
                staging.path(output).with_name(name).write_text("new")
        try:
            staging.deliver()
            break
        except PermissionError:
            pass
        finally:
            staging.discard()
        assert snapshot(tmp_path) == before, failure
    assert failure > 6
    assert snapshot(tmp_path) == {
        tmp_path / n: b"new" for n in ("a.shp", "a.dbf", "a.prj", "b.tif")
    }


def test_only_ordinary_files_are_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe.tif")
    for path, message in ((tmp_path, "is the folder"), (tmp_path / "pipe.tif", "not an ordinary")):
        with pytest.raises(KrigingError, match=message):
            check_destinations({"OUTPUT": path}, [])
