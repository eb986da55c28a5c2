"""Recovering the decimal that was typed from a number that was stored in few bits."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Floats, Matrix, is_sparse, stored_values

_DIGITS = {2: (3, 4), 4: (6, 7)}  # by bytes: the decimal digits that always survive, and one more
_POWERS = np.array([float(f"1e{power}") for power in range(-60, 61)])
_DECADES = np.floor(np.arange(-161, 160) * np.log10(2)).astype(int)


def as_typed(values: Floats, stored: DTypeLike = np.float64) -> Floats:
    """Turn 6.0999999 back into 6.1, in a copy. ``stored`` is the dtype that the values came from.

    Each value is judged alone. A float64 that is exactly a float32 has nearly always been one,
    unless it is a short binary fraction such as 2**-20.
    """
    size = np.dtype(stored).itemsize
    narrow = np.float16 if size == 2 else np.float32
    with np.errstate(all="ignore"):
        short = values.astype(narrow)
        open_cells = (short == values) & (values != np.rint(values))
        if size > 4:
            open_cells &= (short.view(np.uint32) & 0xFFF) != 0
        if not open_cells.any():
            return values
        # The binary exponent gives the decimal one to within 1, which spares a logarithm.
        binade = np.frexp(values)[1].clip(-160, 160) + 160
        decade = _DECADES.take(binade)
        decade += np.abs(values) >= _POWERS.take(decade + 61)
        best = values
        for digits in _DIGITS[min(size, 4)][::-1]:
            scale = _POWERS.take(digits + 59 - decade)
            guess = np.rint(values * scale) / scale
            best = np.where(open_cells & (guess.astype(narrow) == short), guess, best)
    return best


def typed_number(value: float, stored: DTypeLike = np.float64) -> float:
    """Do what :func:`as_typed` does to one number."""
    if abs(value) > 1e7 or float(np.float32(value)) != value:
        return value
    return float(as_typed(np.array([value]), stored)[0])


def retype(block: Matrix, columns: list[int], stored: DTypeLike) -> None:
    """Apply :func:`as_typed` to some columns of a matrix, in place."""
    if is_sparse(block):
        for values in (stored_values(block, k)[0] for k in columns):
            values[:] = as_typed(values, stored)
        return
    width = max(1, 20_000 // max(len(block), 1))  # what fits in the processor's cache
    for start in range(0, len(columns), width):
        chosen = columns[start : start + width]
        block.T[chosen] = as_typed(block.T[chosen], stored)
