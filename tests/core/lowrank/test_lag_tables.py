import numpy as np
import pytest

from ttkriging.core import Feedback, Model
from ttkriging.core.lowrank._lags import lag_table


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("ratio", [1.0, 0.5])
def test_every_lag_is_within_the_tolerance_also_beside_the_cusp(ratio, tolerance):
    model = Model.single("exponential", 2.0, 280.0, azimuth=20, ratio=ratio)
    y, x = 1.1 * np.arange(-40, 1000), -1.6 * np.arange(1025)
    table = lag_table(model, [y, x], tolerance, Feedback())
    truth = model.covariance(np.dstack(np.meshgrid(x, y)).reshape(-1, 2), [[0, 0]])
    assert table.error <= tolerance
    assert np.abs(table.values.full().ravel() - truth.ravel()).max() <= 2.0 * tolerance
