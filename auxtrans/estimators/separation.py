"""Finding unpenalised coefficients that the data do not pin down.

A column that separates the classes has no finite best coefficient. One that is constant, or a
combination of others, has many; that happens easily to a rare covariate in half of the rows.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Mask
from ..families import Outcomes
from ..solvers import regress

_BOUNDLESS = 1e6  # a standardised coefficient's variance, times the number of rows


def undetermined(columns: Floats, outcomes: Outcomes, outcome: int) -> Mask:
    """Mark the ``columns`` (each a row) that one outcome leaves open, beside an intercept."""
    if not len(columns) or not outcomes.observed[outcome].any():
        return np.ones(len(columns), bool)
    columns = columns[:, outcomes.observed[outcome]]
    y = outcomes.seen(outcome)
    family = outcomes.family.likelihood_family
    found = family.separates(columns, y) | (np.ptp(columns, axis=1) == 0)
    if len(rest := columns[~found]) > 1:  # they may still separate the classes together
        design = np.column_stack([np.ones(len(y)), rest.T - rest.mean(axis=1)])
        fit = regress(design, y, np.ones(len(y)), family)
        found[~found] = np.diag(fit.inverse)[1:] * len(y) > _BOUNDLESS
    return found
