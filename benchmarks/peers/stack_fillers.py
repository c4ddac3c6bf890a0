"""Fills a GeoTIFF of dated bands by a peer's method: stack_fillers.py METHOD INPUT OUTPUT."""

from __future__ import annotations

import sys

import numpy as np
import rasterio
from scipy.fft import dctn, idctn
from scipy.ndimage import distance_transform_edt

STEPS, RELAXATION = 100, 2.0


def linear(cells: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Each cell's own series, joined by straight lines and held level beyond its ends."""
    series = cells.reshape(len(cells), -1).T.copy()
    for values in series:
        if (seen := np.isfinite(values)).any():
            values[:] = np.interp(days, days[seen], values[seen])
    return series.T.reshape(cells.shape)


def dct_pls(cells: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Penalised least squares in the cosine basis (Garcia 2010), with bands as equal steps.

    The penalty is the squared Laplacian. It is lowered step by step from the nearest-neighbour
    fill, so that the result interpolates the known cells.
    """
    seen = np.isfinite(cells)
    known = np.where(seen, cells, 0)
    nearest = distance_transform_edt(~seen, return_distances=False, return_indices=True)
    filled = cells[tuple(nearest)]
    laplacian = sum(np.ix_(*(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in cells.shape)))
    for penalty in np.logspace(3, -6, STEPS):
        spectrum = dctn(np.where(seen, known, filled), norm="ortho", workers=-1)
        smooth = idctn(spectrum / (1 + penalty * laplacian**2), norm="ortho", workers=-1)
        filled += RELAXATION * (smooth - filled)
    return np.where(seen, cells, filled)


def main(method: str, source: str, target: str) -> None:
    with rasterio.open(source) as dataset:
        cells = dataset.read(masked=True).astype(float).filled(np.nan)
        days, profile = np.array(dataset.descriptions, "M8[D]").astype(float), dataset.profile
    with rasterio.open(target, "w", **profile) as dataset:
        dataset.write({"linear": linear, "dct_pls": dct_pls}[method](cells, days))


if __name__ == "__main__":
    main(*sys.argv[1:])
