"""The covariates' inputs in some rows: their values, what is missing, and their unseen levels."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Ints, Mask, Matrix, stored_values, take_rows
from ..data import Column, Remarks, Sheet, infinity_error
from ..errors import DataError, counted, listing
from ..formula import Code, Coded, Computed, Factor, MissingIndicator, Numeric, Term
from .imputation import Imputer, InputFills

UNSEEN = ("raise", "missing", "commonest")


def report_unseen(
    name: str, unknown: Sequence[Any], known: Sequence[Any], unseen: str, remarks: Remarks
) -> None:
    """Refuse levels that training never saw, or say what becomes of their rows."""
    if unseen == "raise":
        raise DataError(
            f"{name!r} has the level {listing(unknown)}, which training never saw; it knows "
            f"{listing(known, 8)}. Recode it, or pass unseen='missing' or unseen='commonest' to "
            "predict."
        )
    treated = "get no prediction" if unseen == "missing" else "count as its commonest level"
    remarks.warn(
        f"Rows where {name!r} has the unseen level {listing(unknown)} {treated}.", "unseen", name
    )


#: Deals with an input's labels that training never saw; returns the values to go on with.
OnUnseen: TypeAlias = Callable[[Computed, Column, pd.Series, list[Any]], pd.Series]


def read_operands(
    computed: Computed, sheet: Sheet, fills: InputFills, on_unseen: OnUnseen
) -> dict[str, pd.Series]:
    """Read each column of an expression as training did, and fill its missing values."""
    operands = {}
    for name in computed.expression.columns:
        column = sheet.column(name)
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
        self._block = block
        self._impute = imputer.imputes
        self._size = len(sheet)
        self._remarks = remarks
        self._unseen = unseen
        self.missing: dict[str, Mask] = {}  #: by column, whether they were filled or not
        self.unfilled: set[str] = set()  #: the columns in which a missing value cost a row
        self._lost = np.zeros(len(sheet), bool)
        self._read_numbers(numbers, imputer)
        factors = dict.fromkeys(itertools.chain.from_iterable(terms))
        plain = set(numbers)
        self._labels = {
            name: sheet.column(name)
            for name in factors
            if isinstance(name, str) and name not in plain
        }
        for name, column in self._labels.items():
            self.note(name, column.is_missing, self._impute)
        self.operands = {
            code: self._read_operands(each, sheet, imputer.of_inputs(code))
            for code, each in computed.items()
        }
        self._sheet = sheet
        self.flag([factor for factor in factors if isinstance(factor, MissingIndicator)])

    def flag(self, factors: Sequence[MissingIndicator]) -> None:
        """Choose the columns whose missing values are a factor of their own."""
        self._flags = {
            gap: self.missing[gap.column]
            if gap.column in self.missing
            else self._sheet.column(gap.column).is_missing
            for gap in factors
        }

    def _read_numbers(self, numbers: Sequence[str], imputer: Imputer) -> None:
        block = self._block
        with np.errstate(invalid="ignore", over="ignore"):
            suspects = np.flatnonzero(~np.isfinite(block.sum(axis=0))).tolist()
        if infinite := [numbers[k] for k in suspects if np.isinf(stored_values(block, k)[0]).any()]:
            raise infinity_error(infinite)
        for k in suspects:
            stored, rows = stored_values(block, k)
            gap = np.zeros(self._size, bool)
            gap[rows] = np.isnan(stored)
            self.note(numbers[k], gap, self._impute)
        imputer.fill_numbers(numbers, block, suspects)

    def _read_operands(
        self, computed: Computed, sheet: Sheet, fills: InputFills
    ) -> dict[str, pd.Series]:
        operands = read_operands(computed, sheet, fills, self._on_unseen)
        for name in operands:
            if name in fills.values or not computed.handles_missing:
                filled = not fills.refuses_missing(computed, name)
                self.note(name, sheet.column(name).is_missing, filled)
        return operands

    def _on_unseen(
        self, computed: Computed, column: Column, values: pd.Series, unknown: list[Any]
    ) -> pd.Series:
        """Do as ``unseen=`` says, unless a function may well know what to do with the label."""
        name = column.name
        known = computed.types[name]
        if known.kind == "text" and not computed.expression.only_tests(name):
            self._remarks.warn(
                f"{name!r} has the level {listing(unknown)}, which training never saw, and "
                f"{computed.expression.text} was computed from it as it stands. Check its coding.",
                "unseen in a function",
                name,
            )
            return values
        report_unseen(name, unknown, known.levels, self._unseen, self._remarks)
        is_unseen = np.asarray(column.labels().isin(unknown))
        if self._unseen == "missing":
            self._lost |= is_unseen
        return values.mask(is_unseen, computed.commonest(name))

    def note(self, name: str, gap: Mask, filled: bool) -> None:
        """Record a column's missing values. Those that are not filled cost their rows."""
        if gap.any():
            self.missing[name] = gap | self.missing.get(name, False)
            self._lost |= gap & (not filled)
            self.unfilled.update([] if filled else [name])

    def missing_counts(self) -> dict[str, int]:
        """Count each column's missing values, the most first."""
        counts = {name: int(gap.sum()) for name, gap in self.missing.items()}
        return dict(sorted(counts.items(), key=lambda item: -item[1]))

    def complete_rows(self) -> Ints:
        """List the rows with no missing value left."""
        return np.flatnonzero(~self._lost)

    def warn_of_empty_rows(self, columns: Iterable[str]) -> None:
        """Warn of patients for whom every value was filled in."""
        names = list(columns)
        if self._impute and len(names) > 1 and all(name in self.missing for name in names):
            empty = np.all([self.missing[name] for name in names], axis=0) & ~self._lost
            if empty.any():
                self._remarks.warn(
                    f"In {counted(int(empty.sum()), 'row')} every covariate is missing, so all "
                    "were imputed and the score says nothing about that patient. Leave such rows "
                    "out, or check how the data were joined."
                )

    def numbers(self, rows: Ints) -> Matrix:
        """Take the plain numeric columns."""
        return self._block if len(rows) == self._size else take_rows(self._block, rows)

    def values(
        self, computed: Mapping[Code, Computed], rows: Ints
    ) -> dict[Factor, Numeric | Coded]:
        """Evaluate every other factor."""
        whole = len(rows) == self._size
        values = dict[Factor, Numeric | Coded]()
        for name, column in self._labels.items():
            values[name] = Coded(column if whole else column.take(rows))
        for code, each in computed.items():
            values[code] = each.values(self.operands[code], rows)
        for gap, flags in self._flags.items():
            values[gap] = Numeric(flags[rows, None].astype(float))
        return values

    def defined(self, values: Mapping[Factor, Numeric | Coded], rows: Ints) -> Mask:
        """Mark the rows where every expression has a value, and report the others."""
        keep = np.ones(len(rows), bool)
        for code, operands in self.operands.items():
            value = values[code]
            undefined = np.zeros(self._size, bool)
            if isinstance(value, Numeric):
                undefined[rows] = np.isnan(value.values).any(axis=1)
            else:
                undefined[rows] = value.data.is_missing & (not self._impute)
            if not undefined.any():
                continue
            keep &= ~undefined[rows]
            unexplained = undefined.copy()
            for name, operand in operands.items():
                self.note(name, undefined & operand.isna().to_numpy(), False)
                unexplained &= operand.notna().to_numpy()
            if unexplained.any():
                self._remarks.warn(
                    f"{code.text} is undefined in {counted(int(unexplained.sum()), 'row')}, which "
                    "cannot be used. Check the range of its input.",
                    "undefined",
                    code.text,
                )
                self.note(code.text, unexplained, False)
        return keep
