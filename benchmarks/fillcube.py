"""fillcube on real satellite stacks beside DCT-PLS and linear interpolation, and as it grows."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import rasterio
from scipy.fft import irfft2, rfft2
from scipy.signal import lfilter

from harness import (
    ROOT,
    Run,
    data_file,
    measure,
    memory_text,
    option_parser,
    print_table,
    python_command,
    qgis_command,
    ratio_text,
    scratch,
    time_text,
)
from speed_suite.jobs import JOBS
from speed_suite.tools import ours

# Each stack's file and its FILL. Some hidden cells of the sea are seen on no other day.
STACKS = {"ascat": ("ascat_2011", "seen"), "ndvi": ("ndvi_clouded", "seen"), "sst": ("sst", "all")}
PEERS = {"DCT-PLS": "dct_pls", "Linear in time": "linear"}
LEAST_SEEN = 10  # cells on a day that is scored
HEADER = ["Method", "RMSE", "Cells filled", "95% coverage", "Time", "Time / plain job", "Memory"]


def read(path: Path) -> np.ndarray:
    with rasterio.open(path) as dataset:
        return dataset.read(masked=True).astype(float).filled(np.nan)


def row(method: str, run: Run, plain: Run, truth: np.ndarray, *files: Path) -> list[str]:
    """The scores of an estimate, and of its variance if there is one, where the truth is known."""
    costs = [time_text(run), ratio_text(run, plain), memory_text(run)]
    if not run.finished:
        return [method, *"---", *costs]
    estimate, *variance = (read(path)[np.isfinite(truth)] for path in files)
    squares = (estimate - truth[np.isfinite(truth)]) ** 2
    coverage = f"{np.mean(squares <= 1.96**2 * variance[0]):.1%}" if variance else "-"
    filled = f"{np.isfinite(squares).mean():.1%}"
    return [method, f"{np.nanmean(squares) ** 0.5:.4g}", filled, coverage, *costs]


def fill(stack: Path, folder: Path, limit: float, **options: str) -> tuple[Run, Path, Path]:
    output, variance = folder / "filled.tif", folder / "variance.tif"
    command = qgis_command("fillcube", INPUT=stack, OUTPUT=output, VARIANCE=variance, **options)
    return measure(command, limit=limit), output, variance


def real(name: str, folder: Path, plain: Run, limit: float) -> None:
    stem, cells = STACKS[name]
    stack, truth = (data_file(f"satellite/{stem}{end}.tif") for end in ("", "_hidden"))
    seen, truth = np.isfinite(read(stack)), read(truth)
    truth[seen.sum(axis=(1, 2)) < LEAST_SEEN] = np.nan
    run, *files = fill(stack, folder, limit, FILL=cells)
    rows = [row("fillcube", run, plain, truth, *files)]
    for label, method in PEERS.items():
        output = folder / f"{method}.tif"
        command = python_command(ROOT / "benchmarks/peers/stack_fillers.py", method, stack, output)
        rows.append(row(label, measure(command, limit=limit), plain, truth, output))
    title = f"{stem}: {seen.sum():,} cells seen, {np.isfinite(truth).sum():,} hidden ones scored"
    print_table(title, HEADER, rows)


def synthetic_stack(side: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    """A lasting pattern, weather that fades over days, and noise; and clouds over half of it."""
    rng = np.random.default_rng(0)
    waves = np.fft.fftfreq(2 * side)[:, None] ** 2 + np.fft.rfftfreq(2 * side) ** 2

    def fields(count: int, cells: float) -> np.ndarray:
        noise = rfft2(rng.normal(size=(count, 2 * side, 2 * side)))
        drawn = irfft2(noise * (waves + (np.pi * cells) ** -2) ** -0.75)[:, :side, :side]
        return drawn / drawn.std()

    weather = lfilter([0.6], [1, -0.8], fields(days, 30), axis=0)
    values = 25 + 3 * fields(1, 15) + 4 * weather + rng.normal(size=weather.shape)
    return values, fields(days, 10) > 0


def growth(folder: Path, plain: Run, limit: float, quick: bool) -> None:
    side, days = (12, 40) if quick else (100, 365)
    values, clouds = synthetic_stack(side, days)
    place = {"crs": 32632, "transform": rasterio.Affine(1000, 0, 5e5, 0, -1000, 55e5)}
    rows, runs, stack = [], [], folder / "synthetic.tif"
    for count in (days // 10, days):
        shape = {"height": side, "width": side, "count": count, "dtype": "float32"}
        with rasterio.open(stack, "w", nodata=np.nan, **shape, **place) as dataset:
            dataset.write(np.where(clouds, np.nan, values)[:count])
            dataset.descriptions = (np.datetime64("2023-01-01") + np.arange(count)).astype(str)
        run, *files = fill(stack, folder, limit)
        truth = np.where(clouds, values, np.nan)[:count]
        runs.append(run)
        rows.append([*row(f"{count} days", run, plain, truth, *files), ratio_text(run, runs[0])])
    title = f"A synthetic stack of {side} x {side} cells, half seen"
    print_table(title, ["Length", *HEADER[1:], "Time / a tenth"], rows)


def main() -> None:
    parser, names = option_parser(__doc__), [*STACKS, "growth"]
    parser.add_argument("--jobs", nargs="+", choices=names, help="default: all")
    options = parser.parse_args()
    job = JOBS["paper"].toy() if options.quick else JOBS["paper"]
    with scratch() as folder:
        command = ours(job, job.model("exponential"), folder / "a.tif", folder / "b.tif")
        plain = measure(command, repeat=options.repeat).require()
        print(f"The plain job takes {time_text(plain)}.")
        for name in options.jobs or (["ndvi", "growth"] if options.quick else names):
            if name == "growth":
                growth(folder, plain, options.limit, options.quick)
                continue
            try:
                real(name, folder, plain, options.limit)
            except FileNotFoundError as absent:
                print(f"{name}: not run. {absent}")


if __name__ == "__main__":
    main()
