"""Text in any usual encoding, as UTF-8 with plain line ends."""

from __future__ import annotations

import codecs
import re

from ..._errors import KrigingError
from ..._feedback import Feedback
from ..._message import Message
from ..._text import quoted

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows-1252 with its five gaps filled, so that no byte of another code page is lost.
_WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))


def to_utf8(
    data: bytes, name: str, encoding: str | None, feedback: Feedback, fallback: str | None = None
) -> bytes:
    """Decode by the byte-order mark, else as the user says, else by what the bytes allow.

    The `fallback` is for text that is not UTF-8.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(data[:4096])
    if not encoding and fallback and not _is_utf8(data):
        encoding = fallback
    if encoding:
        data = _decode(data, encoding, name).encode(errors="replace")
    elif not _is_utf8(data):
        # Digits and separators are the same in every code page, so no number is at risk.
        feedback.info(
            Message("{name} is not UTF-8. If its text looks wrong, set ENCODING.", name=name)
        )
        data = codecs.charmap_decode(data, "strict", _WESTERN)[0].encode()  # type: ignore[arg-type]
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\0\x1a")
    head = data[:4096]
    if len(re.findall(rb"[\0-\x08]", head)) > 2 + len(head) / 100:
        raise KrigingError(
            "{name} is not a text table: it holds binary data. Save it as CSV or XLSX, or set "
            "ENCODING.",
            name=name,
        )
    # A logger's stray zero byte is harmless in a note, and must stay visible in a number.
    data = data.replace(b"\0", "\ufffd".encode())
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, from where the zero bytes of the digits fall."""
    zeros = tuple(head[start::4].count(0) > len(head) / 8 for start in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(zeros)  # type: ignore[arg-type]


def _decode(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError as error:
        raise KrigingError(
            "ENCODING {encoding} is unknown. Use a name such as utf-8, windows-1250 or shift_jis, "
            "or leave it blank.",
            encoding=quoted(encoding),
        ) from error
    except UnicodeError as error:
        raise KrigingError(
            "{name} is not valid {encoding} text. Change ENCODING, or save the file again as "
            "UTF-8.",
            name=name,
            encoding=encoding,
        ) from error
