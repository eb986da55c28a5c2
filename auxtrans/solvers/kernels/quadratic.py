"""Compiled coordinate descent on the quadratic model of one Newton step.

Both routines move ``point`` to the minimum of ``slope @ d + d @ H @ d / 2 + sum(limit * |point|)``,
where ``d`` is the move. The unpenalised coefficients have been eliminated from ``H``.
"""

import math
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from .compiling import helper
from .primitives import (
    Columns,
    Scratch,
    add_weighted_column,
    cholesky,
    clear,
    column_dot,
    solve_lower,
    solve_upper,
)

MAX_SWEEPS = 200


@helper
def _coordinate_minimum(value: float, slope: float, curve: float, limit: float) -> float:
    pull = value * curve - slope
    return math.copysign(max(abs(pull) - limit, 0.0), pull) / curve


@helper
def _jump(point: Floats, slope: Floats, limit: Floats, gram: Floats, scratch: Scratch) -> None:
    """Solve exactly on the support, stopping where a coefficient reaches zero."""
    support = scratch.positions[0]
    move = scratch.by_column[0]
    factor = scratch.square
    size: Any = np.int64(0)  # a plain 0 would compile the helpers twice
    for a in range(len(point)):
        if point[a] != 0.0:
            support[size] = a
            move[size] = -slope[a] - math.copysign(limit[a], point[a])
            size += 1
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = gram[support[a], support[b]]
        factor[a, a] *= 1.0 + 1e-10
    cholesky(factor, size)
    solve_lower(factor, move[:size])
    solve_upper(factor, move[:size])
    step = 1.0
    for a in range(size):
        if move[a] * point[support[a]] < 0.0:
            step = min(step, -point[support[a]] / move[a])
    for a in range(size):
        k = support[a]
        point[k] += step * move[a]
        for b in range(len(point)):
            slope[b] += step * move[a] * gram[k, b]


@helper
def descend_on_gram(
    point: Floats, slope: Floats, limit: Floats, gram: Floats, tol: float, scratch: Scratch
) -> None:
    """Descend with ``H`` written out: a coordinate costs O(working set)."""
    period = 8 + len(point) // 4  # sweeps that cost about as much as one exact solve
    # A whole number of vectors is quicker than a remainder, and the extra slopes are never read.
    padded = min((len(point) + 15) // 16 * 16, len(gram))
    for sweep in range(1, MAX_SWEEPS + 1):
        worst = 0.0
        for a in range(len(point)):
            best = _coordinate_minimum(point[a], slope[a], gram[a, a], limit[a])
            move = best - point[a]
            if abs(move) * gram[a, a] > 0.1 * tol or (best * point[a] <= 0.0 and point[a] != 0.0):
                point[a] = best
                worst = max(worst, abs(move) * gram[a, a])
                row = gram[a]
                for b in range(padded):
                    slope[b] += move * row[b]
        if worst <= tol:
            return
        if sweep % period == 0:
            _jump(point, slope, limit, gram, scratch)


@helper
def descend_on_rows(
    point: Floats,
    slope: Floats,
    limit: Floats,
    x: Columns,
    members: Ints,
    curve: Floats,
    cross: Floats,
    diagonal: Floats,
    ridge: Floats,
    tol: float,
    scratch: Scratch,
) -> None:
    """Descend with ``H = X' diag(curve) X - cross cross' + ridge``: a coordinate costs O(rows)."""
    change = scratch.by_row[0]
    absorbed = scratch.by_free[0]
    clear(change)
    clear(absorbed)
    for _ in range(MAX_SWEEPS):
        worst = 0.0
        for a in range(len(point)):
            now = slope[a] + column_dot(x, members[a], change)
            for f in range(len(absorbed)):
                now -= cross[a, f] * absorbed[f]
            best = _coordinate_minimum(point[a], now, diagonal[a], limit[a])
            move = best - point[a]
            if best != point[a]:
                point[a] = best
                slope[a] += move * ridge[a]
                worst = max(worst, abs(move) * diagonal[a])
                add_weighted_column(change, move, x, members[a], curve)
                for f in range(len(absorbed)):
                    absorbed[f] += move * cross[a, f]
        if worst <= tol:
            return
