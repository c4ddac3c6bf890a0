"""The tutorial, in the QGIS desktop on a virtual screen.

Set TTKRIGING_SCREENS to a folder to keep a picture of every screen.
"""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from support.commands import ROOT
from support.qgis_door import read_raster
from support.vector_files import read_polygons

pytestmark = pytest.mark.skipif(
    not (shutil.which("Xvfb") and shutil.which("qgis")), reason="needs Xvfb and the QGIS desktop"
)
# The news feed and font downloads are off, so that QGIS asks nothing of the network.
SETTINGS = """
[PythonPlugins]
ttkriging=true
processing=true
[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
[app]
askToSaveMemoryLayers=false
news-feed\\items\\httpsfeedqgisorg\\disabled=true
[qgis]
askToSaveProjectChanges=false
checkVersion=false
[plugins]
automatically-check-for-updates=false
[fonts]
downloadMissingFonts=false
[migration]
settings=true
"""


@contextmanager
def virtual_screen():
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()


def make_profile(folder):
    profile = folder / "profiles" / "default"
    (profile / "python" / "plugins").mkdir(parents=True)
    (profile / "python" / "plugins" / "ttkriging").symlink_to(ROOT)
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text(SETTINGS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """What the steps left behind."""
    folder = tmp_path_factory.mktemp("desktop")
    make_profile(folder)
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
    environment.update(
        PATH=f"/usr/bin:{os.environ['PATH']}",  # QGIS takes its libraries from the first python3
        QT_QPA_PLATFORM="xcb",
        XDG_RUNTIME_DIR=str(folder),
        TTKRIGING_DESKTOP=str(folder),
        TTKRIGING_RESOURCES=str(ROOT / "resources"),
    )
    steps = Path(__file__).with_name("tutorial_steps.py")
    command = [shutil.which("qgis.bin") or "qgis", "--nologo", "--noversioncheck"]
    with virtual_screen() as display:
        done = subprocess.run(
            [*command, "--profiles-path", folder, "--code", steps],
            env={**environment, "DISPLAY": display},
            capture_output=True,
            text=True,
            timeout=280,
        )
    if screens := os.environ.get("TTKRIGING_SCREENS"):
        Path(screens).mkdir(parents=True, exist_ok=True)
        for picture in (*folder.glob("*.png"), *folder.glob("seen.json")):
            shutil.copy(picture, screens)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    seen = json.loads((folder / "seen.json").read_text())
    assert not seen["errors"], "\n".join(seen["errors"])
    return seen


def test_the_window_starts_on_the_table_and_explains_a_wrong_field(seen):
    assert seen["first choice"] == ["lab_sheet_synthetic", ""]
    assert "'sample'" in seen["complaint"] and "Traceback" not in seen["complaint"]


def test_trials_stand_beside_the_automatic_model_and_inverse_distance(seen):
    scores = seen["trials"]
    names = "Automatic", "Inverse distance", "Automatic, log", "Least squares", "By hand"
    assert tuple(scores) == ("Current", *names)
    assert scores["Automatic, log"] < scores["By hand"] == scores["Current"]
    assert scores["Automatic, log"] < scores["Inverse distance"]


def test_the_windows_model_makes_the_same_map_in_krige_and_krigefields(seen, folder):
    assert list(seen["summary"]) == ["pH", "OM_pct", "P_ppm", "K_ppm"]
    assert seen["summary"]["P_ppm"] == pytest.approx(
        [seen["trials"]["Least squares"], seen["range"]]
    )
    single, among = (read_raster(folder / name) for name in ("single.tif", "maps/P_ppm.tif"))
    assert single.metadata["TRANSFORM"] == "log"
    np.testing.assert_allclose(among.cells, single.cells, rtol=1e-6)


def test_every_result_is_loaded(seen):
    for name in (*seen["summary"], "Zones", "Prescription"):
        assert any(name.lower() in layer.lower() for layer in seen["zones layers"]), name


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
