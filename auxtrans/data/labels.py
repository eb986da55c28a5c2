"""Cells as labels: trimming, sorting, parsing and matching them."""

from __future__ import annotations

import decimal
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import DataError
from .precision import typed_number

MISSING = -1
UNKNOWN = -2
_INVISIBLE = re.compile("[\x00\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_TRUTH = {"true": True, "false": False}


def fold(text: str) -> str:
    """Reduce text to what is left when case and spacing are ignored."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def label_of(value: Any) -> Any:
    """Reduce a cell to a bool, a number, trimmed text, or None for a missing value."""
    if isinstance(value, str):
        return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", value)).split()) or None
    if isinstance(value, bytes):
        return label_of(value.decode(errors="replace"))
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, np.timedelta64):  # NumPy counts it among the whole numbers
        return label_of(pd.Timedelta(value))
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        number = typed_number(
            float(value), value.dtype if isinstance(value, np.floating) else float
        )
        return None if np.isnan(number) else int(number) if number.is_integer() else number
    return None if pd.isna(value) is True else str(value)


def read_labels(name: str, values: pd.Series) -> pd.Categorical:
    """Read cells as labels: in a categorical's own order, else numbers before text, sorted."""
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    try:
        codes, distinct = (
            (values.cat.codes.to_numpy(), values.cat.categories)
            if declared
            else pd.factorize(values)
        )
    except TypeError:
        raise DataError(
            f"{name!r} holds lists or other compound values. Put one value in each cell."
        ) from None
    labels = [
        label_of(value)
        for value in (distinct.to_numpy() if distinct.dtype.kind == "f" else distinct)
    ]
    levels = list(dict.fromkeys(label for label in labels if label is not None))
    if not declared:
        levels.sort(
            key=lambda level: (1, fold(level), level) if isinstance(level, str) else (0, level)
        )
    position = {level: at for at, level in enumerate(levels)}
    recode = np.array([*(position.get(label, -1) for label in labels), -1])
    ordered = declared and bool(values.dtype.ordered)
    return pd.Categorical.from_codes(recode[codes], pd.Index(levels, dtype=object), ordered)


def ignores_case(text: str) -> bool:
    """Tell a word from a short code whose case may matter, such as the genotypes AA and Aa."""
    return len(text) > 2 or fold(text) == "no"


def merge_spellings(labels: pd.Categorical, words_only: bool = False) -> pd.Categorical:
    """Merge levels that differ only in case or in storage, under their most common spelling."""
    counts = Counter(labels.codes.tolist())
    families: dict[Any, list[int]] = {}
    for code, level in enumerate(labels.categories):
        text = str(level)  # so that 7 and "7" are one level
        foldable = not words_only or ignores_case(text)
        families.setdefault(fold(text) if foldable else (text,), []).append(code)
    recode = np.full(len(labels.categories) + 1, -1)
    for at, family in enumerate(families.values()):
        recode[family] = at
    levels = [
        labels.categories[max(family, key=counts.__getitem__)] for family in families.values()
    ]
    return pd.Categorical.from_codes(
        recode[labels.codes], pd.Index(levels, dtype=object), labels.ordered
    )


def merge_numbers(labels: pd.Categorical) -> pd.Categorical:
    """If every level is a number, merge those that spell the same one, such as 7 and "7.0"."""
    if None in map(parse_number, labels.categories):
        return labels

    def exact(level: Any) -> Any:
        try:  # a float would merge long identifiers
            return decimal.Decimal(str(level))
        except decimal.InvalidOperation:
            return parse_number(level)

    first: dict[Any, Any] = {}
    spelt = [first.setdefault(exact(level), level) for level in labels.categories]
    levels = pd.Index(list(first.values()), dtype=object)
    return pd.Categorical.from_codes(np.r_[levels.get_indexer(spelt), -1][labels.codes], levels)


def parse_number(label: Any) -> float | None:
    """Read a label as a number, if that is all it is."""
    if not isinstance(label, str):
        return float(label)
    if fold(label) in _TRUTH:
        return float(_TRUTH[fold(label)])
    try:
        return None if "_" in label else float(label.replace("−", "-"))
    except ValueError:
        return None


def match_levels(labels: pd.Categorical, levels: Sequence[Any]) -> tuple[Ints, list[Any]]:
    """Find each row's position among known levels (or MISSING or UNKNOWN), and list the unknown."""

    def loosely(level: Any) -> Any:
        number = parse_number(level)
        # A date is one level, whether or not it was stored with its midnight.
        return fold(level).removesuffix(" 00:00:00") if number is None else typed_number(number)

    exact = {level: at for at, level in enumerate(levels)}
    tally = Counter(map(loosely, levels))
    loose = {loosely(level): at for at, level in enumerate(levels) if tally[loosely(level)] == 1}
    found = [exact.get(level, loose.get(loosely(level), UNKNOWN)) for level in labels.categories]
    codes = np.array([*found, MISSING])[labels.codes]
    return codes, [labels.categories[code] for code in np.unique(labels.codes[codes == UNKNOWN])]


def is_truth_word(label: str) -> bool:
    """Tell whether text spells True or False."""
    return fold(label) in _TRUTH


def level_counts(labels: pd.Categorical) -> Ints:
    """Count the rows of each level."""
    return np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.categories))
