"""Marks a text for translation, with no knowledge of who translates it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from string import Formatter
from typing import Callable

_PLACE = re.compile(r"\{\{|\}\}|\{(\w+)(?:[^{}]|\{\w+\})*\}")


class Message(str):
    """English text that remembers its `source`, a format string, and the values in its places."""

    source: str
    places: dict[str, str]

    def __new__(cls, source: str, /, **values: object) -> Message:
        message = super().__new__(cls, source.format(**values) if values else source)
        message.source, message.places = source, {}
        for _, name, spec, conversion in Formatter().parse(source) if values else ():
            if name:
                message.places[name] = _shown(
                    values[name], (spec or "").format(**values), conversion
                )
        return message

    def __add__(self, other: str) -> Message:
        return joined([self, other], "")

    def __radd__(self, other: str) -> Message:
        return joined([other, self], "")


def joined(texts: Iterable[str], separator: str = " ") -> Message:
    """Several texts as one, each still to be translated by itself."""
    values = {f"text{number}": text for number, text in enumerate(texts)}
    return Message(separator.join(f"{{{name}}}" for name in values), **values)


def _shown(value: object, spec: str, conversion: str | None) -> str:
    """A value as text. Only a marked one stays marked, so users' text is never translated."""
    if isinstance(value, Exception) and value.args and isinstance(value.args[0], Message):
        value = value.args[0]
    if isinstance(value, Message) and not (spec or conversion):
        return value
    return str(format(Formatter().convert_field(value, conversion), spec))


def translated(text: str, translate: Callable[[str], str]) -> str:
    """A message in another language, given the translation of sources. Plain text is its own."""
    if not (isinstance(text, Message) and text.places):
        return translate(text)
    places = {
        name: translated(value, translate) if isinstance(value, Message) else value
        for name, value in text.places.items()
    }
    return _PLACE.sub(
        lambda place: places.get(place[1], place[0]) if place[1] else place[0][0],
        translate(text.source),
    )
