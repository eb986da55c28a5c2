"""Deciding what a column is. No other module looks at how a column is stored.

:func:`read_column` reduces any storage to numbers, labels or dates. What those stand for depends
on their use, so there is one decision for each: :func:`is_number` for a term of its own,
:func:`input_type` inside an expression, and :func:`outcome_labels` and :func:`outcome_scale` for
an outcome. Training makes the decisions; new rows are only made to fit them.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..errors import DataError, counted, listing
from .dates import is_temporal, storage_of
from .labels import (
    fold,
    is_truth_word,
    label_of,
    level_counts,
    merge_numbers,
    merge_spellings,
    parse_number,
    read_labels,
)
from .precision import as_typed
from .remarks import Remarks
from .table import stored_type

_DATE = re.compile(
    r"(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](\d{4}|\d{2})"
    r"|\d{1,2}[- ]?[a-z]{3,9}[- ]?\d{4}|\d{1,2}-[a-z]{3}-\d{2}"
    r"|[a-z]{3,9} \d{1,2}, \d{4}|(19|20)\d\d[-/](0[1-9]|1[0-2]))([ t]\d.*)?"
)
_GROUPED_DIGITS = re.compile(r"[-+]?\d+([,.' ]\d+)+")
_DECORATED = re.compile(r"[<>≤≥~$€£]? ?[-+−]?\d+([.,]\d+)? ?(%|[a-zµ/]{1,6})?")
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
_FEW_LEVELS = 10


@dataclass(frozen=True)
class Column:
    """A column's content, whatever stored it: floats, a categorical of labels, or dates."""

    name: str
    values: pd.Series
    boolean: bool = False  #: its floats were stored as True and False
    declared: bool = False  #: its labels were stored as a categorical
    agreed: bool = False  #: the data and the source declared the same levels

    @property
    def holds(self) -> Literal["numbers", "labels", "dates"]:
        """Say which of the three it is."""
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            return "labels"
        return "numbers" if self.values.dtype.kind == "f" else "dates"

    @property
    def is_missing(self) -> Mask:
        """Mark the rows with no value."""
        return self.values.isna().to_numpy()

    @property
    def cells(self) -> pd.Series:
        """Give the values as Python objects, with booleans as booleans."""
        return self.values.map({0: False, 1: True}) if self.boolean else self.values.astype(object)

    def take(self, rows: Ints) -> Column:
        """Keep some rows."""
        return replace(self, values=pd.Series(self.values.array.take(rows), copy=False))

    def labels(self) -> pd.Categorical:
        """Give the values as labels, with only the levels that occur."""
        if self.holds == "dates":
            return read_labels(self.name, self.values)
        if self.holds == "numbers":
            distinct, codes = np.unique(self.values.to_numpy(), return_inverse=True)
            levels = [
                bool(x) if self.boolean else label_of(x)
                for x in distinct[~np.isnan(distinct)].tolist()
            ]
            if len(set(levels)) < len(levels):
                return read_labels(self.name, self.values)
            codes[codes >= len(levels)] = -1
            return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
        labels = self.values.array
        return labels if level_counts(labels).all() else labels.remove_unused_categories()

    def numbers(self) -> Floats:
        """Give the values as numbers, or say why they are not."""
        if self.holds == "dates":
            raise date_error(self.name)
        if self.holds == "numbers":
            values = self.values.to_numpy()
        else:
            values = _parsed(self.name, self.labels())
        if np.isinf(values).any():
            raise infinity_error([self.name])
        return values


@dataclass(frozen=True)
class ColumnType:
    """How an expression reads one of its columns. ``"category"`` is the column of a ``C()``."""

    kind: Literal["number", "flag", "text", "ordered", "category", "date"]
    levels: tuple[Any, ...] = ()  #: empty for text that can take any value
    counts: tuple[int, ...] = ()  #: the training rows of each level
    storage: str | None = None  #: a date's or a duration's dtype, such as "timedelta64[s]"


def date_error(name: str) -> DataError:
    """Refuse a date."""
    return DataError(
        f"{name!r} holds dates or times. Turn it into a number, such as a duration's .dt.days. If "
        f"it is a covariate that you do not need, leave it out with `- {name}`."
    )


def complex_error(subject: str) -> DataError:
    """Refuse complex numbers."""
    return DataError(f"{subject} holds complex numbers. Use their real part or their modulus.")


def infinity_error(names: list[str]) -> DataError:
    """Refuse infinite values."""
    return DataError(
        f"{listing(names)} has infinite values. Look for a division by zero or log(0), and replace "
        "them with numbers or missing values."
    )


def read_column(name: str, raw: pd.Series, restore_decimals: bool = True) -> Column:
    """Reduce a column to its content. ``restore_decimals`` reads 6.0999999 as 6.1."""
    if is_temporal(raw):
        return Column(name, raw)
    if raw.dtype.kind == "c":
        raise complex_error(repr(name))
    declared = isinstance(raw.dtype, pd.CategoricalDtype)
    if not declared and raw.dtype.kind in "biuf":
        values = raw.to_numpy(float, na_value=np.nan)
        if raw.dtype.kind == "f" and restore_decimals:
            values = as_typed(values, stored_type(raw.dtype))
        if raw.dtype.kind in "bf" or not (np.abs(values) > 2.0**53).any():
            return Column(name, pd.Series(values, copy=False), boolean=raw.dtype.kind == "b")
    labels = read_labels(name, raw)
    levels = list(labels.categories)
    # Whole numbers too long for a float, such as identifiers, must stay apart.
    if declared or any(isinstance(x, str) or 2**53 < abs(x) < np.inf for x in levels):
        return Column(name, pd.Series(labels), declared=declared)
    boolean = bool(levels) and all(isinstance(level, bool) for level in levels)
    return Column(name, pd.Series(np.array([*levels, np.nan], float)[labels.codes]), boolean)


def stack(first: Column, second: Column) -> Column:
    """Put a column of the source under the same column of the data."""
    name = first.name
    parts = [part for part in (first, second) if not part.is_missing.all()] or [first]
    holds = {part.holds for part in parts}
    if "dates" in holds and len(holds) > 1:
        raise date_error(name)
    if holds == {"numbers"} and first.holds == second.holds:
        values = pd.concat([first.values, second.values], ignore_index=True)
        return Column(name, values, all(part.boolean for part in parts))
    labels = [part.labels() for part in parts]
    if len({_looks_numeric(each) for each in labels}) > 1:
        raise DataError(
            f"{name!r} holds values such as {listing(labels[0].categories[:2])} in data but "
            f"{listing(labels[1].categories[:2])} in source. Code it the same way in both."
        )
    cells = pd.concat([first.cells, second.cells], ignore_index=True)
    declared = [part.values.dtype for part in parts if part.declared]
    if not declared or parts[0].holds != "labels":
        return read_column(name, cells.infer_objects() if holds == {"dates"} else cells)
    levels = max((list(dtype.categories) for dtype in declared), key=len)
    spelling = {fold(level): level for level in levels if isinstance(level, str) and len(level) > 2}
    others = [value for value in cells.dropna().unique() if value not in levels]
    cells = cells.replace({x: spelling[fold(str(x))] for x in others if fold(str(x)) in spelling})
    extra = [value for value in others if fold(str(value)) not in spelling]
    ordered = declared[0].ordered
    if ordered and (
        extra
        or any(list(d.categories) != [x for x in levels if x in d.categories] for d in declared)
    ):
        raise DataError(
            f"The ordered levels of {name!r} differ between data and source. Give both the same "
            "dtype."
        )
    dtype = pd.CategoricalDtype(pd.Index([*levels, *extra], dtype=object), ordered)
    agreed = len(declared) == 2 and set(declared[0].categories) == set(declared[1].categories)
    return replace(read_column(name, cells.astype(dtype)), agreed=agreed)


def _parsed(name: str, labels: pd.Categorical) -> Floats:
    """Read labels that must all be numbers."""
    parsed = [parse_number(level) for level in labels.categories]
    stray = [x for x, number in zip(labels.categories, parsed, strict=True) if number is None]
    if any(_GROUPED_DIGITS.fullmatch(level) for level in stray):
        raise DataError(
            f"{name!r} holds numbers as text, with decimal commas or thousands separators: "
            f"{listing(stray, 3)}. Read the file with decimal=',' or thousands=','."
        )
    if stray:
        if len(stray) == len(parsed) and not any(c.isdigit() for c in "".join(stray)):
            raise DataError(
                f"{name!r} should be numeric but holds only labels, such as {listing(stray, 3)}. "
                "Use the codes that they stand for; Stata and SPSS files give those with "
                "convert_categoricals=False."
            )
        dated = all(_DATE.fullmatch(fold(level)) for level in stray)
        cause = " A spreadsheet may have turned a number into a date." if dated else ""
        raise DataError(
            f"{name!r} should be numeric but holds the {'date' if dated else 'text'} "
            f"{listing(stray, 3)}.{cause} Correct those cells or make them missing values, for "
            "example with pd.to_numeric(column, errors='coerce'). To fit it as a categorical, "
            f"write C({name})."
        )
    return np.array([*parsed, np.nan], float)[labels.codes]


def _numeric_levels(labels: pd.Categorical) -> Mask:
    many = len(labels.categories) > _FEW_LEVELS
    return np.array(
        [
            parse_number(level) is not None
            or bool(_GROUPED_DIGITS.fullmatch(level))
            or (many and bool(_DECORATED.fullmatch(fold(level))))
            for level in labels.categories
        ],
        bool,
    )


def _looks_numeric(labels: pd.Categorical) -> bool:
    """Tell whether labels are mostly numbers, by their distinct values or by their rows."""
    numeric = _numeric_levels(labels)
    seen = labels.codes[labels.codes >= 0]
    return not len(seen) or numeric.mean() > 0.5 or numeric[seen].mean() > 0.8


def _words(labels: pd.Categorical) -> list[str]:
    return [x for x in labels.categories if isinstance(x, str) and parse_number(x) is None]


def _text_is_number(column: Column, remarks: Remarks) -> bool:
    """Decide whether undeclared labels are numbers that arrived as text."""
    name = column.name
    labels = column.labels()
    text = [level for level in labels.categories if isinstance(level, str)]
    dated = sum(bool(_DATE.fullmatch(fold(level))) for level in text)
    if dated > len(labels.categories) / 2:
        raise date_error(name)
    if not _looks_numeric(labels):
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
    if words and count > max(_FEW_LEVELS, len(words)):
        raise DataError(f"{_labelled_number_advice(name, words)} {dummies}")
    if words and stored > 1 and not all(_SCALE_END.search(fold(word)) for word in words):
        remarks.warn(
            f"{_labelled_number_advice(name, words)} It was given a dummy for each value; "
            f"C({name}) confirms that.",
            "labelled",
            name,
        )
    elif stored > _FEW_LEVELS:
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
    if not _words(labels) or (len(levels) > 2 and _looks_numeric(labels)):
        _, first, codes = np.unique(_parsed(name, labels), return_index=True, return_inverse=True)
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
    if not column.declared and _looks_numeric(labels):
        return column.numbers(), ()
    if _words(labels) and _looks_numeric(labels):
        raise DataError(f"The auxiliary {_labelled_number_advice(name, _words(labels))}")
    numeric = f" If they are scores, write I({name})." if not _words(labels) else ""
    raise DataError(
        f"The auxiliary {name!r} has {len(levels)} unordered levels: {listing(levels)}. Give them "
        "an order with pd.Categorical(..., categories=[...], ordered=True), or pick one with "
        f"I({name} == {levels[0]!r}).{numeric}"
    )


def outcome_numbers(column: Column) -> Floats:
    """Read a target that is a measurement or a count."""
    if column.declared and (words := _words(column.labels())) and _looks_numeric(column.labels()):
        raise DataError(f"The target {_labelled_number_advice(column.name, words)}")
    if column.holds == "labels" and not _looks_numeric(column.labels()):
        raise DataError(
            f"The target {column.name!r} holds labels such as "
            f"{listing(column.labels().categories[:2])}, and this family needs numbers. Recode it, "
            "or use family='binomial' for two classes."
        )
    return column.numbers()
