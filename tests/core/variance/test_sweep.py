"""The fast path on seeded layouts and models: within 0.001 standard deviations, and 2%."""

import os

import pytest

from support import sweep

FULL = bool(os.environ.get("TTKRIGING_FULL"))
QUICK = (11, 37, 38, 96, 176, 181)
ONLY_IN_FULL = pytest.mark.skipif(not FULL, reason="slow: run scripts/test --full")


@pytest.mark.parametrize(
    "seed", [s if s in QUICK else pytest.param(s, marks=ONLY_IN_FULL) for s in range(200)]
)
def test_a_map_equals_dense_kriging(seed, record_property):
    case = sweep.case(seed)
    estimate, variance = sweep.errors_of(case, 600)
    record_property("errors", f"{estimate:.1e} sd, {variance:.2%}, {case.name}")
    assert estimate < 1e-3
    assert variance < 0.02
