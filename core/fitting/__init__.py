"""Variograms, likelihood fitting, model files and cross-validation."""

from ..covariance import Model
from ._advice import advise as advise
from ._advice import misfit as misfit
from ._block_likelihood import BlockData as BlockData
from ._block_likelihood import BlockLikelihood as BlockLikelihood
from ._covariates import Contribution as Contribution
from ._covariates import FittedMean as FittedMean
from ._covariates import clear_slopes as clear_slopes
from ._covariates import contributions as contributions
from ._covariates import extrapolating as extrapolating
from ._covariates import initial_prior as initial_prior
from ._covariates import prior_entries as prior_entries
from ._covariates import saved_prior as saved_prior
from ._data import FitData as FitData
from ._data import detrended as detrended
from ._data import prepare as prepare
from ._data import standardise as standardise
from ._fit import Fit, fit
from ._fit import check_isotropic as check_isotropic
from ._folds import METHODS as METHODS
from ._folds import make_folds as make_folds
from ._form import Form as Form
from ._form import Held as Held
from ._form import Prior as Prior
from ._form import SpatialForm as SpatialForm
from ._form import kernel_at as kernel_at
from ._holdout import PassHoldout as PassHoldout
from ._holdout import find_passes as find_passes
from ._kernel import STEP as STEP
from ._kernel import TabulatedKernel as TabulatedKernel
from ._kernel import least_nugget as least_nugget
from ._least_squares import fit_variogram
from ._likelihood import Evaluation as Evaluation
from ._likelihood import Likelihood as Likelihood
from ._means import fit_means as fit_means
from ._model_file import NUMBER as NUMBER
from ._model_file import SavedModel, load_model, save_model
from ._model_file import entries as entries
from ._model_file import model_of_entries as model_of_entries
from ._rivals import inverse_distance
from ._scoring import Optimum as Optimum
from ._scoring import optimise as optimise
from ._search import Candidate
from ._search import Search as Search
from ._search import Trial as Trial
from ._selection import CLEAR_EVIDENCE as CLEAR_EVIDENCE
from ._validation import Validation, cross_validate
from ._validation import validate as validate
from ._variogram import AZIMUTHS as AZIMUTHS
from ._variogram import Variogram, variogram
from ._variogram import estimates as estimates
from ._variogram import semivariance as semivariance
from ._vecchia import EXACT_SITES as EXACT_SITES
from ._vecchia import Vecchia as Vecchia
from ._verdict import SAMPLED_SITES as SAMPLED_SITES
from ._verdict import Verdict as Verdict
from ._verdict import kriged_from as kriged_from
from ._verdict import nearest_others as nearest_others
from ._verdict import rival_estimates as rival_estimates
from ._verdict import rivals_left_out as rivals_left_out
from ._verdict import rounded as rounded
from ._verdict import sampled_rows as sampled_rows

scaled = Model.scaled

__all__ = [
    "Candidate",
    "Fit",
    "SavedModel",
    "Validation",
    "Variogram",
    "cross_validate",
    "fit",
    "fit_variogram",
    "inverse_distance",
    "load_model",
    "save_model",
    "variogram",
]
