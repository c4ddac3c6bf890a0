"""A survey with many censored values, fitted and kriged with variance, beside the plain job."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from harness import measure, option_parser, print_runs, qgis_command, scratch
from speed_suite.jobs import JOBS
from speed_suite.tools import ours

WAVES = 300


def write_survey(path: Path, count: int, share: float) -> Path:
    """Synthetic sites in a square kilometre: a Gaussian model of range 400 m, and noise of sd 0.3.

    The lowest `share` of the values are given as below a limit, so whole areas are censored.
    """
    random = np.random.default_rng(0)
    frequencies = random.normal(0, np.sqrt(6) / 400, (2, WAVES))
    phases, sites = random.uniform(0, 2 * np.pi, WAVES), random.uniform(0, 1000, (count, 2))
    field = np.sqrt(2 / WAVES) * np.cos(sites @ frequencies + phases).sum(axis=1)
    values = 10 + field + random.normal(0, 0.3, count)
    limit = np.quantile(values, share)
    cells = (f"<{limit:.3f}" if value < limit else f"{value:.3f}" for value in values)
    rows = (f"{x + 5e5:.2f},{y + 55e5:.2f},{cell}\n" for (x, y), cell in zip(sites, cells))
    path.write_text("x,y,z\n" + "".join(rows))
    return path


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--sites", nargs="+", type=int, default=[5000, 20_000, 80_000])
    options = parser.parse_args()
    with scratch() as folder:
        plain, maps = JOBS["paper"], {"OUTPUT": folder / "e.tif", "VARIANCE": folder / "v.tif"}
        commands = {"The plain job": ours(plain, plain.model("exponential"), *maps.values())}
        for count in [500] if options.quick else options.sites:
            source = write_survey(folder / f"{count}.csv", count, 0.3)
            commands[f"{count:,} sites"] = qgis_command(
                "krige", INPUT=source, FIELD="z", INPUT_CRS="EPSG:32632", CELL_SIZE=1, **maps
            )
        runs = {n: measure(c, repeat=options.repeat).require() for n, c in commands.items()}
        print_runs("Synthetic sites, 30% censored, to 1000 x 1000 cells; model fitted", runs)


if __name__ == "__main__":
    main()
