"""Finding the columns that take only a few values, which the calculator offers as a list."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...data import Column, fold, label_of, parse_number, read_column
from ...design import MISSING_LEVEL, Covariates
from ...formula import Code, Computed, Factor
from ...rule import rare_positions

ANY_OTHER = "(any other)"


@dataclass(frozen=True)
class Choice:
    """One entry of a list. The page holds its ``text``, and never its ``value``."""

    text: str
    value: Any

    @property
    def number(self) -> float | None:
        """Give what it is as a number, if it is one and is not standing in for rare levels."""
        number = None if self.text == ANY_OTHER else parse_number(self.value)
        return number if number is not None and math.isfinite(number) else None


def as_column(name: str, values: Sequence[Any]) -> Column:
    """Read some values as ``predict`` would read them in a frame."""
    return read_column(name, pd.Series(values, dtype=object))


def _listed(values: Sequence[Any]) -> list[Choice]:
    # A version-1 file may hold a float32 with its error, which nobody would type.
    return [Choice(str(label), label) for label in map(label_of, values) if label != MISSING_LEVEL]


def _tested_values(name: str, readers: list[Computed]) -> list[Any]:
    """List the constants that some expressions test a column against."""
    tested = []
    for reader in readers:
        for column, values in reader.expression.tested_values():
            if column == name:
                tested += values
    return tested


def _choices_if_only_tested(name: str, readers: list[Computed]) -> list[Choice]:
    """List the labels of a column that is only tested, with one entry for all that are rare."""
    known = readers[0].types[name]
    tested = _tested_values(name, readers)
    if not known.levels:
        return _listed([*dict.fromkeys(tested), ANY_OTHER])
    named = {fold(str(value)) for value in tested}
    rare = [known.levels[index] for index in rare_positions(known.counts, len(known.levels))]
    hidden = [level for level in rare if fold(str(level)) not in named]
    choices = _listed([level for level in known.levels if level not in hidden])
    if hidden:
        choices.append(Choice(ANY_OTHER, hidden[0]))
    return choices


def _is_factor_of(name: str, factor: Factor, covariates: Covariates) -> bool:
    """Tell whether a categorical factor is this column, bare or inside ``C()``."""
    if not isinstance(factor, Code):
        return factor == name
    types = covariates.computed[factor].types
    return name in types and types[name].kind == "category"


def _choices_of(name: str, covariates: Covariates, readers: list[Computed]) -> list[Choice]:
    """List a column's values, if it has few. ``readers`` are the expressions that read it."""
    # predict refuses a level that a categorical factor lacks, so its levels come first.
    for factor, levels in covariates.levels.items():
        if not _is_factor_of(name, factor, covariates):
            continue
        if isinstance(factor, Code):
            return _listed(covariates.computed[factor].column_levels(levels.values))
        return _listed(levels.values)
    kinds = {reader.types[name].kind for reader in readers}
    if name in covariates.binary or "flag" in kinds:
        return [Choice("no (0)", 0), Choice("yes (1)", 1)]
    if not readers or not kinds <= {"text", "ordered"}:
        return []
    if all(reader.expression.only_tests(name) for reader in readers):
        return _choices_if_only_tested(name, readers)
    return _listed(max((reader.types[name].levels for reader in readers), key=len))


def find_choices(covariates: Covariates, offset: Computed | None) -> dict[str, list[Choice]]:
    """List the values of each column that has finitely many."""
    readers: dict[str, list[Computed]] = {name: [] for name in covariates.reads(covariates.terms)}
    for computed in filter(None, (*covariates.computed.values(), offset)):
        for name in computed.expression.columns:
            readers.setdefault(name, []).append(computed)
    choices = {name: _choices_of(name, covariates, readers[name]) for name in readers}
    for column in covariates.imputer.regression_columns:
        if column.name not in choices:  # it only helps to fill the others
            as_levels = (
                _listed([*sorted(column.levels, key=str), ANY_OTHER]) if column.levels else []
            )
            choices[column.name] = as_levels or _choices_of(column.name, covariates, [])
    return {name: listed for name, listed in choices.items() if listed}
