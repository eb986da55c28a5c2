"""Reading a trial's propensity, which is each patient's chance of treatment."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from ..design import Arguments
from ..errors import DataError, check_fraction, counted
from .arms import Arms

#: Standard errors by which the count of treated patients may differ from the expected count.
_LARGEST_COUNT_Z = 4.0
#: Propensities with more distinct values than this are checked in halves and quarters.
_MOST_STRATA = 10


def read_propensity(given: Any, arguments: Arguments, arms: Arms, treated: Floats) -> Floats:
    """Return each trial row's propensity: as it was ``given``, or else the share treated."""
    has_arm = ~np.isnan(treated)
    if given is None:
        share_treated = np.nanmean(treated) if has_arm.any() else 0.5
        return np.full(len(treated), share_treated)
    if isinstance(given, numbers.Real):
        check_fraction("propensity", given)
    propensity = arguments.numbers("propensity", given)
    if not ((propensity > 0) & (propensity < 1)).all():
        raise DataError(
            f"propensity must lie strictly between 0 and 1, but runs from {propensity.min():g} to "
            f"{propensity.max():g}. Give chances, not percentages, and leave out rows that were "
            "not randomised."
        )
    if has_arm.any():
        _check_against_arms(propensity[has_arm], treated[has_arm], arguments, arms)
    return propensity


def _check_against_arms(
    propensity: Floats, treated: Floats, arguments: Arguments, arms: Arms
) -> None:
    """Warn of the first stratum in which the count treated is far from what is expected."""
    for stratum in _strata(propensity):
        stated = propensity[stratum]
        # The continuity correction keeps a small stratum from warning by chance.
        correction = 0.0 if stratum.all() else 0.5
        excess = abs(treated[stratum].sum() - stated.sum()) - correction
        se = np.sqrt(stated @ (1 - stated))
        if excess > _LARGEST_COUNT_Z * se:
            table = arguments.tables[0].argument
            where = "" if stratum.all() else f" in {counted(len(stated), 'row')} of {table}"
            who = table if stratum.all() else "those"
            arguments.remarks.warn(
                f"propensity averages {stated.mean():.2f}{where}, but "
                f"{treated[stratum].mean():.0%} of {who} had {arms.name} = {arms.labels[1]!r}. It "
                "must be each row's chance of that arm, whichever arm the row had; treated= names "
                "another."
            )
            return


def _strata(propensity: Floats) -> list[Mask]:
    """List the sets of rows to check: all of them, and then those with similar propensities."""
    everyone = np.ones(len(propensity), bool)
    levels = np.unique(propensity)
    if len(levels) <= _MOST_STRATA:
        return [everyone, *(propensity == level for level in levels)]
    quarter = np.digitize(propensity, np.quantile(propensity, (0.25, 0.5, 0.75)))
    halves = [quarter < 2, quarter >= 2]
    quarters = [quarter == k for k in range(4)]
    return [everyone, *halves, *quarters]
