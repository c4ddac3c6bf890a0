"""How soon the model window answers a drag, and its longest pause, on layers in QGIS."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path

import geopandas
import numpy as np

from harness import ROOT, cached, measure, option_parser, print_table

COLUMNS = {
    "read": "Dots shown",
    "ready": "Automatic model scored",
    "curve": "Drag to curve",
    "scores": "Drag to scores and preview",
    "log_scores": "The same under log",
    "pause": "Longest pause",
}


def write_survey(count: int, path: Path) -> None:
    """A synthetic field of waves and noise, at random sites."""
    random = np.random.default_rng(0)
    sites = random.uniform(0, [3000, 2000], (count, 2))
    waves = sum(np.sin(sites @ random.normal(0, 0.01, 2) + phase) for phase in range(12))
    values = np.round(30 + waves + random.normal(0, 0.7, count), 2)
    points = geopandas.points_from_xy(*(sites + np.array([500_000, 5_500_000])).T)
    frame = geopandas.GeoDataFrame({"z": values}, geometry=points, crs="EPSG:32632")
    frame.to_file(path, SPATIAL_INDEX="NO")


def times(count: int) -> list[str]:
    path = cached(f"window-{count}.gpkg", partial(write_survey, count))
    script = ROOT / "benchmarks" / "peers" / "window_ours.py"
    found = json.loads(measure(["/usr/bin/python3", script, path]).require().stdout)
    return [f"{count:,}", *(f"{found[name]:.2g} s" for name in COLUMNS)]


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--sites", type=int, nargs="+", default=[2_000, 2_000_000])
    options = parser.parse_args()
    rows = [times(count) for count in ([200] if options.quick else options.sites)]
    print_table("The model window on a synthetic survey", ["Sites", *COLUMNS.values()], rows)


if __name__ == "__main__":
    main()
