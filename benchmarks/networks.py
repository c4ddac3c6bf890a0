"""Probe networks and soil profiles through qgis_process, beside simple rivals."""

import csv
import json
from argparse import Namespace
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import rasterio
from scipy.linalg import cho_factor, cho_solve
from scipy.signal import lfilter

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
from ttkriging.core.covariance import correlation

PARTS = ("probes", "covariates", "subsets", "profiles", "rain", "daily")
DEPTHS = (30, 60, 90, 120, 150)
COLUMNS = [f"vwc_{depth}cm" for depth in DEPTHS]
RASTERS = ("DEM", "TWI", "NDRE.M", "NDRE.Sd", "Cook_fall_ECa", "Cook_spr_ECa")
STANDARD_DEPTHS = (15, 30, 60, 100)  # in cm: where the usual intervals of soil maps meet
EACH_STATION = {"METHOD": "stations", "FOLDS": 1000}


def read(path: Path) -> list[dict]:
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def write(path: Path, rows: list[dict]) -> Path:
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def run(algorithm: str, **parameters: object) -> dict:
    return json.loads(measure(qgis_command(algorithm, **parameters)).require().stdout)["results"]


def network(folder: Path, days: int = 364, stations: int = 42) -> dict:
    """The parameters that read Cook Farm's table, or a part of it."""
    path = data_file("cook_farm/probes_2011.csv")
    if days < 364 or stations < 42:
        rows = read(path)
        dates, names = (sorted({row[key] for row in rows}) for key in ("date", "station"))
        dates, names = set(dates[(364 - days) // 2 :][:days]), set(names[:stations])
        rows = [row for row in rows if row["date"] in dates and row["station"] in names]
        path = write(folder / "part.csv", rows)
    return {"INPUT": path, "LEVEL_FIELD": "date", "INPUT_CRS": "EPSG:26911"}


def readings(path: Path, columns: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Rows (x, y, day, depth), and their values."""
    table = np.array(
        [
            [
                row["easting"],
                row["northing"],
                np.datetime64(row["date"]).astype(int),
                name[4:-2],
                row[name],
            ]
            for row in read(path)
            for name in columns
            if row[name]
        ],
        dtype=float,
    )
    return table[:, :4], table[:, 4]


def others_mean(path: Path) -> float:
    """The RMSE of the other stations' mean for the day and depth."""
    sites, values = readings(path, COLUMNS)
    layer = np.unique(sites[:, 2:], axis=0, return_inverse=True)[1].ravel()
    counts, sums = np.bincount(layer)[layer], np.bincount(layer, values)[layer]
    errors = (values - (sums - values) / np.maximum(counts - 1, 1))[counts > 1]
    return float(np.sqrt(np.mean(errors**2)))


def print_scores(title: str, results: dict, path: Path) -> None:
    row = [f"{results['RMSE']:.5f}", f"{others_mean(path):.5f}", f"{results['COVERAGE']:.1%}"]
    print_table(title, ["RMSE", "Other stations' mean", "95% intervals cover"], [row])


def probes(options: Namespace) -> None:
    """The whole cube and its validation."""
    with scratch() as folder:
        job = network(folder, 20 if options.quick else 364)
        wide = {**job, "LEVEL_COLUMNS": ";".join(COLUMNS)}
        maps = {"OUTPUT": folder / "e.tif", "VARIANCE": folder / "v.tif"}
        maps["TEMPLATE"] = data_file("cook_farm/DEM.tif")
        commands = {
            "Five depths, with variance": qgis_command("krigecube", **wide, **maps),
            "Each station left out": qgis_command("crossvalidate", **wide, **EACH_STATION),
        }
        runs = {n: measure(c, repeat=options.repeat).require() for n, c in commands.items()}
        print_runs("Cook Farm, 2011, on the 10 m grid", runs)
        results = json.loads(runs["Each station left out"].stdout)["results"]
        print_scores("Each station left out", results, job["INPUT"])


def covariates(options: Namespace) -> None:
    """The validation again, with the six rasters as DRIFT."""
    with scratch() as folder:
        job = {**network(folder, 20 if options.quick else 364), "LEVEL_COLUMNS": ";".join(COLUMNS)}
        drift = [data_file(f"cook_farm/{name}.tif") for name in RASTERS]
        results = run("crossvalidate", **job, **EACH_STATION, DRIFT=drift)
        print_scores("Each station left out, with covariates", results, job["INPUT"])


def covariance(saved: dict, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A saved sum of isotropic terms, written out."""
    structures, total = saved["model"]["structures"], 0
    apart = np.hypot(a[:, :1] - b[:, 0], a[:, 1:2] - b[:, 1])
    for term in saved["sections"]["cube"]["terms"]:
        own = term["share"] * sum(structure["partial_sill"] for structure in structures)
        plane = {"regional": structures[0], "local": structures[-1]}.get(term["kind"])
        gaps = (apart, *(np.abs(a[:, axis, None] - b[:, axis]) for axis in (2, 3)))
        for shape, gap in zip((plane, term["level"], term["depth"]), gaps):
            if shape:
                own = own * correlation(
                    shape["family"], gap / shape["range"], shape.get("smoothness")
                )
        total = total + own * (apart == 0 if term["kind"] == "station" else 1)
    return total


def subsets(options: Namespace) -> None:
    """The largest errors of the rasters against dense kriging, at random cells."""
    rng, table = np.random.default_rng(0), []
    cases = [
        (42, 25, COLUMNS, {}),
        (4, 200, COLUMNS, {}),
        (14, 364, COLUMNS[:1], {"SMOOTHNESS": 1.5}),
    ]
    for stations, days, columns, held in cases[: 1 if options.quick else None]:
        with scratch() as folder:
            job = network(folder, 5 if options.quick else days, stations)
            job["LEVEL_COLUMNS" if len(columns) > 1 else "FIELD"] = ";".join(columns)
            run("fitmodel", **job, **held, COUPLING="sum", RATIO=1, OUTPUT=folder / "model.json")
            maps = {"OUTPUT": folder / "e.tif", "VARIANCE": folder / "v.tif", "CELL_SIZE": 20}
            files = run("krigecube", **job, **maps, MODEL_FILE=folder / "model.json")
            saved = json.loads((folder / "model.json").read_text())
            sites, values = readings(job["INPUT"], columns)
            with (
                rasterio.open(files["OUTPUT"]) as first,
                rasterio.open(files["VARIANCE"]) as second,
            ):
                cell = [rng.integers(size, size=1500) for size in (first.count, *first.shape)]
                found = first.read()[tuple(cell)], second.read()[tuple(cell)]
                day = np.array(first.descriptions, "datetime64[D]").astype(float)[cell[0]]
                points = np.column_stack([*first.xy(*cell[1:]), day, np.full(len(day), DEPTHS[0])])
        nugget, toward = saved["model"]["nugget"], covariance(saved, sites, points)
        factor = cho_factor(covariance(saved, sites, sites) + nugget * np.eye(len(sites)))
        weights, unit = cho_solve(factor, toward), cho_solve(factor, np.ones(len(sites)))
        multiplier = (1 - weights.sum(axis=0)) / unit.sum()
        weights += np.outer(unit, multiplier)
        sill = covariance(saved, points[:1], points[:1])[0, 0] + nugget
        variance = sill - (weights * toward).sum(axis=0) + multiplier
        errors = (
            np.abs(found[0] - values @ weights).max() / values.std(),
            np.abs(found[1] / variance - 1).max(),
        )
        table.append(
            [
                stations,
                days,
                len(columns),
                f"{len(sites):,}",
                f"{errors[0]:.1e}",
                f"{errors[1]:.3%}",
            ]
        )
    header = ["Stations", "Days", "Depths", "Readings", "Estimate (sd)", "Variance"]
    print_table("Parts of Cook Farm, largest error against dense kriging", header, table)


def _by_horizon(rows: list[dict], top: str) -> list[list[dict]]:
    """The first, second, ... samples of all profiles. Few profiles have very many."""
    counts, layers = Counter(), defaultdict(list)
    for row in sorted(rows, key=lambda row: float(row[top])):
        place = row.get("profile") or (row["x"], row["y"])
        counts[place] += 1
        layers[counts[place]].append(row)
    return list(layers.values())


def _by_depth(rows: list[dict], axes: dict[str, str]) -> list[list[dict]]:
    """The horizons whose middle is in each standard interval of depth."""
    layers = defaultdict(list)
    for row in rows:
        middle = np.mean([float(row[name]) for name in axes.values()])
        layers[np.digitize(middle, STANDARD_DEPTHS)].append(row)
    return list(layers.values())


def _alone(folder: Path, layers: list[list[dict]], job: dict) -> float:
    """The RMSE of kriging each layer with a model of its own."""
    found = [
        run("crossvalidate", INPUT=write(folder / "one.csv", own), **job, **EACH_STATION)
        for own in layers
    ]
    weights = [own["POINTS_USED"] for own in found]
    return float(np.average([own["RMSE"] ** 2 for own in found], weights=weights) ** 0.5)


def profiles(options: Namespace) -> None:
    """Whole profiles left out: the cube, each depth alone, and each horizon alone."""
    horizons = {"LEVEL_FIELD": "top_cm", "BOTTOM_FIELD": "bottom_cm"}
    cases = [
        ("../cases/profiles.csv", "ph", "EPSG:32616", {"LEVEL_FIELD": "depth_cm"}),
        ("cook_farm/profiles.csv", "ph", "EPSG:26911", horizons),
        ("cook_farm/profiles.csv", "density", "EPSG:26911", horizons),
    ]
    table = []
    for name, field, crs, axes in cases[: 1 if options.quick else None]:
        layers = _by_horizon(read(data_file(name)), axes["LEVEL_FIELD"])
        layers = [[row for row in layer if row[field]] for layer in layers]
        layers = [layer for layer in layers if len(layer) >= 20]
        rows, job = [row for own in layers for row in own], {"FIELD": field, "INPUT_CRS": crs}
        with scratch() as folder:
            scored = write(folder / "all.csv", rows)
            cube = run("crossvalidate", INPUT=scored, **job, **axes, **EACH_STATION)
            # Samples at points lie at or near nominal depths, which their order gives.
            groups = [_by_depth(rows, axes), layers] if len(axes) > 1 else [layers]
            rivals = [*(f"{_alone(folder, own, job):.4f}" for own in groups), ""][:2]
        scores = f"{cube['RMSE']:.4f}", *rivals, f"{cube['COVERAGE']:.1%}"
        table.append([name.removeprefix("../"), field, cube["POINTS_USED"], *scores])
    header = ["File", "Field", "Readings", "Cube", "Each depth alone", "Each horizon alone"]
    print_table("RMSE with whole profiles left out", [*header, "Cube's coverage"], table)


def rain(options: Namespace) -> None:
    """A synthetic year of daily rain."""
    with scratch() as folder:
        job = {"INPUT": data_file("../cases/rain.csv"), "FIELD": "rain", "LEVEL_FIELD": "date"}
        job.update(INPUT_CRS="EPSG:32616", CELL_SIZE=10_000, OUTPUT=folder / "e.tif")
        ours = measure(qgis_command("krigecube", **job), repeat=options.repeat).require()
        print_runs("rain.csv", {"TT Kriging": ours})
        run("krigecube", **job, LOWER_BOUND=0)
        with rasterio.open(job["OUTPUT"]) as dataset:
            print(f"\nLowest estimate with LOWER_BOUND=0: {dataset.read().min():.3g}")


def hourly_probes(path: Path, stations: int, hours: int) -> Path:
    """Synthetic soil moisture: rain that dries away, a daily cycle, patterns, offsets and noise."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 1000, (stations, 2)).round(1)
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    pattern = np.linalg.cholesky(np.exp(-3 * apart / 600))

    def fading(shocks: np.ndarray, days: float) -> np.ndarray:
        return lfilter([1], [1, -np.exp(-3 / 24 / days)], shocks, axis=0)

    rain = rng.exponential(4, (hours, 1)) * (rng.uniform(size=(hours, 1)) < 0.005)
    values = 22 + fading(rain, 20) + 0.4 * np.sin(np.arange(hours) * np.pi / 12)[:, None]
    values = values + fading(0.2 * rng.standard_normal((hours, stations)) @ pattern.T, 10)
    values += fading(0.1 * rng.standard_normal((hours, stations)), 5)
    values += 2 * pattern @ rng.standard_normal(stations) + rng.standard_normal(stations)
    values += 0.2 * rng.standard_normal(values.shape)
    times = (np.datetime64("2021-01-01T00:00") + np.arange(hours) * 60).astype(str)
    with open(path, "w") as file:
        file.write("x,y,time,moisture\n")
        for (x, y), series in zip(places + np.array([500_000, 5_500_000]), values.T):
            kept = np.flatnonzero(rng.uniform(size=hours) > 0.02)
            file.writelines(f"{x:.1f},{y:.1f},{times[n]},{series[n]:.2f}\n" for n in kept)
    return path


def daily(options: Namespace) -> None:
    """A month of daily means from a million hourly readings, beside the plain job."""
    with scratch() as folder:
        path = hourly_probes(folder / "hourly.csv", 40, 1000 if options.quick else 25_520)
        job = {"INPUT": path, "FIELD": "moisture", "LEVEL_FIELD": "time", "INPUT_CRS": "EPSG:32632"}
        month = "2021-01" if options.quick else "2022-07"
        job.update(LEVEL_START=f"{month}-01", LEVEL_END=f"{month}-31", LEVEL_STEP=1)
        maps = {"OUTPUT": folder / "e.tif", "VARIANCE": folder / "v.tif"}
        plain = JOBS["paper"]
        commands = {
            "The plain job": ours(plain, plain.model("exponential"), *maps.values()),
            "31 daily means, with variance": qgis_command("krigecube", **job, **maps),
        }
        runs = {n: measure(c, repeat=options.repeat).require() for n, c in commands.items()}
        print_runs("Synthetic hourly readings at 40 stations", runs)


def main() -> None:
    parser = option_parser(__doc__, limit=300)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    for part in options.only:
        globals()[part](options)


if __name__ == "__main__":
    main()
