"""The covariates' inputs in some rows: their values, what is missing, and their unseen levels."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Ints, Mask, Matrix, stored_values, take_rows
from ..data import Column, Remarks, Sheet, infinity_error
from ..errors import DataError, counted, listing, worded
from ..formula import (
    Code,
    Coded,
    Computed,
    Factor,
    MissingIndicator,
    Numeric,
    Term,
    has_every_input,
    r_differences,
    r_names,
)
from .factors import Levels, column_behind
from .fill_regressions import LevelChances, SheetFills
from .imputation import Imputer, InputFills

UNSEEN = ("raise", "missing", "commonest")
#: So many patients are unlikely all to lack a covariate by chance.
_MANY_ROWS = 50


def has_unseen_level(name: str, unknown: Sequence[Any]) -> str:
    """Begin a message about levels that the design does not know."""
    unseen = worded(in_python="training never saw", at_site="the plan does not have")
    return f"{name!r} has the level {listing(unknown)}, which {unseen}"


def report_unseen(
    name: str, unknown: Sequence[Any], known: Sequence[Any], unseen: str, remarks: Remarks
) -> None:
    """Refuse levels that training never saw, or say what becomes of their rows."""
    if unseen == "raise":
        remedy = worded(
            in_python="Recode it, or pass unseen='missing' or unseen='commonest'.",
            at_site="Recode it, or empty those cells.",
        )
        raise DataError(
            f"{has_unseen_level(name, unknown)}; it knows {listing(known, 8)}. {remedy}"
        )
    treated = "get no prediction" if unseen == "missing" else "count as its commonest level"
    remarks.warn(
        f"Rows where {name!r} has the unseen level {listing(unknown)} {treated}.", "unseen", name
    )


def describe_missing(missing_counts: dict[str, int], most: int = 5) -> str:
    """List the columns with the most missing values, which come first in ``missing_counts``."""
    shown = list(missing_counts.items())[:most]
    text = ", ".join(f"{name!r} ({count:,})" for name, count in shown)
    if len(missing_counts) > most:
        text += f" and {len(missing_counts) - most:,} more"
    return text


#: Deals with an input's labels that training never saw; returns the values to go on with.
OnUnseen: TypeAlias = Callable[[Computed, Column, pd.Series, list[Any]], pd.Series]


def read_operands(
    computed: Computed, read: Callable[[str], Column], fills: InputFills, on_unseen: OnUnseen
) -> dict[str, pd.Series]:
    """Read each column of an expression as training did, and fill its missing values."""
    operands = {}
    for name in computed.expression.columns:
        column = read(name)
        values, unknown = computed.read(column)
        if unknown:
            values = on_unseen(computed, column, values, unknown)
        operands[name] = fills.fill(name, values)
    return operands


class Inputs:
    """What the terms read, with missing values filled if there is an ``imputer`` for them."""

    def __init__(
        self,
        sheet: Sheet,
        block: Matrix,
        terms: Sequence[Term],
        numbers: Sequence[str],
        imputer: Imputer,
        computed: Mapping[Code, Computed],
        remarks: Remarks,
        unseen: str = "raise",
    ) -> None:
        self._sheet = sheet
        self._block = block
        self._imputes = imputer.imputes
        self._imputer = imputer
        self._fills = SheetFills(imputer.regressions or {}, sheet)
        self._computed = computed
        self._size = len(sheet)
        self._remarks = remarks
        self._unseen = unseen
        self.missing: dict[str, Mask] = {}  #: by column, whether they were filled or not
        self.unfilled: set[str] = set()  #: the columns in which a missing value cost a row
        self._dropped = np.zeros(len(sheet), bool)

        factors = dict.fromkeys(itertools.chain.from_iterable(terms))
        self._read_numbers(numbers, imputer)
        self._categoricals = self._read_categoricals(factors, set(numbers))
        self.operands = {
            code: self._read_operands(each, imputer.of_inputs(code))
            for code, each in computed.items()
        }
        self.set_indicators([factor for factor in factors if isinstance(factor, MissingIndicator)])

    def set_indicators(self, indicators: Sequence[MissingIndicator]) -> None:
        """Choose the columns that have an indicator of missing values as a factor."""
        self._indicators: dict[MissingIndicator, Mask] = {}
        for indicator in indicators:
            if indicator.column in self.missing:
                self._indicators[indicator] = self.missing[indicator.column]
            else:
                self._indicators[indicator] = self._sheet.column(indicator.column).is_missing

    def _read_numbers(self, numbers: Sequence[str], imputer: Imputer) -> None:
        """Refuse infinities among the plain numbers, and record and fill their missing values."""
        block = self._block
        # A column with a finite sum has neither, so most need no closer look.
        with np.errstate(invalid="ignore", over="ignore"):
            suspects = np.flatnonzero(~np.isfinite(block.sum(axis=0))).tolist()
        infinite = [numbers[k] for k in suspects if np.isinf(stored_values(block, k)[0]).any()]
        if infinite:
            raise infinity_error(infinite)
        for k in suspects:
            stored, rows = stored_values(block, k)
            is_missing = np.zeros(self._size, bool)
            is_missing[rows] = np.isnan(stored)
            name = numbers[k]
            self.record_missing(name, is_missing, filled=self._imputes)
            if name in self._fills:
                missing_rows = np.arange(self._size)[rows][np.isnan(stored)]
                fill = self._fills.numbers(name, missing_rows, imputer.as_recorded)
                stored[np.isnan(stored)] = fill
            elif self._imputes:
                stored[np.isnan(stored)] = imputer.numbers[name]

    def _read_categoricals(self, factors: Iterable[Factor], numbers: set[str]) -> dict[str, Column]:
        """Read the columns that are factors as they stand, but are not numbers."""
        columns = {}
        for name in factors:
            if isinstance(name, str) and name not in numbers:
                columns[name] = self._fills.column(name)
                self.record_missing(name, self._sheet.column(name).is_missing, self._imputes)
        return columns

    def _read_operands(self, computed: Computed, fills: InputFills) -> dict[str, pd.Series]:
        """Read an expression's columns, and record the missing values that it does not handle."""

        def read(name: str) -> Column:
            tests_for_missing = name in computed.expression.guarded
            return self._sheet.column(name) if tests_for_missing else self._fills.column(name)

        operands = read_operands(computed, read, fills, self._on_unseen)
        r_differences.warn_of_unmatched(computed, operands, self._remarks)
        for name in operands:
            if name in fills.values or not computed.handles_missing:
                filled = not fills.refuses_missing(computed, name)
                self.record_missing(name, self._sheet.column(name).is_missing, filled)
        return operands

    def _on_unseen(
        self, computed: Computed, column: Column, values: pd.Series, unknown: list[Any]
    ) -> pd.Series:
        """Do as ``unseen=`` says, unless a function may well know what to do with the label."""
        name = column.name
        known = computed.types[name]
        if known.kind == "text" and not computed.expression.only_tests(name):
            self._remarks.warn(
                f"{has_unseen_level(name, unknown)}, and {computed.expression.text} was computed "
                "from it as it stands. Check its coding.",
                "unseen in a function",
                name,
            )
            return values
        report_unseen(name, unknown, known.levels, self._unseen, self._remarks)
        is_unseen = np.asarray(column.labels().isin(unknown))
        if self._unseen == "missing":
            self._dropped |= is_unseen
        return values.mask(is_unseen, computed.commonest(name))

    def record_missing(self, name: str, is_missing: Mask, filled: bool) -> None:
        """Record a column's missing values. Those that are not filled cost their rows."""
        if not is_missing.any():
            return
        self.missing[name] = is_missing | self.missing.get(name, False)
        if not filled:
            self._dropped |= is_missing
            self.unfilled.add(name)

    def missing_counts(self) -> dict[str, int]:
        """Count each column's missing values, the most first."""
        counts = {name: int(is_missing.sum()) for name, is_missing in self.missing.items()}
        return dict(sorted(counts.items(), key=lambda item: -item[1]))

    def complete_rows(self) -> Ints:
        """List the rows that have no unfilled missing value."""
        return np.flatnonzero(~self._dropped)

    def warn_of_blank_columns(self) -> None:
        """Warn of a covariate that many patients all lack, although a regression was learned."""
        if self._size < _MANY_ROWS:
            return
        for name, is_missing in self.missing.items():
            if self._imputer.regression(name) is not None and is_missing.all():
                self._remarks.warn(
                    f"{name!r} is missing in all {self._size:,} rows, so it was filled from the "
                    "other covariates. If it was measured, check how the data were joined.",
                    "blank column",
                    name,
                )

    def warn_of_empty_rows(self, columns: Iterable[str]) -> None:
        """Warn of patients for whom every value was filled in."""
        names = list(columns)
        if not self._imputes or len(names) < 2:
            return
        if not all(name in self.missing for name in names):
            return
        empty = np.all([self.missing[name] for name in names], axis=0) & ~self._dropped
        if empty.any():  # a saved rule may fill them from columns that no term reads
            for name in {column.name for column in self._imputer.regression_columns} - set(names):
                empty &= self._sheet.column(name).is_missing
        if empty.any():
            self._remarks.warn(
                f"In {counted(int(empty.sum()), 'row')} every covariate is missing, so all were "
                "imputed and the score says nothing about that patient. Leave such rows out, or "
                "check how the data were joined."
            )

    def numbers(self, rows: Ints) -> Matrix:
        """Take the plain numeric columns."""
        return self._block if len(rows) == self._size else take_rows(self._block, rows)

    def values(
        self, computed: Mapping[Code, Computed], rows: Ints
    ) -> dict[Factor, Numeric | Coded]:
        """Evaluate every factor that is not a plain number."""
        every_row = len(rows) == self._size
        values: dict[Factor, Numeric | Coded] = {}
        for name, column in self._categoricals.items():
            values[name] = Coded(column if every_row else column.take(rows))
        for code, each in computed.items():
            values[code] = each.values(self.operands[code], rows)
        for indicator, is_missing in self._indicators.items():
            values[indicator] = Numeric(is_missing[rows, None].astype(float))
        return values

    def level_chances(
        self, levels: Mapping[Factor, Levels], computed: Mapping[Code, Computed], rows: Ints
    ) -> dict[Factor, LevelChances]:
        """Give the levels' probabilities in the ``rows`` where a regression fills a categorical."""
        chances = {}
        for factor, known in levels.items():
            column, values = column_behind(factor, known, computed)
            if column is None or column not in self.missing or self._imputer.as_recorded:
                continue
            if found := self._fills.level_chances(column, values):
                chances[factor] = found.take(rows)
        return chances

    def defined(self, values: Mapping[Factor, Numeric | Coded], rows: Ints) -> Mask:
        """Mark the ``rows`` where every expression has a value, and report the others."""
        keep = np.ones(len(rows), bool)
        for code in self.operands:
            value = values[code]
            undefined = np.zeros(self._size, bool)
            if isinstance(value, Numeric):
                undefined[rows] = np.isnan(value.values).any(axis=1)
            elif not self._imputes:  # or else a missing label is a level
                undefined[rows] = value.data.is_missing
            elif self._computed[code].expression.r_calls.has("cut", *r_names.FACTORS):
                self._warn_of_lost_values(code, rows[value.data.is_missing])
            if undefined.any():
                keep &= ~undefined[rows]
                self._report_undefined(code, undefined)
        return keep

    def _warn_of_lost_values(self, code: Code, unlabelled: Ints) -> None:
        """Warn of rows that have every input, but lie outside the stated breaks or levels."""
        has_inputs = has_every_input(self.operands[code])
        if lost := int(has_inputs[unlabelled].sum()):
            self._remarks.warn(
                f"{code.text} is undefined in {counted(lost, 'row')}, which count as missing "
                "values. Check that its breaks or levels cover every value.",
                "undefined level",
                code.text,
            )

    def _report_undefined(self, code: Code, undefined: Mask) -> None:
        """Put undefined values down to missing inputs, and warn of those that have none."""
        unexplained = undefined.copy()
        for name, operand in self.operands[code].items():
            is_missing = operand.isna().to_numpy()
            self.record_missing(name, undefined & is_missing, filled=False)
            unexplained &= ~is_missing
        if unexplained.any():
            self._remarks.warn(
                f"{code.text} is undefined in {counted(int(unexplained.sum()), 'row')}, which "
                "cannot be used. Check the range of its input.",
                "undefined",
                code.text,
            )
            self.record_missing(code.text, unexplained, filled=False)
