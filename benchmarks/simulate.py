"""20 fields of 1000 x 1000 cells: conditional beside gstat, unconditional beside GSTools."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import rasterio

from harness import (
    ROOT,
    Run,
    measure,
    option_parser,
    peer_command,
    print_runs,
    python_command,
    qgis_command,
    scratch,
)
from speed_suite.jobs import FIELD, Job
from speed_suite.surveys import CRS

JOB = Job("scattered", 2_000, 1_000, 10_000, 3_000)
COUNT = 20
PYTHON_DOOR = "import json, sys, ttkriging.api as a; a.simulate(**json.loads(sys.argv[1]))"


def our_commands(job: Job, conditional: bool, output: Path) -> dict[str, list[str]]:
    model, (west, south, east, north) = job.model("exponential"), job.bounds
    options = {
        **({"input": str(job.layer("gpkg")), "field": FIELD} if conditional else {}),
        "model": model.family,
        "partial_sill": model.partial_sill,
        "range": model.range,
        "nugget": model.nugget,
        "cell_size": job.cell_size,
        "count": COUNT,
        "output": str(output),
    }
    upper = {name.upper(): value for name, value in options.items()}
    extent = f"{west},{east},{south},{north} [{CRS}]"
    return {
        "TT Kriging in QGIS": qgis_command("simulate", EXTENT=extent, **upper),
        "TT Kriging in Python": python_command(
            "-c", PYTHON_DOOR, json.dumps({**options, "extent": [*job.bounds, CRS]})
        ),
    }


def peer(job: Job, name: str, output: Path) -> list[str]:
    model, (west, _, _, north) = job.model("exponential"), job.bounds
    numbers = model.partial_sill, model.scale, model.nugget, west, north, job.cell_size, job.cells
    if name == "gstat":
        script = ROOT / "benchmarks/peers/gstat_simulate.R"
        return peer_command(name, script, job.layer("gpkg"), output, *numbers, COUNT)
    script = ROOT / "benchmarks/peers/gstools_simulate.py"
    return peer_command(name, script, output, CRS, *numbers, COUNT)


def short_variogram(job: Job, run: Run, path: Path) -> str:
    """The fields' semivariance between adjacent cells over the model's: did it do the same job?"""
    if not run.finished:
        return "-"
    with rasterio.open(path) as raster:
        found = np.mean(np.diff(raster.read().astype(float)) ** 2) / 2
    model = job.model("exponential")
    wanted = model.nugget + model.partial_sill - model.at(np.array(job.cell_size))
    return f"{found / wanted:.3f}"


def main() -> None:
    parser = option_parser(__doc__, limit=1800)
    parser.add_argument("--only", choices=("gstat", "gstools"), help="just this comparison")
    parser.add_argument("--no-peers", action="store_true", help="time only TT Kriging")
    parser.add_argument("--max-ratio", type=float, help="stop a peer at this many times our time")
    options = parser.parse_args()
    job = JOB.toy() if options.quick else JOB
    for name, label in {"gstat": "gstat, 32 neighbours", "gstools": "GSTools"}.items():
        if options.only not in (None, name):
            continue
        runs, checks = {}, {}
        with scratch() as folder:
            output = folder / "fields.tif"
            for door, command in our_commands(job, name == "gstat", output).items():
                runs[door] = measure(command, repeat=options.repeat).require()
                checks[door] = short_variogram(job, runs[door], output)
            if not options.no_peers:
                slower = max(run.seconds for run in runs.values())
                limit = min(options.limit, (options.max_ratio or np.inf) * slower)
                runs[label] = measure(peer(job, name, folder / "peer.tif"), limit=limit)
                checks[label] = short_variogram(job, runs[label], folder / "peer.tif")
        kind = f"conditional on {job.count:,} sites" if name == "gstat" else "unconditional"
        title = f"{COUNT} fields of {job.cells:,} x {job.cells:,}, {kind}; whole processes"
        print_runs(title, runs, {"Semivariance at one cell / model": checks})


if __name__ == "__main__":
    main()
