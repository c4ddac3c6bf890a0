"""Points to rasters."""

from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Result

ALGORITHM = Algorithm(
    name="krige",
    label="Krige points to a map",
    group=shared.MAPS,
    help="Estimates a value in every cell of a raster from measurements at points, with the "
    "variance of each estimate.\n\n"
    "Choose a layer and a field, and run. The covariance model is fitted to the data, longitude "
    "and latitude are projected, and every point informs the map. The log states the model, the "
    "units and the accuracy reached.",
    parameters=(
        *shared.DATA,
        *shared.MODEL,
        *shared.MEAN,
        *shared.DRIFT,
        *shared.SECONDARY,
        *shared.TRANSFORM,
        shared.OUTLIERS,
        shared.TRACKS,
        *shared.GRID,
        *shared.CLIP,
        shared.DISTANCES,
        shared.BOUNDARIES,
        Parameter(
            "SUPPORT",
            Kind.CHOICE,
            "What a cell's value stands for",
            "With point, the value at its centre. With cell, the mean over its area (block "
            "kriging), whose variance is smaller and has no nugget.",
            default="point",
            advanced=True,
            choices=("point", "cell"),
        ),
        *shared.ACCURACY,
        Parameter(
            "METHOD",
            Kind.CHOICE,
            "Method",
            "With exact, every point is kriged at its true position. With coarse_grid, points are "
            "first averaged onto the nodes of a regular grid. That is approximate: detail within "
            "a coarse cell is lost, and the variance does not show it.",
            default="exact",
            advanced=True,
            choices=("exact", "coarse_grid"),
        ),
        Parameter(
            "COARSE_NODES",
            Kind.INTEGER,
            "Nodes along each side of the coarse grid",
            "For the coarse_grid method. If blank, the step is the mean distance between points.",
            advanced=True,
            minimum=2,
            maximum=4096,
        ),
        shared.THRESHOLD,
        shared.QUANTILES,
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
            "A band for each probability: the value that a new measurement stays below so often.",
            advanced=True,
        ),
        shared.SUSPECTS,
        Output(
            "REPORT",
            Product.HTML,
            "Report",
            "The variogram, the model and its cross-validation, as one web page.",
        ),
    ),
    results=(
        *shared.STANDARD_RESULTS,
        Result("POLYGONS_EMPTY", "Polygons with no point, under hard boundaries"),
    ),
    tags=(
        "kriging",
        "interpolate",
        "interpolation",
        "geostatistics",
        "surface",
        "grid",
        "ordinary kriging",
        "universal kriging",
        "simple kriging",
        "external drift",
        "regression kriging",
        "block kriging",
        "cokriging",
        "soil",
        "yield",
    ),
)
