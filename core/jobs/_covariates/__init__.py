"""The covariates of a run, from rasters and fields."""

from ._matrix import Covariates as Covariates
from ._over_areas import CovariateDrift as CovariateDrift
