"""The three examples of the Karhunen-Loève paper, beside the errors and ranks it reports."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import _kl_examples as examples
import numpy as np

from harness import option_parser, print_table
from ttkriging.core.modes import Expansion, Nurbs, cumulant_train, expand

# The paper's test of 1,000 points scatters by several per cent.
SAMPLES = 100_000
ORDERS = (2, 3)


class Example(NamedTuple):
    """A domain and its cumulants, then the paper's figures for orders 2 and 3."""

    name: str
    domain: Nurbs
    function: Callable[..., np.ndarray]
    ranks: tuple[str, str]
    train_errors: tuple[float, float]
    factors: int
    final_errors: tuple[float, float]


EXAMPLES = [
    Example(
        "1, line",
        examples.line(),
        examples.sine_series,
        ("80", "80 80"),
        (3.8889e-13, 1.1213e-12),
        5,
        (1.2715e-2, 1.2555e-2),
    ),
    Example(
        "2, surface",
        examples.saddle(),
        examples.gaussian,
        ("8 37 8", "8 41 129 38 8"),
        (2.1065e-7, 6.9247e-6),
        11,
        (1.0847e-2, 3.9148e-3),
    ),
    Example(
        "3, solid",
        examples.shell(),
        examples.gaussian,
        ("4 21 60 21 4", "3 20 60 110 164 56 35 8"),
        (3.3731e-6, 8.8170e-4),
        17,
        (1.3170e-2, 6.5547e-3),
    ),
]


def decompose(example: Example) -> tuple[Expansion, list[list[object]]]:
    """Ask for the error that the paper reached."""
    trains, rows = [], []
    for order, ranks, error in zip(ORDERS, example.ranks, example.train_errors):
        began = time.process_time()
        train = cumulant_train(example.function, example.domain, order, tolerance=error)
        seconds = time.process_time() - began
        trains.append(train)
        found = " ".join(map(str, train.ranks))
        errors = f"{train.error:.1e}", f"{error:.1e}"
        rows.append([example.name, order, found, ranks, *errors, f"{seconds:.2f}"])
    return expand(*trains), rows


def reductions(example: Example, expansion: Expansion, samples: int) -> list[list[object]]:
    """The paper's figures, then ours by its rule and within its errors: exact, and sampled."""
    paper = (f"{error:.3e}" for error in example.final_errors)
    rows: list[list[object]] = [[example.name, "paper", example.factors, *paper]]
    for label, reduced in (
        ("reduce()", expansion.reduce()),
        ("reduce_within()", expansion.reduce_within(*example.final_errors)),
    ):
        sampled = [reduced.error(example.function, order, samples) for order in ORDERS]
        errors = (f"{exact:.3e} ({drawn:.2e})" for exact, drawn in zip(reduced.lost, sampled))
        rows.append(["", label, reduced.count, *errors])
    return rows


def best_third_error(expansion: Expansion, count: int, starts: int = 20) -> float:
    """The least error of order 3 that orthogonal iteration finds from random bases."""
    tensor, rng, kept = expansion.third_cumulant.full(), np.random.default_rng(0), 0.0
    for _ in range(starts):
        basis = np.linalg.qr(rng.normal(size=(len(tensor), count)))[0]
        for _ in range(30):
            unfolded = (basis.T @ tensor @ basis).reshape(len(tensor), -1)
            basis = np.linalg.svd(unfolded, full_matrices=False)[0][:, :count]
        kept = max(kept, np.sum((basis.T @ unfolded) ** 2) / np.sum(tensor**2))
    return float(np.sqrt(1 - kept))


def scatter(example: Example, expansion: Expansion, repeats: int) -> list[object]:
    """The middle 90% of the paper's own test, with its number of factors."""
    reduced, cells = expansion.reduce(count=example.factors), []
    for order in ORDERS:
        errors = [reduced.error(example.function, order, seed=seed) for seed in range(repeats)]
        cells.append("{:.2e} to {:.2e}".format(*np.percentile(errors, [5, 95])))
    return ["", "reduce(), 1,000 points", reduced.count, *cells]


def compare_with_closed_form(expansion: Expansion) -> None:
    x = np.linspace(0, 1, 1001)[:, None]
    modes, truth = expansion.modes(x), examples.sines(x)
    modes *= np.sign(np.sum(modes * truth, axis=0))
    values = np.abs(expansion.eigenvalues / examples.EIGENVALUES - 1).max()
    print(f"\nExample 1: all {expansion.count} eigenvalues are within {values:.1e} (relative) of")
    print(f"the closed form, and all modes within {np.abs(modes - truth).max():.1e}.")


def main() -> None:
    quick = option_parser(__doc__).parse_args().quick
    trains, finals = [], []
    for example in EXAMPLES[1:2] if quick else EXAMPLES:
        expansion, rows = decompose(example)
        trains += rows
        finals += reductions(example, expansion, 5000 if quick else SAMPLES)
        finals.append(scatter(example, expansion, 5 if quick else 100))
        best = best_third_error(expansion, example.factors)
        finals.append(["", "best basis found", example.factors, "", f"{best:.3e}"])
        if example is EXAMPLES[0]:
            compare_with_closed_form(expansion)
    header = ["Example", "Order", "Ranks", "Paper's ranks", "Error", "Paper's error", "CPU seconds"]
    print_table("Cumulant functions as tensor trains", header, trains)
    header = ["Example", "Source", "Factors", "Error of order 2", "Error of order 3"]
    print_table("After the reduction; in brackets, the random test", header, finals)


if __name__ == "__main__":
    main()
