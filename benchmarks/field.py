"""Default maps of real field data, beside inverse distance and a random forest.

Every fold is a whole run of `predict` in qgis_process, which fits its own model to what is left.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import _field_censored
import numpy as np
import pandas as pd
from _batch import run_batch
from _cluster_surveys import cluster_survey, deviance, reference_deviance
from _track_surveys import synthetic_tracks, track_surveys
from scipy.spatial import cKDTree

from harness import ROOT, data_file, measure, option_parser, peer_command, print_table, scratch
from ttkriging.core import load_model

CRS, CORNER = "EPSG:32632", [500_000, 5_000_000]  # where every survey is put
SOIL_FIELDS = ("BB.250", "BB.30_1", "BB.51", "G.150", "MWP.36", "SC.50")


class Task:
    """A table of x, y, any covariates and z, with a file for each fold and for the rest."""

    def __init__(self, folder: Path, name: str, table: pd.DataFrame, fold: np.ndarray) -> None:
        self.name, self.values, self.fold = name, table["z"].to_numpy(), fold
        self.sites, self.covariates = table[["x", "y"]].to_numpy(), list(table.columns[2:-1])
        self._stems = {k: folder / f"{name} {k}" for k in np.unique(fold)}
        table = table.copy()
        table[["x", "y"]] = self.sites - self.sites.mean(axis=0).round() + CORNER
        for k, stem in self._stems.items():
            # The rows are shuffled: their order must not be what shows the passes.
            table[fold != k].sample(frac=1, random_state=0).to_csv(f"{stem} in.csv", index=False)
            table[fold == k].drop(columns="z").to_csv(f"{stem} at.csv", index=False)

    def files(self, tool: str) -> Iterator[tuple[str, str, str]]:
        return ((f"{s} in.csv", f"{s} at.csv", f"{s} {tool}.csv") for s in self._stems.values())

    def jobs(self, tool: str, **parameters: object) -> list[dict[str, object]]:
        fixed = {"FIELD": "z", "INPUT_CRS": CRS, **parameters}
        return [{"INPUT": a, "TARGETS": b, "OUTPUT": c, **fixed} for a, b, c in self.files(tool)]

    def scores(self, tool: str) -> tuple[float, float]:
        """The RMSE, and the coverage of the 95% intervals."""
        found = pd.concat(pd.read_csv(path) for *_, path in self.files(tool))
        errors = found["estimate"].to_numpy() - self.values[np.argsort(self.fold, kind="stable")]
        variance = np.asarray(found.get("variance", np.nan))
        return _rms(errors), float(np.mean(errors**2 <= 1.96**2 * variance))

    def inverse_distance(self, neighbours: int, power: float) -> float:
        errors = []
        for k in self._stems:
            kept = self.fold != k
            distance, near = cKDTree(self.sites[kept]).query(self.sites[~kept], neighbours)
            weights = np.maximum(distance, 1e-6) ** -power
            estimate = (weights * self.values[kept][near]).sum(axis=1) / weights.sum(axis=1)
            errors.append(estimate - self.values[~kept])
        return _rms(np.concatenate(errors))


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def tracks(options: argparse.Namespace) -> None:
    surveys = dict(list(track_surveys().items())[: 1 if options.quick else None])
    _by_passes("Track surveys, every fourth pass left out in turn", surveys)


def variants(options: argparse.Namespace) -> None:
    surveys = dict(list(synthetic_tracks().items())[: 1 if options.quick else None])
    _by_passes("Synthetic track surveys, every fourth pass left out in turn", surveys)


def _by_passes(title: str, surveys: dict[str, pd.DataFrame]) -> None:
    with scratch() as folder:
        tasks = [
            Task(folder, name, table[["x", "y", "z"]], table["pass"].to_numpy(dtype=int) % 4)
            for name, table in surveys.items()
        ]
        run_batch("predict", [job for task in tasks for job in task.jobs("ours")])
        rows, ratios = [], []
        for task in tasks:
            rmse, coverage = task.scores("ours")
            rivals = task.inverse_distance(16, 2), task.inverse_distance(64, 1)
            ratios.append(rmse / min(rivals))
            errors = (f"{error:.4g}" for error in (rmse, *rivals, task.values.std()))
            rows.append([task.name, *errors, f"{ratios[-1]:.3f}", f"{coverage:.1%}"])
    rows.append(["Mean", "", "", "", "", f"{np.mean(ratios):.3f}", ""])
    header = ["Survey", "RMSE", "IDW 16, 2", "IDW 64, 1", "SD", "Ours / better IDW", "Coverage"]
    print_table(title, header, rows)


def _soil_tasks(folder: Path, fields: tuple[str, ...]) -> Iterator[Task]:
    for field in fields:
        table = pd.read_csv(data_file(f"soil_fields/{field}.csv"))
        targets = [name for name in table if name.endswith("_target")]
        for target in targets:
            columns = table.drop(columns=["fold", *targets]).assign(z=table[target])
            name = f"{field} {target.removesuffix('_target')}"
            yield Task(folder, name, columns, table["fold"].to_numpy() % 5)


def soil(options: argparse.Namespace) -> None:
    with scratch() as folder:
        tasks = list(_soil_tasks(folder, SOIL_FIELDS[1:2] if options.quick else SOIL_FIELDS))
        jobs = [job for task in tasks for job in task.jobs("plain")]
        for task in tasks:
            jobs += task.jobs("ours", DRIFT_FIELDS=";".join(task.covariates))
        run_batch("predict", jobs)
        paths = [path for task in tasks for three in task.files("forest") for path in three]
        script = ROOT / "benchmarks" / "peers" / "forest_field.py"
        measure(peer_command("scikit-learn", script, *paths), limit=options.limit).require()
        tools = ("ours", "plain", "forest")
        errors = np.array([[t.scores(tool)[0] / t.values.std() for tool in tools] for t in tasks])
        coverage = [task.scores("ours")[1] for task in tasks]

    def row(name: str, found: np.ndarray, covered: float) -> list[str]:
        return [name, *(f"{e:.3f}" for e in (*found, found[0] / found[1])), f"{covered:.1%}"]

    rows = list(map(row, (task.name for task in tasks), errors, coverage))
    rows.append(row("Geometric mean", np.exp(np.log(errors).mean(axis=0)), np.mean(coverage)))
    header = ["Task", "With covariates", "Without", "Random forest", "With / without", "Coverage"]
    print_table("Soil fields: RMSE over the standard deviation, five folds", header, rows)


def search(options: argparse.Namespace) -> None:
    surveys = [cluster_survey(seed) for seed in range(5 if options.quick else 300)]
    with scratch() as folder:
        jobs: list[dict[str, object]] = []
        for seed, (sites, values) in enumerate(surveys):
            table = pd.DataFrame(sites + CORNER, columns=["x", "y"]).assign(z=values)
            table.to_csv(folder / f"{seed}.csv", index=False)
            files = {"INPUT": folder / f"{seed}.csv", "OUTPUT": folder / f"{seed}.json"}
            jobs.append({"FIELD": "z", "INPUT_CRS": CRS, **files})
        run_batch("fitmodel", jobs)
        models = [load_model(str(job["OUTPUT"])).model for job in jobs]
    excess = np.array([deviance(*s, m) - reference_deviance(*s) for s, m in zip(surveys, models)])
    turned = sum(model.ratio != 1 for model in models)
    print_table(
        "Synthetic isotropic surveys of a grid with clusters: deviance above the best exponential",
        ["Surveys", "Median", "Largest", "Over 4", "Fitted as anisotropic"],
        [[len(excess), f"{np.median(excess):.2f}", f"{excess.max():.2f}", sum(excess > 4), turned]],
    )


def censored(options: argparse.Namespace) -> None:
    _field_censored.report(options.quick)


def main() -> None:
    parts = {part.__name__: part for part in (tracks, variants, soil, search, censored)}
    parser = option_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, help="run just these comparisons")
    options = parser.parse_args()
    for name in options.only or parts:
        try:
            parts[name](options)
        except FileNotFoundError as error:
            print(f"\nSkipped {name}: {error}")


if __name__ == "__main__":
    main()
