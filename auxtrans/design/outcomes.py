"""Reading the target, the auxiliaries and the offset as numbers, with NaN for a missing value."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, is_present
from ..data import (
    Column,
    Remarks,
    Sheet,
    column_types,
    plausibility,
    read_column,
    row_values,
    shape_of,
)
from ..errors import DataError, FormulaError, counted, listing, worded
from ..families import COX, Classes, Family
from ..formula import (
    Coded,
    Computed,
    Expression,
    Numeric,
    has_every_input,
    r_differences,
    warn_of_absent_labels,
)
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
    inputs = read_operands(computed, sheet.column, InputFills(), on_unseen)
    r_differences.warn_of_unmatched(computed, inputs, remarks)
    if computed.handles_missing:
        return inputs, np.arange(len(sheet))
    return inputs, np.flatnonzero(has_every_input(inputs))


@dataclass(frozen=True)
class Variable:
    """One value for each row: a column, or an expression with what it learned in training.

    ``Surv(time, status)`` has two, and holds them as its ``parts``.
    """

    name: str
    computed: Computed | None = None
    replayable: bool = True  #: False if a row's value depends on the other rows
    parts: tuple[Variable, ...] = ()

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
        warn_of_absent_labels(computed, inputs, rows, remarks)
        replayable = not probe or computed.is_rowwise(inputs, rows)
        return cls(name, computed, replayable)

    @property
    def columns(self) -> tuple[str, ...]:
        """List the columns that it reads."""
        if self.parts:
            return tuple(dict.fromkeys(name for part in self.parts for name in part.columns))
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
        if self.parts:
            self.require_columns(2, count)
            time, *status = (part.read(sheet, remarks) for part in self.parts)
            all_events = Column(self.name, pd.Series(np.ones(len(sheet))))
            return [time, *(status or [all_events])]
        if self.computed is None:
            self.require_columns(1, count)
            return [sheet.column(self.name)]
        inputs, rows = _inputs(self.computed, sheet, remarks)
        every_row = range(len(sheet))
        if not len(rows):
            all_missing = Column(self.name, pd.Series(np.nan, index=every_row))
            return [all_missing] * count
        columns = self._as_columns(self.computed.values(inputs, rows), count)
        undefined = int((is_missing_in_any(columns) & has_every_input(inputs)[rows]).sum())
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
            f"{count}. Write it as Surv(time, event), or choose another family."
        )


def expressions_of(covariates: Covariates, variables: Iterable[Variable | None]) -> list[Computed]:
    """List the expressions of a design, and of some outcomes or offsets."""
    single = [part for each in variables if each for part in each.parts or [each]]
    of_variables = [each.computed for each in single if each.computed]
    return [*covariates.computed.values(), *of_variables]


def is_missing_in_any(columns: Sequence[Column]) -> Mask:
    """Mark the rows that lack any column of one outcome."""
    return np.any([column.is_missing for column in columns], axis=0)


def split_endog(endog: Any, count: int) -> list[Any]:
    """Take apart a target that was passed as a vector, or as a table of ``count`` columns."""
    if count == 1:
        return [endog]
    if shape_of(endog)[1:] != (count,):
        raise DataError(
            f"endog must have {count} columns, such as a time and then a status; it has the shape "
            f"{shape_of(endog)}. Pass them together, as data[['time', 'event']]."
        )
    if isinstance(endog, pd.DataFrame):
        return [column for _, column in endog.items()]
    return list(np.asarray(endog).T)


@dataclass(frozen=True)
class Target:
    """What is predicted, and the user's labels for its values, if it has any.

    Those ``classes`` are the negative and the positive one; the levels of a scale; or censoring,
    the event and any competing causes.
    """

    variable: Variable
    family: Family
    classes: Classes = None
    #: By position, the training rows of the classes that a file names although they may be rare.
    class_counts: dict[int, int] = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        """The name that the formula uses."""
        return self.variable.name

    @property
    def positive(self) -> Any:
        """The value of ``positive=`` that gives two classes again."""
        return self.classes[1] if self.classes else None

    def values(self, columns: Sequence[Column]) -> Floats:
        """Turn the target's columns into numbers; 1 and 0 for two classes."""
        return self.family.read(columns, self.classes)

    def read(self, sheet: Sheet, remarks: Remarks) -> Floats:
        """Read the target of some rows."""
        return self.values(self.variable.read_columns(sheet, remarks, self.family.columns))

    def read_given(self, endog: Any, index: pd.Index) -> Floats:
        """Read a target that was passed separately from its rows."""
        parts = split_endog(endog, self.family.columns)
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
        _set_aside(name, "is constant or empty", remarks)
        values = np.full(len(values), np.nan)
    return Auxiliary(name, levels), values


def _check_status_coding(status: Column, sheet: Sheet, remarks: Remarks) -> None:
    """Refuse a status of 0 and 1 in one frame and of 1 and 2 in the other, where 1 is ambiguous."""
    if status.holds != "numbers":
        plausibility.warn_of_other_coding(status, sheet.in_source, remarks)
        return
    in_data, in_source = (
        sorted(status.values[rows].dropna().unique())
        for rows in (~sheet.in_source, sheet.in_source)
    )
    if sorted([in_data, in_source]) == [[0, 1], [1, 2]]:
        raise DataError(
            f"The status {status.name!r} is coded {in_data[0]:g} and {in_data[1]:g} in data, but "
            f"{in_source[0]:g} and {in_source[1]:g} in source. Code it alike in both."
        )


def read_auxiliary_time(
    name: str, columns: Sequence[Column], sheet: Sheet, remarks: Remarks
) -> tuple[Floats, Floats | None]:
    """Read ``Surv(time, status)`` as normal scores, and as the Cox family's ``y``.

    With no event it tells nothing, so the scores are all NaN and there is no ``y``.
    """
    _check_status_coding(columns[1], sheet, remarks)
    y = COX.read_auxiliary(columns, remarks)
    seen = is_present(y)
    scores = np.full(len(y), np.nan)
    if not seen.any() or np.ptp(COX.distinguishing(y[seen])) == 0:
        _set_aside(name, "has no events that tell patients apart", remarks)
        return scores, None
    scores[seen] = COX.per_offset(y[seen], np.zeros(seen.sum()))
    return scores, y


def _set_aside(name: str, reason: str, remarks: Remarks) -> None:
    message = f"The auxiliary {name} {reason}, so it was set aside."
    remarks.note(message, "constant auxiliary", name)
    remarks.warn(f"{message} Check its coding, or leave it out.", "constant auxiliary", name)
