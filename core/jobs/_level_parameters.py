"""The parameters of algorithms that take a time or a depth."""

from __future__ import annotations

from dataclasses import replace

from ._declaration import Kind, Output, Parameter, Product, Result
from ._parameters import advanced

LEVEL_FIELD = Parameter(
    "LEVEL_FIELD",
    Kind.FIELD,
    "Date, time or depth field",
    "The level of each measurement: a date or time, also as text, a number such as a depth, or "
    "an interval such as 0-15.",
)

LEVEL_AXES = (
    Parameter(
        "LEVEL_COLUMNS",
        Kind.FIELDS,
        "Value columns of a wide table",
        "In place of the value field: a column for each date or depth, which its name gives, as "
        "in 2024-05-01, vwc_30cm or ph_0-15.",
    ),
    Parameter(
        "DEPTH_FIELD",
        Kind.FIELD,
        "Depth field beside a date",
        "A depth, or an interval such as 0-15, for measurements that have a date too.",
    ),
    Parameter(
        "BOTTOM_FIELD",
        Kind.FIELD,
        "Bottom of each interval",
        "Makes each depth the top of an interval. A value is then the mean over its interval.",
    ),
)

LEVEL_MODEL = (
    advanced(
        "DATE_ORDER",
        Kind.CHOICE,
        "Order of day and month in text",
        "Needed only where the text leaves it open, as 03/04/2024 does.",
        default="auto",
        choices=("auto", "dmy", "mdy", "ymd"),
    ),
    advanced(
        "COUPLING",
        Kind.CHOICE,
        "Coupling of space and level",
        "With metric, a gap between levels counts as a distance. With separable, the two "
        "correlations multiply. With product_sum, there is also a purely spatial and a purely "
        "temporal or vertical part. With sum, regional and local patterns, what is peculiar to a "
        "station and the mean course each have their own ranges. With auto, the one that fits "
        "best, unless a near rival is much faster.",
        default="auto",
        choices=("auto", "metric", "separable", "product_sum", "sum"),
    ),
    advanced(
        "LEVEL_RANGE",
        Kind.NUMBER,
        "Range along the level",
        "The practical range, in days for dates and times, else in the field's units. Fitted "
        "when blank.",
        above=0,
        decimals=9,
    ),
    advanced(
        "DEPTH_RANGE",
        Kind.NUMBER,
        "Range along the depth",
        "The practical range along a depth that stands beside a date. Fitted when blank.",
        above=0,
        decimals=9,
    ),
    advanced(
        "SPACE_SHARE",
        Kind.NUMBER,
        "Share of the purely spatial variance",
        "For product_sum, as a share of the partial sill. Fitted when blank.",
        minimum=0,
        maximum=1,
    ),
    advanced(
        "LEVEL_SHARE",
        Kind.NUMBER,
        "Share of the purely temporal or vertical variance",
        "For product_sum, as a share of the partial sill. Fitted when blank.",
        minimum=0,
        maximum=1,
    ),
)

OPTIONAL_LEVELS = (
    replace(LEVEL_FIELD, help=f"{LEVEL_FIELD.help} Blank for none."),
    *(replace(parameter, advanced=True) for parameter in LEVEL_AXES),
    *LEVEL_MODEL,
)

LEVEL_SPAN = (
    Parameter(
        "LEVEL_START",
        Kind.TEXT,
        "First level",
        "A date such as 2024-03-31 or 2024-03-31 14:30, or a number. The data's first when blank.",
    ),
    Parameter("LEVEL_END", Kind.TEXT, "Last level", "It is included. The data's last when blank."),
    Parameter(
        "LEVEL_STEP",
        Kind.NUMBER,
        "Step between levels",
        "In days for dates and times (an hour is 0.041667), else in the field's units. Follows "
        "the data when blank.",
        above=0,
        decimals=9,
    ),
    Parameter(
        "LEVELS",
        Kind.TEXT,
        "List of levels",
        "Dates or numbers, separated by semicolons, in place of the first, the last and the step.",
    ),
    Parameter(
        "DEPTHS",
        Kind.TEXT,
        "Depths",
        "Separated by semicolons, such as 30;60;0-100. An interval gives the mean over it, as for "
        "a root zone. Those of the data when blank.",
    ),
)

LEVEL_SUPPORT = (
    Parameter(
        "LEVEL_SUPPORT",
        Kind.CHOICE,
        "What each level stands for",
        "With instant, the value at that moment. With period, the mean from it until the next, "
        "such as a day's. With auto, period where the step is a day or more and the measurements "
        "are under a day apart.",
        default="auto",
        choices=("auto", "instant", "period"),
    ),
    Parameter(
        "CHANGE_FROM",
        Kind.TEXT,
        "Change from this level",
        "A date or a number. Every other level then gives the change since it, with the variance "
        "of that change.",
    ),
)

DEPTH_FILES = tuple(
    Result(f"{name}_FILES", f"{label} for each depth, separated by semicolons", text=True)
    for name, label in (("OUTPUT", "Estimate's file"), ("VARIANCE", "Variance's file"))
)

LEVEL_RESULTS = (
    Result("COUPLING", "Coupling used", text=True),
    Result("LEVEL_RANGE", "Range along the level used"),
    Result("DEPTH_RANGE", "Range along the depth used"),
    Result("SPACE_SHARE", "Purely spatial share used"),
    Result("LEVEL_SHARE", "Purely temporal or vertical share used"),
)

TENSOR_TOLERANCE = advanced(
    "TENSOR_TOLERANCE",
    Kind.NUMBER,
    "Tolerance of the tensor file",
    "The largest error that compression may add to the estimate, as a share of the "
    "data's standard deviation. A larger one gives a smaller file.",
    default=0.001,
    minimum=1e-9,
    maximum=1,
    decimals=9,
)

TENSOR = Output(
    "TENSOR",
    Product.FILE,
    "Tensor file",
    "The estimate and the variance, compressed as tensor trains, for the extract algorithm.",
    extension="ttk",
)

TENSOR_ERROR = Result("TENSOR_ERROR", "Largest error of the estimate in the tensor file")
