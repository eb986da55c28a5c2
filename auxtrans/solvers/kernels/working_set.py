"""Which columns a fold's solve looks at, and their optimality (KKT) conditions.

The *watched* columns are those that the strong rule cannot rule out; their gradients are computed
at every iteration. The *working set* is those among them that Newton's steps may move.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .compiling import helper
from .primitives import clear
from .steps import Goal

#: A column joins the working set when its violation is this share of the tolerance. It is below 1,
#: so that no column outside the set can keep a solve from ending.
_ADMISSION_SHARE = 0.5


class WorkingSets(NamedTuple):
    """Each fold's working set, kept from one penalty to the next. The first axis is the fold."""

    columns: Ints  #: the working set first, then the columns that are only watched
    n_working: Ints
    n_watched: Ints  #: with the working set

    @classmethod
    def empty(cls, folds: int, columns: int) -> "WorkingSets":
        """Start with no columns."""
        return cls(
            columns=np.zeros((folds, columns), np.int64),
            n_working=np.zeros(folds, np.int64),
            n_watched=np.zeros(folds, np.int64),
        )


@helper
def watch(
    columns: Ints, size: int, gradient_size: Floats, lasso: Floats, threshold: float, listed: Floats
) -> int:
    """List each column with ``|gradient| >= threshold * lasso`` after the first ``size``.

    Return the new length of the list. ``listed`` is room for an indicator of each column.
    """
    clear(listed)
    for a in range(size):
        listed[columns[a]] = 1.0
    for k in range(len(lasso)):
        if gradient_size[k] >= threshold * lasso[k] and listed[k] == 0.0:
            columns[size] = k
            size += 1
    return size


@helper
def kkt_violation(
    gradient: Floats, watched: Ints, coef: Floats, lasso: Floats, ridge: Floats, lam: float
) -> float:
    """Add the ridge's part to the loss's ``gradient``, and return the largest violation.

    That is ``|gradient| - lam * lasso`` where a coefficient is 0, and
    ``|gradient + lam * lasso * sign(coef)|`` where it is not.
    """
    violation = 0.0
    for a in range(len(watched)):
        k = watched[a]
        if coef[k] == 0.0:
            violation = max(violation, abs(gradient[a]) - lam * lasso[k])
        else:
            gradient[a] += lam * ridge[k] * coef[k]
            lasso_gradient = math.copysign(lam * lasso[k], coef[k])
            violation = max(violation, abs(gradient[a] + lasso_gradient))
    return violation


@helper
def admit(
    watched: Ints, gradient: Floats, size: int, coef: Floats, lasso: Floats, goal: Goal
) -> int:
    """Grow the working set, ``watched[:size]``, by the columns that are non-zero or should be.

    Return its new size. ``gradient`` is reordered with the columns.
    """
    margin = _ADMISSION_SHARE * goal.tolerance
    for a in range(size, len(watched)):
        k = watched[a]
        if coef[k] != 0.0 or abs(gradient[a]) > goal.lam * lasso[k] + margin:
            watched[a] = watched[size]
            watched[size] = k
            gradient[a], gradient[size] = gradient[size], gradient[a]
            size += 1
    return size
