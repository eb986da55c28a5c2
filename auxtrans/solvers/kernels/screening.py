"""Checking every column's optimality condition in every fold, on 16-bit copies.

Integer products are several times faster than float64 ones, and their rounding error has a known
bound. A column whose bound reaches its limit is computed again in float64, so none is missed.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .compiling import helper, never_inline
from .primitives import Columns, column_dot, dot
from .tiles import COLUMNS, FOLDS, tile_products

#: The greatest length of a block of rounded values. The product of two fits in 32 bits.
_LENGTH = 32000.0
_BLOCK = 1024


class Screen(NamedTuple):
    """The rounded design, and room for the folds' rounded residuals. Both are padded with zeros."""

    x: Ints  #: by tile, block of rows, pair of rows, column and row
    residuals: Ints  #: likewise, with folds for columns
    x_units: Floats  #: each column's step (0 until it is rounded), then its bound on the error
    residual_units: Floats  #: likewise for each fold
    sums: Floats  #: folds by columns
    tile: Ints

    @classmethod
    def empty(cls, rows: int, columns: int, folds: int) -> "Screen":
        """Make room; with no columns, the solver screens in some other way."""
        blocks = -(-rows // _BLOCK)
        x, residuals = (
            np.zeros((-(-count // width), blocks, -(-rows // (2 * blocks)), width, 2), np.int16)
            for count, width in ((columns, COLUMNS), (folds * bool(columns), FOLDS))
        )
        sums = np.empty((len(residuals) * FOLDS, len(x) * COLUMNS))
        tile = np.empty((FOLDS, COLUMNS), np.int32)
        return cls(x, residuals, np.zeros((2, columns)), np.zeros((2, folds)), sums, tile)


@helper
def _round(out: Ints, units: Floats, at: int, values: Floats) -> None:
    never_inline()
    _, blocks, pairs, width, _ = out.shape
    largest = 1e-300
    total = 0.0
    for block in range(blocks):
        part = values[2 * block * pairs : 2 * (block + 1) * pairs]
        largest = max(largest, dot(part, part))
    step = math.sqrt(largest) / _LENGTH
    for block in range(blocks):
        part = values[2 * block * pairs : 2 * (block + 1) * pairs]
        rounded = out[at // width, block]
        place = np.uint64(at % width)
        for i in range(len(part)):
            rounded[i >> 1, place, i & 1] = np.int32(np.rint(part[i] / step))
            total += abs(part[i])
    # Each product is off by at most half a step of one factor, times the other factor.
    units[0, at] = step
    units[1, at] = 0.5 * total + 0.25 * step * len(values)


@helper
def estimate_gradients(screen: Screen, x: Columns, residuals: Floats) -> None:
    """Fill ``screen.sums`` with the rounded products of every fold and column."""
    never_inline()
    if screen.x_units[0, 0] == 0.0:
        for k in range(len(x.dense)):
            _round(screen.x, screen.x_units, k, x.dense[k])
    for fold in range(len(residuals)):
        _round(screen.residuals, screen.residual_units, fold, residuals[fold])
    sums = screen.sums
    tile = screen.tile
    for panel in range(len(screen.x)):
        for block in range(screen.x.shape[1]):
            for group in range(len(screen.residuals)):
                tile_products(tile, screen.x[panel, block], screen.residuals[group, block])
                for f in range(FOLDS):
                    row = sums[group * FOLDS + f, panel * COLUMNS :]
                    found = tile[f]
                    for k in range(COLUMNS):
                        row[k] = row[k] + found[k] if block else found[k]


@helper
def any_violation(
    strength: Floats,
    screen: Screen,
    fold: int,
    x: Columns,
    residual: Floats,
    limit: Floats,
    checked: Ints,
) -> bool:
    """Write a fold's gradient sizes; tell if a column beyond those ``checked`` passes its limit."""
    sums = screen.sums[fold]
    steps = screen.x_units[0]
    masses = screen.x_units[1]
    step = screen.residual_units[0, fold]
    mass = screen.residual_units[1, fold]
    for k in range(len(strength)):
        strength[k] = abs(sums[k]) * steps[k] * step
        sums[k] = strength[k] + steps[k] * mass + step * masses[k] - limit[k]
    for k in checked:
        sums[k] = 0.0
    doubted = 0
    found = False
    for k in range(len(strength)):  # this loop vectorises, and usually spares the next
        doubted += sums[k] > 0.0
    for k in range(len(strength) if doubted else 0):
        if sums[k] > 0.0:
            strength[k] = abs(column_dot(x, k, residual))
            found |= strength[k] > limit[k]
    return found
