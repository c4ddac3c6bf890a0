"""The fast path on seeded layouts, models and targets: within 0.001 standard deviations of dense
kriging, and within the variance's tolerance. TTKRIGING_FIRST_SEED draws other cases."""

import os

import pytest

from support import sweep

FULL = bool(os.environ.get("TTKRIGING_FULL"))
FIRST = int(os.environ.get("TTKRIGING_FIRST_SEED", 0))
QUICK = {
    "points": (11, 37, 38, 96, 176, 181),
    "gaps": (2, 22, 33),
    "real": (2,),
    "cells": (10,),
    "polygons": (22,),
    "cokriging": (0, 4, 5),
}
ONLY_IN_FULL = pytest.mark.skipif(not FULL, reason="slow: run scripts/test --full")
CASES = [
    pytest.param(kind, FIRST + number, marks=() if number in QUICK[kind] else ONLY_IN_FULL)
    for kind, count in sweep.KINDS.items()
    for number in range(count)
]


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_results_equal_dense_kriging(kind, seed, record_property, request):
    data = request.getfixturevalue("shared_data") if kind == "real" else None
    case = sweep.case(seed, kind, data)
    estimate, variance, warnings = sweep.errors_of(case)
    record_property("errors", f"{estimate:.1e} sd, {variance / case.tolerance:.2f}, {case.name}")
    assert not warnings
    assert estimate < 1e-3
    assert variance < case.tolerance
