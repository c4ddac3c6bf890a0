"""Makes the synthetic soil-moisture survey in resources/: python3 scripts/make_sample.py

No probe was ever read. A wet swale winds through an imaginary field past a dry knoll, under a
random field and measurement noise. Moisture is in per cent by volume.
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


def moisture(sites: Array, random: np.random.RandomState) -> Array:
    x, y = sites.T
    swale = np.exp(-(((y - 170 - 0.36 * x - 95 * np.sin(x / 135)) / 70) ** 2))
    hollow = np.exp(-(((x - 930) / 110) ** 2) - ((y - 170) / 80) ** 2)
    knoll = np.exp(-(((x - 330) / 190) ** 2) - ((y - 620) / 110) ** 2)
    lag = np.linalg.norm(sites[:, None] - sites, axis=2) / 50
    matern = (1 + lag) * np.exp(-lag) + 1e-9 * np.eye(len(sites))
    soil = np.linalg.cholesky(matern) @ random.normal(size=len(sites))
    noise = random.normal(size=len(sites))
    return 24 + 10 * swale + 7 * hollow - 7 * knoll + 1.8 * soil + 0.6 * noise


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
