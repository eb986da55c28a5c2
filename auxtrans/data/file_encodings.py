"""Decoding a file's text, whose encoding may not be known."""

from __future__ import annotations

import codecs
import itertools

from ..errors import DataError
from .file_numbers import Labels

#: What a file that is not valid UTF-8 may be. Of those that fit equally, the first is taken.
_ENCODINGS = (
    "cp1252",
    "utf-8",  # but for a stray byte
    "cp1250",
    "mac_roman",
    "cp850",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gb18030",
    "cp949",
    "latin-1",
    "iso8859-2",
    "cp852",
    "cp866",
    "koi8-r",
    "cp1255",
    "cp1256",
    "cp874",
    "cp950",
    "euc-jp",
)
#: UTF-32 comes first, because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: UTF-16 with no mark is recognised by the zeros among this many first bytes.
_SAMPLE_BYTES = 200
#: The share of zero bytes that shows UTF-16, in which each ASCII character has one.
_UTF16_ZERO_SHARE = 0.25


def decode(raw: bytes, encoding: str | None, labels: Labels) -> str:
    """Decode a text file. If nothing shows its encoding, it is chosen by the plan's words."""
    known_encoding = encoding or _marked_encoding(raw) or _unmarked_utf16(raw)
    chosen = choose_encoding(raw, known_encoding, labels)
    if known_encoding and not _is_valid(raw, chosen):
        raise DataError(f"It is not text in the encoding {chosen!r}. Save it as CSV in UTF-8.")
    return raw.decode(chosen, "replace").removeprefix("\ufeff")


def choose_encoding(
    raw: bytes, given: str | None, labels: Labels, stated: str | None = None
) -> str:
    """Take the ``given`` encoding, or UTF-8 if that is valid, or else the best guess.

    The guess is the one in which the most of the plan's names and labels appear. What the file
    has ``stated`` only settles ties, since programs state their default whatever they wrote.
    """
    if given:
        if not _is_encoding(given):
            raise DataError(
                f"There is no encoding called {given!r}. Give one such as utf-8, cp1252, cp1250, "
                "cp1251 or shift-jis, or leave it out."
            )
        return given
    if _is_valid(raw, "utf-8"):
        return "utf-8"
    candidates = (stated, *_ENCODINGS) if stated and _is_encoding(stated) else _ENCODINGS
    words = map(str, itertools.chain(labels, *labels.values()))
    informative = {word.casefold() for word in words if not word.isascii()}
    if not informative:
        return candidates[0]

    def words_found(encoding: str) -> int:
        text = raw.decode(encoding, "replace").casefold()
        return sum(word in text for word in informative)

    return max(candidates, key=words_found)


def _is_encoding(name: str) -> bool:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True


def _is_valid(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True


def _marked_encoding(raw: bytes) -> str | None:
    """Name the encoding that a byte order mark states, if there is one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(raw: bytes) -> str | None:
    """Name the kind of UTF-16 that the file's zero bytes suggest, if they do."""
    sample = raw[:_SAMPLE_BYTES]
    if sample.count(0) <= _UTF16_ZERO_SHARE * len(sample):
        return None
    return "utf-16-be" if sample[0] == 0 else "utf-16-le"
