"""Which layer is meant in a file that holds several, as KML, GPX and GeoPackage files do."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from .._errors import KrigingError

LOOKED_AT = 200  # features of each layer, to tell what it holds


def wanted_features(kind: str) -> tuple[str, ...]:
    """The kinds of feature that a layer parameter takes, by the name of its `Kind`."""
    return {"POINTS": ("point",), "POLYGONS": ("polygon",)}.get(kind, ("point", "polygon"))


def choose_layer(file: str, layers: Mapping[str, Collection[str]], wanted: Collection[str]) -> str:
    """The only layer that holds a wanted kind of feature: 'point', 'polygon', 'line' or 'row'."""
    filled = [name for name, kinds in layers.items() if kinds and name != "layer_styles"]
    fitting = [name for name in filled if set(layers[name]) & set(wanted)]
    tables = [name for name in filled if "row" in layers[name] and "point" in wanted]
    choices = fitting or tables or filled or list(layers)[:1]
    if len(choices) > 1:
        raise KrigingError(
            "{file!r} holds the layers {names}. Name one, as in {value!r}, or merge them into one "
            "layer to use them all.",
            file=file,
            names=", ".join(map(repr, choices)),
            value=f"{file}|layername={choices[0]}",
        )
    return choices[0]
