"""Putting a Cox or a proportional-odds baseline in the kernels' form."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..families import OrdinalLikelihood, RiskSets
from .kernels import breslow, cumulative_logits
from .kernels.baselines import ROWS_IN_ALL, BaselineStacks
from .kernels.losses import COX_CODE, PROPORTIONAL_ODDS_CODE
from .problem import Problem


def _risk_sets(problem: Problem, by_row: Floats) -> BaselineStacks:
    """Sort the rows once. A fold leaves rows out by their weights, so all share the slots."""
    outcomes = problem.outcomes
    sets = RiskSets(outcomes.values[0], problem.weights * outcomes.observed[0])
    by_row[breslow.IS_EVENT] = sets.is_event
    by_row[breslow.LINGERING] = sets.lingering
    by_slot = np.zeros((1, breslow.COMPETING + 1, sets.count))
    by_slot[0, breslow.CONTINUES] = np.isfinite(sets.times)
    by_slot[0, breslow.UNCENSORED] = sets.uncensored
    return BaselineStacks(COX_CODE, sets.slots[None], by_row, by_slot)


def _cuts(problem: Problem, fold_weights: Floats, by_row: Floats) -> BaselineStacks:
    """Give each fold the cuts between the levels that it has."""
    outcomes = problem.outcomes
    y = outcomes.values[0]
    levels = np.empty(fold_weights.shape, np.int64)
    by_slot = np.zeros((len(levels), cumulative_logits.WORK + 1, int(y.max()) + 2))
    for fold, weights in enumerate(fold_weights):
        likelihood = OrdinalLikelihood(outcomes.family, y, weights * outcomes.observed[0])
        count = len(likelihood.totals)
        levels[fold] = likelihood.levels
        by_slot[fold, cumulative_logits.TOTAL, :count] = likelihood.totals
        by_slot[fold, cumulative_logits.CUT, : count + 1] = likelihood.null_cuts()
    return BaselineStacks(PROPORTIONAL_ODDS_CODE, levels, by_row, by_slot)


def baseline_stacks(loss: int, problem: Problem, fold_weights: Floats) -> BaselineStacks | None:
    """Allocate and fill the arrays of a loss's baseline; None if it has an intercept instead."""
    if loss not in (COX_CODE, PROPORTIONAL_ODDS_CODE):
        return None
    by_row = np.zeros((ROWS_IN_ALL, len(problem.weights)))
    by_row[breslow.OBSERVED] = problem.outcomes.observed[0]
    return _risk_sets(problem, by_row) if loss == COX_CODE else _cuts(problem, fold_weights, by_row)
