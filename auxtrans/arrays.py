"""The array types that every layer passes around."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import scipy
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
#: Rows by columns: a NumPy array or a ``scipy.sparse.csc_array``.
Matrix: TypeAlias = "Floats | scipy.sparse.csc_array"

#: A bound on rounding, as a share of the largest number: about 45 times a double's precision.
_RELATIVE_ROUNDING = 1e-14


def is_sparse(block: Matrix) -> TypeGuard[scipy.sparse.csc_array]:
    """Tell the two kinds of matrix apart."""
    # Nothing is sparse until that module has been imported, which takes long.
    return "scipy.sparse" in sys.modules and scipy.sparse.issparse(block)


def as_dense(block: Matrix) -> Floats:
    """Write out a small part of a matrix, whichever kind it is."""
    return block.toarray() if is_sparse(block) else block


def rounding_error(*parts: Floats | float) -> float:
    """Bound the error that rounding leaves in a sum or a difference of such numbers."""
    return _RELATIVE_ROUNDING * max(float(np.abs(part).max(initial=0)) for part in parts)


def to_digits(value: float, digits: int) -> float:
    """Round to this many significant digits."""
    return float(f"{value:.{digits}g}")


def round_step(least: float) -> float:
    """Return the first of 1, 2, 5, 10, 20 and so on, or of their tenths, that reaches a size."""
    power = 10.0 ** np.floor(np.log10(least))
    return to_digits(next(k * power for k in (1, 2, 5, 10) if k * power >= least * (1 - 1e-9)), 1)


def is_constant(values: Floats, *parts: Floats | float) -> bool:
    """Tell whether values differ only by rounding. They may be a difference of larger ``parts``."""
    return bool(np.ptp(values) <= rounding_error(values, *parts))


def column_ends(block: Matrix) -> Floats:
    """Stack each column's least value over its greatest, leaving out missing values."""
    if not is_sparse(block):
        return np.vstack([np.fmin.reduce(block), np.fmax.reduce(block)])
    block = block.tocsc()
    stored = np.diff(block.indptr)
    zero = np.where(stored < block.shape[0], 0.0, np.nan)  # a full column has no implicit 0
    ends = np.vstack([zero, zero])
    has_values = stored > 0
    for end, extreme in zip(ends, (np.fmin, np.fmax), strict=True):
        of_stored = extreme.reduceat(block.data[: block.nnz], block.indptr[:-1][has_values])
        end[has_values] = extreme(end[has_values], of_stored)
    return ends


def stored_values(block: Matrix, k: int) -> tuple[Floats, Any]:
    """View one column's stored values, with their rows."""
    if is_sparse(block):
        span = slice(block.indptr[k], block.indptr[k + 1])
        return block.data[span], block.indices[span]
    return block[:, k], slice(None)


def stacked(blocks: Sequence[Matrix], axis: int) -> Matrix:
    """Join matrices into a column-major one, which is sparse if any of them is."""
    if len(blocks) == 1:
        return blocks[0]
    if any(map(is_sparse, blocks)):
        join = scipy.sparse.hstack if axis else scipy.sparse.vstack
        return join([scipy.sparse.csc_array(block) for block in blocks], format="csc")
    shape = list(blocks[0].shape)
    shape[axis] = sum(block.shape[axis] for block in blocks)
    return np.concatenate(blocks, axis, out=np.empty(shape, order="F"))


def take_rows(block: Matrix, rows: Ints) -> Matrix:
    """Keep some rows of a matrix, which stays column-major."""
    return block[rows] if is_sparse(block) else block.T.take(rows, axis=1).T


def squared(block: Matrix) -> Matrix:
    """Square each value."""
    return block.power(2) if is_sparse(block) else block * block


def column_sums_of_squares(block: Matrix) -> Floats:
    """Sum each column's squares, with no copy of a dense matrix."""
    return squared(block).sum(axis=0) if is_sparse(block) else np.einsum("ij,ij->j", block, block)


def dense_columns(x: Matrix, columns: Sequence[int] | Ints) -> Floats:
    """Copy a few columns out, each as a row."""
    return as_dense(x[:, np.asarray(columns, int)]).T


def is_present(y: Floats) -> Mask:
    """Mark the rows that have a value; of an outcome with several columns, in all of them."""
    missing = np.isnan(y)
    if y.ndim == 1:
        return ~missing
    return np.asarray(~missing.any(axis=1))


def totals_by(codes: Ints, values: Floats, count: int) -> Floats:
    """Sum the rows of a matrix that have each of ``count`` codes."""
    return np.column_stack([np.bincount(codes, column, count) for column in values.T])


def with_columns(x: Matrix, columns: Sequence[int] | Ints, values: Floats) -> Matrix:
    """Copy a matrix, with other ``values`` in some of its columns."""
    if is_sparse(x):
        order = np.arange(x.shape[1])
        order[np.asarray(columns, int)] = x.shape[1] + np.arange(len(columns))
        return stacked([x, values], axis=1)[:, order]
    changed = np.array(x, order="F")
    changed[:, columns] = values
    return changed
