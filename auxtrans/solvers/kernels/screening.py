"""Checking every column's optimality condition in every fold, on 16-bit copies.

Integer products are several times faster than float64 ones, and their rounding error has a known
bound. If ``x`` and ``r`` are rounded to multiples of the steps ``s`` and ``t``, on ``n`` rows::

    |error in x @ r| <= s * (sum|r| / 2 + n t / 4) + t * (sum|x| / 2 + n s / 4)

A column whose bound reaches its threshold is computed again in float64, so none is missed.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .compiling import helper, never_inline
from .primitives import TINY, DesignMatrix, column_dot, dot
from .tiles import COLUMNS, FOLDS, tile_products

#: The greatest Euclidean length of a block of rounded values. The product of two fits in 32 bits.
_LENGTH = 32000.0
#: The most rows in a block. With more, each value would get a smaller part of that length.
_BLOCK_ROWS = 1024


class RoundedVectors(NamedTuple):
    """Vectors of one length, each held as whole multiples of its step, and padded with zeros."""

    multiples: Ints  #: by tile, block of rows, pair of rows, vector in the tile and row in the pair
    steps: Floats  #: 0 until the vector is rounded
    error_factors: Floats  #: ``sum|vector| / 2 + n * step / 4``

    @classmethod
    def empty(cls, rows: int, count: int, tile_width: int) -> "RoundedVectors":
        """Make room for ``count`` vectors."""
        tiles = math.ceil(count / tile_width)
        blocks = math.ceil(rows / _BLOCK_ROWS)
        pairs = math.ceil(rows / (2 * blocks))
        multiples = np.zeros((tiles, blocks, pairs, tile_width, 2), np.int16)
        return cls(multiples, np.zeros(count), np.zeros(count))


class RoundedCopies(NamedTuple):
    """The rounded design and residuals, and room for their products."""

    x: RoundedVectors
    residuals: RoundedVectors
    products: Floats  #: folds by columns
    tile: Ints

    @classmethod
    def empty(cls, rows: int, columns: int, folds: int) -> "RoundedCopies":
        """Make room. A solver that screens in some other way asks for no columns or folds."""
        x = RoundedVectors.empty(rows, columns, COLUMNS)
        residuals = RoundedVectors.empty(rows, folds, FOLDS)
        products = np.empty((len(residuals.multiples) * FOLDS, len(x.multiples) * COLUMNS))
        return cls(x, residuals, products, np.empty((FOLDS, COLUMNS), np.int32))


@helper
def _round(out: RoundedVectors, index: int, values: Floats) -> None:
    """Round one vector, with the finest step that keeps every block within ``_LENGTH``."""
    never_inline()
    _, blocks, pairs, width, _ = out.multiples.shape
    largest_square = TINY
    absolute_sum = 0.0
    for block in range(blocks):
        part = values[2 * block * pairs : 2 * (block + 1) * pairs]
        largest_square = max(largest_square, dot(part, part))
    step = math.sqrt(largest_square) / _LENGTH
    for block in range(blocks):
        part = values[2 * block * pairs : 2 * (block + 1) * pairs]
        multiples = out.multiples[index // width, block]
        place = np.uint64(index % width)
        for i in range(len(part)):
            multiples[i >> 1, place, i & 1] = np.int32(np.rint(part[i] / step))
            absolute_sum += abs(part[i])
    # Each product is off by at most half a step of one factor, times the other factor.
    out.steps[index] = step
    out.error_factors[index] = 0.5 * absolute_sum + 0.25 * step * len(values)


@helper
def estimate_gradients(rounded: RoundedCopies, x: DesignMatrix, residuals: Floats) -> None:
    """Fill ``rounded.products`` with ``residuals @ X``, in multiples of the two steps."""
    never_inline()
    if rounded.x.steps[0] == 0.0:
        for k in range(len(x.dense)):
            _round(rounded.x, k, x.dense[k])
    for fold in range(len(residuals)):
        _round(rounded.residuals, fold, residuals[fold])
    x_tiles = rounded.x.multiples
    residual_tiles = rounded.residuals.multiples
    tile = rounded.tile
    for x_tile in range(len(x_tiles)):
        for block in range(x_tiles.shape[1]):
            for fold_tile in range(len(residual_tiles)):
                tile_products(tile, x_tiles[x_tile, block], residual_tiles[fold_tile, block])
                for fold in range(FOLDS):
                    totals = rounded.products[fold_tile * FOLDS + fold, x_tile * COLUMNS :]
                    products = tile[fold]
                    for k in range(COLUMNS):
                        totals[k] = totals[k] + products[k] if block else products[k]


@helper
def any_violation(
    gradient_size: Floats,
    rounded: RoundedCopies,
    fold: int,
    x: DesignMatrix,
    residual: Floats,
    threshold: Floats,
    watched: Ints,
) -> bool:
    """Write a fold's gradient sizes; tell if one that was not ``watched`` passes its threshold."""
    products = rounded.products[fold]
    x_steps = rounded.x.steps
    x_factors = rounded.x.error_factors
    step = rounded.residuals.steps[fold]
    factor = rounded.residuals.error_factors[fold]
    excess = products  # of each upper bound over its threshold, written over the product
    for k in range(len(gradient_size)):
        gradient_size[k] = abs(products[k]) * x_steps[k] * step
        excess[k] = gradient_size[k] + x_steps[k] * factor + step * x_factors[k] - threshold[k]
    for k in watched:
        excess[k] = 0.0
    doubtful = 0
    for k in range(len(gradient_size)):  # this loop vectorises, and usually spares the next
        doubtful += excess[k] > 0.0
    if not doubtful:
        return False
    violated = False
    for k in range(len(gradient_size)):
        if excess[k] > 0.0:
            gradient_size[k] = abs(column_dot(x, k, residual))
            violated |= gradient_size[k] > threshold[k]
    return violated
