"""The array types that every layer passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
#: Rows by columns: a NumPy array or a ``scipy.sparse.csc_array``.
Matrix: TypeAlias = Any


def as_dense(block: Matrix) -> Floats:
    """Write out a small part of a matrix, whichever kind it is."""
    return block.toarray() if sparse.issparse(block) else block


def column_ends(block: Matrix) -> Floats:
    """Stack each column's least value over its greatest, leaving out gaps."""
    if sparse.issparse(block):
        return np.vstack([block.nanmin(axis=0).toarray(), block.nanmax(axis=0).toarray()])
    return np.vstack([np.fmin.reduce(block), np.fmax.reduce(block)])


def stored_values(block: Matrix, k: int) -> tuple[Floats, Any]:
    """View one column's stored values, with their rows."""
    if not sparse.issparse(block):
        return block[:, k], slice(None)
    span = slice(block.indptr[k], block.indptr[k + 1])
    return block.data[span], block.indices[span]
