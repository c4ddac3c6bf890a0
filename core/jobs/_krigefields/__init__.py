"""Several fields of one table, on one grid."""

from dataclasses import replace

from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Result, without
from .._krige import ALGORITHM as KRIGE

# These belong to one field, or to an output that there is not.
_NOT_SHARED = (
    *("FIELD", "ERROR_FIELD"),
    *("THRESHOLD", "QUANTILES", "METHOD", "COARSE_NODES"),
)
_HELP = {
    "MODEL_FILE": "A model saved by fitmodel or the model window. It is used for the field that "
    "it was fitted to; the other fields get models of their own.",
}
_INPUT, *_SHARED = (
    replace(parameter, help=_HELP.get(parameter.name, parameter.help))
    for parameter in without(KRIGE.parameters, *_NOT_SHARED)
)

ALGORITHM = Algorithm(
    name="krigefields",
    label="Krige several fields (lab sheet)",
    group=shared.MAPS,
    help="Maps every column of a soil lab sheet in one run, on one grid, with a table of models "
    "and scores.\n\n"
    "Each field gets its own model and its own file, named after it. A missing result costs only "
    "that field a point. The table says which maps beat inverse distance and the plain mean.",
    parameters=(
        _INPUT,
        Parameter(
            "FIELDS",
            Kind.FIELDS,
            "Value fields",
            "The columns to map. When blank, every column of numbers that is not a coordinate or "
            "a sample number.",
        ),
        Parameter(
            "LOG_FIELDS",
            Kind.FIELDS,
            "Skewed fields, to krige as logarithms",
            "Those of the value fields that get the log transform, whatever the others get.",
            advanced=True,
        ),
        *_SHARED,
        Parameter(
            "WITH_VARIANCE",
            Kind.FLAG,
            "Also map each variance",
            "Writes <field>_variance.tif beside each map.",
            default=False,
        ),
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.FOLDER,
            "Folder of maps",
            "It gets <field>.tif for each field. Other files in it are left alone.",
            required=True,
        ),
        Output(
            "SUMMARY",
            Product.TABLE,
            "Models and scores",
            "A row for each field: its file, model, cross-validation scores and warnings.",
            ticked=True,
        ),
    ),
    results=(Result("FIELDS_MAPPED", "Fields mapped"), Result("FIELDS_FAILED", "Fields left out")),
    tags=("kriging", "soil", "lab sheet", "nutrients", "all columns", "batch", "multiple"),
)
