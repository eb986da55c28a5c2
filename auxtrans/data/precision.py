"""Recovering the decimal that was typed from a number that was stored in few bits."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Floats, Ints, Matrix, is_sparse, stored_values

#: The significant digits that always survive being stored in each type.
_SAFE_DIGITS = {np.float16: 3, np.float32: 6}
#: The last 12 bits of a float32, which are all zero in a short binary fraction.
_LOW_BITS = 0xFFF
#: A float32 above this is a whole number, so it has no decimals to restore.
_ONLY_WHOLE_ABOVE = 1e7
#: About as many values as fit in the processor's cache.
_CELLS_PER_BATCH = 20_000

#: Exponents of 2 and of 10 beyond those of any float32, at which the two tables below end.
_MAX_BINARY = 160
_MAX_DECIMAL = 60
#: Entry ``_MAX_DECIMAL + k`` is 10^k.
_POWERS_OF_TEN = np.array([float(f"1e{k}") for k in range(-_MAX_DECIMAL, _MAX_DECIMAL + 1)])
#: Entry ``_MAX_BINARY + e`` is floor(log10(2^(e - 1))).
_DECIMAL_EXPONENTS = np.floor(np.arange(-_MAX_BINARY - 1, _MAX_BINARY) * np.log10(2)).astype(int)


def as_typed(values: Floats, stored: DTypeLike = np.float64) -> Floats:
    """Turn 6.0999999 back into 6.1, in a copy. ``stored`` is the dtype that the values came from.

    Each value is judged alone. A float64 that is exactly a float32 has nearly always been one,
    unless it is a short binary fraction such as 2**-20.
    """
    stored_bytes = np.dtype(stored).itemsize
    narrow_type = np.float16 if stored_bytes == 2 else np.float32
    with np.errstate(all="ignore"):
        narrowed = values.astype(narrow_type)
        is_candidate = (narrowed == values) & (values != np.rint(values))
        if stored_bytes > 4:
            is_candidate &= (narrowed.view(np.uint32) & _LOW_BITS) != 0
        if not is_candidate.any():
            return values

        exponents = _decimal_exponents(values)
        safe_digits = _SAFE_DIGITS[narrow_type]
        restored = values
        for digits in (safe_digits + 1, safe_digits):  # the shorter decimal wins if both fit
            rounded = _round_to_significant(values, exponents, digits)
            is_stored_alike = rounded.astype(narrow_type) == narrowed
            restored = np.where(is_candidate & is_stored_alike, rounded, restored)
    return restored


def _decimal_exponents(values: Floats) -> Ints:
    """Return floor(log10 |x|) for each value x.

    The binary exponent e, with 2^(e - 1) <= |x| < 2^e, gives it to within 1, which spares a
    logarithm.
    """
    binary_exponents = np.frexp(values)[1].clip(-_MAX_BINARY, _MAX_BINARY)
    exponents = _DECIMAL_EXPONENTS.take(_MAX_BINARY + binary_exponents)
    next_power = _POWERS_OF_TEN.take(_MAX_DECIMAL + 1 + exponents)
    exponents += np.abs(values) >= next_power
    return exponents


def _round_to_significant(values: Floats, exponents: Ints, digits: int) -> Floats:
    """Round to significant digits: rint(x s) / s, where s = 10^(digits - 1 - exponent)."""
    scale = _POWERS_OF_TEN.take(_MAX_DECIMAL + digits - 1 - exponents)
    return np.rint(values * scale) / scale


def typed_number(value: float, stored: DTypeLike = np.float64) -> float:
    """Do what :func:`as_typed` does to one number."""
    is_whole = abs(value) > _ONLY_WHOLE_ABOVE or value.is_integer()
    if is_whole or float(np.float32(value)) != value:
        return value
    return float(as_typed(np.array([value]), stored)[0])


def retype(block: Matrix, columns: list[int], stored: DTypeLike) -> None:
    """Apply :func:`as_typed` to some columns of a matrix, in place."""
    if is_sparse(block):
        for k in columns:
            values, _ = stored_values(block, k)
            values[:] = as_typed(values, stored)
        return
    rows = max(len(block), 1)
    batch_size = max(1, _CELLS_PER_BATCH // rows)
    for start in range(0, len(columns), batch_size):
        batch = columns[start : start + batch_size]
        block.T[batch] = as_typed(block.T[batch], stored)
