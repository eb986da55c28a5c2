"""Describing the outcomes that a fit pooled, in the user's own names and levels."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Ints, Mask
from ..data import label_of
from ..design import Dataset
from ..estimators import TARGET, Estimate, Setup, methods
from ..rule import count_patients
from .record import Indicator


def _were_pooled(setup: Setup, method: methods.Method, estimate: Estimate) -> Mask:
    """Mark the indicators that the fit used. The target's are used if no auxiliary's is."""
    origin = setup.pooled.origin
    verdicts = estimate.verdicts
    if verdicts:
        used = np.isin(origin, verdicts.auxiliaries[verdicts.kept])
    elif method.borrows:
        used = origin != TARGET
    else:
        used = np.zeros(len(origin), bool)
    used[origin == TARGET] = setup.settings.include_target or not used.any()
    return used


def _name_and_levels(data: Dataset, origin: int) -> tuple[str, tuple[Any, ...]]:
    if origin == TARGET:
        return data.target.name, data.target.classes or ()
    auxiliary = data.auxiliaries[origin]
    return auxiliary.name, auxiliary.levels


def _cut_and_values(cut: float, levels: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """Return an indicator's ``cut`` and ``values``. An outcome with two levels shows no cut."""
    if np.isnan(cut):
        return None, ()
    if len(levels) == 2:
        return None, levels
    if levels:
        return levels[int(cut)], ()
    return label_of(cut), ()


def _smaller_side(positive: Mask, observed: Mask, patients: Ints | None) -> int:
    return min(count_patients(side & observed, patients) for side in (positive, ~positive))


def describe_indicators(
    data: Dataset, setup: Setup, method: methods.Method, estimate: Estimate, patients: Ints | None
) -> tuple[Indicator, ...]:
    """Describe each indicator that could be pooled, whether or not it was."""
    pooled = setup.pooled
    outcomes = pooled.outcomes
    used = _were_pooled(setup, method, estimate)
    # A patient who was censored early lacks an indicator, but has a value of its outcome.
    has_outcome = np.vstack([data.has_target, ~np.isnan(data.aux)])[pooled.origin - TARGET]
    weights = setup.sample.weights * has_outcome
    prevalence = (weights * outcomes.values).sum(axis=1) / weights.sum(axis=1)
    indicators = []
    for j, (origin, cut) in enumerate(zip(pooled.origin.tolist(), pooled.cuts, strict=True)):
        name, levels = _name_and_levels(data, origin)
        shown_cut, values = _cut_and_values(cut, () if pooled.by_time[j] else levels)
        smaller_side = _smaller_side(outcomes.values[j] > 0, outcomes.observed[j], patients)
        indicator = Indicator(
            outcome=name,
            origin=origin,
            cut=shown_cut,
            values=values,
            flipped=bool(pooled.flipped[j]),
            count=int(has_outcome[j].sum()),
            prevalence=np.nan if np.isnan(cut) else float(prevalence[j]),
            pooled=bool(used[j]),
            smaller_side=None if np.isnan(cut) else smaller_side,
            by_time=bool(pooled.by_time[j]),
        )
        indicators.append(indicator)
    return tuple(indicators)
