"""Cells as labels: trimming, sorting, parsing and matching them."""

from __future__ import annotations

import decimal
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import DataError
from .precision import typed_number

#: The positions that :func:`match_levels` gives to a missing value, and to a label with no level.
MISSING = -1
UNKNOWN = -2
#: Text up to this length is a code whose case may matter, such as the genotypes AA and Aa.
LONGEST_CODE = 2
_INVISIBLE = re.compile("[\x00\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_TRUTH = {"true": True, "false": False}


def fold(text: str) -> str:
    """Reduce text to what is left when case and spacing are ignored."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def label_of(value: Any) -> Any:
    """Reduce a cell to a bool, a number, trimmed text, or None for a missing value."""
    if isinstance(value, str):
        visible = unicodedata.normalize("NFC", _INVISIBLE.sub("", value))
        return " ".join(visible.split()) or None
    if isinstance(value, bytes):
        return label_of(value.decode(errors="replace"))
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, np.timedelta64):  # NumPy counts it among the whole numbers
        return label_of(pd.Timedelta(value))
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        stored = value.dtype if isinstance(value, np.floating) else float
        number = typed_number(float(value), stored)
        if np.isnan(number):
            return None
        return int(number) if number.is_integer() else number
    return None if pd.isna(value) is True else str(value)


def _sort_key(level: Any) -> tuple[Any, ...]:
    """Put numbers before text, and sort text without regard to case."""
    return (1, fold(level), level) if isinstance(level, str) else (0, level)


def _recoded(
    codes: Ints, new_codes: Iterable[int], levels: Sequence[Any], ordered: bool = False
) -> pd.Categorical:
    """Build labels in which each code k becomes ``new_codes[k]``, and missing values stay."""
    lookup = np.array([*new_codes, MISSING])  # a missing value's code, -1, picks the last entry
    return pd.Categorical.from_codes(lookup[codes], pd.Index(levels, dtype=object), ordered)


def _factorize(name: str, values: pd.Series) -> tuple[Ints, pd.Index]:
    """Return each row's code, and the distinct values that the codes stand for."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(), values.cat.categories
    try:
        return pd.factorize(values)
    except TypeError:
        raise DataError(
            f"{name!r} holds lists or other compound values. Put one value in each cell."
        ) from None


def read_labels(name: str, values: pd.Series) -> pd.Categorical:
    """Read cells as labels: in a categorical's own order, else numbers before text, sorted."""
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    codes, distinct = _factorize(name, values)
    if distinct.dtype.kind == "f":
        distinct = distinct.to_numpy()  # NumPy's floats show the precision that stored them
    labels = [label_of(value) for value in distinct]
    levels = list(dict.fromkeys(label for label in labels if label is not None))
    if not declared:
        levels.sort(key=_sort_key)
    code_of = {level: code for code, level in enumerate(levels)}
    new_codes = [code_of.get(label, MISSING) for label in labels]
    ordered = declared and bool(values.dtype.ordered)
    return _recoded(codes, new_codes, levels, ordered)


def ignores_case(text: str) -> bool:
    """Tell a word, whose case does not matter, from a short code."""
    return len(text) > LONGEST_CODE or fold(text) == "no"


def merge_spellings(labels: pd.Categorical, words_only: bool = False) -> pd.Categorical:
    """Merge levels that differ only in case or in storage, under their most common spelling.

    With ``words_only``, short codes that differ in case are not merged.
    """
    groups: dict[tuple[str, str], list[int]] = {}
    for code, level in enumerate(labels.categories):
        text = str(level)  # so that 7 and "7" are one level
        keeps_case = words_only and not ignores_case(text)
        key = ("exact", text) if keeps_case else ("folded", fold(text))
        groups.setdefault(key, []).append(code)

    counts = Counter(labels.codes.tolist())
    new_codes = np.empty(len(labels.categories), int)
    levels = []
    for new_code, codes in enumerate(groups.values()):
        new_codes[codes] = new_code
        commonest = max(codes, key=counts.__getitem__)
        levels.append(labels.categories[commonest])
    return _recoded(labels.codes, new_codes, levels, labels.ordered)


def _exact_number(level: Any) -> decimal.Decimal | float | None:
    """Read a number with all its digits, since a float would merge long identifiers."""
    try:
        return decimal.Decimal(str(level))
    except decimal.InvalidOperation:
        return parse_number(level)


def merge_numbers(labels: pd.Categorical) -> pd.Categorical:
    """If every level is a number, merge those that spell the same one, such as 7 and "7.0"."""
    if any(parse_number(level) is None for level in labels.categories):
        return labels
    first_spellings: dict[Any, Any] = {}
    respelt = []
    for level in labels.categories:
        respelt.append(first_spellings.setdefault(_exact_number(level), level))
    levels = pd.Index(list(first_spellings.values()), dtype=object)
    return _recoded(labels.codes, levels.get_indexer(respelt), levels)


def parse_number(label: Any) -> float | None:
    """Read a label as a number, if that is all it is."""
    if not isinstance(label, str):
        return float(label)
    if fold(label) in _TRUTH:
        return float(_TRUTH[fold(label)])
    if "_" in label:  # Python would read "1_2" as 12
        return None
    try:
        return float(label.replace("−", "-"))
    except ValueError:
        return None


def _loose_key(level: Any) -> str | float:
    """Reduce a level to what its other spellings share: its number, or else its folded text."""
    number = parse_number(level)
    if number is not None:
        return typed_number(number)
    # A date is one level, whether or not it was stored with its midnight.
    return fold(level).removesuffix(" 00:00:00")


def match_levels(labels: pd.Categorical, levels: Sequence[Any]) -> tuple[Ints, list[Any]]:
    """Find each row's position among known levels (or MISSING or UNKNOWN), and list the unknown.

    A label that is spelt differently still matches, provided that only one level resembles it.
    """
    exact = {level: position for position, level in enumerate(levels)}
    keys = [_loose_key(level) for level in levels]
    key_counts = Counter(keys)
    loose = {key: position for position, key in enumerate(keys) if key_counts[key] == 1}
    positions = []
    for label in labels.categories:
        loose_position = loose.get(_loose_key(label), UNKNOWN)
        positions.append(exact.get(label, loose_position))
    row_positions = np.array([*positions, MISSING])[labels.codes]
    unknown_codes = np.unique(labels.codes[row_positions == UNKNOWN])
    return row_positions, [labels.categories[code] for code in unknown_codes]


def find_level(argument: str, value: Any, levels: Sequence[Any]) -> int | None:
    """Find the position of the level that an argument names, however it is spelt, if it is one."""
    label = read_labels(argument, pd.Series([value], dtype=object))
    (position,), _ = match_levels(label, levels)
    return None if position < 0 else int(position)


def is_truth_word(label: str) -> bool:
    """Tell whether text spells True or False."""
    return fold(label) in _TRUTH


def level_counts(labels: pd.Categorical) -> Ints:
    """Count the rows of each level."""
    return np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.categories))
