"""Tensor trains beside plain FFT, teneva and the figures of Dolgov, Litvinenko and Liu (2019).

Times cover the computation inside each process; memory is the whole process's peak.
"""

from __future__ import annotations

import json
import time
from argparse import Namespace

import numpy as np
from peers.tensor_problems import CROSS_SHAPES, smooth_samples
from pyproj import Transformer
from scipy.interpolate import RegularGridInterpolator

from harness import (
    ROOT,
    data_file,
    measure,
    option_parser,
    peer_command,
    print_table,
    python_command,
)
from ttkriging.core import Grid, Kriging, fit, krige_structured
from ttkriging.core.lowrank import resample

PEERS = ROOT / "benchmarks/peers"


def outcome(command: list[str], options: Namespace) -> dict:
    run = measure(command, limit=options.limit).require()
    result = json.loads(run.stdout)
    texts = {"time": f"{result['seconds']:.3g} s", "memory": f"{run.peak_bytes / 1e6:,.0f} MB"}
    return {**result, **texts}


def ours(options: Namespace, job: str, *arguments: object) -> dict:
    command = python_command(PEERS / "tensor_ours.py", job, json.dumps(arguments))
    runs = [outcome(command, options) for _ in range(options.repeat)]
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def structured(options: Namespace) -> None:
    side = 128 if options.quick else 512
    runs = {
        "TT": ours(options, "structured", side, False),
        "Plain FFT": outcome(python_command(PEERS / "fft_structured.py", side), options),
        "TT with variance": ours(options, "structured", side, True),
    }
    spread, rows = smooth_samples(side).std(), []
    for name, run in runs.items():
        gap = np.subtract(run["values"], runs["Plain FFT"]["values"]).std() / spread
        ratio, size = run["seconds"] / runs["TT"]["seconds"], f"{run['bytes'] / 1e6:,.2f} MB"
        rows.append([name, run["time"], f"{ratio:.1f}x", size, run["memory"], f"{gap:.1e}"])
    header = ["Method", "Time", "Time / TT", "Result", "Peak memory", "RMS gap to FFT / sd"]
    print_table(f"Smooth structured samples to {side}^3 cells, tolerance 1e-4", header, rows)


def scattered(options: Namespace) -> None:
    jobs = [(side, 3, 200, "matern", 1.0) for side in (10**3, 10**4, 10**5, 10**6)]
    jobs += [(side, 10, 40, "gaussian", 2.0) for side in (100, 1000)]
    rows = []
    for job in jobs[:1] if options.quick else jobs:
        run = ours(options, "scattered", *job)
        rows.append([f"{job[0]:,}^{job[1]}", *job[2:], run["time"], run["memory"], run["ranks"]])
        rows[-1] += [f"{run['error']:.1e}", f"{run['variance_error']:.1e}"]
    header = ["Cells", "Sites", "Model", "Range", "Time", "Peak memory", "Ranks"]
    header += ["Estimate error / sd", "Variance error / sill"]
    print_table("Scattered samples in a unit cube, estimate and variance", header, rows)


def crossed(options: Namespace) -> None:
    rows = []
    for problem in ["plane"] if options.quick else CROSS_SHAPES:
        peer = outcome(peer_command("teneva", PEERS / "teneva_cross.py", problem, 2e-8), options)
        # teneva's sweeps overshoot its goal, so we match the error that it reached.
        for tolerance in 10.0 ** -np.arange(6, 13):
            mine = ours(options, "crossed", problem, tolerance)
            if mine["error"] <= min(peer["error"], peer["told"]["error"]):
                break
        runs = (mine, peer, peer["told"])
        rows.append([problem, *(f"{run['seconds']:.3g} s, {run['error']:.1e}" for run in runs)])
        rows[-1] += [f"{run['seconds'] / mine['seconds']:.1f}x" for run in runs[1:]]
    header = ["Tensor", "Our time, error", "teneva", "teneva told the rank", "Ratio", "Ratio, told"]
    print_table("TT-cross of an exponential covariance", header, rows)


def fields(options: Namespace) -> None:
    jobs = [
        ("1.6M x 1.8M", "under 60 s", [1_600_000, 1_800_000], 1e6),
        ("160k x 180k x 160k", "180 s", [160_000, 180_000, 160_000], 1e5),
        ("100^10", "118 s, rank 143", [100] * 10, 10),
    ]
    rows = []
    for name, paper, counts, extent in jobs[1:2] if options.quick else jobs:
        for method in ("mixture", "root"):
            run = ours(options, "field", counts, extent, method, options.max_rank)
            rows.append([name, method, run["time"], run["memory"], run["rank"]])
            rows[-1] += [f"{run['error']:.1e}", paper]
    header = ["Cells", "Method", "Time", "Peak memory", "Rank", "Covariance error", "Paper"]
    print_table("The paper's Matérn fields, tolerance 1e-4", header, rows)


def moisture_sites(name: str) -> tuple[np.ndarray, np.ndarray]:
    lon, lat, values = np.loadtxt(data_file(name), delimiter=",", skiprows=1).T
    albers = Transformer.from_crs(4326, 5070, always_xy=True)
    return np.column_stack(albers.transform(lon, lat)), values


def moisture(options: Namespace) -> None:
    sites, values = moisture_sites("moisture_2k.csv" if options.quick else "moisture_64k.csv")
    places, truth = moisture_sites("moisture_check.csv")
    model, rows = fit(sites, values, family="exponential").model, []

    def score(estimate: np.ndarray) -> str:
        return f"{np.sqrt(np.mean((estimate - truth) ** 2)):.3f}"

    for nodes, solver in ((65, "als"), (65, "spectral"), (129, "als"), (257, "als")):
        start = time.perf_counter()
        coarse = resample(sites, values, nodes)
        fine = Grid(coarse.grid.start, np.divide(coarse.grid.step, 4), [4 * nodes - 3] * 2)
        result = krige_structured(
            coarse.grid, coarse.values, model, fine, solver=solver, variance=False
        )
        seconds, axes = time.perf_counter() - start, fine.axes()
        read = RegularGridInterpolator(
            axes, result.estimate.full().T, bounds_error=False, fill_value=None
        )
        rows.append([f"{nodes}^2 to {fine.counts[0]}^2, {solver}", f"{seconds:.2f} s"])
        rows[-1] += [max(result.estimate.ranks), f"{result.error:.1e}", score(read(places))]
    rows.append(["Sites at their true positions", "-", "-", "-"])
    rows[-1].append(score(Kriging(sites, values, model).estimate(places)))
    header = ["Scheme", "Time", "Rank", "Solver error", "RMSE at unseen sites"]
    print_table(f"The paper's soil moisture. Model: {model.describe()}", header, rows)


PARTS = {part.__name__: part for part in (structured, scattered, crossed, fields, moisture)}


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--max-rank", type=int, default=40, help="of the fields' roots")
    options = parser.parse_args()
    for name in options.only:
        try:
            PARTS[name](options)
        except FileNotFoundError as error:
            print(f"\nSkipped {name}: {error}")


if __name__ == "__main__":
    main()
