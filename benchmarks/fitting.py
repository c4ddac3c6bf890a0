"""The automatic model beside GPBoost's, gstat's and the true one: accuracy and time to fit.

Every tool gets the same projected coordinates and its own default settings. The times are those
of the fit alone, inside its process.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from _small_surveys import COUNTS, KINDS, small_survey
from pyproj import Proj

from harness import ROOT, data_file, measure, option_parser, peer_command, print_table, scratch
from ttkriging.core import Kriging, cross_validate, fit
from ttkriging.core.fitting import Validation
from ttkriging.core.prediction import Distribution, Predictor

PEERS = ROOT / "benchmarks" / "peers"


def moisture(options: argparse.Namespace) -> None:
    train = pd.read_csv(data_file("moisture_2k.csv" if options.quick else "moisture_64k.csv"))
    check = pd.read_csv(data_file("moisture_check.csv"))
    _beside_gpboost("Soil moisture", train, check, "moisture", options)


def clouds(options: argparse.Namespace) -> None:
    cells = pd.read_csv(data_file("clouds_simulated.csv"))[:: 97 if options.quick else 1]
    seen = cells["observed"].notna()
    train = cells[seen].assign(truth=cells["observed"])
    _beside_gpboost("Simulated temperature under clouds", train, cells[~seen], "truth", options)


def _beside_gpboost(
    title: str, train: pd.DataFrame, check: pd.DataFrame, field: str, options: argparse.Namespace
) -> None:
    project = Proj(proj="laea", lon_0=train["lon"].mean(), lat_0=train["lat"].mean(), ellps="WGS84")
    sites, targets = (np.column_stack(project(t["lon"], t["lat"])) for t in (train, check))
    values, truth = train[field].to_numpy(), check[field].to_numpy()
    start = time.perf_counter()
    fitted = fit(sites, values)
    seconds = time.perf_counter() - start
    rows = []
    for name, adapt in (("TT Kriging", False), ("TT Kriging, ADAPT_VARIANCE", True)):
        predictor = Predictor(sites, values, fitted.model, adapt_variance=adapt)
        rows.append((name, Validation.of(predictor.distribution(targets), truth), seconds))
    with scratch() as folder:
        np.savez(folder / "in.npz", sites=sites, values=values, targets=targets)
        command = peer_command(
            "gpboost", PEERS / "gpboost_fit.py", folder / "in.npz", folder / "out"
        )
        run = measure(command, limit=options.limit)
        if run.finished:
            peer = np.load(folder / "out.npz")
            scores = Validation.of(Distribution(peer["estimate"], peer["variance"]), truth)
            rows.append(("GPBoost", scores, float(peer["seconds"])))
    print_table(
        f"{title}: {len(sites):,} sites, scored at {len(targets):,} others",
        ["Tool", "RMSE", "CRPS", "Coverage", "Fit", "Fit / ours"],
        [
            [name, *_scores(scores), f"{took:.2f} s", f"{took / seconds:.1f}x"]
            for name, scores, took in rows
        ],
    )
    print(f"\nOur model: {fitted.model.describe()}")
    if not run.finished:
        print(f"GPBoost: {run.outcome} after {run.seconds:.0f} s. {run.stderr[-500:]}")


def _scores(scores: Validation) -> list[str]:
    return [f"{scores.rmse:.4f}", f"{scores.crps:.4f}", f"{scores.coverage:.1%}"]


def variograms(options: argparse.Namespace) -> None:
    swiss = pd.read_csv(data_file("swiss_rainfall.csv")).rename(columns={"rainfall": "z"})
    train, test = (swiss[swiss["set"] == name] for name in ("train", "test"))
    meuse = pd.read_csv(data_file("meuse.csv")).rename(columns={"zinc": "z"})
    rows = []
    for name, tables in (("Swiss rainfall, test gauges", (train, test)), ("Meuse zinc", (meuse,))):
        peers = _gstat_rmse(tables, options)
        ours = _our_rmse(*tables)
        rows.append([name, *(f"{e:.2f}" for e in (ours, *peers)), f"{ours / min(peers):.3f}"])
    header = ["Data", "TT Kriging", "gstat Exp", "Sph", "Gau", "Mat", "Ours / best"]
    print_table("RMSE beside weighted variogram fits (Meuse by leave-one-out)", header, rows)


def _our_rmse(train: pd.DataFrame, test: pd.DataFrame | None = None) -> float:
    sites, values = train[["x", "y"]].to_numpy(), train["z"].to_numpy()
    model = fit(sites, values).model
    if test is None:
        return cross_validate(sites, values, model).rmse
    return _rmse(Kriging(sites, values, model).estimate(test[["x", "y"]]), test["z"].to_numpy())


def _gstat_rmse(tables: tuple[pd.DataFrame, ...], options: argparse.Namespace) -> list[float]:
    with scratch() as folder:
        paths = [Path(folder, f"{number}.csv") for number in range(len(tables))]
        for table, path in zip(tables, paths):
            table[["x", "y", "z"]].to_csv(path, index=False)
        command = peer_command("gstat", PEERS / "gstat_fit.R", *paths)
        lines = measure(command, limit=options.limit).require().stdout.splitlines()
    return [float(line.split()[-1]) for line in lines]


def _rmse(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(estimate - truth))))


def synthetic(options: argparse.Namespace) -> None:
    """A fit that failed would end the benchmark."""
    seeds = range(1 if options.quick else 20)
    results = np.array(
        [[[_small(kind, count, seed) for seed in seeds] for count in COUNTS] for kind in KINDS]
    )

    def row(name: str, part: np.ndarray) -> list[str]:
        ratios = [*part[..., 0].mean(axis=(0, 2)), part[..., 0].mean()]
        return [name, *(f"{ratio:.3f}" for ratio in ratios), f"{part[..., 1].mean():.1%}"]

    print_table(
        f"Mean RMSE over that of the true model, in {results[..., 0].size} synthetic surveys",
        ["Survey", *(f"{count} sites" for count in COUNTS), "All", "Coverage"],
        [*(row(kind, part[None]) for kind, part in zip(KINDS, results)), row("all", results)],
    )


def _small(kind: str, count: int, seed: int) -> tuple[float, float]:
    survey = small_survey(kind, count, seed)
    predictor = Predictor(survey.sites, survey.values, fit(survey.sites, survey.values).model)
    scores = Validation.of(predictor.distribution(survey.targets), survey.truth)
    return scores.rmse / _rmse(survey.ideal, survey.truth), scores.coverage


def sizes(options: argparse.Namespace) -> None:
    rows = []
    for count in (200, 2000) if options.quick else (50, 300, 2000, 64_000, 500_000, 2_000_000):
        random = np.random.default_rng(0)
        sites, values = random.random((count, 2)), random.normal(0, 0.3, count)
        for wavenumber in np.geomspace(4, 400, 24):
            turn, phase = random.uniform(0, 2 * np.pi, 2)
            along = sites @ [np.cos(turn), np.sin(turn)]
            values += np.cos(wavenumber * along + phase) / np.sqrt(wavenumber)
        start = time.perf_counter()
        fit(sites, values)
        rows.append([f"{count:,}", f"{time.perf_counter() - start:.2f} s"])
    print_table("Time to choose and fit a model of a synthetic field", ["Sites", "Time"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (moisture, clouds, variograms, synthetic, sizes)}
    parser = option_parser(__doc__, limit=1800)
    parser.add_argument("--only", nargs="+", choices=parts, help="run just these comparisons")
    options = parser.parse_args()
    for name in options.only or parts:
        try:
            parts[name](options)
        except FileNotFoundError as error:
            print(f"\nSkipped {name}: {error}")


if __name__ == "__main__":
    main()
