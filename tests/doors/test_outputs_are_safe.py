"""What every algorithm promises about its outputs, written once and run through both doors."""

from contextlib import ExitStack

import numpy as np
import pytest
from scipy.io import netcdf_file

from support.disk import WINDOWS, files_limited_to, snapshot, windows_locks
from support.every_algorithm import NAMES, small_run
from support.small_survey import CRS, MODEL, make_survey
from ttkriging.core.jobs._formats import FORMATS

EACH = pytest.mark.parametrize("name", NAMES)


def fails(door, error, message, *run):
    before = snapshot(door.folder)
    with pytest.raises(error, match=message):
        door.run(*run)
    assert snapshot(door.folder) == before


def with_earlier_outputs(door, name):
    given, outputs = small_run(door, name)
    for path in outputs.values():
        path.write_text("earlier")
        path.with_name(f"{path.name}.aux.xml").write_text("stale")
    return {**given, **outputs}, outputs


@EACH
def test_outputs_are_replaced_only_by_a_whole_run(door, name):
    given, outputs = with_earlier_outputs(door, name)
    for share in (0.4, 0.9):
        fails(door, door.Cancelled, "cancelled", name, given, lambda done, s=share: done > s)
    if not WINDOWS:
        with files_limited_to(300):
            fails(door, door.Refusal, "disk has room", name, given)
    steps = [0]
    door.run(name, given, steps.append)
    assert steps[-1] == 1 and np.diff(steps).min() > -1e-12
    assert all(path.read_bytes() != b"earlier" for path in outputs.values())
    assert not any(path.with_name(f"{path.name}.aux.xml").exists() for path in outputs.values())
    assert not list(door.folder.glob(".*"))


@EACH
def test_any_output_that_is_open_elsewhere_is_found_before_the_work(door, name):
    given, outputs = with_earlier_outputs(door, name)
    for output, path in outputs.items():
        steps = []
        with windows_locks(), path.open("rb"):
            message = f"{output} cannot replace .*{path.name}', which is open in another program"
            fails(door, door.Refusal, message, name, given, steps.append)
        assert not steps


@pytest.mark.parametrize("name", ["krige", "fitmodel", "krigecube"])
def test_any_output_that_is_opened_during_the_work_leaves_all_as_they_were(door, name):
    given, outputs = with_earlier_outputs(door, name)
    for path in outputs.values():
        with windows_locks(), ExitStack() as held:

            def open_late(done, path=path, held=held):
                if done == 1:
                    held.enter_context(path.open("rb"))

            fails(door, door.Refusal, "Existing files are unchanged", name, given, open_late)


@EACH
def test_bad_destinations_are_refused(door, name):
    given, outputs = with_earlier_outputs(door, name)
    first, *others = outputs.values()
    for output, path in outputs.items():
        inside_a_file = {**given, output: first / path.name}
        if path != first or not others:
            fails(door, door.Refusal, f"{output} cannot be written in", name, inside_a_file)
        for owner in {"INPUT", "TARGETS", "OUTPUT"} & set(given) - {output}:
            clash = {**given, output: np.ravel(given[owner])[0]}
            fails(door, door.Refusal, "would overwrite", name, clash)


@pytest.mark.parametrize(
    ("name", "excess"),
    [
        *((name, {"CELL_SIZE": 1e-3}) for name in ("krigecube", "simulate", "design", "modes")),
        ("fillgaps", {"CELL_SIZE": 1e-3}),
        ("krigecube", {"LEVEL_STEP": 1e-7}),
        *((name, {"COUNT": 10**7}) for name in ("simulate", "design", "modes")),
    ],
)
def test_a_job_past_a_limit_is_refused_before_the_fit(door, name, excess):
    given, outputs = small_run(door, name)
    steps, (culprit,) = [0], excess
    fails(door, door.Refusal, culprit, name, {**given, **outputs, **excess}, steps.append)
    assert max(steps) <= 0.1


@pytest.mark.parametrize(
    "name", ["fillgaps", "fillcube", "krigecube", "extract", "simulate", "modes"]
)
def test_other_raster_formats_hold_the_same_cells(door, name):
    given, outputs = small_run(door, name)
    found = []
    for suffix in (".tif", ".img", ".nc"):
        door.run(name, {**given, **outputs, "OUTPUT": (path := door.path(suffix))})
        found.append(door.read_raster(path)[0])
    np.testing.assert_array_equal(found[1:], [found[0]] * 2)
    if name != "fillgaps":
        single = {**given, **outputs, "OUTPUT": door.path(".asc")}
        fails(door, door.Refusal, "has 3 bands", name, single)


@pytest.mark.parametrize("extension", FORMATS)
def test_a_tall_map_of_several_tiles_is_whole_in_any_format(door, extension):
    given = {"INPUT": door.survey(), "FIELD": "z", "CELL_SIZE": 1, **MODEL}
    given["EXTENT"] = (500_000, 5_500_000, 500_003, 5_501_100)
    paths = door.path(".tif"), door.path(f".{extension}")
    for path in paths:
        door.run("krige", {**given, "OUTPUT": path})
    plain, other = map(door.read_raster, paths)
    np.testing.assert_allclose(other[0], plain[0], rtol=1e-7)
    assert other[1] == pytest.approx(plain[1], abs=1e-6)


def test_a_netcdf_cube_has_a_time_axis(door):
    given, _ = small_run(door, "krigecube")
    door.run("krigecube", {**given, "OUTPUT": (path := door.path(".nc"))})
    with netcdf_file(path, mmap=False) as file:
        cube, time = file.variables["z"], file.variables["time"]
        assert cube.dimensions == ("time", "y", "x")
        assert time.units.startswith(b"days since 1970-01-01")
        assert time[:].tolist() == [19_792, 19_793, 19_794]  # 10 to 12 March 2024


def test_an_output_leaves_the_crs_of_a_table_of_its_name(door):
    given, _ = small_run(door, "design")
    table = given["INPUT"]
    clash = {**given, "OUTPUT": table.with_suffix(".shp")}
    fails(door, door.Refusal, r"\.prj', which belongs to INPUT", "design", clash)


def test_the_crs_of_an_earlier_output_is_not_taken_for_the_tables(door):
    (points, values), table = make_survey(), door.path(".csv")
    degrees = door.projections.transform(points, CRS, "EPSG:4326")
    np.savetxt(table, np.c_[degrees, values], "%.17g", ",", header="lon,lat,z")
    given = {"INPUT": table, "FIELD": "z", "CELL_SIZE": 100, **MODEL}
    first, second = (
        (door.run("krige", {**given, "OUTPUT": path})[2], door.read_raster(path)[0].tolist())
        for path in [table.with_suffix(".asc")] * 2
    )
    assert first == second


def in_parts(door, name):
    """A run whose OUTPUT is several files, and those files."""
    points, values = make_survey()
    days = [f"2024-03-1{n % 3}" for n in range(60)]
    layer = door.layer(points, CRS, ph=values, clay=values + 9, day=days, depth=[30, 60] * 30)
    given = {"INPUT": layer, "CELL_SIZE": 100, "MODEL": "exponential", "RATIO": 1}
    if name == "krigefields":
        given.update(FIELDS="ph;clay", OUTPUT=door.folder / "maps")
        return given, [given["OUTPUT"] / f"{field}.tif" for field in ("ph", "clay")]
    given.update(FIELD="ph", LEVEL_FIELD="day", DEPTH_FIELD="depth", OUTPUT=door.folder / "ph.tif")
    return given, [door.folder / f"ph_{depth}.tif" for depth in (30, 60)]


@pytest.mark.parametrize("name", ["krigefields", "krigecube"])
def test_an_output_of_several_files_is_replaced_whole_or_not_at_all(door, name):
    given, files = in_parts(door, name)
    fails(door, door.Cancelled, "cancelled", name, given, lambda done: done > 0.9)
    files[0].parent.mkdir(exist_ok=True)
    for file in files:
        file.write_text("earlier")
    steps = [0]
    with windows_locks(), files[-1].open("rb"):
        fails(door, door.Refusal, "open in another program", name, given, steps.append)
    assert max(steps) <= 0.1
    with windows_locks(), ExitStack() as held:

        def open_late(done):
            if done == 1:
                held.enter_context(files[-1].open("rb"))

        fails(door, door.Refusal, "Existing files are unchanged", name, given, open_late)
    door.run(name, given)
    assert all(np.isfinite(door.read_raster(file)[0]).any() for file in files)
