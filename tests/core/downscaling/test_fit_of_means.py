"""The point model that is fitted to synthetic means, against their exact likelihood."""

import numpy as np
import pytest
from scipy.optimize import minimize

from support.area_means import cell_weights, polygon_weights
from ttkriging.core import Feedback, Grid, Model
from ttkriging.core.downscaling import NestedCells, Parcels
from ttkriging.core.fitting import Held, fit_means
from ttkriging.core.geometry import Region

FINE, COARSE = Grid((10, -10), (20, -20), (40, 40)), Grid((40, -40), (80, -80), (10, 10))


def cells(rng):
    known = rng.random(COARSE.shape) < 0.9
    areas = NestedCells(FINE, np.ones(2), (4, 4), np.argwhere(known))
    return areas, cell_weights(COARSE, known, FINE)


def triangles(rng):
    centres = COARSE.points()[rng.random(100) < 0.7, None]
    rings = centres + np.array([[-1, -1], [1, -1], [0, 1]]) * rng.uniform(
        20, 40, (len(centres), 3, 2)
    )
    areas = Parcels.of_regions([Region([[ring]]) for ring in rings], FINE, np.ones(2))
    return areas, np.array([polygon_weights(ring, FINE) for ring in rings])


@pytest.mark.parametrize("layout", [cells, triangles])
def test_the_fit_is_at_the_peak_of_the_exact_likelihood(layout):
    rng = np.random.default_rng(0)
    areas, weights = layout(rng)
    distances = Model.single("exponential", 1, 1).distances(FINE.points(), FINE.points())

    def covariance(sill, reach):
        return sill * weights @ np.exp(-3 / reach * distances) @ weights.T

    means = 5 + np.linalg.cholesky(covariance(2, 300)) @ rng.normal(size=len(areas))
    contrasts = np.diff(np.eye(len(means)), axis=0)

    def deviance(logarithms):
        matrix, steps = contrasts @ covariance(*np.exp(logarithms)) @ contrasts.T, contrasts @ means
        return np.linalg.slogdet(matrix)[1] + steps @ np.linalg.solve(matrix, steps)

    given = areas.centres, areas.shapes, means, Held(ratio=1), "exponential", Feedback()
    model = fit_means(*given).model
    found = np.log([model.partial_sill, model.range])
    best = minimize(deviance, found, method="L-BFGS-B", options={"maxiter": 5})
    assert deviance(found) - best.fun < 0.5 and model.nugget == 0
    assert model.partial_sill / model.range == pytest.approx(np.exp(best.x @ [1, -1]), rel=0.1)
