"""From a CSV file to clean, sorted samples, beside pandas merely parsing it."""

from __future__ import annotations

import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas

from harness import cached, option_parser, print_table
from ttkriging.api._projections import PyprojProjections
from ttkriging.core.inputs import Samples, read_samples, read_table

# The format of a row, and how pandas must be told about it.
STYLES = {
    "plain": ("{:.6f},{:.6f},{:.4f}\n", ",", "."),
    "decimal commas": ("{:.6f};{:.6f};{:.4f}\r\n", ";", ","),
    "quoted": ('"{:.6f}","{:.6f}","{:.4f}"\n', ",", "."),
}


def write_table(count: int, style: str, path: Path) -> None:
    form, separator, decimal = STYLES[style]
    rows = np.random.default_rng(0).uniform([-105, 32, -3], [-85, 43, 3], (count, 3))
    body = "".join(form.format(*row) for row in rows.tolist()).replace(".", decimal)
    path.write_bytes(f"{separator.join(['lon', 'lat', 'z'])}\n{body}".encode())


def read(path: Path) -> Samples:
    return read_samples(read_table(path), "z", PyprojProjections())


def compare(count: int, style: str, repeat: int) -> list[str]:
    name = f"table-{count}-{style.replace(' ', '-')}.csv"
    path = cached(name, partial(write_table, count, style))
    _, separator, decimal = STYLES[style]
    parse = partial(pandas.read_csv, path, sep=separator, decimal=decimal)
    samples = read(path)
    np.testing.assert_allclose(samples.values, parse()["z"].to_numpy()[samples.rows], atol=1e-12)
    ours, peer = (
        min(timeit.repeat(call, number=1, repeat=repeat)) for call in (partial(read, path), parse)
    )
    return [f"{count:,}", style, f"{ours:.3g} s", f"{peer:.3g} s", f"{ours / peer:.1f}"]


def main() -> None:
    options = option_parser(__doc__).parse_args()
    counts = [2_000] if options.quick else [64_000, 2_000_000]
    rows = [compare(count, style, max(options.repeat, 2)) for count in counts for style in STYLES]
    header = ["Rows", "File", "TT Kriging", "pandas", "Ours over pandas"]
    print_table("Reading a synthetic table of three columns", header, rows)


if __name__ == "__main__":
    main()
