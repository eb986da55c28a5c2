"""Coordinate descent on the quadratic model of one Newton step.

With ``d`` the move from the starting ``coef``, and the ridge inside ``H``, the model is::

    gradient @ d + d @ H @ d / 2 + sum(threshold * |coef + d|)

Each sweep minimises it in one coefficient after another, by soft thresholding, until no move
changes its own gradient by more than the tolerance. ``H`` is the ``gram`` of ``hessian.py``.
"""

import math
from typing import NamedTuple

from ...arrays import Floats, Ints
from .baselines import FoldBaseline, renew_profile
from .compiling import ZERO, helper, inlined
from .primitives import (
    DesignMatrix,
    add_weighted_column,
    cholesky,
    clear,
    column_dot,
    column_square,
    dot,
    padded_curvature,
    solve_lower,
    solve_upper,
)

#: A model that is still unsolved after this many sweeps is left to the next Newton step.
MAX_SWEEPS = 200
#: One exact solve costs about this many sweeps, and one more for each few columns.
_SWEEPS_PER_SOLVE = 8
_COLUMNS_PER_SWEEP = 4
#: A move below this share of the tolerance is not worth its update of every gradient.
_NEGLIGIBLE_SHARE = 0.1
#: Gradients are updated in multiples of this many, since whole SIMD vectors are quicker.
_VECTOR_LENGTH = 16
#: Inflates the diagonal of an exact solve, since the non-zero columns may be collinear.
_SUPPORT_INFLATION = 1.0 + 1e-10


class QuadraticModel(NamedTuple):
    """The model's vectors, in the order of the working set."""

    coef: Floats  #: the start, which descent replaces with the minimiser
    gradient: Floats
    threshold: Floats  #: ``lam * lasso``
    ridge: Floats  #: ``lam * ridge``
    diagonal: Floats  #: room for the diagonal of ``H``


class SupportSystem(NamedTuple):
    """Room for the linear equations of the non-zero coefficients."""

    positions: Ints  #: in the working set
    move: Floats
    factor: Floats


@helper
def _coordinate_minimum(coef: float, gradient: float, curvature: float, threshold: float) -> float:
    """Return ``soft_threshold(curvature * coef - gradient, threshold) / curvature``."""
    unshrunk = coef * curvature - gradient
    return math.copysign(max(abs(unshrunk) - threshold, 0.0), unshrunk) / curvature


@inlined
def _solve_on_support(
    coef: Floats, gradient: Floats, threshold: Floats, gram: Floats, system: SupportSystem
) -> None:
    """Solve ``H d = -(gradient + threshold * sign(coef))`` for the non-zero coefficients.

    The move stops where the first of them reaches zero.
    """
    support, move, factor = system
    size = ZERO
    for a in range(len(coef)):
        if coef[a] != 0.0:
            support[size] = a
            move[size] = -gradient[a] - math.copysign(threshold[a], coef[a])
            size += 1
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = gram[support[a], support[b]]
        factor[a, a] *= _SUPPORT_INFLATION
    cholesky(factor, size)
    solve_lower(factor, move[:size])
    solve_upper(factor, move[:size])
    step = 1.0
    for a in range(size):
        if move[a] * coef[support[a]] < 0.0:
            step = min(step, -coef[support[a]] / move[a])
    for a in range(size):
        position = support[a]
        coef[position] += step * move[a]
        for b in range(len(coef)):
            gradient[b] += step * move[a] * gram[position, b]


@helper
def descend_on_gram(
    model: QuadraticModel, size: int, gram: Floats, tolerance: float, system: SupportSystem
) -> None:
    """Descend with ``H = gram + diag(ridge)`` written out: a coordinate costs O(working set)."""
    coef, gradient, threshold, ridge, diagonal = model
    for a in range(size):  # the ridge changes with the penalty, so it is taken out again below
        diagonal[a] = gram[a, a]
        gram[a, a] += ridge[a]
    sweeps_per_solve = _SWEEPS_PER_SOLVE + size // _COLUMNS_PER_SWEEP
    vectors = (size + _VECTOR_LENGTH - 1) // _VECTOR_LENGTH
    padded_size = min(vectors * _VECTOR_LENGTH, len(gram))  # the extra gradients are never read
    for sweep in range(1, MAX_SWEEPS + 1):
        largest_change = 0.0
        for a in range(size):
            best = _coordinate_minimum(coef[a], gradient[a], gram[a, a], threshold[a])
            move = best - coef[a]
            change = abs(move) * gram[a, a]
            loses_sign = best * coef[a] <= 0.0 and coef[a] != 0.0
            if change > _NEGLIGIBLE_SHARE * tolerance or loses_sign:
                coef[a] = best
                largest_change = max(largest_change, change)
                row = gram[a]
                for b in range(padded_size):
                    gradient[b] += move * row[b]
        if largest_change <= tolerance:
            break
        if sweep % sweeps_per_solve == 0:
            _solve_on_support(coef[:size], gradient, threshold, gram, system)
    for a in range(size):
        gram[a, a] = diagonal[a]


@inlined
def descend_on_rows(
    model: QuadraticModel,
    x: DesignMatrix,
    working: Ints,
    curvature: Floats,
    baseline: FoldBaseline | None,
    cross: Floats,
    tolerance: float,
    spare: Floats,
) -> None:
    """Descend with ``H = X' W X - cross cross' + diag(ridge)``: a coordinate costs O(rows)."""
    coef, gradient, threshold, ridge, diagonal = model
    residual_move = spare[0][: len(curvature)]  # W X d
    cross_move = spare[1][: cross.shape[1]]  # cross' d
    clear(residual_move)
    clear(cross_move)
    for a in range(len(working)):
        square = padded_curvature(column_square(x, working[a], curvature))
        diagonal[a] = square - dot(cross[a], cross[a]) + ridge[a]
    for sweep in range(MAX_SWEEPS):
        largest_change = 0.0
        for a in range(len(working)):
            moved_gradient = gradient[a] + column_dot(x, working[a], residual_move)
            for f in range(len(cross_move)):
                moved_gradient -= cross[a, f] * cross_move[f]
            best = _coordinate_minimum(coef[a], moved_gradient, diagonal[a], threshold[a])
            move = best - coef[a]
            if best != coef[a]:
                coef[a] = best
                gradient[a] += move * ridge[a]
                largest_change = max(largest_change, abs(move) * diagonal[a])
                add_weighted_column(residual_move, move, x, working[a], curvature)
                for f in range(len(cross_move)):
                    cross_move[f] += move * cross[a, f]
        if largest_change <= tolerance:
            return
        renew_profile(baseline, residual_move, curvature, sweep == 0)
