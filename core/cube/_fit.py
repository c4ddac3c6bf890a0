"""Choose a coupling and fit its model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._arrays import Array, as_column
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..fitting import (
    Candidate,
    Held,
    check_isotropic,
    fit,
)
from ..linalg import single_threaded_blas
from ._form import Given
from ._model import CubeModel, as_rows, middles
from ._selection import CubeFit, CubeSelection
from ._solvers import check_solvable, is_solvable
from ._stack import is_stack
from ._stack_selection import StackSelection
from ._table import Table, place_dimension


def fit_cube(
    sites: Array,
    values: Array,
    *,
    coupling: str = "auto",
    level_range: float | None = None,
    depth_range: float | None = None,
    space_share: float | None = None,
    level_share: float | None = None,
    family: str = "auto",
    partial_sill: float | None = None,
    range: float | None = None,
    nugget: float | None = None,
    smoothness: float | None = None,
    azimuth: float | None = None,
    ratio: float | None = None,
    spherical: bool = False,
    gridded: bool = False,
    feedback: Feedback | None = None,
    **data: Any,
) -> CubeFit:
    """Fit a model to the rows of a cube by restricted likelihood. Given values are held.

    A given `family` serves every axis. In a sum of terms, given ranges are the regional term's.
    With `spherical`, each row starts with three coordinates on a globe in place of x and y, and
    the model has one range along every chord. `gridded` is as for `CubeKriging`.
    `data` are the keywords `errors`, `trend`, `mean`,
    `mean_sd`, `drift` and `drift_fit`, as for `fit`.
    """
    feedback, dimension = feedback or Feedback(), place_dimension(spherical)
    sites = as_rows(sites, "sites", dimension=dimension)
    if not len(sites):
        raise KrigingError("There are no sites to fit a model to.")
    given = Given(level_range, depth_range, space_share, level_share)
    table = Table(sites, dimension)
    if depth_range is not None and table.columns != 3:
        raise KrigingError("DEPTH_RANGE is for a depth beside a date. Use LEVEL_RANGE.")
    if spherical:
        check_isotropic(azimuth, ratio)
        ratio = 1.0
    held = Held(partial_sill, range, nugget, smoothness, azimuth, ratio)
    if coupling == "auto" and (space_share, level_share) != (None, None):
        coupling = "product_sum"
    named = {"auto": "metric", "sum": "separable"}.get(coupling, coupling)
    shares, plane = (
        (space_share or 0.0, level_share or 0.0),
        held.model(held.plain_family(family), 1.0),
    )
    CubeModel(
        plane, level_range or 1.0, named, *shares, depth_range=depth_range
    )  # refuses the impossible
    check_solvable(table, named, gridded)
    if coupling == "auto" and not is_solvable(table, gridded):
        feedback.info(
            Message(
                "Only the metric coupling can take {description}.", description=table.describe()
            )
        )
        coupling = "metric"

    rivals: tuple[Candidate, ...] = ()
    if coupling != "metric" and partial_sill != 0:
        with single_threaded_blas():
            selection = (StackSelection if is_stack(table, gridded) else CubeSelection)(
                table, as_column(values, len(sites), "values"), held, given, data, feedback
            )
            if result := selection.run(coupling, family):
                return result
        rivals, feedback = selection.beaten_by_metric(), feedback.part(0.7, 1)
    keywords = {name: value for name, value in vars(held).items() if not name.startswith("axis")}
    ranges = [level_range, depth_range][: 1 + (table.columns == 3)]
    further = dimension - 2  # A place's third coordinate has the range of its first two.
    found = fit(
        middles(sites, dimension),
        values,
        family=family,
        axis_ratios=[*[1.0] * further, *[None] * len(ranges)],
        axis_ranges=[*[None] * further, *ranges],
        feedback=feedback,
        **keywords,
        **data,
    )
    model = replace(
        CubeModel.of_metric(found.model, dimension),
        coupling=named,
        space_share=shares[0],
        level_share=shares[1],
    )
    own = [replace(candidate, name=f"{named}, {candidate.name}") for candidate in found.candidates]
    candidates = sorted([*own, *rivals], key=lambda candidate: candidate.score)
    return CubeFit(model, tuple(candidates), found.warnings, found.method, found.drift_prior)
