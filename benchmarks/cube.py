"""Kriging through time: a year of PM10 maps, their accuracy, and the speed against krigeST."""

import csv
import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from harness import (
    ROOT,
    cached,
    data_file,
    measure,
    option_parser,
    peer_command,
    print_runs,
    print_table,
    qgis_command,
    scratch,
)
from ttkriging.core import CubeKriging, CubeModel, Grid, Kriging, fit, fit_cube

PARTS = ("year", "exact", "accuracy", "gstat", "large")
# With no nugget, both tools krige the same model.
MODEL = {"PARTIAL_SILL": 110, "RANGE": 500_000, "NUGGET": 0, "LEVEL_RANGE": 7}
LEFT, TOP, WIDTH, HEIGHT = 300_000, 6_100_000, 600_000, 800_000


def pm10() -> dict:
    table = data_file("pm10_2005.csv")
    return {"INPUT": table, "FIELD": "pm10", "LEVEL_FIELD": "date", "INPUT_CRS": "EPSG:32632"}


def year(options: Namespace) -> None:
    """365 daily maps at 5 km, with a fitted model."""
    with scratch() as folder:
        job = {**pm10(), "CELL_SIZE": 50_000 if options.quick else 5000, "OUTPUT": folder / "e.tif"}
        variance, tensor = {"VARIANCE": folder / "v.tif"}, {"TENSOR": folder / "cube.ttk"}
        day = {"LEVEL_START": "2005-02-08", "LEVEL_END": "2005-02-08", "OUTPUT": folder / "x.tif"}
        commands = {
            "Estimate": qgis_command("krigecube", **job),
            "Estimate and variance": qgis_command("krigecube", **job, **variance),
            "Both, and TENSOR": qgis_command("krigecube", **job, **variance, **tensor),
            "extract, one day": qgis_command("extract", INPUT=tensor["TENSOR"], **day),
        }
        runs = {n: measure(c, repeat=options.repeat).require() for n, c in commands.items()}
        print_runs("PM10, 365 days, through qgis_process", runs)
        sizes = {path.name: f"{path.stat().st_size / 1e6:.1f} MB" for path in folder.iterdir()}
        print(f"\nFiles: {sizes}\n{json.loads(runs['Both, and TENSOR'].stdout)['results']}")


def read_pm10(days: int) -> tuple[np.ndarray, np.ndarray]:
    with open(data_file("pm10_2005.csv"), newline="") as file:
        rows = list(csv.DictReader(file))
    table = np.array([[row["x"], row["y"], 0, row["pm10"]] for row in rows], float)
    table[:, 2] = np.array([row["date"] for row in rows], "datetime64[D]").astype(float)
    table = table[table[:, 2] < table[:, 2].min() + days]
    return table[:, :3], table[:, 3]


def solver(model: CubeModel, sites: np.ndarray) -> Callable:
    """Cholesky for a subset; for the year, scipy's plain conjugate gradients to 1e-8."""
    if len(sites) < 5000:
        matrix = model.covariance(sites, sites) + model.nugget * np.eye(len(sites))
        return partial(cho_solve, cho_factor(matrix))
    places, place = np.unique(sites[:, :2], axis=0, return_inverse=True)
    days, day = np.unique(sites[:, 2], return_inverse=True)
    across, cells = model.space.covariance(places, places), (place.ravel(), day)
    factor, term = model.factors(model.level_correlation(days[:, None] - days))

    def multiply(weights: np.ndarray) -> np.ndarray:
        table = np.zeros((len(places), len(days)))
        table[cells] = weights
        return (across @ table @ factor + table.sum(axis=0) @ term)[cells] + model.nugget * weights

    operator = LinearOperator((len(sites), len(sites)), multiply)
    return lambda sides: np.column_stack([cg(operator, side, rtol=1e-8)[0] for side in sides.T])


def exact(options: Namespace) -> None:
    """The largest errors against exact kriging, at random cells of the cube."""
    grid, rng = Grid((LEFT, TOP), (20_000, -20_000), (31, 41)), np.random.default_rng(0)
    cases = [(coupling, 45, 2000) for coupling in ("metric", "separable", "product_sum")]
    results = []
    for coupling, days, count in [*cases, ("product_sum", 365, 25)]:
        sites, values = read_pm10(5 if options.quick else days)
        model = fit_cube(sites, values, coupling=coupling).model
        levels = np.unique(sites[:, 2])
        estimate, variance = CubeKriging(sites, values, model).on_grid(grid, levels)
        level, cell = rng.integers(len(levels), size=count), rng.integers(grid.size, size=count)
        toward = model.covariance(sites, np.column_stack([grid.points()[cell], levels[level]]))
        solved = solver(model, sites)(np.column_stack([np.ones(len(sites)), toward]))
        unit, weights = solved[:, :1], solved[:, 1:]
        multiplier = (1 - weights.sum(axis=0)) / unit.sum()
        weights = weights + unit * multiplier
        truth = model.sill - (weights * toward).sum(axis=0) + multiplier
        chosen = level * grid.size + cell
        errors = (
            f"{np.abs(estimate.ravel()[chosen] - values @ weights).max() / values.std():.1e}",
            f"{np.abs(variance.ravel()[chosen] / truth - 1).max():.2%}",
        )
        results.append([coupling, f"{len(sites):,}", f"{count:,}", *errors])
    header = ["Coupling", "Readings", "Cells checked", "Estimate (sd)", "Variance"]
    print_table("PM10, largest error against exact kriging", header, results)


def accuracy(options: Namespace) -> None:
    """The cube against each day alone. Both are fitted anew without the readings left out.

    The last column lets each day's fit see those readings, to show how much that flatters it.
    """
    sites, values = read_pm10(10 if options.quick else 365)
    station = np.unique(sites[:, :2], axis=0, return_inverse=True)[1].ravel()
    days = [np.flatnonzero(sites[:, 2] == day) for day in np.unique(sites[:, 2])[:: options.every]]
    informed = [fit(sites[rows, :2], values[rows]).model for rows in days]
    scored, rng, results = np.concatenate(days), np.random.default_rng(0), []
    for title, folds in (
        ("Whole stations", rng.permutation(station.max() + 1)[station] % 10),
        ("Scattered station-days", rng.permutation(len(values)) % 10),
    ):
        cube, variance, alone, flattered = np.empty((4, len(values)))
        for fold in range(10):
            data, out = (sites[folds != fold], values[folds != fold]), scored[folds[scored] == fold]
            cube[out], variance[out] = CubeKriging(*data, fit_cube(*data).model).predict(sites[out])
            for rows, model in zip(days, informed):
                out, kept = rows[folds[rows] == fold], rows[folds[rows] != fold]
                data = sites[kept, :2], values[kept]
                alone[out] = Kriging(*data, fit(*data).model).estimate(sites[out, :2])
                flattered[out] = Kriging(*data, model).estimate(sites[out, :2])
        squares = [(found[scored] - values[scored]) ** 2 for found in (cube, alone, flattered)]
        coverage = np.mean(squares[0] <= 1.96**2 * variance[scored])
        results.append([title, f"{coverage:.1%}", *(f"{s.mean() ** 0.5:.3f}" for s in squares)])
    header = ["Left out", "Cube's coverage", "Cube", "Each day alone", "Alone, fitted to all"]
    print_table(f"PM10, RMSE in 10 folds at {len(scored):,} readings", header, results)


def gstat(options: Namespace) -> None:
    """Whole processes, from the CSV file to the estimate and variance on disk."""
    size, count = (100_000, 2) if options.quick else (20_000, options.days)
    columns, rows = WIDTH // size, HEIGHT // size
    with scratch() as folder:
        ours = qgis_command(
            "krigecube",
            **pm10(),
            **MODEL,
            MODEL="exponential",
            COUPLING="separable",
            CELL_SIZE=size,
            EXTENT=f"{LEFT},{LEFT + WIDTH},{TOP - HEIGHT},{TOP} [EPSG:32632]",
            LEVEL_END=np.datetime64("2005-01-01") + np.timedelta64(count - 1, "D"),
            OUTPUT=folder / "e.tif",
            VARIANCE=folder / "v.tif",
        )
        script, grid = ROOT / "benchmarks/peers/gstat_cube.R", (LEFT, TOP, size, columns, rows)
        files = pm10()["INPUT"], folder / "gstat.bin"
        peer = peer_command("gstat", script, *files, *MODEL.values(), *grid, "2005-01-01", count)
        runs = {
            "TT Kriging": measure(ours, repeat=max(options.repeat, 3)).require(),
            "gstat krigeST, 50 neighbours": measure(peer, limit=options.limit),
        }
        print_runs(f"PM10, {count} days of {columns} x {rows} cells", runs)
        if all(run.finished for run in runs.values()):
            with rasterio.open(folder / "e.tif") as dataset:
                change = np.fromfile(files[1]).reshape(2, -1)[0] - dataset.read().ravel()
            print(f"\nRMS difference of the estimates: {np.sqrt(np.mean(change**2)):.2f}")


def write_network(path: Path, stations: int, days: int) -> None:
    """A synthetic network whose stations miss a tenth of the days."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 500_000, (stations, 2))
    across = np.exp(-3 * np.linalg.norm(places[:, None] - places, axis=2) / 200_000)
    field = np.linalg.cholesky(across) @ rng.standard_normal((stations, days))
    for day in range(1, days):
        field[:, day] = 0.6 * field[:, day - 1] + 0.8 * field[:, day]
    station, day = np.nonzero(rng.uniform(size=field.shape) > 0.1)
    values = field[station, day] + 0.3 * rng.standard_normal(len(day))
    table = np.column_stack([places[station] + [200_000, 5_000_000], day, values])
    np.savetxt(path, table, "%.1f,%.1f,%d,%.4f", header="x,y,day,z", comments="")


def large(options: Namespace) -> None:
    """A long record of many stations, with a fitted model, on 100 x 100 cells."""
    stations, days = (60, 100) if options.quick else (400, 2000)
    table = cached(f"network-{stations}-{days}.csv", lambda p: write_network(p, stations, days))
    with scratch() as folder:
        job = {"INPUT": table, "FIELD": "z", "LEVEL_FIELD": "day", "INPUT_CRS": "EPSG:32632"}
        job.update(CELL_SIZE=5000, OUTPUT=folder / "e.tif")
        some = {"VARIANCE": folder / "v.tif", "LEVEL_END": 89}
        commands = {
            "Estimate, every day": qgis_command("krigecube", **job),
            "Estimate and variance, 90 days": qgis_command("krigecube", **job, **some),
        }
        runs = {name: measure(command).require() for name, command in commands.items()}
    print_runs(f"Synthetic, {stations} stations by {days:,} days", runs)


def main() -> None:
    parser = option_parser(__doc__, limit=900)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--days", type=int, default=13, help="mapped beside gstat")
    parser.add_argument("--every", type=int, default=4, help="score accuracy on every Nth day")
    options = parser.parse_args()
    for part in options.only:
        globals()[part](options)


if __name__ == "__main__":
    main()
