"""The promise on small counts: which figures rest on too few patients to be shared."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import scipy

from ..arrays import Floats, Ints, Matrix, as_dense, is_sparse, stored_values
from ..design import FEWEST_ROWS
from ..errors import check_count

#: A count that was computed from a proportion may miss a whole number by rounding.
_COUNT_TOLERANCE = 1e-9
_limit = ContextVar("count limit", default=FEWEST_ROWS)


@contextmanager
def limiting_counts_to(min_count: int) -> Iterator[None]:
    """Let this thread show counts from ``min_count`` up, as a report or a table may ask."""
    check_count("min_count", min_count, 1)
    token = _limit.set(int(min_count))
    try:
        yield
    finally:
        _limit.reset(token)


def count_limit() -> int:
    """Give the least count that may be shown."""
    return _limit.get()


def is_withholding() -> bool:
    """Tell whether any count is too small to be shown. None is, for public data."""
    return count_limit() > 1


def few_text() -> str:
    """Give what is written for a smaller one."""
    return f"<{count_limit()}"


def rare_positions(counts: tuple[int, ...], size: int) -> list[int]:
    """List the levels that few rows had; all of them if that is not known."""
    if not counts:
        return list(range(size)) if is_withholding() else []
    return [k for k in range(size) if is_few(counts[k])]


def supporting_rows(x: Matrix, least: int = FEWEST_ROWS) -> Ints:
    """Count each column's rows that differ from its usual value; exact below ``least``."""
    # If so few rows differ, the median of this many is the usual value.
    first_rows = np.sort(as_dense(x[: 2 * least + 1]), axis=0)
    usual = first_rows[min(least, x.shape[0] // 2)]
    if is_sparse(x):
        return _count_unusual_sparse(x, usual)
    # The first rows are enough for most columns. Only the others are counted in full.
    counts = np.count_nonzero(x[: 4 * least] != usual, axis=0)
    unsure = np.flatnonzero(counts < max(least, 1))
    counts[unsure] = np.count_nonzero(x[:, unsure] != usual[unsure], axis=0)
    return counts


def _count_unusual_sparse(x: scipy.sparse.csc_array, usual: Floats) -> Ints:
    """Count each column's rows that differ from its ``usual`` value, which is most often 0."""
    stores_no_zeros = x.data.all()
    counts = np.diff(x.indptr) if stores_no_zeros else (x != 0).sum(axis=0)
    for k in np.flatnonzero(usual).tolist():
        stored, _ = stored_values(x, k)
        counts[k] = x.shape[0] - np.count_nonzero(stored == usual[k])
    return counts


def is_below_limit(count: float) -> bool:
    """Tell whether a count, which may be 0, is too small to show. A limit of 1 hides nothing."""
    return is_withholding() and count < count_limit() - _COUNT_TOLERANCE


def is_few(count: float) -> bool:
    """Tell whether a count is above 0, but too small to be shown."""
    return count > _COUNT_TOLERANCE and is_below_limit(count)
