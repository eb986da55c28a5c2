"""What both Newton solvers share: their goal, the folds' fits, and how far a step may go."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Mask
from .compiling import helper, never_inline

#: As a goal's ``extrapolation``: go on with an unfinished solve, keeping the previous solution.
RESUME = -1.0
#: A quadratic model is solved to no less than this share of the tolerance, which leaves the rest
#: for the model's own error.
MODEL_SHARE_OF_TOLERANCE = 0.25
#: A column left out of a solve must pass its threshold by this many tolerances to enter. It is
#: above 1, so that rounding does not bring back a column that the solve accepted.
ENTRY_MARGIN = 1.01

#: A step may pass the minimum while the derivative there is within this share of its first size,
_OVERSHOOT = 0.5
#: and while no score moves by more units than this, so that the objective is nearly quadratic.
_QUADRATIC_RANGE = 1.0
#: A step that moves no score by this many units is accepted, so that every search ends.
_NEGLIGIBLE_MOVE = 1e-10
#: A shortened step keeps between these shares of its length, so that it shrinks but not to 0.
_LEAST_KEPT = 0.1
_MOST_KEPT = 0.9


class Goal(NamedTuple):
    """One penalty to solve at. A kernel is given several, as the rows of an array."""

    lam: float
    #: The strong rule: column ``k`` is watched if its last ``|gradient|`` was at least
    #: ``watch_threshold * lasso[k]``. The others stay at 0, and are checked after the solve.
    watch_threshold: float
    tolerance: float  #: the largest violation of the optimality (KKT) conditions that is accepted
    extrapolation: float  #: the share of the last move along the path to repeat first, or RESUME


class FoldFits(NamedTuple):
    """Each fold's current fit. The first axis is the fold.

    Under a grouped penalty, ``coef`` and ``residual`` have the outcome as their second axis.
    """

    weights: Floats  #: 0 for the rows that the fold holds out
    coef: Floats
    unpenalised: Floats
    residual: Floats
    gradient_size: Floats  #: of every column, at the last check of them all
    violation: Floats  #: the largest KKT violation among the watched columns
    missed_column: Mask  #: a column that was not watched should enter
    previous_coef: Floats  #: the solution at the penalty before
    previous_unpenalised: Floats


def goals_as_rows(goals: Sequence[Goal]) -> Floats:
    """Put goals in an array for a kernel. ``np.array`` is slow on named tuples."""
    entries = np.fromiter(itertools.chain.from_iterable(goals), float)
    return entries.reshape(len(goals), len(Goal._fields))


@helper
def read_goal(row: Floats) -> Goal:
    """Name the entries of one row of goals."""
    return Goal(row[0], row[1], row[2], row[3])


@helper
def extrapolate(current: Floats, previous: Floats, share: float, n_penalised: int) -> None:
    """Add ``share * (current - previous)`` to ``current``; its old value becomes ``previous``.

    The first ``n_penalised`` values stop at 0, where the path has a corner.
    """
    never_inline()
    for k in range(len(current)):
        old = current[k]
        guess = old + share * (old - previous[k])
        current[k] = 0.0 if k < n_penalised and guess * old <= 0.0 else guess
        previous[k] = old


@helper
def shorter_step(
    step: float, start_derivative: float, end_derivative: float, largest_move: float
) -> float:
    """Shorten a line-search step, or return it unchanged if it is acceptable.

    The objective's derivatives along the direction, at 0 and at ``step``, stay accurate near the
    optimum, where differences of its values drown in rounding. The shorter step is where their
    secant crosses 0: ``step * start / (start - end)``. ``largest_move`` is the most that a step
    of 1 changes a score, in units.
    """
    move = step * largest_move
    still_falling = end_derivative <= 0.0
    mild_overshoot = end_derivative <= -_OVERSHOOT * start_derivative and move <= _QUADRATIC_RANGE
    negligible = not move >= _NEGLIGIBLE_MOVE  # or NaN
    if still_falling or mild_overshoot or negligible:
        return step
    share = start_derivative / (start_derivative - end_derivative)
    return step * min(max(share, _LEAST_KEPT), _MOST_KEPT)
