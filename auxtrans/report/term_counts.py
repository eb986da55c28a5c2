"""Counting the patients and events at each level of a term, with small counts suppressed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask, as_dense
from ..data import Remarks
from ..design import MISSING_LEVEL
from ..errors import collected_warnings
from ..families import Family
from ..fitting import Training, recorded_design
from ..formula import Coding, Term
from ..rule import (
    Rule,
    disclosure,
    distinct_counts,
    few_text,
    patients_of,
    rare_positions,
)
from .count_suppression import SUPPRESSED, Tally, are_below_limit, are_few

#: A term with more rows than this is not broken down.
_MOST_LEVELS = 30
#: A cell that lies within another with less chance than this does so by definition.
_BY_CHANCE = 0.001


class LevelRow(NamedTuple):
    """One level's counts as the page writes them. A term that is not broken down has none."""

    level: str
    patients: str = ""
    events: str = ""


def _are_nested(first: Ints, second: Ints) -> bool:
    """Tell whether two divisions of the patients differ, but a cell of one lies in the other's."""
    crossed = np.zeros((first.max() + 1, second.max() + 1), int)
    np.add.at(crossed, (first, second), 1)
    meets = crossed > 0
    alone_in_row = meets.sum(axis=1, keepdims=True) == 1
    alone_in_column = meets.sum(axis=0, keepdims=True) == 1
    if (alone_in_row & alone_in_column)[meets].all():
        return False  # the same division is suppressed in the same way
    # k unrelated patients all lie in a cell that has the share p of all with the chance p**k.
    row_share = crossed.sum(axis=1, keepdims=True) / len(first)
    column_share = crossed.sum(axis=0, keepdims=True) / len(first)
    within_a_row = alone_in_column & (row_share**crossed < _BY_CHANCE)
    within_a_column = alone_in_row & (column_share**crossed < _BY_CHANCE)
    return bool((within_a_row | within_a_column).any())


def _has_a_small_cell(
    divisions: Sequence[Ints], y: Floats, family: Family, groups: Ints | None
) -> bool:
    crossed = np.column_stack(divisions)
    cells = np.unique(crossed, axis=0, return_inverse=True)[1].ravel()
    return bool(Tally.of(cells, cells.max() + 1, y, family, groups).too_small.any())


def subgroups_disclose(
    codes: Ints, shown: Iterable[Ints], y: Floats, family: Family, groups: Ints | None
) -> bool:
    """Tell whether the counts of some subgroups, less those ``shown``, leave a small one."""
    related = [earlier for earlier in shown if _are_nested(earlier, codes)]
    return bool(related) and _has_a_small_cell([*related, codes], y, family, groups)


class TermCounter:
    """Counts one term after another, minding what the earlier ones have shown."""

    def __init__(self, rule: Rule, training: Training) -> None:
        data = training.data
        self._family = rule.family
        self._words = rule.words
        self._target_rows = np.flatnonzero(data.has_target)
        self._covariates = data.covariates.as_recorded()
        self._x = recorded_design(data, training.sheet.take(data.rows))
        self._y = data.y[self._target_rows]
        self._groups = None if data.groups is None else patients_of(data.groups[self._target_rows])
        self._sheet = training.sheet.take(data.rows[self._target_rows])
        self._spans = self._covariates.spans()
        #: For each term that has been shown, the columns that it reads and each patient's level.
        self._shown: list[tuple[set[str], Ints]] = []

    def remember(self, columns: Iterable[str], codes: Ints) -> None:
        """Note that another table has counted the cells of some columns."""
        self._shown.append((set(columns), codes))

    def rows(self, term: Term) -> list[LevelRow]:
        """Return the table's rows for one term."""
        if len(term) > 1:
            return [LevelRow("interaction")]
        if term[0] in self._covariates.levels:
            rows = self._categorical_rows(term)
            return rows if len(rows) <= _MOST_LEVELS else [LevelRow("many levels")]
        span = self._spans[term]
        column: Floats = as_dense(self._x[:, [span.start]])[self._target_rows, 0]
        if len(span) == 1 and np.isin(column, (0, 1)).all():
            return [self._indicator_row(term, column.astype(int))]
        return [LevelRow("numeric")]

    def _indicator_row(self, term: Term, codes: Ints) -> LevelRow:
        few_patients = are_few(distinct_counts(codes, 2, self._groups))
        patients, events = self._written_counts(term, codes, few_patients)[1]
        has_words = isinstance(term[0], str) and self._words.has_level_words(term[0])
        return LevelRow(
            self._words.yes_or_no(str(term[0]), 1) if has_words else "yes (1)", patients, events
        )

    def _categorical_rows(self, term: Term) -> list[LevelRow]:
        levels = self._covariates.levels[term[0]]
        codes = self._level_codes(term)
        few_patients = are_below_limit(distinct_counts(codes, len(levels.values), self._groups))
        is_missing = np.array([level == MISSING_LEVEL for level in levels.values])
        # The table of missing values gives that level's patients too.
        counts = self._written_counts(term, codes, few_patients, shown_elsewhere=is_missing)

        rare = few_patients.copy()
        rare[rare_positions(levels.counts, len(rare))] = True
        unnamed = rare & ~is_missing
        names = disclosure.without_learned_breaks(self._covariates, term[0])
        rows = [
            LevelRow(self._words.factor_level(term[0], names[k]), *counts[k])
            for k in np.flatnonzero(~unnamed)
        ]
        # Rare levels go last and in one row, since a place in the alphabet would hint at a name.
        if unnamed.sum() == 1:
            rows.append(LevelRow("(rare level)", *counts[unnamed.argmax()]))
        elif unnamed.any():
            patients = f"{few_text()} each" if few_patients[unnamed].all() else SUPPRESSED
            rows.append(LevelRow("(rare levels)", patients, SUPPRESSED))
        return rows

    def _level_codes(self, term: Term) -> Ints:
        """Find each patient's level, by building the term with an indicator for every one."""
        factor = term[0]
        count = len(self._covariates.levels[factor].values)
        block = ((factor, Coding()),)
        indicators = replace(
            self._covariates.only([term]),
            names=("",) * count,
            widths=(count,),
            blocks={term: (block,)},
            required=(),
        )
        with collected_warnings():  # the fit has given them
            x = indicators.build(self._sheet, Remarks(), "commonest").x
        return (x @ np.arange(count)).astype(int)

    def _written_counts(
        self, term: Term, codes: Ints, few_patients: Mask, shown_elsewhere: Mask | None = None
    ) -> list[tuple[str, str]]:
        """Write each level's patients and events, and remember that they have been shown."""
        cells = len(few_patients)
        columns = set(self._covariates.reads([term]))
        if self._discloses_by_subtraction(columns, codes):
            return [(SUPPRESSED, SUPPRESSED)] * cells
        self.remember(columns, codes)
        tally = Tally.of(codes, cells, self._y, self._family, self._groups)
        return tally.written(few_patients, shown_elsewhere)

    def _discloses_by_subtraction(self, columns: set[str], codes: Ints) -> bool:
        """Tell whether a term, crossed with earlier ones of the same columns, has a small cell.

        The counts of ``age > 60`` and ``age > 61`` would give the number of patients between.
        """
        related = [earlier for names, earlier in self._shown if names & columns]
        # The very same cells are withheld in the same way.
        related = [earlier for earlier in related if not np.array_equal(earlier, codes)]
        if not related:
            return False
        return _has_a_small_cell([*related, codes], self._y, self._family, self._groups)

    def discloses_beside(self, codes: Ints) -> bool:
        """Tell whether counts of these subgroups, less those of the terms, leave a small one."""
        shown = (earlier for _, earlier in self._shown)
        return subgroups_disclose(codes, shown, self._y, self._family, self._groups)
