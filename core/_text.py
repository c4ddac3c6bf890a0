"""Users' text: cleaned for reading, and quoted in messages."""

from __future__ import annotations

from collections.abc import Sequence

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "－": "-", "．": ".", "’": "'", "\ufeff": None}
    | dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\u200e\u200f")
)


def tidy(text: str) -> str:
    """A cell without typographic variants, padding, or a spreadsheet's marks for text."""
    text = (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return text.strip("'").strip() if text.startswith("'") else text


def quoted(value: object) -> str:
    """A user's text inside a message: short, on one line, in quotes."""
    text = "".join(c if c.isprintable() else " " for c in str(value)[:61])
    return f"'{text[:60]}…'" if len(text) > 60 else f"'{text}'"


def listed(names: Sequence[str]) -> str:
    """Names for a message."""
    return ", ".join(map(quoted, names[:30])) + (", …" if len(names) > 30 else "") or "(none)"
