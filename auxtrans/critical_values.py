"""How many standard errors an interval reaches, if its variance may come from few groups."""

from __future__ import annotations

import numpy as np
import scipy

from .arrays import Ints

#: From this many groups on, Student's t is within 5% of the normal.
_MANY_GROUPS = 30


def degrees_of_freedom(groups: Ints | None) -> int | None:
    """Give one less than the number of groups; None if there are none, or too many to matter."""
    if groups is None:
        return None
    count = len(np.unique(groups))
    return count - 1 if count < _MANY_GROUPS else None


def critical_value(alpha: float, freedom: int | None) -> float:
    """Return the upper ``alpha / 2`` point of Student's t, or with no ``freedom``, the normal's."""
    if freedom is None:
        return float(scipy.special.ndtri(1 - alpha / 2))
    return float(scipy.special.stdtrit(freedom, 1 - alpha / 2))


def are_few_groups(groups: Ints | None) -> bool:
    """Tell whether there are several groups, but too few for the normal to serve."""
    return bool(degrees_of_freedom(groups))
