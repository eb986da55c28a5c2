"""One view of whatever table the user brought: text labels, rows by position."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats, Matrix, as_dense, is_sparse
from ..errors import DataError, listing, suggestion, worded
from .containers import as_frame, as_series, distinct_dtypes, stored_type
from .precision import retype

#: A dense matrix stores a float64 for each value; a sparse one adds an int32 for its row.
_DENSE_BYTES = 8.0
_SPARSE_BYTES = 12.0
#: At most this many of a frame's columns are sampled to estimate how sparse it is.
_COLUMNS_SAMPLED = 200
#: A frame with no more values than this is cheap to keep twice.
_SMALL = 100_000


def _is_plain(dtype: Any) -> bool:
    """Tell whether a dtype holds real numbers or booleans."""
    return not isinstance(dtype, pd.CategoricalDtype) and _kind(dtype) in "biuf"


def _kind(dtype: Any) -> str:
    """Return NumPy's letter for the kind of values, such as "f", even if they are sparse."""
    return dtype.subtype.kind if isinstance(dtype, pd.SparseDtype) else dtype.kind


def _omits_zeros(dtype: Any) -> bool:
    """Tell whether a dtype is sparse in the way of a sparse matrix, by leaving out its zeros."""
    if not isinstance(dtype, pd.SparseDtype):
        return False
    return bool(pd.notna(dtype.fill_value) and dtype.fill_value == 0)


def _as_sparse_matrix(frame: pd.DataFrame) -> scipy.sparse.csc_array:
    """Copy a frame's columns into a sparse matrix, without writing out those that are sparse."""
    rows = []
    values = []
    for _, column in frame.items():
        if _omits_zeros(column.dtype):
            rows.append(column.array.sp_index.to_int_index().indices)
            values.append(column.array.sp_values.astype(float, copy=False))
        else:
            dense = column.to_numpy(float, na_value=np.nan)
            nonzero_rows = np.flatnonzero(dense).astype(np.int32)
            rows.append(nonzero_rows)
            values.append(dense[nonzero_rows])
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return scipy.sparse.csc_array(
        (np.concatenate(values), np.concatenate(rows), starts), frame.shape
    )


class Table:
    """Named columns, held in a frame or in one matrix. ``argument`` names it in messages."""

    def __init__(self, data: Any, argument: str, names: Sequence[str] | None = None) -> None:
        self.argument = argument
        self._matrix: Matrix = None
        self._frame: pd.DataFrame = None
        #: What a pandas frame carries beside its values, such as a file's labels.
        self.attrs = data.attrs if isinstance(data, pd.DataFrame) else {}
        if names is not None:
            self._matrix = scipy.sparse.csc_array(data, dtype=float) if is_sparse(data) else data
            self.names = list(names)
            self.index = pd.RangeIndex(data.shape[0])
            dtypes = [data.dtype] * len(self.names)
        else:
            self._frame = as_frame(data, argument).copy(deep=False)
            self._frame.attrs = {}  # or pandas would copy them for every column that is read
            self.names = [str(label) for label in self._frame.columns.tolist()]
            self.index = self._frame.index
            dtypes = self._frame.dtypes.tolist()
        self._position = {name: position for position, name in enumerate(self.names)}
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
        absent = [name for name in names if name not in self._position]
        if absent:
            unused = set(self.names).difference(names, outcomes)
            near = suggestion(absent[0], sorted(unused))
            hint = worded(
                in_python=near or " Add it, or leave it out of the model.",
                at_site=f"{near} Add it under that name, or tell the lead that you lack it.",
            )
            raise DataError(
                f"{self.argument} has no column {listing(absent)}, which the model needs.{hint}"
            )
        repeated = sorted(self._repeated.intersection(names))
        if repeated:
            raise DataError(
                f"{self.argument} has more than one column named {listing(repeated)}. Rename or "
                "drop the repeats."
            )
        return [self._position[name] for name in names]

    @functools.cached_property
    def _distinct_dtypes(self) -> list[Any]:
        return distinct_dtypes(self._dtypes)

    @functools.cached_property
    def plain(self) -> Collection[str]:
        """List the columns that hold real numbers or booleans as they stand."""
        untidy = {id(dtype) for dtype in self._distinct_dtypes if not _is_plain(dtype)}
        if not untidy:
            return self._position
        columns = zip(self.names, self._dtypes, strict=True)
        return {name for name, dtype in columns if id(dtype) not in untidy}

    def is_sparse(self, names: Sequence[str]) -> bool:
        """Tell whether any of these columns is stored sparsely."""
        if self._frame is None:
            return is_sparse(self._matrix)
        if not any(map(_omits_zeros, self._distinct_dtypes)):
            return False
        return any(_omits_zeros(self._dtypes[self._position[name]]) for name in names)

    def column(self, name: str) -> pd.Series:
        """Take one column, indexed by position."""
        (position,) = self.require([name])
        if self._frame is not None:
            return as_series(self._frame.iloc[:, position])
        values = as_dense(self._matrix[:, [position]])[:, 0]
        native_dtype = self._dtypes[position].newbyteorder("=")
        return pd.Series(values.astype(native_dtype))

    def numbers(self, names: Sequence[str], restore_decimals: bool = True) -> Matrix:
        """Copy plain columns into one matrix of floats, which is sparse if any of them is."""
        positions = self.require(names)
        if self._frame is None:
            block = self._copy_from_matrix(positions)
        else:
            block = self._copy_from_frame(names, positions)
        if restore_decimals:
            self._restore_decimals(block, positions)
        return block

    def _restore_decimals(self, block: Matrix, positions: list[int]) -> None:
        """Turn 6.0999999 back into 6.1, in the columns that were narrower than a float64."""
        for dtype in self._distinct_dtypes:
            if _kind(dtype) == "f" and stored_type(dtype).itemsize < 8:
                columns = [k for k, j in enumerate(positions) if self._dtypes[j] is dtype]
                retype(block, columns, stored_type(dtype))

    def _copy_from_matrix(self, positions: list[int]) -> Matrix:
        if is_sparse(self._matrix):
            whole = self._matrix
            if positions == list(range(whole.shape[1])) and whole.has_canonical_format:
                # Only the values are ever changed, so their places can be shared.
                parts = (whole.data.copy(), whole.indices, whole.indptr)
                return scipy.sparse.csc_array(parts, whole.shape)
            block = scipy.sparse.csc_array(self._matrix[:, positions])
            block.sum_duplicates()
            return block
        return self._matrix.T[positions].astype(float, copy=False).T  # in column-major order

    @functools.cached_property
    def _small_matrix(self) -> Floats | None:
        """Keep a small frame's plain columns as floats, since pandas is slow to pick some out."""
        if self._frame.size > _SMALL or any(map(_omits_zeros, self._distinct_dtypes)):
            return None
        plain = [k for k, dtype in enumerate(self._dtypes) if _is_plain(dtype)]
        matrix = np.full(self._frame.shape, np.nan, order="F")
        matrix[:, plain] = self._frame.iloc[:, plain].to_numpy(float, na_value=np.nan)
        return matrix

    def _copy_from_frame(self, names: Sequence[str], positions: list[int]) -> Matrix:
        if not positions:
            return np.empty((len(self), 0))
        if self._small_matrix is not None:
            return self._small_matrix.T[positions].T  # in column-major order
        start = positions[0]
        stop = start + len(positions)
        if positions == list(range(start, stop)):
            # Neighbouring columns can be viewed, which spares a copy.
            part = self._frame.iloc[:, start:stop]
        else:
            part = self._frame.iloc[:, positions]
        if self.is_sparse(names):
            return _as_sparse_matrix(part)
        if all(isinstance(dtype, np.dtype) for dtype in self._distinct_dtypes):
            return np.array(part.to_numpy(float), order="F")
        return np.asfortranarray(part.to_numpy(float, copy=True, na_value=np.nan))

    def column_bytes(self) -> float:
        """Estimate the memory of one design column."""
        if not self.is_sparse(self.names):
            return _DENSE_BYTES * len(self)
        if is_sparse(self._matrix):
            return _SPARSE_BYTES * self._matrix.nnz / max(len(self.names), 1)
        step = 1 + len(self.names) // _COLUMNS_SAMPLED
        stored_counts = [
            column.array.npoints if _omits_zeros(column.dtype) else len(column)
            for _, column in self._frame.iloc[:, ::step].items()
        ]
        return _SPARSE_BYTES * float(np.mean(stored_counts))
