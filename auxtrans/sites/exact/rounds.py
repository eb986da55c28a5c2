"""What each round adds. The earlier ones are replayed, so that all of them together stay safe."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ..plans import Request
from ..quartile_levels import expected_levels
from .site_columns import SiteColumns, hessian_room
from .tables import Pair


@dataclass(frozen=True)
class Answer:
    """What the last round may send."""

    hessian: Ints  #: the columns whose products with each other are sent
    #: Each column's sum of products with the expected levels; NaN where that is held back.
    expected: Floats


class _Ledger:
    """The vectors that the rounds so far have summed against all the columns."""

    def __init__(self, site: SiteColumns) -> None:
        self._site = site
        self._in_hessian = site.first_hessian
        self._weights = site.columns.with_constant(np.r_[: site.outcome_count, site.first_hessian])
        self._columns = site.columns  # with each round's expected levels added at the end
        self._sent: set[Pair] = set()  # the products with those that were sent

    def _admit(self, candidates: Floats) -> Ints:
        admitted = self._columns.limit.admit(self._weights, candidates)
        self._weights = np.hstack([self._weights, candidates[:, admitted]])
        return np.flatnonzero(admitted)

    def hessian(self, working: Ints) -> Ints:
        """Choose the columns of a working set that are summed against all the others."""
        site = self._site
        wanted = working[np.isin(working, site.usable)][: hessian_room(site.columns.limit)]
        new = wanted[~np.isin(wanted, self._in_hessian)]
        self._in_hessian = np.r_[self._in_hessian, new[self._admit(site.columns.values[:, new])]]
        return wanted[np.isin(wanted, self._in_hessian)]

    def add_round(self, expected: Floats) -> Floats:
        """Enter a round's ``expected`` levels; give each column's sum with them, if safe."""
        site = self._site
        site_columns = len(site.sd)
        sums = np.full(site_columns, np.nan)
        if not len(self._admit(expected[:, None])):
            return sums
        columns = self._columns
        newest = len(columns.sources)
        self._columns = replace(
            columns,
            values=np.c_[columns.values, expected],
            sources=[*columns.sources, frozenset({"expected"})],
            discrete=np.r_[columns.discrete, False],
        )

        rounds = range(site_columns, newest + 1)
        held_back: set[Pair] = set()
        for kin in site.kin_sets(site.usable):
            earlier = [(k, r) for r in rounds for k in kin if (k, r) in self._sent]
            candidates = [(k, newest) for k in kin]
            held_back |= self._columns.unsafe_pairs((*kin, *rounds), candidates, earlier)
        sent = [k for k in site.usable.tolist() if (k, newest) not in held_back]
        self._sent.update((k, newest) for k in sent)
        sums[sent] = expected @ columns.values[:, sent] * site.sd[sent]
        return sums


def answer_rounds(site: SiteColumns, levels: Floats, requests: Sequence[Request]) -> Answer:
    """Go through the rounds in order, and give what the last one may send."""
    ledger = _Ledger(site)
    count = site.outcome_count
    if not site.columns.limit.applies:
        requests = requests[-1:]
    for request in requests:
        expected = np.full(len(site.sd), np.nan)
        standardised = request.w[site.usable - count] * site.sd[site.usable]
        if standardised.any():
            score = site.columns.values[:, site.usable] @ standardised
            expected = ledger.add_round(expected_levels(levels, request.signs, score))
        answer = Answer(ledger.hessian(count + request.working), expected)
    return answer
