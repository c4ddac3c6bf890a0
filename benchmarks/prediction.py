"""What transforms and the adapted variance add to a map's time, and polygon means at scale."""

from __future__ import annotations

import time
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely

from harness import data_file, measure, option_parser, print_table, qgis_command, scratch
from ttkriging.core import Grid, Model, Predictor
from ttkriging.core.geometry import Shapes

MODEL = Model.single("exponential", 0.8, 300_000, nugget=0.1)
SETTINGS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "log": {"transform": "log"},
    "logit": {"transform": "logit"},
    "normal_score": {"transform": "normal_score"},
    "Adapted variance": {"adapt_variance": True},
    "Probability": {"threshold": 0.5},
}


def read_moisture(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The sites in metres, and the values."""
    table = pd.read_csv(data_file(name))
    to_metres = pyproj.Transformer.from_crs(4326, 5070, always_xy=True)
    return np.column_stack(to_metres.transform(table.lon, table.lat)), table.moisture.to_numpy()


def map_times(sites: np.ndarray, values: np.ndarray, side: int) -> None:
    low, high = sites.min(axis=0), sites.max(axis=0)
    grid, rows = Grid(low, (high - low) / side, (side, side)), []
    for name, options in SETTINGS.items():
        start = time.perf_counter()
        for _ in Predictor(sites, 1 / (1 + np.exp(-values)), MODEL, **options).tiles(grid):
            pass
        rows.append((name, time.perf_counter() - start))
    table = [[name, f"{spent:.2f} s", f"{spent / rows[0][1]:.2f}"] for name, spent in rows]
    title = f"{len(sites):,} sites to {side} x {side} cells with variance, nothing written"
    print_table(title, ["Added", "Time", "Time / plain"], table)


def polygon_times(sites: np.ndarray, values: np.ndarray, count: int) -> None:
    """Beside one global solve a polygon on 10,000 cells, for three of them."""
    predictor, rows = Predictor(sites, values, MODEL), []
    for side in (1000, 30_000):
        square = side * np.array([[0, 0], [1, 0.2], [1, 1], [0, 1]])
        features = [[[corner + square]] for corner in sites[:count]]
        start = time.perf_counter()
        means = predictor.polygon_means(features)
        middle = time.perf_counter()
        shapes = Shapes(features[:3], np.eye(2))
        points, areas, owner = shapes.cut(np.arange(3), shapes.steps_for(10_000))
        average = predictor.kriging.average
        truth = np.array([average(points[owner == k], areas[owner == k]) for k in range(3)]).T
        times = (middle - start) / count, (time.perf_counter() - middle) / 3
        errors = (
            np.abs(means.estimate[:3] - truth[0]) / values.std(),
            means.variance[:3] / truth[1] - 1,
        )
        rows.append([f"{side / 1000:g} km", *(f"{1000 * spent:,.0f} ms" for spent in times)])
        rows[-1] += [f"{errors[0].max():.0e} sd", f"{np.abs(errors[1]).max():.2%}"]
    header = ["Side", "Time each", "Global solve", "Mean differs by", "Variance differs by"]
    print_table(f"Means of {count} polygons from {len(sites):,} sites", header, rows)


def squares_beside_their_raster(count: int, repeat: int) -> None:
    """Whole processes with a given model, on a yield monitor's field."""
    source = data_file("yield_gartner.csv")
    table = pd.read_csv(source)
    sites = geopandas.GeoSeries.from_xy(table.lon, table.lat, crs=4326).to_crs(32615)
    left, bottom, right, top = sites.total_bounds
    side = np.sqrt((right - left) * (top - bottom) / count)
    counts = np.ceil([(right - left) / side, (top - bottom) / side])
    x, y = Grid((left, top), (side, -side), counts).points().T
    model = {"MODEL": "exponential", "PARTIAL_SILL": 250, "RANGE": 150, "NUGGET": 250}
    given = {"INPUT": source, "FIELD": "yield", **model}
    with scratch() as folder:
        squares = geopandas.GeoSeries(shapely.box(x, y - side, x + side, y), crs=32615)
        squares.to_file(folder / "squares.gpkg")
        rasters = {"CELL_SIZE": side, "OUTPUT": folder / "a.tif", "VARIANCE": folder / "b.tif"}
        layers = {"TARGETS": folder / "squares.gpkg", "OUTPUT": folder / "means.gpkg"}
        commands = {
            "krige": qgis_command("krige", **given, **rasters),
            "krige, SUPPORT=cell": qgis_command("krige", **given, **rasters, SUPPORT="cell"),
            "predict": qgis_command("predict", **given, **layers),
        }
        times = {name: measure(c, repeat=repeat).require().seconds for name, c in commands.items()}
    rows = [[name, f"{t:.2f} s", f"{t / times['krige']:.2f}"] for name, t in times.items()]
    print_table(f"{len(x):,} squares from {len(table):,} sites", ["Run", "Time", "/ krige"], rows)


def main() -> None:
    options = option_parser(__doc__).parse_args()
    quick = options.quick
    squares_beside_their_raster(100 if quick else 1734, options.repeat)
    sites, values = read_moisture("moisture_2k.csv" if quick else "moisture_64k.csv")
    map_times(sites, values, 100 if quick else 2000)
    polygon_times(sites, values, 5 if quick else 100)


if __name__ == "__main__":
    main()
