"""A small synthetic survey in which every model option matters, and the settings of each option.

The sites are cell centres of a fine raster, so that `fillgaps` can be given the same data. Every
fifth centre is that of a cell of the map, and none of those is a site.
"""

import geopandas
import numpy as np
import shapely

from support.python_door import write_raster

COLUMNS, ROWS, FINE = 8, 6, 5
DATES = ("2024-05-01", "2024-05-02", "2024-05-03")
CUTOFF = 11.0
# These options need data of their own, which stay when such an option is turned off.
SHAPING = frozenset({"censored", "tracks", "levels", "sphere", "hard", "adapted", "outliers"})

_WEST = 5  # columns of the map in the first polygon; the second is too small for its own model
_LIMIT = 14.0  # above the cutoff, and its half below


class Survey:
    """The data for the `shaping` options, with their files in `folder`."""

    def __init__(self, shaping, folder):
        self.shaping, self.folder = shaping, folder
        if "sphere" in shaping:  # an equal-area map, from 10 to 55 degrees north
            self.crs, self.cell, self.corner = "EPSG:6933", 800e3, (0.0, 6000e3)
        else:
            self.crs, self.cell, self.corner = "EPSG:32632", 100.0, (500e3, 5500e3)
        self.table = self._table(np.random.default_rng(7))
        self.indicators = self.table.assign(z=self.table["low"])
        self.polygons = self._boxes([0, _WEST], 0, [_WEST, COLUMNS], ROWS)
        row, column = np.indices((ROWS, COLUMNS)).reshape(2, -1)
        self.cells = self._boxes(column, row, column + 1, row + 1)
        self.centres = self.cells.set_geometry(self.cells.centroid)
        self.grid = {"cell_size": self.cell, "extent": tuple(self.cells.total_bounds)}
        fine = (np.indices((ROWS * FINE, COLUMNS * FINE))[::-1] + 0.5) / FINE
        self.covariate = self._raster("covariate", _covariate(*fine))
        cells, table = np.full(fine.shape[1:], np.nan), self.table
        cells[table["row"], table["column"]] = table["exact"]
        self.raster = self._raster("z", cells)
        self.stack = []
        for day, own in table.groupby("day"):
            cells[own["row"], own["column"]] = own["exact"]
            self.stack.append(self._raster(f"z_{day}", cells))

    def settings(self, options, choices):
        """The keywords that turn these options on, with their `choices`, and the others off."""
        transform = choices.get("transform")
        on = {
            "anisotropy": {"azimuth": 20, "ratio": 0.4},
            "trend": {"trend": choices.get("trend")},
            "mean": {
                "mean": 14,
                **({"mean_sd": 0.2} if "trend" in options else {"trend": "known"}),
            },
            "covariates": {"drift": self.covariate},
            "transform": {
                "transform": transform,
                **({"upper_bound": 40} if transform == "logit" else {}),
            },
            "bounds": self._bounds(choices.get("bounds")),
            "errors": {"error_field": "error"},
            "censored": {"censored": "model"},
            "outliers": {"outliers": "downweight"},
            "tracks": {"tracks": "yes"},
            "secondary": {"secondary_fields": "helper"},
            "levels": {"level_field": "day", "coupling": "separable"},
            "sphere": {"distances": "sphere"},
            "hard": {"boundaries": "hard", "mask": self.polygons},
            "adapted": {"adapt_variance": True},
            "least_squares": {"fit_method": "least_squares"},
            "coarse": {"method": "coarse_grid", "coarse_nodes": 10},
            "cells": {"support": "cell"},
        }
        off = {
            "censored": {"censored": "substitute"},
            "tracks": {"tracks": "no"},
            "sphere": {"distances": "plane"},
        }
        chosen = [off.get(name, {}) for name in self.shaping - options] + [on[n] for n in options]
        # One family and no search for a direction keep thousands of fits quick.
        return {"model": "exponential", "ratio": 1} | {k: v for d in chosen for k, v in d.items()}

    def as_read(self, options):
        """The values as a run under these options reads them, and -1 where one is only a limit."""
        hidden = self.table["low"].isna().to_numpy()
        if hidden.any() and "censored" in options:
            return np.where(hidden, _LIMIT, self.table["exact"]), -1 * hidden
        return np.where(hidden, _LIMIT / 2, self.table["exact"]), None

    def _bounds(self, transform):
        """Alone they must cut the map, and under a transform lie at or beyond the data."""
        if transform == "normal_score":
            return {"upper_bound": self.table["exact"].max()}
        return {"lower_bound": 11 if transform == "none" else 6.5}

    def _table(self, random):
        column, row = self._sites(random)
        u, v = (column + 0.5) / FINE, (row + 0.5) / FINE
        days = len(DATES) if "levels" in self.shaping else 1
        field = _field(random, u, v, days, 3.0)
        error = np.where(random.random(field.shape) < 0.3, 1.2, 0.0)
        exact = 10 + 0.4 * u + _covariate(u, v) + 2.8 * field
        exact += random.normal(size=field.shape) * np.hypot(0.4, error)
        if "adapted" in self.shaping:  # the north is rougher
            exact += random.choice([-1, 1], field.shape) * np.where(v < 3, 3.5, 0)
        if "hard" in self.shaping:
            exact += np.where(u < _WEST, 1.5, -2)
        if "tracks" in self.shaping:  # passes in the two directions read differently
            exact += 3 * (-1) ** (row // FINE)
        exact = 7 + np.logaddexp(0, exact - 7)
        exact[0, np.flatnonzero(v < 2)[[1, -2]]] += 11
        if "outliers" in self.shaping:  # one that stands out even by its rank
            exact[0, exact[0].argmin()] = exact.max() + 5
        table = geopandas.GeoDataFrame(
            {
                "exact": exact.ravel(),
                "error": error.ravel(),
                "helper": (20 + 3 * field + random.normal(0, 0.5, field.shape)).ravel(),
                "day": np.repeat(DATES[:days], len(u)),
                "row": np.tile(row, days),
                "column": np.tile(column, days),
            },
            geometry=shapely.points(*self._on_map(np.tile(u, days), np.tile(v, days))),
            crs=self.crs,
        )
        table["z"], table["low"] = table["exact"], 1.0 * (table["exact"] <= CUTOFF)
        if "censored" in self.shaping:
            hidden = (table["exact"] < _LIMIT) & (table.index % 4 == 0)
            table["z"] = table["z"].astype(str).mask(hidden, f"<{_LIMIT}")
            table["low"] = table["low"].mask(hidden)
        return table

    def _sites(self, random):
        """The columns and rows of the fine raster."""
        row, column = np.indices((ROWS * FINE, COLUMNS * FINE)).reshape(2, -1)
        if "tracks" in self.shaping:
            chosen = row % FINE == 0
        else:
            free = np.flatnonzero((row % FINE != FINE // 2) | (column % FINE != FINE // 2))
            chosen = random.choice(free, 40 if "levels" in self.shaping else 100, replace=False)
        return column[chosen], row[chosen]

    def _on_map(self, u, v):
        left, top = self.corner
        return left + self.cell * np.asarray(u), top - self.cell * np.asarray(v)

    def _boxes(self, left, top, right, bottom):
        boxes = shapely.box(*self._on_map(left, bottom), *self._on_map(right, top))
        return geopandas.GeoDataFrame(geometry=boxes, crs=self.crs)

    def _raster(self, name, cells):
        (left, top), step = self.corner, self.cell / FINE
        place = (left, step, 0, top, 0, -step)
        return write_raster(self.folder / f"{name}.tif", cells, place, self.crs, np.nan)


def _covariate(u, v):
    return 1.5 * np.sin(1.3 * u + 0.5) * np.cos(1.1 * v)


def _field(random, u, v, days, scale):
    """A row for each day of a Gaussian field with an exponential covariance."""
    space = np.exp(-np.hypot(u[:, None] - u, v[:, None] - v) / scale)
    time = 0.7 ** np.abs(np.subtract.outer(range(days), range(days)))
    factors = np.linalg.cholesky(time), np.linalg.cholesky(space)
    return factors[0] @ random.normal(size=(days, len(u))) @ factors[1].T
