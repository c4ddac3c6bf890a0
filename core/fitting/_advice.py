"""Plain-language warnings about the data and the fitted model."""

from __future__ import annotations

from typing import Callable

import numpy as np

from .._arrays import Array
from .._message import Message
from ..covariance import Model
from ..geometry import search_tree
from ..linalg import svd
from ._data import FitData, shuffled_rows
from ._scoring import Optimum
from ._selection import CLEAR_EVIDENCE, FEW_SITES

_PAIRS = 2000


def flat_warning(values: Array) -> str:
    """Why there was nothing to fit."""
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        return Message(
            "Every site has the same value, {mean:.10g}, so there is no variation to model and "
            "the map is flat.",
            mean=np.mean(values),
        )
    return Message(
        "The trend passes through every value, so nothing is left to fit a model to and the "
        "variance says nothing of the real error. Use a simpler TREND, fewer DRIFTs or more sites."
    )


def advise(
    data: FitData,
    values: Array,
    best: Optimum[Model] | None,
    evidence: float,
    better_transform: Callable[[], str | None] | None = None,
) -> list[str]:
    """What a user should know before trusting the model, which is `best` if that is given."""
    found = (
        _few_sites(data),
        best and _structure(data, best, evidence),
        _one_line(data),
        _distribution(data, values, better_transform),
    )
    return [warning for warning in found if warning]


def _few_sites(data: FitData) -> str | None:
    count = len(np.unique(data.sites[: 50 * FEW_SITES], axis=0))
    if count >= FEW_SITES:
        return None
    return Message(
        "Only {count} distinct site{value}: a model needs about {few_sites} or more, so this one "
        "is largely a guess. If you know RANGE, PARTIAL_SILL and NUGGET, set them.",
        count=count,
        value="s" * (count > 1),
        few_sites=FEW_SITES,
    )


def _structure(data: FitData, best: Optimum[Model], evidence: float) -> str | None:
    model = best.model
    if data.shrunk:  # the covariates may carry the pattern
        return None
    if evidence < CLEAR_EVIDENCE and len(data.sites) >= FEW_SITES:
        centre = Message("the mean") if data.basis.shape[1] <= 1 else Message("the trend")
        shape = (
            Message("stays near {centre}", centre=centre)
            if model.partial_sill
            else Message("is flat, showing only {centre}", centre=centre)
        )
        remedy = Message("Sites closer together might reveal a pattern.")
        if "nugget" not in best.values:
            remedy = Message("The NUGGET that you set may be the cause: try leaving it blank.")
        return Message(
            "The values show no clear spatial structure: nearby sites are hardly more alike than "
            "distant ones, so the map {shape}. {remedy}",
            shape=shape,
            remedy=remedy,
        )
    if model.nugget > 0.8 * model.sill and "nugget" in best.values:
        return Message(
            "The nugget is {nugget:.0%} of the sill: most of the variation is noise or is finer "
            "than the site spacing, so the map is much flatter than the data.",
            nugget=model.nugget / model.sill,
        )
    if "range" in best.values and model.range > 2 * data.size and data.basis.shape[1] <= 1:
        return Message(
            "The variogram keeps rising across the whole survey, so the range and sill are poorly "
            "known. That matters little between the sites; to map beyond them, try TREND=linear."
        )
    return None


def _one_line(data: FitData) -> str | None:
    plan = data.sites[:2000, :2]
    if plan.shape[1] < 2 or len(np.unique(plan, axis=0)) < 3:
        return None
    plan = plan - plan.mean(axis=0)
    along, across = svd(plan, full_matrices=False)[2] @ plan.T
    # Two distant fields also make a thin box, but each is wide beside the gaps between its sites.
    if across.std() >= min(1e-3 * along.std(), 3 * np.median(np.diff(np.unique(along)))):
        return None
    return Message(
        "The sites lie on one line, so the model describes that direction only. Away from the "
        "line the map assumes that the field varies alike in every direction."
    )


def _distribution(
    data: FitData, values: Array, better_transform: Callable[[], str | None] | None
) -> str | None:
    if len(values) < FEW_SITES:
        return None
    lowest = values.min()
    share = np.count_nonzero(values == lowest) / len(values)
    if share > 0.5:
        return Message(
            "{low:.0%} or so of the values are {lowest:.6g}. The map is flat near that value "
            "except around the other sites, and one variance cannot suit both parts.",
            low=min(share, 0.99),
            lowest=lowest,
        )
    skewness = np.mean(np.square(data.residuals) * data.residuals)
    centred = abs(data.residuals.mean()) < 0.1
    if not (centred and abs(skewness) > 2):
        return None
    if name := better_transform and better_transform():
        return Message(
            "The values are very skewed (skewness {skewness:.1f}), so a few extreme ones dominate "
            "the model. Check them for mistakes, or try TRANSFORM={name}, which predicts them "
            "better in cross-validation.",
            skewness=skewness,
            name=name,
        )
    return Message(
        "The values are very skewed (skewness {skewness:.1f}), so a few extreme ones dominate the "
        "model. Check them for mistakes.",
        skewness=skewness,
    )


def misfit(model: Model, sites: Array, residuals: Array, noise: Array) -> float:
    """How many times the model's variogram exceeds that of the data, or falls short of it.

    It is the ratio nearer to 1 of two: between neighbours, and between any two sites. A sound
    model may be far off at either distance, but not in the same way at both.
    """
    rows = shuffled_rows(sites, residuals)[:_PAIRS]
    if len(rows) < FEW_SITES // 2 or not residuals.any():
        return 1.0
    ratios = []
    first, second = search_tree(sites).query(sites[rows], 2)[1].T
    for other in (np.where(second == rows, first, second), np.roll(rows, 1)):
        distance = np.linalg.norm(model.isotropic(sites[rows] - sites[other]), axis=1)
        expected = model.sill - model.radial(distance) + (noise[rows] + noise[other]) / 2
        found = np.mean(np.square(residuals[rows] - residuals[other])) / 2
        ratios.append(expected.mean() / max(found, 1e-12 * residuals.var()))
    return float(np.median([*ratios, 1.0]))
