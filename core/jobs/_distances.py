"""Whether a job measures distances in a plane or through the sphere."""

from __future__ import annotations

from .._errors import KrigingError
from ..fitting import load_model
from ._job import Job

SECTION = "sphere"  # of a model file that was fitted to chords


def distances(job: Job, has_levels: bool) -> str | None:
    """DISTANCES, as far as a saved model settles it; None if the job needs a plane."""
    if not job.declares("DISTANCES"):
        return None
    asked = job["DISTANCES"]
    saved = load_model(job["MODEL_FILE"]) if job.get("MODEL_FILE") else None
    ratio = job.get("RATIO", saved.model.ratio if saved else 1.0)
    directed = ratio != 1 or (
        job.get("AZIMUTH") is not None and job.get("RATIO") is None and not saved
    )
    flat = {
        "AZIMUTH or RATIO": directed,
        "METHOD=coarse_grid": job.get("METHOD") == "coarse_grid",
        "LEVEL_FIELD": has_levels,
    }
    if setting := next((name for name, given in flat.items() if given), None):
        if asked == "sphere":
            raise KrigingError(
                "DISTANCES=sphere does not go with {setting}, which needs a plane. Clear that, or "
                "set DISTANCES to plane.",
                setting=setting,
            )
        return None
    return "sphere" if asked == "auto" and saved and SECTION in saved.sections else asked
