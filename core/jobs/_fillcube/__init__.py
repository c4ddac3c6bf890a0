"""Fills the gaps of a raster time series."""

from dataclasses import replace

from .. import _level_parameters as levels
from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Style, without

# The metric coupling is no product of space and time, so it is slow on a stack.
_LEVEL_MODEL = tuple(
    replace(
        parameter,
        choices=("auto", "separable", "product_sum", "sum"),
        help="With separable, the correlations in space and in time multiply. With product_sum, "
        "there is also a purely spatial and a purely temporal part. With sum, lasting and passing "
        "patterns each have their own ranges. With auto, the one that fits best.",
    )
    if parameter.name == "COUPLING"
    else parameter
    for parameter in without(levels.LEVEL_MODEL, "DEPTH_RANGE")
)

ALGORITHM = Algorithm(
    name="fillcube",
    label="Fill gaps in a raster time series",
    group=shared.MAPS,
    help="Fills the no-data cells of a stack of dated rasters, such as daily satellite "
    "moisture or NDVI under clouds, by kriging in space and time. Known cells keep their values, "
    "and a date with no data gets its band too.\n\n"
    "The covariance model is fitted to the data. The temporal controller steps through the bands.",
    parameters=(
        Parameter(
            "INPUT",
            Kind.STACK,
            "Dated rasters",
            "One raster whose bands are named by date, a netCDF file with a time axis, or several "
            "files or a folder of them, on one grid and with a date in each name.",
            required=True,
        ),
        Parameter(
            "FILL",
            Kind.CHOICE,
            "Cells to fill",
            "With seen, those that have data on some date, so that the sea stays empty. With all, "
            "every cell.",
            default="seen",
            choices=("seen", "all"),
        ),
        Parameter(
            "MASK",
            Kind.POLYGONS,
            "Boundary (mask)",
            "Polygons in any CRS. Cells whose centre is outside them get no data, but still count.",
        ),
        Parameter(
            "VARIABLE", Kind.TEXT, "netCDF variable", "Needed only where a file holds several."
        ),
        shared.advanced(
            "BAND",
            Kind.INTEGER,
            "Band of each file",
            "Needed only where each file is one date with several bands, such as a scene.",
            minimum=1,
        ),
        *shared.RASTER_DATA,
        *shared.MODEL,
        *_LEVEL_MODEL,
        *shared.MEAN,
        *shared.TRANSFORM,
        shared.DISTANCES,
        shared.TOLERANCE,
        replace(shared.VARIANCE_TOLERANCE, default=0.1),
        levels.TENSOR_TOLERANCE,
        shared.COMPRESSION,
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.RASTER,
            "Filled series",
            "A band for each date: the known cells as they were, and the kriged value in the gaps.",
            required=True,
        ),
        Output(
            "VARIANCE",
            Product.RASTER,
            "Variance",
            "The variance of a new measurement around each estimate; 0 where a cell was kept.",
            ticked=True,
            style=Style.UNCERTAINTY,
        ),
        levels.TENSOR,
        Output(
            "REPORT",
            Product.HTML,
            "Report",
            "The variograms, the model and its errors at hidden cells, as one web page.",
        ),
    ),
    results=(
        *shared.STANDARD_RESULTS,
        *(result for result in levels.LEVEL_RESULTS if result.name != "DEPTH_RANGE"),
        levels.TENSOR_ERROR,
    ),
    tags=("kriging", "gap", "fill", "cloud", "satellite", "series", "netcdf", "stack", "temporal"),
)
