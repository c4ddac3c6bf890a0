"""Prints a Qt Linguist file of the dialogs' texts and of every marked string in the source."""

from __future__ import annotations

import ast
import html
from collections.abc import Iterator
from pathlib import Path

from ttkriging.core.jobs import declarations

ROOT = Path(__file__).resolve().parents[1]
# A literal that is the first argument of one of these is marked.
MARKS = ("Message", "KrigingError", "Cancelled", "info", "warn", "tr")


def marked_calls() -> Iterator[tuple[Path, ast.Call]]:
    """Each call that marks its first argument, with its file."""
    for path in sorted([*ROOT.glob("core/**/*.py"), *ROOT.glob("plugin/**/*.py")]):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            called = node.func if isinstance(node, ast.Call) and node.args else None
            if getattr(called, "id", getattr(called, "attr", None)) in MARKS:
                yield path.relative_to(ROOT), node


def literals(node: ast.expr) -> list[str]:
    """The string itself, or those of both branches of a choice."""
    if isinstance(node, ast.IfExp):
        return literals(node.body) + literals(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) else []


def phrases() -> list[str]:
    """Every text to translate."""
    found = {text for _, call in marked_calls() for text in literals(call.args[0])}
    for algorithm in declarations():
        items = [algorithm, *algorithm.parameters, *algorithm.outputs]
        found.update(text for item in items for text in (item.label, item.help))
        found.update([algorithm.group, *algorithm.tags, *(r.label for r in algorithm.results)])
        found.update(output.title for output in algorithm.outputs)
    return sorted(filter(None, found))


def translation_source() -> str:
    """The file's text."""
    messages = "".join(
        f"<message><source>{html.escape(phrase)}</source>"
        '<translation type="unfinished"></translation></message>\n'
        for phrase in phrases()
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<!DOCTYPE TS>\n'
        '<TS version="2.1" sourcelanguage="en">\n<context><name>ttkriging</name>\n'
        f"{messages}</context>\n</TS>\n"
    )


if __name__ == "__main__":
    print(translation_source(), end="")
