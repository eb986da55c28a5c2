"""Reading covariates that come without a formula, as a frame or as a matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import is_sparse
from ..data import Table, complex_error
from ..errors import DataError, counted


def covariate_table(exog: Any, argument: str, names: list[str] | None = None) -> Table:
    """Read a frame by its names, or a matrix by position; by default as x1, x2, ..."""
    if isinstance(exog, Table):
        return exog
    if not _goes_by_position(exog):
        return Table(exog, argument)
    array = exog if is_sparse(exog) else _as_array(exog, argument)
    matrix = _as_matrix(array, argument, names)
    names = names or [f"x{k + 1}" for k in range(matrix.shape[1])]
    if matrix.dtype.kind in "biuf":  # booleans, integers or floats
        return Table(matrix, argument, names)
    if is_sparse(matrix):
        raise complex_error(argument)
    return Table(pd.DataFrame(matrix, columns=names).infer_objects(), argument)


def _goes_by_position(exog: Any) -> bool:
    """Tell whether this is an array or a list whose columns have no names."""
    if isinstance(exog, np.ndarray):
        return not exog.dtype.names
    if isinstance(exog, list) and exog and isinstance(exog[0], Mapping):
        return False
    return is_sparse(exog) or isinstance(exog, list | tuple)


def _as_array(exog: Any, argument: str) -> np.ndarray:
    """Make a dense array, with NaN for each masked value."""
    try:
        if np.ma.isMaskedArray(exog):
            return np.ma.filled(np.ma.array(exog, float), np.nan)
        return np.asarray(exog)
    except ValueError:
        raise DataError(
            f"The rows of {argument} differ in length. Give a rectangular array."
        ) from None


def _as_matrix(array: Any, argument: str, names: list[str] | None) -> Any:
    """Check the shape. A vector is one column, or one row if there are several ``names``."""
    if array.ndim == 1:
        length = array.shape[0]
        one_row = names is not None and len(names) > 1
        array = array.reshape((1, length) if one_row else (length, 1))
    has_columns = array.ndim == 2 and array.shape[1] > 0
    if has_columns and (names is None or array.shape[1] == len(names)):
        return array
    wanted = "columns" if names is None else counted(len(names), "column")
    raise DataError(f"{argument} must be a matrix of rows by {wanted}; its shape is {array.shape}.")
