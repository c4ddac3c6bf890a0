"""How each tool is asked for the same estimate and variance rasters, with the same model."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from harness import CACHE, ROOT, cached, measure, peer_command, qgis_command

from .exact import DENSE_SITES
from .jobs import FIELD, Job
from .models import MATERN_SMOOTHNESS, Model
from .surveys import CRS

PEER_SCRIPTS = ROOT / "benchmarks" / "peers"
# The speed targets are set against the first release. No job may fall behind the last.
RELEASES = {"release": "2ba3794", "last": "dec6ce8"}


@dataclass(frozen=True)
class Tool:
    """`command(job, model, estimate, variance)` writes those two files."""

    label: str
    command: Callable[[Job, Model, Path, Path], list[str]]
    suits: Callable[[Job, Model], bool] = lambda job, model: model.smoothness == MATERN_SMOOTHNESS
    extension: str = "tif"


def ours(job: Job, model: Model, estimate: Path, variance: Path) -> list[str]:
    west, south, east, north = job.bounds
    return qgis_command(
        "krige",
        INPUT=job.layer("gpkg"),
        FIELD=FIELD,
        MODEL=model.family,
        PARTIAL_SILL=model.partial_sill,
        RANGE=model.range,
        NUGGET=model.nugget,
        **({"SMOOTHNESS": model.smoothness} if model.family == "matern" else {}),
        **({"VARIANCE_TOLERANCE": job.variance_tolerance} if job.variance_tolerance else {}),
        EXTENT=f"{west},{east},{south},{north} [{CRS}]",
        CELL_SIZE=job.cell_size,
        OUTPUT=estimate,
        VARIANCE=variance,
    )


def release(name: str, job: Job, model: Model, estimate: Path, variance: Path) -> list[str]:
    return released(ours(job, model, estimate, variance), RELEASES[name])


def released(command: list[str], commit: str) -> list[str]:
    """One of our commands for qgis_process, as a release runs it."""
    return [str(_release(commit)), *command[1:]]


@cache
def _release(commit: str) -> Path:
    """A release's own launcher, exported from git, compiled and started once."""

    def export(path: Path) -> None:
        path.mkdir()
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        if archive.returncode:
            raise SystemExit(f"Release {commit} is not in this checkout: clone the whole history.")
        subprocess.run(["tar", "-x", "-C", path], input=archive.stdout, check=True)

    folder = cached(f"release-{commit}", export)
    measure(["/usr/bin/python3", "-m", "compileall", "-q", folder]).require()
    measure([folder / "scripts/qgis-process", "plugins"]).require()
    return folder / "scripts/qgis-process"


def floor(job: Job, model: Model, estimate: Path, variance: Path) -> list[str]:
    profile = CACHE / "floor"
    scripts = profile / "QGIS/QGIS3/profiles/default/processing/scripts"
    start = ["env", f"TTKRIGING_PROFILE={profile}"]
    new = not profile.exists()
    scripts.mkdir(parents=True, exist_ok=True)
    shutil.copy(PEER_SCRIPTS / "qgis_floor.py", scripts)
    if new:
        measure([*start, ROOT / "scripts/qgis-process", "list"]).require()
    return start + qgis_command(
        "script:floor", INPUT=job.layer("gpkg"), CELLS=job.cells, OUTPUT=estimate, VARIANCE=variance
    )


def saga(neighbours: int, job: Job, model: Model, estimate: Path, variance: Path) -> list[str]:
    """On its own formats, and without the empirical variogram that a given model makes idle."""
    x = f"(x/{model.scale:.6f})"
    shape = {
        "exponential": f"1-exp(-{x})",
        "matern": f"1-(1+{x})*exp(-{x})",
        "gaussian": f"1-exp(-({x}*{x}))",
        "spherical": f"ifelse(gt({x},1),1,1.5*{x}-0.5*{x}*{x}*{x})",
    }[model.family]
    west, south, east, north = job.bounds
    half = job.cell_size / 2
    options = {
        "POINTS": job.layer("shp"),
        "FIELD": FIELD,
        "TARGET_USER_SIZE": job.cell_size,
        "TARGET_USER_XMIN": west + half,
        "TARGET_USER_XMAX": east - half,
        "TARGET_USER_YMIN": south + half,
        "TARGET_USER_YMAX": north - half,
        "VAR_MODEL": f"{model.nugget}+{model.partial_sill}*({shape})",
        "VAR_NSKIP": max(job.count // 200, 1),
        "SEARCH_POINTS_ALL": 0,
        "SEARCH_POINTS_MAX": neighbours,
        "PREDICTION": estimate,
        "VARIANCE": variance,
    }
    arguments = [f"-{name}={value}" for name, value in options.items()]
    return peer_command("saga", "--flags=q", "statistics_kriging", 0, *arguments)


def scripted(
    peer: str, neighbours: int, job: Job, model: Model, estimate: Path, variance: Path
) -> list[str]:
    """A peer that is a library, driven by its script; 0 neighbours means all sites."""
    script = PEER_SCRIPTS / f"{peer}_speed.{'R' if peer == 'gstat' else 'py'}"
    west, _, _, north = job.bounds
    files = job.layer("gpkg"), estimate, variance
    numbers = model.partial_sill, model.scale, model.nugget, west, north, job.cell_size, job.cells
    return peer_command(peer, script, *files, model.family, *numbers, neighbours)


def _is_small(job: Job, model: Model) -> bool:
    return job.count <= DENSE_SITES


OURS = Tool("TT Kriging", ours)
PEERS = {
    "floor": Tool("Floor (no kriging)", floor, lambda job, model: True),
    **{
        name: Tool(f"Release {commit}", partial(release, name), lambda job, model: True)
        for name, commit in RELEASES.items()
    },
    "saga16": Tool("SAGA, 16 neighbours", partial(saga, 16), extension="sdat"),
    "saga32": Tool("SAGA, 32 neighbours", partial(saga, 32), extension="sdat"),
    "gstat32": Tool("gstat, 32 neighbours", partial(scripted, "gstat", 32)),
    "gstat-all": Tool("gstat, all sites", partial(scripted, "gstat", 0), _is_small),
    "pykrige32": Tool("PyKrige, 32 neighbours", partial(scripted, "pykrige", 32)),
    "pykrige-all": Tool("PyKrige, all sites", partial(scripted, "pykrige", 0), _is_small),
    "gpboost32": Tool(
        "GPBoost, 32 neighbours",
        partial(scripted, "gpboost", 32),
        lambda job, model: model.family != "spherical" and model.smoothness == MATERN_SMOOTHNESS,
    ),
}
