"""Plain FFT kriging of the smooth cube, on full arrays and all cores (Fritz et al. 2009).

Arguments: side. The embedding is the shortest that the covariance allows, not twice the grid.
"""

import json
import sys
import time

import numpy as np
from scipy import fft
from tensor_problems import NUGGET, RANGE, REFINEMENT, check_cells, smooth_samples

from ttkriging.core import Model

MODEL = Model.single("matern", 1.0, RANGE, NUGGET, smoothness=2.5)


def covariance_octant(side: int) -> np.ndarray:
    """One octant of the embedded covariance. It is even, so a DCT gives its spectrum."""
    reach = np.count_nonzero(MODEL.radial(np.arange(side) / side) > 1e-5)
    half = REFINEMENT * fft.next_fast_len(-(-(side + reach) // (2 * REFINEMENT)), real=True)
    squares = (np.arange(half + 1) / side) ** 2
    plane = squares[:, None] + squares
    return np.array([MODEL.radial(np.sqrt(plane + square)) for square in squares])


def filtered(values: np.ndarray, octant: np.ndarray) -> np.ndarray:
    """Embed, multiply the spectrum and extract. Lines of padding alone are not transformed."""
    side, period = len(values), 2 * len(octant) - 2
    spectrum = fft.rfft(values, period)
    for axis in (1, 0):
        spectrum = fft.fft(spectrum, period, axis)
    folded = np.minimum(np.arange(period), period - np.arange(period))
    for plane, index in zip(spectrum, folded):
        plane *= octant[index][folded]
    spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)[:side]
    spectrum = fft.ifft(spectrum, axis=1, overwrite_x=True)[:, :side]
    return fft.irfft(spectrum, period)[:, :, :side]


def weights(values: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Conjugate gradients, preconditioned by the inverse for reflected samples."""
    count, half = len(values), len(spectrum) - 1
    nearest = np.rint(np.arange(count) * half / count).astype(int)
    diagonal = spectrum[np.ix_(nearest, nearest, nearest)]
    solution, direction, previous = 0 * values, 0 * values, 1.0
    residual = values.copy()
    while np.linalg.norm(residual) > 5e-5 * np.linalg.norm(values):
        step = fft.idctn(fft.dctn(residual) / diagonal)
        energy = np.vdot(residual, step)
        direction, previous = step + energy / previous * direction, energy
        image = filtered(direction, spectrum)
        length = energy / np.vdot(direction, image)
        solution += length * direction
        residual -= length * image
    return solution


side = int(sys.argv[1])
samples, every = smooth_samples(side), (slice(None, None, REFINEMENT),) * 3
start = time.perf_counter()
with fft.set_workers(-1):
    column = covariance_octant(side)
    injected = np.zeros((side,) * 3)
    injected[every] = weights(samples, fft.dctn(column[every], type=1) + NUGGET)
    estimate = filtered(injected, fft.dctn(column, type=1, overwrite_x=True))
seconds = time.perf_counter() - start
values = estimate[tuple(check_cells(estimate.shape).T)].tolist()
print(json.dumps({"seconds": seconds, "bytes": estimate.nbytes, "values": values}))
