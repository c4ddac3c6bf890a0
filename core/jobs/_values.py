"""Checks parameter values against their declarations, the same way for both doors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._errors import KrigingError
from .._message import Message
from ..inputs import stack_files
from ._declaration import Kind, Parameter


def checked(parameter: Parameter, value: Any) -> Any:
    """`value` in the parameter's type, or its default if blank."""
    if value is None or (isinstance(value, (str, list, tuple)) and not value):
        if parameter.required and parameter.default is None:
            raise KrigingError(
                "{name} ({label}) is required.", name=parameter.name, label=parameter.label
            )
        return parameter.default
    convert = _CONVERTERS.get(parameter.kind)
    return convert(parameter, value) if convert else value


def _number(parameter: Parameter, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise KrigingError(
            "{name} must be a number such as 2.5, not {value!r}.", name=parameter.name, value=value
        )
    if parameter.above is not None and number <= parameter.above:
        rule = Message("above {above:,}", above=parameter.above)
    elif parameter.minimum is not None and number < parameter.minimum:
        rule = Message("at least {minimum:,}", minimum=parameter.minimum)
    elif parameter.maximum is not None and number > parameter.maximum:
        rule = Message("at most {maximum:,}", maximum=parameter.maximum)
    else:
        return number
    raise KrigingError(
        "{name} must be {rule}, not {number:.12g}.", name=parameter.name, rule=rule, number=number
    )


def _integer(parameter: Parameter, value: Any) -> int:
    number = _number(parameter, value)
    if not number.is_integer():
        raise KrigingError(
            "{name} must be a whole number, not {value!r}.", name=parameter.name, value=value
        )
    return value if isinstance(value, int) else int(number)


def _flag(parameter: Parameter, value: Any) -> bool:
    if value not in (True, False):
        raise KrigingError(
            "{name} must be True or False, not {value!r}.", name=parameter.name, value=value
        )
    return bool(value)


def _choice(parameter: Parameter, value: Any) -> str:
    for choice in parameter.choices:
        if choice.lower() == str(value).strip().lower():
            return choice
    raise KrigingError(
        "{name} cannot be {value!r}. Choose from {names}.",
        name=parameter.name,
        value=value,
        names=", ".join(parameter.choices),
    )


def _text(parameter: Parameter, value: Any) -> str:
    return ";".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)


def _fields(parameter: Parameter, value: Any) -> tuple[str, ...] | None:
    """A list is taken as it is, since a column's name may hold a semicolon."""
    if isinstance(value, str):
        value = [name.strip() for name in value.split(";")]
    elif not isinstance(value, Iterable):
        value = [value]
    return tuple(dict.fromkeys(name for name in map(str, value) if name)) or checked(
        parameter, None
    )


def _file(parameter: Parameter, value: Any) -> Path:
    path = Path(str(value)).expanduser()
    if not path.is_file():
        raise KrigingError(
            "There is no file {path!r}. Check {name}.", path=str(path), name=parameter.name
        )
    return path


_CONVERTERS = {
    Kind.NUMBER: _number,
    Kind.INTEGER: _integer,
    Kind.FLAG: _flag,
    Kind.CHOICE: _choice,
    Kind.TEXT: _text,
    Kind.FIELD: _text,
    Kind.FIELDS: _fields,
    Kind.FILE: _file,
    Kind.STACK: lambda _, sources: stack_files(sources),
}
