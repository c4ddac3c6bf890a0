"""A small synthetic survey with a fixed model, and its exact kriging, for tests of both doors."""

import numpy as np

CRS = "EPSG:32632"
CORNER = np.array([500_000.0, 5_500_000.0])
MODEL = {"MODEL": "exponential", "PARTIAL_SILL": 4.0, "RANGE": 400.0, "NUGGET": 0.25}
LOWER_MODEL = {name.lower(): value for name, value in MODEL.items()}
BOUNDS = (500_000, 5_500_000, 501_000, 5_500_800)
EXTENT = f"500000,501000,5500000,5500800 [{CRS}]"


def make_survey(count=60, seed=0):
    """Points inside BOUNDS, and values around 20."""
    random = np.random.default_rng(seed)
    offsets = random.uniform(0, 1, (count, 2)) * [1000, 800]
    wave = 2 * np.sin(offsets[:, 0] / 200) + 2 * np.cos(offsets[:, 1] / 150)
    return np.round(CORNER + offsets, 2), np.round(20 + wave + random.normal(0, 0.4, count), 3)


def exact(points, values, targets, drift=None, target_drift=None):
    """Estimate and variance under MODEL, from the bordered kriging system."""

    def covariance(a, b):
        return 4 * np.exp(-3 * np.linalg.norm(a[:, None] - b, axis=-1) / 400)

    def basis(count, columns):
        return np.column_stack([np.ones(count)] + ([] if columns is None else [columns]))

    trend = basis(len(points), drift)
    corner = np.zeros((trend.shape[1],) * 2)
    system = np.block(
        [[covariance(points, points) + 0.25 * np.eye(len(points)), trend], [trend.T, corner]]
    )
    right = np.vstack([covariance(points, targets), basis(len(targets), target_drift).T])
    weights = np.linalg.solve(system, right)
    return values @ weights[: len(points)], 4.25 - (weights * right).sum(axis=0)
