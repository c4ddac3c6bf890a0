"""The TT-FFT operator beside plain FFT: on a lattice, and on scattered sites.

Plain FFT evaluates the covariance on the whole embedding, and moves each site to its nearest node.
Times are the best of three, inside one process, on all cores. Data are synthetic.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist

from harness import option_parser, print_table
from ttkriging.core import Feedback, Model
from ttkriging.core.operators._convolution import Convolution
from ttkriging.core.operators._sums import SiteOperator, strip_order

MODELS = {
    "exponential": Model.single("exponential", 1, 0.3),
    "Matérn 3/2": Model.single("matern", 1, 0.15, smoothness=1.5),
}
# Linear splines leave a lattice's values as they are.
NO_BLUR = 2


def best_time(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        result = work(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), result


def plain_fft(model: Model, side: int, dimension: int) -> Callable:
    """Convolution on a lattice over the unit cube."""
    shape, axes = (2 * side,) * dimension, tuple(range(dimension))
    offsets = np.ix_(*[np.fft.fftfreq(2 * side, 0.5)] * dimension)
    column = model.radial(np.sqrt(sum(offset**2 for offset in offsets)))
    spectrum = fft.rfftn(column, workers=-1).real

    def convolve(weights: np.ndarray) -> np.ndarray:
        product = fft.rfftn(weights, shape, axes, workers=-1) * spectrum
        return fft.irfftn(product, shape, axes, workers=-1)[(slice(side),) * dimension]

    return convolve


def tt_fft(model: Model, side: int, dimension: int) -> Convolution:
    def kernel(squared: np.ndarray) -> np.ndarray:
        return model.radial(np.sqrt(squared))

    return Convolution(kernel, np.eye(dimension) / side, (2 * side,) * dimension, NO_BLUR, 1e-4)


def relative_error(found: np.ndarray, truth: np.ndarray) -> str:
    return f"{np.linalg.norm(found - truth) / np.linalg.norm(truth):.0e}"


def on_lattices(quick: bool) -> None:
    rows = []
    for side, dimension in [(64, 2), (16, 3)] if quick else [(512, 2), (2048, 2), (160, 3)]:
        weights = np.random.default_rng(0).standard_normal((side,) * dimension)
        for name, model in MODELS.items():
            times, results = [], []
            for build in (plain_fft, tt_fft):
                setup, convolve = best_time(build, model, side, dimension)
                product, result = best_time(convolve, weights)
                times.append(f"{setup:.3f} s + {product:.3f} s")
                results.append(result)
            rank = max(convolve.ranks) if convolve.ranks else "full"
            rows.append([f"{side}^{dimension}", name, *times, rank, relative_error(*results[::-1])])
    header = ["Lattice", "Model", "Plain FFT", "TT-FFT", "TT rank", "Difference"]
    print_table("On a lattice: set-up + one product", header, rows)


def snapped(model: Model, sites: np.ndarray, side: int) -> Callable:
    convolve, nodes = plain_fft(model, side, 2), (sites * side).astype(int) @ [side, 1]

    def multiply(weights: np.ndarray) -> np.ndarray:
        return convolve(np.bincount(nodes, weights, side**2).reshape(side, side)).ravel()[nodes]

    return multiply


def in_place(model: Model, sites: np.ndarray) -> Callable:
    return partial(SiteOperator(model, sites, 1e-6, Feedback()), feedback=Feedback())


def on_sites(quick: bool) -> None:
    rng, rows = np.random.default_rng(0), []
    sites = rng.uniform(size=(3_000 if quick else 64_000, 2))
    sites, weights = sites[strip_order(sites)], rng.standard_normal(len(sites))
    probes = rng.choice(len(sites), 300, replace=False)
    methods = {"TT-FFT, true positions": in_place}
    for side in (64,) if quick else (512, 2048):
        methods[f"Plain FFT, {side}^2 nodes"] = partial(snapped, side=side)
    for name, model in MODELS.items():
        truth = model.radial(cdist(sites[probes], sites)) @ weights
        for method, build in methods.items():
            setup, multiply = best_time(build, model, sites)
            product, result = best_time(multiply, weights)
            error = relative_error(result[probes], truth)
            rows.append([name, method, f"{setup:.3f} s", f"{product:.3f} s", error])
    header = ["Model", "Method", "Set-up", "One product", "Error against direct sums"]
    print_table(f"On {len(sites):,} scattered sites", header, rows)


if __name__ == "__main__":
    options = option_parser(__doc__).parse_args()
    on_lattices(options.quick)
    on_sites(options.quick)
