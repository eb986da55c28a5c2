"""Who is at risk at each event time, and sums over them in time that is linear in the rows.

Row i counts in the risk set of an event at t with the weight ``r_i(t)``. That is 1 until its own
time, within its stratum, and then 0. In Fine and Gray's model a row with a competing event stays,
with ``G(t) / G(t_i)``, where G is the chance of being uncensored until just before a time.
"""

from __future__ import annotations

import itertools

import numpy as np

from ...arrays import Floats, totals_by
from .coding import COMPETING, EVENT, STATUS, STRATUM, TIME
from .kaplan_meier import uncensored_until


class RiskSets:
    """The distinct event times of each stratum in order, called *slots*, and each row's place.

    Each stratum begins with one slot that has no event, for the rows that leave before its first.
    Sums take and give matrices, with rows or slots on the first axis.
    """

    def __init__(self, y: Floats, weights: Floats) -> None:
        self.is_event = (y[:, STATUS] == EVENT) & (weights > 0)
        order = np.lexsort((~self.is_event, y[:, TIME], y[:, STRATUM]))
        times = y[order, TIME]
        strata = y[order, STRATUM]
        opens_stratum = np.diff(strata, prepend=-1) != 0
        is_new_time = opens_stratum | (np.diff(times, prepend=0) != 0)
        opens_slot = is_new_time & self.is_event[order]
        sorted_slots = np.cumsum(opens_slot) + np.cumsum(opens_stratum) - 1

        #: Each row's last slot, up to its own time.
        self.slots = np.empty(len(y), np.int64)
        self.slots[order] = sorted_slots
        self.count = int(sorted_slots[-1]) + 1
        #: The time of each slot; minus infinity for the first of a stratum.
        self.times = np.full(self.count, -np.inf)
        self.times[sorted_slots[opens_slot]] = times[opens_slot]
        starts = np.flatnonzero(np.isinf(self.times)).tolist()
        #: The slots of each stratum, by its code.
        self.strata = {
            int(stratum): slice(*ends)
            for stratum, ends in zip(
                strata[opens_stratum], itertools.pairwise([*starts, self.count]), strict=True
            )
        }
        self.events = np.bincount(self.slots, weights * self.is_event, self.count)
        #: ``1 / G(t_i)`` of a row with a competing event, and otherwise 0.
        self.lingering = np.zeros(len(y))
        #: ``G(t)`` of each slot, if any event competes.
        self.uncensored = np.zeros(self.count)
        self._weigh_competing_events(y, weights)

    def _weigh_competing_events(self, y: Floats, weights: Floats) -> None:
        competes = (y[:, STATUS] == COMPETING) & (weights > 0)
        for stratum in np.unique(y[competes, STRATUM]):
            rows = y[:, STRATUM] == stratum
            slots = self.strata[int(stratum)]
            self.uncensored[slots] = uncensored_until(y[rows], weights[rows], self.times[slots])
            own_times = y[rows & competes, TIME]
            self.lingering[rows & competes] = 1 / uncensored_until(
                y[rows], weights[rows], own_times
            )

    def _up_to(self, by_slot: Floats) -> Floats:
        """Sum from the start of each stratum to each slot."""
        return np.vstack([np.cumsum(by_slot[each], axis=0) for each in self.strata.values()])

    def _from_on(self, by_slot: Floats) -> Floats:
        """Sum from each slot to the end of its stratum."""
        backwards = (np.cumsum(by_slot[each][::-1], axis=0) for each in self.strata.values())
        return np.vstack([each[::-1] for each in backwards])

    def over_earlier_competing(self, by_row: Floats) -> Floats:
        """Return ``sum_i value_i / G(t_i)`` at each slot, over the competing events before it."""
        leaving = totals_by(self.slots, self.lingering[:, None] * by_row, self.count)
        # The roll crosses strata only at their first slots, where no sum is used.
        return np.roll(self._up_to(leaving), 1, axis=0)

    def over_risk_sets(self, by_row: Floats) -> Floats:
        """Return ``sum_i r_i(t) value_i`` at each slot."""
        sums = self._from_on(totals_by(self.slots, by_row, self.count))
        if self.lingering.any():
            sums += self.uncensored[:, None] * self.over_earlier_competing(by_row)
        return sums

    def over_time_at_risk(self, by_slot: Floats) -> Floats:
        """Return ``sum_t r_i(t) value_t`` for each row. A stratum's first slot must hold 0."""
        sums = self._up_to(by_slot)[self.slots]
        if self.lingering.any():
            after = np.roll(self._from_on(self.uncensored[:, None] * by_slot), -1, axis=0)
            after[[each.stop - 1 for each in self.strata.values()]] = 0
            sums += self.lingering[:, None] * after[self.slots]
        return sums

    def are_events_greatest(self, values: Floats) -> bool:
        """Tell whether no event's value is exceeded by another in its risk set."""
        staying = np.full(self.count, -np.inf)
        np.maximum.at(staying, self.slots, values)
        competing = np.full(self.count, -np.inf)
        np.maximum.at(competing, self.slots, np.where(self.lingering > 0, values, -np.inf))
        greatest = np.empty(self.count)
        for each in self.strata.values():
            from_on = np.maximum.accumulate(staying[each][::-1])[::-1]
            greatest[each] = np.maximum(from_on, np.maximum.accumulate(competing[each]))
        return bool((values >= greatest[self.slots])[self.is_event].all())
