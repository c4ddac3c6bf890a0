"""The parameters that say what to read."""

from __future__ import annotations

from .._declaration import Kind, Parameter, advanced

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
