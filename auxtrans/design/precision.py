"""Recovering the decimal that was typed from a number that was stored in few bits."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Floats

_DIGITS = {2: (3, 4), 4: (6, 7)}  # by bytes: the decimal digits that always survive, and one more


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
        found, wanted = values[open_cells], short[open_cells]
        power = 10.0 ** (_DIGITS[min(size, 4)][1] - 1 - np.floor(np.log10(np.abs(found))))
        best = found
        for scale in (power, power / 10):
            guess = np.rint(found * scale) / scale
            best = np.where(guess.astype(narrow) == wanted, guess, best)
    values = values.copy()
    values[open_cells] = best
    return values


def typed_number(value: float, stored: DTypeLike = np.float64) -> float:
    """Do what :func:`as_typed` does to one number."""
    if abs(value) > 1e7 or float(np.float32(value)) != value:
        return value
    return float(as_typed(np.array([value]), stored)[0])
