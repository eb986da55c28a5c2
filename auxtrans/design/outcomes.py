"""Reading the target, the auxiliaries and the offset as numbers, with NaN for a missing value."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..data import Column, Remarks, Sheet, column_types, plausibility, read_column, row_values
from ..errors import DataError, FormulaError, counted, listing, worded
from ..families import Classes, Family
from ..formula import Coded, Computed, Expression, Numeric, r_differences
from .covariates import Covariates
from .factors import match_stated_levels
from .imputation import InputFills
from .inputs import has_unseen_level, read_operands
from .size_limit import SizeLimit


def _report_unseen(
    remarks: Remarks, computed: Computed, column: Column, values: pd.Series, unknown: list[Any]
) -> pd.Series:
    """Warn of an outcome's label that training never saw. On a scale, it has no place at all."""
    known = computed.types[column.name]
    remedy = worded(
        in_python=f"Check how {computed.expression.text} treats it, or recode it.",
        at_site="Recode it if it means one of those, or empty those cells if it means missing.",
    )
    cause = f"{has_unseen_level(column.name, unknown)}; it knows {listing(known.levels, 8)}"
    message = f"{cause}. {remedy}"
    if known.kind == "ordered":
        raise DataError(message)
    remarks.warn(message)
    return values


def _inputs(
    computed: Computed, sheet: Sheet, remarks: Remarks
) -> tuple[dict[str, pd.Series], Ints]:
    """Read an expression's columns, and list the rows where it can be computed."""
    computed.warn_of_missing_codes(sheet, remarks)
    on_unseen = functools.partial(_report_unseen, remarks)
    inputs = read_operands(computed, sheet, InputFills(), on_unseen)
    r_differences.warn_of_unmatched(computed, inputs, remarks)
    if computed.handles_missing:
        return inputs, np.arange(len(sheet))
    complete = np.all([values.notna() for values in inputs.values()], axis=0)
    return inputs, np.flatnonzero(complete)


@dataclass(frozen=True)
class Variable:
    """One value for each row: a column, or an expression with what it learned in training."""

    name: str
    computed: Computed | None = None
    replayable: bool = True  #: False if a row's value depends on the other rows

    @classmethod
    def learn(
        cls,
        name: str,
        expression: Expression | None,
        sheet: Sheet,
        limit: SizeLimit,
        remarks: Remarks,
        probe: bool = True,
    ) -> Variable:
        """Learn from these rows. ``probe`` finds out whether it can be replayed."""
        if expression is None:
            return cls(name)
        computed = Computed.prepare(expression, sheet, remarks)
        inputs, rows = _inputs(computed, sheet, remarks)
        if not len(rows):
            return cls(name, computed)
        computed = computed.learn(inputs, rows, limit.check)
        computed.warn_of_resolution(inputs, rows, remarks)
        r_differences.remark_on_reading(computed, inputs, remarks)
        replayable = not probe or computed.is_rowwise(inputs, rows)
        return cls(name, computed, replayable)

    @property
    def columns(self) -> tuple[str, ...]:
        """List the columns that it reads."""
        return (self.name,) if self.computed is None else self.computed.expression.columns

    def typed(self, sheet: Sheet, remarks: Remarks) -> Variable:
        """Take its columns' types from these rows, if a version-1 file did not hold them."""
        if self.computed is None or self.computed.types:
            return self
        return replace(self, computed=Computed.prepare(self.computed.expression, sheet, remarks))

    def read(self, sheet: Sheet, remarks: Remarks) -> Column:
        """Read a variable that must be one column."""
        return self.read_columns(sheet, remarks, 1)[0]

    def read_columns(self, sheet: Sheet, remarks: Remarks, count: int) -> list[Column]:
        """Take the column, or compute ``count`` of them in the rows that have every input."""
        if self.computed is None:
            self.require_columns(1, count)
            return [sheet.column(self.name)]
        inputs, rows = _inputs(self.computed, sheet, remarks)
        every_row = range(len(sheet))
        if not len(rows):
            all_missing = Column(self.name, pd.Series(np.nan, index=every_row))
            return [all_missing] * count
        columns = self._as_columns(self.computed.values(inputs, rows), count)
        has_inputs = np.all([values.notna() for values in inputs.values()], axis=0)
        undefined = int((is_missing_in_any(columns) & has_inputs[rows]).sum())
        if undefined and not self.computed.expression.guarded:
            remarks.warn(
                f"{self.name} is undefined in {counted(undefined, 'row')}, which count as missing "
                "values. Check the range and the coding of its input.",
                "undefined outcome",
                self.name,
            )
        return [
            replace(column, name=self.name, values=column.values.set_axis(rows).reindex(every_row))
            for column in columns
        ]

    def _as_columns(self, value: Numeric | Coded, count: int) -> list[Column]:
        """Turn an expression's value into columns. Stated ``levels=`` put its labels in order."""
        if isinstance(value, Numeric):
            self.require_columns(value.values.shape[1], count)
            return [Column(self.name, pd.Series(each), value.boolean) for each in value.values.T]
        self.require_columns(1, count)
        if value.levels is None:
            return [value.data]
        levels, codes = match_stated_levels(self.name, value)
        ordered = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object), ordered=True)
        return [Column(self.name, pd.Series(ordered), declared=True)]

    def require_columns(self, actual: int, count: int) -> None:
        """Refuse an outcome that does not have the ``count`` of columns that its use needs."""
        if actual == count:
            return
        if count == 1:
            raise FormulaError(
                f"The outcome {self.name} has several columns. Give each outcome on its own."
            )
        raise FormulaError(
            f"The target {self.name} has {counted(actual, 'column')}, and its family needs "
            f"{count}. Write it as an expression that gives them all, or choose another family."
        )


def expressions_of(covariates: Covariates, variables: Iterable[Variable | None]) -> list[Computed]:
    """List the expressions of a design, and of some outcomes or offsets."""
    of_variables = [each.computed for each in variables if each and each.computed]
    return [*covariates.computed.values(), *of_variables]


def is_missing_in_any(columns: Sequence[Column]) -> Mask:
    """Mark the rows that lack any column of one outcome."""
    return np.any([column.is_missing for column in columns], axis=0)


@dataclass(frozen=True)
class Target:
    """What is predicted. ``classes`` are the user's negative and positive labels, if it has two."""

    variable: Variable
    family: Family
    classes: Classes = None

    @property
    def name(self) -> str:
        """The name that the formula uses."""
        return self.variable.name

    @property
    def positive(self) -> Any:
        """The value of ``positive=`` that gives these classes again."""
        return self.classes[1] if self.classes else None

    def values(self, columns: Sequence[Column]) -> Floats:
        """Turn the target's columns into numbers; 1 and 0 for two classes."""
        return self.family.read(columns, self.classes)

    def read(self, sheet: Sheet, remarks: Remarks) -> Floats:
        """Read the target of some rows."""
        return self.values(self.variable.read_columns(sheet, remarks, self.family.columns))

    def read_given(self, endog: Any, index: pd.Index) -> Floats:
        """Read a target that was passed separately from its rows."""
        parts = [endog] if self.family.columns == 1 else np.transpose(endog)
        columns = []
        for part in parts:
            values = row_values.per_row("endog", part, index)
            columns.append(read_column(self.name, values))
        return self.values(columns)

    def as_given(self, y: Floats) -> Any:
        """Turn the target's numbers back into the user's values."""
        return self.family.as_given(y, self.classes)

    def check(self, y: Floats, remarks: Remarks) -> None:
        """Warn of doubtful values."""
        self.family.check_values(self.name, y, remarks)


@dataclass(frozen=True)
class Auxiliary:
    """An auxiliary's name, and the labels of its values 0, 1, ... unless they are numbers."""

    name: str
    levels: tuple[Any, ...] = ()


def read_auxiliary(column: Column, sheet: Sheet, remarks: Remarks) -> tuple[Auxiliary, Floats]:
    """Read an auxiliary as ordered numbers, which are all NaN if it does not vary."""
    name = column.name
    plausibility.warn_of_other_coding(column, sheet.in_source, remarks)
    values, levels = column_types.outcome_scale(column, remarks)
    if not levels and not np.isnan(values).all():
        plausibility.warn_of_missing_codes([name], values[:, None], remarks)
    elif len(levels) < 2:
        message = f"The auxiliary {name} is constant or empty, so it was set aside."
        remarks.note(message, "constant auxiliary", name)
        remarks.warn(f"{message} Check its coding, or leave it out.", "constant auxiliary", name)
        values = np.full(len(values), np.nan)
    return Auxiliary(name, levels), values
