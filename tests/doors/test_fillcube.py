"""fillcube: each form of a stack gives dense kriging's answer, or a plain refusal."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import netcdf_file

from support.field_door import read_bands
from support.stack_files import (
    COLUMNS,
    DATES,
    DAYS,
    MODEL,
    PLACE,
    ROWS,
    TRUTH,
    banded,
    exact_fill,
    gappy_cells,
    in_folder,
    packed,
)

CELLS = gappy_cells()
EXACT, KNOWN = exact_fill(CELLS), np.isfinite(CELLS)
LONGITUDES, LATITUDES = 9 + 0.001 * np.arange(COLUMNS), 45 - 0.001 * np.arange(ROWS)


def fill(door, stack, suffix=".tif", model=MODEL, **options):
    """The estimate and the variance, their files, and the log."""
    paths = {"OUTPUT": door.path(suffix), "VARIANCE": door.path(suffix)}
    _, log, _ = door.run("fillcube", {"INPUT": stack, **paths, **model, **options})
    found = np.array([door.read_raster(path)[0] for path in paths.values()])
    return found, list(paths.values()), "\n".join(log)


def assert_filled(found, expected=EXACT, kept=True):
    expected = np.where(kept, expected, np.nan)
    np.testing.assert_allclose(found[0], expected[0], rtol=0, atol=1e-3 * np.nanstd(CELLS))
    np.testing.assert_allclose(found[1], expected[1], rtol=0.1)


@pytest.mark.parametrize("seed, cells", [(0, "seen"), (1, "seen"), (2, "all")])
def test_gaps_are_kriged_and_known_cells_come_back(door, seed, cells):
    given = gappy_cells(seed) + 1e-9 * seed  # which single precision would lose
    known = np.isfinite(given)
    found, paths, _ = fill(door, banded(door, given), FILL=cells)
    assert_filled(found, exact_fill(given), known.any(axis=0) | (cells == "all"))
    np.testing.assert_array_equal(found[0][known], given[known])
    assert door.read_raster(paths[0])[1] == PLACE


def test_bands_come_out_in_order_of_date(door):
    order = [3, 0, 4, 2, 1]
    stack = banded(door, CELLS[order], [f"ndvi_{DATES[n].replace('-', '')}" for n in order])
    found, paths, log = fill(door, stack, FILL="all")
    assert_filled(found)
    assert [read_bands(path)[1] for path in paths] == [DATES, DATES]
    assert "order of date" in log


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "S2A_%Y%m%dT103021_B8", "MOD13Q1.A%Y%j.h10v05.061", "%d.%m.%Y"]
)
def test_a_folder_is_dated_by_its_names(door, form):
    names = [np.datetime64(date).item().strftime(form) for date in DATES]
    folder = in_folder(door, CELLS, names)
    (folder / f"{names[0]}.txt").write_text("notes")
    (folder / f"._{names[0]}.tif").write_text("left by macOS")
    assert_filled(fill(door, folder, FILL="all")[0])
    assert_filled(fill(door, [folder / f"{name}.tif" for name in names], FILL="all")[0])


def test_a_result_in_the_folder_is_not_read_as_data_and_data_are_not_overwritten(door):
    folder = in_folder(door, CELLS)
    for _ in range(2):
        given = {"INPUT": folder, "OUTPUT": folder / "filled.tif", "FILL": "all", **MODEL}
        _, _, warnings = door.run("fillcube", given)
    assert "'filled.tif'" in " ".join(warnings)
    np.testing.assert_allclose(door.read_raster(given["OUTPUT"])[0], EXACT[0], atol=1e-3)
    with pytest.raises(door.Refusal, match="would overwrite"):
        door.run("fillcube", {**given, "OUTPUT": folder / f"{DATES[1]}.tif"})


def test_a_band_is_chosen_from_each_scene(door):
    scenes = [
        banded(door, np.array([-plane, plane]), ["red", "nir"]).rename(door.folder / f"{date}.vrt")
        for date, plane in zip(DATES, CELLS)
    ]
    assert_filled(fill(door, scenes, FILL="all", BAND=2)[0])
    for band, message in (({}, "set BAND"), ({"BAND": 3}, "has only 2")):
        with pytest.raises(door.Refusal, match=message):
            fill(door, scenes, **band)


def test_a_mask_and_a_code_for_no_data(door):
    north = "POLYGON((5e5 5500300, 501000 5500300, 501000 5501000, 5e5 5501000, 5e5 5500300))"
    mask = door.layer([north], "EPSG:32632", "Polygon")
    stack = banded(door, np.nan_to_num(CELLS, nan=-9999))
    found, *_ = fill(door, stack, FILL="all", MASK=mask, NODATA="-9999")
    assert_filled(found, kept=np.arange(ROWS)[:, None] < 3)
    with pytest.raises(door.Refusal, match="set NODATA to -9999"):
        fill(door, stack)


def test_nodata_may_be_the_number_that_a_scaled_raster_stores(door):
    stored = np.nan_to_num(4 * (CELLS - 10), nan=255)
    stack = banded(door, stored)
    scaling = "</Description><Scale>0.25</Scale><Offset>10</Offset>"
    stack.write_text(stack.read_text().replace("</Description>", scaling))
    assert_filled(fill(door, stack, FILL="all", NODATA="255")[0])
    # A number that is stored amid the measurements of each of its dates marks no gap.
    inner = np.nanmin(CELLS[:2], axis=(1, 2)).max() < CELLS[:2]
    inner &= np.nanmax(CELLS[:2], axis=(1, 2)).min() > CELLS[:2]
    found, *_ = fill(door, stack, FILL="all", NODATA=f"255;{stored[:2][inner][0]}")
    np.testing.assert_array_equal(found[1, :2][KNOWN[:2]], 0)


def test_the_tensor_holds_the_stack_and_the_report_its_model(door):
    files = {"TENSOR": door.path(".ttk"), "REPORT": door.path(".html")}
    found, *_ = fill(door, banded(door, CELLS), model={}, **files)
    door.run("extract", {"INPUT": files["TENSOR"], "OUTPUT": (part := door.path(".tif"))})
    np.testing.assert_allclose(door.read_raster(part)[0], found[0], atol=1e-3 * np.nanstd(CELLS))
    assert f"from {DATES[0]} to {DATES[-1]}" in files["REPORT"].read_text("utf-8")


def test_a_single_row_with_little_structure_is_filled(door):
    row = CELLS[:, 2:3]
    found, _, log = fill(door, banded(door, row), model={}, FILL="all")
    assert "no clear structure" in log
    assert np.isfinite(found).all()
    np.testing.assert_array_equal(np.where(np.isnan(row), np.nan, found[0]), row)


def on_the_sphere(longitudes, latitudes):
    """A model of chords between these cells, whose sites are cell numbers, and its parameters."""
    x, y = np.radians(np.meshgrid(longitudes, latitudes)).reshape(2, -1)
    places = 6_371_008.8 * np.column_stack(
        [np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)]
    )
    truth = replace(TRUTH, range=6e5)

    class Chords:
        sill, nugget = truth.sill, truth.nugget

        def covariance(self, a, b):
            ends = places[a[:, 0].astype(int), None], places[b[:, 0].astype(int)]
            lags = np.linalg.norm(ends[0] - ends[1], axis=-1), a[:, None, 2] - b[:, 2]
            lags = np.column_stack([lags[0].ravel(), 0 * lags[0].ravel(), lags[1].ravel()])
            return truth.covariance(lags, np.zeros((1, 3))).reshape(len(a), len(b))

    numbers = np.column_stack([np.arange(len(x))] * 2)
    return exact_fill(CELLS, numbers, Chords()), {**MODEL, "RANGE": 6e5, "DISTANCES": "sphere"}


def ease_axes(door, step):
    """The centres of a part of an EASE-Grid 2.0, from the top left."""
    steps = step * np.arange(COLUMNS)
    diagonal = np.column_stack([steps, 6e6 - steps])
    longitudes, latitudes = door.projections.transform(diagonal, "EPSG:6933", "EPSG:4326").T
    return longitudes, latitudes[:ROWS]


# GDAL takes the rows of the finer grid for even ones, and gives the coarser grid no place.
@pytest.mark.parametrize("step, order", [(1e5, 1), (1e5, -1), (3e5, 1), (3e5, -1)])
def test_an_ease_grid_is_written_in_its_own_projection(door, step, order):
    longitudes, latitudes = ease_axes(door, step)
    stack = packed(door.path(".nc"), CELLS[:, ::order], longitudes, latitudes[::order])
    expected, model = on_the_sphere(longitudes, latitudes)
    found, paths, _ = fill(door, stack, model=model, FILL="all")
    assert_filled(found, expected)
    _, place, crs, *_ = door.read_raster(paths[0])
    assert door.projections.same(crs, "EPSG:6933")
    assert place == pytest.approx((-step / 2, step, 0, 6e6 + step / 2, 0, -step), abs=0.1)


@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
@pytest.mark.parametrize("kind", ["even", "ease", "irregular"])
def test_netcdf_keeps_its_axes_and_can_be_read_again(door, kind):
    longitudes, latitudes = ease_axes(door, 3e5)
    others = {
        "even": np.linspace(55.1, 40.1, ROWS),
        "irregular": np.array([55, 54, 51, 47, 46, 40]),
    }
    latitudes = others.get(kind, latitudes)
    stack = packed(door.path(".nc"), CELLS, longitudes, latitudes)
    expected, model = on_the_sphere(longitudes, latitudes)
    for _ in range(2):
        _, paths, log = fill(door, stack, ".nc", model, FILL="all")
        assert ("QGIS may draw" in log) == (kind != "even")
        with netcdf_file(str(stack := paths[0]), mmap=False) as file:
            np.testing.assert_array_equal(file.variables["lat"][::-1], latitudes)
            np.testing.assert_array_equal(file.variables["lon"][:], longitudes)
            np.testing.assert_allclose(file.variables["sm"][:, ::-1], expected[0], atol=1e-3)
    if kind == "irregular":
        with pytest.raises(door.Refusal, match=r"uneven latitudes.*\.nc"):
            fill(door, stack)


@pytest.mark.parametrize("columns, west, swap", [(7, 9, True), (6, 9, True), (6, 250, False)])
def test_latitude_stored_last_and_longitudes_past_180(door, columns, west, swap):
    cells, longitudes = CELLS[..., -columns:], west + 0.001 * np.arange(columns)
    stack = packed(door.path(".nc"), cells, longitudes, LATITUDES, swap=swap)
    found, paths, _ = fill(door, stack)
    np.testing.assert_array_equal(np.where(np.isnan(cells), np.nan, found[0]), cells)
    left, _, _, top, *_ = door.read_raster(paths[0])[1]
    assert (left % 360, top) == pytest.approx((west - 0.0005, 45.0005))
    with netcdf_file(str(fill(door, stack, ".nc")[1][0]), mmap=False) as file:
        np.testing.assert_array_equal(file.variables["lon"][:], longitudes)


def test_a_folder_of_netcdf_days_with_several_variables(door):
    (folder := door.path("")).mkdir()
    for date, plane in zip(DATES, CELLS):
        path = folder / f"SM_OPER_{date.replace('-', '')}T000000_300.DBL.nc"
        packed(path, plane, LONGITUDES, LATITUDES, None, ("flag", "sm"))
    whole = fill(door, packed(door.path(".nc"), CELLS, LONGITUDES, LATITUDES))[0]
    np.testing.assert_allclose(fill(door, folder, VARIABLE="sm")[0], whole, rtol=1e-6)
    np.testing.assert_array_equal(whole[0][KNOWN], CELLS[KNOWN])
    for variable in ({}, {"VARIABLE": "moisture"}):
        with pytest.raises(door.Refusal, match="Set VARIABLE to one of 'flag', 'sm'"):
            fill(door, folder, **variable)


def test_files_with_time_axes_are_joined(door):
    parts = [
        packed(door.folder / f"sm_{2024 + n}.nc", CELLS[own], LONGITUDES, LATITUDES, 24 * DAYS[own])
        for n, own in enumerate((slice(3, 5), slice(0, 3)))
    ]
    whole = packed(door.path(".nc"), CELLS, LONGITUDES, LATITUDES)
    np.testing.assert_array_equal(fill(door, parts)[0], fill(door, whole)[0])


def test_a_missing_value_beside_the_fill_value_is_a_gap(door):
    cells = np.where(KNOWN | (np.arange(COLUMNS) % 2 == 0), CELLS, 10.25)
    stack = packed(door.path(".nc"), cells, LONGITUDES, LATITUDES)
    with netcdf_file(str(stack), "a") as file:
        file.variables["sm"].missing_value = np.int16(1)
    plain = packed(door.path(".nc"), CELLS, LONGITUDES, LATITUDES)
    np.testing.assert_array_equal(fill(door, stack)[0], fill(door, plain)[0])


@pytest.mark.parametrize(
    "names, cells, message",
    [
        (list("abcde"), CELLS, "bands of .* have no dates"),
        ([*DATES[:4], "mean"], CELLS, "bands of .* have no dates"),
        ([*DATES[:4], DATES[1]], CELLS, f"{DATES[1]} comes twice: in band 2 .* band 5"),
        (DATES[:1], CELLS[:1], "one date.*fillgaps"),
        (DATES[1:3], CELLS[1:3], "one date.*fillgaps"),
        (DATES, np.nan * CELLS, "no data in any cell"),
        (["01/02/2024", "01/03/2024"], CELLS[:2], "DATE_ORDER"),
    ],
)
def test_a_stack_without_a_series_is_refused(door, names, cells, message):
    with pytest.raises(door.Refusal, match=message):
        fill(door, banded(door, cells, names))


@pytest.mark.parametrize(
    "odd",
    [
        (CELLS[0, 1:], PLACE),
        (CELLS[0], (500_050, *PLACE[1:])),
        (CELLS[0], PLACE, "EPSG:32633"),
    ],
)
def test_a_file_on_another_grid_is_named(door, odd):
    folder = in_folder(door, CELLS)
    door.write_raster(*odd).rename(folder / "2024-04-01.tif")
    with pytest.raises(door.Refusal, match=r"'2024-04-01' is not on the grid of '2024-02-27'"):
        fill(door, folder)


def test_a_folder_without_a_series_is_refused(door):
    for names, message in (([], "holds no rasters"), (["a", "b"], "'a' has no date")):
        with pytest.raises(door.Refusal, match=message):
            fill(door, in_folder(door, CELLS, names))


def test_a_stack_past_the_limit_is_refused_unread(door):
    stack = banded(door, CELLS)
    text = stack.read_text().replace(f'Size="{ROWS}"', 'Size="9000"')
    stack.write_text(text.replace(f'Size="{COLUMNS}"', 'Size="9000"'))
    steps = [0]
    with pytest.raises(door.Refusal, match=r"405,000,000 cells.*limit"):
        door.run("fillcube", {"INPUT": stack, "OUTPUT": door.path(".tif")}, steps.append)
    assert max(steps) == 0
