"""Variograms, likelihood fitting, model files and cross-validation."""

from ._fit import Candidate, Fit, fit
from ._model_file import SavedModel, load_model, save_model

__all__ = ["Candidate", "Fit", "SavedModel", "fit", "load_model", "save_model"]
