"""The outcomes that a reply may hold, and their patterns of missing values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Floats, Mask
from ..quartile_levels import quartile_levels
from .relatives import Sources
from .small_groups import Limit


def _with_enough_at_each_level(levels: Floats, limit: Limit) -> Floats:
    """Merge each level that few patients have into the next. If one is left, all are missing."""
    merged = np.where(np.isnan(levels), np.nan, 0)
    lowest = 0
    for cut in range(int(np.nanmax(levels, initial=0))):
        below = (levels >= lowest) & (levels <= cut)
        if limit.is_met_by(below) and limit.is_met_by(levels > cut):
            merged += levels > cut
            lowest = cut + 1
    return merged if lowest else np.full(len(levels), np.nan)


def sendable_levels(outcomes: Floats, limit: Limit) -> Floats:
    """Cut each outcome at those of its quartiles that leave enough patients at every level."""
    return np.array([_with_enough_at_each_level(each, limit) for each in quartile_levels(outcomes)])


def _middle_level(levels: Floats) -> float:
    """Return the level nearest the mean."""
    return float(np.round(np.nanmean(levels)))


@dataclass
class OutcomeColumns:
    """The columns that stand for the outcomes, and how each association is made from them.

    An outcome has a column of its level less the middle level, which is 0 where it is missing. If
    it has missing values, there is also a column that marks where it is observed. Its centred level
    is then ``level column - (mean - middle) * observed column``.
    """

    as_given: Floats  #: the levels, outcomes by rows
    levels: Floats  #: the same as they are sent; all NaN for an outcome that is not
    values: list[Floats] = field(default_factory=list)
    sources: list[Sources] = field(default_factory=list)
    #: For each outcome that is sent, the factor on each column in its centred level.
    factors: dict[int, dict[int, float]] = field(default_factory=dict)
    #: The column of each pattern of observed rows.
    patterns: list[int] = field(default_factory=list)
    #: For each outcome that was given another pattern, the rows that were filled or blanked.
    changed: dict[int, int] = field(default_factory=dict)

    def _admits(self, columns: Sequence[Floats], limit: Limit) -> bool:
        fixed = np.transpose([np.ones(self.levels.shape[1]), *self.values])
        return bool(limit.admit(fixed, np.transpose(columns).astype(float)).all())

    def _nearest_pattern(self, observed: Mask) -> Mask:
        """Find the pattern so far, or that of no missing value, that differs in the fewest rows."""
        known = [np.ones(len(observed), bool), *(self.values[k] > 0 for k in self.patterns)]
        return min(known, key=lambda pattern: np.count_nonzero(pattern != observed))

    def _pattern_column(self, observed: Mask) -> int:
        """Find a pattern's column, adding it if it is new."""
        for column in self.patterns:
            if np.array_equal(self.values[column], observed):
                return column
        self.patterns.append(len(self.values))
        self.sources.append(frozenset({("observed", len(self.values))}))
        self.values.append(observed.astype(float))
        return self.patterns[-1]

    def add(self, outcome: int, limit: Limit) -> None:
        """Add an outcome if that is safe, with another pattern of missing values if need be."""
        levels = self.as_given[outcome]
        given = ~np.isnan(levels)
        observed = given
        if not self._admits([observed], limit):
            observed = self._nearest_pattern(observed)
            filled = np.nan_to_num(levels, nan=_middle_level(levels))
            levels = _with_enough_at_each_level(np.where(observed, filled, np.nan), limit)
        if np.isnan(levels).all():
            return
        middle = _middle_level(levels)
        column = np.nan_to_num(levels - middle)
        if not self._admits([observed, column], limit):
            return

        sources: Sources = frozenset({("outcome", outcome)})
        factors = {}
        if not observed.all():
            pattern = self._pattern_column(observed)
            sources |= self.sources[pattern]
            factors[pattern] = middle - float(np.nanmean(levels))
        factors[len(self.values)] = 1.0
        self.values.append(column)
        self.sources.append(sources)
        self.factors[outcome] = factors
        self.levels[outcome] = levels
        if (observed != given).any():
            self.changed[outcome] = int(np.count_nonzero(observed != given))

    def centring(self) -> Floats:
        """Return the matrix, outcomes by these columns, that gives the centred levels."""
        matrix = np.zeros((len(self.levels), len(self.values)))
        for outcome, factors in self.factors.items():
            matrix[outcome, list(factors)] = list(factors.values())
        return matrix

    def level_counts(self) -> list[Floats]:
        """Count each outcome's rows at each level."""
        seen = [levels[~np.isnan(levels)].astype(int) for levels in self.levels]
        return [np.bincount(levels).astype(float) for levels in seen]


def outcome_columns(levels: Floats, limit: Limit) -> OutcomeColumns:
    """Take each outcome in turn, unless with those before it that would single out a few."""
    columns = OutcomeColumns(levels, np.full(levels.shape, np.nan))
    for outcome in np.flatnonzero(~np.isnan(levels).all(axis=1)).tolist():
        columns.add(outcome, limit)
    return columns
