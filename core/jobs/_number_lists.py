"""Reads a parameter that holds several numbers."""

from __future__ import annotations

import math
import re

from .._errors import KrigingError
from ._job import Job

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_numbers(job: Job, name: str, example: str) -> list[float]:
    """The numbers between semicolons or spaces. A comma is a decimal mark where that is clear."""
    text = job.get(name, "")
    parts = text.replace(";", " ").split()
    lone = len(parts) == 1 and "," in text and not parts[0].startswith("0,")
    try:
        found = [math.nan if part[-1] == "," else float(part.replace(",", ".")) for part in parts]
    except ValueError:
        found = [math.nan]
    if lone or any(map(_THOUSANDS.fullmatch, parts)) or not all(map(math.isfinite, found)):
        raise KrigingError(
            "{name} must be numbers with decimal points, separated by semicolons, such as "
            "{example}. It is {text!r}.",
            name=name,
            example=example,
            text=text,
        )
    return found
