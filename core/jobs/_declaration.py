"""What an algorithm takes and gives. Both doors and the reference page are built from this."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any


class Kind(Enum):
    """The type of a parameter."""

    POINTS = auto()  # a point layer, or a table with coordinate columns
    FEATURES = auto()  # the same, or a polygon layer
    POLYGONS = auto()
    FIELD = auto()  # a column of the parameter named by `parent`
    FIELDS = auto()  # several columns
    RASTER = auto()
    RASTERS = auto()
    STACK = auto()  # dated rasters or folders of them, which a job opens one at a time
    FILE = auto()
    NUMBER = auto()
    INTEGER = auto()
    FLAG = auto()
    TEXT = auto()
    CHOICE = auto()
    CRS = auto()
    EXTENT = auto()


class Product(Enum):
    """The type of an output."""

    RASTER = auto()
    LAYER = auto()
    TABLE = auto()
    FILE = auto()
    HTML = auto()
    FOLDER = auto()  # of rasters


class Style(Enum):
    """How QGIS colours an output."""

    VALUES = auto()
    UNCERTAINTY = auto()
    PROBABILITY = auto()
    SIGNED = auto()  # diverging around zero
    CLASSES = auto()  # a colour for each value


VECTOR_KINDS = (Kind.POINTS, Kind.FEATURES, Kind.POLYGONS)
RASTER_KINDS = (Kind.RASTER, Kind.RASTERS)


@dataclass(frozen=True)
class Parameter:
    """One input. `minimum` and `maximum` are allowed values, while `above` is not."""

    name: str
    kind: Kind
    label: str
    help: str
    default: Any = None
    required: bool = False
    advanced: bool = False
    choices: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    decimals: int = 0  # in the dialog, where its usual six are too few
    parent: str = "INPUT"
    extension: str = ""  # of a FILE, without the dot
    dialog_default: Any = None  # where dialogs start, if not at the `default` of scripts


advanced = partial(Parameter, advanced=True)


@dataclass(frozen=True)
class Output:
    """One file or layer that a job writes.

    It is `required`, or optional and `ticked` in the dialog, or optional and off. A layer is
    coloured by its `column`. A required output may be left out if the one named by `unless` is not.
    """

    name: str
    product: Product
    label: str
    help: str
    required: bool = False
    ticked: bool = False
    advanced: bool = False
    style: Style = Style.VALUES
    column: str = ""
    extension: str = ""  # of a FILE, or the usual one of a LAYER, without the dot
    title: str = ""  # in a layer's name, in place of the label
    on_top: bool = False  # a LAYER that is shown in preference to the others
    unless: str = ""


@dataclass(frozen=True)
class Result:
    """A number or a text that a job returns, for the model builder and scripts."""

    name: str
    label: str
    text: bool = False


@dataclass(frozen=True)
class Algorithm:
    """An algorithm. `help` is plain text, with blank lines between its paragraphs."""

    name: str
    label: str
    group: str
    help: str
    parameters: tuple[Parameter, ...]
    outputs: tuple[Output, ...]
    results: tuple[Result, ...] = ()
    tags: tuple[str, ...] = ()


def optional(parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
    """The same parameters, none of them required."""
    return tuple(replace(parameter, required=False) for parameter in parameters)


def without(parameters: Iterable[Parameter], *names: str) -> tuple[Parameter, ...]:
    """The parameters other than those named."""
    return tuple(parameter for parameter in parameters if parameter.name not in names)
