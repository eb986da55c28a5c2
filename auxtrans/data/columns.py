"""Reducing a column to numbers, labels or dates, however it was stored."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..errors import DataError, listing, worded
from .containers import stored_type
from .dates import is_temporal
from .level_matching import label_of, level_counts, read_labels
from .numeric_text import parse_numbers
from .precision import as_typed

#: Above this a float cannot hold every whole number, so long identifiers would merge.
_LARGEST_EXACT_INTEGER = 2**53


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
        """Say whether it holds numbers, labels or dates."""
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            return "labels"
        return "numbers" if self.values.dtype.kind == "f" else "dates"

    @property
    def is_missing(self) -> Mask:
        """Mark the rows with no value."""
        return np.asarray(self.values.array.isna())

    @property
    def cells(self) -> pd.Series:
        """Give the values as Python objects, with booleans as booleans."""
        return self.values.map({0: False, 1: True}) if self.boolean else self.values.astype(object)

    def take(self, rows: Ints) -> Column:
        """Keep some rows."""
        return replace(self, values=pd.Series(self.values.array.take(rows), copy=False))

    def labels(self) -> pd.Categorical:
        """Give the values as labels, with only the levels that occur."""
        return self._labels

    @functools.cached_property
    def _labels(self) -> pd.Categorical:
        if self.holds == "dates":
            return read_labels(self.name, self.values)
        if self.holds == "numbers":
            return self._numbers_as_labels()
        labels = self.values.array
        return labels if level_counts(labels).all() else labels.remove_unused_categories()

    def _numbers_as_labels(self) -> pd.Categorical:
        distinct, codes = np.unique(self.values.to_numpy(), return_inverse=True)
        observed = distinct[~np.isnan(distinct)].tolist()
        levels = [bool(value) if self.boolean else label_of(value) for value in observed]
        if len(set(levels)) < len(levels):  # 6.0999999 and 6.1 have one label
            return read_labels(self.name, self.values)
        codes[codes >= len(levels)] = -1  # missing values sort last
        return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))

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


def make_it_missing() -> str:
    """Say how to turn a value into a missing value."""
    return worded(in_python="replace it with None", at_site="empty those cells")


def date_error(name: str) -> DataError:
    """Refuse a date."""
    remedy = worded(
        in_python="Turn it into a number, such as a duration's .dt.days. If it is a covariate that "
        f"you do not need, leave it out with `- {name}`.",
        at_site="The plan expects no dates there. Check the format of its cells, and ask the lead "
        "what it should hold.",
    )
    return DataError(f"{name!r} holds dates or times. {remedy}")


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
    kind = raw.dtype.kind
    if kind == "c":
        raise complex_error(repr(name))
    if isinstance(raw.dtype, pd.CategoricalDtype):
        return Column(name, pd.Series(read_labels(name, raw)), declared=True)
    if kind in "biuf":
        values = raw.to_numpy(float, na_value=np.nan)
        if kind == "f" and restore_decimals:
            values = as_typed(values, stored_type(raw.dtype))
        has_long_integers = kind in "iu" and (np.abs(values) > _LARGEST_EXACT_INTEGER).any()
        if not has_long_integers:
            return Column(name, pd.Series(values, copy=False), boolean=kind == "b")
    return _read_cells(name, raw)


def _read_cells(name: str, raw: pd.Series) -> Column:
    """Read cells of any type: as numbers if floats can hold them all, and otherwise as labels."""
    labels = read_labels(name, raw)
    levels = list(labels.categories)
    if any(map(_must_stay_label, levels)):
        return Column(name, pd.Series(labels))
    values = np.array([*levels, np.nan], float)[labels.codes]  # a missing value's code is -1
    boolean = bool(levels) and all(isinstance(level, bool) for level in levels)
    return Column(name, pd.Series(values), boolean=boolean)


def _must_stay_label(level: str | float) -> bool:
    """Tell whether a level is text, or a whole number too long for a float."""
    return isinstance(level, str) or _LARGEST_EXACT_INTEGER < abs(level) < np.inf
