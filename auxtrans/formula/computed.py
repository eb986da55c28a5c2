"""An expression together with how it reads its columns, learned once and then replayed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..data import (
    Column,
    ColumnType,
    Remarks,
    Sheet,
    as_series,
    column_types,
    date_error,
    dates,
    fold,
    ignores_case,
    infinity_error,
    label_of,
    match_levels,
    parse_number,
    plausibility,
    read_column,
)
from ..errors import DataError, FormulaError, in_training, listing, suggestion
from .backend.transforms import Coded, Numeric
from .expressions import Expression
from .r_language import names as r_names

#: Two computations of one value agree within this relative difference,
_RELATIVE_TOLERANCE = 1e-9
#: or, near zero, within this share of the largest value.
_TOLERANCE_NEAR_ZERO = 1e-12
#: The inputs by which the rows are sorted, when looking for a dependence between rows.
_TRIAL_INPUTS = 3


def has_every_input(inputs: Mapping[str, pd.Series]) -> Mask:
    """Mark the rows in which none of an expression's columns is missing."""
    return np.all([values.notna() for values in inputs.values()], axis=0)


def _same_cells(one: Any, other: Any, size: float = 0.0) -> bool:
    """Compare two computed arrays, allowing for the rounding of numbers of this ``size``."""
    if one.shape != other.shape or one.dtype != other.dtype:
        return False
    if one.dtype == object:
        return np.array_equal(one, other)
    absolute = _TOLERANCE_NEAR_ZERO * size
    return np.allclose(one, other, rtol=_RELATIVE_TOLERANCE, atol=absolute, equal_nan=True)


def _support(values: Floats) -> tuple[int, int]:
    """Count the observed values, and those of them that differ from the median."""
    observed = values[~np.isnan(values)]
    if not len(observed):
        return 0, 0
    return len(observed), int(np.count_nonzero(observed != np.median(observed)))


def _input_types(expression: Expression, sheet: Sheet, remarks: Remarks) -> dict[str, ColumnType]:
    """Decide how an expression reads each of its columns."""
    types = {}
    for name in expression.columns:
        column = sheet.column(name)
        if expression.is_categorical_column and name == expression.columns[0]:
            types[name] = ColumnType("category")
            continue
        known = column_types.input_type(
            column, expression.quoted, remarks, expression.runs_callers_code
        )
        if known.kind == "ordered" and not expression.only_tests(name):
            column_types.check_scale(column, expression.quoted, remarks)
        if known.kind == "text" and expression.transform == "hashed":
            known = replace(known, levels=(), counts=())  # it is made for levels never seen
        types[name] = known
    return types


def _trial_batches(inputs: Mapping[str, pd.Series], rows: Ints) -> Iterator[Ints]:
    """Choose batches unlike the whole: extremes, missing values, halves, another order."""
    yield np.arange(len(rows))[::-1]
    for values in list(inputs.values())[:_TRIAL_INPUTS]:
        order = np.arange(len(rows))
        with contextlib.suppress(TypeError):
            ranks = pd.factorize(values.iloc[rows], sort=True)[0]
            order = np.argsort(ranks, kind="stable")
        yield order[:1]
        yield order[-1:]
        if len(rows) > 1:
            yield from np.array_split(order, 2)


def _check_one_value_for_each_row(text: str, columns: list[Any], rows: Ints) -> None:
    if not columns or any(np.shape(column) != rows.shape for column in columns):
        raise FormulaError(
            f"{text} must give one value for each row. Check its arguments; across several "
            "columns, np.mean and np.sum need axis=0."
        )


@dataclass(frozen=True)
class Computed:
    """An expression, with the type of each column that it reads."""

    expression: Expression
    types: dict[str, ColumnType]
    constant: bool = False  #: undefined on constant input, as scale() is; it counts as 0
    #: For each numeric input, the training rows that have it, and those off its usual value.
    support: dict[str, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def prepare(cls, expression: Expression, sheet: Sheet, remarks: Remarks) -> Computed:
        """Learn the type of each input."""
        types = _input_types(expression, sheet, remarks)
        numeric = (name for name, known in types.items() if known.kind in ("number", "flag"))
        support = {name: _support(sheet.column(name).numbers()) for name in numeric}
        computed = cls(expression, types, support=support)
        computed._warn_of_absent_levels(sheet, remarks)
        computed.warn_of_missing_codes(sheet, remarks)
        return computed

    def warn_of_missing_codes(self, sheet: Sheet, remarks: Remarks) -> None:
        """Warn of a code such as 999 in an input, unless the expression mentions that code."""
        mentioned = [each for each in self.expression.literals if type(each) in (int, float)]
        for name, known in self.types.items():
            if known.kind == "number":
                values = sheet.column(name).numbers()
                unmentioned = values[~np.isin(np.abs(values), mentioned)]
                plausibility.warn_of_missing_codes([name], unmentioned[:, None], remarks)

    def _warn_of_absent_levels(self, sheet: Sheet, remarks: Remarks) -> None:
        """Warn of a test such as ``sex == "Femal"``, which no row can pass."""
        text = self.expression.text
        for name, constants in self.expression.tested_values():
            if any(pd.isna(constant) is True for constant in constants):
                raise FormulaError(
                    f"In {text}, nothing is ever equal to a missing value. Write is.na({name}) or "
                    f"{name}.isna()."
                )
            kind = self.types[name].kind
            if kind in ("number", "flag"):
                levels = []
                absent = [each for each in constants if isinstance(each, str)]
                if name in self.expression.r_calls.matched:  # %in% finds 2 by "2"
                    absent = [each for each in absent if parse_number(each) is None]
            elif kind in ("text", "ordered"):
                levels = self._levels(sheet.column(name))
                absent = [each for each in constants if each not in levels]
                if name in self.expression.guarded:
                    # A label that is quoted twice may be the fill, as in x.fillna("a") == "a".
                    absent = [each for each in absent if self.expression.quoted.count(each) < 2]
            else:
                continue
            if absent:
                hint = suggestion(absent[0], map(str, levels))
                hint = hint or f" It holds {listing(levels, 8) or 'numbers'}."
                remarks.warn(
                    f"{text} looks for {listing(absent)} in {name!r}, which no row has.{hint}",
                    "absent level",
                    text,
                )

    def _levels(self, column: Column) -> list[Any]:
        """List the labels that an input has or declares."""
        values, _ = self.read(column)
        levels = list(values.dropna().unique())
        if column.declared:
            levels += list(column.values.cat.categories)
        return list(dict.fromkeys(levels))

    @property
    def handles_missing(self) -> bool:
        """Tell whether it deals with missing values itself, as ``x.isna()`` and ``ifelse`` do."""
        return bool(self.expression.guarded) or self.expression.r_calls.follow_missing_values

    def column_levels(self, levels: Sequence[Any]) -> Sequence[Any]:
        """Give the values of the column behind the ``levels`` of a categorical such as ``C(x)``."""
        return self.expression.relabelled or levels

    def rows_to_learn_from(self, inputs: Mapping[str, pd.Series], complete_rows: Ints) -> Ints:
        """Choose the rows that place its knots. R also counts those that lack another covariate."""
        if not self.expression.r_calls.has("cut", *r_names.SPLINES):
            return complete_rows
        return np.flatnonzero(has_every_input(inputs) | self.handles_missing)

    def read(self, column: Column) -> tuple[pd.Series, list[Any]]:
        """Read one input as it was read in training; list its labels that training never saw."""
        known = self.types[column.name]
        if known.kind == "date":
            return dates.stored_as(column.name, column.values, known.storage), []
        if known.kind in ("number", "flag"):
            return pd.Series(column.numbers()), []
        if known.kind == "category":
            labels = pd.Series(column.labels())
            return labels if column.declared else labels.astype(object), []
        if column.holds == "dates":
            raise date_error(column.name)
        if known.kind == "ordered":
            codes, unseen = match_levels(column.labels(), known.levels)
            levels = pd.Index(known.levels, dtype=object)
            ordered = pd.Categorical.from_codes(np.maximum(codes, -1), levels, ordered=True)
            return pd.Series(ordered), unseen
        return self._read_text(column, known.levels)

    def _read_text(self, column: Column, levels: tuple[Any, ...]) -> tuple[pd.Series, list[Any]]:
        """Read labels, spelt as the expression spells them, or else as training did."""
        labels = column.labels()
        codes, unseen = match_levels(labels, levels)
        if column.holds == "numbers" and (unseen or not levels) and not column.is_missing.all():
            raise DataError(
                f"{column.name!r} was text {in_training()} but holds numbers here. Use the same "
                "labels."
            )
        # I(smoker == "yes") must also find "Yes".
        quoted = self.expression.quoted
        spelling = {fold(text): text for text in quoted if ignores_case(text)}

        def spelt(level: Any) -> Any:
            return level if level in quoted else spelling.get(fold(str(level)), level)

        cells = np.array([*map(spelt, labels.categories), None], object)[labels.codes]
        matched = codes >= 0
        cells[matched] = np.array(list(map(spelt, levels)), object)[codes[matched]]
        unseen = [label for label in unseen if spelt(label) not in quoted] if levels else []
        return pd.Series(cells, dtype=object), unseen

    def commonest(self, name: str) -> Any:
        """Give an input's commonest level, as :meth:`read` spells it."""
        known = self.types[name]
        level = known.levels[int(np.argmax(known.counts or (1,)))]
        values, _ = self.read(read_column(name, pd.Series([level], dtype=object)))
        return values.iloc[0]

    def learn(
        self, inputs: Mapping[str, pd.Series], rows: Ints, check_size: Callable[[int], None]
    ) -> Computed:
        """Learn the transforms' state and any summaries from these rows."""
        expression = self.expression.learn(self.operands(inputs, rows), check_size)
        learned = replace(self, expression=expression)
        if not expression.learned and not expression.summaries:
            return learned
        if all(values.iloc[rows].nunique() == 1 for values in inputs.values()):
            values = learned._run(inputs, rows)
            if isinstance(values, Numeric) and not np.isfinite(values.values).any():
                return replace(self, expression=replace(self.expression, learned={}), constant=True)
        return learned

    def values(self, inputs: Mapping[str, pd.Series], rows: Ints) -> Numeric | Coded:
        """Compute it on these rows. The data of a :class:`Coded` is a :class:`Column`."""
        if self.constant:
            return Numeric(np.zeros((len(rows), 1)))
        values = self._run(inputs, rows)
        if isinstance(values, Numeric) and np.isinf(values.values).any():
            raise infinity_error([self.expression.text])
        return values

    def depends_on_resolution(self, inputs: Mapping[str, pd.Series], rows: Ints) -> bool:
        """Tell whether it counts a date or a duration in the unit that happens to store it."""
        dated = [name for name, values in inputs.items() if values.dtype.kind in "mM"]
        if self.constant or not dated:
            return False
        # Whole seconds are the same in every resolution.
        in_seconds = dict(inputs)
        for name in dated:
            in_seconds[name] = inputs[name].dt.as_unit("s").dt.as_unit(inputs[name].dt.unit)
        converted = {
            name: dates.in_another_resolution(values) for name, values in in_seconds.items()
        }
        try:
            first = self._cells(in_seconds, rows)
            second = self._cells(converted, rows)
        except (FormulaError, DataError):
            return False
        return not _same_cells(first, second)

    def warn_of_resolution(
        self, inputs: Mapping[str, pd.Series], rows: Ints, remarks: Remarks
    ) -> None:
        """Warn if the same dates or durations, stored otherwise, would have given another fit."""
        if self.depends_on_resolution(inputs, rows):
            stored = [
                f"{name!r} is {known.storage}"
                for name, known in self.types.items()
                if known.storage
            ]
            remarks.warn(
                f"{self.expression.text} depends on the resolution in which dates or durations are "
                f"stored ({'; '.join(stored)}). New rows are converted to that, but it is safer to "
                "state the unit, as in x.dt.days or x / pd.Timedelta(hours=1).",
                "resolution",
                self.expression.text,
            )

    def _cells(self, inputs: Mapping[str, pd.Series], rows: Ints) -> Any:
        """Compute it as an array of numbers or of labels."""
        values = self._run(inputs, rows)
        if isinstance(values, Numeric):
            return values.values
        return np.array([label_of(cell) for cell in values.data.cells], object)

    def is_rowwise(self, inputs: Mapping[str, pd.Series], rows: Ints) -> bool:
        """Tell whether each row gets the same value beside other rows, and alone."""
        if self.constant or self.expression.is_plainly_rowwise:
            return True
        whole = self._cells(inputs, rows)
        size = 0 if whole.dtype == object else np.abs(whole[np.isfinite(whole)]).max(initial=0)
        for batch in _trial_batches(inputs, rows):
            try:
                cells = self._cells(inputs, rows[batch])
            except (FormulaError, DataError):
                if len(batch) == 1:  # it would fail for one new patient too, and so mislead nobody
                    continue
                return False
            if not _same_cells(cells, whole[batch], size):
                return False
        return True

    def operands(self, inputs: Mapping[str, pd.Series], rows: Ints) -> dict[str, pd.Series]:
        """Take some rows of each input, with a complete indicator as True and False."""
        expression = self.expression
        operands = {}
        for name, values in inputs.items():
            operand = pd.Series(values.array.take(rows), dtype=values.dtype, name=name)
            is_indicator = self.types[name].kind == "flag"
            as_booleans = expression.dialect.passes_booleans(name in expression.guarded)
            if is_indicator and as_booleans and operand.isin((0, 1)).all():
                operand = operand.astype(bool)
            operands[name] = operand
        return operands

    def _run(self, inputs: Mapping[str, pd.Series], rows: Ints) -> Numeric | Coded:
        """Evaluate the expression, and read its result as numbers or as labels."""
        text = self.expression.text
        result = self.expression.evaluate(self.operands(inputs, rows))
        if isinstance(result, dict):
            columns = list(result.values())
            _check_one_value_for_each_row(text, columns, rows)
            return Numeric(np.column_stack(columns), tuple(result))
        if isinstance(result, Coded):
            _check_one_value_for_each_row(text, [result.data], rows)
            return replace(result, data=read_column(text, as_series(result.data)))
        _check_one_value_for_each_row(text, [result], rows)
        # Nobody typed a computed number.
        column = read_column(text, as_series(result), restore_decimals=False)
        if column.holds == "dates":
            raise date_error(text)
        if column.holds == "labels":
            return Coded(column)
        return Numeric(column.values.to_numpy()[:, None], boolean=column.boolean)
