"""The parameters that algorithms share, in groups."""

from __future__ import annotations

from functools import partial

from ._declaration import Kind, Output, Parameter, Product, Result, Style

advanced = partial(Parameter, advanced=True)

# Toolbox groups.
MAPS = "Maps"
MODELS = "Models"
PLANNING = "Simulation and planning"

DATA = (
    Parameter(
        "INPUT",
        Kind.POINTS,
        "Measurements",
        "A point layer, or a table (CSV, XLSX) with coordinate columns.",
        required=True,
    ),
    Parameter(
        "FIELD",
        Kind.FIELD,
        "Value field",
        "The measured value. Numbers stored as text are read; empty values are skipped. If QGIS "
        "does not list the columns of a text file, load it with Add Delimited Text Layer.",
        required=True,
    ),
    advanced(
        "X_FIELD",
        Kind.FIELD,
        "X or longitude field",
        "For tables. Usual names such as x, easting and lon are found without it.",
    ),
    advanced(
        "Y_FIELD",
        Kind.FIELD,
        "Y or latitude field",
        "For tables. Usual names such as y, northing and lat are found without it.",
    ),
    advanced(
        "INPUT_CRS",
        Kind.CRS,
        "CRS of the coordinates",
        "For tables, and layers whose CRS is missing or wrong. Columns named like longitude and "
        "latitude imply EPSG:4326.",
    ),
    advanced(
        "ERROR_FIELD",
        Kind.FIELD,
        "Measurement error field",
        "The standard deviation of each measurement, on top of the nugget.",
    ),
    advanced(
        "NODATA",
        Kind.TEXT,
        "Values that mean no data",
        "Codes to skip, such as -9999. Separate several with semicolons.",
    ),
    advanced(
        "DECIMAL",
        Kind.CHOICE,
        "Decimal mark in text",
        "Needed only where the text leaves it open, as 1,234 does.",
        default="auto",
        choices=("auto", "point", "comma"),
    ),
    advanced(
        "ENCODING",
        Kind.TEXT,
        "Encoding of a text file",
        "For example cp1251. Detected when blank.",
    ),
    advanced("SHEET", Kind.TEXT, "Sheet of a workbook", "The name of the sheet to read."),
)

MODEL = (
    Parameter(
        "MODEL",
        Kind.CHOICE,
        "Covariance model",
        "How similarity fades with distance. With auto, the family that fits the data best.",
        default="auto",
        choices=("auto", "exponential", "spherical", "gaussian", "matern", "stable"),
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

DRIFT = (
    advanced(
        "DRIFT",
        Kind.RASTERS,
        "Covariate rasters",
        "Rasters that the mean follows, such as elevation, in any CRS. The first band of each is "
        "used. Where one has no data, points are skipped and nothing is estimated.",
    ),
    advanced(
        "DRIFT_SAMPLING",
        Kind.CHOICE,
        "Sampling of the covariates",
        "Interpolate between cell centres, or take the value of the cell.",
        default="bilinear",
        choices=("bilinear", "nearest"),
    ),
)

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
