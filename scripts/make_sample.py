"""Makes the synthetic survey and lab sheet in resources/: python3 scripts/make_sample.py

No probe was ever read and no soil analysed. A wet swale winds through an imaginary field past a
dry knoll, under a random field and measurement noise. Moisture is in per cent by volume. The lab
sheet is of the same field, with an old farmyard that is rich in phosphorus.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay

Array = NDArray[np.float64]

NAME = "soil_moisture_synthetic"
LAB_SHEET = "lab_sheet_synthetic"
ORIGIN = np.array([-93.78, 42.12])
METRES_PER_DEGREE = np.array([82_690.0, 111_075.0])
# Metres from the origin; convex and anticlockwise.
BOUNDARY = np.array(
    [(0, 40), (620, 0), (1130, 30), (1200, 330), (1160, 640), (900, 760), (170, 780), (20, 600)],
    dtype=float,
)
SPACING = 42.0


def probe_sites(random: np.random.RandomState) -> Array:
    """A loosely kept grid, and some close pairs to show the nugget."""
    x, y = np.meshgrid(np.arange(10, 1200, SPACING), np.arange(10, 780, SPACING))
    sites = np.column_stack([x.ravel(), y.ravel()]) + random.normal(0, 9, (x.size, 2))
    twins = sites[random.choice(len(sites), 40, replace=False)] + random.normal(0, 5, (40, 2))
    sites = np.vstack([sites, twins])
    return sites[Delaunay(BOUNDARY).find_simplex(sites) >= 0]


def landforms(sites: Array) -> tuple[Array, Array, Array]:
    """How far each site is in the swale, in the hollow and on the knoll, from 0 to 1."""
    x, y = sites.T
    swale = np.exp(-(((y - 170 - 0.36 * x - 95 * np.sin(x / 135)) / 70) ** 2))
    hollow = np.exp(-(((x - 930) / 110) ** 2) - ((y - 170) / 80) ** 2)
    knoll = np.exp(-(((x - 330) / 190) ** 2) - ((y - 620) / 110) ** 2)
    return swale, hollow, knoll


def random_field(sites: Array, scale: float, random: np.random.RandomState) -> Array:
    lag = np.linalg.norm(sites[:, None] - sites, axis=2) / scale
    matern = (1 + lag) * np.exp(-lag) + 1e-9 * np.eye(len(sites))
    return np.linalg.cholesky(matern) @ random.normal(size=len(sites))


def moisture(sites: Array, random: np.random.RandomState) -> Array:
    swale, hollow, knoll = landforms(sites)
    soil = random_field(sites, 50, random)
    noise = random.normal(size=len(sites))
    return 24 + 10 * swale + 7 * hollow - 7 * knoll + 1.8 * soil + 0.6 * noise


def lab_sheet(sites: Array, random: np.random.RandomState) -> str:
    """Four analyses of soil cores at some of the sites. Two results are missing."""
    sites = sites[np.sort(random.choice(len(sites), 160, replace=False))]
    swale, hollow, knoll = landforms(sites)
    yard = np.exp(-np.sum(((sites - (1020, 600)) / 170) ** 2, axis=1))
    lime, humus, manure, clay = (random_field(sites, s, random) for s in (90, 70, 80, 100))
    noise = random.normal(size=(4, len(sites)))
    columns = {
        "pH": (6.3 + 0.4 * knoll + 0.35 * lime + 0.1 * noise[0], 1),
        "OM_pct": (3.2 + swale + hollow - 1.2 * knoll + 0.4 * humus + 0.15 * noise[1], 1),
        "P_ppm": (np.exp(2.9 + 1.3 * yard + 0.3 * manure + 0.2 * clay + 0.15 * noise[2]), 0),
        "K_ppm": (170 + 40 * yard + 15 * manure + 30 * clay + 10 * noise[3], 0),
    }
    lines = [",".join(["sample", "lon", "lat", *columns])]
    for row, (lon, lat) in enumerate(degrees(sites)):
        cells = [f"{values[row]:.{decimals}f}" for values, decimals in columns.values()]
        if row in (16, 101):
            cells[1] = ""
        lines.append(",".join([f"S{row + 1:03}", f"{lon:.6f}", f"{lat:.6f}", *cells]))
    return "\n".join(lines) + "\n"


def degrees(points: Array) -> Array:
    return np.round(ORIGIN + points / METRES_PER_DEGREE, 6)


def main(folder: Path) -> None:
    # Unlike Generator, RandomState gives the same numbers in every version of numpy.
    random = np.random.RandomState(7)
    sites = probe_sites(random)
    table = np.column_stack([degrees(sites), moisture(sites, random)])
    np.savetxt(
        folder / f"{NAME}.csv", table, "%.6f,%.6f,%.1f", header="lon,lat,moisture", comments=""
    )
    (folder / f"{LAB_SHEET}.csv").write_text(lab_sheet(sites, random))
    ring = degrees(np.vstack([BOUNDARY, BOUNDARY[:1]])).tolist()
    field = {
        "type": "Feature",
        "properties": {"name": "Synthetic field"},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }
    collection = {"type": "FeatureCollection", "features": [field]}
    (folder / f"{NAME}_field.geojson").write_text(json.dumps(collection) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent / "resources")
