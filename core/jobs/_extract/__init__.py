"""A window or some levels of a saved tensor."""

from dataclasses import replace

from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Parameter, Result
from .._level_parameters import DEPTH_FILES, LEVEL_SPAN

_START, _END, _STEP, _LEVELS, _DEPTHS = LEVEL_SPAN

ALGORITHM = Algorithm(
    name="extract",
    label="Extract maps from a tensor file",
    group=shared.MAPS,
    help="Writes rasters for an area and a span of levels from the tensor file that krigecube "
    "saved. Only the part asked for is expanded.\n\n"
    "The cells and levels are those of the file. For one level, give it as both first and last.",
    parameters=(
        Parameter(
            "INPUT",
            Kind.FILE,
            "Tensor file",
            "The TENSOR output of krigecube or fillcube.",
            required=True,
            extension="ttk",
        ),
        replace(_START, help=_START.help.replace("data's", "file's")),
        replace(_END, help=_END.help.replace("data's", "file's")),
        replace(
            _STEP,
            help="Keeps the levels at multiples of this from the first, such as every 7 days. All "
            "when blank.",
        ),
        _LEVELS,
        replace(_DEPTHS, help="Some of the file's depths, such as 30;0-100. All when blank."),
        Parameter(
            "EXTENT",
            Kind.EXTENT,
            "Extent",
            "The area, rounded outward to the file's cells and cut to its edges. All when blank.",
        ),
        shared.COMPRESSION,
    ),
    outputs=(shared.ESTIMATE, replace(shared.VARIANCE, ticked=False)),
    results=(
        Result("TENSOR_ERROR", "Largest error of the estimate in the tensor file"),
        *DEPTH_FILES,
    ),
    tags=("tensor", "cube", "slice", "window", "clip", "date", "depth"),
)
