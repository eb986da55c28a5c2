"""The loss of outcomes that share one linear predictor: its gradient, and its held-out value.

    eta = X @ coef + Z_common @ u_common
    score[j] = eta + Z_separate @ u_separate[j], plus the offset if j is 0

One outcome's score is held at a time, so nothing here is larger than O(rows).
"""

from typing import NamedTuple

from ...arrays import Floats
from .baselines import FoldBaseline, centre_heldout, profiled_derivatives
from .compiling import helper, inlined
from .losses import derivatives, loss_value
from .objective import Objective
from .odds import odds_gradients, odds_heldout, row_odds, shares_odds
from .primitives import add_scaled, assign, clear, dot


class Iterate(NamedTuple):
    """One fold's current coefficients, and what follows from them."""

    weights: Floats
    coef: Floats
    unpenalised: Floats
    eta: Floats
    residual: Floats  #: summed over the outcomes
    unpenalised_gradient: Floats
    baseline: FoldBaseline | None


class OutcomeVectors(NamedTuple):
    """Room for one outcome's values on every row."""

    score: Floats  #: or ``exp(eta)``, if the outcomes share their odds
    residual: Floats
    curvature: Floats


@helper
def outcome_score(
    score: Floats, objective: Objective, eta: Floats, unpenalised: Floats, j: int
) -> None:
    """Write outcome j's score."""
    assign(score, eta)
    if j == 0:
        add_scaled(score, 1.0, objective.offset)
    for z in range(objective.n_common, len(objective.unpenalised_x)):
        add_scaled(score, unpenalised[z + j * objective.n_separate], objective.unpenalised_x[z])


@helper
def update_gradients(fit: Iterate, objective: Objective, outcome: OutcomeVectors) -> None:
    """Write the residual, and the unpenalised gradient ``Z' residual + weak_ridge * u``.

    A separate column's gradient takes the residual of its own outcome alone.
    """
    unpenalised = fit.unpenalised
    gradient = fit.unpenalised_gradient
    columns = objective.unpenalised_x
    weak_ridge = objective.weak_ridge
    if shares_odds(objective, unpenalised):
        odds = outcome.score
        row_odds(odds, fit.eta)
        odds_gradients(fit.residual, gradient, objective, fit.weights, odds, unpenalised)
    else:
        score, residual, curvature = outcome
        clear(fit.residual)
        for j in range(len(objective.marks)):
            outcome_score(score, objective, fit.eta, unpenalised, j)
            if not profiled_derivatives(fit.baseline, residual, curvature, score, fit.weights):
                derivatives(residual, curvature, objective, j, score, fit.weights)
            add_scaled(fit.residual, 1.0, residual)
            for z in range(objective.n_common, len(columns)):
                f = z + j * objective.n_separate
                gradient[f] = dot(residual, columns[z]) + weak_ridge[z] * unpenalised[f]
    for z in range(objective.n_common):
        gradient[z] = dot(fit.residual, columns[z]) + weak_ridge[z] * unpenalised[z]


@helper
def _general_heldout(losses: Floats, scores: Floats, fit: Iterate, objective: Objective) -> None:
    """Write the held-out losses and first scores, for any loss."""
    columns = objective.unpenalised_x
    for i in range(len(fit.eta)):
        if fit.weights[i] == 0.0:
            losses[i] = 0.0
            for j in range(len(objective.marks)):
                score = fit.eta[i] + (objective.offset[i] if j == 0 else 0.0)
                for z in range(objective.n_common, len(columns)):
                    score += fit.unpenalised[z + j * objective.n_separate] * columns[z, i]
                losses[i] += loss_value(objective, j, i, score)
                if j == 0:
                    scores[i] = score


@inlined
def record_heldout(
    heldout: Floats, fit: Iterate, objective: Objective, outcome: OutcomeVectors, spare: Floats
) -> None:
    """Write ``sum_j loss(y[j, i], score[j, i])`` and ``score[0, i]`` for each row with no weight.

    ``outcome`` must be as ``update_gradients`` left it. ``spare`` has room for each outcome.
    """
    losses = heldout[0]
    scores = heldout[1]
    if shares_odds(objective, fit.unpenalised):
        odds = outcome.score
        odds_heldout(losses, scores, objective, fit.weights, fit.eta, odds, fit.unpenalised, spare)
    else:
        _general_heldout(losses, scores, fit, objective)
        centre_heldout(fit.baseline, scores, outcome.score, objective.offset, fit.weights)
