"""A cube's model in the JSON model file: its `levels`, and the section `cube` for the rest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from .._errors import KrigingError
from ..covariance import Correlation, Model
from ..fitting import NUMBER, SavedModel, entries
from ._model import CubeModel
from ._terms import Term

_LEVELS: dict[str, tuple[type, ...]] = {
    "coupling": (str,),
    "level_range": NUMBER,
    "space_share": NUMBER,
    "level_share": NUMBER,
    "level_family": (str,),
    "level_smoothness": NUMBER,
}
_SECTION: dict[str, tuple[type, ...]] = {"depth_range": NUMBER, "terms": (list,)}
_TERM = {"kind": (str,), "share": NUMBER, "level": (dict,), "depth": (dict,)}
_CORRELATION = {"family": (str,), "range": NUMBER, "smoothness": NUMBER}
_MOST_TERMS = 32


def with_cube_model(saved: SavedModel, model: CubeModel, dated: bool) -> SavedModel:
    """A saved model whose own is `model.space`, with the rest of the cube's."""
    levels = {**{name: getattr(model, name) for name in _LEVELS}, "dated": bool(dated)}
    if model.terms:  # for a run without levels, which moves these to the mean and to the nugget
        levels.update(level_share=model.share_of("course"), station_share=model.share_of("station"))
    section = {"depth_range": model.depth_range, "terms": [asdict(term) for term in model.terms]}
    own = {"cube": section} if any(section.values()) else {}
    return replace(saved, levels=levels, sections={**saved.sections, **own})


def saved_cube_model(space: Model, saved: SavedModel, dated: bool) -> CubeModel:
    """The model of a file, for data whose levels are dates or not."""
    try:
        found = entries(saved.levels, {**_LEVELS, "dated": (bool,), "station_share": NUMBER}, 2)
        found.update(entries(saved.sections.get("cube", {}), _SECTION))
        was_dated, terms = found.pop("dated", dated), found.pop("terms", [])
        for name in ("station_share", "level_share")[: 1 + bool(terms)]:
            found.pop(name, None)
        if len(terms) > _MOST_TERMS or not all(isinstance(term, dict) for term in terms):
            raise KrigingError(
                "Its 'terms' must be a list of up to {most_terms} terms.", most_terms=_MOST_TERMS
            )
        model = CubeModel(space, **found, terms=tuple(map(_term, terms)))
    except KrigingError as error:
        raise KrigingError(
            "The 'levels' of MODEL_FILE cannot be used. {error} Correct it, or save a new one "
            "with the fitmodel algorithm.",
            error=error,
        ) from None
    if was_dated != dated:
        before, here = ("dates", "numbers") if was_dated else ("numbers", "dates")
        raise KrigingError(
            "The saved model was fitted to levels that are {before}, but those of this run are "
            "{here}. Check LEVEL_FIELD, or fit a new model.",
            before=before,
            here=here,
        )
    return model


def _term(given: Mapping[str, Any]) -> Term:
    found = entries(given, _TERM, 2)
    for axis in {"level", "depth"} & set(found):
        found[axis] = Correlation(**entries(found[axis], _CORRELATION, 2))
    return Term(**found)
