"""Disclosure control: which figures rest on too few patients to leave a site.

Columns come here less their usual value, so a patient counts towards one where it is not 0.
Throughout, "few" means fewer than ``min_count``.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask

#: A site has at least this many rows for each column whose second derivatives it sends.
ROWS_PER_COLUMN = 3
#: A measurement rests on a few patients if they hold this share of its sum of squares.
_DOMINANT_SHARE = 0.95
#: Columns are compared this many at a time, which bounds the memory.
_CHUNK = 1000
#: Singular values below this share of the largest count as 0.
_RANK_TOLERANCE = 1e-9
#: Allows for rounding in a leverage of 1, and in a coefficient of 0.
_ROUNDING = 1e-6


def minus_usual_value(x: Floats) -> Floats:
    """Subtract each column's middle value, which is its commonest if most rows share one."""
    middle = len(x) // 2
    return x - np.partition(x, middle, axis=0)[middle]


def _other_value(x: Floats) -> Floats:
    """Return each column's other value if it has just one besides 0, and otherwise 0."""
    other = x.min(axis=0) + x.max(axis=0)
    two_valued = ((x == 0) | (x == other)).all(axis=0)
    return other * two_valued


def well_supported(x: Floats, min_count: int) -> Mask:
    """Mark the columns that vary, and not just by a few patients."""
    x = minus_usual_value(x)
    min_count = max(min_count, 1)
    enough_differ = np.count_nonzero(x, axis=0) >= min_count
    # Each column's largest squares come first.
    squares = -np.partition(-(x**2), min(min_count, len(x)) - 1, axis=0)
    dominated = squares[: min_count - 1].sum(axis=0) > _DOMINANT_SHARE * squares.sum(axis=0)
    two_valued = _other_value(x) != 0
    return enough_differ & (two_valued | ~dominated)


def near_copies(x: Floats, min_count: int) -> Mask:
    """Mark each two-valued column that an earlier one matches, or mirrors, in all but a few rows.

    The difference between their figures would be those few patients' own. With the columns coded
    as 1 and -1, ``(n - |a'b|) / 2`` counts the rows that break the match or the mirror.
    """
    is_copy = np.zeros(x.shape[1], bool)
    two_valued = np.flatnonzero(_other_value(x))
    signs = np.where(x[:, two_valued] != 0, 1, -1).astype(np.float32)
    for start in range(0, len(two_valued), _CHUNK):
        end = start + _CHUNK
        differing = (len(x) - np.abs(signs[:, start:end].T @ signs[:, :end])) / 2
        close = (differing > 0) & (differing < min_count)
        close_to_earlier = np.tril(close, start - 1)
        is_copy[two_valued[start:end]] = close_to_earlier.any(axis=1)
    return is_copy


def nearly_alike(one: Floats, other: Floats, min_count: int) -> bool:
    """Tell whether two outcomes match or mirror each other in all but a few rows."""
    one = np.nan_to_num(one, nan=-1)  # a missing value is a level of its own
    mirrored = np.nanmax(other) - other
    for version in (other, mirrored):
        differing = np.count_nonzero(one != np.nan_to_num(version, nan=-1))
        if 0 < differing < min_count:
            return True
    return False


def isolating_columns(x: Floats) -> Ints:
    """List columns to leave out so that no combination of the others picks out one patient.

    A combination picks out row i just when its leverage, ``1/n + (X X⁺)_ii``, is 1. Column i of
    the pseudoinverse X⁺ holds that combination's coefficients, and the last column in it goes.
    """
    design = (x - x.mean(axis=0)) / x.std(axis=0)
    dropped: list[int] = []
    while True:
        pseudoinverse = np.linalg.pinv(design, rcond=_RANK_TOLERANCE)
        leverage = np.einsum("ij,ji->i", design, pseudoinverse) + 1 / len(x)
        if leverage.max() < 1 - _ROUNDING:
            return np.array(dropped, int)
        sizes = np.abs(pseudoinverse[:, leverage.argmax()])
        last = int(np.flatnonzero(sizes > _ROUNDING * sizes.max())[-1])
        dropped.append(last)
        design[:, last] = 0


@dataclass(frozen=True)
class _TableMargin:
    """One margin of a two-by-two table: the rows where a column is not 0, or those where it is.

    The column ``u = offset + sign * x`` is 0 outside the margin. Each array has an entry for each
    column of x.
    """

    sign: int  #: 1 where the margin is the rows that are not 0, and -1 where it is the others
    offset: Floats
    exists: Mask  #: whether there is such a u; for the rows that are 0, x must be two-valued
    rows: Ints  #: how many rows the margin has
    total: Floats  #: the weighted sum of u


def _margins(x: Floats, weights: Floats) -> tuple[_TableMargin, _TableMargin]:
    """Describe the rows where each column is not 0, and then the rows where it is."""
    other = _other_value(x)
    nonzero = _TableMargin(
        sign=1,
        offset=np.zeros(len(other)),
        exists=np.ones(len(other), bool),
        rows=np.count_nonzero(x, axis=0),
        total=weights @ x,
    )
    zero = _TableMargin(
        sign=-1,
        offset=other,
        exists=other != 0,
        rows=len(x) - nonzero.rows,
        total=other * weights.sum() - nonzero.total,
    )
    return nonzero, zero


def _cell_rows(both_nonzero: Floats, a: _TableMargin, u: _TableMargin, v: _TableMargin) -> Floats:
    """Count the rows in both ``u`` and ``v``, by subtraction from the margins.

    ``u`` is a margin of the first columns, and ``a`` is the one where they are not 0.
    """
    in_a_and_v = both_nonzero if v.sign > 0 else a.rows[:, None] - both_nonzero
    return in_a_and_v if u.sign > 0 else v.rows - in_a_and_v


def _cell_products(products: Floats, a: _TableMargin, u: _TableMargin, v: _TableMargin) -> Floats:
    """Return the weighted sums ``Σ u v`` that follow from the ``products``, ``Σ a b``.

    With ``u = c + s a`` and ``v = d + t b``, ``Σ u v = s t Σ a b + c Σ v + d s Σ a``.
    """
    return (
        u.sign * v.sign * products
        + np.outer(u.offset, v.total)
        + np.outer(a.total, u.sign * v.offset)
    )


def _stand_in_products(
    u: _TableMargin, v: _TableMargin, rows: int, total_weight: float, min_count: int
) -> Floats:
    """Return ``Σ u Σ v / Σ weights``, which ``Σ u v`` would be if the two were independent.

    It is scaled down where the cell would then hold more than ``(min_count - 1) / 2`` rows, the
    middle of what a small cell may hold.
    """
    half_full = (min_count - 1) / 2
    share = np.minimum(1, half_full * rows / np.maximum(np.outer(u.rows, v.rows), 1))
    return share * u.total[:, None] * v.total / total_weight


def guarded_products(a: Floats, b: Floats, weights: Floats, min_count: int) -> tuple[Floats, Mask]:
    """Sum ``weights * a * b`` for each pair of columns, unless that would show a small cell.

    A pair's rows fall in four cells, by whether each column is 0. The product shows the cell where
    neither is, and with a two-valued column, subtraction shows more. Where such a cell has fewer
    than ``min_count`` rows, or none, the product is worked out from the two columns' totals alone.
    Returns the products, and marks the pairs that were replaced.
    """
    products = (a.T * weights) @ b
    guarded = products.copy()
    replaced = np.zeros(products.shape, bool)
    if min_count <= 1:
        return guarded, replaced
    both_nonzero = (a != 0).T.astype(float) @ (b != 0)
    a_nonzero, a_zero = _margins(a, weights)
    for u, v in itertools.product((a_nonzero, a_zero), _margins(b, weights)):
        shown = u.exists[:, None] & v.exists
        small = _cell_rows(both_nonzero, a_nonzero, u, v) < min_count
        to_replace = shown & small & ~replaced
        actual = _cell_products(products, a_nonzero, u, v)
        stand_in = _stand_in_products(u, v, len(a), weights.sum(), min_count)
        # Move Σ a b by just so much that the cell's sum becomes its stand-in.
        guarded[to_replace] += u.sign * v.sign * (stand_in - actual)[to_replace]
        replaced |= to_replace
    return guarded, replaced


def reference_shifts(
    a: Floats, x: Floats, factors: Sequence[Ints], weights: Floats, min_count: int, replaced: Mask
) -> Floats:
    """Find what to add to the products of ``a`` and ``x`` to hide a reference level's small cell.

    Such a level has no column, but its product is the total less those of its factor's columns.
    So what guarding would add to it is taken from the commonest of those columns. If one of them
    was ``replaced``, that difference is blurred already.
    """
    shifts = np.zeros(replaced.shape)
    for columns in factors:
        reference = np.where(x[:, columns].any(axis=1, keepdims=True), 0.0, 1.0)
        if not np.ptp(reference):
            continue
        guarded, _ = guarded_products(a, reference, weights, min_count)
        excess = guarded - (a.T * weights) @ reference
        commonest = columns[x[:, columns].sum(axis=0).argmax()]
        exposed = ~replaced[:, columns].any(axis=1)
        shifts[:, commonest] -= excess[:, 0] * exposed
    return shifts
