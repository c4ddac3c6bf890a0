"""What transforms and the adapted variance add to a map's time, and polygon means at scale."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from harness import data_file, option_parser, print_table
from ttkriging.core import Grid, Model, Predictor
from ttkriging.core.geometry._polygons import Shape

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
        shapes = [Shape(feature, np.eye(2)) for feature in features[:3]]
        cells = [shape.cells(shape.step_for(10_000)) for shape in shapes]
        truth = np.array([predictor.kriging.average(c.points, c.weights) for c in cells]).T
        times = (middle - start) / count, (time.perf_counter() - middle) / 3
        errors = (
            np.abs(means.estimate[:3] - truth[0]) / values.std(),
            means.variance[:3] / truth[1] - 1,
        )
        rows.append([f"{side / 1000:g} km", *(f"{1000 * spent:,.0f} ms" for spent in times)])
        rows[-1] += [f"{errors[0].max():.0e} sd", f"{np.abs(errors[1]).max():.2%}"]
    header = ["Side", "Time each", "Global solve", "Mean differs by", "Variance differs by"]
    print_table(f"Means of {count} polygons from {len(sites):,} sites", header, rows)


def main() -> None:
    quick = option_parser(__doc__).parse_args().quick
    sites, values = read_moisture("moisture_2k.csv" if quick else "moisture_64k.csv")
    map_times(sites, values, 100 if quick else 2000)
    polygon_times(sites, values, 5 if quick else 100)


if __name__ == "__main__":
    main()
