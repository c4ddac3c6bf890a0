"""The Tucker paper's errors against rank, and the cost of the low-rank matrix operations."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from harness import option_parser, print_table
from ttkriging.core.lowrank.separable import (
    KroneckerSum,
    TuckerMatrix,
    conditional_covariance,
    solve,
    square_root,
)
from ttkriging.core.tensor.tucker import (
    Tucker,
    canonical_to_tucker,
    hosvd,
    multigrid_tucker,
    slater_sum,
    tucker_als,
)

# The paper does not state its box. This one reproduces Table 2; 4 and 6 do not.
HALF_WIDTH = 5.0
RANKS = range(1, 11)
TABLE_2 = {
    129: [0.386, 0.20, 0.12, 0.07, 0.04, 0.017, 0.002, 1.2e-4, 8.4e-6, 7.5e-6],
    257: [0.386, 0.20, 0.12, 0.073, 0.046, 0.029, 0.017, 0.007, 8.0e-4, 1.4e-5],
    513: [0.386, 0.20, 0.12, 0.073, 0.047, 0.031, 0.020, 0.0138, 0.008, 0.0035],
}


def box(size: int) -> list[np.ndarray]:
    return [np.linspace(-HALF_WIDTH, HALF_WIDTH, size)] * 3


def slater(*coordinates: np.ndarray) -> np.ndarray:
    return np.exp(-np.sqrt(sum(x * x for x in coordinates)))


def figure_7(size: int) -> dict[float, list[float]]:
    """Relative Frobenius errors of exp(-r^p), by HOSVD and ALS on the full tensor."""
    squared, errors = sum(x * x for x in np.ix_(*box(size))), {}
    for power in (0.1, 0.2, 1.0, 1.9, 2.0):
        full = np.exp(-(squared ** (power / 2)))
        gaps = (tucker_als(full, rank).full() - full for rank in RANKS)
        errors[power] = [float(np.linalg.norm(gap) / np.linalg.norm(full)) for gap in gaps]
    rows = [[power, *(f"{error:.1e}" for error in row)] for power, row in errors.items()]
    print_table(f"Figure 7: error by rank on {size}^3 points", ["p", *map(str, RANKS)], rows)
    return errors


def table_2(sizes: Sequence[int]) -> None:
    """The error at the origin, through the sinc quadrature and canonical-to-Tucker."""
    rows: list[list[object]] = []
    for size in sizes:
        gaussians = slater_sum(tolerance=1e-10, nearest=2 * HALF_WIDTH / (size - 1))
        canonical, origin = gaussians.canonical(box(size)), np.full((1, 3), size // 2)
        errors = [abs(1 - canonical_to_tucker(canonical, rank).at(origin)[0]) for rank in RANKS]
        rows.append([size, "ours", *(f"{error:.3g}" for error in errors)])
        rows.append(["", "paper", *(f"{error:g}" for error in TABLE_2[size])])
    print_table("Table 2: error at the origin by rank", ["n", "Source", *map(str, RANKS)], rows)


def figure_9(sizes: Sequence[int]) -> None:
    rows = []
    for size in sizes:
        began = time.process_time()
        tensor, error = multigrid_tucker(slater, box(size), 10)
        seconds = time.process_time() - began
        origin = abs(1 - tensor.at(np.full((1, 3), size // 2))[0])
        rows.append([size, f"{error:.1e}", f"{origin:.3g}", f"{seconds:.2f}"])
    header = ["n", "Frobenius error", "Error at the origin", "CPU seconds"]
    print_table("Multigrid Tucker of exp(-r) at rank 10", header, rows)


def covariance(rows: list[np.ndarray], columns: list[np.ndarray] | None = None) -> TuckerMatrix:
    """Exponential on the unit cube, of practical range 0.5; with a 10% nugget on one grid."""
    gaussians = slater_sum(length=0.5 / 3, tolerance=1e-6, nearest=0.001)
    matrix = KroneckerSum.from_gaussians(gaussians, rows, columns).to_tucker(1e-6)
    return matrix if columns else matrix + 0.1 * TuckerMatrix.identity(matrix.rows)


def operations(quick: bool) -> None:
    def grid(size: int, axes: int) -> list[np.ndarray]:
        return [np.linspace(0, 1, 5 if quick else size)] * axes

    def solved() -> Tucker:
        axes = grid(48, 3)
        return solve(covariance(axes), hosvd(slater(*np.ix_(*axes)), tolerance=1e-4), 1e-3)

    def conditioned() -> Tucker:
        cells, samples = grid(48, 3), grid(5, 3)
        parts = covariance(cells, cells), covariance(cells, samples), covariance(samples)
        return conditional_covariance(*parts, 1e-3).tensor

    jobs: dict[str, Callable[[], Tucker]] = {
        "solve, 48^3": solved,
        "square root, 48^2": lambda: square_root(covariance(grid(48, 2)), 1e-3).tensor,
        "square root, 16^3": lambda: square_root(covariance(grid(16, 3)), 1e-3).tensor,
        "conditional covariance, 48^3 given 5^3": conditioned,
    }
    rows = []
    for name, job in jobs.items():
        began = time.process_time()
        rows.append([name, max(job().ranks), f"{time.process_time() - began:.1f}"])
    print_table("Matrix operations at tolerance 0.001", ["Job", "Rank", "CPU seconds"], rows)


def plot(errors: dict[float, list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for power, row in errors.items():
        axes.semilogy(RANKS, row, marker="o", markersize=4, label=f"p = {power:g}")
    axes.set(xlabel="Tucker rank", ylabel="Relative Frobenius error", xticks=RANKS)
    axes.set_title("$\\exp(-r^p)$ on a cubic grid")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left", bbox_to_anchor=(0.02, 0.12))
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--plot", type=Path, metavar="PNG", help="also draw Figure 7")
    options = parser.parse_args()
    errors = figure_7(20 if options.quick else 100)
    if options.plot:
        plot(errors, options.plot)
    sizes = [129] if options.quick else list(TABLE_2)
    table_2(sizes)
    figure_9(sizes)
    operations(options.quick)


if __name__ == "__main__":
    main()
