"""Runs `krige` for each field on one grid, and tabulates the models and their scores."""

from __future__ import annotations

import math
from collections.abc import Container
from contextlib import suppress
from typing import Any, Callable

import numpy as np

from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ...inputs import check_resources
from ...model import judge
from ...outputs import Layer, file_stems
from .._canvas import choose_canvas
from .._job import Job
from .._krige._job import Kriged, krige_survey
from .._saved_model import follow_saved_model
from .._secondary import secondary_fields
from .._survey import read_survey
from . import KRIGE
from ._columns import measured_columns, named_columns

_TEXTS = ("field", "file", "transform", "model", "validation", "notes")
_COLUMNS = (
    *("field", "points", "rmse", "rmse_idw", "rmse_mean", "coverage", "transform", "model"),
    *("psill", "range", "nugget", "azimuth", "ratio", "mean", "sd", "mae", "bias", "validation"),
    *("file", "notes"),
)
# The survey that chooses the grid and the columns has no field, and so no model.
_WITHOUT_A_FIELD = {
    "MODEL_FILE": None,
    "SECONDARY": None,
    "SECONDARY_FIELDS": None,
    "BOUNDARIES": "soft",
}


def run(job: Job) -> dict[str, Any]:
    """Choose the grid from every row, then krige. A field that fails does not stop the others."""
    defaults = {p.name: job.get(p.name, p.default) for p in KRIGE.parameters}
    common = _Prefixed(job.feedback.part(0, 0.05))
    whole = job.variant({**defaults, **_WITHOUT_A_FIELD}, feedback=common)
    survey = read_survey(whole, common)
    canvas = choose_canvas(whole, survey, common)
    fields = named_columns(whole, "FIELDS") or measured_columns(whole, _helpers(job))
    own = _own_values(job, fields)
    stems = file_stems([*fields, *(f"{field}_variance" for field in fields)])
    marks = np.linspace(0.05, 1, len(fields) + 1).tolist()
    runs = {}
    for index, field in enumerate(fields):
        rasters = {"OUTPUT": ("OUTPUT", f"{stems[index]}.tif")}
        if job["WITH_VARIANCE"]:
            rasters["VARIANCE"] = "OUTPUT", f"{stems[len(fields) + index]}.tif"
        feedback = _Prefixed(job.feedback.part(*marks[index : index + 2]), field, common.said)
        values = {"FIELD": field, "TARGET_CRS": canvas.frame.crs, **own[field]}
        runs[field] = job.variant({**defaults, **values}, rasters, feedback)
        follow_saved_model(runs[field])
    paths = [path for part in runs.values() for path in part.raster_paths()]
    itemsize = np.dtype(canvas.dtype).itemsize
    check_resources(cells=canvas.grid.size, files=len(fields), outputs=paths, itemsize=itemsize)
    rows = []
    for stem, (field, part) in zip(stems, runs.items()):
        try:
            row = {
                "file": f"{stem}.tif",
                **_summary(part, krige_survey(part, canvas.grid)),
            }
            notes = [text for text in part.feedback.warnings if text not in common.said]
        except KrigingError as error:
            part.discard()
            job.feedback.warn(
                Message("The field {field!r} is not mapped. {error}", field=field, error=error)
            )
            row, notes = {}, [str(error)]
        rows.append({"field": field, **row, "notes": " ".join(notes)})
    mapped = sum("file" in row for row in rows)
    if not mapped:
        raise KrigingError("No field could be mapped. {notes}", notes=rows[0]["notes"])
    job.feedback.detail("Each map's metadata has its formula; krige logs how one is solved.")
    job.layer("SUMMARY", Layer({name: _column(rows, name) for name in _COLUMNS}))
    return {"FIELDS_MAPPED": mapped, "FIELDS_FAILED": len(rows) - mapped}


def _helpers(job: Job) -> list[str]:
    """The columns of INPUT that are secondary variables."""
    return [] if job["SECONDARY"] is not None else secondary_fields(job)


def _own_values(job: Job, fields: list[str]) -> dict[str, dict[str, Any]]:
    """The values in which each field's run differs from the others."""
    own: dict[str, dict[str, Any]] = {field: {"MODEL_FILE": None} for field in fields}
    for field in set(fields) & set(_helpers(job)):  # a variable cannot help itself
        own[field]["SECONDARY_FIELDS"] = ";".join(n for n in _helpers(job) if n != field) or None
    for field in named_columns(job, "LOG_FIELDS"):
        if field not in own:
            raise KrigingError(
                "{field!r} is in LOG_FIELDS but is not mapped. Add it to FIELDS.", field=field
            )
        own[field]["TRANSFORM"] = "log"
    if saved := job.saved_model:
        if saved.field_name not in own:
            raise KrigingError(
                "MODEL_FILE was fitted to the field {field_name!r}, which is not mapped. Add that "
                "field to FIELDS, or clear MODEL_FILE.",
                field_name=saved.field_name,
            )
        own[saved.field_name].update(
            MODEL_FILE=job["MODEL_FILE"],
            TRANSFORM=saved.transform,
            TREND=saved.trend,
            MEAN=saved.mean,
            MEAN_SD=saved.mean_sd,
        )
        job.feedback.info(
            Message(
                "The saved model is used for {field_name!r}, and no other field.",
                field_name=saved.field_name,
            )
        )
    return own


def _summary(job: Job, kriged: Kriged) -> dict[str, Any]:
    fit, posterior = kriged.fit, kriged.posterior
    model = posterior.covariance if posterior else fit.model.spatial
    values = fit.readings.values[fit.readings.used]
    row = {
        "points": kriged.results["POINTS_USED"],
        "mean": values.mean(),
        "sd": values.std(),
        "transform": fit.model.transform.name,
        "model": " + ".join(structure.family for structure in model.structures),
        "psill": model.partial_sill,
        **{name: getattr(model, name) for name in ("range", "nugget", "azimuth", "ratio")},
    }
    with suppress(KrigingError):  # too few points for scores must not cost the map
        if verdict := kriged.verdict or judge(fit, posterior, job.feedback):
            found = verdict.validation
            row.update({name: getattr(found, name) for name in ("rmse", "mae", "bias", "coverage")})
            row.update(
                rmse_idw=verdict.inverse_distance, rmse_mean=verdict.mean, validation=found.method
            )
    return row


def _column(rows: list[dict[str, Any]], name: str) -> Any:
    if name in _TEXTS:
        return np.array([row.get(name) or None for row in rows], dtype=object)
    if name == "points":
        return np.array([row.get(name, 0) for row in rows])
    # More figures would not fit a column of QGIS's table.
    return np.array([float(f"{row.get(name, math.nan):.7g}") for row in rows])


class _Prefixed(Feedback):
    """Starts each message with a field's name, and drops those that were `known` for all fields.

    It drops the solvers' details too, which for many fields would bury the rest of the log.
    """

    def __init__(self, outer: Feedback, field: str = "", known: Container[str] = ()) -> None:
        self.said: set[str] = set()

        def through(say: Callable[[str], None]) -> Callable[[str], None]:
            def forward(text: str) -> None:
                self.said.add(text)
                if text not in known:
                    say(f"{field}: {text}" if field else text)

            return forward

        def cancelled() -> bool:
            outer.check()
            return False

        super().__init__(
            through(outer.info), through(outer.warn), outer.progress, cancelled, lambda text: None
        )
