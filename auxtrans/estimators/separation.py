"""Finding unpenalised coefficients that the data do not pin down.

A column that separates the classes has no finite best coefficient. One that is constant, or a
combination of others, has many; that happens easily to a rare covariate in half of the rows.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Mask
from ..families import Outcomes
from ..solvers import regress

#: A standardised coefficient is undetermined if its variance, times the rows, is above this.
_BOUNDLESS = 1e6


def _undetermined_by(columns: Floats, outcomes: Outcomes, outcome: int) -> Mask:
    """Mark the ``columns`` (each a row) that one outcome does not determine, with an intercept."""
    observed = outcomes.observed[outcome]
    if not len(columns) or not observed.any():
        return np.ones(len(columns), bool)
    columns = columns[:, observed]
    y = outcomes.seen(outcome)
    family = outcomes.family.likelihood_family
    marked = family.separates(columns, y) | (np.ptp(columns, axis=1) == 0)
    others = columns[~marked]
    if len(others) > 1:  # they may still separate the classes together
        design = np.column_stack([np.ones(len(y)), others.T - others.mean(axis=1)])
        fit = regress(design, y, np.ones(len(y)), family)
        variances = np.diag(fit.inverse)[1:]
        marked[~marked] = variances * len(y) > _BOUNDLESS
    return marked


def undetermined(common: Floats, separate: Floats, outcomes: Outcomes) -> tuple[Mask, Mask]:
    """Mark the ``common`` and the ``separate`` columns that have an undetermined coefficient.

    Any outcome can pin down a common coefficient, but each must pin down its separate one.
    """
    columns = np.vstack([common, separate])
    by_outcome = np.array([_undetermined_by(columns, outcomes, j) for j in range(len(outcomes))])
    of_common, of_separate = np.hsplit(by_outcome, [len(common)])
    return of_common.all(axis=0), of_separate.any(axis=0)
