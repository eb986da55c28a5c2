"""Reading one untidy column as numbers or as labels, or saying why it cannot be read."""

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

from ..arrays import Floats
from ..errors import DataError, counted, listing, warn

_DATE = re.compile(
    r"(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](\d{4}|\d{2})"
    r"|\d{1,2}[- ]?[a-z]{3,9}[- ]?\d{4}|\d{1,2}-[a-z]{3}-\d{2}"
    r"|[a-z]{3,9} \d{1,2}, \d{4}|(19|20)\d\d[-/](0[1-9]|1[0-2]))([ t]\d.*)?"
)
_GROUPED_DIGITS = re.compile(r"[-+]?\d+([,.' ]\d+)+")
_DECORATED = re.compile(r"[<>≤≥~$€£]? ?[-+−]?\d+([.,]\d+)? ?(%|[a-zµ/]{1,6})?")
GAP_WORDS = {"na", "n/a", "#n/a", "nan", "null", "<na>", ".", "?"}
_INVISIBLE = re.compile("[\x00\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_TRUTH = {"true": True, "false": False}


def fold(text: str) -> str:
    """Reduce text to what is left when case and spacing are ignored."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def label_of(value: Any) -> Any:
    """Reduce a cell to a bool, a number, trimmed text, or None for a gap."""
    if isinstance(value, str):
        return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", value)).split()) or None
    if isinstance(value, bytes):
        return label_of(value.decode(errors="replace"))
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | decimal.Decimal):
        number = float(value)
        return None if np.isnan(number) else int(number) if number.is_integer() else number
    return None if pd.isna(value) is True else str(value)


def read_labels(name: str, values: pd.Series) -> pd.Categorical:
    """Read cells as labels: in a categorical's own order, else numbers before text, sorted."""
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    try:
        codes, distinct = pd.factorize(values, sort=declared)
    except TypeError:
        raise DataError(
            f"{name!r} holds lists or other compound values. Put one value in each cell."
        ) from None
    labels = [label_of(value) for value in distinct]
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
    """Merge levels that differ only in case under their most common spelling."""
    counts = Counter(labels.codes.tolist())
    families: dict[Any, list[int]] = {}
    for code, level in enumerate(labels.categories):
        foldable = isinstance(level, str) and (not words_only or ignores_case(level))
        families.setdefault(fold(level) if foldable else (level,), []).append(code)
    recode = np.full(len(labels.categories) + 1, -1)
    for at, family in enumerate(families.values()):
        recode[family] = at
    levels = [
        labels.categories[max(family, key=counts.__getitem__)] for family in families.values()
    ]
    return pd.Categorical.from_codes(
        recode[labels.codes], pd.Index(levels, dtype=object), labels.ordered
    )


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


def as_numbers(name: str, labels: pd.Categorical) -> Floats:
    """Read labels that must all be numbers."""
    parsed = [parse_number(level) for level in labels.categories]
    stray = [
        level for level, number in zip(labels.categories, parsed, strict=True) if number is None
    ]
    if any(_GROUPED_DIGITS.fullmatch(level) for level in stray):
        raise DataError(
            f"{name!r} holds numbers as text, with decimal commas or thousands separators: "
            f"{listing(stray, 3)}. Read the file with decimal=',' or thousands=','."
        )
    if stray:
        raise DataError(
            f"{name!r} should be numeric but holds the text {listing(stray, 3)}. Correct those "
            "cells or make them gaps, for example with pd.to_numeric(column, errors='coerce'). "
            "To fit it as a categorical, convert it with astype('category')."
        )
    return np.array([*parsed, np.nan], float)[labels.codes]


def looks_numeric(labels: pd.Categorical) -> bool:
    """Tell whether text is mostly numbers, by its distinct values or by its rows."""
    levels = labels.categories
    numeric = np.array(
        [
            parse_number(level) is not None
            or bool(_GROUPED_DIGITS.fullmatch(level))
            or (len(levels) > 10 and bool(_DECORATED.fullmatch(fold(level))))
            for level in levels
        ],
        bool,
    )
    seen = labels.codes[labels.codes >= 0]
    return not len(seen) or numeric.mean() > 0.5 or numeric[seen].mean() > 0.8


def is_temporal(values: pd.Series) -> bool:
    """Tell whether a column holds dates, times or durations."""
    if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    temporal = ("date", "datetime", "datetime64", "time", "timedelta")
    return values.dtype.kind == "O" and pd.api.types.infer_dtype(values, skipna=True) in temporal


def date_error(name: str) -> DataError:
    """Refuse a date."""
    return DataError(
        f"{name!r} holds dates or times. Turn it into a number, such as days since a start "
        f"date, or leave it out with `- {name}`."
    )


def complex_error(subject: str) -> DataError:
    """Refuse complex numbers."""
    return DataError(f"{subject} holds complex numbers. Use their real part or their modulus.")


def read_column(name: str, values: pd.Series, notes: list[str]) -> pd.Series:
    """Decide what a column is: floats, a categorical, or dates, which stay as they are."""
    if is_temporal(values):
        return values
    if values.dtype.kind == "c":
        raise complex_error(repr(name))
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    if not declared and values.dtype.kind in "biuf":
        return pd.Series(values.to_numpy(float, na_value=np.nan))
    labels = read_labels(name, values)
    if declared:
        return pd.Series(labels)
    text = [level for level in labels.categories if isinstance(level, str)]
    if text and np.mean([bool(_DATE.fullmatch(fold(level))) for level in text]) > 0.5:
        raise date_error(name)
    if not looks_numeric(labels):
        return pd.Series(labels)
    parsed = as_numbers(name, labels)
    if any(fold(level) not in _TRUTH for level in text):
        notes.append(f"{name} arrived as text and was read as numbers.")
        if any(re.match(r"0\d", level) for level in text):
            warn(
                f"{name!r} was read as numbers, but its leading zeros suggest codes. If they are, "
                f"write C({name}) or leave it out; if not, convert it with pd.to_numeric."
            )
    return pd.Series(parsed)


def tidy_levels(name: str, labels: pd.Categorical, notes: list[str]) -> pd.Categorical:
    """Settle the spellings of a covariate that arrived as text."""
    merged = merge_spellings(labels, words_only=True)
    if len(merged.categories) < len(labels.categories):
        notes.append(f"Levels of {name} that differ only in case were merged.")
    if len({fold(str(level)).rstrip(".,;") for level in merged.categories}) < len(
        merged.categories
    ):
        warn(
            f"{name!r} has levels that differ only in case or a final stop, among "
            f"{listing(merged.categories, 8)}. They were kept apart. Recode them, or confirm "
            "them with astype('category')."
        )
    if words := [x for x in merged.categories if isinstance(x, str) and fold(x) in GAP_WORDS]:
        warn(
            f"{name!r} has the level {listing(words)}, which was used as a level and not as a gap. "
            "Replace it with None, or confirm it with astype('category')."
        )
    return merged


def refuse_identifier(name: str, labels: pd.Categorical) -> None:
    """Stop a column of names or codes from becoming one dummy for nearly every row."""
    levels, rows = len(labels.categories), int((labels.codes >= 0).sum())
    if levels > 100 or (levels > 15 and levels >= rows / 4):
        raise DataError(
            f"{name!r} has {levels:,} different values in {counted(rows, 'row')}, such as "
            f"{listing(labels.categories[:2])}, so it looks like an identifier or free text. Leave "
            f"it out with `- {name}`, or write C({name}) in its place to get a dummy for each."
        )


def match_levels(labels: pd.Categorical, levels: Sequence[Any]) -> tuple[Any, list[Any]]:
    """Find each row's position among known levels (-1 a gap, -2 unknown), and list the unknown."""

    def loosely(level: Any) -> Any:
        number = parse_number(level)
        return fold(level) if number is None else number

    exact = {level: at for at, level in enumerate(levels)}
    tally = Counter(map(loosely, levels))
    loose = {loosely(level): at for at, level in enumerate(levels) if tally[loosely(level)] == 1}
    found = [exact.get(level, loose.get(loosely(level), -2)) for level in labels.categories]
    codes = np.array([*found, -1])[labels.codes]
    return codes, [labels.categories[code] for code in np.unique(labels.codes[codes == -2])]
