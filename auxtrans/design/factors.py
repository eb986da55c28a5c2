"""The levels of a categorical factor, and every factor's values in some rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Matrix, take_rows
from ..data import MISSING, Remarks, column_types, label_of, match_levels
from ..errors import DataError, FormulaError, listing, worded
from ..formula import Code, Coded, Computed, Factor, label
from .fill_regressions import LevelChances

MISSING_LEVEL = "(missing)"


@dataclass(frozen=True)
class Levels:
    """A categorical factor's levels."""

    values: tuple[Any, ...]
    commonest: int  #: its position among the values
    counts: tuple[int, ...] = ()  #: the training rows of each, if they are known

    def fill(self, codes: Ints) -> Ints:
        """Give a level to each row that has none, as a negative code shows.

        A missing value gets the level for missing values, if there is one. Any other such row
        gets the commonest level.
        """
        if self.values[-1] == MISSING_LEVEL:
            codes = np.where(codes == MISSING, len(self.values) - 1, codes)
        return np.where(codes < 0, self.commonest, codes)


def column_behind(
    factor: Factor, levels: Levels, computed: Mapping[Code, Computed]
) -> tuple[str | None, list[Any]]:
    """Name the column that a categorical factor is, if it is one; give its value at each level."""
    if isinstance(factor, str):
        return factor, list(levels.values)
    if isinstance(factor, Code) and computed[factor].expression.is_categorical_column:
        values = computed[factor].column_levels(levels.values)
        return computed[factor].expression.columns[0], list(values)
    return None, []


def match_stated_levels(name: str, value: Coded) -> tuple[list[object], Ints]:
    """Place each row among the ``levels=`` of a ``C()``, which may leave no value out."""
    levels = [label_of(level) for level in value.levels]  # type: ignore[union-attr]
    if len(set(levels)) < len(levels) or None in levels:
        raise FormulaError(
            f"The levels= of {name} has a repeat or a missing value. List each level once."
        )
    codes, unknown = match_levels(value.data.labels(), levels)
    if unknown:
        cause_and_remedy = worded(
            in_python="which its levels= omits. Add it, or make those cells missing values.",
            at_site=f"which is not among {listing(levels, 8)}. Recode it, or empty those cells.",
        )
        raise DataError(f"{name} has the value {listing(unknown)}, {cause_and_remedy}")
    return levels, codes


def learn_levels(
    factor: Factor, value: Coded, deliberate: bool, remarks: Remarks
) -> tuple[Levels, Ints]:
    """Return a factor's levels, and each row's position among them.

    A factor that looks like an identifier is refused, unless it is a ``deliberate`` categorical.
    """
    name = label(factor)
    if value.levels is not None:
        levels, codes = match_stated_levels(name, value)
    else:
        labels = value.data.labels()
        if not value.data.declared:
            labels = column_types.tidy_levels(name, labels, remarks)
        if not deliberate:
            column_types.refuse_identifier(name, labels)
        levels = list(labels.categories)
        codes = labels.codes.astype(int)
    counts = np.bincount(codes[codes >= 0], minlength=len(levels)).tolist()
    commonest = int(np.argmax(counts)) if counts else 0
    missing_count = int((codes < 0).sum())
    if missing_count:
        levels.append(MISSING_LEVEL)
        counts.append(missing_count)
    if len(levels) == 1:
        remarks.note(f"{name} has one level, so it was set aside.", "one level", name)
    return Levels(tuple(levels), commonest, tuple(counts)), codes


@dataclass(frozen=True)
class FactorValues:
    """Every factor's values in some rows, before they are multiplied out into a design."""

    numbers: Matrix  #: the plain numeric columns
    computed: dict[Factor, Floats]  #: the columns of each other numeric factor
    codes: dict[Factor, Ints]  #: each row's position among a categorical's levels
    #: Where a regression fills a categorical, these take the place of its likeliest level.
    chances: dict[Factor, LevelChances] = field(default_factory=dict)

    def take(self, rows: Ints) -> FactorValues:
        """Keep some rows."""
        computed = {factor: values[rows] for factor, values in self.computed.items()}
        codes = {factor: each[rows] for factor, each in self.codes.items()}
        chances = {factor: each.take(rows) for factor, each in self.chances.items()}
        return FactorValues(take_rows(self.numbers, rows), computed, codes, chances)
