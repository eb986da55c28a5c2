"""The proximal Newton solver for the elastic net.

For each penalty and fold, start from the line through the last two solutions, and repeat:

1. Compute the watched columns' gradients. Stop if their KKT violation is within the tolerance.
2. Admit to the working set the columns that violate the conditions.
3. Replace the loss by a quadratic model, and minimise it with the penalty by coordinate descent.
4. Search the line towards that minimiser, and move.

Then record the held-out rows' loss, and check the columns that were not watched.
"""

import numpy as np

from ...arrays import Floats, Ints
from .baselines import BaselineStacks, FoldBaseline, fold_baseline
from .compiling import ZERO, inlined, kernel
from .coordinate_descent import descend_on_gram, descend_on_rows
from .hessian import HessianCache, extend_gram, needs_rebuild, unpenalised_blocks
from .objective import Objective, fold_objective
from .primitives import (
    DesignMatrix,
    add_columns,
    add_scaled,
    assign,
    clear,
    column_dots,
    dot,
    largest_magnitude,
    solve_lower,
    solve_upper,
)
from .scores import Iterate, record_heldout, update_gradients
from .screening import RoundedCopies, any_violation, estimate_gradients
from .steps import (
    ENTRY_MARGIN,
    MODEL_SHARE_OF_TOLERANCE,
    RESUME,
    FoldFits,
    Goal,
    extrapolate,
    read_goal,
    shorter_step,
)
from .working_set import WorkingSets, admit, kkt_violation, watch
from .workspace import NewtonStacks, NewtonWorkspace, newton_workspace

#: The model is solved to this share of the current violation: far from the optimum, the next step
#: would undo a more exact answer.
_MODEL_SHARE_OF_VIOLATION = 0.02


@inlined
def _set_eta(
    fit: Iterate, x: DesignMatrix, watched: Ints, objective: Objective, watched_coef: Floats
) -> None:
    """Write ``eta = X @ coef + Z_common @ u_common``. Only watched columns can be non-zero."""
    for a in range(len(watched)):
        watched_coef[a] = fit.coef[watched[a]]
    clear(fit.eta)
    add_columns(fit.eta, x, watched, watched_coef)
    for z in range(objective.n_common):
        add_scaled(fit.eta, fit.unpenalised[z], objective.unpenalised_x[z])


@inlined
def _minimise_model(
    fit: Iterate,
    x: DesignMatrix,
    working: Ints,
    objective: Objective,
    lam: float,
    tolerance: float,
    cache: HessianCache,
    fold: int,
    work: NewtonWorkspace,
) -> Floats:
    """Set up the quadratic model and leave its minimiser in ``work.model``; return ``cross``.

    With ``u`` eliminated, the model's gradient is ``gradient - cross @ whitened_gradient``.
    """
    model = work.model
    size = len(working)
    built = cache.n_built[fold]
    gram = cache.gram[fold]
    fits_in_cache = size <= len(gram)
    cross = cache.cross[fold] if fits_in_cache else work.cross
    if built < size or built == 0:
        unpenalised_blocks(
            work.curvature, cross[built:], cache, fold, x, working[built:], objective,
            fit.weights, fit.baseline, work.outcome, work.spare,
        )  # fmt: skip
    assign(work.whitened_gradient, fit.unpenalised_gradient)
    solve_lower(cache.factor[fold], work.whitened_gradient)
    for a in range(size):
        k = working[a]
        model.coef[a] = fit.coef[k]
        model.threshold[a] = lam * objective.lasso[k]
        model.ridge[a] = lam * objective.ridge[k]
        model.gradient[a] = work.gradient[a] - dot(work.whitened_gradient, cross[a])
    if fits_in_cache:
        extend_gram(gram, built, x, working, work.curvature, fit.baseline, cross, work.spare)
        cache.n_built[fold] = size
        descend_on_gram(model, size, gram, tolerance, work.support)
    else:
        descend_on_rows(
            model, x, working, work.curvature, fit.baseline, cross, tolerance, work.spare
        )
    return cross


@inlined
def _set_direction(
    coef: Floats,
    x: DesignMatrix,
    working: Ints,
    factor: Floats,
    cross: Floats,
    work: NewtonWorkspace,
) -> tuple[float, float]:
    """Write the move ``d`` to the model's minimiser; return how the penalty changes along it.

    ``eta`` moves by ``X @ d``, and ``u`` by ``-inverse(factor') (whitened_gradient + cross' d)``.
    The lasso lies below its chord, so the penalty lies below a parabola whose derivative is
    ``linear + step * quadratic``::

        linear = sum(threshold * (|coef + d| - |coef|) + ridge * coef * d)
        quadratic = sum(ridge * d**2)
    """
    model = work.model
    coef_move, unpenalised_move, eta_move = work.direction
    whitened = work.whitened_gradient
    linear = 0.0
    quadratic = 0.0
    for a in range(len(working)):
        old = coef[working[a]]
        coef_move[a] = model.coef[a] - old
        add_scaled(whitened, coef_move[a], cross[a])
        lasso_change = model.threshold[a] * (abs(model.coef[a]) - abs(old))
        linear += lasso_change + model.ridge[a] * old * coef_move[a]
        quadratic += model.ridge[a] * coef_move[a] * coef_move[a]
    solve_upper(factor, whitened)
    for f in range(len(whitened)):
        unpenalised_move[f] = -whitened[f]
    clear(eta_move)
    add_columns(eta_move, x, working, coef_move)
    return linear, quadratic


@inlined
def _line_search(
    fit: Iterate,
    working: Ints,
    objective: Objective,
    linear: float,
    quadratic: float,
    work: NewtonWorkspace,
) -> None:
    """Move ``fit`` along the direction, by a step of 1 or the first shorter one that is accepted.

    The objective's derivative along it is ``linear + step * quadratic``, plus the loss's:
    ``residual @ direction.eta + unpenalised_gradient @ direction.unpenalised``.
    """
    coef_move, unpenalised_move, eta_move = work.direction
    start_derivative = linear + dot(fit.unpenalised_gradient, unpenalised_move)
    start_derivative += dot(fit.residual, eta_move)
    largest_move = max(largest_magnitude(unpenalised_move), largest_magnitude(eta_move))
    taken = 0.0
    step = 1.0
    while step != taken:
        add_scaled(fit.eta, step - taken, eta_move)
        add_scaled(fit.unpenalised, step - taken, unpenalised_move)
        for z in range(objective.n_common):
            add_scaled(fit.eta, (step - taken) * unpenalised_move[z], objective.unpenalised_x[z])
        update_gradients(fit, objective, work.outcome)
        end_derivative = linear + step * quadratic + dot(fit.residual, eta_move)
        end_derivative += dot(fit.unpenalised_gradient, unpenalised_move)
        taken = step
        step = shorter_step(
            step, start_derivative, end_derivative, largest_move / objective.score_scale
        )
    for a in range(len(working)):
        if step == 1.0:  # copied, so that a zero is exact
            fit.coef[working[a]] = work.model.coef[a]
        else:
            fit.coef[working[a]] += step * coef_move[a]


@inlined
def _newton_iterations(
    fit: Iterate,
    x: DesignMatrix,
    objective: Objective,
    goal: Goal,
    iterations: int,
    sets: WorkingSets,
    cache: HessianCache,
    fold: int,
    work: NewtonWorkspace,
) -> float:
    """Take Newton steps on the watched columns; return the KKT violation that is left."""
    watched = sets.columns[fold][: sets.n_watched[fold]]
    size = sets.n_working[fold]
    gradient = work.gradient
    lasso = objective.lasso
    violation = np.inf
    for iteration in range(iterations + 1):
        previous_violation = violation
        column_dots(gradient, x, watched, fit.residual)
        violation = kkt_violation(gradient, watched, fit.coef, lasso, objective.ridge, goal.lam)
        violation = max(violation, largest_magnitude(fit.unpenalised_gradient))
        size = admit(watched, gradient, size, fit.coef, lasso, goal)
        if violation <= goal.tolerance or iteration == iterations:
            break

        if iteration > 0:
            cache.extra_iterations[fold] += 1
        if needs_rebuild(cache, fold, size, iteration, violation, previous_violation):
            cache.n_built[fold] = 0
            cache.extra_iterations[fold] = 0
            assign(cache.eta[fold], fit.eta)
            assign(cache.unpenalised[fold], fit.unpenalised)
            # With no rows to keep, the columns that have returned to 0 can leave.
            size = admit(watched, gradient, ZERO, fit.coef, lasso, goal)

        working = watched[:size]
        accuracy = max(
            MODEL_SHARE_OF_TOLERANCE * goal.tolerance, _MODEL_SHARE_OF_VIOLATION * violation
        )
        cross = _minimise_model(fit, x, working, objective, goal.lam, accuracy, cache, fold, work)
        linear, quadratic = _set_direction(fit.coef, x, working, cache.factor[fold], cross, work)
        _line_search(fit, working, objective, linear, quadratic, work)
    sets.n_working[fold] = size
    return violation


@inlined
def _start_fold(
    fold: int,
    x: DesignMatrix,
    objective: Objective,
    fits: FoldFits,
    goal: Goal,
    sets: WorkingSets,
    baseline: FoldBaseline | None,
    work: NewtonWorkspace,
) -> Iterate:
    """Extrapolate a fold's path, choose the columns to watch, and return the starting point."""
    coef = fits.coef[fold]
    unpenalised = fits.unpenalised[fold]
    if goal.extrapolation != RESUME:
        share = goal.extrapolation
        extrapolate(coef, fits.previous_coef[fold], share, n_penalised=len(coef))
        extrapolate(unpenalised, fits.previous_unpenalised[fold], share, n_penalised=ZERO)
    columns = sets.columns[fold]
    size = sets.n_working[fold]
    spare = work.spare[0][: len(coef)]
    threshold = goal.watch_threshold
    n_watched = watch(columns, size, fits.gradient_size[fold], objective.lasso, threshold, spare)
    sets.n_watched[fold] = n_watched

    weights = fits.weights[fold]
    residual = fits.residual[fold]
    fit = Iterate(
        weights, coef, unpenalised, work.eta, residual, work.unpenalised_gradient, baseline
    )
    _set_eta(fit, x, columns[:n_watched], objective, spare)
    update_gradients(fit, objective, work.outcome)
    return fit


@inlined
def _screen(
    folds: Ints,
    x: DesignMatrix,
    lasso: Floats,
    fits: FoldFits,
    goal: Goal,
    sets: WorkingSets,
    rounded: RoundedCopies,
    threshold: Floats,
) -> bool:
    """Check the columns that were not watched; tell whether all these folds are at their optimum.

    A column should enter if ``|gradient| > lam * lasso``, by more than the tolerance.
    """
    estimate_gradients(rounded, x, fits.residual)
    for k in range(len(lasso)):
        threshold[k] = goal.lam * lasso[k] + ENTRY_MARGIN * goal.tolerance
    optimal = True
    for fold in folds:
        watched = sets.columns[fold][: sets.n_watched[fold]]
        missed = any_violation(
            fits.gradient_size[fold], rounded, fold, x, fits.residual[fold], threshold, watched
        )
        fits.missed_column[fold] = missed
        optimal &= fits.violation[fold] <= goal.tolerance and not missed
    return optimal


@kernel
def solve_folds(
    folds: Ints,
    x: DesignMatrix,
    shared_objective: Objective,
    fits: FoldFits,
    goals: Floats,
    iterations: int,
    heldout: Floats,
    stacks: NewtonStacks,
    sets: WorkingSets,
    cache: HessianCache,
    rounded: RoundedCopies,
    screened: Ints,
    baselines: BaselineStacks | None,
) -> int:
    """Take these folds to one goal after another, and count the goals that were reached in full.

    A goal is reached in full if the ``screened`` folds are optimal in every column. With none to
    screen, the call ends after the first goal, and leaves that check to its caller. One call does
    many goals, so that a thread seldom waits for the interpreter.
    """
    work = newton_workspace(stacks)
    spare = work.spare[0]
    for reached in range(len(goals)):
        goal = read_goal(goals[reached])
        for fold in folds:
            objective = fold_objective(shared_objective, fold)
            baseline = fold_baseline(baselines, fold)
            fit = _start_fold(fold, x, objective, fits, goal, sets, baseline, work)
            fits.violation[fold] = _newton_iterations(
                fit, x, objective, goal, iterations, sets, cache, fold, work
            )
            record_heldout(heldout[reached], fit, objective, work.outcome, spare)
        if len(screened) == 0:
            return reached
        if not _screen(screened, x, shared_objective.lasso, fits, goal, sets, rounded, spare):
            return reached
    return len(goals)
