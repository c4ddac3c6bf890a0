"""The jobs: a survey, a square grid and a model, with their input files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from pyogrio.raw import write

from harness import cached

from . import surveys
from .models import Array, Model

FIELD = "z"


@dataclass(frozen=True)
class Job:
    """`count` sites to `cells` x `cells` over a square of `side` metres; `reach` is the range.

    A job with its `own` model takes no other.
    """

    survey: str
    count: int
    cells: int
    side: float
    reach: float
    own: Model | None = None
    variance_tolerance: float | None = None

    @property
    def cell_size(self) -> float:
        return self.side / self.cells

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north edges."""
        west, south = (-1_040_000, 990_000) if self.survey == "moisture" else surveys.CORNER
        return float(west), float(south), float(west + self.side), float(south + self.side)

    @property
    def stem(self) -> str:
        return f"{self.survey}-{self.count}-{self.side:.0f}-{self.reach:.0f}"

    def describe(self) -> str:
        kinds = {"moisture": "real", "scattered": "synthetic", "ring": "synthetic ring"}
        kind = kinds.get(self.survey, "synthetic track")
        return f"{self.count:,} {kind} sites to {self.cells:,} x {self.cells:,}"

    def families(self, asked: list[str]) -> list[str]:
        return [self.own.family] if self.own else asked

    def model(self, family: str) -> Model:
        if self.own:
            return self.own
        # A smooth model that suits the same data has a shorter range.
        reach = self.reach / 2 if family in ("matern", "gaussian") else self.reach
        return Model(family, 1 - surveys.NUGGET, reach, surveys.NUGGET)

    def toy(self) -> Job:
        count = min(self.count // 100 + 100, 3500)
        return replace(self, count=count, cells=max(self.cells // 100, 40))

    def samples(self) -> tuple[Array, Array]:
        def save(path: Path) -> None:
            if self.survey == "moisture":
                sites, values = surveys.moisture(self.count)
            else:
                sites, values = getattr(surveys, self.survey)(self.count, self.side, self.reach)
            np.savez(path, sites=sites, values=values)

        with np.load(cached(f"{self.stem}.npz", save)) as saved:
            return saved["sites"], saved["values"]

    def layer(self, extension: str) -> Path:
        """The samples as a point layer: "gpkg" or "shp"."""

        def save(path: Path) -> None:
            sites, values = self.samples()
            geometry = shapely.to_wkb(shapely.points(sites))
            # Older GDALs warn of the newest GeoPackage version.
            options = {"VERSION": "1.2"} if extension == "gpkg" else {}
            write(
                path, geometry, [values], [FIELD], geometry_type="Point", crs=surveys.CRS, **options
            )

        return cached(f"{self.stem}.{extension}", save)


_HARD_PASSES = Job(
    "wobbly_passes", 64_000, 1_000, 1_000, 140, Model("matern", 0.99, 140, 0.01, 1.3)
)
_HARD_RING = Job("ring", 64_000, 1_000, 1_000, 500, Model("spherical", 0.99, 500, 0.01))
JOBS = {
    "survey": Job("scattered", 200, 500, 1_000, 400),
    "paper": Job("moisture", 64_000, 1_000, 1_360_000, 500_000),
    # Three that strain the variance, at the size of the one above.
    "passes": Job("passes", 64_000, 1_000, 1_000, 200, Model("matern", 0.99, 200, 0.01, 1.3)),
    "gaussian": Job(
        "moisture", 64_000, 1_000, 1_360_000, 500_000, Model("gaussian", 0.87, 250_000, 0.13)
    ),
    "ring": Job("ring", 64_000, 1_000, 1_000, 300, Model("spherical", 0.87, 300, 0.13)),
    # Two as hard as users' data, at the default tolerance of the variance and at 10%.
    "hard-passes": _HARD_PASSES,
    "hard-passes-10": replace(_HARD_PASSES, variance_tolerance=0.1),
    "hard-ring": _HARD_RING,
    "hard-ring-10": replace(_HARD_RING, variance_tolerance=0.1),
    "paper-4000": Job("moisture", 64_000, 4_000, 1_360_000, 500_000),
    "tracks": Job("tracks", 500_000, 2_000, 20_000, 3_000),
    "million": Job("scattered", 1_000_000, 7_000, 70_000, 5_000),
    # A tenth of the area of the next job, at the same density of sites and of cells.
    "tenth": Job("scattered", 200_000, 3_162, 31_620, 5_000),
    "full": Job("scattered", 2_000_000, 10_000, 100_000, 5_000),
}
