"""A time to an event, or an ordered target, as the binary targets that the usual measures judge."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..arrays import Floats, Mask
from ..families import BINOMIAL, event_times
from .heldout import Heldout

#: A risk is kept this far from 0 and 1, so that its log odds are finite.
_LEAST_RISK = 1e-9


def _as_binary(rows: Heldout, event: Mask, risk: Floats, weights: Floats) -> Heldout:
    score = scipy.special.logit(np.clip(risk, _LEAST_RISK, 1 - _LEAST_RISK))
    return Heldout(
        BINOMIAL,
        1.0 * event,
        score,
        0 * score,
        weights,
        rows.groups,
        rows.folds,
        instability=rows.instability,
    )


def with_a_risk(rows: Heldout) -> Heldout:
    """Leave out the patients whose rule, or stratum, was not followed as far as the horizon."""
    return rows.take(np.flatnonzero(~np.isnan(rows.mean)))


def status_at_horizon(rows: Heldout) -> tuple[Mask, Floats]:
    """Mark who had the event by the horizon, and weigh them by their inverse chance of being seen.

    That chance is of staying uncensored until their event, of any cause, or past the horizon. A
    patient who was censored by then has the weight 0, and the others stand in for them.
    """
    assert rows.horizon is not None
    y = rows.y
    times = y[:, event_times.TIME]
    has_ended = times <= rows.horizon
    until_own_time = event_times.uncensored_until(y, rows.weights, times)
    past_horizon = event_times.uncensored_until(y, rows.weights, np.array([rows.horizon]), "right")
    chance = np.where(has_ended, until_own_time, past_horizon)
    is_known = ~has_ended | (y[:, event_times.STATUS] != event_times.CENSORED)
    weights = np.divide(1, chance, out=np.zeros(len(y)), where=is_known)
    if not past_horizon.all():  # a subgroup's follow-up has ended, so nobody can stand in
        weights[:] = 0
    return has_ended & (rows.observed > 0), weights


def at_horizon(rows: Heldout) -> Heldout:
    """Judge a time to an event by whether it happened by the horizon. Other targets stay."""
    if rows.horizon is None:
        return rows
    rows = with_a_risk(rows)
    event, weights = status_at_horizon(rows)
    return _as_binary(rows, event, rows.mean, rows.weights * weights).take(np.flatnonzero(weights))


def _at_cut(rows: Heldout, position: int) -> Heldout:
    """Judge an ordered target by whether it reached the level at this position."""
    assert rows.forecast is not None
    risk = rows.forecast[:, position:].sum(axis=1)
    return _as_binary(rows, rows.y >= position, risk, rows.weights)


def at_each_cut(repeats: Sequence[Heldout], levels: Sequence[Any]) -> dict[Any, list[Heldout]]:
    """Judge the repeats by whether they reached each of the ``levels`` above the lowest."""
    return {
        level: [_at_cut(rows, position) for rows in repeats]
        for position, level in enumerate(levels, 1)
    }
