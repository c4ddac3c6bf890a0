"""Leading modes on large grids, beside ARPACK with FFT products on every cell."""

from __future__ import annotations

import time

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, eigsh

from harness import option_parser, print_table
from ttkriging.core import Grid, Model
from ttkriging.core.modes import grid_modes

COUNT = 10
TOLERANCE = 1e-3
MODELS = {
    "exponential": Model.single("exponential", 1.0, 0.3),
    "rotated spherical, ring mask": Model.single("spherical", 1.0, 0.4, azimuth=30, ratio=0.4),
}


def exact_operator(model: Model, grid: Grid, mask: np.ndarray) -> LinearOperator:
    """The kept cells' covariance over their number."""
    (rows, columns), cells = grid.shape, int(mask.sum())
    lags = Grid(-np.multiply(grid.step, grid.counts), grid.step, (2 * columns, 2 * rows))
    kernel = model.covariance([[0, 0]], lags.points()).reshape(lags.shape)
    spectrum = fft.rfft2(fft.ifftshift(kernel)) / cells

    def times(vector: np.ndarray) -> np.ndarray:
        field = np.zeros(grid.shape)
        field[mask] = vector.ravel()
        image = fft.irfft2(fft.rfft2(field, lags.shape, workers=-1) * spectrum, workers=-1)
        return image[:rows, :columns][mask]

    return LinearOperator((cells, cells), times, dtype=float)


def compare(name: str, side: int, with_peer: bool) -> list[str]:
    # Not square: ARPACK can miss one of two equal eigenvalues.
    model, grid = MODELS[name], Grid((0, 1), (1 / side, -1 / side), (side * 6 // 5, side))
    x, y = grid.axes()
    radius = np.hypot(x - 0.5, y[:, None] - 0.5)
    mask = (radius > 0.2) & (radius < 0.5) if "mask" in name else None
    began = time.perf_counter()
    modes = grid_modes(model, grid, COUNT, mask=mask, tolerance=TOLERANCE)
    found = time.perf_counter() - began
    for window in grid.windows(256):
        modes.on_grid(grid.window(window))
    ours = time.perf_counter() - began
    row = [name, "{} x {}".format(*grid.counts), f"{found:.2f} s", f"{ours:.2f} s"]
    if not with_peer:
        return [*row, "-", "-", "-"]
    kept = np.ones(grid.shape, bool) if mask is None else mask
    began = time.perf_counter()
    operator = exact_operator(model, grid, kept)
    start = np.random.default_rng(0).normal(size=operator.shape[0])
    values = np.sort(eigsh(operator, COUNT, tol=TOLERANCE, v0=start)[0])[::-1]
    peer = time.perf_counter() - began
    residual = max(
        np.linalg.norm(operator @ mode / value - mode) / np.linalg.norm(mode)
        for value, mode in zip(modes.eigenvalues, modes.on_grid(grid)[:, kept])
    )
    gap = np.abs(modes.eigenvalues / values - 1).max()
    return [*row, f"{peer / ours:.0f}x", f"{gap:.0e}", f"{residual:.0e}"]


def main() -> None:
    quick = option_parser(__doc__).parse_args().quick
    small, large = (100, 300) if quick else (1000, 4000)
    rows = [compare(name, side, side == small) for name in MODELS for side in (small, large)]
    header = [
        "Model",
        "Cells",
        "Solve",
        "With all cells",
        "ARPACK / ours",
        "Eigenvalues",
        "Residual",
    ]
    print_table(f"{COUNT} modes; the last two columns are relative errors", header, rows)


if __name__ == "__main__":
    main()
