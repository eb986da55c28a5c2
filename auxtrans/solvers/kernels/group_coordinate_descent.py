"""Block coordinate descent on the quadratic model of one Newton step, for the grouped penalty.

Each sweep moves the unpenalised coefficients one at a time, then each column's block of
coefficients, one for each outcome. The intercepts follow every block's move exactly, which is the
same as centring each column at its curvature-weighted mean. The first column of ``Z`` must be the
intercept, and none may be common. ``objective.py`` explains these terms, and the sign of a
``residual``.
"""

import math
from typing import NamedTuple

from ...arrays import Floats, Ints
from .compiling import helper, inlined
from .coordinate_descent import MAX_SWEEPS
from .objective import Objective
from .primitives import (
    CURVATURE_FLOOR,
    TINY,
    DesignMatrix,
    add_scaled,
    add_weighted_column,
    assign,
    clear,
    column_dot,
    column_square,
    dot,
    multiply,
    padded_curvature,
)

#: The search for a block's length ends when a step is this share of it, or after this many steps.
_LENGTH_TOLERANCE = 1e-5
_MAX_LENGTH_STEPS = 50


class GroupModel(NamedTuple):
    """The quadratic model, and where descent stands on it."""

    coef: Floats  #: working columns by outcomes: the start, replaced with the minimiser
    unpenalised_move: Floats
    residual: Floats  #: outcomes by rows: as the model has it, after the moves so far
    diagonal: Floats  #: working columns by outcomes: each centred column's curvature
    means: Floats  #: likewise: its curvature-weighted mean
    total_curvature: Floats  #: of each outcome
    intercept_move: Floats  #: of each outcome in this sweep, not yet in ``residual``
    block: Floats  #: room for one column's coefficients
    weighted: Floats  #: room for one column times the curvature


@inlined
def _shrink_block(block: Floats, curvature: Floats, threshold: float, length: float) -> None:
    """Replace ``block`` with the ``b`` that minimises a quadratic plus ``threshold * |b|``.

    The quadratic is ``sum(curvature * b**2 / 2 - block * b)``. If ``|block| <= threshold`` then
    ``b = 0``. Otherwise ``b = block * t / (curvature * t + threshold)``, where ``t = |b|`` solves
    ``1 / |block / (curvature * t + threshold)| = 1``. That is nearly linear in ``t``, so Newton's
    method finds it, starting from ``length``.
    """
    if dot(block, block) <= threshold * threshold:
        clear(block)
        return
    for _ in range(_MAX_LENGTH_STEPS):
        squared_norm = 0.0
        decline = 0.0  # minus half the derivative of squared_norm
        for j in range(len(block)):
            inverse = 1.0 / (curvature[j] * length + threshold + TINY)
            square = block[j] * inverse * block[j] * inverse
            squared_norm += square
            decline += square * curvature[j] * inverse
        if not threshold > 0.0:  # the length cancels
            length = 1.0
            break
        step = squared_norm * (math.sqrt(squared_norm) - 1.0) / decline
        length = max(length + step, 0.0)
        if abs(step) <= _LENGTH_TOLERANCE * length:
            break
    for j in range(len(block)):
        block[j] *= length / (curvature[j] * length + threshold)


@inlined
def _centre_columns(
    model: GroupModel,
    x: DesignMatrix,
    working: Ints,
    objective: Objective,
    curvature: Floats,
    lam: float,
) -> None:
    """Write ``mean = sum(w x) / sum(w)`` and ``diagonal = sum(w (x - mean)**2) + lam * ridge``.

    Here ``w`` is one outcome's curvature.
    """
    total = model.total_curvature
    means = model.means
    diagonal = model.diagonal
    for j in range(len(curvature)):
        total[j] = dot(curvature[j], objective.unpenalised_x[0]) + TINY
        for a in range(len(working)):
            means[a, j] = column_dot(x, working[a], curvature[j]) / total[j]
            square = padded_curvature(column_square(x, working[a], curvature[j]))
            diagonal[a, j] = square - means[a, j] * means[a, j] * total[j]
            diagonal[a, j] += lam * objective.ridge[working[a]]


@inlined
def _sweep_unpenalised(
    model: GroupModel, objective: Objective, unpenalised: Floats, curvature: Floats
) -> float:
    """Move each unpenalised coefficient by ``-gradient / curvature``; return the largest gradient.

    The intercept goes last, so that its gradient is 0 when the blocks move.
    """
    moves = model.unpenalised_move
    weighted = model.weighted
    largest_gradient = 0.0
    for j in range(len(curvature)):
        residual = model.residual[j]
        for z in range(objective.n_separate - 1, -1, -1):
            f = z + j * objective.n_separate
            column = objective.unpenalised_x[z]
            weak_ridge = objective.weak_ridge[z]
            multiply(weighted, curvature[j], column)
            gradient = dot(residual, column) + weak_ridge * (unpenalised[f] + moves[f])
            move = -gradient / (dot(weighted, column) + weak_ridge + CURVATURE_FLOOR)
            moves[f] += move
            add_scaled(residual, move, weighted)
            largest_gradient = max(largest_gradient, abs(gradient))
    return largest_gradient


@inlined
def _sweep_blocks(
    model: GroupModel,
    x: DesignMatrix,
    working: Ints,
    objective: Objective,
    curvature: Floats,
    lam: float,
) -> float:
    """Minimise the model in each block in turn; return the largest change in a gradient."""
    coef = model.coef
    block = model.block
    diagonal = model.diagonal
    intercept_move = model.intercept_move
    largest_change = 0.0
    for a in range(len(working)):
        k = working[a]
        for j in range(len(block)):
            from_intercept = intercept_move[j] * model.means[a, j] * model.total_curvature[j]
            gradient = column_dot(x, k, model.residual[j]) + from_intercept
            gradient += lam * objective.ridge[k] * coef[a, j]
            block[j] = coef[a, j] * diagonal[a, j] - gradient
        length = math.sqrt(dot(coef[a], coef[a]))
        _shrink_block(block, diagonal[a], lam * objective.lasso[k], length)
        for j in range(len(block)):
            move = block[j] - coef[a, j]
            if move != 0.0:
                coef[a, j] = block[j]
                intercept_move[j] -= move * model.means[a, j]
                add_weighted_column(model.residual[j], move, x, k, curvature[j])
                largest_change = max(largest_change, abs(move) * diagonal[a, j])
    return largest_change


@helper
def descend_on_blocks(
    model: GroupModel,
    x: DesignMatrix,
    working: Ints,
    objective: Objective,
    unpenalised: Floats,
    residual: Floats,
    curvature: Floats,
    lam: float,
    tolerance: float,
) -> None:
    """Sweep from ``model.coef`` until no move changes its gradient by more than the tolerance."""
    intercept_move = model.intercept_move
    clear(model.unpenalised_move)
    clear(intercept_move)
    for j in range(len(residual)):
        assign(model.residual[j], residual[j])
    _centre_columns(model, x, working, objective, curvature, lam)
    for _ in range(MAX_SWEEPS):
        unpenalised_change = _sweep_unpenalised(model, objective, unpenalised, curvature)
        block_change = _sweep_blocks(model, x, working, objective, curvature, lam)
        for j in range(len(residual)):
            model.unpenalised_move[j * objective.n_separate] += intercept_move[j]
            add_scaled(model.residual[j], intercept_move[j], curvature[j])
            intercept_move[j] = 0.0
        if max(unpenalised_change, block_change) <= tolerance:
            return
