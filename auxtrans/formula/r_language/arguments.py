"""Checking the arguments of R's functions, and the form of their results."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data import as_series, read_column
from ..arithmetic import MisreadError, is_column
from ..backend.transforms import Learned


@dataclass(frozen=True)
class Transformed:
    """What a function that learns gives: its value, and what replays it on new rows."""

    value: Any
    learned: Learned = field(default_factory=dict)
    #: In training, the fewest rows behind a knot or a level that it learned, if that is counted.
    fewest_rows: int | None = None


def subject(x: Any) -> str:
    """Name a function's first argument in a message."""
    name = getattr(x, "name", None)
    return repr(name) if name else "its first argument"


def column_of(function: str, x: Any) -> pd.Series:
    """Require a value for each row."""
    if not is_column(x):
        raise MisreadError(f"{function} needs one column as its first argument. Put that first")
    return as_series(x)


def measurements(function: str, x: Any) -> Floats:
    """Require a number for each row."""
    column = read_column("", column_of(function, x), restore_decimals=False)
    if column.holds != "numbers":
        raise MisreadError(
            f"{function} needs numbers, and {subject(x)} holds {column.holds}. Turn it into "
            f"numbers, or use it without {function}"
        )
    return column.values.to_numpy()


def observed_range(function: str, x: Any, values: Floats) -> Floats:
    """Return the least and the greatest of the values from which knots or breaks are learned."""
    observed = values[~np.isnan(values)]
    if np.isinf(observed).any():
        raise MisreadError(
            f"{function} was given infinite values of {subject(x)}. Look for a division by zero "
            "or log(0)"
        )
    if not len(observed) or observed.min() == observed.max():
        raise MisreadError(
            f"{subject(x)} does not vary, so {function} cannot divide it. Leave it out"
        )
    return np.array([observed.min(), observed.max()])


def increasing(argument: str, given: Any, finite: bool = True) -> Floats:
    """Require some numbers, and sort them."""
    values = np.ravel(given)
    is_numeric = values.dtype.kind in "iuf"
    if not is_numeric or np.isnan(values).any() or (finite and np.isinf(values).any()):
        kind = "finite numbers" if finite else "numbers, with none missing"
        raise MisreadError(f"{argument} must be {kind}. Write it as in c(50, 70)")
    return np.sort(values.astype(float))


def whole_number(argument: str, given: Any, least: int) -> int:
    """Require a count."""
    is_number = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not is_number or not float(given).is_integer() or given < least:
        raise MisreadError(f"{argument} is {given}. Give a whole number of at least {least}")
    return int(given)


def flag(argument: str, given: Any) -> bool:
    """Require TRUE or FALSE."""
    if not isinstance(given, numbers.Integral | np.bool_) or given not in (0, 1):
        raise MisreadError(f"{argument} is a {type(given).__name__}. Give TRUE or FALSE")
    return bool(given)
