"""A site's columns, screened: which may be sent, and which are judged together."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...design import Covariates
from . import screening
from .outcomes import OutcomeColumns
from .relatives import Relatives, Sources, linked_indicators, linked_measurements, relatives, widest
from .small_groups import Limit
from .tables import Columns, is_two_valued, minus_usual_value

#: A site has at least this many patients for each column whose products with others it sends.
ROWS_PER_COLUMN = 3
#: Only this many indicators and as many measurements, the working set's first, may be linked.
_MOST_LINKED = 300


@dataclass(frozen=True)
class SiteColumns:
    """The outcomes' columns, and after them the design's. Positions count both."""

    columns: Columns
    sd: Floats  #: by which each column was divided
    outcome_count: int  #: of the outcomes' columns
    usable: Ints  #: the design columns that may be sent, the first round's working set first
    #: Those of them that are summed against all the others in the first round.
    first_hessian: Ints
    few: Ints  #: the design columns that vary by a few patients, or not at all
    alike: Ints  #: those that would single out a few patients along with other columns
    links: dict[Sources, Sources]

    def _kinship(self, links: dict[Sources, Sources]) -> dict[int, Relatives]:
        positions = [*range(self.outcome_count), *self.usable.tolist()]
        return relatives({k: self.columns.sources[k] for k in positions}, links)

    @functools.cached_property
    def by_formula(self) -> dict[int, Relatives]:
        """Give each column's relatives in the formula."""
        return self._kinship({})

    @functools.cached_property
    def by_links(self) -> dict[int, Relatives]:
        """Give each column's relatives, with the columns that it is tied to in the data."""
        return self._kinship(self.links)

    def kin_sets(self, holding: Iterable[int]) -> list[Relatives]:
        """List the widest sets of relatives that have any of these columns."""
        wanted = set(holding)
        return [kin for kin in self._kin_sets if not wanted.isdisjoint(kin)]

    @functools.cached_property
    def _kin_sets(self) -> list[Relatives]:
        return widest(self.by_links.values())


def _design_sources(covariates: Covariates) -> list[Sources]:
    """List the data's columns that each design column reads."""
    sources: list[Sources] = []
    for term, span in covariates.spans().items():
        sources += [frozenset(covariates.reads([term]))] * len(span)
    return sources


def _outcome_links(outcomes: OutcomeColumns, min_count: int) -> dict[Sources, Sources]:
    """Link the two-valued outcomes that nest or exclude each other, and so the patterns too."""
    patterns = {outcomes.sources[k]: outcomes.values[k] for k in outcomes.patterns}
    events = {}
    for outcome, factors in outcomes.factors.items():
        if np.nanmax(outcomes.levels[outcome]) == 1:
            level_column = max(factors)
            events[outcomes.sources[level_column]] = outcomes.as_given[outcome]
    return linked_indicators(patterns, min_count) | linked_indicators(events, min_count)


def _covariate_links(
    columns: Columns, x: Floats, first: int, positions: Ints
) -> dict[Sources, Sources]:
    """Link the data's columns that are tied to each other. ``x`` starts at position ``first``."""
    indicators: dict[Sources, Floats] = {}
    measurements: dict[Sources, Floats] = {}
    readers = Counter(columns.sources[k] for k in positions)
    for k in positions:
        sources = columns.sources[k]
        if len(sources) > 1:
            continue
        if not columns.discrete[k] and len(measurements) < _MOST_LINKED:
            measurements.setdefault(sources, x[:, k - first])
        # A categorical's levels read the same column, and are relatives already.
        elif columns.discrete[k] and readers[sources] == 1 and len(indicators) < _MOST_LINKED:
            indicators[sources] = 1.0 * (columns.values[:, k] != 0)
    min_count = columns.limit.min_count
    two_valued = columns.values[:, positions[columns.discrete[positions]][:_MOST_LINKED]]
    return linked_indicators(indicators, min_count) | linked_measurements(measurements, two_valued)


def hessian_room(limit: Limit) -> int:
    """Return the most columns whose products with each other are sent in one round."""
    return limit.patients.size // ROWS_PER_COLUMN


def screen_columns(
    outcomes: OutcomeColumns,
    x: Floats,
    covariates: Covariates,
    working: Ints,
    doubted: Mask,
    limit: Limit,
) -> SiteColumns:
    """Standardise the columns, and set aside those that are unsafe whatever else is sent."""
    count = len(outcomes.values)
    values = np.asfortranarray(minus_usual_value(np.c_[np.transpose(outcomes.values), x]))
    sd = values.std(axis=0)
    values /= np.where(sd > 0, sd, 1)
    discrete = is_two_valued(values)
    discrete[:count] = True
    columns = Columns(values, [*outcomes.sources, *_design_sources(covariates)], discrete, limit)

    in_order = np.r_[working, np.setdiff1d(np.arange(x.shape[1]), working)]
    candidates = count + in_order[~doubted[in_order]]
    stands_alone = np.array([screening.stands_alone(columns, k) for k in candidates], bool)
    few = candidates[~stands_alone]
    usable = candidates[stands_alone]

    is_copy = screening.near_copies(values[:, np.r_[:count, usable]], limit)[count:]
    usable = usable[~is_copy]
    # A column that is not sent may still link others, as its interactions may be.
    links = _covariate_links(columns, x, count, candidates)
    links |= _outcome_links(outcomes, limit.min_count)
    kinship = relatives({k: columns.sources[k] for k in usable.tolist()}, links)
    unsafe = screening.unsafe_among_relatives(columns, widest(kinship.values()))
    usable = np.fromiter(itertools.filterfalse(unsafe.__contains__, usable), int)

    hessian = usable[np.isin(usable, count + working)][: hessian_room(limit)]
    admitted = limit.admit(columns.with_constant(range(count)), values[:, hessian])
    usable = usable[~np.isin(usable, hessian[~admitted])]
    alike = np.setdiff1d(candidates, np.r_[few, usable])
    return SiteColumns(columns, sd, count, usable, hessian[admitted], few, alike, links)
