"""Decoding a text file whose encoding may not be known."""

from __future__ import annotations

import codecs
from collections.abc import Iterable

from ..errors import DataError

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


def decode(raw: bytes, encoding: str | None, expected_words: Iterable[str]) -> str:
    """Decode a file. If nothing shows its encoding and it is not UTF-8, guess from the words."""
    known_encoding = encoding or _marked_encoding(raw)
    if encoding is None and not known_encoding:
        known_encoding = _unmarked_utf16(raw)
    try:
        return raw.decode(known_encoding or "utf-8").removeprefix("\ufeff")
    except (UnicodeError, LookupError):
        if known_encoding:
            raise DataError(
                f"It is not text in the encoding {known_encoding!r}. Save it as UTF-8."
            ) from None
    return _decode_by_guessing(raw, expected_words)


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


def _decode_by_guessing(raw: bytes, expected_words: Iterable[str]) -> str:
    """Use the encoding in which the most of the expected words appear."""
    informative = {word for word in expected_words if not word.isascii()}
    texts = (raw.decode(encoding, "replace") for encoding in _ENCODINGS)
    return max(texts, key=lambda text: sum(word in text for word in informative))
