"""The rows being read: one table, or the data over a source, with each column read once."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Ints, Mask, Matrix, stacked, take_rows
from ..errors import listing
from .columns import Column, read_column
from .stacking import stack
from .table import Table


class Sheet:
    """Some rows of ``data`` and ``source``. A column that one lacks is missing in its rows."""

    def __init__(
        self, data: Table, source: Table | None = None, restore_decimals: bool = True
    ) -> None:
        self.data = data
        self._restore_decimals = restore_decimals
        self.tables = [data] if source is None else [data, source]
        self.rows = np.arange(sum(map(len, self.tables)))
        self._has_all_rows = True
        self._plain = data.plain if source is None else set(data.plain).intersection(source.plain)
        self._columns: dict[str, Column] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def in_source(self) -> Mask:
        """Mark the source's rows."""
        return self.rows >= len(self.data)

    def take(self, rows: Ints) -> Sheet:
        """Keep some rows. What either sheet reads, the other need not read again."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        part = copy.copy(self)
        part.rows = self.rows[rows]
        part._has_all_rows = False
        return part

    def with_columns(self, columns: Sequence[Column]) -> Sheet:
        """Put other values in some columns, which have every row of the tables."""
        changed = copy.copy(self)
        replacements = {column.name: column for column in columns}
        changed._columns = {**self._columns, **replacements}
        changed._plain = set(self._plain).difference(replacements)
        return changed

    def describe_row(self, row: int) -> str:
        """Name one of its rows as the user knows it."""
        position = int(self.rows[row])
        if position < len(self.data):
            return f"row {listing(self.data.index[[position]])}"
        source = self.tables[1]
        position -= len(self.data)
        return f"row {listing(source.index[[position]])} of the source"

    def is_plain(self, name: str) -> bool:
        """Tell whether a covariate can skip :meth:`column` and go straight into a matrix."""
        return name in self._plain

    def column(self, name: str) -> Column:
        """Read one column."""
        if name not in self._columns:
            self._columns[name] = self._read_all_rows(name)
        column = self._columns[name]
        return column if self._has_all_rows else column.take(self.rows)

    def _read_all_rows(self, name: str) -> Column:
        if not any(name in table for table in self.tables):
            self.data.require([name])  # raises the error that names the column
        parts = [self._read_part(table, name) for table in self.tables]
        return parts[0] if len(parts) == 1 else stack(*parts)

    def _read_part(self, table: Table, name: str) -> Column:
        if name not in table:
            return Column(name, pd.Series(np.nan, range(len(table))))
        return read_column(name, table.column(name), self._restore_decimals)

    def numbers(self, names: Sequence[str]) -> Matrix:
        """Copy numeric covariates into one matrix, which is sparse if any of them is."""
        untidy = dict.fromkeys(name for name in names if name not in self._plain)
        plain = [name for name in names if name not in untidy] if untidy else names
        parts = [table.numbers(plain, self._restore_decimals) for table in self.tables]
        block = stacked(parts, axis=0)
        if not self._has_all_rows:
            block = take_rows(block, self.rows)
        if not untidy:
            return block
        parsed = np.array([self.column(name).numbers() for name in untidy]).T
        joined = stacked([block, parsed], axis=1)
        position = {name: k for k, name in enumerate([*plain, *untidy])}
        return joined[:, [position[name] for name in names]]
