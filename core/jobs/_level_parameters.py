"""The parameters of algorithms that take a time or a depth."""

from __future__ import annotations

from dataclasses import replace

from ._declaration import Kind, Parameter, Result
from ._parameters import advanced

LEVEL_FIELD = Parameter(
    "LEVEL_FIELD",
    Kind.FIELD,
    "Date, time or depth field",
    "The level of each measurement: a date or time, also as text, or a number such as a depth.",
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
        "correlations multiply. With product_sum, there is also a pattern common to all levels "
        "and a course common to all places. With auto, the one that fits the data best.",
        default="auto",
        choices=("auto", "metric", "separable", "product_sum"),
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
        "SPACE_SHARE",
        Kind.NUMBER,
        "Share of the pattern common to all levels",
        "For product_sum, as a share of the partial sill. Fitted when blank.",
        minimum=0,
        maximum=1,
    ),
    advanced(
        "LEVEL_SHARE",
        Kind.NUMBER,
        "Share of the course common to all places",
        "For product_sum, as a share of the partial sill. Fitted when blank.",
        minimum=0,
        maximum=1,
    ),
)

OPTIONAL_LEVELS = (replace(LEVEL_FIELD, help=f"{LEVEL_FIELD.help} Blank for none."), *LEVEL_MODEL)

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
)

LEVEL_RESULTS = (
    Result("COUPLING", "Coupling used", text=True),
    Result("LEVEL_RANGE", "Range along the level used"),
    Result("SPACE_SHARE", "Share common to all levels used"),
    Result("LEVEL_SHARE", "Share common to all places used"),
)
