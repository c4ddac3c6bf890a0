"""Synthetic networks on the sphere, with their covariances written out in full.

Rows are (longitude, latitude, level), and perhaps a depth. Every correlation is exponential.
"""

import numpy as np

from support.dense import condition

RADIUS = 6_371_008.8
SILL, NUGGET, RANGE, LEVEL_RANGE, DEPTH_RANGE = 2.0, 0.2, 5e6, 6.0, 80.0
SPACE_SHARE, LEVEL_SHARE = 0.3, 0.2
# The kind, share and range along the level of each term of the sum.
TERMS = (("regional", 0.6, 6.0), ("station", 0.15, 20.0), ("course", 0.25, 3.0))


def model(coupling):
    from ttkriging.core import CubeModel, Model
    from ttkriging.core.cube import Correlation, Term

    space = Model.single("exponential", SILL, RANGE, NUGGET)
    if coupling == "sum":
        terms = [Term(kind, share, Correlation("exponential", r)) for kind, share, r in TERMS]
        return CubeModel.of_terms(space, tuple(terms), 3)
    shares = (SPACE_SHARE, LEVEL_SHARE) * (coupling == "product_sum")
    return CubeModel(space, LEVEL_RANGE, coupling, *shares, dimension=3)


def chords(a, b):
    """By the haversine formula."""
    (east, north), (other_east, other_north) = (
        np.radians(a[:, :2].T)[..., None],
        np.radians(b[:, :2].T),
    )
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    return 2 * RADIUS * np.sqrt(np.sin((north - other_north) / 2) ** 2 + across)


def covariance(coupling, a, b):
    h, gap = chords(a, b) / RANGE, np.abs(a[:, 2:3] - b[:, 2])
    u, v = gap / LEVEL_RANGE, np.abs(a[:, 3:] - b[:, 3]) / DEPTH_RANGE if a.shape[1] > 3 else 0
    if coupling == "metric":
        return SILL * np.exp(-3 * np.sqrt(h**2 + u**2 + v**2))
    space, level = np.exp(-3 * h), np.exp(-3 * u)
    if coupling == "sum":
        across = {"regional": space, "station": h == 0, "course": 1}
        return SILL * sum(share * across[k] * np.exp(-3 * gap / r) for k, share, r in TERMS)
    a, b = (SPACE_SHARE, LEVEL_SHARE) if coupling == "product_sum" else (0, 0)
    return SILL * ((1 - a - b) * space * level + a * space + b * level) * np.exp(-3 * v)


def krige(coupling, rows, values, targets, basis=lambda rows: np.ones((len(rows), 1))):
    """The estimate, and the variance of a new measurement."""
    own = covariance(coupling, rows, rows) + NUGGET * np.eye(len(rows))
    cross = covariance(coupling, rows, targets)
    return condition(own, cross, SILL + NUGGET, values, basis(rows), basis(targets))[:2]


def draw(coupling, rows):
    own = covariance(coupling, rows, rows) + NUGGET * np.eye(len(rows))
    normal = np.random.default_rng(1).normal(size=len(rows))
    return (20 + np.linalg.cholesky(own) @ normal).round(4)


def network(coupling, box, count, levels):
    """Rows and values of stations with gaps in a box (west, south, east, north)."""
    rng = np.random.default_rng(0)
    places = rng.uniform(box[:2], box[2:], (count, 2))
    places[:, 0] = (places[:, 0] + 180) % 360 - 180
    station, level = np.nonzero(rng.uniform(size=(count, levels)) > 0.15)
    rows = np.column_stack([places.round(3)[station], level])
    return rows, draw(coupling, rows)
