"""Cox's partial likelihood with Breslow's ties, and Fine and Gray's.

Given a jump ``h(t)`` in the baseline hazard at each event time, a row has the Poisson loss::

    exp(score) sum_t r(t) h(t) - event * (score + log h(own time))

The best jump is Breslow's, ``events(t) / sum_i w_i r_i(t) exp(score_i)``, and at it the weighted
sum of those losses is the negative log partial likelihood, but for a constant.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ...arrays import Floats, Ints, Mask
from ..likelihood import Likelihood, ProfiledLoss
from .risk_sets import RiskSets

if TYPE_CHECKING:
    from ..base import Family

#: A hazard is no less than the exponential of this, times the greatest, so no risk set sums to 0.
LEAST_LOG_HAZARD = -300.0


class PartialLikelihood(Likelihood):
    """The rows' risk sets, which are sorted once for all scores."""

    def __init__(self, family: Family, y: Floats, weights: Floats) -> None:
        super().__init__(family, y, weights)
        self.risk_sets = RiskSets(y, weights)

    @functools.cached_property
    def at_risk(self) -> Floats:
        """The weight of each slot's risk set."""
        return self.risk_sets.over_risk_sets(self.weights[:, None])[:, 0]

    def at(self, score: Floats) -> BreslowLoss:
        return BreslowLoss(self, score)

    def convex(self, cp: Any, score: Any) -> tuple[Any, list[Any]]:
        """State ``sum_t events(t) log S(t) - sum_i w_i event_i score_i``, with S a risk set's sum.

        Each risk set is the next one and the rows that leave in between, so the statement grows
        with the rows, and not with their square.
        """
        sets = self.risk_sets
        has_event = sets.events > 0
        if not has_event.any():
            return cp.Constant(0), []
        events = sets.events[has_event]
        log_risk = score + np.log(self.weights)
        log_sums, constraint = _chained_log_sums(cp, log_risk, sets.slots, has_event, step=1)
        loss = events @ (log_sums - np.log(self.at_risk[has_event]))
        loss -= (self.weights * sets.is_event) @ score
        has_earlier = has_event & (sets.over_earlier_competing(self.weights[:, None])[:, 0] > 0)
        if not has_earlier.any():
            return loss, [constraint]

        # With Q the sum over earlier competing events, log(S + G Q) = log S + log(1 + G Q / S).
        competing = np.flatnonzero(sets.lingering)
        log_lingering = log_risk[competing] + np.log(sets.lingering[competing])
        log_earlier, of_earlier = _chained_log_sums(
            cp, log_lingering, sets.slots[competing] + 1, has_earlier, step=-1
        )
        log_ratio = log_earlier + np.log(sets.uncensored[has_earlier])
        log_ratio -= log_sums[np.flatnonzero(has_earlier[has_event])]
        loss += sets.events[has_earlier] @ cp.logistic(log_ratio)
        return loss, [constraint, of_earlier]


def _chained_log_sums(
    cp: Any, log_values: Any, slots: Ints, is_link: Mask, step: int
) -> tuple[Any, Any]:
    """Declare z, the log of a running sum along the slots that are links of a chain.

    A link's sum is that of the values in its ``slots``, and of the link that is ``step`` away. The
    constraint is ``sum_i exp(log_value_i - z[k]) + exp(z[k + step] - z[k]) <= 1``.
    """
    links = np.flatnonzero(is_link)
    position = np.full(len(is_link) + 1, -1)
    position[links] = np.arange(len(links))
    z = cp.Variable(len(links))
    link_of_term = np.r_[position[slots], np.where(position[links + step] < 0, -1, position[links])]
    terms = np.flatnonzero(link_of_term >= 0)
    owners = link_of_term[terms]
    log_terms = cp.hstack([log_values, z[position[links + step]]])[terms]
    adding = scipy.sparse.csr_array((np.ones(len(terms)), (owners, np.arange(len(terms)))))
    return z, adding @ cp.exp(log_terms - z[owners]) <= 1


class BreslowLoss(ProfiledLoss):
    """The Poisson losses, at Breslow's baseline for these scores.

    They are counted from those of a model with no covariates, so a useful score has a mean below 0.
    """

    def __init__(self, likelihood: PartialLikelihood, score: Floats) -> None:
        super().__init__(likelihood, score)
        sets = likelihood.risk_sets
        self.risk_sets = sets
        self._likelihood = likelihood
        #: The score whose hazard the ``jumps`` are: the greatest, so that no exponential overflows.
        self.top = float(score.max(where=self.weights > 0, initial=-np.inf))
        self._log_hazard = np.clip(score - self.top, LEAST_LOG_HAZARD, 0)
        self._hazard = np.exp(self._log_hazard)
        self._risk = self.weights * self._hazard
        # A slot with no event is given a sum of 1, which nothing reads.
        self._sums = np.where(sets.events > 0, sets.over_risk_sets(self._risk[:, None])[:, 0], 1)
        self.jumps = sets.events / self._sums

    def losses(self) -> Floats:
        sets = self.risk_sets
        at_risk = np.where(sets.events > 0, self._likelihood.at_risk, 1)
        log_mean_hazard = np.log(self._sums / at_risk)[sets.slots]
        return sets.is_event * (log_mean_hazard - self._log_hazard) + self.gradient()

    def gradient(self) -> Floats:
        return self.curvature() - self.risk_sets.is_event

    def curvature(self) -> Floats:
        """Return each row's expected number of events."""
        return self._hazard * self.risk_sets.over_time_at_risk(self.jumps[:, None])[:, 0]

    def firth_terms(self) -> tuple[Floats, Floats]:
        # As for a count, each row gains half an event for each unit of its leverage.
        return np.full(len(self._y), 0.5), np.zeros(len(self._y))

    def _means(self, columns: Floats) -> Floats:
        """Average some columns in each risk set, with weights in proportion to the hazards."""
        return self.risk_sets.over_risk_sets(self._risk[:, None] * columns) / self._sums[:, None]

    def _expected(self, by_slot: Floats) -> Floats:
        """Return ``w exp(score) sum_t r(t) h(t) value_t``, for each row and column."""
        return self._risk[:, None] * self.risk_sets.over_time_at_risk(self.jumps[:, None] * by_slot)

    def _martingale(self, by_slot: Floats) -> Floats:
        """Return each row's weighted value at its own event, less what was expected of it."""
        sets = self.risk_sets
        return (self.weights * sets.is_event)[:, None] * by_slot[sets.slots] - self._expected(
            by_slot
        )

    def _explained(self, columns: Floats) -> Floats:
        return self._expected(self._means(columns))

    def _through_baseline(self, columns: Floats) -> Floats:
        return -self._martingale(self._means(columns))

    def influence_over_time(self, columns: Floats, g: Floats) -> Floats:
        """Return each row's part in the score of ``columns * g(t)``. g is given by slot."""
        g = g[:, None]
        return columns * self._martingale(g) - self._martingale(g * self._means(columns))

    def information_over_time(self, columns: Floats, g: Floats) -> Floats:
        """Return ``sum_t g(t) events(t) V(t)``, with V the columns' covariance in a risk set."""
        means = self._means(columns)
        squares = (columns * self._expected(g[:, None])).T @ columns
        return squares - (means.T * (g * self.risk_sets.events)) @ means
