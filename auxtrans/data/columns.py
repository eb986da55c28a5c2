"""Reducing a column to numbers, labels or dates. No other module looks at how one is stored."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..errors import DataError, listing
from .dates import is_temporal
from .labels import (
    fold,
    label_of,
    level_counts,
    parse_number,
    read_labels,
)
from .precision import as_typed
from .table import stored_type

DATE_TEXT = re.compile(
    r"(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](\d{4}|\d{2})"
    r"|\d{1,2}[- ]?[a-z]{3,9}[- ]?\d{4}|\d{1,2}-[a-z]{3}-\d{2}"
    r"|[a-z]{3,9} \d{1,2}, \d{4}|(19|20)\d\d[-/](0[1-9]|1[0-2]))([ t]\d.*)?"
)
_GROUPED_DIGITS = re.compile(r"[-+]?\d+([,.' ]\d+)+")
_DECORATED = re.compile(r"[<>≤≥~$€£]? ?[-+−]?\d+([.,]\d+)? ?(%|[a-zµ/]{1,6})?")
FEW_LEVELS = 10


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
            values = parse_numbers(self.name, self.labels())
        if np.isinf(values).any():
            raise infinity_error([self.name])
        return values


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
    if len({looks_numeric(each) for each in labels}) > 1:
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


def parse_numbers(name: str, labels: pd.Categorical) -> Floats:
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
        dated = all(DATE_TEXT.fullmatch(fold(level)) for level in stray)
        cause = " A spreadsheet may have turned a number into a date." if dated else ""
        raise DataError(
            f"{name!r} should be numeric but holds the {'date' if dated else 'text'} "
            f"{listing(stray, 3)}.{cause} Correct those cells or make them missing values, for "
            "example with pd.to_numeric(column, errors='coerce'). To fit it as a categorical, "
            f"write C({name})."
        )
    return np.array([*parsed, np.nan], float)[labels.codes]


def _numeric_levels(labels: pd.Categorical) -> Mask:
    many = len(labels.categories) > FEW_LEVELS
    return np.array(
        [
            parse_number(level) is not None
            or bool(_GROUPED_DIGITS.fullmatch(level))
            or (many and bool(_DECORATED.fullmatch(fold(level))))
            for level in labels.categories
        ],
        bool,
    )


def looks_numeric(labels: pd.Categorical) -> bool:
    """Tell whether labels are mostly numbers, by their distinct values or by their rows."""
    numeric = _numeric_levels(labels)
    seen = labels.codes[labels.codes >= 0]
    return not len(seen) or numeric.mean() > 0.5 or numeric[seen].mean() > 0.8
