"""Fits the model of points to means over areas, by restricted maximum likelihood.

The covariance of two means is the point covariance averaged over the lags between their areas
(Kyriakidis, 2004). Many areas are split into blocks of neighbours, which count as independent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array, Indices
from .._blas import single_threaded_blas
from .._errors import KrigingError
from .._feedback import Feedback
from .._message import Message
from ..covariance import Model, Support
from ..families import MATERN
from ._data import FitData, prepare
from ._fit import Fit, _nothing_is_free
from ._form import Held, SpatialForm
from ._kernel import Kernel
from ._likelihood import RestrictedLikelihood, _columns, _dense_sums, _Sums
from ._search import Search, Trial
from ._selection import CLEAR_EVIDENCE, FEW_SITES

_BLOCK, _MOST_BLOCKS = 128, 16
_NEAR = 4.0  # root mean square spreads of the lags, beyond which their second moments suffice
_NEAR_LAGS = 1_000_000  # for all near pairs together
_FEWEST_POINTS, _MOST_POINTS = 9, 64  # that stand for one area
_SPARE_MEANS = 3  # beyond the terms of the trend


def fit_means(
    centres: Array,
    shapes: Support,
    values: Array,
    held: Held,
    family: str,
    feedback: Feedback,
    *,
    trend: str = "constant",
    mean: float | None = None,
    mean_sd: float | None = None,
    drift: Array | None = None,
) -> Fit:
    """The point model of means in the plane. A nugget is not fitted: it is the held one, or 0.

    Parameters
    ----------
    centres
        The centroid of each area.
    shapes
        Each area about its centroid, or a single shape that all of them have.
    values, drift
        The means of the variable and of the covariates. The other keywords are those of `fit`.
    held, family
        What the user gave.
    """
    if held.partial_sill == 0:
        raise KrigingError(
            "With PARTIAL_SILL=0 the field cannot differ between the areas. Raise it or clear it."
        )
    held = replace(held, nugget=held.nugget or 0.0)
    given = held.model(held.plain_family(family), 1.0)
    if _nothing_is_free(held, family, 2):
        return Fit(given)
    data = prepare(centres, values, None, trend, mean, mean_sd, drift, feedback)
    if len(data.sites) < data.trend.size + _SPARE_MEANS:
        raise KrigingError(
            "{count} means are too few to fit a model to. Add areas, or give the model: set MODEL, "
            "PARTIAL_SILL and RANGE, or MODEL_FILE.",
            count=len(data.sites),
        )
    if not data.spread:
        feedback.warn(
            "The means are all the same, or follow the trend exactly, so they say nothing of the "
            "variation within the areas. The variance is not reliable."
        )
        return Fit(held.model(given.family, data.size / 3))
    shapes = shapes.moved(shapes.points / data.size)
    with single_threaded_blas():
        search: Search[Model] = Search(
            _MeansLikelihood(data, shapes, feedback), CLEAR_EVIDENCE, 0.1
        )
        width = math.sqrt(6 * np.median(np.einsum("kii->k", _moments(shapes))))
        best = search.run(_trials(search, data, held, family, width, feedback))
    if math.isinf(best.deviance):
        raise KrigingError(
            "The {family} model is too smooth to fit to these means. Choose a rougher MODEL, or "
            "set a NUGGET.",
            family=given.family,
        )
    method = "restricted maximum likelihood of the means"
    feedback.detail(f"Fitted the model by {method}; chose: {best.form.name}.")
    warnings: list[str] = []
    if len(data.sites) < FEW_SITES:
        warnings.append(
            Message(
                "The model rests on only {count} means, so the variance is a rough guide.",
                count=len(data.sites),
            )
        )
    if "range" in best.values and math.exp(best.values["range"]) < 1.05 * width:
        warnings.append(
            "Neighbouring means are hardly related, so they say little of the pattern within the "
            "areas. Its range was set to their width. If you know better, set RANGE."
        )
    for warning in warnings:
        feedback.warn(warning)
    return Fit(best.model, search.candidates(best), tuple(warnings), method)


def _trials(
    search: Search[Model], data: FitData, held: Held, family: str, width: float, feedback: Feedback
) -> Iterator[Trial[Model]]:
    """From simple to rich. Means cannot tell ranges apart that are below the areas' `width`."""

    def form(name: str, anisotropic: bool = False) -> SpatialForm:
        made = SpatialForm(data, held, (name,), anisotropic)
        if prior := made.parameters.get("range"):
            low = min(math.log(max(width, 1e-6)), prior.high)
            made.parameters["range"] = prior._replace(low=low, centre=max(prior.centre, low))
        return made

    simplest = form(held.plain_family(family))
    lengths = np.geomspace(max(2 * width, 1e-3), 1.0, 3)
    turns = range(6 if "azimuth" in simplest.parameters else 1)
    starts = [{"range": math.log(r), "azimuth": t * math.pi / 6} for r in lengths for t in turns]
    yield Trial(simplest, *starts)
    feedback.progress(0.3)
    if family == "auto" and held.smoothness is None:
        yield Trial(form(MATERN.name), {**search.best.values, "smoothness": math.log(0.5)})
    feedback.progress(0.6)
    if (held.range, held.azimuth, held.ratio) == (None,) * 3:
        yield Trial(form(search.best.model.family, anisotropic=True), search.best.values)


class _MeansLikelihood(RestrictedLikelihood):
    """The product of the joint densities of blocks of neighbouring means."""

    def __init__(self, data: FitData, shapes: Support, feedback: Feedback) -> None:
        self.data, self._feedback = data, feedback
        blocks = _blocks(data.sites, np.arange(len(data.sites)))
        blocks = blocks[:: math.ceil(len(blocks) / _MOST_BLOCKS)]
        pairs = np.hstack([rows[np.array(np.tril_indices(len(rows)))] for rows in blocks])
        offsets = data.sites[pairs[0]] - data.sites[pairs[1]]
        if len(shapes) == 1:  # the same offset then means the same covariance
            _, first, number = np.unique(np.round(offsets, 9) @ [1, 1j], True, True)
            self._lags = _lags(offsets[first], shapes, np.zeros((2, len(first)), np.intp))
        else:
            self._lags, number = _lags(offsets, shapes, data.rows[pairs]), np.arange(len(offsets))
        self._offsets = np.ascontiguousarray(self._lags.points.T)
        self._blocks, start = [], 0
        for rows in blocks:
            below, above = np.tril_indices(len(rows))
            pair = np.empty((len(rows), len(rows)), np.intp)
            pair[below, above] = pair[above, below] = number[start : start + len(below)]
            self._blocks.append((pair, _columns(data, rows).T))
            start += len(below)

    def _sums(self, kernel: Kernel, precision: Array) -> _Sums:
        values, derivatives = kernel.between(self._offsets)
        means, changes = self._lags.sum(values), [self._lags.sum(row) for row in derivatives]
        nugget = kernel.diagonal - kernel.between(np.zeros((2, 1)))[0][0]
        parts = [
            _dense_sums(
                means[pair] + nugget * np.eye(len(pair)),
                [change[pair] for change in changes],
                columns,
                precision,
            )
            for pair, columns in self._blocks
        ]
        return _Sums._make(map(sum, zip(*parts)))


def _blocks(sites: Array, rows: Indices) -> list[Indices]:
    """Halve the rows across their longer side until each part is small."""
    if len(rows) <= _BLOCK:
        return [rows]
    places = sites[rows].T
    axis = int(np.ptp(places, axis=1).argmax())
    halves = np.array_split(rows[np.lexsort((places[1 - axis], places[axis]))], 2)
    return [block for half in halves for block in _blocks(sites, half)]


def _moments(shapes: Support) -> Array:
    """The 2 x 2 second moments of each shape about its centroid."""
    return shapes.sum(shapes.points[:, :, None] * shapes.points[:, None, :])


def _lags(offsets: Array, shapes: Support, pairs: Indices) -> Support:
    """For each pair of shapes with centroids so far apart, the mean over the lags between them."""
    spread = np.einsum("kii->k", _moments(shapes))[pairs].sum(axis=0)
    is_near = np.square(offsets).sum(axis=1) <= _NEAR**2 * spread
    near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
    most = np.clip(math.sqrt(_NEAR_LAGS / len(near)), _FEWEST_POINTS, _MOST_POINTS)
    shapes = shapes.coarsened(int(most))

    first, second = pairs[:, near]
    counts = shapes.counts[first] * shapes.counts[second]
    pair = np.arange(len(near)).repeat(counts)
    a, b = np.divmod(
        np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair], shapes.counts[second][pair]
    )
    a, b = a + shapes.ends[first][pair], b + shapes.ends[second][pair]
    near_lags = offsets[near][pair] + shapes.points[a] - shapes.points[b]

    # Four lags have the mean and covariance of all: two along each column of its Cholesky factor.
    xx, xy, _, yy = _moments(shapes)[pairs[:, far]].sum(axis=0).reshape(-1, 4).T
    slope = xy / np.maximum(xx, 1e-30)
    arms = np.zeros((len(far), 2, 2))
    arms[:, 0, 0], arms[:, 0, 1] = np.sqrt(2 * xx), slope * np.sqrt(2 * xx)
    arms[:, 1, 1] = np.sqrt(2 * np.maximum(yy - slope * xy, 0))
    far_lags = (offsets[far, None] + np.hstack([arms, -arms])).reshape(-1, 2)

    owners = np.append(near[pair], far.repeat(4))
    weights = np.append(shapes.weights[a] * shapes.weights[b], np.ones(len(far_lags)))
    order = np.argsort(owners, kind="stable")
    lags = np.vstack([near_lags, far_lags])[order]
    return Support.of_means(lags, weights[order], owners[order], len(offsets))
