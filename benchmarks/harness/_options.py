"""The options that every benchmark takes."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ._measure import REPEAT_BELOW


def option_parser(description: str | None, *, limit: float = 600) -> argparse.ArgumentParser:
    """A parser with --quick, --limit and --repeat, to which a benchmark adds its own options."""
    parser = argparse.ArgumentParser(
        prog=f"scripts/bench {Path(sys.argv[0]).stem}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--quick", action="store_true", help="toy sizes, to see that it runs")
    parser.add_argument(
        "--limit",
        type=float,
        default=limit,
        metavar="SECONDS",
        help="stop a peer after this long (default: %(default)g)",
    )
    parser.add_argument(
        "--repeat",
        type=int,
        default=1,
        metavar="N",
        help=f"take the median of N runs where a run is under {REPEAT_BELOW:g} s",
    )
    return parser
