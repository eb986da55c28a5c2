"""One view of whatever table the user brought: text labels, rows by position."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Matrix, as_dense, is_sparse
from ..errors import DataError, listing, suggestion
from .precision import retype


def _is_plain(dtype: Any) -> bool:
    return not isinstance(dtype, pd.CategoricalDtype) and _kind(dtype) in "biuf"


def _kind(dtype: Any) -> str:
    return (dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype).kind


def stored_type(dtype: Any) -> np.dtype[Any]:
    """Find the NumPy dtype behind a nullable, Arrow or sparse one."""
    return np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))


def _is_sparse(dtype: Any) -> bool:
    if not isinstance(dtype, pd.SparseDtype):
        return False
    return bool(pd.notna(dtype.fill_value) and dtype.fill_value == 0)


def _is_swapped(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and not dtype.isnative


def _native(column: pd.Series) -> pd.Series:
    """Undo a foreign byte order, as netCDF files have; pandas cannot index such a column."""
    return column.astype(column.dtype.newbyteorder()) if _is_swapped(column.dtype) else column


def _from_polars(data: Any) -> pd.DataFrame:
    """Convert without pyarrow, keeping an Enum's order."""
    columns = {}
    for column in (data.collect() if hasattr(data, "collect") else data).get_columns():
        if type(column.dtype).__name__ == "Enum":
            levels = column.dtype.categories.to_list()
            columns[column.name] = pd.Categorical(column.to_list(), levels, ordered=True)
        elif column.dtype.is_nested() or type(column.dtype).__name__.endswith("128"):
            columns[column.name] = pd.Series(column.to_list(), dtype=object)  # NumPy has no match
        elif zone := getattr(column.dtype, "time_zone", None):  # NumPy gets it in UTC
            columns[column.name] = pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
        else:
            columns[column.name] = column.to_numpy()
    return pd.DataFrame(columns)


def shape_of(values: Any) -> tuple[int, ...]:
    """Give the shape of any container. Ragged rows count as single cells."""
    try:
        return np.shape(values)
    except ValueError:
        return (len(values),)


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """Read a pandas, polars or Arrow frame, a mapping of columns, or one row."""
    if isinstance(data, pd.DataFrame):
        if any(map(_is_swapped, {id(each): each for each in data.dtypes.tolist()}.values())):
            return pd.concat([_native(column) for _, column in data.items()], axis=1)
        return data
    if isinstance(data, pd.Series):
        return pd.DataFrame([dict(data)], index=[0 if data.name is None else data.name])
    if type(data).__module__.startswith("polars") and hasattr(data, "select"):
        return _from_polars(data)
    if hasattr(data, "to_pandas") and hasattr(data, "column_names"):
        return data.to_pandas()
    records = isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
    if isinstance(data, Mapping) or records or getattr(getattr(data, "dtype", 0), "names", None):
        single = isinstance(data, Mapping) and not any(map(shape_of, data.values()))
        try:
            return pd.DataFrame([data] if single else data)
        except ValueError as error:
            raise DataError(f"The columns of {argument} do not form a table: {error}.") from None
    raise DataError(
        f"{argument} must be a pandas or polars DataFrame, or a dict of columns; got "
        f"{type(data).__name__}. Read a file first, for example with pandas.read_csv."
    )


def as_series(values: Any) -> pd.Series:
    """Read one column from any container, indexed by position."""
    if type(values).__module__.startswith("polars"):
        values = _from_polars(values.to_frame()).iloc[:, 0]
    series = _native(pd.Series(values)).reset_index(drop=True)
    if series.dtype == object:  # read_stata(convert_missing=True) keeps Stata's .a to .z
        gaps = [type(cell).__name__ == "StataMissingValue" for cell in series.to_numpy()]
        return series.mask(gaps) if any(gaps) else series
    if isinstance(series.dtype, pd.SparseDtype):
        return series.sparse.to_dense()
    if isinstance(series.dtype, pd.ArrowDtype) and hasattr(series.dtype.pyarrow_dtype, "ordered"):
        return series.array.__arrow_array__().to_pandas()
    return series


class Table:
    """Named columns, held in a frame or in one matrix. ``argument`` names it in messages."""

    def __init__(self, data: Any, argument: str, names: Sequence[str] | None = None) -> None:
        self.argument = argument
        self._matrix: Matrix = None
        self._frame: pd.DataFrame = None
        if names is not None:
            self._matrix = sparse.csc_array(data, dtype=float) if is_sparse(data) else data
            self.names = list(names)
            self.index = pd.RangeIndex(data.shape[0])
            dtypes = [data.dtype] * len(self.names)
        else:
            self._frame = as_frame(data, argument).copy(deep=False)
            self.names = [str(label) for label in self._frame.columns.tolist()]
            self.index = self._frame.index
            dtypes = self._frame.dtypes.tolist()
        self._position = {name: at for at, name in enumerate(self.names)}
        self._dtypes = dtypes
        self._repeated: set[str] = set()
        if len(self._position) < len(self.names):
            self._repeated = {name for name, count in Counter(self.names).items() if count > 1}

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: object) -> bool:
        return name in self._position

    def require(self, names: Sequence[str], outcomes: Collection[str] = ()) -> list[int]:
        """Find columns that must each be there once. No hint proposes one of the ``outcomes``."""
        if absent := [name for name in names if name not in self._position]:
            others = set(self.names).difference(names, outcomes)
            raise DataError(
                f"{self.argument} has no column {listing(absent)}, which the model needs."
                + (
                    suggestion(absent[0], sorted(others))
                    or " Add it, or leave it out of the model."
                )
            )
        if repeated := sorted(self._repeated.intersection(names)):
            raise DataError(
                f"{self.argument} has more than one column named {listing(repeated)}. Rename or "
                "drop the repeats."
            )
        return [self._position[name] for name in names]

    @functools.cached_property
    def _distinct_dtypes(self) -> list[Any]:
        return list({id(dtype): dtype for dtype in self._dtypes}.values())  # hashing them is slow

    @functools.cached_property
    def plain(self) -> Collection[str]:
        """List the columns that hold real numbers or booleans as they stand."""
        untidy = {id(dtype) for dtype in self._distinct_dtypes if not _is_plain(dtype)}
        if not untidy:
            return self._position
        return {
            n for n, dtype in zip(self.names, self._dtypes, strict=True) if id(dtype) not in untidy
        }

    def is_sparse(self, names: Sequence[str]) -> bool:
        """Tell whether any of these columns is stored sparsely."""
        if self._frame is None:
            return is_sparse(self._matrix)
        if not any(map(_is_sparse, self._distinct_dtypes)):
            return False
        return any(_is_sparse(self._dtypes[self._position[name]]) for name in names)

    def column(self, name: str) -> pd.Series:
        """Take one column, indexed by position."""
        (at,) = self.require([name])
        if self._frame is not None:
            return as_series(self._frame.iloc[:, at])
        block = self._matrix[:, [at]]
        return pd.Series(as_dense(block)[:, 0].astype(self._dtypes[at].newbyteorder("=")))

    def numbers(self, names: Sequence[str], restore_decimals: bool = True) -> Matrix:
        """Copy plain columns into one matrix of floats, which is sparse if any of them is."""
        at = self.require(names)
        block = self._copy(names, at)
        if not restore_decimals:
            return block
        for dtype in self._distinct_dtypes:
            if _kind(dtype) == "f" and stored_type(dtype).itemsize < 8:
                columns = [k for k, j in enumerate(at) if self._dtypes[j] is dtype]
                retype(block, columns, stored_type(dtype))
        return block

    def _copy(self, names: Sequence[str], at: list[int]) -> Matrix:
        if self._frame is None:
            if is_sparse(self._matrix):
                block = sparse.csc_array(self._matrix[:, at])
                block.sum_duplicates()
                return block
            return self._matrix.T[at].astype(float, copy=False).T
        if not at:
            return np.empty((len(self), 0))
        # Neighbouring columns can be viewed, which spares a copy.
        run = at == list(range(at[0], at[0] + len(at)))
        part = self._frame.iloc[:, slice(at[0], at[-1] + 1) if run else at]
        if not self.is_sparse(names):
            if all(isinstance(dtype, np.dtype) for dtype in self._distinct_dtypes):
                return np.array(part.to_numpy(float), order="F")
            return np.asfortranarray(part.to_numpy(float, copy=True, na_value=np.nan))
        rows = []
        values = []
        for _, column in part.items():
            if _is_sparse(column.dtype):
                rows.append(column.array.sp_index.to_int_index().indices)
                values.append(column.array.sp_values.astype(float, copy=False))
            else:
                full = column.to_numpy(float, na_value=np.nan)
                rows.append(np.flatnonzero(full).astype(np.int32))
                values.append(full[rows[-1]])
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        return sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts), part.shape)

    def column_bytes(self) -> float:
        """Estimate the memory of one design column."""
        if not self.is_sparse(self.names):
            return 8.0 * len(self)
        if is_sparse(self._matrix):
            return 12.0 * self._matrix.nnz / max(len(self.names), 1)
        sample = self._frame.iloc[:, :: 1 + len(self.names) // 200]
        stored = [c.array.npoints if _is_sparse(c.dtype) else len(c) for _, c in sample.items()]
        return 12.0 * float(np.mean(stored))
