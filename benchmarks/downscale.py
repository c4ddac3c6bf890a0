"""downscale on real NDVI beside cubic resampling, and on a large raster beside the plain job."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import rasterio
from rasterio.warp import Resampling, reproject

from harness import (
    data_file,
    measure,
    option_parser,
    print_runs,
    print_table,
    qgis_command,
    scratch,
)
from speed_suite.jobs import JOBS
from speed_suite.tools import ours

COVARIATES = ("ndvi_june", "ndvi_september", "elevation", "slope")
REFINEMENT, FINE_CELL = 20, 10.0


def read(path: Path) -> np.ndarray:
    with rasterio.open(path) as dataset:
        return dataset.read(1, masked=True).astype(float).filled(np.nan)


def cubic(coarse: Path, like: Path) -> np.ndarray:
    with rasterio.open(coarse) as source, rasterio.open(like) as target:
        cells = np.full(target.shape, np.nan)
        place = {"dst_transform": target.transform, "dst_crs": target.crs, "dst_nodata": np.nan}
        reproject(rasterio.band(source, 1), cells, resampling=Resampling.cubic, **place)
    return cells


def accuracy(folder: Path) -> None:
    fine, coarse, *drift = (
        data_file(f"satellite/{name}.tif") for name in ("ndvi_july", "ndvi_july_200m", *COVARIATES)
    )
    polygons = {"AREAS": data_file("satellite/ndvi_july_polygons.gpkg"), "FIELD": "ndvi"}
    jobs = {
        "200 m cells": {"INPUT": coarse},
        "200 m cells, four covariates": {"INPUT": coarse, "DRIFT": drift},
        "60 polygons, NDVI of June": {**polygons, "DRIFT": drift[0]},
    }
    truth, resampled = read(fine), cubic(coarse, fine)
    # Resampling gives nothing in the coarse raster's gaps, so those are scored apart.
    parts = np.isfinite(truth + resampled), np.isfinite(truth)
    rows = [["Cubic resampling", f"{np.nanmean((resampled - truth) ** 2) ** 0.5:.4f}", *"---"]]
    maps = {"OUTPUT": folder / "fine.tif", "VARIANCE": folder / "variance.tif"}
    for name, given in jobs.items():
        measure(qgis_command("downscale", **given, **maps)).require()
        squares, variance = (read(maps["OUTPUT"]) - truth) ** 2, read(maps["VARIANCE"])
        rows.append([name])
        for part in parts:
            covered = np.mean(squares[part] <= 1.96**2 * variance[part])
            rows[-1] += [f"{squares[part].mean() ** 0.5:.4f}", f"{covered:.0%}"]
    header = ["Input", "RMSE", "95% coverage", "RMSE with the gaps", "95% coverage with the gaps"]
    print_table("NDVI at 20 m, within the coarse cells that have data", header, rows)


def synthetic_means(side: int) -> np.ndarray:
    """Means over 4 x 4 cells of a rough field, whose range is some twenty coarse cells."""
    rng, waves = np.random.default_rng(0), np.fft.fftfreq(4 * side)
    amplitude = (waves[:, None] ** 2 + waves**2 + 0.006**2) ** -0.75
    field = np.fft.ifft2(np.fft.fft2(rng.normal(size=amplitude.shape)) * amplitude).real
    return 25 + 5 * field.reshape(side, 4, side, 4).mean(axis=(1, 3)) / field.std()


def speed(folder: Path, quick: bool, repeat: int) -> None:
    side, plain = (30, JOBS["paper"].toy()) if quick else (200, JOBS["paper"])
    means, maps = synthetic_means(side), (folder / "fine.tif", folder / "variance.tif")
    clouds = np.quantile(means, 0.75) < means.T
    command = ours(plain, plain.model("exponential"), *maps)
    runs = {"Plain job": measure(command, repeat=repeat).require()}
    place = rasterio.Affine(REFINEMENT * FINE_CELL, 0, 5e5, 0, -REFINEMENT * FINE_CELL, 55e5)
    layout = {"height": side, "width": side, "count": 1, "dtype": "float64", "nodata": np.nan}
    misses, coarse = {}, folder / "coarse.tif"
    for name, cells in (("No gaps", means), ("A quarter clouded", np.where(clouds, np.nan, means))):
        with rasterio.open(coarse, "w", crs=32632, transform=place, **layout) as dataset:
            dataset.write(cells, 1)
        given = {"INPUT": coarse, "CELL_SIZE": FINE_CELL, "OUTPUT": maps[0], "VARIANCE": maps[1]}
        runs[name] = measure(qgis_command("downscale", **given), repeat=repeat).require()
        back = read(maps[0]).reshape(side, REFINEMENT, side, REFINEMENT).mean(axis=(1, 3))
        misses[name] = f"{np.nanmax(np.abs(back - cells)) / np.nanstd(cells):.1e} sd"
    title = (
        f"{side} x {side} synthetic cells to {REFINEMENT * side:,} a side, with fit and variance"
    )
    print_runs(title, runs, {"Means kept within": misses})


def main() -> None:
    options = option_parser(__doc__).parse_args()
    with scratch() as folder:
        try:
            accuracy(folder)
        except FileNotFoundError as absent:
            print(f"NDVI: not run. {absent}")
        speed(folder, options.quick, options.repeat)


if __name__ == "__main__":
    main()
