"""Values at points and means over polygons."""

from dataclasses import replace

from .. import _level_parameters as levels
from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product

ALGORITHM = Algorithm(
    name="predict",
    label="Krige at points or over polygons",
    group=shared.MAPS,
    help="Estimates the value at each target point, or the mean over each target polygon, such "
    "as a field or a catchment.\n\n"
    "The result is a copy of the targets with the fields estimate and variance. At a point, the "
    "variance is that of a new measurement. For a polygon it is that of the mean, which is much "
    "smaller than the variance of the cells within it.",
    parameters=(
        *shared.DATA,
        Parameter(
            "TARGETS",
            Kind.FEATURES,
            "Target points or polygons",
            "A point or polygon layer in any CRS, or a table with coordinate columns.",
            required=True,
        ),
        *shared.MODEL,
        *levels.OPTIONAL_LEVELS,
        shared.advanced(
            "TARGET_LEVEL_FIELD",
            Kind.FIELD,
            "Level field of the targets",
            "The date, time or depth of each target. When blank: a field named like the "
            "measurements' if there is one, else each target gets a row for every level.",
            parent="TARGETS",
        ),
        *(replace(p, advanced=True) for p in (*levels.LEVEL_SPAN, *levels.LEVEL_SUPPORT)),
        *shared.MEAN,
        *shared.DRIFT,
        *shared.SECONDARY,
        *shared.TRANSFORM,
        shared.OUTLIERS,
        shared.TRACKS,
        shared.advanced(
            "TARGET_CRS",
            Kind.CRS,
            "CRS of the distances",
            "The CRS whose units the range is in. When blank: that of the measurements if it is "
            "projected, else a metric one named in the log. The output keeps the targets' CRS.",
        ),
        shared.DISTANCES,
        *shared.POLYGONS,
        *shared.ACCURACY,
        shared.advanced(
            "THRESHOLD",
            Kind.NUMBER,
            "Threshold",
            "Adds the field p_exceed: the probability that a new measurement, or a polygon's "
            "mean, is above this value.",
        ),
        replace(
            shared.QUANTILES,
            help="Separated by semicolons. With 0.05;0.95, adds the fields q05 and q95, between "
            "which a new measurement, or a polygon's mean, falls nine times in ten.",
        ),
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.LAYER,
            "Predictions",
            "The targets, with estimate and variance.",
            required=True,
            column="estimate",
        ),
        shared.SUSPECTS,
    ),
    results=(*shared.STANDARD_RESULTS, *levels.LEVEL_RESULTS),
    tags=("kriging", "block", "zonal", "mean", "average", "sample", "polygon", "interpolate"),
)
