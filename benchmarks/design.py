"""Choosing 50 sites on 500 x 500 cells, beside one krige run and 200 random designs."""

from __future__ import annotations

import json
import time
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from harness import measure, option_parser, print_table, qgis_command, scratch
from speed_suite.jobs import FIELD, JOBS, Job
from speed_suite.surveys import CRS
from ttkriging.core import Grid, Kriging, Model, choose_sites

COUNT = 50
RANDOM_DESIGNS = 200
EXISTING = (0, 200, 2_000, 64_000)


def timings(job: Job, existing: int, repeat: int) -> list[str]:
    """Whole processes. Without existing sites, the krige run is that of 200 sites."""
    model, (west, south, east, north) = job.model("exponential"), job.bounds
    data = {"INPUT": job.layer("gpkg"), "FIELD": FIELD}
    shared = {
        "MODEL": model.family,
        "PARTIAL_SILL": model.partial_sill,
        "RANGE": model.range,
        "NUGGET": model.nugget,
        "EXTENT": f"{west},{east},{south},{north} [{CRS}]",
        "CELL_SIZE": job.cell_size,
    }
    with scratch() as folder:
        rasters = {"OUTPUT": folder / "map.tif", "VARIANCE": folder / "variance.tif"}
        krige = measure(qgis_command("krige", **data, **shared, **rasters), repeat=repeat).require()
        row = [f"{existing:,}", f"{krige.seconds:.1f} s"]
        shared.update(data if existing else {}, COUNT=COUNT, OUTPUT=folder / "sites.gpkg")
        for criterion in "AC":
            command = qgis_command("design", CRITERION=criterion, **shared)
            run = measure(command, repeat=repeat).require()
            results = json.loads(run.stdout)["results"]
            row += [f"{run.seconds:.1f} s, {run.seconds / krige.seconds:.1f}x"]
            row += [f"{1 - results['AFTER'] / results['BEFORE']:.1%}"]
    return row


def dense_criteria(model: Model, sites: np.ndarray, cells: np.ndarray, prior: float) -> np.ndarray:
    """A and C of ordinary kriging; `prior` is the mean covariance between the cells."""
    factor = cho_factor(model.covariance(sites, sites) + model.nugget * np.eye(len(sites)))
    cross = model.covariance(sites, cells)
    weights, precision = cho_solve(factor, cross), cho_solve(factor, np.ones(len(sites))).sum()
    unmatched = 1 - weights.sum(axis=0)
    each = model.sill - (weights * cross).sum(axis=0) + unmatched**2 / precision
    whole = prior - weights.mean(axis=1) @ cross.mean(axis=1) + unmatched.mean() ** 2 / precision
    return np.array([each.mean(), whole])


def quality(job: Job) -> list[list[str]]:
    """Every design is scored by dense algebra on the same 60 x 60 points."""
    given, (west, south, _, _) = job.model("exponential"), job.bounds
    model = Model.single(given.family, given.partial_sill, given.range, given.nugget)
    grid, coarse = (
        Grid(np.add((west, south), job.side / n / 2), (job.side / n,) * 2, (n, n))
        for n in (job.cells, min(job.cells, 60))
    )
    (sites, values), cells, rng = job.samples(), coarse.points(), np.random.default_rng(0)
    prior = float(model.covariance(cells, cells).mean())

    def gains(new: np.ndarray) -> np.ndarray:
        return 1 - dense_criteria(model, np.vstack([sites, new]), cells, prior) / before

    before, every = dense_criteria(model, sites, cells, prior), grid.points()
    drawn = [gains(rng.choice(every, COUNT, replace=False)) for _ in range(RANDOM_DESIGNS)]
    began = time.perf_counter()
    Kriging(sites, values, model).on_grid(grid)
    kriging_time, rows = time.perf_counter() - began, []
    for k, criterion in enumerate("AC"):
        began = time.perf_counter()
        design = choose_sites(model, grid, COUNT, sites, criterion=criterion)
        ratio = (time.perf_counter() - began) / kriging_time
        after = Kriging(np.vstack([sites, design.sites]), np.zeros(len(sites) + COUNT), model)
        exact = after.on_grid(grid)[1].mean() if criterion == "A" else after.average(every)[1]
        falls = gains(design.sites)[k], np.max(drawn, axis=0)[k]
        error = abs(design.after / exact - 1)
        rows.append([criterion, *(f"{f:.1%}" for f in falls), f"{error:.2%}", f"{ratio:.1f}x"])
    return rows


def main() -> None:
    options = option_parser(__doc__).parse_args()
    base = replace(JOBS["survey"], cells=40) if options.quick else JOBS["survey"]
    rows = [
        timings(replace(base, count=existing or base.count), existing, options.repeat)
        for existing in (EXISTING[:2] if options.quick else EXISTING)
    ]
    header = ["Existing sites", "krige", "A: time / krige", "A: fall", "C: time / krige", "C: fall"]
    print_table(f"{COUNT} sites on {base.cells} x {base.cells}; whole processes", header, rows)
    header = ["Criterion", "Fall", f"Best of {RANDOM_DESIGNS} random", "Error of AFTER"]
    title = f"{COUNT} sites added to {base.count}; times are in the core, without files"
    print_table(title, [*header, "Time / kriging"], quality(base))


if __name__ == "__main__":
    main()
