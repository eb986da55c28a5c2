"""An expression together with how it reads its columns, learned once and then replayed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data.columns import (
    Column,
    ColumnType,
    check_scale,
    date_error,
    infinity_error,
    input_type,
    read_column,
)
from ..data.dates import in_another_resolution, stored_as
from ..data.labels import fold, ignores_case, label_of, match_levels
from ..data.plausibility import warn_of_missing_codes
from ..data.remarks import Remarks
from ..data.sheet import Sheet
from ..data.table import as_series
from ..errors import DataError, FormulaError, listing, suggestion
from .backend.transforms import Coded, Numeric
from .expressions import Expression


def _with_fill(found: ColumnType, values: pd.Series) -> ColumnType:
    if found.kind in ("category", "date") or values.isna().all():
        return found
    fill = values.median() if found.kind == "number" else values.mode().iloc[0]
    return replace(found, fill=fill if isinstance(fill, str) else float(fill))


def _same_cells(one: Any, other: Any, size: float = 0.0) -> bool:
    """Compare two computed arrays, allowing for the rounding of numbers of this ``size``."""
    if one.shape != other.shape or one.dtype != other.dtype:
        return False
    if one.dtype == object:
        return np.array_equal(one, other)
    return np.allclose(one, other, rtol=1e-9, atol=1e-12 * size, equal_nan=True)


def _support(values: Floats) -> tuple[int, int]:
    seen = values[~np.isnan(values)]
    return len(seen), int(np.count_nonzero(seen != np.median(seen))) if len(seen) else 0


@dataclass(frozen=True)
class Computed:
    """An expression, with the type of each column that it reads."""

    expression: Expression
    types: dict[str, ColumnType]
    constant: bool = False  #: undefined on constant input, as scale() is; it counts as 0
    #: For each numeric input, the training rows that have it, and those off its usual value.
    support: dict[str, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def prepare(
        cls, expression: Expression, sheet: Sheet, impute: bool, remarks: Remarks
    ) -> Computed:
        """Learn the type of each input, and what fills its missing values."""
        program = expression.program
        types = {}
        for name in expression.columns:
            column = sheet.column(name)
            if expression.transform == "C" and name == expression.columns[0]:
                types[name] = ColumnType("category")
                continue
            found = input_type(column, expression.quoted, remarks, expression.runs_own_code)
            types[name] = found
            if found.kind == "ordered" and not program.only_tests(name):
                check_scale(column, expression.quoted, remarks)
        if expression.transform == "hashed":  # made for levels that training never saw
            types = {
                name: replace(t, levels=(), counts=()) if t.kind == "text" else t
                for name, t in types.items()
            }
        numeric = (name for name, known in types.items() if known.kind in ("number", "flag"))
        support = {name: _support(sheet.column(name).numbers()) for name in numeric}
        computed = cls(expression, types, support=support)
        computed._warn_of_absent_levels(sheet, remarks)
        computed.warn_of_missing_codes(sheet, remarks)
        for name in expression.columns if impute else ():
            if name not in program.guarded:
                types[name] = _with_fill(types[name], computed.read(sheet.column(name))[0])
        return computed

    def warn_of_missing_codes(self, sheet: Sheet, remarks: Remarks) -> None:
        """Warn of a code such as 999 in an input, unless the expression speaks of that code."""
        spoken = [x for x in self.expression.program.literals if type(x) in (int, float)]
        for name in (name for name, known in self.types.items() if known.kind == "number"):
            values = sheet.column(name).numbers()
            warn_of_missing_codes([name], values[~np.isin(np.abs(values), spoken), None], remarks)

    def _warn_of_absent_levels(self, sheet: Sheet, remarks: Remarks) -> None:
        for name, constants in self.expression.tested_values():
            column = sheet.column(name)
            kind = self.types[name].kind
            if any(pd.isna(constant) is True for constant in constants):
                raise FormulaError(
                    f"In {self.expression.text}, nothing is ever equal to a missing value. Write "
                    f"{name}.isna()."
                )
            if kind in ("number", "flag"):
                known = []
                absent = [x for x in constants if isinstance(x, str)]
            elif kind in ("text", "ordered"):
                known = list(self.read(column)[0].dropna().unique())
                known += list(column.values.cat.categories) if column.declared else []
                known = list(dict.fromkeys(known))
                filled = self.expression.quoted if name in self.expression.program.guarded else []
                absent = [x for x in constants if x not in known and filled.count(x) < 2]
            else:
                continue
            if absent:
                hint = suggestion(absent[0], map(str, known))
                hint = hint or f" It holds {listing(known, 8) or 'numbers'}."
                remarks.warn(
                    f"{self.expression.text} looks for {listing(absent)} in {name!r}, which no row "
                    f"has.{hint}",
                    "absent level",
                    self.expression.text,
                )

    @property
    def handles_missing(self) -> bool:
        """Tell whether it asks about missing values itself, as ``x.isna()`` does."""
        return bool(self.expression.program.guarded)

    def read(self, column: Column) -> tuple[pd.Series, list[Any]]:
        """Read one input as it was read in training; list its labels that training never saw."""
        name = column.name
        known = self.types[column.name]
        if known.kind == "date":
            return stored_as(name, column.values, known.storage), []
        if known.kind in ("number", "flag"):
            return pd.Series(column.numbers()), []
        if column.holds == "dates" and known.kind != "category":
            raise date_error(name)
        labels = column.labels()
        if known.kind == "category":
            return pd.Series(labels) if column.declared else pd.Series(labels).astype(object), []
        codes, unknown = match_levels(labels, known.levels)
        if known.kind == "ordered":
            levels = pd.Index(known.levels, dtype=object)
            ordered = pd.Categorical.from_codes(np.maximum(codes, -1), levels, ordered=True)
            return pd.Series(ordered), unknown
        if (
            column.holds == "numbers"
            and (unknown or not known.levels)
            and not column.is_missing.all()
        ):
            raise DataError(
                f"{name!r} was text in training but holds numbers here. Use the same labels."
            )
        # I(smoker == "yes") must also find "Yes".
        quoted = self.expression.quoted
        spelling = {fold(text): text for text in quoted if ignores_case(text)}

        def spelt(level: Any) -> Any:
            return level if level in quoted else spelling.get(fold(str(level)), level)

        cells = np.array([*map(spelt, labels.categories), None], object)[labels.codes]
        cells[codes >= 0] = np.array(list(map(spelt, known.levels)), object)[codes[codes >= 0]]
        unknown = [x for x in unknown if spelt(x) not in quoted] if known.levels else []
        return pd.Series(cells, dtype=object), unknown

    def commonest(self, name: str) -> Any:
        """Give an input's commonest level, as :meth:`read` spells it."""
        known = self.types[name]
        level = known.levels[int(np.argmax(known.counts or (1,)))]
        return self.read(read_column(name, pd.Series([level], dtype=object)))[0].iloc[0]

    def learn(
        self, inputs: Mapping[str, pd.Series], rows: Ints, check_size: Callable[[int], None]
    ) -> Computed:
        """Learn the transforms' state and any summaries from these rows."""
        learned = replace(
            self, expression=self.expression.learn(self._operands(inputs, rows), check_size)
        )
        expression = learned.expression
        if (expression.learned or expression.summaries) and all(
            values.iloc[rows].nunique() == 1 for values in inputs.values()
        ):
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
        whole = {
            name: inputs[name].dt.as_unit("s").dt.as_unit(inputs[name].dt.unit) for name in dated
        }
        one = {**inputs, **whole}
        other = {name: in_another_resolution(values) for name, values in one.items()}
        try:
            first = self._cells(one, rows)
            second = self._cells(other, rows)
        except (FormulaError, DataError):
            return False
        return not _same_cells(first, second)

    def warn_of_resolution(
        self, inputs: Mapping[str, pd.Series], rows: Ints, remarks: Remarks
    ) -> None:
        """Warn if the same dates or durations, stored otherwise, would have given another fit."""
        if self.depends_on_resolution(inputs, rows):
            stored = [f"{n!r} is {t.storage}" for n, t in self.types.items() if t.storage]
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
        for part in self._trial_rows(inputs, rows):
            try:
                piece = self._cells(inputs, rows[part])
            except (FormulaError, DataError):
                if len(part) == 1:  # it would fail for one new patient too, and so mislead nobody
                    continue
                return False
            if not _same_cells(piece, whole[part], size):
                return False
        return True

    def _trial_rows(self, inputs: Mapping[str, pd.Series], rows: Ints) -> Iterator[Ints]:
        """Choose batches unlike the whole: extremes, missing values, halves, another order."""
        yield np.arange(len(rows))[::-1]
        for values in list(inputs.values())[:3]:
            order = np.arange(len(rows))
            with contextlib.suppress(TypeError):
                order = np.argsort(pd.factorize(values.iloc[rows], sort=True)[0], kind="stable")
            yield from (order[:1], order[-1:])
            yield from np.array_split(order, 2) if len(rows) > 1 else ()

    def _operands(self, inputs: Mapping[str, pd.Series], rows: Ints) -> dict[str, pd.Series]:
        operands = {}
        for name, values in inputs.items():
            chosen = pd.Series(values.array.take(rows), dtype=values.dtype, name=name)
            # One that tests for missing values gets floats, so that no row can change another.
            steady = self.expression.as_stored or name not in self.expression.program.guarded
            flag = self.types[name].kind == "flag" and steady and chosen.isin((0, 1)).all()
            operands[name] = chosen.astype(bool) if flag else chosen
        return operands

    def _run(self, inputs: Mapping[str, pd.Series], rows: Ints) -> Numeric | Coded:
        text = self.expression.text
        result = self.expression.evaluate(self._operands(inputs, rows))
        data = result.data if isinstance(result, Coded) else result
        several = isinstance(result, dict)
        if not all(np.shape(c) == rows.shape for c in (data.values() if several else [data])) or (
            several and not data
        ):
            raise FormulaError(
                f"{text} must give one value for each row. Check its arguments; across several "
                "columns, np.mean and np.sum need axis=0."
            )
        if several:
            return Numeric(np.column_stack(list(result.values())), tuple(result))
        column = read_column(text, as_series(data), as_stored=not isinstance(result, Coded))
        if isinstance(result, Coded):
            return replace(result, data=column)
        if column.holds == "dates":
            raise date_error(text)
        if column.holds == "labels":
            return Coded(column)
        return Numeric(column.values.to_numpy()[:, None], flag=column.boolean)
