import geopandas
import numpy as np
import pytest
import rasterio
from shapely import box

from support.python_door import centres, read_cells, write_raster
from support.small_survey import CORNER, LOWER_MODEL, exact
from ttkriging.api import Feedback, KrigingError, KrigingWarning, fillgaps, predict

X, Y = CORNER
PLACE = (X, 40, 0, Y + 480, 0, -40)


def holed(shape, seed=0):
    rows, columns = np.indices(shape)
    noise = np.random.default_rng(seed).normal(0, 0.3, shape)
    cells = 20 + 2 * np.sin(rows / 5) + 2 * np.cos(columns / 7) + noise
    cells[shape[0] // 3 : 2 * shape[0] // 3, shape[1] // 4 : shape[1] // 2] = np.nan
    return cells


CELLS = holed((12, 16))
KNOWN = np.isfinite(CELLS)


@pytest.fixture
def source(tmp_path):
    return write_raster(tmp_path / "holed.tif", np.nan_to_num(CELLS, nan=-1), PLACE, nodata=-1)


def truth(source, output):
    return exact(centres(source)[KNOWN.ravel()], CELLS[KNOWN], centres(output))


def test_gaps_are_kriged_and_known_cells_come_back_exactly(source, tmp_path):
    result = fillgaps(source, variance=tmp_path / "variance.tif", **LOWER_MODEL)
    estimate, variance = (part.reshape(CELLS.shape) for part in truth(source, source))
    assert (read_cells(result["output"])[KNOWN] == CELLS[KNOWN]).all()
    assert read_cells(result["output"])[~KNOWN] == pytest.approx(estimate[~KNOWN])
    assert read_cells(result["variance"]) == pytest.approx(np.where(KNOWN, 0, variance))
    assert (result["points_used"], result["points_skipped"]) == (176, 16)


@pytest.mark.parametrize(
    ("options", "shape"),
    [({"refine": 2}, (24, 32)), ({"cell_size": 13.3333}, (36, 48)), ({"cell_size": 25}, (20, 26))],
)
def test_refining(source, options, shape):
    output = fillgaps(source, **options, **LOWER_MODEL)["output"]
    assert read_cells(output) == pytest.approx(truth(source, output)[0].reshape(shape), abs=1e-4)
    with rasterio.open(output) as dataset:
        assert (dataset.bounds.left, dataset.bounds.top) == pytest.approx((X, Y + 480), abs=1e-6)


def test_extent_and_mask(source):
    mask = geopandas.GeoDataFrame(geometry=[box(X - 80, Y, X + 240, Y + 480)], crs=32632)
    options = {"extent": (X - 80, Y, X + 400, Y + 400), "mask": mask, **LOWER_MODEL}
    output = fillgaps(source, **options)["output"]
    cells = read_cells(output)
    assert (cells[:, 2:6] == CELLS[2:, :4]).all() and np.isnan(cells[:, 8:]).all()
    assert cells[:, :2] == pytest.approx(truth(source, output)[0].reshape(10, 12)[:, :2])


def test_a_south_up_raster_and_a_declared_code_give_the_same_map(source, tmp_path):
    flipped = np.nan_to_num(CELLS, nan=-9999)[::-1]
    other = write_raster(tmp_path / "other.tif", flipped, (X, 40, 0, Y, 0, 40))
    with pytest.raises(KrigingError, match="set NODATA to -9999"):
        fillgaps(other, **LOWER_MODEL)
    filled = read_cells(fillgaps(other, nodata=-9999, **LOWER_MODEL)["output"])
    assert filled == pytest.approx(read_cells(fillgaps(source, **LOWER_MODEL)["output"]))


def test_longitude_and_latitude_agree_with_predict(tmp_path):
    cells, log = holed((60, 80)), []
    source = write_raster(tmp_path / "degrees.tif", cells, (-96, 0.05, 0, 48, 0, -0.05), 4326)
    model = {"model": "exponential", "partial_sill": 4, "range": 150_000, "nugget": 0.05}
    result = fillgaps(source, variance=tmp_path / "v.tif", feedback=Feedback(log.append), **model)
    points = geopandas.points_from_xy(*centres(source).T, crs=4326)
    table, gaps = geopandas.GeoDataFrame({"z": cells.ravel()}, geometry=points), np.isnan(cells)
    expected = predict(table.dropna(), "z", table[gaps.ravel()], **model)["output"]
    accuracy = 1e-3 * np.nanstd(cells)
    assert read_cells(result["output"])[gaps] == pytest.approx(expected["estimate"], abs=accuracy)
    assert read_cells(result["variance"])[gaps] == pytest.approx(expected["variance"], rel=0.02)
    assert "not quite regular" in " ".join(log)


def test_one_value_everywhere(tmp_path):
    source = write_raster(tmp_path / "flat.tif", CELLS * 0 + 7, PLACE)
    with pytest.warns(KrigingWarning, match="same value"):
        result = fillgaps(source, variance=tmp_path / "variance.tif")
    assert (read_cells(result["output"]) == 7).all() and not read_cells(result["variance"]).any()


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (CELLS * np.nan, {}, "no data in any cell"),
        (CELLS, {"band": 2}, "has only 1"),
        (CELLS, {"refine": 2, "cell_size": 5}, "Give only one"),
        (CELLS, {"refine": 10**5}, "the limit is"),
        (CELLS, {"variance_method": "grid_average"}, "Use hybrid"),
    ],
)
def test_refusals(tmp_path, cells, options, message):
    with pytest.raises(KrigingError, match=message):
        source = write_raster(tmp_path / "input.tif", cells, PLACE)
        fillgaps(source, variance=tmp_path / "variance.tif", **options)
