"""Kaplan and Meier's curves: of the event, and of censoring."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ...arrays import Floats
from .coding import CENSORED, EVENT, STATUS, TIME


def _life_table(y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the distinct times, the weight that ends at each by status, and the weight at risk."""
    times, position = np.unique(y[:, TIME], return_inverse=True)
    ending = np.zeros((3, len(times)))
    np.add.at(ending, (y[:, STATUS].astype(int), position), weights)
    return times, ending, np.cumsum(ending.sum(axis=0)[::-1])[::-1]


def cumulative_incidence(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the distinct times, and Aalen and Johansen's risk of the event by each.

    With no competing events, that is 1 less Kaplan and Meier's survival.
    """
    times, ending, at_risk = _life_table(y, weights)
    hazards = ending / np.where(at_risk > 0, at_risk, 1)
    event_free = np.cumprod(1 - hazards[EVENT:].sum(axis=0))
    return times, np.cumsum(np.r_[1, event_free[:-1]] * hazards[EVENT])


def uncensored_until(
    y: Floats, weights: Floats, times: Floats, side: Literal["left", "right"] = "left"
) -> Floats:
    """Return G, the chance of being uncensored just before some ``times``.

    With ``side="right"`` it is just after them. Of tied times, events come before censoring.
    """
    distinct, ending, at_risk = _life_table(y, weights)
    later = np.r_[at_risk, 0][1:]
    censored = ending[CENSORED]
    staying = np.divide(later, later + censored, out=np.ones(len(later)), where=censored > 0)
    return np.r_[1, np.cumprod(staying)][np.searchsorted(distinct, times, side)]
