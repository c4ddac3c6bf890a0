"""Stations all over the globe to a half-degree map with variance, beside gstat with 32 neighbours.

The stations are synthetic. Errors are against dense kriging with chords, at random cells and at
cells on 180 degrees and at the poles.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from harness import (
    ROOT,
    Run,
    cached,
    measure,
    memory_text,
    option_parser,
    peer_command,
    print_table,
    qgis_command,
    ratio_text,
    scratch,
    time_text,
)

SILL, RANGE, NUGGET = 1.0, 3e6, 0.05
MODEL = {"MODEL": "exponential", "PARTIAL_SILL": SILL, "RANGE": RANGE, "NUGGET": NUGGET}
RADIUS = 6_371_008.8
CHECKED = 400
BLOCK = 2000


def in_space(degrees: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(degrees).T
    return RADIUS * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def write_stations(count: int, layout: str, path: Path) -> None:
    """Evenly random, or nine in ten on a few 'continents'; a field of random cosine waves."""
    random = np.random.default_rng(0)
    places = random.normal(size=(count, 3))
    if layout == "clustered":
        centres = random.normal(size=(12, 3))
        centres /= np.linalg.norm(centres, axis=1, keepdims=True)
        crowded = 9 * count // 10
        places[:crowded] = 0.15 * places[:crowded] + random.choice(centres, crowded)
    x, y, z = places.T
    degrees = np.degrees(np.c_[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(5)
    # Cauchy frequencies give the exponential covariance.
    waves = 3 / RANGE * random.normal(size=(3, 1000)) / np.abs(random.normal(size=1000))
    field = np.cos(in_space(degrees) @ waves + random.uniform(0, 2 * np.pi, 1000)).sum(axis=1)
    values = field * np.sqrt(SILL / 500) + random.normal(0, np.sqrt(NUGGET), count)
    np.savetxt(path, np.c_[degrees, values], "%.5f", ",", header="lon,lat,z", comments="")


def checked_cells(size: float) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = round(180 / size), round(360 / size)
    row, column = np.random.default_rng(1).integers((rows, columns), size=(CHECKED, 2)).T
    row[:20], row[20:40], column[40:60], column[60:80] = 0, rows - 1, 0, columns - 1
    return row, column


def write_exact(table: Path, size: float, path: Path) -> None:
    """Ordinary kriging by a blocked Cholesky factor, of which only the lower half is held."""
    data = np.loadtxt(table, delimiter=",", skiprows=1)
    row, column = checked_cells(size)
    sites = in_space(data[:, :2])
    cells = in_space(np.c_[-180 + (column + 0.5) * size, 90 - (row + 0.5) * size])

    def covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return SILL * np.exp(-3 / RANGE * cdist(a, b))

    right = np.c_[np.ones(len(sites)), data[:, 2], covariance(sites, cells)]
    factor: list[np.ndarray] = []
    for start in range(0, len(sites), BLOCK):
        own = slice(start, start + BLOCK)
        panel = covariance(sites[own], sites[: own.stop])
        for index, above in enumerate(factor):
            done, part = slice(index * BLOCK), slice(index * BLOCK, (index + 1) * BLOCK)
            rest = panel[:, part] - panel[:, done] @ above[:, done].T
            panel[:, part] = solve_triangular(above[:, part], rest.T, lower=True).T
        left = panel[:, :start]
        corner = panel[:, own] + NUGGET * np.eye(len(panel)) - left @ left.T
        panel[:, own] = cholesky(corner, lower=True)
        right[own] = solve_triangular(panel[:, own], right[own] - left @ right[:start], lower=True)
        factor.append(panel)
    ones, values, cross = right[:, 0], right[:, 1], right[:, 2:]
    mean = ones @ values / (ones @ ones)
    estimate = mean + (values - mean * ones) @ cross
    variance = SILL + NUGGET - (cross**2).sum(axis=0) + (1 - ones @ cross) ** 2 / (ones @ ones)
    np.savetxt(
        path, np.c_[estimate / data[:, 2].std(), variance, np.full(CHECKED, data[:, 2].std())]
    )


def errors(run: Run, maps: list[Path], exact: np.ndarray, size: float) -> list[str]:
    if not run.finished:
        return ["", ""]
    found = []
    for path in maps:
        with rasterio.open(path) as raster:
            found.append(raster.read(1)[checked_cells(size)])
    estimate, variance, spread = exact.T
    return [
        f"{np.abs(found[0] / spread - estimate).max():.1e}",
        f"{np.abs(found[1] / variance - 1).max():.2%}",
    ]


def compare(count: int, layout: str, size: float, limit: float, repeat: int) -> list[list[str]]:
    table = cached(f"globe-{count}-{layout}.csv", partial(write_stations, count, layout))
    exact = np.loadtxt(cached(f"{table.stem}-{size}.txt", partial(write_exact, table, size)))
    rows = []
    with scratch() as folder:
        maps = [folder / "estimate.tif", folder / "variance.tif"]
        job = {"INPUT": table, "FIELD": "z", "OUTPUT": maps[0], "VARIANCE": maps[1]}
        job |= {"CELL_SIZE": size, "EXTENT": "-180,180,-90,90"}
        ours = measure(qgis_command("krige", **job, **MODEL), repeat=repeat).require()
        rows.append(["TT Kriging", ours, *errors(ours, maps, exact, size)])
        fitted = measure(qgis_command("krige", **job), repeat=repeat).require()
        rows.append(["TT Kriging, fitting too", fitted, "", ""])
        script = ROOT / "benchmarks/peers/gstat_globe.R"
        for coordinates in ("degrees", "3-D"):
            task = (SILL, RANGE, NUGGET, size, coordinates)
            peer = measure(peer_command("gstat", script, table, *maps, *task), limit=limit)
            rows.append([f"gstat, 32, in {coordinates}", peer, *errors(peer, maps, exact, size)])
    return [
        [layout, tool, time_text(run), ratio_text(run, ours), memory_text(run), *found]
        for tool, run, *found in rows
    ]


def main() -> None:
    parser = option_parser(__doc__, limit=30)
    layouts = ["even", "clustered"]
    parser.add_argument("--layouts", nargs="+", choices=layouts, default=layouts)
    options = parser.parse_args()
    count, size = (500, 5.0) if options.quick else (20_000, 0.5)
    rows = [
        row
        for layout in options.layouts
        for row in compare(count, layout, size, options.limit, options.repeat)
    ]
    header = ["Stations", "Tool", "Time", "Over ours", "Memory", "Estimate (SD)", "Variance"]
    print_table(
        f"{count:,} stations to cells of {size:g} degrees, with largest errors", header, rows
    )


if __name__ == "__main__":
    main()
