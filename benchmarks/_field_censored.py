"""Censored kriging beside half-limit substitution, on synthetic fields."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from harness import measure, print_table, qgis_command, scratch

SITES, TARGETS = 150, 1000
CORNER, CRS = np.array([500_000, 5_000_000]), "EPSG:32632"
# How each kind of values comes from a standard normal field, and its TRANSFORM.
KINDS = {"Normal": (lambda field: 10 + 2 * field, "none"), "Lognormal": (np.exp, "log")}


def synthetic_field(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Points in a square kilometre; exponential, range 400 m, a tenth of the variance nugget."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 1000, (SITES + TARGETS, 2))
    matrix = 0.9 * np.exp(-3 * cdist(points, points) / 400) + 0.1 * np.eye(len(points))
    return points + CORNER, cholesky(matrix, lower=True) @ random.standard_normal(len(points))


def scores(folder: Path, truth: np.ndarray, transform: str, censored: str) -> list[float]:
    """The RMSE, that of the median on the model's scale, and the coverage of the 95% interval."""
    command = qgis_command(
        "predict",
        INPUT=folder / "sites.csv",
        FIELD="z",
        INPUT_CRS=CRS,
        TARGETS=folder / "targets.csv",
        CENSORED=censored,
        TRANSFORM=transform,
        QUANTILES="0.025;0.5;0.975",
        OUTPUT=folder / "found.csv",
    )
    measure(command).require()
    found, scale = pd.read_csv(folder / "found.csv"), np.log if transform == "log" else np.array
    errors = found.estimate - truth, scale(found.q50) - scale(truth)
    covered = (found.q025 <= truth) & (truth <= found.q975)
    return [*(float(np.sqrt(np.mean(error**2))) for error in errors), float(covered.mean())]


def compare(kind: str, share: float, seed: int) -> list[list[float]]:
    """The scores of the two methods."""
    (points, field), (values_of, transform) = synthetic_field(seed), KINDS[kind]
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "z": values_of(field)})
    sites, targets = table[:SITES], table[SITES:]
    limit = sites.z.quantile(share)
    cells = [f"<{limit:.6f}" if z < limit else f"{z:.6f}" for z in sites.z]
    with scratch() as folder:
        sites.assign(z=cells).to_csv(folder / "sites.csv", index=False)
        targets[["x", "y"]].to_csv(folder / "targets.csv", index=False)
        truth = targets.z.to_numpy()
        return [scores(folder, truth, transform, way) for way in ("model", "substitute")]


def report(quick: bool) -> None:
    """Print the table."""
    seeds, rows = 1 if quick else 6, []
    for kind in KINDS:
        for share in (0.45,) if quick else (0.2, 0.45, 0.7):
            ours, half = np.mean([compare(kind, share, seed) for seed in range(seeds)], axis=0)
            ratios = [f"{a / b:.3f}" for a, b in zip(ours[:2], half[:2])]
            rows.append([kind, f"{share:.0%}", *ratios, f"{ours[2]:.1%}", f"{half[2]:.1%}"])
    header = ["Field", "Censored", "RMSE ratio", "On the model's scale", "Coverage", "Half limit's"]
    title = (
        f"Censored kriging over half-limit substitution: {SITES} sites, {seeds} synthetic fields"
    )
    print_table(title, header, rows)


if __name__ == "__main__":
    report(quick=False)
