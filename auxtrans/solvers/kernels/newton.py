"""The compiled proximal Newton solver for the elastic net.

All outcomes share one score ``eta``, so nothing here is larger than O(rows) for each fold.
The Hessian of the working set is kept from one penalty to the next and rebuilt only when
its age has cost as much as a rebuild. Gradients are always exact, so age costs no accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, Mask
from .compiling import helper, inlined, kernel, private_helpers
from .losses import derivatives, loss_value
from .odds import odds_curve, odds_heldout, odds_slopes, row_odds, shares_odds
from .primitives import (
    Columns,
    Scratch,
    Terms,
    add_columns,
    add_scaled,
    add_weighted_column,
    assign,
    cholesky,
    clear,
    column_dots,
    column_square,
    dot,
    extrapolate,
    multiply,
    of_fold,
    paired_dots,
    shorter_step,
    solve_lower,
    solve_upper,
)
from .quadratic import descend_on_gram, descend_on_rows
from .screening import Screen, any_violation, estimate_gradients


class Memory(NamedTuple):
    """What each fold (the first axis) remembers of its last Hessian."""

    members: Ints  #: the working set first, then columns that are only watched
    counts: Ints  #: members; those with a Hessian row; iterations lost to its age; watched
    eta: Floats  #: where the Hessian was taken
    free: Floats
    factor: Floats  #: Cholesky factor of the unpenalised block
    cross: Floats  #: members by unpenalised coefficients, whitened by ``factor``
    gram: Floats  #: members by members, with the unpenalised block eliminated


@helper
def _outcome_score(out: Floats, terms: Terms, eta: Floats, free: Floats, j: int) -> None:
    separate = len(terms.free) - terms.common
    assign(out, eta)
    if j == 0:
        add_scaled(out, 1.0, terms.offset)
    for z in range(terms.common, len(terms.free)):
        add_scaled(out, free[z + j * separate], terms.free[z])


@helper
def _slopes(
    residual: Floats,
    free_slope: Floats,
    terms: Terms,
    weights: Floats,
    eta: Floats,
    free: Floats,
    scratch: Scratch,
) -> None:
    """Differentiate with respect to ``eta`` and to the unpenalised coefficients."""
    separate = len(terms.free) - terms.common
    score = scratch.by_row[0]
    slope = scratch.by_row[1]
    curve = scratch.by_row[2]
    if shares_odds(terms, free):
        row_odds(score, eta)
        odds_slopes(residual, free_slope, terms, weights, score, free)
    else:
        clear(residual)
        for j in range(len(terms.marks)):
            _outcome_score(score, terms, eta, free, j)
            derivatives(slope, curve, terms, j, score, weights)
            add_scaled(residual, 1.0, slope)
            for z in range(terms.common, len(terms.free)):
                f = z + j * separate
                free_slope[f] = dot(slope, terms.free[z]) + terms.restraint[z] * free[f]
    for z in range(terms.common):
        free_slope[z] = dot(residual, terms.free[z]) + terms.restraint[z] * free[z]


@helper
def _free_blocks(
    total: Floats,
    factor: Floats,
    cross: Floats,
    x: Columns,
    members: Ints,
    terms: Terms,
    weights: Floats,
    eta: Floats,
    free: Floats,
    scratch: Scratch,
) -> None:
    """Write the summed row curvature, the unpenalised block and the members' rows of ``cross``."""
    separate = len(terms.free) - terms.common
    outcomes = len(terms.marks)
    score = scratch.by_row[0]
    weighted = scratch.by_row[1]
    curve = scratch.by_row[2]
    products = scratch.by_column[0]
    clear(total)
    for f in range(len(factor)):
        clear(factor[f])
    shared = shares_odds(terms, free)
    if shared:
        row_odds(score, eta)
    for j in range(outcomes + 1):  # the last round serves the common columns
        if j < outcomes:
            if shared:
                odds_curve(curve, terms, j, weights, score, free)
            else:
                _outcome_score(score, terms, eta, free, j)
                derivatives(weighted, curve, terms, j, score, weights)
            add_scaled(total, 1.0, curve)
            first = terms.common
            last = len(terms.free)
            shift = j * separate
        else:
            first = 0
            last = terms.common
            shift = 0
            curve = total
        for z in range(first, last):
            multiply(weighted, curve, terms.free[z])
            for other in range(z + 1):
                f = other if other < terms.common else other + shift
                factor[z + shift, f] = dot(weighted, terms.free[other])
            factor[z + shift, z + shift] += terms.restraint[z]
            column_dots(products, x, members, weighted)
            for a in range(len(members)):
                cross[a, z + shift] = products[a]
    cholesky(factor, len(factor))
    for a in range(len(members)):
        solve_lower(factor, cross[a])


@helper
def _extend_gram(
    gram: Floats,
    built: int,
    x: Columns,
    members: Ints,
    curve: Floats,
    cross: Floats,
    by_row: Floats,
) -> None:
    weighted = by_row[0]
    next_weighted = by_row[1]
    size = len(members)
    paired = built + (size - built) // 2 * 2 * (len(x.dense) > 0)
    for a in range(built, paired, 2):
        multiply(weighted, x.dense[members[a]], curve)
        multiply(next_weighted, x.dense[members[a + 1]], curve)
        paired_dots(gram[a], gram[a + 1], x.dense, members[: a + 2], weighted, next_weighted)
    for a in range(paired, size):
        clear(weighted)
        add_weighted_column(weighted, 1.0, x, members[a], curve)
        column_dots(gram[a], x, members[: a + 1], weighted)
    for a in range(built, size):
        gram[a, a] = gram[a, a] * (1.0 + 1e-12) + 1e-14
        for b in range(a + 1):
            value = gram[a, b]
            for f in range(cross.shape[1]):
                value -= cross[a, f] * cross[b, f]
            gram[a, b] = gram[b, a] = value


@helper
def _watch(
    members: Ints, size: int, strength: Floats, penalty: Floats, bar: float, inside: Floats
) -> int:
    """List the columns that the strong rule cannot rule out after the members; count both."""
    clear(inside)
    for a in range(size):
        inside[members[a]] = 1.0
    for k in range(len(penalty)):
        if strength[k] >= bar * penalty[k] and inside[k] == 0.0:
            members[size] = k
            size += 1
    return size


@helper
def _admit(
    members: Ints, slope: Floats, size: int, coef: Floats, penalty: Floats, lam: float, tol: float
) -> int:
    """Move to the front those after ``size`` that are non-zero or should be; count the front."""
    for a in range(size, len(members)):
        k = members[a]
        if coef[k] != 0.0 or abs(slope[a]) > lam * penalty[k] + 0.5 * tol:
            members[a] = members[size]
            members[size] = k
            slope[a], slope[size] = slope[size], slope[a]
            size += 1
    return size


@helper
def _record_heldout(
    heldout: Floats, terms: Terms, weights: Floats, eta: Floats, free: Floats
) -> None:
    separate = len(terms.free) - terms.common
    for i in range(len(eta)):
        if weights[i] == 0.0:
            heldout[0, i] = 0.0
            for j in range(len(terms.marks)):
                score = eta[i] + (terms.offset[i] if j == 0 else 0.0)
                for z in range(terms.common, len(terms.free)):
                    score += free[z + j * separate] * terms.free[z, i]
                heldout[0, i] += loss_value(terms, j, i, score)
                if j == 0:
                    heldout[1, i] = score


class State(NamedTuple):
    """Where each fold (the first axis) stands."""

    weights: Floats
    coefs: Floats
    frees: Floats
    strengths: Floats  #: the size of each column's gradient
    residuals: Floats
    violations: Floats  #: the largest, among the watched columns
    violated: Mask  #: a column that was not watched should enter
    previous_coefs: Floats
    previous_frees: Floats


@inlined
def _solve_fold(
    fold: int,
    x: Columns,
    terms: Terms,
    state: State,
    goal: Floats,
    iterations: int,
    heldout: Floats,
    scratch: Scratch,
    memory: Memory,
) -> float:
    """Solve one fold over the columns that the strong rule keeps; give the violation left."""
    weights = state.weights[fold]
    coef = state.coefs[fold]
    free = state.frees[fold]
    strength = state.strengths[fold]
    residual = state.residuals[fold]
    lam = goal[0]
    bar = goal[1]
    tol = goal[2]
    along = goal[3]
    n = len(weights)
    count = len(free)
    # The first three vectors by row, and the first of each other kind, are the helpers'.
    by_row = scratch.by_row
    by_column = scratch.by_column
    by_free = scratch.by_free
    eta = by_row[3]
    eta_move = by_row[4]
    curve = by_row[5]
    slope = by_column[1]
    model_slope = by_column[2]
    point = by_column[3]
    limit = by_column[4]
    move = by_column[5]
    diagonal = by_column[6]
    ridge = by_column[7]
    free_slope = by_free[1]
    free_move = by_free[2]
    whitened = by_free[3]
    if along >= 0.0:
        extrapolate(coef, state.previous_coefs[fold], along, len(coef))
        extrapolate(free, state.previous_frees[fold], along, 0)

    factor = memory.factor[fold]
    gram = memory.gram[fold]
    counts = memory.counts[fold]
    size = counts[0]
    built = counts[1]
    lost = counts[2]
    watched = _watch(memory.members[fold], size, strength, terms.lasso, bar, by_column[0])
    members = memory.members[fold][:watched]

    clear(eta)
    for a in range(watched):
        point[a] = coef[members[a]]
    add_columns(eta, x, members, point)
    for z in range(terms.common):
        add_scaled(eta, free[z], terms.free[z])
    _slopes(residual, free_slope, terms, weights, eta, free, scratch)

    violation = before = np.inf
    for iteration in range(iterations + 1):
        column_dots(slope, x, members, residual)
        violation = 0.0
        for f in range(count):
            violation = max(violation, abs(free_slope[f]))
        for a in range(watched):
            k = members[a]
            if coef[k] == 0.0:
                violation = max(violation, abs(slope[a]) - lam * terms.lasso[k])
            else:
                slope[a] += lam * terms.ridge[k] * coef[k]
                pull = math.copysign(lam * terms.lasso[k], coef[k])
                violation = max(violation, abs(slope[a] + pull))
        size = _admit(members, slope, size, coef, terms.lasso, lam, tol)
        if violation <= tol or iteration == iterations:
            break

        lost += iteration > 0
        rebuild = built == 0 or size > len(gram) or lost > 1 + size // 8
        if rebuild or (iteration > 1 and violation > 0.5 * before):
            built = lost = np.int64(0)
            size = _admit(members, slope, int(built), coef, terms.lasso, lam, tol)
            assign(memory.eta[fold], eta)
            assign(memory.free[fold], free)
        before = violation
        working = members[:size]
        explicit = size <= len(gram)
        cross = memory.cross[fold] if explicit else scratch.cross
        if built < size or built == 0:
            _free_blocks(
                curve, factor, cross[built:], x, working[built:], terms, weights,
                memory.eta[fold], memory.free[fold], scratch,
            )  # fmt: skip

        assign(whitened, free_slope)
        solve_lower(factor, whitened)
        for a in range(size):
            point[a] = coef[working[a]]
            limit[a] = lam * terms.lasso[working[a]]
            ridge[a] = lam * terms.ridge[working[a]]
            model_slope[a] = slope[a] - dot(whitened, cross[a])
        accuracy = max(0.25 * tol, 0.02 * violation)
        if explicit:
            _extend_gram(gram, built, x, working, curve, cross, by_row)
            built = size
            for a in range(size):  # the ridge changes with the penalty, so it is not kept
                diagonal[a] = gram[a, a]
                gram[a, a] += ridge[a]
            descend_on_gram(point[:size], model_slope, limit, gram, accuracy, scratch)
            for a in range(size):
                gram[a, a] = diagonal[a]
        else:
            for a in range(size):
                square = column_square(x, working[a], curve) * (1.0 + 1e-12) + 1e-14
                diagonal[a] = square - dot(cross[a], cross[a]) + ridge[a]
            descend_on_rows(
                point[:size],
                model_slope,
                limit,
                x,
                working,
                curve,
                cross,
                diagonal,
                ridge,
                accuracy,
                scratch,
            )

        # Along the move, the penalty's slope is at most `linear + step * quadratic`.
        linear = quadratic = reach = 0.0
        for a in range(size):
            old = coef[working[a]]
            move[a] = point[a] - old
            add_scaled(whitened, move[a], cross[a])
            linear += limit[a] * (abs(point[a]) - abs(old)) + ridge[a] * old * move[a]
            quadratic += ridge[a] * move[a] * move[a]
        solve_upper(factor, whitened)
        clear(eta_move)
        add_columns(eta_move, x, working, move)
        for f in range(count):
            free_move[f] = -whitened[f]
            reach = max(reach, abs(free_move[f]))
        first = linear + dot(free_slope, free_move) + dot(residual, eta_move)
        for i in range(n):
            reach = max(reach, abs(eta_move[i]))

        taken = 0.0
        step = 1.0
        while step != taken:
            add_scaled(eta, step - taken, eta_move)
            add_scaled(free, step - taken, free_move)
            for z in range(terms.common):
                add_scaled(eta, (step - taken) * free_move[z], terms.free[z])
            _slopes(residual, free_slope, terms, weights, eta, free, scratch)
            last = linear + step * quadratic + dot(residual, eta_move)
            last += dot(free_slope, free_move)
            taken = step
            step = shorter_step(step, first, last, reach / terms.unit)
        for a in range(size):
            coef[working[a]] = point[a] if step == 1.0 else coef[working[a]] + step * move[a]

    counts[0] = size
    counts[1] = built
    counts[2] = lost
    counts[3] = watched
    if shares_odds(terms, free):  # the last slopes left the odds in the first vector
        odds_heldout(heldout, terms, weights, eta, by_row[0], free, by_free[0])
    else:
        _record_heldout(heldout, terms, weights, eta, free)
    return violation


@kernel
def solve_folds(
    folds: Ints,
    x: Columns,
    terms: Terms,
    state: State,
    goals: Floats,
    iterations: int,
    heldout: Floats,
    scratch: Scratch,
    memory: Memory,
    screen: Screen,
    screened: Ints,
) -> int:
    """Take these folds to one goal after another, and count the goals that were reached in full.

    A goal is a penalty, the gradient at which a column is watched, a tolerance, and how far to
    continue the last move first. After each, the ``screened`` folds' other columns are checked.
    One call does many, so that a thread seldom waits for the interpreter.
    """
    private_helpers()
    limit = scratch.by_column[4]
    for step in range(len(goals)):
        goal = goals[step]
        finished = len(screened) > 0
        for fold in folds:
            state.violations[fold] = _solve_fold(
                fold,
                x,
                of_fold(terms, fold),
                state,
                goal,
                iterations,
                heldout[step],
                scratch,
                memory,
            )
        if finished:
            estimate_gradients(screen, x, state.residuals)
            for k in range(len(limit)):
                limit[k] = goal[0] * terms.lasso[k] + 1.01 * goal[2]
        for fold in screened:
            checked = memory.members[fold][: memory.counts[fold, 3]]
            state.violated[fold] = any_violation(
                state.strengths[fold], screen, fold, x, state.residuals[fold], limit, checked
            )
            finished &= state.violations[fold] <= goal[2] and not state.violated[fold]
        if not finished:
            return step
    return len(goals)
