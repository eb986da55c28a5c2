"""Deciding what a column stands for.

That depends on its use, so there is one decision for each: :func:`is_number` for a term of its own,
:func:`input_type` inside an expression, and :func:`outcome_labels` and :func:`outcome_scale` for
an outcome. Training makes the decisions; new rows are only made to fit them.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import DataError, counted, listing
from .columns import (
    DATE_TEXT,
    FEW_LEVELS,
    Column,
    date_error,
    infinity_error,
    looks_numeric,
    parse_numbers,
)
from .dates import storage_of
from .labels import (
    fold,
    is_truth_word,
    level_counts,
    merge_numbers,
    merge_spellings,
    parse_number,
    read_labels,
)
from .remarks import Remarks

_MISSING_WORDS = {"na", "n/a", "#n/a", "nan", "null", "<na>", ".", "?"}


#: How surveys and registries label an answer that was not given.
_NO_ANSWER = re.compile(
    r"\b(refus\w+|declined( to \w+)?$|unknown|missing|dk|skip(ped)?|inapplicable|n/a"
    r"|lost to follow|(not |un)sure|undetermined|(unable to|cannot be|could not be) "
    r"(assess|determin|say)\w*"
    r"|(do ?n[o'’]?t|does ?n[o'’]?t|can ?n?[o'’]?t) (know|say|remember|recall|apply)"
    r"|no (answer|response|reply|data|information)|(prefer|rather) not"
    r"|not (applicable|answered|asked|ascertained|assessed|available|done|known|measured"
    r"|recorded|reported|stated|specified))\b"
)


#: How the ends of a numeric scale are labelled: "No pain", "Worst possible", "80 or over".
_SCALE_END = re.compile(
    r"^(no|not|none|never)\b|\b(worst|best|most|least|extreme\w*|severe|always|very|max\w*"
    r"|complete\w*)\b|\d ?\+|\d \w* ?(or|and) |[<>≤≥] ?\d|(than|over|under) \d"
)


@dataclass(frozen=True)
class ColumnType:
    """How an expression reads one of its columns. ``"category"`` is the column of a ``C()``."""

    kind: Literal["number", "flag", "text", "ordered", "category", "date"]
    levels: tuple[Any, ...] = ()  #: empty for text that can take any value
    counts: tuple[int, ...] = ()  #: the training rows of each level
    storage: str | None = None  #: a date's or a duration's dtype, such as "timedelta64[s]"


def _words(labels: pd.Categorical) -> list[str]:
    return [x for x in labels.categories if isinstance(x, str) and parse_number(x) is None]


def _text_is_number(column: Column, remarks: Remarks) -> bool:
    """Decide whether undeclared labels are numbers that arrived as text."""
    name = column.name
    labels = column.labels()
    text = [level for level in labels.categories if isinstance(level, str)]
    dated = sum(bool(DATE_TEXT.fullmatch(fold(level))) for level in text)
    if dated > len(labels.categories) / 2:
        raise date_error(name)
    if not looks_numeric(labels):
        return False
    if not all(map(is_truth_word, text)):
        remarks.note(f"{name} arrived as text and was read as numbers.", "text", name)
    if any(re.match(r"0\d", level) for level in text):
        remarks.warn(
            f"{name!r} was read as numbers, but its leading zeros suggest codes. If they are, "
            f"write C({name}) or leave it out; if not, convert it with pd.to_numeric.",
            "zeros",
            name,
        )
    return True


def _labelled_number_advice(name: str, words: list[str]) -> str:
    return (
        f"{name!r} holds numbers beside the label {listing(words, 3)}, as Stata and SPSS give a "
        "number with value labels. If the labels mark missing values, use pd.to_numeric(column, "
        "errors='coerce'); if they stand for numbers, read the file with "
        "convert_categoricals=False."
    )


def is_number(column: Column, remarks: Remarks) -> bool:
    """Decide whether a column that is a term of its own is a number, or else a categorical."""
    if column.holds == "dates":
        raise date_error(column.name)
    if column.holds == "numbers" or not column.declared:
        return column.holds == "numbers" or _text_is_number(column, remarks)
    name = column.name
    labels = column.labels()
    words = _words(labels)
    count = len(labels.categories) - len(words)
    stored = sum(not isinstance(level, str) for level in labels.categories)
    dummies = f"To get a dummy for each value, write C({name})."
    if words and count > max(FEW_LEVELS, len(words)):
        raise DataError(f"{_labelled_number_advice(name, words)} {dummies}")
    if words and stored > 1 and not all(_SCALE_END.search(fold(word)) for word in words):
        remarks.warn(
            f"{_labelled_number_advice(name, words)} It was given a dummy for each value; "
            f"C({name}) confirms that.",
            "labelled",
            name,
        )
    elif stored > FEW_LEVELS:
        remarks.warn(
            f"{name!r} is a categorical of {stored} numbers, as Stata and SPSS give a number that "
            f"has value labels, so each value got a dummy. Write I({name}) to use it as a number, "
            f"or C({name}) to confirm the dummies.",
            "numeric categorical",
            name,
        )
    return False


def no_answers(levels: Collection[Any]) -> list[str]:
    """List the labels that say that there was no answer."""
    return [x for x in levels if isinstance(x, str) and _NO_ANSWER.search(fold(x))]


def check_scale(column: Column, mentioned: Collection[Any], remarks: Remarks) -> None:
    """Stop an answer that was not given from taking a place on an ordered scale."""
    name = column.name
    labels = column.labels()
    if unanswered := [x for x in no_answers(labels.categories) if x not in mentioned]:
        raise DataError(
            f"{name!r} is an ordered scale, on which {listing(unanswered)} would count as a score. "
            f"Make it a missing value with column.cat.remove_categories({unanswered!r}), or rename "
            "it if it does belong on the scale."
        )
    words = [word for word in _words(labels) if word not in mentioned]
    ends = [labels.categories[0], labels.categories[-1]] if len(labels.categories) else []
    odd = [word for word in words if word in ends and not _SCALE_END.search(fold(word))]
    anchored = words == ends  # both ends labelled, and nothing else
    if odd and not anchored and sum(not isinstance(x, str) for x in labels.categories) > 1:
        remarks.warn(
            f"{listing(odd)} was taken as an end of the scale. "
            f"{_labelled_number_advice(name, odd)}",
            "scale end",
            name,
        )


def input_type(
    column: Column, mentioned: Collection[Any], remarks: Remarks, own_code: bool = False
) -> ColumnType:
    """Decide how an expression reads a column.

    ``mentioned`` is the text that it quotes, and ``own_code`` says that it runs the caller's code.
    """
    if column.holds == "dates":
        return ColumnType("date", storage=storage_of(column.values, keep_objects=own_code))
    labels = None if column.holds == "numbers" else column.labels()
    if labels is None or (
        not any(isinstance(level, str) for level in labels.categories)
        if column.declared
        else _text_is_number(column, remarks)
    ):
        truths = (
            labels is not None
            and not column.is_missing.all()
            and all(is_truth_word(str(x)) for x in labels.categories)
        )
        return ColumnType("flag" if column.boolean or truths else "number")

    words = _words(labels)
    numbered = sum(not isinstance(level, str) for level in labels.categories) > 1
    if numbered and not any(word in mentioned for word in words):
        raise DataError(_labelled_number_advice(column.name, words))
    if labels.ordered:
        counts = zip(column.values.cat.categories, level_counts(column.values.array), strict=True)
        kept = {x: int(count) for x, count in counts if count or not no_answers([x])}
        return ColumnType("ordered", tuple(kept), tuple(kept.values()))
    if _is_identifier(labels):
        return ColumnType("text")
    if not column.declared:
        labels = tidy_levels(column.name, labels, remarks, mentioned)
    return ColumnType("text", tuple(labels.categories), tuple(level_counts(labels).tolist()))


def tidy_levels(
    name: str, labels: pd.Categorical, remarks: Remarks, mentioned: Collection[Any] = ()
) -> pd.Categorical:
    """Settle the spellings of a covariate that arrived as text."""
    merged = merge_spellings(labels, words_only=True)
    levels = merged.categories
    if len(levels) < len(labels.categories):
        remarks.note(f"Levels of {name} that differ only in case were merged.", "merged", name)
    if len({fold(str(level)).rstrip(".,;") for level in levels}) < len(levels):
        remarks.warn(
            f"{name!r} has levels that differ only in case or a final stop, among "
            f"{listing(levels, 8)}. They were kept apart. Recode them, or confirm them with "
            "astype('category').",
            "spellings",
            name,
        )
    if words := [x for x in levels if fold(str(x)) in _MISSING_WORDS and x not in mentioned]:
        remarks.warn(
            f"{name!r} has the level {listing(words)}, which was used as a level and not as a "
            "missing value. Replace it with None, or confirm it with astype('category').",
            "gap words",
            name,
        )
    return merged


def read_categories(name: str, values: pd.Series, remarks: Remarks) -> pd.Categorical:
    """Read labels that divide the rows, such as hospitals, as they would be read as a covariate."""
    labels = read_labels(name, values)
    if values.dtype.kind in "biufmM":
        return labels
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return merge_numbers(tidy_levels(name, labels, remarks))
    present = labels.remove_unused_categories()
    if len(merge_spellings(present, words_only=True).categories) < len(present.categories):
        remarks.warn(
            f"{name!r} has categories that differ only in case, among "
            f"{listing(present.categories, 8)}. They were kept apart, as its dtype asks. If they "
            "are one, pass it as text, with astype(object).",
            "spellings",
            name,
        )
    return labels


def _is_identifier(labels: pd.Categorical) -> bool:
    levels = len(labels.categories)
    rows = int((labels.codes >= 0).sum())
    return levels > 100 or (levels > 15 and levels >= rows / 4)


def refuse_identifier(name: str, labels: pd.Categorical) -> None:
    """Stop a column of names or codes from becoming one dummy for nearly every row."""
    if _is_identifier(labels):
        rows = counted(int((labels.codes >= 0).sum()), "row")
        raise DataError(
            f"{name!r} has {len(labels.categories):,} different values in {rows}, such as "
            f"{listing(labels.categories[:2])}, so it looks like an identifier or free text. Leave "
            f"it out with `- {name}`, or write C({name}) in its place to get a dummy for each."
        )


def outcome_labels(column: Column) -> pd.Categorical:
    """Read an outcome's values in increasing order, with their spellings merged."""
    name = column.name
    if column.holds == "dates":
        raise DataError(f"The outcome {name!r} holds dates or times. Turn it into a number.")
    labels = column.labels() if column.holds == "numbers" else merge_spellings(column.labels())
    levels = list(labels.categories)
    if words := [x for x in levels if isinstance(x, str) and fold(x) in _MISSING_WORDS]:
        raise DataError(
            f"The outcome {name!r} holds the text {listing(words)}. If that marks a missing value, "
            "replace it with None; if not, rename it."
        )
    if any(isinstance(level, float) and np.isinf(level) for level in levels):
        raise infinity_error([name])
    if column.declared or not any(isinstance(level, str) for level in levels):
        return labels
    if not _words(labels) or (len(levels) > 2 and looks_numeric(labels)):
        _, first, codes = np.unique(
            parse_numbers(name, labels), return_index=True, return_inverse=True
        )
        spelt = [levels[labels.codes[row]] for row in first if labels.codes[row] >= 0]
        codes = np.where(labels.codes < 0, -1, codes)
        return pd.Categorical.from_codes(codes, pd.Index(spelt, dtype=object))
    return labels


def outcome_scale(column: Column, remarks: Remarks) -> tuple[Floats, tuple[Any, ...]]:
    """Put an auxiliary in order: as numbers, or as positions among the levels that come too."""
    name = column.name
    if column.holds == "numbers" and len(np.unique(column.numbers()[~column.is_missing])) > 2:
        return column.numbers(), ()
    labels = outcome_labels(column)
    levels = tuple(labels.categories)
    if len(levels) <= 2 or labels.ordered:
        if len(levels) > 2:
            check_scale(column, (), remarks)
        return np.where(labels.codes < 0, np.nan, labels.codes), levels
    if not column.declared and looks_numeric(labels):
        return column.numbers(), ()
    if _words(labels) and looks_numeric(labels):
        raise DataError(f"The auxiliary {_labelled_number_advice(name, _words(labels))}")
    numeric = f" If they are scores, write I({name})." if not _words(labels) else ""
    raise DataError(
        f"The auxiliary {name!r} has {len(levels)} unordered levels: {listing(levels)}. Give them "
        "an order with pd.Categorical(..., categories=[...], ordered=True), or pick one with "
        f"I({name} == {levels[0]!r}).{numeric}"
    )


def outcome_numbers(column: Column) -> Floats:
    """Read a target that is a measurement or a count."""
    if column.declared and (words := _words(column.labels())) and looks_numeric(column.labels()):
        raise DataError(f"The target {_labelled_number_advice(column.name, words)}")
    if column.holds == "labels" and not looks_numeric(column.labels()):
        raise DataError(
            f"The target {column.name!r} holds labels such as "
            f"{listing(column.labels().categories[:2])}, and this family needs numbers. Recode it, "
            "or use family='binomial' for two classes."
        )
    return column.numbers()
