"""The one fitted model, which every algorithm uses. Internal.

    readings = Readings(places, values, ...)
    model = fit_model(readings, options, typed, feedback).model    # or from_saved
    posterior = model.condition(readings, feedback)
    posterior.tiles(grid, feedback)                                # or at points, over polygons

A `FittedModel` is frozen, and `as_saved` gives all of it, so a model and its file make one map.
"""

from ._boundaries import Boundaries, polygon_feedback
from ._coarse import coarsened
from ._conditioned import Conditioned, Stratum
from ._file import as_saved, is_whole, saved_options, saved_secondary
from ._findings import ModelFit
from ._fit import fit_model, marginal_sample_variograms, sample_variogram
from ._fitted import AnyCovariance, FittedModel
from ._gaps import GapVerdict
from ._load import from_saved
from ._options import Options, TypedValues
from ._readings import DriftColumns, Readings
from ._verdict import beside_baselines, folds_in_one_solve, judge, validate_model

__all__ = [
    "AnyCovariance",
    "Boundaries",
    "Conditioned",
    "DriftColumns",
    "FittedModel",
    "GapVerdict",
    "ModelFit",
    "Options",
    "Readings",
    "Stratum",
    "TypedValues",
    "as_saved",
    "beside_baselines",
    "coarsened",
    "fit_model",
    "folds_in_one_solve",
    "from_saved",
    "is_whole",
    "judge",
    "marginal_sample_variograms",
    "polygon_feedback",
    "sample_variogram",
    "saved_options",
    "saved_secondary",
    "validate_model",
]
