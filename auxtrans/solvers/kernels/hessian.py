"""The Hessian of the working set, with the unpenalised coefficients eliminated.

With ``W`` the diagonal matrix of the rows' curvatures, and sums taken over the outcomes::

    factor factor' = Z' W Z + diag(weak_ridge)
    cross = X' W Z inverse(factor')
    gram = X' W X - cross cross'

``gram`` is the Schur complement: the Hessian in ``coef`` if ``u`` follows each move optimally. It
is kept from one penalty to the next, and rebuilt only when its age has cost as much as a rebuild.
Gradients are always exact, so age costs no accuracy.

If the rows share a baseline, ``W`` stands for the Hessian in the scores, which is not diagonal.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .baselines import FoldBaseline, profile_out, profiled_derivatives
from .compiling import ZERO, helper, inlined, never_inline
from .losses import derivatives
from .objective import Objective
from .odds import odds_curvature, row_odds, shares_odds
from .primitives import (
    DesignMatrix,
    add_scaled,
    add_weighted_column,
    cholesky,
    clear,
    column_dots,
    dot,
    multiply,
    padded_curvature,
    paired_dots,
    solve_lower,
)
from .scores import OutcomeVectors, outcome_score

#: A rebuild is taken to cost one iteration, and one more for this many working columns.
_COLUMNS_PER_ITERATION = 8
#: An iteration that leaves more than this share of the violation shows a poor Hessian.
_SLOW_PROGRESS = 0.5


class HessianCache(NamedTuple):
    """What each fold keeps of its last Hessian. The first axis is the fold."""

    n_built: Ints  #: how many of the working columns have their rows of ``cross`` and ``gram``
    extra_iterations: Ints  #: those beyond the first of each solve, which are put down to its age
    eta: Floats  #: where it was taken
    unpenalised: Floats  #: likewise
    factor: Floats
    cross: Floats
    gram: Floats

    @classmethod
    def empty(cls, folds: int, rows: int, unpenalised: int, capacity: int) -> "HessianCache":
        """Make room for working sets of up to ``capacity`` columns."""
        return cls(
            n_built=np.zeros(folds, np.int64),
            extra_iterations=np.zeros(folds, np.int64),
            eta=np.empty((folds, rows)),
            unpenalised=np.empty((folds, unpenalised)),
            factor=np.empty((folds, unpenalised, unpenalised)),
            cross=np.empty((folds, capacity, unpenalised)),
            gram=np.zeros((folds, capacity, capacity)),
        )


@helper
def needs_rebuild(
    cache: HessianCache, fold: int, size: int, iteration: int, violation: float, previous: float
) -> bool:
    """Tell whether to take a new Hessian, for a working set of this size."""
    missing = cache.n_built[fold] == 0 or size > cache.gram.shape[1]
    too_old = cache.extra_iterations[fold] > 1 + size // _COLUMNS_PER_ITERATION
    too_slow = iteration > 1 and violation > _SLOW_PROGRESS * previous
    return missing or too_old or too_slow


@inlined
def unpenalised_blocks(
    curvature: Floats,
    cross: Floats,
    cache: HessianCache,
    fold: int,
    x: DesignMatrix,
    columns: Ints,
    objective: Objective,
    weights: Floats,
    baseline: FoldBaseline | None,
    outcome: OutcomeVectors,
    spare: Floats,
) -> None:
    """Write the rows' summed ``curvature``, the fold's ``factor``, and ``cross`` for ``columns``.

    All are taken at the cache's point, so that they agree with the rows that were built before.
    """
    eta = cache.eta[fold]
    unpenalised = cache.unpenalised[fold]
    factor = cache.factor[fold]
    clear(curvature)
    for f in range(len(factor)):
        clear(factor[f])
    shared = shares_odds(objective, unpenalised)
    if shared:
        row_odds(outcome.score, eta)
    for j in range(len(objective.marks)):
        if shared:
            odds_curvature(outcome.curvature, objective, j, weights, outcome.score, unpenalised)
        else:
            score, residual, own_curvature = outcome
            outcome_score(score, objective, eta, unpenalised, j)
            if not profiled_derivatives(baseline, residual, own_curvature, score, weights):
                derivatives(residual, own_curvature, objective, j, score, weights)
        add_scaled(curvature, 1.0, outcome.curvature)
        for z in range(objective.n_common, len(objective.unpenalised_x)):
            _block_entries(
                factor, cross, x, columns, objective, z, j, outcome.curvature, baseline, spare
            )
    for z in range(objective.n_common):
        _block_entries(factor, cross, x, columns, objective, z, ZERO, curvature, baseline, spare)
    cholesky(factor, len(factor))
    for a in range(len(columns)):
        solve_lower(factor, cross[a])


@helper
def _block_entries(
    factor: Floats,
    cross: Floats,
    x: DesignMatrix,
    columns: Ints,
    objective: Objective,
    z: int,
    j: int,
    curvature: Floats,
    baseline: FoldBaseline | None,
    spare: Floats,
) -> None:
    """Write ``Z' W Z[:, z] + weak_ridge`` and ``X' W Z[:, z]``, for outcome j and column z."""
    never_inline()
    weighted = spare[0][: len(curvature)]
    products = spare[1]
    shift = j * objective.n_separate
    multiply(weighted, curvature, objective.unpenalised_x[z])
    profile_out(baseline, weighted, curvature)
    for other in range(z + 1):
        f = other if other < objective.n_common else other + shift
        factor[z + shift, f] = dot(weighted, objective.unpenalised_x[other])
    factor[z + shift, z + shift] += objective.weak_ridge[z]
    column_dots(products, x, columns, weighted)
    for a in range(len(columns)):
        cross[a, z + shift] = products[a]


@helper
def extend_gram(
    gram: Floats,
    built: int,
    x: DesignMatrix,
    working: Ints,
    curvature: Floats,
    baseline: FoldBaseline | None,
    cross: Floats,
    spare: Floats,
) -> None:
    """Write ``X' W X - cross cross'`` for the working columns after the first ``built``."""
    weighted = spare[0][: len(curvature)]
    next_weighted = spare[1][: len(curvature)]
    size = len(working)
    pairs = (size - built) // 2 if len(x.dense) else 0  # dense columns go two at a time
    first_single = built + 2 * pairs
    for a in range(built, first_single, 2):
        multiply(weighted, x.dense[working[a]], curvature)
        multiply(next_weighted, x.dense[working[a + 1]], curvature)
        profile_out(baseline, weighted, curvature)
        profile_out(baseline, next_weighted, curvature)
        paired_dots(gram[a], gram[a + 1], x.dense, working[: a + 2], weighted, next_weighted)
    for a in range(first_single, size):
        clear(weighted)
        add_weighted_column(weighted, 1.0, x, working[a], curvature)
        profile_out(baseline, weighted, curvature)
        column_dots(gram[a], x, working[: a + 1], weighted)
    for a in range(built, size):
        gram[a, a] = padded_curvature(gram[a, a])
        for b in range(a + 1):
            value = gram[a, b]
            for f in range(cross.shape[1]):
                value -= cross[a, f] * cross[b, f]
            gram[a, b] = value
            gram[b, a] = value
