"""BOUNDARIES=hard: each feature of MASK is kriged from its own points."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, Callable, NamedTuple

import numpy as np

from ..._arrays import Array, Indices, Mask
from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._grid import Grid
from ..._message import Message
from ...covariance import Model
from ...fitting import Fit, Validation, Verdict
from ...prediction import MapTile, Predictor
from .._awkward import write_suspects
from .._canvas import Canvas, in_output
from .._job import Job
from .._modelling import Modelling
from .._region import Region, Touched
from .._report import write_validated_report

_OWN_MODEL = 50  # points: with fewer, a fit of their own is worse than the common one
_SHOW_VARIATION = 3  # points, for a polygon to take part in the common model
_WINDOW = 1024
_LOGGED = 20  # models, and warnings


class Compartment(NamedTuple):
    """A polygon's rows of the survey, and their kriging."""

    rows: Indices
    modelling: Modelling
    model: Model
    predictor: Predictor


class Compartments:
    """The features of MASK. Where they overlap, the first has the points and the cells."""

    def __init__(self, job: Job, canvas: Canvas, modelling: Modelling) -> None:
        if job.get("METHOD") == "coarse_grid" or modelling.survey.secondary:
            raise KrigingError(
                "BOUNDARIES=hard takes neither METHOD=coarse_grid nor secondary variables. Clear "
                "those, or krige each polygon in a run of its own."
            )
        self._job, self._canvas, feedback = job, canvas, job.feedback
        features, crs = job.polygons("MASK")
        regions = {number: Region(feature) for number, feature in enumerate(features)}
        self._regions = {
            number: in_output(job, region, crs, canvas.frame, feedback)
            for number, region in regions.items()
            if len(region.starts)
        }
        self._boxes = np.array([region.bounds() for region in self._regions.values()])
        samples = modelling.survey.samples
        owner = self._owners(canvas.frame.to_output(samples.points, samples.crs))
        self.modelling, self._owner = (
            modelling.subset(np.flatnonzero(owner >= 0)),
            owner[owner >= 0],
        )
        self._report(len(owner))
        self.parts: dict[int, Compartment] = {}

    def _owners(self, points: Array) -> Indices:
        """The polygon that holds each point, or else on whose edge it lies; -1 for none."""
        owner, order = np.full(len(points), -1), np.argsort(points[:, 0])
        xs, hair = points[order, 0], 1e-6 * abs(self._canvas.grid.step[0])
        for nudge in hair * np.array([[0, 0], [-1, -2], [1, -2], [-1, 2], [1, 2]]):
            for (number, region), box in zip(self._regions.items(), self._boxes):
                rows = order[slice(*np.searchsorted(xs, box[:, 0] + [-hair, 2 * hair]))]
                if len(rows := rows[owner[rows] < 0]):
                    owner[rows[region.holds(points[rows] + nudge)]] = number
        return owner

    def _report(self, points: int) -> None:
        feedback, used = self._job.feedback, len(self._owner)
        if not used:
            raise KrigingError(
                "No point lies inside a polygon of MASK. Check the CRS of each, or set BOUNDARIES "
                "to soft."
            )
        if used < points:
            feedback.warn(
                Message(
                    "Skipped {points:,} of {points2:,} points, which lie in no polygon of MASK.",
                    points=points - used,
                    points2=points,
                )
            )
        self.empty = len(self._regions) - len(np.unique(self._owner))
        if self.empty:
            feedback.warn(
                Message(
                    "{empty:,} of {count:,} polygons of MASK hold no point, so their cells get no "
                    "data.",
                    empty=self.empty,
                    count=len(self._regions),
                )
            )

    def fit(self, feedback: Feedback) -> Fit:
        """The common model, of the variation within polygons: steps between them are no part."""
        whole, owner = self.modelling, self._owner
        counts, transform = np.bincount(owner)[owner], whole.transform
        rows = np.flatnonzero(counts >= _SHOW_VARIATION)
        if len(rows) < len(owner) / 2 or whole.options["mean"] is not None:
            return whole.fit(feedback)
        within, scores = whole.subset(rows), transform.forward(whole.survey.values)
        departures = (scores - np.bincount(owner, scores)[owner] / counts)[rows]
        values = scores[rows].mean() + departures * np.sqrt(counts[rows] / (counts[rows] - 1))
        values = values if transform.name == "none" else transform.inverse(values)
        within.survey = replace(
            within.survey, samples=replace(within.survey.samples, values=values)
        )
        result = within.fit(feedback)
        whole.drift_prior = within.drift_prior
        return result

    def solve(self, common: Fit, feedback: Feedback) -> None:
        """Krige each polygon, with a model of its own if there is one to fit and enough points."""
        order = np.argsort(self._owner, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(self._owner[order])) + 1)
        own = 0
        for done, rows in enumerate(groups):
            feedback.progress(done / len(groups))
            number, part = self._owner[rows[0]], self.modelling.subset(rows)
            quiet = _only_warnings(feedback)
            model = common.model
            if common.method and _OWN_MODEL <= len(rows) < len(order):
                model, own = _own_model(part, quiet) or model, own + 1
                if own <= _LOGGED:
                    feedback.info(
                        Message(
                            "Model of polygon {number}: {description}",
                            number=number + 1,
                            description=model.describe(),
                        )
                    )
            self.parts[number] = Compartment(rows, part, model, _solved(part, model, quiet))
        feedback.info(
            Message(
                "Hard boundaries: {count:,} polygons are kriged from their own points, {own:,} "
                "with a model of their own and {total:,} with the common one.",
                count=len(groups),
                own=own,
                total=len(groups) - own,
            )
        )

    def conclude(self, common: Fit, feedback: Feedback) -> None:
        """Reach the verdict, and write the report and the suspects if they are wanted."""
        job, verdict = self._job, self._verdict(feedback)
        self.modelling.concluded = verdict
        if job.wants("REPORT"):
            validation = verdict.validation if verdict else None
            write_validated_report(job, self.modelling, common, validation, feedback)
        if job.wants("SUSPECTS"):
            write_suspects(job, [(part.modelling, part.predictor) for part in self.parts.values()])

    def _verdict(self, feedback: Feedback) -> Verdict | None:
        """Each point from the others of its polygon, by kriging and by its rivals alike."""
        found = []
        for part in self.parts.values():
            with suppress(KrigingError):  # too few points to leave one out
                if verdict := part.modelling.verdict(part.model, None, feedback):
                    found.append((part.rows, verdict))
        if not found:
            return None
        values = self.modelling.survey.values
        means, rivals = np.full((2, len(values)), np.nan)
        for rows, verdict in found:
            means[rows] = verdict.mean_estimates
            rivals[rows] = np.nan if verdict.rival_estimates is None else verdict.rival_estimates
        checked = Validation.joined(values, [(rows, v.validation) for rows, v in found])
        largest = max(found, key=lambda pair: len(pair[0]))[1]
        checked = replace(checked, method=f"{largest.validation.method}, within each polygon")
        return replace(largest, validation=checked, mean_estimates=means, rival_estimates=rivals)

    def tiles(
        self, draw: Callable[[Predictor, Canvas, Feedback], Any], feedback: Feedback
    ) -> Iterator[MapTile]:
        """The maps that `draw` makes of each polygon, on one grid."""
        windows = list(self._canvas.grid.windows(_WINDOW))
        for done, window in enumerate(windows):
            grid = self._canvas.grid.window(window)
            layers: dict[str, Any] = {}
            owner, crops = self._cell_owners(grid)
            for step, (number, crop) in enumerate(crops.items()):
                feedback.progress((done + step / len(crops)) / len(windows))
                if number not in self.parts or not (kept := owner[crop] == number).any():
                    continue
                part, quiet = self.parts[number], _only_warnings(feedback)
                cells = _OwnCells(grid.window(crop), kept)
                covariates = (
                    None if part.modelling.survey.drift is None else self._canvas.covariates
                )
                canvas = replace(self._canvas, grid=cells.grid, mask=cells, covariates=covariates)
                with closing(draw(part.predictor, canvas, quiet)) as tiles:
                    for tile in tiles:
                        _paste(layers, tile, grid, crop, kept[tile.window])
            if layers:
                yield MapTile(window, **{"variance": None, **layers})

    def _cell_owners(self, grid: Grid) -> tuple[Indices, dict[int, tuple[slice, ...]]]:
        """Each cell's polygon, and the part of the grid that each polygon reaches."""
        places = np.sort((self._boxes - grid.start) / grid.step, axis=1)
        ends = np.clip(np.floor(places) + np.c_[[0, 2]], 0, grid.counts).astype(int)[..., ::-1]
        crops = {
            number: tuple(map(slice, *pair))
            for number, pair in zip(self._regions, ends)
            if (pair[1] > pair[0]).all()
        }
        owner = np.full(grid.shape, -1)
        touched = [Region.touches] * isinstance(self._canvas.mask, Touched)
        for test in (Region.covers, *touched):
            for number, crop in crops.items():
                inside = test(self._regions[number], grid.window(crop))
                owner[crop][inside & (owner[crop] < 0)] = number
        return owner, crops


class _OwnCells(NamedTuple):
    """Some cells of a grid."""

    grid: Grid
    kept: Mask

    def covers(self, part: Grid) -> Mask:
        columns, rows = (
            np.rint((axis - start) / step).astype(int)
            for axis, start, step in zip(part.axes(), self.grid.start, self.grid.step)
        )
        return self.kept[np.ix_(rows, columns)]


def _only_warnings(feedback: Feedback) -> Feedback:
    """Thousands of polygons must not fill the log."""

    def warn(text: str) -> None:
        if len(feedback.warnings) < _LOGGED:
            feedback.warn(Message("In at least one polygon: {text}", text=text))

    return Feedback(warn=warn, cancelled=lambda: bool(feedback.check()))  # type: ignore[func-returns-value]


def _paste(
    layers: dict[str, Array], tile: MapTile, grid: Grid, crop: tuple[slice, ...], kept: Mask
) -> None:
    for name, cells in zip(tile._fields[1:], tile[1:]):
        if cells is None:
            continue
        if name not in layers:
            layers[name] = np.full((*cells.shape[:-2], *grid.shape), np.nan)
        part = layers[name][..., crop[0], crop[1]]
        np.copyto(part[..., tile.window[0], tile.window[1]], cells, where=kept)


def _own_model(part: Modelling, feedback: Feedback) -> Model | None:
    try:
        return part.fit(feedback).model
    except KrigingError:  # a trend that these points cannot fix, which `_solved` reports
        return None


def _solved(part: Modelling, model: Model, feedback: Feedback) -> Predictor:
    """With the trend asked for, or a constant one where the points cannot fix that."""
    try:
        return part.predictor(model, feedback)
    except KrigingError:
        if part.survey.drift is None and part.options["trend"] in ("constant", "known"):
            raise
    feedback.warn("The points are too few or too alike for TREND or DRIFT: the mean is constant.")
    part.survey = replace(part.survey, drift=None, covariates=None)
    trend = "known" if part.options["trend"] == "known" else "constant"
    return part.predictor(model, feedback, trend=trend)
