"""Makes a fine map from means over coarse cells or polygons."""

from dataclasses import replace

from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Parameter, Result, without

_NUGGET = (
    "The variance of the noise in the given means. It is 0 when blank, and only then does the map "
    "average back to them."
)
_DRIFT = (
    "Fine rasters that the variable follows, such as elevation or an image of another date, in "
    "any CRS. They are averaged over each area. Where one has no data, nothing is estimated."
)
_DRIFT_BANDS = "The first band of each raster, or all of them, as for a satellite image."
_OWN = {
    "NUGGET": {"help": _NUGGET},
    "DRIFT": {"help": _DRIFT, "advanced": False},
    "DRIFT_BANDS": {"help": _DRIFT_BANDS},
}


def _reworded(parameters: tuple[Parameter, ...]) -> list[Parameter]:
    return [replace(p, **_OWN.get(p.name, {})) for p in parameters]  # type: ignore[arg-type]


ALGORITHM = Algorithm(
    name="downscale",
    label="Downscale coarse cells or polygons",
    group=shared.MAPS,
    help="Makes a fine map from means over areas, by area-to-point kriging. Give a coarse raster, "
    "such as a satellite's product, or else polygons with a value each, such as composite "
    "samples. The fine cells average back to those means, and gaps are filled.\n\n"
    "Fine covariates add the detail that the means lack. Without them the map is smooth.\n\n"
    "The covariance model of points is fitted to the means. They cannot show what happens within "
    "an area, so the error below the coarse scale, and its variance, rest on that model.",
    parameters=(
        Parameter(
            "INPUT", Kind.RASTER, "Coarse raster", "Each cell is the mean over its whole area."
        ),
        Parameter(
            "AREAS",
            Kind.POLYGONS,
            "Or polygons",
            "Polygons with a mean each, in place of a raster. They may overlap.",
        ),
        Parameter("FIELD", Kind.FIELD, "Value field", "The mean of each polygon.", parent="AREAS"),
        shared.advanced("BAND", Kind.INTEGER, "Band", "The raster's band.", default=1, minimum=1),
        shared.advanced(
            "INPUT_CRS",
            Kind.CRS,
            "CRS of the raster or polygons",
            "For an input whose CRS is missing or wrong.",
        ),
        shared.advanced(
            "NODATA",
            Kind.TEXT,
            "Values that mean no data",
            "Codes to skip, such as -9999, also in covariate rasters. Separate several with "
            "semicolons.",
        ),
        *_reworded(without(shared.DRIFT, "DRIFT_FIELDS", "DRIFT_FIT")),
        Parameter(
            "CELL_SIZE",
            Kind.NUMBER,
            "Cell size",
            "In the units of the raster; for polygons in longitude and latitude, in metres. When "
            "blank, that of the finest covariate, else a tenth of the coarse cell.",
            above=0,
        ),
        *(p for p in shared.GRID if p.name == "TEMPLATE"),
        shared.advanced(
            "EXTENT",
            Kind.EXTENT,
            "Extent",
            "The edges of the map, rounded outward to whole cells. Areas outside it still count.",
        ),
        *(p for p in shared.GRID if p.name == "MASK"),
        *_reworded(shared.MODEL),
        *shared.MEAN,
        shared.TOLERANCE,
        shared.VARIANCE_TOLERANCE,
        shared.COMPRESSION,
    ),
    outputs=(
        replace(shared.ESTIMATE, help="The kriged value in each fine cell."),
        replace(
            shared.VARIANCE,
            help="The variance of each fine cell's error, with any nugget. It rests on the model.",
        ),
    ),
    results=(
        Result("POINTS_USED", "Areas used"),
        Result("POINTS_SKIPPED", "Areas skipped"),
        *shared.MODEL_RESULTS,
    ),
    tags=("kriging", "downscale", "disaggregate", "area-to-point", "composite", "resample"),
)
