"""Turning whatever holds the user's data (polars, Arrow, dicts, lists) into pandas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError


def shape_of(values: Any) -> tuple[int, ...]:
    """Give the shape of any container. Ragged rows count as single cells."""
    try:
        return np.shape(values)
    except ValueError:
        return (len(values),)


def stored_type(dtype: Any) -> np.dtype[Any]:
    """Find the NumPy dtype behind a nullable, Arrow or sparse one."""
    if hasattr(dtype, "numpy_dtype"):
        return np.dtype(dtype.numpy_dtype)
    return np.dtype(getattr(dtype, "subtype", dtype))


def distinct_dtypes(dtypes: Iterable[Any]) -> list[Any]:
    """List each dtype object once. They are compared by identity, since hashing them is slow."""
    return list({id(dtype): dtype for dtype in dtypes}.values())


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """Read a pandas, polars or Arrow frame, a mapping of columns, or one row."""
    if isinstance(data, pd.DataFrame):
        dtypes = distinct_dtypes(data.dtypes.tolist())
        if any(map(_has_foreign_byte_order, dtypes)):
            return pd.concat([_in_native_byte_order(column) for _, column in data.items()], axis=1)
        return data
    if isinstance(data, pd.Series):
        row_label = 0 if data.name is None else data.name
        return pd.DataFrame([dict(data)], index=[row_label])
    if _is_polars(data) and hasattr(data, "select"):
        return _from_polars(data)
    if hasattr(data, "to_pandas") and hasattr(data, "column_names"):  # an Arrow table
        return data.to_pandas()
    if isinstance(data, Mapping) or _is_records(data):
        is_one_row = isinstance(data, Mapping) and not any(map(shape_of, data.values()))
        try:
            return pd.DataFrame([data] if is_one_row else data)
        except ValueError as error:
            raise DataError(f"The columns of {argument} do not form a table: {error}.") from None
    raise DataError(
        f"{argument} must be a pandas or polars DataFrame, or a dict of columns; got "
        f"{type(data).__name__}. Read a file first, for example with pandas.read_csv."
    )


def as_series(values: Any) -> pd.Series:
    """Read one column from any container, indexed by position."""
    if _is_polars(values):
        values = _from_polars(values.to_frame()).iloc[:, 0]
    series = _in_native_byte_order(pd.Series(values)).reset_index(drop=True)
    if series.dtype == object:  # read_stata(convert_missing=True) keeps Stata's .a to .z
        is_missing = [type(cell).__name__ == "StataMissingValue" for cell in series.to_numpy()]
        return series.mask(is_missing) if any(is_missing) else series
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype) and hasattr(series.dtype.pyarrow_dtype, "ordered"):
        return series.array.__arrow_array__().to_pandas()  # Arrow's dictionary is a categorical
    return series


def _is_records(data: Any) -> bool:
    """Tell whether data are rows with named fields: a list of dicts, or a structured array."""
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return True
    dtype = getattr(data, "dtype", None)
    return bool(getattr(dtype, "names", None))


def _has_foreign_byte_order(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _in_native_byte_order(column: pd.Series) -> pd.Series:
    """Undo a foreign byte order, as netCDF files have; pandas cannot index such a column."""
    if _has_foreign_byte_order(column.dtype):
        return column.astype(column.dtype.newbyteorder())
    return column


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def _from_polars(data: Any) -> pd.DataFrame:
    """Convert a polars frame, lazy or not, without pyarrow."""
    frame = data.collect() if hasattr(data, "collect") else data
    columns = {column.name: _from_polars_column(column) for column in frame.get_columns()}
    return pd.DataFrame(columns)


def _from_polars_column(column: Any) -> Any:
    """Convert a polars column, keeping an Enum's order and a time's zone."""
    dtype = column.dtype
    type_name = type(dtype).__name__
    if type_name == "Enum":
        return pd.Categorical(column.to_list(), dtype.categories.to_list(), ordered=True)
    if dtype.is_nested() or type_name.endswith("128"):  # NumPy has no match
        return pd.Series(column.to_list(), dtype=object)
    if zone := getattr(dtype, "time_zone", None):  # NumPy gets it in UTC
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    return column.to_numpy()
