"""fillgaps beside predict on the cloud data; its preconditioner; its variance shortcuts."""

from __future__ import annotations

import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import rasterio

from harness import (
    data_file,
    measure,
    option_parser,
    print_runs,
    print_table,
    qgis_command,
    scratch,
)
from ttkriging.core import Feedback, Grid, Kriging, Model
from ttkriging.core.gridded import fill_gaps
from ttkriging.core.gridded._lattice import Lattice
from ttkriging.core.gridded._precondition import lattice_factor
from ttkriging.core.gridded._solve import LatticeMatrix
from ttkriging.core.linalg import by_energy, pcg
from ttkriging.core.operators import Toeplitz

# The model that the cloud data were simulated with (Heaton et al. 2019), its range in metres.
CLOUD_MODEL = {"MODEL": "exponential", "PARTIAL_SILL": 16.4, "RANGE": 400_000, "NUGGET": 0.05}


def read_clouds(quick: bool) -> tuple[np.ndarray, np.ndarray, rasterio.Affine]:
    table = pd.read_csv(data_file("clouds_simulated.csv"))
    lon, lat, observed, truth = (table[name].to_numpy().reshape(300, 500) for name in table)
    dx, dy = (lon[0, -1] - lon[0, 0]) / 499, (lat[-1, 0] - lat[0, 0]) / 299
    place = rasterio.Affine(dx, 0, lon[0, 0] - dx / 2, 0, dy, lat[0, 0] - dy / 2)
    part = np.s_[:60, :120] if quick else np.s_[:, :]
    return observed[part], truth[part], place


def write_inputs(cells: np.ndarray, place: rasterio.Affine, folder: Path) -> None:
    """The raster, and the same cells as a layer of known points and a layer of targets."""
    layout = {"height": cells.shape[0], "width": cells.shape[1], "count": 1, "dtype": "float64"}
    options = {"crs": 4326, "transform": place, "nodata": np.nan, **layout}
    with rasterio.open(folder / "clouds.tif", "w", **options) as dataset:
        dataset.write(cells, 1)
    rows, columns = np.indices(cells.shape).reshape(2, -1) + 0.5
    points = geopandas.points_from_xy(
        place.c + place.a * columns, place.f + place.e * rows, crs=4326
    )
    table = geopandas.GeoDataFrame({"z": cells.ravel()}, geometry=points)
    table.dropna().to_file(folder / "known.gpkg")
    table[table.z.isna()][["geometry"]].to_file(folder / "targets.gpkg")


def beside_predict(title: str, model: dict, truth: np.ndarray, folder: Path, repeat: int) -> None:
    rasters = {"OUTPUT": folder / "filled.tif", "VARIANCE": folder / "variance.tif"}
    layers = {"INPUT": folder / "known.gpkg", "TARGETS": folder / "targets.gpkg"}
    commands = {
        "fillgaps": qgis_command("fillgaps", INPUT=folder / "clouds.tif", **rasters, **model),
        "predict": qgis_command("predict", FIELD="z", OUTPUT=folder / "at.gpkg", **layers, **model),
    }
    runs = {name: measure(command, repeat=repeat).require() for name, command in commands.items()}
    cells, estimate, variance = map(read_band, (folder / "clouds.tif", *rasters.values()))
    gaps, points = np.isnan(cells), geopandas.read_file(folder / "at.gpkg")
    estimates = {"fillgaps": estimate[gaps], "predict": points["estimate"].to_numpy()}
    scores = {
        name: f"{np.sqrt(np.mean((e - truth[gaps]) ** 2)):.4f}" for name, e in estimates.items()
    }
    print_runs(title, runs, {"RMSE": scores})
    apart = np.abs(estimates["fillgaps"] - estimates["predict"]).max() / np.nanstd(cells)
    ratio = np.abs(variance[gaps] / points["variance"] - 1).max()
    print(f"\nLargest difference: estimate {apart:.1e} sd of the data, variance {ratio:.2%}.")


def read_band(path: Path) -> np.ndarray:
    with rasterio.open(path) as dataset:
        return dataset.read(1)


def preconditioners(cells: np.ndarray) -> None:
    """Solves on the cloud mask, taken as a regular lattice, to a relative error of 1e-4."""
    known, grid = np.isfinite(cells), Grid((0, 0), (840, -1030), cells.shape[::-1])
    lattice = Lattice(grid, np.flatnonzero(known), grid.points()[known.ravel()])
    model = Model.single("exponential", 16.4, 400_000, nugget=0.05)
    matrix = LatticeMatrix(lattice, model, Feedback())
    inverse = Toeplitz(model, lattice.axes, known.shape).inverse(model.nugget)
    sparse = lattice_factor(lattice, model, Feedback())
    cases = {
        "Sparse inverse Cholesky": by_energy(lambda r: sparse(r)[0]),
        "Circulant": by_energy(lambda r: inverse(lattice.inject(r)).take(lattice.nodes)),
    }
    rows, right = [], cells[known] - cells[known].mean()
    for name, precondition in cases.items():
        start, goal = time.perf_counter(), 1e-4 * precondition(right)[1]
        found = pcg(lambda w: matrix(w) + model.nugget * w, precondition, right, goal, most=2000)
        rows.append([name, found.iterations, f"{time.perf_counter() - start:.2f} s"])
    print_table("Preconditioners on the cloud mask", ["Preconditioner", "Iterations", "Time"], rows)


def synthetic(case: str, side: int) -> tuple[np.ndarray, Model, int]:
    """A raster of this kind, its model and the factor to refine it by."""
    random = np.random.default_rng(0)
    rows, columns = np.indices((side, side))
    cells = np.sin(rows / 7) + np.cos(columns / 5) + random.normal(0, 0.3, rows.shape)
    if case == "sparse":
        cells[random.random(cells.shape) > 0.003] = np.nan
        return cells, Model.single("exponential", 1, 10, nugget=0.05), 2
    if case == "holes":
        cells[np.hypot(rows % 50 - 25, columns % 50 - 25) < 5] = np.nan
    return cells, Model.single("exponential", 1, 30, nugget=0.05), 5


def shortcut_errors(case: str, method: str) -> np.ndarray:
    """Relative errors against a dense solve, on a raster small enough for one."""
    side = 200 if case == "sparse" else 50
    cells, model, refine = synthetic(case, side)
    grid, known = Grid((0, 0), (1, 1), (side, side)), np.isfinite(cells)
    found = fill_gaps(cells, grid, model, refine=refine, variance_method=method, method="tt_fft")[1]
    chosen = np.append(0, np.random.default_rng(1).choice(found.size, 1500))
    points = (np.column_stack(np.unravel_index(chosen, found.shape))[:, ::-1] + 0.5) / refine - 0.5
    dense = Kriging(grid.points()[known.ravel()], cells[known], model, method="cholesky")
    return np.abs(found.flat[chosen] / dense.variance(points) - 1)


def shortcuts(side: int) -> None:
    cases = {
        "complete": ("default", "hybrid", "infinite_grid", "grid_average", "single_point"),
        "holes": ("default", "hybrid"),
        "sparse": ("default", "single_point"),
    }
    rows = []
    for case, methods in cases.items():
        cells, model, refine = synthetic(case, side)
        grid = Grid((0, 0), (1, 1), (side, side))
        for method in (None, *methods):
            start = time.perf_counter()
            fill_gaps(cells, grid, model, refine=refine, variance_method=method)
            row = [case, method or "no variance", f"{time.perf_counter() - start:.2f} s"]
            errors = shortcut_errors(case, method) if method else None
            rows.append(row + [f"{f(errors):.2%}" if method else "-" for f in (np.median, np.max)])
    header = ["Raster", "Variance", "Time", "Median error", "Largest error"]
    print_table(f"Variance shortcuts, refining {side} x {side} synthetic cells", header, rows)


def main() -> None:
    options = option_parser(__doc__).parse_args()
    cells, truth, place = read_clouds(options.quick)
    with scratch() as folder:
        write_inputs(cells, place, folder)
        for title, model in (("Clouds, given model", CLOUD_MODEL), ("Clouds, fitted model", {})):
            beside_predict(title, model, truth, folder, options.repeat)
    preconditioners(cells)
    shortcuts(100 if options.quick else 300)


if __name__ == "__main__":
    main()
