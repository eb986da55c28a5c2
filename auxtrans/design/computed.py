"""Computing an expression on untidy columns, so that a gap going in is a gap coming out."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints, Mask
from ..errors import DataError, FormulaError, listing, warn
from . import doubts
from .backend import Coded, Numeric
from .columns import (
    as_numbers,
    date_error,
    fold,
    ignores_case,
    is_temporal,
    label_of,
    match_levels,
    read_column,
    read_labels,
)
from .expressions import Expression
from .table import Table, as_series


def infinity_error(names: list[str]) -> DataError:
    """Refuse infinite values."""
    return DataError(
        f"{listing(names)} has infinite values. Look for a division by zero or log(0), and "
        "replace them with numbers or gaps."
    )


def _kind_of(name: str, raw: pd.Series, notes: list[str]) -> Any:
    """Classify a column as 'date', 'flag', 'number', 'text', or by its ordered levels."""
    if is_temporal(raw):
        return "date"
    if pd.api.types.infer_dtype(raw, skipna=True) == "boolean":
        return "flag"
    if isinstance(raw.dtype, pd.CategoricalDtype):
        levels = list(
            read_labels(name, pd.Series(raw.dtype.categories, dtype=raw.dtype)).categories
        )
        if not any(isinstance(level, str) for level in levels):
            return "number"
        return levels if raw.dtype.ordered else "text"
    return "number" if read_column(name, raw, notes).dtype.kind == "f" else "text"


@dataclass(frozen=True)
class Computed:
    """An expression, with what it learned from the training rows."""

    expression: Expression
    kinds: dict[str, Any]
    fills: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)
    constant: bool = False  #: undefined on constant input, as scale() is; it counts as 0

    @classmethod
    def prepare(
        cls, expression: Expression, table: Table, impute: bool, notes: list[str]
    ) -> Computed:
        """Learn the type of each input, and what fills its gaps."""
        coded = expression.columns[0] if expression.transform == "C" else None
        kinds = {
            name: "label" if name == coded else _kind_of(name, table.column(name), notes)
            for name in expression.columns
        }
        computed, fills = cls(expression, kinds), {}
        if impute and not expression.handles_gaps:
            for name, values in computed.inputs(table).items():
                if kinds[name] not in ("label", "date") and values.notna().any():
                    numeric = kinds[name] == "number"
                    fill = values.median() if numeric else values.mode().iloc[0]
                    fills[name] = fill if isinstance(fill, str) else float(fill)
        return replace(computed, fills=fills)

    def inputs(self, table: Table) -> dict[str, pd.Series]:
        """Read the inputs as they were read in training."""
        inputs = {name: self._read(name, table.column(name)) for name in self.expression.columns}
        return {
            name: (values.fillna(self.fills[name]) if name in self.fills else values).rename(name)
            for name, values in inputs.items()
        }

    def _read(self, name: str, raw: pd.Series) -> pd.Series:
        kind = self.kinds[name]
        if kind == "date":
            return raw
        if kind in ("number", "flag"):
            if is_temporal(raw):
                raise date_error(name)
            plain = raw.dtype.kind in "biuf"
            values = (
                raw.to_numpy(float, na_value=np.nan)
                if plain
                else as_numbers(name, read_labels(name, raw))
            )
            if np.isinf(values).any():
                raise infinity_error([name])
            return pd.Series(values)
        labels = read_labels(name, raw)
        if kind == "label":
            return (
                pd.Series(labels) if raw.dtype == "category" else pd.Series(labels).astype(object)
            )
        if kind == "text":
            if len(labels.categories) and not any(isinstance(x, str) for x in labels.categories):
                raise DataError(
                    f"{name!r} was text in training but holds numbers here. Use the same labels."
                )
            # I(smoker == "yes") must also find "Yes".
            literals = self.expression.literals(str)
            spelling = {fold(text): text for text in literals if ignores_case(text)}
            levels = [
                x if x in literals else spelling.get(fold(str(x)), x) for x in labels.categories
            ]
            return pd.Series(np.array([*levels, None], object)[labels.codes], dtype=object)
        codes, unknown = match_levels(labels, kind)
        if unknown:
            raise DataError(
                f"{name!r} has the level {listing(unknown)}, which is not among its ordered "
                f"levels {listing(kind)}. Recode it."
            )
        return pd.Series(pd.Categorical.from_codes(codes, kind, ordered=True))

    def gaps(self, inputs: dict[str, pd.Series]) -> dict[str, Mask]:
        """Mark each input's gaps, unless the expression deals with them."""
        if self.expression.handles_gaps:
            return {}
        return {name: values.isna().to_numpy() for name, values in inputs.items()}

    def learn(self, inputs: dict[str, pd.Series], rows: Ints) -> Computed:
        """Learn the transforms' state from these rows."""
        state: dict[str, Any] = {}
        values = self._run(inputs, rows, state)
        undefined = isinstance(values, Numeric) and not np.isfinite(values.values).any()
        constant = (
            undefined and bool(state) and all(v.iloc[rows].nunique() == 1 for v in inputs.values())
        )
        return replace(self, state={} if constant else state, constant=constant)

    def values(self, inputs: dict[str, pd.Series], rows: Ints) -> Numeric | Coded:
        """Compute it on these rows."""
        if self.constant:
            return Numeric(np.zeros((len(rows), 1)))
        values = self._run(inputs, rows, copy.deepcopy(self.state))
        if isinstance(values, Numeric) and np.isinf(values.values).any():
            raise infinity_error([self.expression.text])
        return values

    def warn_of_gap_codes(self, inputs: dict[str, pd.Series]) -> None:
        """Warn of a code such as 999 in an input, unless the expression speaks of that code."""
        for name, values in inputs.items():
            if self.kinds[name] == "number":
                column = values.to_numpy()
                known = np.isin(np.abs(column), self.expression.literals(int | float))
                doubts.warn_of_gap_codes([name], column[~known, None])

    def warn_unless_rowwise(self, inputs: dict[str, pd.Series], rows: Ints) -> None:
        """Warn if a row's value depends on the other rows, which prediction cannot replay."""

        def cells(chosen: Ints) -> Any:
            values = self.values(inputs, chosen)
            if isinstance(values, Numeric):
                return values.values
            return np.array([label_of(cell) for cell in values.data], object)

        whole = cells(rows)
        for part in (slice(1, 2), slice(len(rows) // 2, None)):
            try:
                piece = cells(rows[part])
                numeric = whole.dtype.kind == "f"
                same = (
                    np.allclose(
                        piece,
                        whole[part],
                        atol=1e-9 * np.nanmax(np.abs(whole), initial=0),
                        equal_nan=True,
                    )
                    if numeric
                    else np.array_equal(piece, whole[part])
                )
            except (FormulaError, DataError, ValueError, TypeError):
                same = False
            if len(rows[part]) and not same:
                return warn(
                    f"A row's value of {self.expression.text} depends on the other rows, so it "
                    "will differ in new data. Use center(), scale() or a fixed number in its place."
                )

    def _run(
        self, inputs: dict[str, pd.Series], rows: Ints, state: dict[str, Any]
    ) -> Numeric | Coded:
        columns = {
            name: values.iloc[rows].reset_index(drop=True) for name, values in inputs.items()
        }
        for name, values in columns.items():
            if self.kinds[name] == "flag" and values.notna().all():
                columns[name] = values.astype(bool)
        text = self.expression.text
        result = self.expression.evaluate(columns, state)
        data = result.data if isinstance(result, Coded) else result
        if any(
            np.shape(c) != rows.shape for c in (data.values() if isinstance(data, dict) else [data])
        ):
            raise FormulaError(f"{text} must give one value for each row. Check its arguments.")
        if isinstance(result, dict):
            return Numeric(np.column_stack(list(result.values())), tuple(result))
        series = as_series(data)
        if isinstance(result, Coded):
            return replace(result, data=series)
        if is_temporal(series):
            raise date_error(text)
        if series.dtype == object:
            series = series.infer_objects()
        if series.dtype.kind in "biuf":
            return Numeric(
                series.to_numpy(float, na_value=np.nan)[:, None], flag=series.dtype.kind == "b"
            )
        return Coded(series)
