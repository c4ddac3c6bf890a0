"""A model as the window edits it: a few named numbers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...core.covariance import Model, Structure
from ...core.families import family_named

LEAST_RATIO = 0.02


def numbers(model: Model) -> dict[str, float | None]:
    """The model under the keywords of `fit`. The smoothness is None where it has none."""
    smoothness = (s.smoothness for s in model.structures if s.smoothness is not None)
    return {
        "partial_sill": model.partial_sill,
        "range": model.range,
        "nugget": model.nugget,
        "smoothness": next(smoothness, None),
        "azimuth": model.azimuth % 180,
        "ratio": model.ratio,
    }


def edited(model: Model, **changes: Any) -> Model:
    """The model with other `numbers`. Nested structures keep their proportions."""
    structures = model.structures
    if (sill := changes.pop("partial_sill", None)) is not None:
        shares = [s.partial_sill if model.partial_sill else 1.0 for s in structures]
        structures = tuple(
            replace(s, partial_sill=sill * (share / sum(shares)))
            for s, share in zip(structures, shares)
        )
    if (reach := changes.pop("range", None)) is not None:
        structures = tuple(replace(s, range=s.range / model.range * reach) for s in structures)
    if (smoothness := changes.pop("smoothness", None)) is not None:
        structures = tuple(replace(s, smoothness=smoothness) for s in structures)
    return replace(model, structures=structures, **changes)


def in_family(model: Model, family: str) -> Model:
    """One structure of that family, with the model's sill and range."""
    shape = family_named(family).shape
    structure = Structure(family, model.partial_sill, model.range, shape.typical if shape else None)
    return replace(model, structures=(structure,))


def family_text(model: Model) -> str:
    """The family, or the families of a nested model."""
    return " + ".join(structure.family for structure in model.structures)
