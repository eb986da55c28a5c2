"""Deciding what a column stands for.

That depends on its use, so there is one decision for each: :func:`is_number` for a term of its own,
:func:`input_type` inside an expression, and :func:`outcome_labels` and :func:`outcome_scale` for
an outcome. Training makes the decisions; new rows are only made to fit them.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import DataError, counted, listing, worded
from .columns import Column, date_error, infinity_error, make_it_missing
from .dates import storage_of
from .level_matching import (
    fold,
    is_truth_word,
    level_counts,
    merge_numbers,
    merge_spellings,
    parse_number,
    read_labels,
)
from .notes_and_warnings import Remarks
from .numeric_text import FEW_LEVELS, looks_numeric, parse_numbers, spells_date

#: Text with more levels than this is taken for an identifier, however many rows there are.
_MOST_LEVELS = 100
#: So is text with more levels than this, if it has a level for the following share of its rows.
_MOST_LEVELS_IN_FEW_ROWS = 15
_IDENTIFIER_SHARE = 0.25

#: Text that may stand for a missing value.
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
    """How an expression reads one of its columns.

    ``"flag"`` is a column of True and False, and ``"category"`` is the column of a ``C()``.
    """

    kind: Literal["number", "flag", "text", "ordered", "category", "date"]
    levels: tuple[Any, ...] = ()  #: empty for text that can take any value
    counts: tuple[int, ...] = ()  #: the training rows of each level
    storage: str | None = None  #: a date's or a duration's dtype, such as "timedelta64[s]"


def _words(labels: pd.Categorical) -> list[str]:
    """List the levels that cannot be read as numbers."""
    texts = [level for level in labels.categories if isinstance(level, str)]
    return [text for text in texts if parse_number(text) is None]


def _count_stored_numbers(labels: pd.Categorical) -> int:
    """Count the levels that are stored as numbers, and not as text."""
    return sum(not isinstance(level, str) for level in labels.categories)


def _names_scale_end(word: str) -> bool:
    return bool(_SCALE_END.search(fold(word)))


def missing_words(levels: Iterable[Any]) -> list[str]:
    """List the levels, such as "N/A", that may stand for a missing value."""
    return [level for level in levels if isinstance(level, str) and fold(level) in _MISSING_WORDS]


def _text_is_number(column: Column, remarks: Remarks) -> bool:
    """Decide whether undeclared labels are numbers that arrived as text."""
    name = column.name
    labels = column.labels()
    texts = [level for level in labels.categories if isinstance(level, str)]
    date_count = sum(map(spells_date, texts))
    if date_count > len(labels.categories) / 2:
        raise date_error(name)
    if not looks_numeric(labels):
        return False
    if not all(map(is_truth_word, texts)):
        remarks.note(f"{name} arrived as text and was read as numbers.", "text", name)
    if any(re.match(r"0\d", text) for text in texts):
        remarks.warn(
            f"{name!r} was read as numbers, but its leading zeros suggest codes. If they are, "
            f"write C({name}) or leave it out; if not, convert it with pd.to_numeric.",
            "zeros",
            name,
        )
    return True


def _labelled_number_advice(name: str, words: list[str]) -> str:
    remedy = worded(
        in_python="If the labels mark missing values, use pd.to_numeric(column, errors='coerce'); "
        "if they stand for numbers, read the file with convert_categoricals=False.",
        at_site="If the labels mark missing values, empty those cells; if they stand for numbers, "
        "write the numbers.",
    )
    return (
        f"{name!r} holds numbers beside the label {listing(words, 3)}, as Stata and SPSS give a "
        f"number with value labels. {remedy}"
    )


def is_number(column: Column, remarks: Remarks) -> bool:
    """Decide whether a column that is a term of its own is a number, or else a categorical."""
    if column.holds == "dates":
        raise date_error(column.name)
    if column.holds == "numbers":
        return True
    if not column.declared:
        return _text_is_number(column, remarks)
    _check_categorical_of_numbers(column, remarks)
    return False


def _check_categorical_of_numbers(column: Column, remarks: Remarks) -> None:
    """Refuse, or warn of, a categorical that seems to be a number with value labels."""
    name = column.name
    labels = column.labels()
    words = _words(labels)
    number_count = len(labels.categories) - len(words)
    stored_numbers = _count_stored_numbers(labels)
    if words and number_count > max(FEW_LEVELS, len(words)):
        raise DataError(
            f"{_labelled_number_advice(name, words)} To get a dummy for each value, write "
            f"C({name})."
        )
    if stored_numbers > 1 and not all(map(_names_scale_end, words)):
        remarks.warn(
            f"{_labelled_number_advice(name, words)} It was given a dummy for each value; "
            f"C({name}) confirms that.",
            "labelled",
            name,
        )
    elif stored_numbers > FEW_LEVELS:
        remarks.warn(
            f"{name!r} is a categorical of {stored_numbers} numbers, as Stata and SPSS give a "
            f"number that has value labels, so each value got a dummy. Write I({name}) to use it "
            f"as a number, or C({name}) to confirm the dummies.",
            "numeric categorical",
            name,
        )


def no_answers(levels: Collection[Any]) -> list[str]:
    """List the labels that say that there was no answer."""
    return [level for level in levels if isinstance(level, str) and _NO_ANSWER.search(fold(level))]


def check_scale(column: Column, mentioned: Collection[Any], remarks: Remarks) -> None:
    """Stop an answer that was not given from taking a place on an ordered scale.

    Labels that are ``mentioned`` in the expression are left for it to handle.
    """
    name = column.name
    labels = column.labels()
    levels = labels.categories
    unanswered = [level for level in no_answers(levels) if level not in mentioned]
    if unanswered:
        remedy = worded(
            in_python=f"Make it a missing value with column.cat.remove_categories({unanswered!r})",
            at_site="Empty those cells",
        )
        raise DataError(
            f"{name!r} is an ordered scale, on which {listing(unanswered)} would count as a score. "
            f"{remedy}, or rename it if it does belong on the scale."
        )
    if _count_stored_numbers(labels) <= 1:
        return
    words = [word for word in _words(labels) if word not in mentioned]
    ends = [levels[0], levels[-1]]
    if words == ends:  # both ends are labelled, and nothing else is
        return
    doubtful_ends = [word for word in words if word in ends and not _names_scale_end(word)]
    if doubtful_ends:
        remarks.warn(
            f"{listing(doubtful_ends)} was taken as an end of the scale. "
            f"{_labelled_number_advice(name, doubtful_ends)}",
            "scale end",
            name,
        )


def input_type(
    column: Column, mentioned: Collection[Any], remarks: Remarks, runs_callers_code: bool = False
) -> ColumnType:
    """Decide how an expression reads a column.

    ``mentioned`` is the text that it quotes. The caller's own code gets Python's dates as they are.
    """
    if column.holds == "dates":
        return ColumnType("date", storage=storage_of(column.values, keep_objects=runs_callers_code))
    if column.holds == "numbers":
        return ColumnType("flag" if column.boolean else "number")

    labels = column.labels()
    if column.declared:
        is_numeric = _count_stored_numbers(labels) == len(labels.categories)
    else:
        is_numeric = _text_is_number(column, remarks)
    if is_numeric:
        return ColumnType("flag" if _spells_truths(labels) else "number")

    words = _words(labels)
    quotes_a_word = any(word in mentioned for word in words)
    if _count_stored_numbers(labels) > 1 and not quotes_a_word:
        raise DataError(_labelled_number_advice(column.name, words))
    if labels.ordered:
        return _ordered_type(column)
    if _is_identifier(labels):
        return ColumnType("text")
    if not column.declared:
        labels = tidy_levels(column.name, labels, remarks, mentioned)
    return ColumnType("text", tuple(labels.categories), tuple(level_counts(labels).tolist()))


def _spells_truths(labels: pd.Categorical) -> bool:
    """Tell whether there are levels, and all of them spell True or False."""
    levels = labels.categories
    return len(levels) > 0 and all(is_truth_word(str(level)) for level in levels)


def _ordered_type(column: Column) -> ColumnType:
    """Describe an ordered scale. It keeps its unused levels, except those such as "Refused"."""
    scale = column.values.array
    counts = {}
    for level, count in zip(scale.categories, level_counts(scale).tolist(), strict=True):
        if count > 0 or not no_answers([level]):
            counts[level] = count
    return ColumnType("ordered", tuple(counts), tuple(counts.values()))


def tidy_levels(
    name: str, labels: pd.Categorical, remarks: Remarks, mentioned: Collection[Any] = ()
) -> pd.Categorical:
    """Settle the spellings of a covariate that arrived as text."""
    merged = merge_spellings(labels, words_only=True)
    levels = merged.categories
    if len(levels) < len(labels.categories):
        remarks.note(f"Levels of {name} that differ only in case were merged.", "merged", name)
    bare_spellings = {fold(str(level)).rstrip(".,;") for level in levels}
    if len(bare_spellings) < len(levels):
        remarks.warn(
            f"{name!r} has levels that differ only in case or a final stop, among "
            f"{listing(levels, 8)}. They were kept apart. Recode them, or confirm them with "
            "astype('category').",
            "spellings",
            name,
        )
    words = [word for word in missing_words(levels) if word not in mentioned]
    if words:
        remarks.warn(
            f"{name!r} has the level {listing(words)}, which was used as a level and not as a "
            "missing value. Replace it with None, or confirm it with astype('category').",
            "missing-value words",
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
    merged = merge_spellings(present, words_only=True)
    if len(merged.categories) < len(present.categories):
        remarks.warn(
            f"{name!r} has categories that differ only in case, among "
            f"{listing(present.categories, 8)}. They were kept apart, as its dtype asks. If they "
            "are one, pass it as text, with astype(object).",
            "spellings",
            name,
        )
    return labels


def _count_observed(labels: pd.Categorical) -> int:
    """Count the rows that have a value."""
    return int((labels.codes >= 0).sum())


def _is_identifier(labels: pd.Categorical) -> bool:
    """Tell whether labels have so many levels that they are names, codes or free text."""
    levels = len(labels.categories)
    if levels > _MOST_LEVELS:
        return True
    rows = _count_observed(labels)
    return levels > _MOST_LEVELS_IN_FEW_ROWS and levels >= _IDENTIFIER_SHARE * rows


def refuse_identifier(name: str, labels: pd.Categorical) -> None:
    """Stop a column of names or codes from becoming one dummy for nearly every row."""
    if _is_identifier(labels):
        rows = counted(_count_observed(labels), "row")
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
    labels = column.labels()
    if column.holds == "labels":
        labels = merge_spellings(labels)
    levels = list(labels.categories)
    if words := missing_words(levels):
        raise DataError(
            f"The outcome {name!r} holds the text {listing(words)}. If that marks a missing value, "
            f"{make_it_missing()}; if not, rename it."
        )
    if any(isinstance(level, float) and np.isinf(level) for level in levels):
        raise infinity_error([name])
    has_text = any(isinstance(level, str) for level in levels)
    if column.declared or not has_text:
        return labels
    if not _words(labels) or (len(levels) > 2 and looks_numeric(labels)):
        return _in_numeric_order(name, labels)
    return labels


def _in_numeric_order(name: str, labels: pd.Categorical) -> pd.Categorical:
    """Sort labels by the numbers that they spell. Each number keeps its first row's spelling."""
    numbers = parse_numbers(name, labels)
    _, first_rows, ranks = np.unique(numbers, return_index=True, return_inverse=True)
    old_levels = list(labels.categories)
    levels = [old_levels[code] for code in labels.codes[first_rows] if code >= 0]
    codes = np.where(labels.codes < 0, -1, ranks)
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))


def outcome_scale(column: Column, remarks: Remarks) -> tuple[Floats, tuple[Any, ...]]:
    """Put an auxiliary in order. Return numbers and no levels, or positions and their levels."""
    if column.holds == "numbers":
        numbers = column.numbers()
        if len(np.unique(numbers[~column.is_missing])) > 2:
            return numbers, ()
    labels = outcome_labels(column)
    levels = tuple(labels.categories)
    if len(levels) <= 2 or labels.ordered:
        if len(levels) > 2:
            check_scale(column, (), remarks)
        positions = np.where(labels.codes < 0, np.nan, labels.codes)
        return positions, levels
    if not column.declared and looks_numeric(labels):
        return column.numbers(), ()
    raise _unordered_auxiliary_error(column.name, labels)


def _unordered_auxiliary_error(name: str, labels: pd.Categorical) -> DataError:
    """Refuse an auxiliary whose levels have no order."""
    levels = tuple(labels.categories)
    words = _words(labels)
    if words and looks_numeric(labels):
        return DataError(f"The auxiliary {_labelled_number_advice(name, words)}")
    in_python = (
        "Give them an order with pd.Categorical(..., categories=[...], ordered=True), or pick one "
        f"with I({name} == {levels[0]!r})."
    )
    if not words:
        in_python += f" If they are scores, write I({name})."
    remedy = worded(
        in_python=in_python,
        at_site="Replace them with numbers that run the same way as the lead's, and empty the "
        "cells whose value is missing.",
    )
    return DataError(
        f"The auxiliary {name!r} has {len(levels)} unordered levels: {listing(levels)}. {remedy}"
    )


def outcome_numbers(column: Column) -> Floats:
    """Read a target that is a measurement or a count."""
    if column.holds != "labels":
        return column.numbers()
    labels = column.labels()
    if not looks_numeric(labels):
        remedy = worded(
            in_python="Recode it, or use family='binomial' for two classes.",
            at_site="Replace them with numbers, or delete that column.",
        )
        raise DataError(
            f"The target {column.name!r} holds labels such as {listing(labels.categories[:2])}, "
            f"and this family needs numbers. {remedy}"
        )
    if column.declared and _words(labels):
        raise DataError(f"The target {_labelled_number_advice(column.name, _words(labels))}")
    return column.numbers()
