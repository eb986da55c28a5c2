"""Finding the columns that take only a few values, which the calculator offers as a list."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...data.columns import Column, read_column
from ...data.labels import fold, label_of, parse_number
from ...design.covariates import MISSING_LEVEL, Covariates
from ...formula.computed import Computed
from ...formula.terms import Code
from ...rule.small_counts import rare_positions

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
    return [Choice(str(x), x) for x in map(label_of, values) if x != MISSING_LEVEL]


def _tested_only(name: str, readers: list[Computed]) -> list[Choice]:
    """List the labels of a column that is only tested, with one entry for all that are rare."""
    known = readers[0].types[name]
    tested = [
        value
        for each in readers
        for column, values in each.expression.tested_values()
        for value in values
        if column == name
    ]
    if not known.levels:
        return _listed([*dict.fromkeys(tested), ANY_OTHER])
    named = {fold(str(value)) for value in tested}
    rare = [known.levels[at] for at in rare_positions(known.counts, len(known.levels))]
    rare = [level for level in rare if fold(str(level)) not in named]
    common = _listed([level for level in known.levels if level not in rare])
    return common + [Choice(ANY_OTHER, level) for level in rare[:1]]


def _choices_of(name: str, spec: Covariates, readers: list[Computed]) -> list[Choice]:
    kinds = [each.types[name].kind for each in readers]
    # predict refuses a level that a categorical factor lacks, so its levels come first.
    for factor, levels in spec.levels.items():
        types = spec.computed[factor].types if isinstance(factor, Code) else {}
        if factor == name or (name in types and types[name].kind == "category"):
            return _listed(levels.values)
    if name in spec.binary or "flag" in kinds:
        return [Choice("no (0)", 0), Choice("yes (1)", 1)]
    if not readers or not set(kinds) <= {"text", "ordered"}:
        return []
    if all(each.expression.program.only_tests(name) for each in readers):
        return _tested_only(name, readers)
    return _listed(max((each.types[name].levels for each in readers), key=len))


def find_choices(spec: Covariates, offset: Computed | None) -> dict[str, list[Choice]]:
    """List the values of each column that has finitely many."""
    readers: dict[str, list[Computed]] = {name: [] for name in spec.reads(spec.terms)}
    for computed in filter(None, (*spec.computed.values(), offset)):
        for name in computed.expression.columns:
            readers.setdefault(name, []).append(computed)
    found = {name: _choices_of(name, spec, own) for name, own in readers.items()}
    return {name: choices for name, choices in found.items() if choices}
