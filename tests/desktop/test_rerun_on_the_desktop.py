"""The whole QGIS desktop under Xvfb, where the canvas and attribute tables hold files too."""

import os
from pathlib import Path

import pytest

from support.desktop import NEEDS_DESKTOP, follow
from support.small_survey import make_survey


@NEEDS_DESKTOP
@pytest.mark.skipif(not os.environ.get("TTKRIGING_FULL"), reason="starts the desktop: --full")
def test_a_rerun_reaches_the_canvas_the_table_and_the_temporal_controller(tmp_path):
    rows = [
        f"{x},{y},{z},{z + 100},2024-03-1{n % 3}"
        for n, ((x, y), z) in enumerate(zip(*make_survey()))
    ]
    (tmp_path / "probes.csv").write_text("\n".join(["x,y,ph,clay,day", *rows]))
    seen = follow(Path(__file__).with_name("rerun_steps.py"), tmp_path)["after"]
    assert seen["layers"] == ["clay residuals", "probes", "clay estimate"]
    assert seen["least"] > 100
    assert (seen["frames"], seen["tables"]) == (3, 1)
    assert "2024-03-11" in seen["legend"]
