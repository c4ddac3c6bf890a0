"""Random fields, conditional when there are measurements."""

from dataclasses import replace

from .. import _level_parameters as levels
from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Result, Style, optional

# Without points these describe the whole job, so the dialog shows them at once.
_SHOWN = ("PARTIAL_SILL", "RANGE", "MODEL_FILE")

ALGORITHM = Algorithm(
    name="simulate",
    label="Simulate random fields",
    group=shared.PLANNING,
    help="Draws equally likely maps that vary as much as the real field does, where a kriged map "
    "is smooth. Run an analysis on each to see how uncertain its result is. The summary "
    "does that for the mean, the total and the area above a threshold.\n\n"
    "With measurements, the fields agree with them, and over many fields each cell has the "
    "kriging estimate as its mean and the kriging variance as its variance. Without, give a saved "
    "model or a range, with an extent or a boundary; the model is then exponential with a partial "
    "sill of 1 and a mean of 0 unless you say otherwise.\n\n"
    "With dates or depths, each field is a file with a band for each level, and only the first is "
    "added to the map.",
    parameters=(
        *optional(shared.DATA),
        Parameter(
            "COUNT",
            Kind.INTEGER,
            "Number of fields",
            "Each becomes a band, or with levels a file. A probability needs a hundred or more to "
            "be within 0.05.",
            default=10,
            minimum=1,
        ),
        Parameter(
            "SEED",
            Kind.INTEGER,
            "Random seed",
            "The same seed gives the same fields, and a larger count adds to them. Change it for "
            "other fields.",
            default=0,
            minimum=0,
        ),
        replace(shared.THRESHOLD, advanced=False),
        Parameter(
            "AREAS",
            Kind.POLYGONS,
            "Areas to sum up",
            "Polygons in any CRS, each of which gets a row in the summary. When blank, the summary "
            "is of the whole map.",
        ),
        Parameter(
            "ADD_NUGGET",
            Kind.FLAG,
            "Add the nugget's noise to each cell",
            "Each cell is then a new measurement, as in the variance that krige gives. Turn it "
            "off for the field without measurement noise.",
            default=True,
            advanced=True,
        ),
        *(replace(p, advanced=False) if p.name in _SHOWN else p for p in shared.MODEL),
        *(replace(p, advanced=True) for p in (*levels.OPTIONAL_LEVELS, *levels.LEVEL_SPAN)),
        *shared.MEAN,
        shared.TRACKS,
        *shared.DRIFT,
        *shared.SECONDARY,
        *shared.TRANSFORM,
        shared.OUTLIERS,
        *shared.GRID,
        *shared.CLIP,
        # What a seed draws must not change by itself with the size of the area.
        shared.SEEDED_DISTANCES,
        shared.BOUNDARIES,
        shared.TOLERANCE,
        shared.COMPRESSION,
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.RASTER,
            "Fields",
            "A band for each field. With levels, a file for each field and depth, whose name gains "
            "their number and depth.",
            required=True,
            unless="SUMMARY",
        ),
        Output(
            "PROBABILITY",
            Product.RASTER,
            "Probability of exceeding the threshold",
            "The share of the fields that are above the threshold in each cell.",
            style=Style.PROBABILITY,
        ),
        Output(
            "SUMMARY",
            Product.LAYER,
            "Summary",
            "For each area and level: the mean, the total and the area above the threshold, each "
            "with its 5%, 50% and 95% points. With this, the fields need not be written.",
            column="mean",
        ),
    ),
    results=(
        Result("COVARIANCE_ERROR", "Largest error of a covariance, over the partial sill"),
        *shared.STANDARD_RESULTS,
        *levels.LEVEL_RESULTS,
        Result(
            "OUTPUT_FILES", "With levels, the fields' files, separated by semicolons", text=True
        ),
    ),
    tags=("simulation", "realisation", "realization", "monte carlo", "gaussian", "kriging", "risk"),
)
