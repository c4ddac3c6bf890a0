"""Variogram and model."""

from .. import _level_parameters as levels
from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Product, Result, without

ALGORITHM = Algorithm(
    name="fitmodel",
    label="Fit a variogram model",
    group=shared.MODELS,
    help="Finds the covariance model that describes the measurements best, explains it in a "
    "report, and saves it for the other algorithms.\n\n"
    "The fit is by restricted maximum likelihood. A smoother family, a second structure or a "
    "range that depends on direction is chosen only where the data support it. Values that you "
    "give are held fixed. The other algorithms make the same choice when they are given no model.",
    parameters=(
        *shared.DATA,
        shared.TRACKS,
        *without(shared.MODEL, "MODEL_FILE"),
        *levels.OPTIONAL_LEVELS,
        *shared.MEAN,
        *shared.DRIFT,
        *shared.SECONDARY,
        *shared.TRANSFORM,
        shared.OUTLIERS,
        shared.TARGET_CRS,
        shared.DISTANCES,
        *shared.POLYGONS,
        shared.advanced(
            "FIT_METHOD",
            Kind.CHOICE,
            "Method of fitting",
            "The likelihood uses every measurement and usually predicts better. Weighted least "
            "squares follows the dots of the variogram, as most other tools do. The report draws "
            "both curves.",
            default="likelihood",
            choices=("likelihood", "least_squares"),
        ),
        shared.advanced(
            "LAGS",
            Kind.INTEGER,
            "Number of lags",
            "The distance classes of the empirical variogram. They affect only least squares.",
            default=15,
            minimum=1,
            maximum=1000,
        ),
        shared.advanced(
            "MAX_DISTANCE",
            Kind.NUMBER,
            "Largest distance of the variogram",
            "In the units of the range; a third of the data's diagonal when blank. It affects "
            "only least squares.",
            above=0,
        ),
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.FILE,
            "Model",
            "The model as JSON, for the MODEL_FILE of the other algorithms.",
            required=True,
            extension="json",
        ),
        Output(
            "REPORT",
            Product.HTML,
            "Report",
            "The variogram, the models compared and a cross-validation, as one web page.",
            ticked=True,
        ),
        Output(
            "VARIOGRAM",
            Product.TABLE,
            "Empirical variogram",
            "A row for each lag: azimuth (empty for all directions), distance, pairs, and the "
            "classical, robust and model semivariances. With a LEVEL_FIELD, the gap between levels "
            "replaces the azimuth.",
            advanced=True,
        ),
        shared.SUSPECTS,
    ),
    results=(
        *shared.STANDARD_RESULTS,
        *levels.LEVEL_RESULTS,
        Result("AZIMUTH", "Azimuth of the major axis"),
        Result("RATIO", "Minor range over major range"),
    ),
    tags=("kriging", "variogram", "semivariogram", "covariance", "likelihood", "geostatistics"),
)
