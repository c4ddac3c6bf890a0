"""How a desktop should name and colour a written output."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from .._arrays import Array
from ..outputs import Layer, RasterWriter, Stretch
from ._declaration import Output, Product, Style

# For the rasters of a folder, which has no declaration for each.
_STYLES = {"VARIANCE": Style.UNCERTAINTY, "SD": Style.UNCERTAINTY, "PROBABILITY": Style.PROBABILITY}


@dataclass(frozen=True)
class Portrayal:
    """A layer to show, named by `title`, else by `subject`, the output's label and `part`."""

    output: Output
    place: str
    style: Style
    subject: str = ""
    title: str = ""
    part: str = ""
    column: str = ""
    values: Array | None = None  # in that column
    stretch: Stretch | None = None
    periods: Sequence[tuple[datetime, datetime]] = ()
    classes: Mapping[int, str] = field(default_factory=dict)
    bands: int = 0  # none in a vector layer


def layer_portrayal(
    output: Output, place: str, subject: str, layer: Layer, column: str
) -> Portrayal:
    """A vector layer, coloured by `column` if there is one."""
    return Portrayal(
        output, place, output.style, subject, column=column, values=layer.columns.get(column)
    )


def raster_portrayal(
    output: Output, place: str, subject: str, writer: RasterWriter, role: str, part: str
) -> Portrayal:
    """A raster, which the job wrote as its output `role`."""
    layout, in_folder = writer.layout, output.product is Product.FOLDER
    subject = str(layout.metadata.get("FIELD") or subject)
    first, *others = layout.labels
    telling = subject and subject in first and not (others or len(layout.levels) or output.title)
    style = _STYLES.get(role, output.style) if in_folder else output.style
    is_change = "CHANGE_FROM" in layout.metadata
    return Portrayal(
        output,
        place,
        Style.SIGNED if style is Style.VALUES and is_change else style,
        f"Δ {subject}" if is_change else subject,
        title=first if telling else "",
        part=part.rpartition(".")[0] if in_folder else part,
        stretch=writer.stretch(),
        periods=layout.periods,
        classes=layout.classes,
        bands=len(layout.labels),
    )
