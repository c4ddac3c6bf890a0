"""Variograms, likelihood fitting, model files and cross-validation."""

from ._advice import advise as advise
from ._fit import Candidate, Fit, fit
from ._form import Form as Form
from ._form import Held as Held
from ._form import Parameter as Parameter
from ._kernel import STEP as STEP
from ._kernel import Kernel as Kernel
from ._kernel import least_nugget as least_nugget
from ._likelihood import Evaluation as Evaluation
from ._likelihood import Likelihood as Likelihood
from ._model_file import NUMBER as NUMBER
from ._model_file import SavedModel, load_model, save_model
from ._model_file import entries as entries
from ._neighbours import Neighbours as Neighbours
from ._scoring import Optimum as Optimum
from ._scoring import evaluate as evaluate
from ._scoring import optimise as optimise
from ._search import CLEAR_EVIDENCE as CLEAR_EVIDENCE
from ._search import EXACT_SITES as EXACT_SITES
from ._survey import Survey as Survey
from ._survey import prepare as prepare
from ._survey import standardise as standardise
from ._validation import Validation, cross_validate
from ._variogram import AZIMUTHS as AZIMUTHS
from ._variogram import Variogram, variogram
from ._variogram import _estimates as _estimates
from ._variogram import semivariance as semivariance

_NUMBER, _entries = NUMBER, entries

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
