"""Disclosure control: which figures rest on too few patients to leave a site.

Columns come here less their usual value, so a patient counts towards one where it is not 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints, Mask

#: A site has at least this many rows for each column whose second derivatives it sends.
ROWS_PER_COLUMN = 3
#: A measurement rests on a few patients if they hold this share of its sum of squares.
_DOMINANT = 0.95
_CHUNK = 1000


def from_usual(x: Floats) -> Floats:
    """Subtract each column's middle value, which is its commonest if most rows share one."""
    return x - np.partition(x, len(x) // 2, axis=0)[len(x) // 2]


def _flag_values(x: Floats) -> Floats:
    """Give each column's other value if it has just one besides 0, and otherwise 0."""
    other = x.min(axis=0) + x.max(axis=0)
    return other * ((x == 0) | (x == other)).all(axis=0)


def well_supported(x: Floats, least: int) -> Mask:
    """Mark the columns that vary, and not just by a few patients."""
    x = from_usual(x)
    least = max(least, 1)
    squares = -np.partition(-(x**2), min(least, len(x)) - 1, axis=0)
    dominated = squares[: least - 1].sum(axis=0) > _DOMINANT * squares.sum(axis=0)
    return (np.count_nonzero(x, axis=0) >= least) & (~dominated | (_flag_values(x) != 0))


def near_copies(x: Floats, least: int) -> Mask:
    """Mark each two-valued column that an earlier one matches, or mirrors, in all but a few rows.

    The difference between their figures would be those few patients' own.
    """
    found = np.zeros(x.shape[1], bool)
    flags = np.flatnonzero(_flag_values(x))
    signs = np.where(x[:, flags] != 0, 1, -1).astype(np.float32)
    for start in range(0, len(flags), _CHUNK):
        end = start + _CHUNK
        differing = (len(x) - np.abs(signs[:, start:end].T @ signs[:, :end])) / 2
        close = np.tril((differing > 0) & (differing < least), start - 1)
        found[flags[start:end]] = close.any(axis=1)
    return found


def nearly_alike(one: Floats, other: Floats, least: int) -> bool:
    """Tell whether two outcomes match or mirror each other in all but a few rows."""
    one = np.nan_to_num(one, nan=-1)
    versions = (np.nan_to_num(each, nan=-1) for each in (other, np.nanmax(other) - other))
    return any(0 < np.count_nonzero(one != each) < least for each in versions)


def isolating(x: Floats) -> Ints:
    """List columns to leave out so that no sum of the others picks out one patient."""
    design = (x - x.mean(axis=0)) / x.std(axis=0)
    dropped = list[int]()
    while True:
        inverse = np.linalg.pinv(design, rcond=1e-9)
        leverage = np.einsum("ij,ji->i", design, inverse) + 1 / len(x)
        if leverage.max() < 1 - 1e-6:
            return np.array(dropped, int)
        parts = np.abs(inverse[:, leverage.argmax()])
        dropped.append(int(np.flatnonzero(parts > 1e-6 * parts.max())[-1]))
        design[:, dropped[-1]] = 0


def guarded_products(a: Floats, b: Floats, weights: Floats, least: int) -> tuple[Floats, Mask]:
    """Sum ``weights * a * b`` for each pair of columns, unless that would show a small cell.

    A pair's rows fall in four cells, by whether each column is 0. The product shows the cell where
    neither is, and with a two-valued column, subtraction shows more. Where such a cell has fewer
    than ``least`` rows, or none, the product is worked out from the two columns' own totals alone.
    Returns the products, and marks the pairs that were replaced.
    """
    products = (a.T * weights) @ b
    rows = len(a)
    mass = weights.sum()
    replaced = np.zeros(products.shape, bool)
    result = products.copy()
    if least <= 1:
        return result, replaced
    both = (a != 0).T.astype(float) @ (b != 0)
    count_a, sum_a, top_a = (
        v[:, None] for v in (np.count_nonzero(a, axis=0), weights @ a, _flag_values(a))
    )
    count_b = np.count_nonzero(b, axis=0)
    sum_b = weights @ b
    top_b = _flag_values(b)
    for turn_a, turn_b in itertools.product((0, 1), repeat=2):
        # A two-valued column is turned into its other value less itself, to reach another cell.
        sign_a = 1 - 2 * turn_a
        sign_b = 1 - 2 * turn_b
        high_a = turn_a * top_a
        high_b = turn_b * top_b
        rows_a = turn_a * rows + sign_a * count_a
        rows_b = turn_b * rows + sign_b * count_b
        cell = sign_a * sign_b * both + turn_a * rows_b + turn_b * sign_a * count_a
        mass_a = high_a * mass + sign_a * sum_a
        mass_b = high_b * mass + sign_b * sum_b
        inside = sign_a * sign_b * products + high_a * mass_b + high_b * sign_a * sum_a
        # As if the two were independent, but with the cell no more than half full.
        share = np.minimum(1, (least - 1) / 2 * rows / np.maximum(rows_a * rows_b, 1))
        small = (cell < least) & ~replaced & ((top_a != 0) >= turn_a) & ((top_b != 0) >= turn_b)
        result[small] += sign_a * sign_b * (share * mass_a * mass_b / mass - inside)[small]
        replaced |= small
    return result, replaced


def reference_shifts(
    a: Floats, x: Floats, factors: Sequence[Ints], weights: Floats, least: int, replaced: Mask
) -> Floats:
    """Find what to add to the products of ``a`` and ``x`` to hide a reference level's small cell.

    Such a level has no column, but its product is the total less those of its factor's columns.
    If one of these was ``replaced``, that difference is blurred already.
    """
    shifts = np.zeros(replaced.shape)
    for columns in factors:
        reference = np.where(x[:, columns].any(axis=1, keepdims=True), 0.0, 1.0)
        if np.ptp(reference):
            excess = guarded_products(a, reference, weights, least)[0] - (a.T * weights) @ reference
            largest = columns[x[:, columns].sum(axis=0).argmax()]
            shifts[:, largest] -= excess[:, 0] * ~replaced[:, columns].any(axis=1)
    return shifts
