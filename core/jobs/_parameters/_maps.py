"""The parameters of transforms, grids and rasters."""

from __future__ import annotations

from .._declaration import Kind, Output, Parameter, Product, Style, advanced

RASTER_DATA = (
    advanced(
        "INPUT_CRS",
        Kind.CRS,
        "CRS of the raster",
        "For a raster whose CRS is missing or wrong.",
    ),
    advanced(
        "NODATA",
        Kind.TEXT,
        "Values that mean no data",
        "Values to fill besides the raster's own no-data, such as -9999 or 0. Separate "
        "several with semicolons.",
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
        "The least that the quantity can be, such as 0 for rain. With no transform, lower results "
        "are raised to it. For the log and logit transforms, 0 when blank.",
    ),
    advanced(
        "UPPER_BOUND",
        Kind.NUMBER,
        "Upper bound of the values",
        "The most that the quantity can be, such as 100 for percentages. With no transform, higher "
        "results are lowered to it. For the logit transform, 1 when blank.",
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
    advanced(
        "MASK_CELLS",
        Kind.CHOICE,
        "Cells that the boundary keeps",
        "Those whose centre is inside, or all that it touches, which leaves no bare rim.",
        default="centre",
        choices=("centre", "touched"),
    ),
    TARGET_CRS,
    advanced("TEMPLATE", Kind.RASTER, "Template raster", "A raster whose grid the map matches."),
)


BOUNDARIES = Parameter(
    "BOUNDARIES",
    Kind.CHOICE,
    "Boundaries between polygons",
    "With hard, each polygon of the boundary layer, such as a field or a soil unit, is "
    "kriged from its own points alone. One with no point gets no data.",
    default="soft",
    advanced=True,
    choices=("soft", "hard"),
)

# For algorithms that make no map, where the polygons serve only as hard boundaries.
POLYGONS = (
    advanced(
        "MASK",
        Kind.POLYGONS,
        "Polygons for hard boundaries",
        "In any CRS. They are used only if the boundaries are hard.",
    ),
    BOUNDARIES,
)

CLIP = (
    Parameter(
        "CLIP",
        Kind.CHOICE,
        "Clip to the sampled ground",
        "Leave out cells far from the points, where the map is a guess: hull keeps the convex "
        "outline, and survey also follows concave edges and large gaps. With a boundary it does "
        "nothing.",
        default="none",
        dialog_default="survey",
        choices=("none", "hull", "survey"),
    ),
    advanced(
        "CLIP_DISTANCE",
        Kind.NUMBER,
        "Distance to clip at",
        "With hull, the margin around it. With survey, the greatest distance from a point. In the "
        "units of the range. Chosen from the gaps between the points when blank.",
        minimum=0,
    ),
)


OUTLIERS = advanced(
    "OUTLIERS",
    Kind.CHOICE,
    "Outliers",
    "With downweight, a value far from what its neighbours predict counts for less, in the model "
    "and in the map. That also flattens real hot spots seen at a single point.",
    default="keep",
    choices=("keep", "downweight"),
)


SUSPECTS = Output(
    "SUSPECTS",
    Product.LAYER,
    "Suspect points",
    "The points far from what their neighbours predict, worst first, whether downweighted or not.",
    advanced=True,
    style=Style.SIGNED,
    column="zscore",
)


QUANTILES = advanced(
    "QUANTILES",
    Kind.TEXT,
    "Probabilities of quantiles",
    "Separated by semicolons. With 0.05;0.95, nine in ten new measurements fall between the two.",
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


VARIANCE_TOLERANCE = advanced(
    "VARIANCE_TOLERANCE",
    Kind.NUMBER,
    "Tolerance of the variance",
    "The largest error of a variance against exact kriging, as a share of that variance. A larger "
    "one, up to 0.25, saves time where the variance is slow.",
    default=0.02,
    minimum=0.005,
    maximum=0.25,
)


ADAPT_VARIANCE = advanced(
    "ADAPT_VARIANCE",
    Kind.FLAG,
    "Adapt the variance to local errors",
    "Scale the variance by the cross-validation errors of nearby points, so that it is larger "
    "where the field is rougher.",
    default=False,
)


ACCURACY = (TOLERANCE, VARIANCE_TOLERANCE, ADAPT_VARIANCE)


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


SD = Output(
    "SD",
    Product.RASTER,
    "Standard deviation",
    "The square root of the variance, in the data's units.",
    advanced=True,
    style=Style.UNCERTAINTY,
)


PROBABILITY = Output(
    "PROBABILITY",
    Product.RASTER,
    "Probability of exceeding the threshold",
    "The probability that a new measurement is above the threshold.",
    advanced=True,
    style=Style.PROBABILITY,
)
