"""Lining up vectors with the rows of the data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask
from ..errors import DataError, OptionError, listing
from .columns import read_column
from .remarks import Remarks
from .table import as_series, shape_of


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
    """Find the rows of a mask or of index labels. Source rows stay unless a mask covers them."""
    keep = np.ones(total, bool)
    if subset is None:
        return np.flatnonzero(keep)
    if isinstance(subset, str):
        raise OptionError(
            "subset must be a boolean for each row, or index labels, and not text. Write "
            f"subset=data.eval({subset!r})."
        )
    subset = list(subset) if isinstance(subset, set | frozenset) else subset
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
            f"subset must be a boolean for each row, or index labels; {listing(absent)} is not a "
            "label."
        )
    else:
        keep[: len(index)] = index.isin(cells)
        listed = cells.value_counts(sort=False)
        held = pd.Series(index.to_flat_index()).value_counts().reindex(listed.index)
        if len(repeated := listed.index[(listed > 1) & (listed != held)]):
            raise OptionError(
                f"subset lists the label {listing(repeated, 3)} more than once, and it can only "
                "choose rows. For a bootstrap draw, pass data.loc[labels], with groups= to keep "
                "the copies of a row together."
            )
    return np.flatnonzero(keep)


def read_weights(values: pd.Series, remarks: Remarks) -> Floats:
    """Check row weights."""
    weights = read_column("weights", values).numbers().copy()
    if np.isnan(weights).any():
        remarks.note("The rows of source were given no weights, so each has the mean weight.")
        weights[np.isnan(weights)] = np.nanmean(weights)
    if not np.isfinite(weights).all() or weights.min() < 0 or weights.max() == 0:
        raise DataError("weights must be finite, not negative, and not all zero. Correct them.")
    return weights
