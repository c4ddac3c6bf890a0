"""Indicator kriging of classes."""

from dataclasses import replace
from typing import Any

from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Result, Style, without

_REWORDED: dict[str, dict[str, Any]] = {
    "FIELD": {
        "label": "Class or value field",
        "help": "Names or codes of classes; or measured values, if there are cutoffs.",
    },
    "MODEL": {"help": "How similarity fades with distance. With auto, the exponential model."},
    "TREND": {
        "help": "The mean of each indicator: constant, or linear or quadratic in the coordinates.",
        "choices": ("constant", "linear", "quadratic"),
    },
}
_PARAMETERS = (
    *without(shared.DATA, "ERROR_FIELD"),
    Parameter(
        "CUTOFFS",
        Kind.TEXT,
        "Cutoffs",
        "Cuts measured values into classes, as 5.5;6.5 gives three. A value equal to a cutoff is "
        "in the lower class. Leave it blank if the field holds classes.",
    ),
    *shared.MODEL,
    *without(shared.MEAN, "MEAN", "MEAN_SD"),
    shared.TRACKS,
    *shared.DRIFT,
    shared.DISTANCES,
    *shared.GRID,
    *shared.CLIP,
    shared.TOLERANCE,
    shared.COMPRESSION,
)

ALGORITHM = Algorithm(
    name="classes",
    label="Map classes (indicator kriging)",
    group=shared.MAPS,
    help="Maps the likeliest class, such as a texture or land cover, and the probability of each "
    "class. With cutoffs, measured values are cut into classes first.\n\n"
    "Each class or cutoff is kriged as an indicator, 1 or 0, with a model fitted to it. Model "
    "values that you give hold for every indicator. The probabilities lie between 0 and 1 and "
    "sum to 1.",
    parameters=tuple(replace(p, **_REWORDED.get(p.name, {})) for p in _PARAMETERS),
    outputs=(
        Output(
            "OUTPUT",
            Product.RASTER,
            "Likeliest class",
            "Whole-number classes keep their numbers; others are numbered from 1, in order.",
            required=True,
            style=Style.CLASSES,
        ),
        Output(
            "PROBABILITY",
            Product.RASTER,
            "Probabilities of the classes",
            "A band for each class.",
            ticked=True,
            style=Style.PROBABILITY,
        ),
    ),
    results=(
        Result("CLASSES", "Number of classes"),
        Result("BRIER", "Brier score, with each point left out"),
        *shared.STANDARD_RESULTS,
    ),
    tags=("indicator kriging", "categorical", "category", "probability", "threshold", "facies"),
)
