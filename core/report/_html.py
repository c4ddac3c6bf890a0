"""The pieces of a page. Every function escapes the text it is given."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2630; background: #fff;
       max-width: 960px; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word; }
h1 { font-size: 1.6em; margin-bottom: .3em; }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #d5dbe1; }
table { border-collapse: collapse; margin: .8em 0; }
th, td { padding: .25em .8em; border-bottom: 1px solid #e6eaee; text-align: left; }
th { background: #f3f5f7; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
.chosen td { font-weight: bold; background: #eaf2fa; }
.warning { background: #fff6e0; border-left: 4px solid #d98e04; padding: .5em .8em; }
figure { margin: 1em 0; break-inside: avoid; }
figcaption, .note { color: #55616d; font-size: .92em; }
img { max-width: 100%; }
summary { cursor: pointer; color: #1f5f9e; }
"""


def page(title: str, parts: Iterable[str]) -> str:
    """A whole document, which may load nothing and run nothing."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"<h1>{escape(title)}</h1>\n" + "\n".join(filter(None, parts)) + "\n</body>\n</html>\n"
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Sequence[Sequence[object]], chosen: int = -1) -> str:
    """Columns of numbers are set to the right. Row `chosen` stands out."""
    kinds = [
        ' class="number"' if all(isinstance(cell, Real) or cell is None for cell in column) else ""
        for column in zip(*rows)
    ]

    def cells(tag: str, row: Sequence[object]) -> str:
        return "".join(f"<{tag}{k}>{escape(shown(c))}</{tag}>" for k, c in zip(kinds, row))

    lines = [f"<tr>{cells('th', header)}</tr>"] if header else []
    for index, row in enumerate(rows):
        lines.append(
            f'<tr class="{"chosen" if index == chosen else "row"}">{cells("td", row)}</tr>'
        )
    return "<table>\n" + "\n".join(lines) + "\n</table>"


def folded(summary: str, part: str, opened: bool) -> str:
    return f"<details{' open' * opened}><summary>{escape(summary)}</summary>\n{part}\n</details>"


def figure(png: bytes | None, caption: str) -> str:
    if png is None:
        return ""
    source, text = base64.b64encode(png).decode("ascii"), escape(caption)
    return (
        f'<figure><img src="data:image/png;base64,{source}" alt="{text}">'
        f"<figcaption>{text}</figcaption></figure>"
    )


def shown(value: object) -> str:
    """Numbers to four significant digits, with an exponent only when very large or small."""
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value) + 0.0  # never -0
        if math.isnan(number):
            return "none"
        return f"{number:,.0f}" if 1000 <= abs(number) < 1e9 else f"{number:.4g}"
    return "" if value is None else str(value)
