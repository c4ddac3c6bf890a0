"""Management zones and a prescription from maps."""

from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Result, Style

MOST_ZONES = 20

ALGORITHM = Algorithm(
    name="zones",
    label="Management zones and prescription",
    group=shared.MAPS,
    help="Divides a field into zones that are alike in one or more maps, and gives each a rate.\n\n"
    "Zone 1 is the lowest in the first map. Run it once without rates, to see the zones and their "
    "means. Then give a rate for each zone, and a file name for the prescription.",
    parameters=(
        Parameter(
            "INPUT",
            Kind.RASTERS,
            "Maps",
            "One or more rasters of quantities, which count equally. Zones follow the cells of "
            "the first, and cover the area where all have data.",
            required=True,
        ),
        Parameter(
            "COUNT",
            Kind.INTEGER,
            "Number of zones",
            "When blank: the number of rates, or else the number that the log advises.",
            minimum=1,
            maximum=MOST_ZONES,
        ),
        Parameter(
            "MIN_AREA",
            Kind.NUMBER,
            "Least area of a patch (square metres)",
            "Smaller patches join a neighbour. When blank, 0.5% of the mapped area.",
            minimum=0,
        ),
        Parameter(
            "RATES",
            Kind.TEXT,
            "Rates, from zone 1 up (such as 120;90;60)",
            "One rate for each zone, separated by semicolons, in the unit that the machine "
            "expects. Zone 1 is the lowest in the first map.",
        ),
        *(parameter for parameter in shared.DATA if parameter.name == "NODATA"),
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.LAYER,
            "Zones",
            "A feature for each zone, with its area and each map's mean, standard deviation, "
            "least and greatest value.",
            required=True,
            style=Style.CLASSES,
            column="zone",
        ),
        Output(
            "PRESCRIPTION",
            Product.LAYER,
            "Prescription",
            "A polygon for each patch, in WGS 84, with the fields zone and rate. Most machines "
            "read a Shapefile.",
            style=Style.CLASSES,
            column="rate",
            extension="shp",
            on_top=True,
        ),
        Output(
            "ADVICE",
            Product.TABLE,
            "Advice on the number of zones",
            "For each number of zones, the share of the maps' variance that it explains.",
            advanced=True,
        ),
    ),
    results=(
        Result("COUNT", "Zones made"),
        Result("ADVISED_COUNT", "Number of zones advised"),
        Result("MIN_AREA", "Least area used"),
        Result("EXPLAINED", "Share of the variance that the zones explain"),
    ),
    tags=("zones", "management zones", "prescription", "variable rate", "VRA", "cluster"),
)
