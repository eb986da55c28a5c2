"""R's vectors, and its functions that act on each row."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...data import as_series, fold, ignores_case, label_of, parse_number, read_column
from .. import arithmetic
from ..arithmetic import MisreadError, Values, is_column
from ..backend.transforms import TooLargeError
from .arguments import flag

#: The most numbers in a range such as ``1:4``.
_LONGEST_RANGE = 1000


def items_of(vector: Any) -> list[Any]:
    """List the items of a vector. As in R, a single value is a vector too."""
    if vector is None:
        return []
    return [vector] if isinstance(vector, str) or not np.iterable(vector) else list(vector)


def combine(*parts: Any) -> Any:
    """Join values and vectors, as ``c`` does. Numbers make an array, so that arithmetic works."""
    items = [item for part in parts for item in items_of(part)]
    if all(isinstance(item, numbers.Real | np.bool_) for item in items):
        return np.array(items)
    return items


def span(first: Any, last: Any) -> Any:
    """Count from one number to another in steps of one, as ``first:last`` does."""
    if not all(isinstance(end, numbers.Real) and np.isfinite(float(end)) for end in (first, last)):
        raise MisreadError("':' counts between two numbers, as in 1:3. For a product, write a * b")
    steps = int(abs(last - first))
    if steps >= _LONGEST_RANGE:
        raise TooLargeError(f"a range may have at most {_LONGEST_RANGE:,} numbers")
    direction = 1 if last >= first else -1
    return first + direction * np.arange(steps + 1)


def _spelling(label: Any) -> Any:
    """Reduce a label to what its other spellings share. The case of a short code matters."""
    if label is None:
        return None
    number = parse_number(label)
    if number is not None:
        return number
    return fold(label) if ignores_case(label) else label


def match(x: Any, vector: Sequence[Any]) -> Ints:
    """Find each row's position in a vector, or -1. As in R, 2 is found by "2", and NA by NA."""
    exact: dict[Any, int] = {}
    respelt: dict[Any, int] = {}
    for position, label in enumerate(map(label_of, vector)):
        exact.setdefault(label, position)
        respelt.setdefault(_spelling(label), position)

    def position_of(label: Any) -> int:
        is_long_identifier = isinstance(label, int) and float(label) != label
        return exact.get(label, -1 if is_long_identifier else respelt.get(_spelling(label), -1))

    labels = read_column("", as_series(x), restore_decimals=False).labels()
    # A missing value's code, -1, picks the last entry.
    return np.array(list(map(position_of, [*labels.categories, None])))[labels.codes]


def is_in(x: Any, vector: Any) -> Any:
    """Tell whether each value is in a vector, as ``%in%`` does. The answer is never missing."""
    if not is_column(x):
        raise MisreadError("%in% needs a column on its left. Write it as x %in% c(1, 2)")
    return Values(match(x, items_of(vector)) >= 0)


def negate(x: Any) -> Any:
    """Tell whether each value is 0, as ``!`` does."""
    if not is_column(x):
        return np.nan if pd.isna(x) else not x
    column = read_column("", as_series(x), restore_decimals=False)
    if column.holds != "numbers":
        raise MisreadError(
            f"! works on conditions and numbers, and was given {column.holds}. Compare them with "
            "something first, as in x != 'a'"
        )
    return arithmetic.apply("invert", Values(column.values), strict=False)


def is_na(x: Any) -> Any:
    """Tell whether each value is missing."""
    return Values(pd.isna(np.asarray(x))) if is_column(x) else pd.isna(x)


def _has_labels(branch: Any) -> bool:
    values = as_series(branch) if is_column(branch) else pd.Series([branch])
    return values.dtype.kind == "O" and not pd.api.types.is_numeric_dtype(values.dtype)


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Choose between two values. It is missing if the test is, or the value that is chosen."""
    if _has_labels(test):
        raise MisreadError(
            "the test of ifelse holds labels. Compare them with something, as in x == 'a'"
        )
    if not (_has_labels(yes) or _has_labels(no)):
        chosen = arithmetic.call(np.where, (test, yes, no))
        return Values(chosen) if is_column(chosen) else chosen.item()
    # NumPy would turn a number, and even a missing value, into text.
    branches = (np.asarray(yes, object), np.asarray(no, object))
    chosen = arithmetic.call(np.where, (test, *branches))
    return Values(chosen, dtype=object) if is_column(chosen) else chosen.item()


def _parallel(function: np.ufunc, values: Sequence[Any]) -> Any:
    return functools.reduce(lambda *pair: arithmetic.call(function, pair), values)


def pmin(first: Any, *others: Any, na_rm: Any = False) -> Any:
    """Take the least of each row's values."""
    return _parallel(np.fmin if flag("na.rm", na_rm) else np.minimum, [first, *others])


def pmax(first: Any, *others: Any, na_rm: Any = False) -> Any:
    """Take the greatest of each row's values."""
    return _parallel(np.fmax if flag("na.rm", na_rm) else np.maximum, [first, *others])
