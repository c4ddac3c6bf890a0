"""The tutorial, in the QGIS desktop on a virtual screen."""

import re
from pathlib import Path

import numpy as np
import pytest

from support.desktop import NEEDS_DESKTOP, follow
from support.qgis_door import read_raster
from support.vector_files import read_polygons

pytestmark = NEEDS_DESKTOP


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the steps leave their files."""
    return tmp_path_factory.mktemp("desktop")


@pytest.fixture(scope="module")
def seen(folder):
    return follow(Path(__file__).with_name("tutorial_steps.py"), folder)


def test_the_window_starts_on_the_table_and_explains_a_wrong_field(seen):
    assert seen["first choice"] == ["lab_sheet_synthetic", ""]
    assert "'sample'" in seen["complaint"] and "Traceback" not in seen["complaint"]


def test_trials_stand_beside_the_automatic_model_and_inverse_distance(seen):
    scores = seen["trials"]
    names = "Automatic", "Inverse distance", "Automatic, log", "Least squares", "By hand"
    assert tuple(scores) == ("Current", *names)
    assert scores["Automatic, log"] < scores["By hand"] == scores["Current"]
    assert scores["Automatic, log"] < scores["Inverse distance"]


def test_the_best_model_is_saved_and_serves_its_field(seen):
    scores = seen["trials"]
    assert scores["Automatic"] == min(scores.values())
    assert max(scores["Automatic, log"], scores["Least squares"]) < scores["Inverse distance"]
    assert list(seen["summary"]) == ["pH", "OM_pct", "P_ppm", "K_ppm"]
    assert seen["summary"]["P_ppm"] == pytest.approx(
        [scores["Automatic"], seen["range of Automatic"]]
    )


def test_the_windows_model_makes_the_same_map_in_krige_and_krigefields(seen, folder):
    single, among = (read_raster(folder / name) for name in ("single.tif", "other/P_ppm.tif"))
    assert single.metadata["TRANSFORM"] == "log"
    np.testing.assert_allclose(among.cells, single.cells, rtol=1e-6)


def test_every_result_is_loaded(seen):
    for name in (*seen["summary"], "Zones", "Prescription"):
        assert any(name.lower() in layer.lower() for layer in seen["zones layers"]), name


def test_the_saved_prescription_is_loaded(seen, folder):
    assert str(folder / "rates.shp") in seen["sources"]


def test_zones_are_numbered_by_phosphorus(seen):
    assert seen["maps listed"][0] == "K_ppm"  # which is why the tutorial says to drag
    assert "The advice is 3 zones" in seen["advice log"]
    for log in (seen["advice log"], seen["zones log"].removeprefix(seen["advice log"])):
        assert "numbered from the lowest mean of P_ppm" in log
        means = [float(mean) for mean in re.findall(r"Zone \d: .* mean P_ppm\D* (\d+\.?\d*)", log)]
        assert len(means) == 3 and means == sorted(means)


def test_the_prescription_covers_the_field(seen, folder):
    mapped = read_raster(folder / "maps" / "P_ppm.tif")
    zones, patches = (read_polygons(folder / name) for name in ("zones.gpkg", "rates.shp"))
    assert (zones[1], patches[1]) == (mapped.epsg, 4326)
    areas = [area for zone in zones[0] for area in zone.areas]
    assert sum(areas) == pytest.approx(
        np.isfinite(mapped.cells).sum() * mapped.geotransform[1] ** 2
    )
    assert min(areas) >= 5000 and len(patches[0]) == len(areas)
    assert all(feature.valid for feature in (*zones[0], *patches[0]))
    rates = {(patch.fields["zone"], patch.fields["rate"]) for patch in patches[0]}
    assert rates == {(1, 120), (2, 80), (3, 40)}
