"""The proximal Newton solver for the grouped penalty.

Each outcome has its own coefficients, and ``|coef[k]|`` is the length of column k's block of them.
For each fold, start from the line through the last two solutions, and repeat:

1. Compute the watched columns' gradients. Stop if their KKT violation is within the tolerance.
2. Take as the working set the blocks that are non-zero, or that violate the conditions.
3. Replace the loss by a quadratic model, and minimise it with the penalty by block descent.
4. Search the line towards that minimiser, and move.

Then record the held-out rows' loss. The caller checks the columns that were not watched.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .compiling import ZERO, inlined, kernel
from .group_coordinate_descent import descend_on_blocks
from .losses import derivatives, loss_value
from .objective import Objective
from .primitives import (
    DesignMatrix,
    add_columns,
    add_scaled,
    clear,
    column_dots,
    dot,
    largest_magnitude,
)
from .steps import (
    MODEL_SHARE_OF_TOLERANCE,
    RESUME,
    FoldFits,
    Goal,
    extrapolate,
    read_goal,
    shorter_step,
)
from .workspace import GroupStacks, GroupWorkspace, group_workspace

#: The model is solved to this share of the current violation: far from the optimum, the next step
#: would undo a more exact answer.
_MODEL_SHARE_OF_VIOLATION = 0.03


class GroupIterate(NamedTuple):
    """One fold's current coefficients, and what follows from them. Matrices are by outcome."""

    weights: Floats
    coef: Floats
    unpenalised: Floats
    score: Floats
    residual: Floats
    curvature: Floats


@inlined
def _extrapolate_fold(fits: FoldFits, fold: int, share: float) -> None:
    """Repeat a share of the fold's last move along the path."""
    _, outcomes, columns = fits.coef.shape
    for j in range(outcomes):
        extrapolate(fits.coef[fold, j], fits.previous_coef[fold, j], share, n_penalised=columns)
    extrapolate(fits.unpenalised[fold], fits.previous_unpenalised[fold], share, n_penalised=ZERO)


@inlined
def _watch(
    columns: Ints, coef: Floats, gradient_size: Floats, lasso: Floats, threshold: float
) -> int:
    """List and count the columns that are non-zero, or have ``|gradient| >= threshold * lasso``."""
    count = 0
    for k in range(len(lasso)):
        wanted = gradient_size[k] >= threshold * lasso[k]
        for j in range(len(coef)):
            wanted |= coef[j, k] != 0.0
        if wanted:
            columns[count] = k
            count += 1
    return count


@inlined
def _set_scores(
    fit: GroupIterate, x: DesignMatrix, watched: Ints, objective: Objective, watched_coef: Floats
) -> None:
    """Write ``score[j] = X @ coef[j] + Z @ u[j]``, with the offset, and the loss's derivatives."""
    for j in range(len(fit.score)):
        score = fit.score[j]
        clear(score)
        add_scaled(score, 1.0 if j == 0 else 0.0, objective.offset)
        for a in range(len(watched)):
            watched_coef[a] = fit.coef[j, watched[a]]
        add_columns(score, x, watched, watched_coef)
        for z in range(objective.n_separate):
            f = z + j * objective.n_separate
            add_scaled(score, fit.unpenalised[f], objective.unpenalised_x[z])
        derivatives(fit.residual[j], fit.curvature[j], objective, j, score, fit.weights)


@inlined
def _unpenalised_violation(fit: GroupIterate, objective: Objective) -> float:
    """Return the largest entry of ``|Z' residual[j] + weak_ridge * u[j]|``, over the outcomes."""
    violation = 0.0
    for j in range(len(fit.residual)):
        for z in range(objective.n_separate):
            f = z + j * objective.n_separate
            gradient = dot(fit.residual[j], objective.unpenalised_x[z])
            gradient += objective.weak_ridge[z] * fit.unpenalised[f]
            violation = max(violation, abs(gradient))
    return violation


@inlined
def _choose_working_set(
    coef: Floats, watched: Ints, objective: Objective, lam: float, work: GroupWorkspace
) -> tuple[Ints, float]:
    """Return the working set and the largest KKT violation; start the model at ``coef``.

    The violation is ``|gradient| - lam * lasso`` for a block of zeros, and otherwise
    ``|gradient + lam * lasso * block / |block| + lam * ridge * block|``.
    """
    size = ZERO
    largest_violation = 0.0
    for a in range(len(watched)):
        k = watched[a]
        threshold = lam * objective.lasso[k]
        block = work.model.coef[size]  # overwritten, unless this column joins
        for j in range(len(block)):
            block[j] = coef[j, k]
        length = math.sqrt(dot(block, block))
        square = 0.0
        for j in range(len(block)):
            gradient = work.gradient[j, a]
            if length:
                gradient += threshold * coef[j, k] / length
                gradient += lam * objective.ridge[k] * coef[j, k]
            square += gradient * gradient
        violation = math.sqrt(square) - (0.0 if length else threshold)
        largest_violation = max(largest_violation, violation)
        if length or violation > 0.0:
            work.working[size] = k
            size += 1
    return work.working[:size], largest_violation


@inlined
def _penalty_derivative(
    coef: Floats, working: Ints, minimiser: Floats, lasso: Floats, ridge: Floats, lam: float
) -> tuple[float, float]:
    """Bound the penalty along the move by a parabola with derivative ``linear + step * quadratic``.

    ``linear = lam * sum(lasso * (|new| - |old|) + ridge * old @ move)``, since a length lies below
    its chord, and ``quadratic = lam * sum(ridge * |move|**2)``.
    """
    linear = 0.0
    quadratic = 0.0
    for a in range(len(working)):
        new = minimiser[a]
        ridge_weight = lam * ridge[working[a]]
        old_square = 0.0
        for j in range(len(new)):
            old = coef[j, working[a]]
            move = new[j] - old
            old_square += old * old
            linear += ridge_weight * old * move
            quadratic += ridge_weight * move * move
        growth = math.sqrt(dot(new, new)) - math.sqrt(old_square)
        linear += lam * lasso[working[a]] * growth
    return linear, quadratic


@inlined
def _set_direction(
    fit: GroupIterate,
    x: DesignMatrix,
    working: Ints,
    objective: Objective,
    lam: float,
    work: GroupWorkspace,
) -> tuple[float, float]:
    """Write the scores' move to the model's minimiser; return how the penalty changes along it.

    ``score_move[j] = X @ (minimiser[j] - coef[j]) + Z @ unpenalised_move[j]``. The weak_ridge adds
    to the penalty's ``linear`` and ``quadratic`` as a ridge does.
    """
    coef = fit.coef
    minimiser = work.model.coef
    unpenalised_move = work.model.unpenalised_move
    coef_move = work.gathered
    weak_ridge = objective.weak_ridge
    linear, quadratic = _penalty_derivative(
        coef, working, minimiser, objective.lasso, objective.ridge, lam
    )
    for j in range(len(coef)):
        score_move = work.score_move[j]
        clear(score_move)
        for a in range(len(working)):
            coef_move[a] = minimiser[a, j] - coef[j, working[a]]
        add_columns(score_move, x, working, coef_move)
        for z in range(objective.n_separate):
            f = z + j * objective.n_separate
            add_scaled(score_move, unpenalised_move[f], objective.unpenalised_x[z])
            linear += weak_ridge[z] * fit.unpenalised[f] * unpenalised_move[f]
            quadratic += weak_ridge[z] * unpenalised_move[f] * unpenalised_move[f]
    return linear, quadratic


@inlined
def _line_search(
    fit: GroupIterate, objective: Objective, score_move: Floats, linear: float, quadratic: float
) -> float:
    """Move the scores by a step of 1, or the first shorter one that is accepted; return the step.

    The objective's derivative is ``linear + step * quadratic + sum(residual * score_move)``.
    """
    loss_derivative = 0.0
    largest_move = 0.0
    for j in range(len(score_move)):
        loss_derivative += dot(fit.residual[j], score_move[j])
        largest_move = max(largest_move, largest_magnitude(score_move[j]))
    start_derivative = loss_derivative + linear
    taken = 0.0
    step = 1.0
    while step != taken:
        end_derivative = linear + step * quadratic
        for j in range(len(score_move)):
            add_scaled(fit.score[j], step - taken, score_move[j])
            derivatives(fit.residual[j], fit.curvature[j], objective, j, fit.score[j], fit.weights)
            end_derivative += dot(fit.residual[j], score_move[j])
        taken = step
        step = shorter_step(
            step, start_derivative, end_derivative, largest_move / objective.score_scale
        )
    return step


@inlined
def _move_coef(coef: Floats, working: Ints, minimiser: Floats, step: float) -> None:
    """Add ``step * (minimiser - coef)`` to the working columns of ``coef``."""
    for a in range(len(working)):
        k = working[a]
        for j in range(len(coef)):
            if step == 1.0:  # copied, so that a zero is exact
                coef[j, k] = minimiser[a, j]
            else:
                coef[j, k] += step * (minimiser[a, j] - coef[j, k])


@inlined
def _newton_iterations(
    fit: GroupIterate,
    x: DesignMatrix,
    watched: Ints,
    objective: Objective,
    goal: Goal,
    iterations: int,
    work: GroupWorkspace,
) -> float:
    """Take Newton steps on the watched columns; return the KKT violation that is left."""
    model = work.model
    lam = goal.lam
    violation = np.inf
    for iteration in range(iterations + 1):
        for j in range(len(fit.residual)):
            column_dots(work.gradient[j], x, watched, fit.residual[j])
        working, violation = _choose_working_set(fit.coef, watched, objective, lam, work)
        violation = max(violation, _unpenalised_violation(fit, objective))
        if violation <= goal.tolerance or iteration == iterations:
            break

        accuracy = max(
            MODEL_SHARE_OF_TOLERANCE * goal.tolerance, _MODEL_SHARE_OF_VIOLATION * violation
        )
        descend_on_blocks(
            model, x, working, objective, fit.unpenalised, fit.residual, fit.curvature, lam,
            accuracy,
        )  # fmt: skip
        linear, quadratic = _set_direction(fit, x, working, objective, lam, work)
        step = _line_search(fit, objective, work.score_move, linear, quadratic)
        add_scaled(fit.unpenalised, step, model.unpenalised_move)
        _move_coef(fit.coef, working, model.coef, step)
    return violation


@inlined
def _record_heldout(heldout: Floats, fit: GroupIterate, objective: Objective) -> None:
    """Write ``sum_j loss(y[j, i], score[j, i])`` and ``score[0, i]`` for rows with no weight."""
    losses = heldout[0]
    scores = heldout[1]
    for i in range(len(fit.weights)):
        if fit.weights[i] == 0.0:
            losses[i] = 0.0
            scores[i] = fit.score[0, i]
            for j in range(len(fit.score)):
                losses[i] += loss_value(objective, j, i, fit.score[j, i])


@kernel
def solve_group_folds(
    folds: Ints,
    x: DesignMatrix,
    objective: Objective,
    fits: FoldFits,
    goals: Floats,
    iterations: int,
    heldout: Floats,
    stacks: GroupStacks,
) -> None:
    """Take these folds to the first goal."""
    work = group_workspace(stacks)
    goal = read_goal(goals[0])
    for fold in folds:
        if goal.extrapolation != RESUME:
            _extrapolate_fold(fits, fold, goal.extrapolation)
        fit = GroupIterate(
            fits.weights[fold],
            fits.coef[fold],
            fits.unpenalised[fold],
            work.score,
            fits.residual[fold],
            work.curvature,
        )
        gradient_size = fits.gradient_size[fold]
        count = _watch(work.watched, fit.coef, gradient_size, objective.lasso, goal.watch_threshold)
        watched = work.watched[:count]
        _set_scores(fit, x, watched, objective, work.gathered)
        fits.violation[fold] = _newton_iterations(
            fit, x, watched, objective, goal, iterations, work
        )
        _record_heldout(heldout[0], fit, objective)
