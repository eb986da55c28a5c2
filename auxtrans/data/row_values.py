"""Lining up vectors with the rows of the data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..errors import DataError, OptionError, listing
from .columns import read_column
from .containers import as_series, shape_of
from .notes_and_warnings import Remarks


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
            f"{argument} must be True or False in every row. Fill its missing values or recode it."
        )
    return series.to_numpy(bool)


def subset_rows(subset: Any, index: pd.Index, total: int) -> Ints:
    """Find the rows of a mask or of index labels. Source rows stay unless a mask covers them.

    ``index`` is that of the data, and ``total`` counts the rows of the data and the source.
    """
    if subset is None:
        return np.arange(total)
    if isinstance(subset, set | frozenset):
        subset = list(subset)
    keep = np.ones(total, bool)
    if _lists_labels(subset, len(index), total):
        keep[: len(index)] = _rows_with_labels(as_series(subset), index)
    elif total != len(index) and shape_of(subset) == (total,):
        keep = row_mask("subset", subset, pd.RangeIndex(total))
    else:
        keep[: len(index)] = row_mask("subset", subset, index)
    return np.flatnonzero(keep)


def _lists_labels(subset: Any, data_rows: int, total: int) -> bool:
    """Tell index labels from a mask, which holds booleans, or a 0 or a 1 for each row."""
    if len(shape_of(subset)) != 1:
        return False
    cells = as_series(subset)
    if cells.dtype.kind == "b":
        return False
    one_for_each_row = len(cells) in (data_rows, total)
    return not (one_for_each_row and cells.dropna().isin([0, 1]).all())


def _rows_with_labels(labels: pd.Series, index: pd.Index) -> Mask:
    """Mark the rows with these labels. Each may be listed once, or once for each of its rows."""
    absent = labels[~labels.isin(index)]
    if len(absent):
        raise OptionError(
            f"subset must be a boolean for each row, or index labels; {listing(absent)} is not a "
            "label."
        )
    times_listed = labels.value_counts(sort=False)
    times_in_index = pd.Series(index.to_flat_index()).value_counts().reindex(times_listed.index)
    repeated = times_listed.index[(times_listed > 1) & (times_listed != times_in_index)]
    if len(repeated):
        raise OptionError(
            f"subset lists the label {listing(repeated, 3)} more than once, and it can only choose "
            "rows. For a bootstrap draw, pass data.loc[labels], with groups= to keep the copies of "
            "a row together."
        )
    return index.isin(labels)


def read_weights(values: pd.Series, remarks: Remarks) -> Floats:
    """Read and check row weights. Rows of the source that have none get the mean weight."""
    weights = read_column("weights", values).numbers().copy()
    is_missing = np.isnan(weights)
    if is_missing.any():
        remarks.note("The rows of source were given no weights, so each has the mean weight.")
        weights[is_missing] = np.nanmean(weights)
    if not np.isfinite(weights).all() or weights.min() < 0 or weights.max() == 0:
        raise DataError("weights must be finite, not negative, and not all zero. Correct them.")
    return weights
