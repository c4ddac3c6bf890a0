"""The whole QGIS desktop under Xvfb, where the canvas and attribute tables hold files too."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support.commands import ROOT
from support.small_survey import make_survey

# Keeps QGIS from fetching fonts and news.
SETTINGS = r"""[fonts]
downloadMissingFonts=false
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[app]
news-feed\items\httpsfeedqgisorg\disabled=true
"""


@pytest.mark.skipif(not os.environ.get("TTKRIGING_FULL"), reason="starts the desktop: --full")
def test_a_rerun_reaches_the_canvas_the_table_and_the_temporal_controller(tmp_path):
    rows = [
        f"{x},{y},{z},{z + 100},2024-03-1{n % 3}"
        for n, ((x, y), z) in enumerate(zip(*make_survey()))
    ]
    (tmp_path / "probes.csv").write_text("\n".join(["x,y,ph,clay,day", *rows]))
    (settings := tmp_path / "profiles" / "default" / "QGIS").mkdir(parents=True)
    (settings / "QGIS3.ini").write_text(SETTINGS)
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins" / "ttkriging").symlink_to(ROOT)
    environment = {
        **os.environ,
        "PATH": "/usr/bin:/bin",
        "QT_QPA_PLATFORM": "xcb",
        "QGIS_PLUGINPATH": str(tmp_path / "plugins"),
        "RERUN_FOLDER": str(tmp_path),
        "RERUN_PATH": os.pathsep.join(sys.path),
    }
    command = ["xvfb-run", "-a", shutil.which("qgis.bin") or "qgis", "--nologo", "--noversioncheck"]
    command += ["--profiles-path", tmp_path, "--code", ROOT / "tests/support/rerun_on_desktop.py"]
    subprocess.run(command, env=environment, timeout=240, check=True)
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert isinstance(seen, dict), seen
    assert seen["layers"] == ["clay residuals", "probes", "clay estimate"]
    assert seen["least"] > 100
    assert (seen["frames"], seen["tables"]) == (3, 1)
    assert "2024-03-11" in seen["legend"]
