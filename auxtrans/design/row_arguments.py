"""Arguments such as ``offset``, ``groups`` and ``by``, which give a value to each row.

Each may be a column's name, an expression or a vector. Numbers may also be one for all rows, and
labels may be a list of several, which are crossed.
"""

from __future__ import annotations

import numbers
import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..data import Remarks, Sheet, Table, as_series, column_types, read_column, row_values, shape_of
from ..errors import DataError, FormulaError, OptionError, caller
from ..formula import Expression, bind
from .outcomes import Variable
from .size_limit import DEFAULT_MAX_GB, SizeLimit

#: Text with one of these is an expression, unless it is a column's name.
_OPERATOR = re.compile(r"[-+*/%()<>=&|~`!^]")
#: A longer list is taken for the rows' values, and not for labels to be crossed.
_MOST_CROSSED = 10


def formula_context(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """Give the names that an expression may use: those passed, or else the caller's."""
    if context is None:
        frame = caller()[0]
        return ChainMap(dict(frame.f_locals), frame.f_globals)
    if not isinstance(context, Mapping):
        raise OptionError(f"context must be a dict of names; got {type(context).__name__}.")
    return context


def crossed(parts: Sequence[pd.Categorical]) -> pd.Categorical:
    """Give one label to each combination of labels that occurs."""
    if len(parts) == 1:
        return parts[0]
    codes = np.column_stack([part.codes for part in parts])
    complete = (codes >= 0).all(axis=1)
    cells, cell_of_row = np.unique(codes[complete], axis=0, return_inverse=True)
    combinations = [
        [part.categories[code] for part, code in zip(parts, cell, strict=True)] for cell in cells
    ]
    names = [", ".join(map(str, labels)) for labels in combinations]
    if len(set(names)) < len(names):  # the labels themselves have commas
        names = [", ".join(map(repr, labels)) for labels in combinations]
    cell_codes = np.full(len(codes), -1)
    cell_codes[complete] = cell_of_row.ravel()
    return pd.Categorical.from_codes(cell_codes, pd.Index(names, dtype=object))


@dataclass(frozen=True)
class Arguments:
    """Reads arguments against the rows of the data, followed by those of any source.

    A source row that an argument does not cover gets a missing value.
    """

    tables: Sequence[Table]
    remarks: Remarks
    context: Mapping[str, Any] | None = None  #: None stands for the caller's names

    @property
    def _total(self) -> int:
        """The number of rows in the data and the source together."""
        return sum(map(len, self.tables))

    def expression(self, argument: str, text: str) -> Expression | None:
        """Read text as an expression; None if it is the name of a column."""
        data = self.tables[0]
        if text in data or not _OPERATOR.search(text):
            data.require([text])
            return None
        try:
            return bind(text, data.names, formula_context(self.context), data.names)
        except FormulaError as error:
            raise FormulaError(f"{argument}={text!r} cannot be read. {error}") from None

    def _parts(self, given: Any) -> list[Any]:
        """Split a list of several columns, expressions or vectors."""
        if isinstance(given, pd.DataFrame) and given.shape[1]:
            return [column for _, column in given.items()]
        if not isinstance(given, list | tuple):
            return [given]
        one_for_each_row = len(given) in (len(self.tables[0]), self._total)
        if one_for_each_row or not 0 < len(given) <= _MOST_CROSSED:
            return [given]
        if all(isinstance(part, str) or len(shape_of(part)) == 1 for part in given):
            return list(given)
        return [given]

    def columns(self, argument: str, given: Any) -> set[str]:
        """List the columns that an argument reads."""
        columns: set[str] = set()
        for part in self._parts(given):
            if isinstance(part, str):
                expression = self.expression(argument, part)
                columns.update(expression.columns if expression else [part])
        return columns

    def name(self, given: Any) -> str | None:
        """Say what some labels are labels of, if that is known."""
        parts = self._parts(given)
        names = [part if isinstance(part, str) else getattr(part, "name", None) for part in parts]
        return None if None in names else ", ".join(map(str, names))

    def _evaluate(self, expression: Expression, table: Table) -> pd.Series:
        """Compute an expression in every row of one table."""
        sheet = Sheet(table)
        limit = SizeLimit(rows=len(sheet), column_bytes=8 * len(sheet), max_gb=DEFAULT_MAX_GB)
        variable = Variable.learn(
            expression.text, expression, sheet, limit, self.remarks, probe=False
        )
        column = variable.read(sheet, self.remarks)
        return column.cells if column.boolean else column.values

    def _read_text(self, argument: str, text: str) -> pd.Series:
        """Read a column or an expression from each table that has the columns for it."""
        expression = self.expression(argument, text)
        needed = expression.columns if expression else [text]
        tables = [table for table in self.tables if all(name in table for name in needed)]
        if expression:
            parts = [self._evaluate(expression, table) for table in tables]
        else:
            parts = [table.column(text) for table in tables]
        return pd.concat(parts, ignore_index=True)

    def _covered(self, argument: str, given: Any) -> pd.Series:
        """Read the values of as many rows as the argument covers."""
        if isinstance(given, str):
            return self._read_text(argument, given)
        if len(self.tables) > 1 and shape_of(given) == (self._total,):
            return as_series(given)
        return row_values.per_row(argument, given, self.tables[0].index)

    def values(self, argument: str, given: Any) -> pd.Series:
        """Read an argument that stands for numbers, and that may have no missing value."""
        if isinstance(given, numbers.Real | np.ndarray) and not shape_of(given):
            given = np.full(self._total, given)
        values = self._covered(argument, given)
        if values.isna().any():
            raise _missing_error(argument)
        if len(values) == self._total:
            return values
        return values.astype(object).reindex(range(self._total))

    def numbers(self, argument: str, given: Any) -> Floats:
        """Read a number for each row."""
        return read_column(argument, self.values(argument, given)).numbers()

    def subset(self, given: Any) -> Ints:
        """List the rows that ``subset`` chooses. As in R, a condition that is missing is false."""
        if isinstance(given, str):
            given = self._condition("subset", given)
        return row_values.subset_rows(given, self.tables[0].index, self._total)

    def _condition(self, argument: str, text: str) -> Mask:
        """Read a column or an expression that is true or false."""
        column = read_column(argument, self._read_text(argument, text))
        if column.holds != "numbers" or not column.values.dropna().isin((0, 1)).all():
            raise OptionError(
                f"{argument}={text!r} must be true or false in each row. Write a condition, such "
                "as 'age >= 18'."
            )
        if column.is_missing.any():
            self.remarks.note(f"Rows where the condition of {argument}= is missing were left out.")
        return (column.values == 1).to_numpy()

    def weights(self, given: Any) -> Floats | None:
        """Read row weights, if there are any."""
        if given is None:
            return None
        return row_values.read_weights(self.values("weights", given), self.remarks)

    def labels(self, argument: str, given: Any, complete: bool = False) -> pd.Categorical:
        """Read labels as a covariate's are read. If ``complete``, none may be missing."""
        parts = []
        for part in self._parts(given):
            name = part if isinstance(part, str) else argument
            labels = column_types.read_categories(name, self._covered(argument, part), self.remarks)
            if complete and labels.isna().any():
                raise _missing_error(argument)
            uncovered = np.full(self._total - len(labels), -1)
            codes = np.r_[labels.codes, uncovered]
            parts.append(pd.Categorical.from_codes(codes, labels.categories))
        return crossed(parts)

    def groups(self, given: Any) -> Ints | None:
        """Give each group a number. A source row with no label is a group by itself."""
        if given is None:
            return None
        codes = self.labels("groups", given, complete=True).codes.astype(np.int64)
        unused_codes = codes.max() + 1 + np.arange(len(codes))
        return np.where(codes < 0, unused_codes, codes)


def _missing_error(argument: str) -> DataError:
    return DataError(
        f"{argument} has missing values. Fill them, or leave those rows out of the data."
    )
