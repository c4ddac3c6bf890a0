"""The choice of levels, and their labels."""

from datetime import datetime

import numpy as np
import pytest

from ttkriging.core import KrigingError
from ttkriging.core.cube import Levels

DAY = 19_783.0  # 2024-03-01


@pytest.mark.parametrize(
    ("known", "span", "expected"),
    [
        ([1, 2, 3, 6], (None, None, None), [1, 2, 3, 4, 5, 6]),
        ([5, 15, 30, 60], (None, None, None), [5, 15, 30, 60]),
        ([5, 15, 30, 60], (10, 30, None), [10, 15, 30]),
        ([-0.3, -0.2, -0.1], (None, None, None), [-0.3, -0.2, -0.1]),
        ([0, 1], (0.1, 0.3, 0.1), [0.1, 0.2, 0.3]),
        ([0, 1, 2], (0, 5, 2), [0, 2, 4]),
        ([0, 1, 2], (7, None, None), [7]),
        ([4], (None, None, None), [4]),
    ],
)
def test_levels_follow_the_data_and_include_both_ends(known, span, expected):
    assert Levels(known).chosen(*span, shared=True).values.tolist() == expected


def test_readings_at_their_own_levels_get_a_round_step():
    known = Levels(np.sort(np.random.default_rng(0).uniform(3, 200, 500)))
    assert known.chosen(None, None, None, shared=False).values.tolist() == list(range(5, 200, 5))


def test_months_stay_months():
    firsts = np.arange("2024-01", "2024-05", dtype="datetime64[M]").astype("datetime64[D]")
    levels = Levels(firsts.astype(float), dated=True).chosen(None, None, None, shared=True)
    assert levels.labels == ["2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"]
    assert levels.periods[1] == (datetime(2024, 2, 1), datetime(2024, 3, 1))


def test_an_hour_typed_in_days_does_not_drift():
    levels = Levels([DAY, DAY + 100], dated=True).chosen(None, None, 0.041667, shared=True)
    assert len(levels) == 2401
    assert levels.labels[-2:] == ["2024-06-08 23:00", "2024-06-09 00:00"]
    assert levels.between(DAY + 0.5, DAY + 1, 0.25).tolist() == [12, 18, 24]


def test_refusals_name_the_parameter():
    depths = Levels([10, 20], name="depth")
    assert depths.labels == ["depth 10", "depth 20"]
    assert not depths.periods
    with pytest.raises(KrigingError, match="LEVEL_START lies after"):
        depths.chosen(20, 10, None, shared=True)
    with pytest.raises(KrigingError, match=r"LEVEL_STEP .* the limit is"):
        depths.chosen(None, None, 1e-9, shared=True)
    with pytest.raises(KrigingError, match="LEVEL_END must be a number"):
        depths.read("2024-03-01", "LEVEL_END")
    with pytest.raises(KrigingError, match="2 levels from 10 to 20"):
        depths.between(12, 13, None)
    with pytest.raises(KrigingError, match="ambiguous"):
        Levels([DAY], dated=True).read("03/04/2024", "LEVEL_START")
