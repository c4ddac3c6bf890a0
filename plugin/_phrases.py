"""Finds the phrases to translate in the source, so that core needs to know nothing of Qt.

A value filled into a message becomes %1, %2 and so on, as Qt Linguist expects.
"""

from __future__ import annotations

import ast
import html
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ..core.jobs import declarations

_ROOT = Path(__file__).parents[1]
_PLACE = re.compile(r"%(\d+)")
_PROSE = re.compile(r"[A-Za-z]{2,}[,:.]? [A-Za-z%]")


@cache
def phrases() -> list[str]:
    """The texts of the dialogs, and every other string of several words."""
    found: set[str] = set()
    for algorithm in declarations():
        items: list[Any] = [algorithm, *algorithm.parameters, *algorithm.outputs]
        found.update(text for item in items for text in (item.label, item.help))
        found.update([algorithm.group, *algorithm.tags, *(r.label for r in algorithm.results)])
    for path in (*_ROOT.glob("core/**/*.py"), *_ROOT.glob("plugin/*.py")):
        if "report" not in path.relative_to(_ROOT).parts:
            strings = _strings(ast.parse(path.read_text(encoding="utf-8")))
            found.update(text for text in strings if _PROSE.search(text))
    return sorted(text for text in found if text.replace("\n", "").isprintable())


def _strings(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif isinstance(node, ast.JoinedStr):
        text, places = "", 0
        for part in node.values:
            if isinstance(part, ast.FormattedValue):
                places += 1
                text += f"%{places}"
                yield from _strings(part.value)
            else:
                text += "".join(_strings(part))
        yield text
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):  # docstring
        for child in ast.iter_child_nodes(node):
            yield from _strings(child)


@cache
def _templates() -> list[tuple[str, list[str]]]:
    """Each phrase that has places, and its fixed pieces; the most specific first."""
    split = [(phrase, _PLACE.split(phrase)[::2]) for phrase in phrases() if _PLACE.search(phrase)]
    return sorted(split, key=lambda item: -len("".join(item[1])))


def recognise(message: str) -> tuple[str, list[str]]:
    """The phrase that a message was made from, and the values in its places."""
    if message not in phrases():
        for phrase, pieces in _templates():
            if all(piece in message for piece in pieces):
                match = re.fullmatch("(.*?)".join(map(re.escape, pieces)), message, re.DOTALL)
                if match:
                    return phrase, list(match.groups())
    return message, []


def fill(phrase: str, values: Sequence[str]) -> str:
    """The phrase with the values in its places."""
    places = {str(number): value for number, value in enumerate(values, 1)}
    return _PLACE.sub(lambda place: places.get(place[1], place[0]), phrase)


def translation_source(context: str) -> str:
    """A file for Qt Linguist with every phrase."""
    messages = "".join(
        f"<message><source>{html.escape(phrase)}</source>"
        '<translation type="unfinished"></translation></message>\n'
        for phrase in phrases()
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<!DOCTYPE TS>\n'
        f'<TS version="2.1" sourcelanguage="en">\n<context><name>{context}</name>\n'
        f"{messages}</context>\n</TS>\n"
    )
