"""Cokriging beside gstat: its accuracy on Meuse, and its time for a sensor survey."""

from __future__ import annotations

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import rasterio

from harness import (
    ROOT,
    data_file,
    measure,
    option_parser,
    peer_command,
    print_runs,
    print_table,
    qgis_command,
    scratch,
)
from ttkriging.core import Grid, Kriging, Model, Simulation, fit
from ttkriging.core.cokriging import Variable, cokrige, fit_coregionalisation

SCRIPT = ROOT / "benchmarks/peers/gstat_cokriging.R"
WEST, SOUTH, SIDE = 500_000, 5_500_000, 1000


def estimates(sites: np.ndarray, values: np.ndarray, others: list[np.ndarray]) -> list[np.ndarray]:
    """At the sites without a value: by kriging, then by cokriging with each of the others."""
    known = np.isfinite(values)
    own = sites[known], values[known]
    found = [Kriging(*own, fit(*own).model).estimate(sites[~known])]
    for other in others:
        secondary = [Variable(sites, other)]
        model = fit_coregionalisation(*own, secondary).model
        found.append(cokrige(*own, model, secondary).estimate(sites[~known]) if model else found[0])
    return found


def meuse(splits: int, folder: Path) -> None:
    table = pd.read_csv(data_file("meuse.csv"))
    sites, rows = table[["x", "y"]].to_numpy(float), []
    unrelated = np.linalg.cholesky(Model.single("exponential", 1, 900).covariance(sites, sites))
    for scale, change in (("zinc", np.array), ("log zinc", np.log)):
        zinc, copper = (change(table[name].to_numpy(float)) for name in ("zinc", "copper"))
        frames, ours = [], []
        for split in range(splits):
            rng = np.random.default_rng(split)
            kept = np.where(rng.permutation(len(zinc)) < 52, zinc, np.nan)
            frames.append(table[["x", "y"]].assign(split=split, z=kept, s=copper, truth=zinc))
            useless = rng.permutation(copper), unrelated @ rng.normal(size=len(zinc))
            ours.append(estimates(sites, kept, [copper, *useless]))
        whole = pd.concat(frames)
        whole.to_csv(folder / "in.csv", index=False)
        files = folder / "in.csv", folder / "out.csv"
        measure(peer_command("gstat", SCRIPT, "splits", *files)).require()
        out = whole.z.isna().to_numpy()
        found = np.vstack([np.hstack(ours), pd.read_csv(files[1]).estimate[out]])
        rmse = np.sqrt(np.mean((found - whole.truth.to_numpy()[out]) ** 2, axis=1))
        rows.append([scale, *(f"{error:.4g}" for error in rmse[[0, 1, 4, 2, 3]])])
    header = ["", "Kriging", "Cokriging", "gstat", "Shuffled copper", "An unrelated field"]
    print_table(f"RMSE on Meuse, {splits} splits: zinc at 52 sites, copper at 155", header, rows)


def sensor_survey(readings: int, cells: int, folder: Path, limit: float, repeat: int) -> None:
    """Synthetic fields of ranges 300 m and 30 m, which the two variables share in part."""
    rng, size = np.random.default_rng(0), SIDE / cells
    grid = Grid((WEST + size / 2, SOUTH + SIDE - size / 2), (size, -size), (cells, cells))
    common, own, fine = (
        Simulation(Model.single("exponential", 1, reach), grid, seed=seed).field()
        for seed, reach in enumerate((300, 300, 30))
    )
    truth, chosen = 0.8 * common + 0.5 * own + 0.1 * fine, rng.permutation(grid.size)
    layers = {
        "samples": (chosen[:40], truth, 0.14),
        "readings": (chosen[40 : 40 + readings], common + 0.4 * fine, 0.2),
    }
    for name, (rows, field, noise) in layers.items():
        places = grid.points()[rows] + rng.uniform(-size / 2, size / 2, (len(rows), 2))
        points = geopandas.points_from_xy(*places.T, crs=32632)
        values = field.flat[rows] + rng.normal(0, noise, len(rows))
        geopandas.GeoDataFrame({"z": values}, geometry=points).to_file(folder / f"{name}.gpkg")
    samples, sensor = (folder / f"{name}.gpkg" for name in layers)
    jobs = {
        "cokriging": {"INPUT": samples, "SECONDARY": sensor, "SECONDARY_FIELDS": "z"},
        "kriging the readings": {"INPUT": sensor},
        "kriging the samples": {"INPUT": samples},
    }
    extent = f"{WEST},{WEST + SIDE},{SOUTH},{SOUTH + SIDE} [EPSG:32632]"
    files, runs, errors = {"OUTPUT": folder / "map.tif", "VARIANCE": folder / "var.tif"}, {}, {}
    for name, inputs in jobs.items():
        command = qgis_command("krige", FIELD="z", EXTENT=extent, CELL_SIZE=size, **inputs, **files)
        runs[name] = measure(command, repeat=repeat).require()
        if inputs["INPUT"] == samples:
            with rasterio.open(files["OUTPUT"]) as raster:
                errors[name] = f"{np.sqrt(np.mean((raster.read(1) - truth) ** 2)):.3f}"
    command = peer_command("gstat", SCRIPT, "map", samples, sensor, cells, size, WEST, SOUTH)
    runs["gstat, 32 neighbours, model given"] = measure(command, limit=limit)
    title = f"40 samples and {readings:,} readings to {cells} x {cells} cells, with the variance"
    print_runs(title, runs, {"RMSE": errors})


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", choices=["meuse", "speed"], help="one of the two parts")
    parser.add_argument("--splits", type=int, default=30, help="of Meuse (default: %(default)s)")
    options = parser.parse_args()
    with scratch() as folder:
        if options.only != "meuse":
            sizes = (3000, 100) if options.quick else (50_000, 1000)
            sensor_survey(*sizes, folder, options.limit, options.repeat)
        if options.only != "speed":
            meuse(2 if options.quick else options.splits, folder)


if __name__ == "__main__":
    main()
