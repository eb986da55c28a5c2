"""A baseline cumulative hazard that can be published.

Breslow's estimate steps at each patient's event time. A rule holds straight lines between a few
round times in its place, and adds a time only where the risks would otherwise be off.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, round_step, to_digits

#: Follow-up is divided into no more than this many round steps.
_MOST_STEPS = 150
#: A time is added until no risk is further than this from Breslow's at any round time.
_TOLERANCE = 0.015
#: A time that so many patients share is not one patient's, and may stand as it is.
_SHARED = 5
#: The curve rises to a shared time from this share of it, so that it steps there.
_JUST_BEFORE = 1 - 1e-6
_DIGITS = 5
#: People ask for risks at whole years, in months or in days, and at these days of the first year.
_YEARS = (12, 365)
_DAYS = (7, 14, 28, 30, 90, 180)


def _multiples(step: float, end: float) -> Floats:
    count = int(end / step + 1e-9)
    return np.array([to_digits(k * step, 12) for k in range(1, count + 1)])


def round_times(end: float, most: int) -> Floats:
    """List up to ``most`` round times at equal steps, after 0 and up to the end."""
    return _multiples(round_step(end / (most + 0.5)), end)


def shared_times(times: Floats) -> Floats:
    """List the times that several patients have."""
    distinct, counts = np.unique(times, return_counts=True)
    return distinct[counts >= _SHARED]


def time_grid(times: Floats) -> Floats:
    """List the round times from 0 to the end of follow-up, which is rounded up unless shared.

    A step spans at least two of the units in which times were recorded, or it would give them away.
    """
    end = times.max() or 1.0
    recorded_unit = np.diff(np.unique(times)).min(initial=end / 2)
    step = round_step(max(end / _MOST_STEPS, 2 * recorded_unit))
    grid = _multiples(step, end + step)
    last = end if end in shared_times(times) else grid[grid >= end].min()
    calendar = [_multiples(year, end) for year in _YEARS if year >= 2 * step]
    days = [day for day in _DAYS if day >= step >= 1]
    grid = np.concatenate([[0], grid, days, *calendar])
    return np.unique(np.r_[grid[grid < last], last])


def stratum_times(grid: Floats, shared_event_times: Floats, own_times: Floats) -> Floats:
    """List the times at which one stratum's curve may bend, given its patients' ``own_times``.

    There is none among its last few patients, whose events would each stand out.
    """
    last = np.r_[grid, shared_event_times]
    last = last[(last >= own_times.max()) & (last > 0)].min()
    several_remain = np.sort(own_times)[-_SHARED] if len(own_times) >= _SHARED else 0
    times = np.r_[grid, shared_event_times, shared_event_times * _JUST_BEFORE]
    return np.unique(np.r_[times[times <= several_remain], last])


@dataclass(frozen=True)
class HazardCurve:
    """The cumulative hazard at a score of 0, which is linear between some rising times from 0."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, times: Floats) -> Floats:
        """Evaluate it; NaN after its last time, where follow-up had ended."""
        return np.interp(times, self.times, self.values, right=np.nan)

    @classmethod
    def smoothing(
        cls, event_times: Floats, breslow: Floats, times: Floats, hazards: Floats
    ) -> HazardCurve:
        """Follow a step function, which is ``breslow`` from each of the ``event_times`` on.

        It keeps the first and the last of the ``times``. The worst of the others is added in turn,
        judged by the risks of patients with some relative ``hazards``.
        """
        exact = np.r_[0, breslow][np.searchsorted(event_times, times, "right")]
        survival = np.exp(-hazards[:, None] * exact)
        is_kept = np.zeros(len(times), bool)
        is_kept[[0, -1]] = True
        while True:
            linear = np.interp(times, times[is_kept], exact[is_kept])
            error = np.abs(np.exp(-hazards[:, None] * linear) - survival).max(axis=0)
            if not error.max() > _TOLERANCE:
                break
            is_kept[error.argmax()] = True
        values = tuple(to_digits(value, _DIGITS) for value in exact[is_kept])
        return cls(tuple(times[is_kept].tolist()), values)
