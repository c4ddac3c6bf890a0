"""The covariates of a run, from rasters and fields."""

from ._matrix import Covariates as Covariates
