"""Arguments that give one value for each row, and joining source-only rows to the data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..errors import DataError, OptionError, listing, warn
from .columns import as_numbers, date_error, is_temporal, looks_numeric, read_labels
from .formula import Formula
from .table import Table, as_series, shape_of


def per_row(argument: str, values: Any, index: pd.Index) -> pd.Series:
    """Line values up with the rows: by label if they are a Series in another order."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    elif isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = values[:, 0]
    if isinstance(values, pd.Series) and not values.index.equals(index):
        if values.index.is_unique and index.isin(values.index).all():
            values = values.loc[index]
        elif len(values) == len(index):
            raise OptionError(
                f"The index of {argument} differs from that of the data. Align them, or pass "
                f"{argument}.to_numpy() to match rows by position."
            )
    if shape_of(values) != (len(index),):
        raise OptionError(
            f"{argument} must have one value for each of the {len(index):,} rows; its shape is "
            f"{shape_of(values)}."
        )
    return as_series(values)


def row_mask(argument: str, values: Any, index: pd.Index) -> Mask:
    """Read a boolean for each row."""
    series = per_row(argument, values, index)
    if series.isna().any() or not series.astype(object).isin([0, 1]).all():
        raise OptionError(
            f"{argument} must be True or False in every row. Fill its gaps or recode it."
        )
    return series.to_numpy(bool)


def subset_rows(subset: Any, index: pd.Index, total: int) -> Ints:
    """Find the rows of a mask or of index labels. Source rows stay unless a mask covers them."""
    keep = np.ones(total, bool)
    if subset is None:
        return np.flatnonzero(keep)
    cells = as_series(subset) if len(shape_of(subset)) == 1 else None
    if (
        cells is None
        or cells.dtype.kind == "b"
        or (len(cells) in (len(index), total) and cells.dropna().isin([0, 1]).all())
    ):
        covered = pd.RangeIndex(total) if shape_of(subset) == (total,) != index.shape else index
        keep[: len(covered)] = row_mask("subset", subset, covered)
    elif len(absent := cells[~cells.isin(index)]):
        raise OptionError(
            f"subset must be a boolean for each row, or index labels; {listing(absent)} is not "
            "a label."
        )
    else:
        keep[: len(index)] = index.isin(cells)
    return np.flatnonzero(keep)


def row_values(argument: str, given: Any, data: Table, source: Table | None) -> pd.Series:
    """Read a column name or a vector. Source rows that it does not cover get gaps."""
    tables = [data] if source is None else [data, source]
    total = sum(map(len, tables))
    if isinstance(given, str):
        data.require([given])
        values = pd.concat(
            [t.column(given).astype(object) for t in tables if given in t], ignore_index=True
        )
    elif source is not None and shape_of(given) == (total,):
        values = as_series(given)
    else:
        values = per_row(argument, given, data.index)
    if values.isna().any():
        raise DataError(f"{argument} has gaps. Fill them, or leave those rows out of the data.")
    return values.astype(object).reindex(range(total))


def read_weights(values: pd.Series, notes: list[str]) -> Floats:
    """Check row weights."""
    weights = as_numbers("weights", read_labels("weights", values))
    if np.isnan(weights).any():
        notes.append("The rows of source were given no weights, so each has the mean weight.")
        weights[np.isnan(weights)] = np.nanmean(weights)
    if not np.isfinite(weights).all() or weights.min() < 0 or weights.max() == 0:
        raise DataError("weights must be finite, not negative, and not all 0. Correct them.")
    return weights


def read_groups(values: pd.Series) -> Ints:
    """Give each group a number. A source row with no label is a group of its own."""
    codes = read_labels("groups", values).codes.astype(np.int64)
    return np.where(codes < 0, codes.max() + 1 + np.arange(len(codes)), codes)


def _join_column(name: str, first: pd.Series, second: pd.Series) -> pd.Series:
    if is_temporal(first) != is_temporal(second):
        raise date_error(name)
    one, other = read_labels(name, first), read_labels(name, second)
    if len(one.categories) and len(other.categories) and looks_numeric(one) != looks_numeric(other):
        raise DataError(
            f"{name!r} holds values such as {listing(one.categories[:2])} in data but "
            f"{listing(other.categories[:2])} in source. Code it the same way in both."
        )
    cells = pd.concat([first.astype(object), second.astype(object)], ignore_index=True)
    declared = [column.dtype for column in (first, second) if column.dtype == "category"]
    if not declared:
        return cells
    levels = max((dtype.categories for dtype in declared), key=len)
    extra = [value for value in cells.dropna().unique() if value not in levels]
    ordered = declared[0].ordered
    if ordered and (
        extra
        or any(list(d.categories) != [x for x in levels if x in d.categories] for d in declared)
    ):
        raise DataError(
            f"The ordered levels of {name!r} differ between data and source. Give both the same "
            "dtype."
        )
    return cells.astype(pd.CategoricalDtype([*levels, *extra], ordered))


def join_source(formula: Formula, data: Table, source: Table) -> Table:
    """Stack the source-only rows under the data, with gaps for the outcomes that either lacks."""
    source.require(formula.covariate_columns)
    auxiliaries = formula.columns(formula.auxiliaries)
    if not any(name in source for name in auxiliaries):
        raise DataError(
            f"source has none of the auxiliaries ({listing(auxiliaries) or 'none are named'}), "
            "so its rows cannot help. Check its column names."
        )
    target = formula.columns([formula.target])
    if all(name in source and source.column(name).notna().any() for name in target):
        warn(
            f"source has values of the target's column {listing(target)}, which were not used as a "
            "target. Move those rows to data to use them, or drop the column."
        )
    names: Sequence[str] = list(dict.fromkeys([*target, *auxiliaries, *formula.covariate_columns]))
    data.require(formula.covariate_columns)
    both = {name for name in names if name in data and name in source}
    untidy = {name for name in both if not (data.is_plain(name) and source.is_plain(name))}
    frames = [t.frame([n for n in names if n in t and n not in untidy]) for t in (data, source)]
    joined = pd.concat(frames, ignore_index=True)
    columns = {name: _join_column(name, data.column(name), source.column(name)) for name in untidy}
    return Table(pd.concat([joined, pd.DataFrame(columns, joined.index)], axis=1), "data")
