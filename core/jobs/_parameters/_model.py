"""The parameters of the model and its mean."""

from __future__ import annotations

from ...families import FAMILIES
from .._declaration import Kind, Parameter, Result, advanced

MODEL = (
    Parameter(
        "MODEL",
        Kind.CHOICE,
        "Covariance model",
        "How similarity fades with distance. With auto, the family that fits the data best.",
        default="auto",
        choices=("auto", *FAMILIES),
    ),
    advanced(
        "PARTIAL_SILL",
        Kind.NUMBER,
        "Partial sill",
        "The variance of the field, without the nugget. Fitted when blank.",
        minimum=0,
        decimals=12,
    ),
    advanced(
        "RANGE",
        Kind.NUMBER,
        "Range",
        "The practical range: the distance at which correlation falls to 5%, or to zero in the "
        "spherical model. In the units of the output CRS, or metres if that is geographic. "
        "Fitted when blank.",
        above=0,
    ),
    advanced(
        "NUGGET",
        Kind.NUMBER,
        "Nugget",
        "The variance of the noise in the measurements. With 0 the map passes through the data. "
        "Fitted when blank.",
        minimum=0,
        decimals=12,
    ),
    advanced(
        "SMOOTHNESS",
        Kind.NUMBER,
        "Smoothness",
        "The order of the matern model, or the power (at most 2) of the stable one. Fitted when "
        "blank.",
        above=0,
    ),
    advanced(
        "AZIMUTH",
        Kind.NUMBER,
        "Azimuth of the major axis",
        "The direction of the longest range, in degrees clockwise from grid north. Blank with a "
        "given range means the same range in all directions.",
    ),
    advanced(
        "RATIO",
        Kind.NUMBER,
        "Minor range over major range",
        "1 means the same range in all directions, as does blank with a given range.",
        above=0,
        maximum=1,
    ),
    advanced(
        "MODEL_FILE",
        Kind.FILE,
        "Saved model",
        "A model saved by fitmodel, used in place of a new fit.",
        extension="json",
    ),
)


MEAN = (
    advanced(
        "TREND",
        Kind.CHOICE,
        "Trend",
        "The mean of the field: constant (ordinary kriging), known (simple kriging), or linear "
        "or quadratic in the coordinates (universal kriging).",
        default="constant",
        choices=("constant", "known", "linear", "quadratic"),
    ),
    advanced("MEAN", Kind.NUMBER, "Known mean", "The mean of the field, for a known trend."),
    advanced(
        "MEAN_SD",
        Kind.NUMBER,
        "Standard deviation of the known mean",
        "Makes the known mean an uncertain one, which the data can correct.",
        minimum=0,
    ),
)


TRACKS = advanced(
    "TRACKS",
    Kind.CHOICE,
    "Points along passes",
    "Whether the points lie along the passes of a machine, such as a harvester or a towed sensor. "
    "If so, the model is judged by how it predicts whole passes from the others. With auto, that "
    "is seen from the positions.",
    default="auto",
    choices=("auto", "yes", "no"),
)


DRIFT_FIT = advanced(
    "DRIFT_FIT",
    Kind.CHOICE,
    "Fit of the covariates",
    "With auto, a fitted model shrinks the effect of covariates that the data do not support, and "
    "allows a curved response. With free, and with a model that you give, it is classical "
    "kriging with external drift.",
    default="auto",
    choices=("auto", "free"),
)


MODEL_RESULTS = (
    Result("MODEL", "Model used", text=True),
    Result("PARTIAL_SILL", "Partial sill used"),
    Result("RANGE", "Range used"),
    Result("NUGGET", "Nugget used"),
)


STANDARD_RESULTS = (
    Result("POINTS_USED", "Points used"),
    Result("POINTS_SKIPPED", "Points skipped"),
    *MODEL_RESULTS,
)
