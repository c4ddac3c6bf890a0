"""The parameters of transforms, grids and rasters."""

from __future__ import annotations

from .._declaration import Kind, Output, Parameter, Product, Style, advanced

TRANSFORM = (
    advanced(
        "TRANSFORM",
        Kind.CHOICE,
        "Transform",
        "Krige on another scale: log for skewed positive data, logit for shares, normal_score "
        "for any shape. The model describes the transformed values; outputs are in the data's "
        "units.",
        default="none",
        choices=("none", "log", "logit", "normal_score"),
    ),
    advanced(
        "LOWER_BOUND",
        Kind.NUMBER,
        "Lower bound of the values",
        "For the log and logit transforms; 0 when blank.",
    ),
    advanced(
        "UPPER_BOUND",
        Kind.NUMBER,
        "Upper bound of the values",
        "For the logit transform; 1 when blank. Use 100 for percentages.",
    ),
)


TARGET_CRS = advanced(
    "TARGET_CRS",
    Kind.CRS,
    "Output CRS",
    "When blank: the template's, else the layer's if it is projected, else a metric CRS chosen "
    "for the data and named in the log.",
)


GRID = (
    Parameter(
        "CELL_SIZE",
        Kind.NUMBER,
        "Cell size",
        "In the units of the output CRS, which are metres for longitude and latitude input "
        "unless you choose another CRS. Chosen from the data when blank.",
        above=0,
    ),
    Parameter(
        "EXTENT",
        Kind.EXTENT,
        "Extent",
        "The edges of the map, anchored top left and rounded outward to whole cells. When blank: "
        "the template's, else the mask's, else the data's. Points outside it still count.",
    ),
    Parameter(
        "MASK",
        Kind.POLYGONS,
        "Boundary (mask)",
        "Polygons in any CRS. Cells whose centre is outside them get no data.",
    ),
    TARGET_CRS,
    advanced("TEMPLATE", Kind.RASTER, "Template raster", "A raster whose grid the map matches."),
)


TOLERANCE = advanced(
    "TOLERANCE",
    Kind.NUMBER,
    "Tolerance",
    "The largest error of the estimate against exact kriging, as a share of the data's standard "
    "deviation.",
    default=0.001,
    above=0,
    maximum=1,
)


ADAPT_VARIANCE = advanced(
    "ADAPT_VARIANCE",
    Kind.FLAG,
    "Adapt the variance to local errors",
    "Scale the variance by the cross-validation errors of nearby points, so that it is larger "
    "where the field is rougher.",
    default=False,
)


ACCURACY = (TOLERANCE, ADAPT_VARIANCE)


THRESHOLD = advanced(
    "THRESHOLD",
    Kind.NUMBER,
    "Threshold",
    "The value, in the data's units, whose probability of being exceeded is wanted.",
)


COMPRESSION = advanced(
    "COMPRESSION",
    Kind.CHOICE,
    "GeoTIFF compression",
    "All are lossless. Nearly every program reads deflate; zstd is faster to write but needs "
    "GDAL 2.3 or a reader as recent. With auto, rasters of over 4 million cells use zstd.",
    default="auto",
    choices=("auto", "deflate", "zstd", "none"),
)


ESTIMATE = Output(
    "OUTPUT", Product.RASTER, "Estimate", "The kriged value at each cell centre.", required=True
)


VARIANCE = Output(
    "VARIANCE",
    Product.RASTER,
    "Variance",
    "The variance of a new measurement around the estimate, nugget included.",
    ticked=True,
    style=Style.UNCERTAINTY,
)
