"""Kriging of one variable with the help of others, under a linear model of coregionalisation."""

from ._cokriging import cokrige
from ._fit import EVIDENCE as EVIDENCE
from ._fit import CokrigingFit, fit_coregionalisation
from ._model import Coregionalisation, Variable
from ._variogram import cross_variogram as cross_variogram

__all__ = ["CokrigingFit", "Coregionalisation", "Variable", "cokrige", "fit_coregionalisation"]
