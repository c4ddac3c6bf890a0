import numpy as np
import pytest
from scipy.spatial.distance import pdist

from ttkriging.core import KrigingError, variogram

RANDOM = np.random.default_rng(0)
SITES = RANDOM.random((2000, 2)) * [100, 60]
VALUES = np.sin(SITES[:, 0] / 8) + RANDOM.normal(0, 0.3, 2000)


def test_both_estimators_and_a_direction_against_all_pairs():
    sites, values = SITES[:200], VALUES[:200]
    found = variogram(sites, values, lags=4, max_distance=40, azimuths=[30])
    distance, change = pdist(sites), pdist(values[:, None])
    first, second = np.triu_indices(200, 1)
    bearing = np.degrees(np.arctan2(*(sites[first] - sites[second]).T)) % 180
    for part, chosen in ((found, True), (found.directions[30], abs(bearing - 30) <= 22.5)):
        for lag in range(4):
            pairs = chosen & (np.ceil(distance / 10) == lag + 1)
            count = pairs.sum()
            robust = np.mean(change[pairs] ** 0.5) ** 4 / (0.914 + 0.988 / count)
            expected = (count, distance[pairs].mean(), np.mean(change[pairs] ** 2) / 2, robust)
            got = (part.pairs[lag], part.distance[lag], part.classical[lag], part.robust[lag])
            assert got == pytest.approx(expected)
    assert not found.sampled


@pytest.mark.parametrize("reach", [8, 60])
def test_sampled_pairs_agree_with_all_pairs_in_any_row_order(reach):
    options = {"lags": 3, "max_distance": reach}
    whole = variogram(SITES, VALUES, max_pairs=10**7, **options)
    sample = variogram(SITES, VALUES, max_pairs=30_000, **options)
    assert sample.sampled
    assert 15_000 < sample.pairs.sum() < 40_000
    np.testing.assert_allclose(sample.classical, whole.classical, rtol=0.1)
    again = variogram(SITES[::-1], VALUES[::-1], max_pairs=30_000, **options)
    np.testing.assert_allclose(again.classical, sample.classical)


def test_the_trend_is_removed():
    sites, values = SITES[:100], VALUES[:100]
    tilted = variogram(sites, values + sites @ [3, 1], trend="linear")
    np.testing.assert_allclose(tilted.classical, variogram(sites, values, trend="linear").classical)


def test_meuse_matches_gstat(shared_data):
    meuse = np.loadtxt(shared_data / "meuse.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    found = variogram(meuse[:, :2], np.log(meuse[:, 2]))
    assert found.pairs[:3].tolist() == [57, 299, 419]
    assert found.classical[:3] == pytest.approx([0.1234479, 0.2162185, 0.3027859], abs=1e-7)


def test_degenerate_input():
    assert not len(variogram(SITES[:1], VALUES[:1]).pairs)
    assert not variogram(SITES[:50], np.ones(50)).classical.any()
    assert variogram(np.zeros((5000, 2)), np.arange(5000), max_pairs=10**4).pairs.sum() < 2e4
    with pytest.raises(KrigingError, match="lags"):
        variogram(SITES, VALUES, lags=0)
