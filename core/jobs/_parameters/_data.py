"""The parameters that say what to read."""

from __future__ import annotations

from dataclasses import replace

from .._declaration import Kind, Parameter, advanced
from ._model import DRIFT_FIT

DATA = (
    Parameter(
        "INPUT",
        Kind.POINTS,
        "Measurements",
        "A point layer, or a table (CSV, XLSX) with coordinate columns or the ids of LOCATIONS.",
        required=True,
    ),
    Parameter(
        "FIELD",
        Kind.FIELD,
        "Value field",
        "The measured value; in scripts, $z is the height of 3-D points. Numbers stored as text "
        "are read; empty values are skipped. If QGIS does not list the columns of a text file, "
        "load it with Add Delimited Text Layer. Not needed for a table with a column for each "
        "station.",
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
        "LOCATIONS",
        Kind.POINTS,
        "Locations, for a table without positions",
        "A point layer or a table with the position of each sample or station. It is joined to "
        "the measurements by their ids, or by their column names if each column is a station. "
        "The settings for coordinates then apply to it.",
    ),
    advanced(
        "ID_FIELD",
        Kind.FIELD,
        "Id field of the locations",
        "The ids that join the two tables; scripts may name the field of either. When blank, the "
        "one column whose values match. Case and spaces do not count.",
        parent="LOCATIONS",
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
        "Codes to skip, such as -9999, also in covariate rasters. Separate several with "
        "semicolons.",
    ),
    advanced(
        "CENSORED",
        Kind.CHOICE,
        "Values beyond a limit",
        "What to do with cells such as <0.5, ND<0.5 or >30: model them as censored, substitute "
        "half the limit (the limit itself for values above it), or refuse them.",
        default="model",
        choices=("model", "substitute", "refuse"),
    ),
    advanced(
        "QUALIFIER_FIELD",
        Kind.FIELD,
        "Field that marks non-detects",
        "Marks such as U, ND, <, > or Not Detected, or yes and no. Usual names such as qualifier "
        "and Pb_flag are found without it; in scripts, none turns that off.",
    ),
    advanced(
        "LIMIT_FIELD",
        Kind.FIELD,
        "Detection limit field",
        "The limit of each marked value; without one, the value is its own limit. Usual names "
        "such as DetectionLimit and Pb_LOD are found without it; in scripts, none turns that off.",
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
        "Rasters that the mean follows, such as elevation, in any CRS. "
        "Where one has no data, points are skipped and nothing is estimated.",
    ),
    advanced(
        "DRIFT_BANDS",
        Kind.CHOICE,
        "Bands of the covariate rasters",
        "The first band of each raster, or all of them, as for a satellite image. With first, "
        "where the readings and the bands have dates, each date takes its own band.",
        default="first",
        choices=("first", "all"),
    ),
    advanced(
        "DRIFT_CLASSES",
        Kind.RASTERS,
        "Class rasters as covariates",
        "Rasters whose values are classes, such as soil units. Each class gets its own mean.",
    ),
    advanced(
        "DRIFT_FIELDS",
        Kind.FIELDS,
        "Covariate fields",
        "Fields that the mean follows; text fields are classes. Target points need the same "
        "fields, and a map needs a covariate raster of the same name for each.",
    ),
    advanced(
        "DRIFT_SAMPLING",
        Kind.CHOICE,
        "Sampling of the covariates",
        "Interpolate between cell centres, or take the value of the cell.",
        default="bilinear",
        choices=("bilinear", "nearest"),
    ),
    DRIFT_FIT,
)

SECONDARY = (
    advanced(
        "SECONDARY",
        Kind.POINTS,
        "Secondary measurements",
        "For cokriging: a point layer or a table of other variables, such as sensor readings. "
        "When blank, the secondary fields are those of the measurements.",
    ),
    advanced(
        "SECONDARY_FIELDS",
        Kind.TEXT,
        "Secondary fields",
        "Up to 8 variables that go with the value field, separated by semicolons. They need not "
        "be measured at the same places.",
    ),
)

DISTANCES = advanced(
    "DISTANCES",
    Kind.CHOICE,
    "Distances",
    "In a plane, or as chords through the sphere, with the same range in every direction. With "
    "auto, the sphere is used where no plane is within 5% of true scale, as for global data.",
    default="auto",
    choices=("auto", "plane", "sphere"),
)

# A seed in a script keeps its result, so where there is one, scripts start from the plane.
SEEDED_DISTANCES = replace(DISTANCES, default="plane", dialog_default="auto")
