"""The objective that the kernels minimise, and their notation.

    sum_i weights[i] sum_j loss(y[j, i], score[j, i]) + sum_z weak_ridge[z] u[z]**2 / 2
        + lam sum_k (lasso[k] |coef[k]| + ridge[k] coef[k]**2 / 2)

``i`` is a row, ``j`` an outcome, ``k`` a column of the design ``X``, and ``z`` a column of the
unpenalised design ``Z``. The unpenalised coefficients ``u`` are indexed by ``f``, and ``a`` and
``b`` are positions in a list of columns. A *residual* is the derivative of the weighted loss with
respect to a row's score, which for least squares is ``weight * (fitted - observed)``.
"""

from typing import NamedTuple

from ...arrays import Floats, Ints
from .compiling import helper


class Objective(NamedTuple):
    """All that defines the objective but ``X``, the rows' weights and ``lam``."""

    loss: int  #: its code in ``losses.py``
    #: Outcomes by rows: 0 where not observed, -1 for a binary outcome's 0, and otherwise 1.
    marks: Ints
    values: Floats  #: likewise, if they are not binary; or one outcome, by folds and rows
    score_scale: float  #: the size of one unit of the score
    offset: Floats  #: added to the first outcome's score
    lasso: Floats
    ridge: Floats
    #: ``Z``, columns by rows. The common columns come first, with one coefficient each. A separate
    #: column ``z`` has one for each outcome ``j``, which is ``u[z + j * n_separate]``.
    unpenalised_x: Floats
    n_common: int
    n_separate: int
    weak_ridge: Floats  #: a ridge weight for each column of ``Z``, usually 0
    intercepts_only: bool  #: the outcomes are logistic, and their scores differ by a constant


@helper
def fold_objective(objective: Objective, fold: int) -> Objective:
    """Return the objective with the outcome's values as one fold has them."""
    values_by_fold = len(objective.values) > len(objective.marks)
    first = fold if values_by_fold else 0
    return Objective(
        objective.loss,
        objective.marks,
        objective.values[first:],
        objective.score_scale,
        objective.offset,
        objective.lasso,
        objective.ridge,
        objective.unpenalised_x,
        objective.n_common,
        objective.n_separate,
        objective.weak_ridge,
        objective.intercepts_only,
    )
