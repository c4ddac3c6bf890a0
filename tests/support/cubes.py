"""Synthetic readings with a level, and their kriging by the textbook's dense formulas."""

import csv
from dataclasses import dataclass

import numpy as np

_MATERN_SCALE = 4.749031386012701  # (1 + x) exp(-x), of smoothness 1.5, is exp(-3) here
SHAPES = {
    "matern": lambda h: (1 + _MATERN_SCALE * h) * np.exp(-_MATERN_SCALE * h),
    "exponential": lambda h: np.exp(-3 * h),
    "gaussian": lambda h: np.exp(-3 * h * h),
    "spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
}
ORIGIN = np.array([500_000.0, 5_500_000.0, 0.0])
FIRST_DAY = np.datetime64("2024-02-25")
BOUNDS = (500_000, 5_500_000, 500_100, 5_500_080)
EXTENT = "500000,500100,5500000,5500080 [EPSG:32632]"


@dataclass(frozen=True)
class Truth:
    """A model written out in full, in the shape that `support.dense_truth` takes."""

    coupling: str = "separable"
    family: str = "exponential"
    partial_sill: float = 2.0
    range: float = 60.0
    nugget: float = 0.2
    level_range: float = 6.0
    space_share: float = 0.0
    level_share: float = 0.0

    @property
    def sill(self):
        return self.partial_sill + self.nugget

    def covariance(self, a, b):
        h = np.hypot(a[:, None, 0] - b[:, 0], a[:, None, 1] - b[:, 1]) / self.range
        u, shape = np.abs(a[:, None, 2] - b[:, 2]) / self.level_range, SHAPES[self.family]
        if self.coupling == "metric":
            return self.partial_sill * shape(np.hypot(h, u))
        s, t, both = shape(h), shape(u), 1 - self.space_share - self.level_share
        return self.partial_sill * (both * s * t + self.space_share * s + self.level_share * t)

    @property
    def model(self):
        from ttkriging.core import CubeModel, Model

        smoothness = 1.5 if self.family == "matern" else None
        space = Model.single(self.family, self.partial_sill, self.range, self.nugget, smoothness)
        return CubeModel(space, self.level_range, self.coupling, self.space_share, self.level_share)

    @property
    def keywords(self):
        """Those of the Python door."""
        names = ["coupling", "partial_sill", "range", "nugget", "level_range"]
        names += ["space_share", "level_share"] * (self.coupling == "product_sum")
        return {"model": self.family, **{name: getattr(self, name) for name in names}}


METRIC, SEPARABLE = Truth("metric"), Truth()
PRODUCT_SUM = Truth("product_sum", space_share=0.3, level_share=0.2)


def stations(count, levels, gaps=0.15, seed=0):
    """Rows (x, y, level) of stations with scattered gaps; every fifth also has a long one."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 100, (count, 2)).round(2)
    present = rng.uniform(size=(count, levels)) >= gaps
    present[4::5, levels // 4 : 3 * levels // 4] &= not gaps
    station, level = np.nonzero(present)
    return np.column_stack([places[station], level])


def scattered(count, span=20, seed=0):
    """Each reading at its own place and level."""
    return np.random.default_rng(seed).uniform(0, [100, 100, span], (count, 3))


def cube_points(points, levels):
    """Every point of the plane on each level, in the order of a flattened cube."""
    return np.column_stack([np.tile(points, (len(levels), 1)), np.repeat(levels, len(points))])


def network(truth=PRODUCT_SUM, count=14, levels=8):
    """A small network in UTM coordinates, with its values."""
    from support.dense_truth import draw

    sites = stations(count, levels) + ORIGIN
    return sites, (20 + draw(truth, sites, np.random.default_rng(1))).round(4)


def dates(levels, pattern="%Y-%m-%d"):
    return [
        (FIRST_DAY + np.timedelta64(int(level), "D")).item().strftime(pattern) for level in levels
    ]


def write_readings(path, sites, values, levels, **columns):
    with open(path, "w", newline="") as file:
        rows = zip(*sites.T[:2].tolist(), levels, values.tolist(), *columns.values())
        csv.writer(file).writerows([("x", "y", "when", "z", *columns), *rows])
    return path
