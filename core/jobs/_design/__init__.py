"""Where to sample next."""

from dataclasses import replace

from .. import _level_parameters as levels
from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Result, optional

# Without measured values these describe the whole job, so the dialog shows them at once.
_SHOWN = ("PARTIAL_SILL", "RANGE", "MODEL_FILE")
_HELP = {
    "INPUT": "The sites already measured: a point layer, or a table with coordinate columns.",
    "FIELD": "The measured value, to fit a model to. Not needed with a saved model or a range.",
    "CELL_SIZE": "The variance is averaged over cells of this size, and new sites go to their "
    "centres. Chosen from the data when blank.",
    "EXTENT": "The area of interest. When blank: the template's, else the mask's, else that of the "
    "existing sites, else that of the candidates.",
    "MASK": "Polygons in any CRS. Only the area inside them counts, and new sites stay in it "
    "unless you give candidates.",
}

ALGORITHM = Algorithm(
    name="design",
    label="Choose where to sample next",
    group=shared.PLANNING,
    help="Finds the places where new measurements would improve a map the most, and lists them "
    "in order with what each gains.\n\n"
    "Give the existing measurements, and a boundary or the points that you could reach. To plan a "
    "first survey, give a saved model or the range that you expect, with an extent or a boundary. "
    "The choice depends on the model and on where the sites are, not on the measured values. "
    "With dates or depths, each new site is a station that measures on all of them.",
    parameters=(
        *(replace(p, help=_HELP.get(p.name, p.help)) for p in optional(shared.DATA)),
        Parameter(
            "COUNT",
            Kind.INTEGER,
            "Number of new sites",
            "They are chosen together, as the best set of this size.",
            default=10,
            minimum=1,
            maximum=1000,
        ),
        Parameter(
            "CRITERION",
            Kind.CHOICE,
            "Criterion (A: best map, C: best area mean)",
            "A lowers the mean kriging variance over the area. C lowers the variance of the "
            "area's mean.",
            default="A",
            choices=("A", "C"),
        ),
        Parameter(
            "CANDIDATES",
            Kind.POINTS,
            "Candidate sites",
            "The points to choose from, such as wells or places beside a track. When blank, a site "
            "may go anywhere in the area.",
        ),
        Parameter(
            "SEED",
            Kind.INTEGER,
            "Random seed",
            "Steers the search. Another seed may give another design that is about as good.",
            default=0,
            minimum=0,
            advanced=True,
        ),
        *levels.OPTIONAL_LEVELS,
        *(replace(p, advanced=True, help=_HELP.get(p.name, p.help)) for p in levels.LEVEL_SPAN),
        *(replace(p, advanced=False) if p.name in _SHOWN else p for p in shared.MODEL),
        *shared.MEAN,
        shared.TRACKS,
        *shared.DRIFT,
        *shared.SECONDARY,
        *shared.TRANSFORM,
        shared.OUTLIERS,
        *(replace(p, help=_HELP.get(p.name, p.help)) for p in shared.GRID),
        *shared.CLIP,
        shared.SEEDED_DISTANCES,
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.LAYER,
            "New sites",
            "A point for each, with its rank, its gain (the fall in the criterion, given the sites "
            "before it) and the criterion that remains. Candidates keep their fields.",
            required=True,
            column="gain",
        ),
    ),
    results=(
        Result("BEFORE", "Criterion without the new sites"),
        Result("AFTER", "Criterion with the new sites"),
        *shared.STANDARD_RESULTS,
        *levels.LEVEL_RESULTS,
    ),
    tags=("sampling", "survey", "optimal design", "network", "monitoring", "plan", "kriging"),
)
