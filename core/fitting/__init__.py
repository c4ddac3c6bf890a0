"""Variograms, likelihood fitting, model files and cross-validation."""

from ._fit import Candidate, Fit, fit
from ._model_file import SavedModel, load_model, save_model
from ._validation import Validation, cross_validate
from ._variogram import Variogram, variogram

__all__ = [
    "Candidate",
    "Fit",
    "SavedModel",
    "Validation",
    "Variogram",
    "cross_validate",
    "fit",
    "load_model",
    "save_model",
    "variogram",
]
