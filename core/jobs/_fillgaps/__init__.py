"""Fills a raster's no-data cells."""

from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Style, without

ALGORITHM = Algorithm(
    name="fillgaps",
    label="Fill gaps in a raster",
    group=shared.MAPS,
    help="Fills the no-data cells of a raster, such as clouds in a satellite image or voids in an "
    "elevation model, by kriging from all its other cells. Those keep their values.\n\n"
    "It can also refine the raster to a finer grid, in which every cell is an estimate. The "
    "covariance model is fitted to the data, and a raster in longitude and latitude is kriged "
    "with distances in metres.\n\n"
    "Each cell counts as a point at its centre. If the cells are means, as a satellite's are, or "
    "you have finer covariates, use Downscale (downscale), whose fine cells average back to them.",
    parameters=(
        Parameter("INPUT", Kind.RASTER, "Raster", "The raster to fill or refine.", required=True),
        shared.advanced("BAND", Kind.INTEGER, "Band", "The band to fill.", default=1, minimum=1),
        *shared.RASTER_DATA,
        *shared.MODEL,
        *shared.MEAN,
        *without(shared.DRIFT, "DRIFT_FIELDS"),
        *shared.TRANSFORM,
        shared.OUTLIERS,
        Parameter(
            "REFINE",
            Kind.INTEGER,
            "Refine by a factor",
            "Splits each cell into this many along each side. 1 keeps the raster's grid.",
            default=1,
            minimum=1,
        ),
        shared.advanced(
            "CELL_SIZE",
            Kind.NUMBER,
            "Cell size",
            "The output's cell size in the raster's units, in place of a factor.",
            above=0,
        ),
        shared.advanced(
            "EXTENT",
            Kind.EXTENT,
            "Extent",
            "The edges of the output, rounded outward to whole cells; the raster's when blank. "
            "Cells outside it still count.",
        ),
        Parameter(
            "MASK",
            Kind.POLYGONS,
            "Boundary (mask)",
            "Polygons in any CRS. Cells whose centre is outside them get no data, so that the "
            "sea or the margin is not filled.",
        ),
        *shared.ACCURACY,
        shared.advanced(
            "VARIANCE_METHOD",
            Kind.CHOICE,
            "Variance method",
            "The default is within the tolerance of the variance. The others are shortcuts, whose "
            "error the log "
            "states: hybrid for refining, infinite_grid and grid_average for refining a raster "
            "with no gaps, single_point for a few known cells far apart.",
            default="default",
            choices=("default", "hybrid", "infinite_grid", "grid_average", "single_point"),
        ),
        shared.COMPRESSION,
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.RASTER,
            "Filled raster",
            "The known cells as they were, and the kriged value in the others.",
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
    ),
    results=shared.STANDARD_RESULTS,
    tags=("kriging", "nodata", "fill", "void", "cloud", "hole", "resample", "refine"),
)
