"""Karhunen-Loève modes of a model."""

from dataclasses import replace

from .. import _parameters as shared
from .._declaration import Algorithm, Kind, Output, Parameter, Product, Result, Style, optional

# Without points these describe the whole job, so the dialog shows them at once.
_SHOWN = ("PARTIAL_SILL", "RANGE", "MODEL_FILE")

ALGORITHM = Algorithm(
    name="modes",
    label="Main patterns of a model (Karhunen-Loève modes)",
    group=shared.PLANNING,
    help="Finds the few spatial patterns that explain most of a field's variation over an area, "
    "and the share of the variance that each explains.\n\n"
    "Give measurements to fit a model to. Or give a saved model or a range, with an extent or a "
    "boundary; the model is then exponential with a partial sill of 1 unless you say otherwise. "
    "The modes depend only on the model and the area, not on the measured values. The nugget is "
    "noise and has no part in them.",
    parameters=(
        *optional(shared.DATA),
        Parameter(
            "COUNT",
            Kind.INTEGER,
            "Number of modes",
            "Each becomes a band, the one with most variance first.",
            default=10,
            minimum=1,
            maximum=200,
        ),
        *(replace(p, advanced=False) if p.name in _SHOWN else p for p in shared.MODEL),
        shared.TRACKS,
        *shared.MEAN,
        *shared.TRANSFORM,
        *shared.GRID,
        replace(
            shared.TOLERANCE,
            help="The largest residual of a mode in its eigenvalue equation, as a share of the "
            "eigenvalue.",
        ),
        shared.COMPRESSION,
    ),
    outputs=(
        Output(
            "OUTPUT",
            Product.RASTER,
            "Modes",
            "A band for each mode, with a mean square of 1 over the area. Its sign is arbitrary.",
            required=True,
            style=Style.SIGNED,
        ),
        Output(
            "EIGENVALUES",
            Product.TABLE,
            "Eigenvalues",
            "A row for each mode: its eigenvalue (the variance it explains, averaged over the "
            "area), its share of the partial sill, and the cumulative share.",
            ticked=True,
        ),
    ),
    results=(
        Result("EXPLAINED", "Share of the variance explained"),
        *shared.STANDARD_RESULTS,
    ),
    tags=("karhunen", "loeve", "eigen", "principal components", "eof", "patterns", "kriging"),
)
