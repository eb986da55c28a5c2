"""Finding unpenalised coefficients that the data do not pin down.

A column that separates the classes has no finite best coefficient. One that is constant, or a
combination of others, has many; that happens easily to a rare covariate in half of the rows.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints, Mask
from .logistic import fit_logistic

_BOUNDLESS = 1e6  # a standardised coefficient's variance, times the number of rows


def undetermined(columns: Floats, signs: Ints) -> Mask:
    """Mark the ``columns`` (each a row) that one outcome leaves open, beside an intercept."""
    columns, event = columns[:, signs != 0], signs[signs != 0] > 0
    if event.all() or not event.any():
        return np.ones(len(columns), bool)
    high, low = columns[:, event], columns[:, ~event]
    found = (high.min(axis=1) >= low.max(axis=1)) | (high.max(axis=1) <= low.min(axis=1))
    if len(rest := columns[~found]) > 1:  # they may still separate the classes together
        design = np.column_stack([np.ones(len(event)), rest.T - rest.mean(axis=1)])
        fit = fit_logistic(design, event * 1.0, np.ones(len(event)), firth=False)
        found[~found] = np.diag(fit.inverse)[1:] * len(event) > _BOUNDLESS
    return found
