"""Score a model."""

from .. import _level_parameters as levels
from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Result, Style

ALGORITHM = Algorithm(
    name="crossvalidate",
    label="Cross-validate a model",
    group=shared.MODELS,
    help="Predicts each measurement from the others, to show how far the map can be trusted and "
    "which points are suspect.\n\n"
    "The model is given, or fitted once to all the points as for a map. Compare models by RMSE "
    "or CRPS (lower is better), and check that COVERAGE is near 0.95.",
    parameters=(
        *shared.DATA,
        shared.TRACKS,
        Parameter(
            "METHOD",
            Kind.CHOICE,
            "What to leave out",
            "Each point in turn (leave_one_out), random groups of points (k_fold), whole squares "
            "(blocks), or whole passes of a machine (passes). Use blocks for clusters and passes "
            "for tracks, where a point's close neighbours make the first two look better than the "
            "map is. With stations, all the readings of a place are left out together, which "
            "tests a map through time or depth away from the stations.",
            default="leave_one_out",
            choices=("leave_one_out", "k_fold", "blocks", "stations", "passes"),
        ),
        shared.advanced(
            "FOLDS",
            Kind.INTEGER,
            "Number of folds",
            "For every method but leave_one_out. Each fold costs one kriging of the other points. "
            "With at least as many folds as stations, each station is left out alone.",
            default=10,
            minimum=2,
            maximum=1000,
        ),
        shared.advanced(
            "BLOCK_SIZE",
            Kind.NUMBER,
            "Side of a block",
            "In the units of the range. When blank, there are about four blocks to a fold.",
            above=0,
        ),
        shared.advanced(
            "SEED",
            Kind.INTEGER,
            "Random seed",
            "The same seed gives the same folds.",
            default=0,
            minimum=0,
        ),
        *shared.MODEL,
        *levels.OPTIONAL_LEVELS,
        *shared.MEAN,
        *shared.DRIFT,
        *shared.SECONDARY,
        *shared.TRANSFORM,
        shared.OUTLIERS,
        shared.TARGET_CRS,
        shared.DISTANCES,
        *shared.POLYGONS,
        *shared.ACCURACY,
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.LAYER,
            "Residuals",
            "The points used, with observed, estimate, variance, residual (observed minus "
            "estimate), zscore (the error in standard deviations) and, if there are folds, fold.",
            ticked=True,
            style=Style.SIGNED,
            column="residual",
        ),
        Output(
            "REPORT",
            Product.HTML,
            "Report",
            "The scores, the errors and the model, as one web page.",
            ticked=True,
        ),
        shared.SUSPECTS,
    ),
    results=(
        Result("RMSE", "Root mean squared error"),
        Result("MAE", "Mean absolute error"),
        Result("BIAS", "Mean of estimate minus observed"),
        Result("CRPS", "Mean continuous ranked probability score"),
        Result("COVERAGE", "Share of values inside their 95% interval"),
        *shared.STANDARD_RESULTS,
        *levels.LEVEL_RESULTS,
    ),
    tags=("kriging", "validation", "accuracy", "residuals", "rmse", "outliers", "geostatistics"),
)
