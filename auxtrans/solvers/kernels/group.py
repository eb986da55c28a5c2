"""The compiled proximal Newton solver for the grouped penalty, by block coordinate descent."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .compiling import helper, kernel, private_helpers
from .losses import derivatives, loss_value
from .newton import State
from .primitives import (
    Columns,
    Scratch,
    Terms,
    add_columns,
    add_scaled,
    add_weighted_column,
    assign,
    clear,
    column_dot,
    column_dots,
    column_square,
    dot,
    extrapolate,
    multiply,
    shorter_step,
)
from .quadratic import MAX_SWEEPS


class GroupScratch(NamedTuple):
    """Working space: stacks of matrices that have the outcomes on one axis."""

    by_row: Floats  #: outcomes by rows
    by_column: Floats  #: columns by outcomes
    slope: Floats  #: outcomes by columns
    by_outcome: Floats


@helper
def _shrink_block(pull: Floats, curve: Floats, limit: float, length: float) -> None:
    """Replace ``pull`` with the minimiser of ``sum(curve * b**2 / 2 - pull * b) + limit * |b|``."""
    if dot(pull, pull) <= limit * limit:
        clear(pull)
        return
    for _ in range(50):  # Newton's method for |b|, on an equation that is nearly linear in it
        total = change = 0.0
        for j in range(len(pull)):
            inverse = 1.0 / (curve[j] * length + limit + 1e-300)
            square = pull[j] * inverse * pull[j] * inverse
            total += square
            change += square * curve[j] * inverse
        step = total * (math.sqrt(total) - 1.0) / change if limit > 0.0 else 0.0
        length = max(length + step, 0.0) if limit > 0.0 else 1.0
        if abs(step) <= 1e-5 * length:
            break
    for j in range(len(pull)):
        pull[j] *= length / (curve[j] * length + limit)


@helper
def _descend(
    point: Floats,
    free_move: Floats,
    x: Columns,
    working: Ints,
    terms: Terms,
    free: Floats,
    residual: Floats,
    curve: Floats,
    lam: float,
    tol: float,
    weighted: Floats,
    space: GroupScratch,
) -> None:
    """Minimise the quadratic model. Each outcome's intercept follows every move exactly."""
    outcomes = len(residual)
    separate = len(terms.free)
    size = len(working)
    model = space.by_row[0]
    diagonal = space.by_column[0]
    mean = space.by_column[1]
    mass = space.by_outcome[0]
    drift = space.by_outcome[1]
    pull = space.by_outcome[2]
    clear(free_move)
    clear(drift)
    for j in range(outcomes):
        assign(model[j], residual[j])
        mass[j] = dot(curve[j], terms.free[0]) + 1e-300
        for a in range(size):
            mean[a, j] = column_dot(x, working[a], curve[j]) / mass[j]
            square = column_square(x, working[a], curve[j]) * (1.0 + 1e-12) + 1e-14
            diagonal[a, j] = square - mean[a, j] * mean[a, j] * mass[j]
            diagonal[a, j] += lam * terms.ridge[working[a]]
    for _ in range(MAX_SWEEPS):
        worst = 0.0
        for j in range(outcomes):
            for z in range(separate - 1, -1, -1):
                f = z + j * separate
                multiply(weighted, curve[j], terms.free[z])
                now = dot(model[j], terms.free[z]) + terms.restraint[z] * (free[f] + free_move[f])
                move = -now / (dot(weighted, terms.free[z]) + terms.restraint[z] + 1e-14)
                free_move[f] += move
                add_scaled(model[j], move, weighted)
                worst = max(worst, abs(now))
        for a in range(size):
            for j in range(outcomes):
                now = column_dot(x, working[a], model[j]) + drift[j] * mean[a, j] * mass[j]
                now += lam * terms.ridge[working[a]] * point[a, j]
                pull[j] = point[a, j] * diagonal[a, j] - now
            length = math.sqrt(dot(point[a], point[a]))
            _shrink_block(pull, diagonal[a], lam * terms.lasso[working[a]], length)
            for j in range(outcomes):
                move = pull[j] - point[a, j]
                if move != 0.0:
                    point[a, j] = pull[j]
                    drift[j] -= move * mean[a, j]
                    add_weighted_column(model[j], move, x, working[a], curve[j])
                    worst = max(worst, abs(move) * diagonal[a, j])
        for j in range(outcomes):
            free_move[j * separate] += drift[j]
            add_scaled(model[j], drift[j], curve[j])
            drift[j] = 0.0
        if worst <= tol:
            return


@kernel
def solve_group_folds(
    folds: Ints,
    x: Columns,
    terms: Terms,
    state: State,
    goals: Floats,
    iterations: int,
    heldouts: Floats,
    scratch: Scratch,
    space: GroupScratch,
) -> None:
    """Take these folds to one goal, with a row of coefficients and residuals for each outcome."""
    private_helpers()
    lam = goals[0, 0]
    bar = goals[0, 1]
    tol = goals[0, 2]
    along = goals[0, 3]
    heldout = heldouts[0]
    outcomes, n = terms.marks.shape
    p = len(terms.lasso)
    separate = len(terms.free)
    eta = space.by_row[1]
    eta_move = space.by_row[2]
    curve = space.by_row[3]
    slope = space.slope
    point = space.by_column[2]
    members = scratch.positions[0]
    working = scratch.positions[1]
    values = scratch.by_column[0]
    free_move = scratch.by_free[0]

    for fold in folds:
        weights = state.weights[fold]
        coef = state.coefs[fold]
        free = state.frees[fold]
        residual = state.residuals[fold]
        if along >= 0.0:
            for j in range(outcomes):
                extrapolate(coef[j], state.previous_coefs[fold, j], along, len(terms.lasso))
            extrapolate(free, state.previous_frees[fold], along, 0)
        watched = 0
        for k in range(p):
            wanted = state.strengths[fold, k] >= bar * terms.lasso[k]
            for j in range(outcomes):
                wanted |= coef[j, k] != 0.0
            if wanted:
                members[watched] = k
                watched += 1
        for j in range(outcomes):
            clear(eta[j])
            add_scaled(eta[j], 1.0 if j == 0 else 0.0, terms.offset)
            for a in range(watched):
                values[a] = coef[j, members[a]]
            add_columns(eta[j], x, members[:watched], values)
            for z in range(separate):
                add_scaled(eta[j], free[z + j * separate], terms.free[z])
            derivatives(residual[j], curve[j], terms, j, eta[j], weights)

        violation = np.inf
        for iteration in range(iterations + 1):
            violation = 0.0
            size = 0
            for j in range(outcomes):
                column_dots(slope[j], x, members[:watched], residual[j])
                for z in range(separate):
                    now = (
                        dot(residual[j], terms.free[z])
                        + terms.restraint[z] * free[z + j * separate]
                    )
                    violation = max(violation, abs(now))
            for a in range(watched):
                k = members[a]
                limit = lam * terms.lasso[members[a]]
                square = 0.0
                for j in range(outcomes):
                    point[size, j] = coef[j, k]
                length = math.sqrt(dot(point[size], point[size]))
                for j in range(outcomes):
                    now = slope[j, a] + (limit * coef[j, k] / length if length else 0.0)
                    now += lam * terms.ridge[k] * coef[j, k] if length else 0.0
                    square += now * now
                excess = math.sqrt(square) - (0.0 if length else limit)
                violation = max(violation, excess)
                if length or excess > 0.0:
                    working[size] = k
                    size += 1
            if violation <= tol or iteration == iterations:
                break

            goal = max(0.25 * tol, 0.03 * violation)
            _descend(
                point,
                free_move,
                x,
                working[:size],
                terms,
                free,
                residual,
                curve,
                lam,
                goal,
                scratch.by_row[0],
                space,
            )
            linear = quadratic = first = reach = 0.0
            for a in range(size):
                square = 0.0
                ridge = lam * terms.ridge[working[a]]
                for j in range(outcomes):
                    old = coef[j, working[a]]
                    square += old * old
                    linear += ridge * old * (point[a, j] - old)
                    quadratic += ridge * (point[a, j] - old) * (point[a, j] - old)
                growth = math.sqrt(dot(point[a], point[a])) - math.sqrt(square)
                linear += lam * terms.lasso[working[a]] * growth
            for j in range(outcomes):
                clear(eta_move[j])
                for a in range(size):
                    values[a] = point[a, j] - coef[j, working[a]]
                add_columns(eta_move[j], x, working[:size], values)
                for z in range(separate):
                    f = z + j * separate
                    add_scaled(eta_move[j], free_move[f], terms.free[z])
                    linear += terms.restraint[z] * free[f] * free_move[f]
                    quadratic += terms.restraint[z] * free_move[f] * free_move[f]
                first += dot(residual[j], eta_move[j])
                for i in range(n):
                    reach = max(reach, abs(eta_move[j, i]))

            taken = 0.0
            step = 1.0
            while step != taken:
                last = linear + step * quadratic
                for j in range(outcomes):
                    add_scaled(eta[j], step - taken, eta_move[j])
                    derivatives(residual[j], curve[j], terms, j, eta[j], weights)
                    last += dot(residual[j], eta_move[j])
                taken = step
                step = shorter_step(step, first + linear, last, reach / terms.unit)
            add_scaled(free, step, free_move)
            for a in range(size):
                for j in range(outcomes):
                    old = coef[j, working[a]]
                    coef[j, working[a]] = (
                        point[a, j] if step == 1.0 else old + step * (point[a, j] - old)
                    )

        state.violations[fold] = violation
        for i in range(n):
            if weights[i] == 0.0:
                heldout[0, i] = 0.0
                heldout[1, i] = eta[0, i]
                for j in range(outcomes):
                    heldout[0, i] += loss_value(terms, j, i, eta[j, i])
