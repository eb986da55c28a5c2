"""A censored time in the forms that borrowing needs: a normal score, and binary indicators."""

from __future__ import annotations

import numpy as np
import scipy

from ...arrays import Floats, Mask, to_digits
from .coding import CENSORED, EVENT, STATUS, TIME
from .partial_likelihood import PartialLikelihood

#: A time is cut where these shares of its events have happened.
_SHARES_OF_EVENTS = (0.3, 0.6, 0.9)
#: Keeps a normal quantile finite.
_LEAST_PROBABILITY = 1e-8


def normal_scores(likelihood: PartialLikelihood, offset: Floats) -> Floats:
    """Return each row's expected place on a normal scale, on which higher means earlier.

    With S the survival at its time in a model with no covariates, and ``b = ndtri(S)``, an event
    scores b at the middle of its step. A censored row lies below b, so it scores
    ``-pdf(b) / cdf(b)``.
    """
    sets = likelihood.risk_sets
    loss = likelihood.at(offset)
    own_jump = loss.jumps[sets.slots] * np.exp(offset - loss.top)
    survival = np.exp(-(loss.curvature() - sets.is_event * own_jump / 2))
    survival = np.clip(survival, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    bound = scipy.special.ndtri(survival)
    mean_below = -np.exp(-(bound**2) / 2) / np.sqrt(2 * np.pi) / survival
    return np.where(sets.is_event, bound, mean_below)


def event_by(y: Floats, time: float) -> tuple[Mask, Mask]:
    """Mark the rows with the event by a time, and those for which that is known."""
    has_ended = y[:, TIME] <= time
    is_known = (y[:, TIME] >= time) | (y[:, STATUS] != CENSORED)
    return has_ended & (y[:, STATUS] == EVENT), is_known


def _rounded_up(time: float) -> float:
    """Round to two digits, so that a cut is no patient's time and keeps that patient's event."""
    if not time:
        return 0.0
    step = 10.0 ** (np.floor(np.log10(time)) - 1)
    return to_digits(np.ceil(time / step - 1e-9) * step, 2)


def time_cuts(y: Floats, weights: Floats) -> Floats:
    """Choose the times by which an event is counted: at least one, if there is any event."""
    is_event = y[:, STATUS] == EVENT
    if not is_event.any():
        return np.empty(0)
    quantiles = np.quantile(
        y[is_event, TIME], _SHARES_OF_EVENTS, weights=weights[is_event], method="inverted_cdf"
    )
    by_events: dict[int, float] = {}
    for cut in map(_rounded_up, quantiles):
        happened, is_known = event_by(y, cut)
        if (is_known & ~happened).any():
            by_events.setdefault(int(happened.sum()), cut)
    return np.array(list(by_events.values()) or quantiles[:1])
