"""A cube's model in the JSON model file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._errors import KrigingError
from ..covariance import Model
from ..fitting import _NUMBER, _entries
from ._model import CubeModel

_KINDS: dict[str, tuple[type, ...]] = {
    "coupling": (str,),
    "level_range": _NUMBER,
    "space_share": _NUMBER,
    "level_share": _NUMBER,
    "level_family": (str,),
    "level_smoothness": _NUMBER,
}


def level_entries(model: CubeModel, dated: bool) -> dict[str, Any]:
    """The `levels` of a `SavedModel` whose own model is `model.space`."""
    return {**{name: getattr(model, name) for name in _KINDS}, "dated": bool(dated)}


def saved_cube_model(space: Model, levels: Mapping[str, Any], dated: bool) -> CubeModel:
    """The model of a file, for data whose levels are dates or not."""
    try:
        entries = _entries(dict(levels), {**_KINDS, "dated": (bool,)}, required=2)
        was_dated = entries.pop("dated", dated)
        model = CubeModel(space, **entries)
    except KrigingError as error:
        raise KrigingError(
            f"The 'levels' of MODEL_FILE cannot be used. {error} Correct it, or save a new one "
            "with the fitmodel algorithm."
        ) from None
    if was_dated != dated:
        saved, here = ("dates", "numbers") if was_dated else ("numbers", "dates")
        raise KrigingError(
            f"The saved model was fitted to levels that are {saved}, but those of this run are "
            f"{here}. Check LEVEL_FIELD, or fit a new model."
        )
    return model
