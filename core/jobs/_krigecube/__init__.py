"""Points with a time or a depth to rasters with a band for each level."""

from .. import _level_parameters as levels
from .. import _parameters as shared
from .._declaration import Algorithm, Output, Product, Result

ALGORITHM = Algorithm(
    name="krigecube",
    label="Krige through time or depth",
    group=shared.MAPS,
    help="Estimates a map for each date, time or depth from measurements at points, with the "
    "variance of each estimate. Each raster has a labelled band for each level. With both "
    "dates and depths there is a raster for each depth, named after it.\n\n"
    "Every map draws on all the measurements, so a station's gaps are bridged by its own series "
    "and by its neighbours. The points need not be fixed stations. The temporal "
    "controller steps through dated bands.",
    parameters=(
        *shared.DATA[:2],
        levels.LEVEL_FIELD,
        *levels.LEVEL_AXES,
        *levels.LEVEL_SPAN,
        *levels.LEVEL_SUPPORT,
        *shared.DATA[2:],
        *shared.MODEL,
        *levels.LEVEL_MODEL,
        *shared.MEAN,
        *shared.DRIFT,
        *shared.TRANSFORM,
        *shared.GRID,
        *shared.CLIP,
        shared.DISTANCES,
        shared.OUTLIERS,
        shared.TOLERANCE,
        shared.VARIANCE_TOLERANCE,
        shared.THRESHOLD,
        shared.QUANTILES,
        levels.TENSOR_TOLERANCE,
        shared.COMPRESSION,
    ),
    outputs=(
        shared.ESTIMATE,
        shared.VARIANCE,
        shared.SD,
        shared.PROBABILITY,
        Output(
            "QUANTILE",
            Product.RASTER,
            "Quantiles",
            "The value that a new measurement stays below so often. Each of several "
            "probabilities gets a file, named after it.",
            advanced=True,
        ),
        levels.TENSOR,
        shared.SUSPECTS,
    ),
    results=(
        *shared.STANDARD_RESULTS,
        *levels.LEVEL_RESULTS,
        *levels.DEPTH_FILES,
        Result("QUANTILE_FILES", "Each quantile's file, separated by semicolons", text=True),
        levels.TENSOR_ERROR,
    ),
    tags=(
        "kriging",
        "space-time",
        "spatiotemporal",
        "temporal",
        "depth",
        "3d",
        "series",
        "cube",
        "profile",
        "probe",
    ),
)
