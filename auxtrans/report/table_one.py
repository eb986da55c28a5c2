"""Table 1: the patients' characteristics, by group and beside other cohorts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, is_present
from ..data import MISSING, UNKNOWN, Column, Remarks, Sheet, Table, match_levels
from ..design import MISSING_LEVEL, Arguments, column_behind
from ..errors import DataError, listing, warn
from ..families import event_times
from ..fitting import Training
from ..rule import Profiles, Rule, distinct_counts, few_text, is_few, is_withholding
from ..validation import includes_training_patients, read_subgroups
from .characteristics import (
    CountedCells,
    Grouping,
    count_cells,
    difference_of_means,
    difference_of_shares,
    summarise,
)
from .count_suppression import SUPPRESSED
from .overlap import are_nearly_the_same

MEAN = "Mean (SD)"
MEDIAN = "Median (quartiles)"
#: A categorical with more levels than this is not broken down.
_MOST_LEVELS = 30


@dataclass(frozen=True)
class DescribedCohort:
    """Some patients to describe."""

    sheet: Sheet
    y: Floats | None  #: None if they lack the target
    grouping: Grouping

    @classmethod
    def whole(cls, sheet: Sheet, y: Floats | None, patients: Ints | None) -> DescribedCohort:
        """Take them in one column."""
        return cls(sheet, y, Grouping(np.full(len(sheet), -1), 0, patients))

    def column(self, name: str) -> Column | None:
        """Read a covariate, if they have it."""
        return self.sheet.column(name) if name in self.sheet.data else None


class Line(NamedTuple):
    """One line of the table. Each other cohort has a cell, and a standardised difference."""

    variable: str
    statistic: str
    cells: list[str]
    differences: list[float]


class _Variable(NamedTuple):
    """A covariate or the target, as each cohort has it."""

    name: str
    title: str
    columns: list[Column | None]
    levels: list[Any] | None = None  #: None for a number
    level_names: Sequence[str] = ()
    is_indicator: bool = False  #: only its second level is listed


def outcome_groups(rule: Rule, y: Floats, by_level: bool) -> tuple[Ints, list[str]]:
    """Divide patients by whether they had the event, or if asked, by an ordered target's level."""
    words = rule.words
    if rule.target.variable.parts:
        others = "Censored, or competing event" if words.competing else "No event"
        return rule.family.observed(y).astype(int), [others, "Event"]
    if rule.family.has_an_event or (by_level and rule.baseline.points):
        return y.astype(int), [f"{words.target}: {each}" for each in _class_names(rule)]
    return np.full(len(y), -1), []


def _class_names(rule: Rule) -> list[str]:
    classes = rule.words.classes or ()
    return ["no", "yes"] if classes == (0, 1) else list(map(str, classes))


class TableOne:
    """Describes the first of some cohorts in its groups, and the others beside it."""

    def __init__(self, rule: Rule, training: Training, cohorts: Sequence[DescribedCohort]) -> None:
        self._rule = rule
        self._cohorts = cohorts
        first = cohorts[0]
        self._profiles = Profiles(training.data.covariates, first.sheet, first.grouping.patients)
        #: For each cohort, by each column that has been counted, every patient's cell in it.
        self.divisions: list[dict[str, Ints]] = [{} for _ in cohorts]

    @property
    def names(self) -> list[str]:
        """The covariates, and the columns of any strata."""
        strata = self._rule.strata.variables if self._rule.strata else ()
        of_strata = [name for each in strata for name in each.columns]
        return list(dict.fromkeys([*self._profiles.names, *of_strata]))

    def _levels(self, name: str) -> list[Any] | None:
        """List a column's levels in the order of its term, or give None for a number."""
        covariates = self._profiles.covariates
        for factor, levels in covariates.levels.items():
            column, values = column_behind(factor, levels, covariates.computed)
            if column == name:
                return [each for each in values if each != MISSING_LEVEL]
        labels = self._cohorts[0].sheet.column(name)
        if name not in self._profiles.names:  # a stratum
            return (
                list(labels.labels().categories)
                if labels.holds == "labels" or len(labels.labels().categories) <= _MOST_LEVELS
                else None
            )
        variation = self._profiles.variation(name)
        if variation.kind == "few values" and self._rule.words.has_level_words(name):
            return list(labels.labels().categories)
        return None if variation.is_numeric else list(variation.values)

    def _covariate(self, name: str) -> _Variable:
        words = self._rule.words
        columns = [cohort.column(name) for cohort in self._cohorts]
        levels = self._levels(name)
        if levels is None:
            return _Variable(name, words.variable(name), columns)
        if levels == [0, 1]:
            names = [words.yes_or_no(name, each) for each in levels]
            return _Variable(name, words.variable(name), columns, levels, names, True)
        return _Variable(
            name,
            words.variable(name),
            columns,
            levels,
            [words.level(name, each) for each in levels],
        )

    def _target(self) -> list[_Variable]:
        """List any follow-up time, and then the outcome."""
        rule = self._rule
        words = rule.words

        def columns(part: Any) -> list[Column | None]:
            return [
                None if each.y is None else Column("", pd.Series(part(each.y)))
                for each in self._cohorts
            ]

        variables = []
        if rule.target.variable.parts:
            times = columns(lambda y: y[:, event_times.TIME])
            variables.append(_Variable("", words.follow_up, times))
            event = _Variable(
                "", words.event, columns(rule.family.observed), [0, 1], ["no", "yes"], True
            )
        elif rule.target.classes:
            names = _class_names(rule)
            event = _Variable(
                "",
                words.target,
                columns(np.asarray),
                list(range(len(names))),
                names,
                len(names) == 2,
            )
        else:
            event = _Variable("", words.target, columns(rule.family.observed))
        return [*variables, event]

    def _blank(self, position: int) -> list[str]:
        return [""] * (1 + self._cohorts[position].grouping.count)

    def _count(
        self, variable: _Variable, position: int, codes: Ints, size: int
    ) -> tuple[CountedCells, list[int]]:
        """Count ``size`` levels, and then any unknown and missing values; list the cells' codes."""
        present = [*range(size), *(code for code in (UNKNOWN, MISSING) if (codes == code).any())]
        if position and (codes < 0).all():  # it has none of the levels, so none is rare in it
            present = present[size:]
        cells = np.select([codes == code for code in present], range(len(present)))
        if variable.name:
            self.divisions[position][variable.name] = cells
        # The report gives the training patients' missing values in a table of their own too.
        elsewhere = np.array(present) == MISSING if position == 0 else None
        return count_cells(
            cells, len(present), self._cohorts[position].grouping, elsewhere
        ), present

    def _line_of(
        self, code: int, counted: Sequence[tuple[CountedCells, list[int]] | None]
    ) -> list[str]:
        cells = []
        for position, each in enumerate(counted):
            if each is None:
                cells += self._blank(position)
            elif code in each[1]:
                cells += each[0].texts[each[1].index(code)]
            else:
                cells += ["0"] * len(self._blank(position))
        return cells

    def _other_lines(
        self, variable: _Variable, counted: Sequence[tuple[CountedCells, list[int]] | None]
    ) -> Iterable[Line]:
        none = [np.nan] * (len(counted) - 1)
        for code, name in ((UNKNOWN, "(other levels)"), (MISSING, "Missing")):
            if any(each is not None and code in each[1] for each in counted):
                yield Line(variable.title, name, self._line_of(code, counted), none)

    def _number_lines(self, variable: _Variable) -> list[Line]:
        means: list[str] = []
        medians: list[str] = []
        moments = []
        counted: list[tuple[CountedCells, list[int]] | None] = []
        for position, column in enumerate(variable.columns):
            found = (
                None
                if column is None
                else summarise(column.numbers(), self._cohorts[position].grouping)
            )
            means += found.means if found else self._blank(position)
            medians += found.medians if found else self._blank(position)
            moments.append(found.moments if found else None)
            counted.append(
                None
                if column is None
                else self._count(variable, position, np.where(column.is_missing, MISSING, 0), 1)
            )
        differences = [difference_of_means(moments[0], each) for each in moments[1:]]
        return [
            Line(variable.title, MEAN, means, differences),
            Line(variable.title, MEDIAN, medians, [np.nan] * len(differences)),
            *self._other_lines(variable, counted),
        ]

    def _level_lines(self, variable: _Variable) -> list[Line]:
        assert variable.levels is not None
        size = len(variable.levels)
        counted = [
            None
            if column is None
            else self._count(
                variable, position, match_levels(column.labels(), variable.levels)[0], size
            )
            for position, column in enumerate(variable.columns)
        ]
        shares = [_known_shares(each, size) for each in counted]
        differences = [
            np.nan if each is None or shares[0] is None else difference_of_shares(shares[0], each)
            for each in shares[1:]
        ]
        assert counted[0] is not None
        is_rare = counted[0][0].are_few[:size] & (not variable.is_indicator and bool(variable.name))
        named = [k for k in range(int(variable.is_indicator), size) if not is_rare[k]]
        rows = [(variable.level_names[k], self._line_of(k, counted)) for k in named]
        width = len(self._line_of(0, counted))
        if size > _MOST_LEVELS:
            rows = [("(many levels)", [""] * width)]
        elif is_rare.any():  # they go last, since a place in the alphabet would hint at a name
            text = few_text() + " each" * int(is_rare.sum() > 1)
            rows.append(("(rare levels)", [text, *[SUPPRESSED] * (width - 1)]))
        none = [np.nan] * len(differences)
        lines = [
            Line(variable.title, name, cells, none if k else differences)
            for k, (name, cells) in enumerate(rows)
        ]
        return [*lines, *self._other_lines(variable, counted)]

    def _lines_of(self, variable: _Variable) -> list[Line]:
        is_number = variable.levels is None
        return self._number_lines(variable) if is_number else self._level_lines(variable)

    def _outcome_lines(self, outcome: _Variable, is_by_outcome: bool) -> list[Line]:
        """Describe the outcome. If it sets the groups, it only serves to compare the cohorts."""
        if not is_by_outcome:
            return self._lines_of(outcome)
        if len(self._cohorts) == 1:
            return []
        groups = self._cohorts[0].grouping.count
        return [
            line._replace(cells=[line.cells[0], *[""] * groups, *line.cells[1 + groups :]])
            for line in self._lines_of(outcome)
        ]

    def lines(self, names: Sequence[str], is_by_outcome: bool) -> list[Line]:
        """Describe the target and some covariates. Dates are left out."""
        sizes = [size for cohort in self._cohorts for size in cohort.grouping.sizes()]
        lines = [Line("Patients", "", sizes, [np.nan] * (len(self._cohorts) - 1))]
        *follow_up, outcome = self._target()
        for variable in follow_up:
            lines += self._lines_of(variable)
        lines += self._outcome_lines(outcome, is_by_outcome)
        for name in names:
            if self._cohorts[0].sheet.column(name).holds != "dates":
                lines += self._lines_of(self._covariate(name))
        return lines


def _known_shares(counted: tuple[CountedCells, list[int]] | None, size: int) -> Floats | None:
    """Give the shares of the levels; and last of any that training never saw."""
    if counted is None or counted[0].shares is None:
        return None
    cells, codes = counted
    if max(codes) < 0:
        return None
    assert cells.shares is not None
    unknown = cells.shares[codes.index(UNKNOWN)] if UNKNOWN in codes else 0.0
    return np.r_[cells.shares[:size], unknown]


def _groups_of(
    by: Any, rule: Rule, training: Training, patients: Ints | None
) -> tuple[Ints, list[str]]:
    data = training.data
    with Remarks() as remarks:
        subgroups = read_subgroups(
            by, Arguments(training.sheet.tables, remarks), data.rows[data.has_target]
        )
    assert subgroups is not None
    name = str(subgroups.name)
    codes = subgroups.cat.codes.to_numpy(int)
    levels = subgroups.cat.categories
    counts = distinct_counts(codes, len(levels), patients)
    words = rule.words
    # A group with few patients is not named, and goes last.
    order = np.argsort([is_few(count) for count in counts], kind="stable")
    names = [
        f"(rare group {place + 1})" if is_few(counts[k]) else words.subgroup(name, levels[k])
        for place, k in enumerate(order)
    ]
    return np.argsort(order)[codes], names


def _other_cohort(rule: Rule, other: Any, needed: Sequence[str]) -> DescribedCohort:
    sheet = Sheet(Table(other, "other"))
    absent = [name for name in needed if name not in sheet.data]
    if not len(sheet):
        raise DataError("other has no rows. Pass the patients of the other cohort.")
    if absent and len(absent) == len(needed):
        raise DataError(f"other has none of {listing(needed)}. Check its column names.")
    if absent:
        warn(f"other has no column {listing(absent)}, so its cells are blank. Check its names.")
    y = None
    if all(name in sheet.data for name in rule.target.variable.columns):
        with Remarks() as remarks:
            y = rule.read_target(sheet, remarks)
    if y is None or not is_present(y).any():
        return DescribedCohort.whole(sheet, None, None)
    rows = np.flatnonzero(is_present(y))
    if len(rows) < len(sheet):
        warn(f"Left out the rows of other with no target ({len(sheet) - len(rows):,}).")
    return DescribedCohort.whole(sheet.take(rows), y[rows], None)


def _require_other_patients(sheet: Sheet, training: Training, names: Sequence[str]) -> None:
    if not is_withholding():
        return
    own, _ = training.with_a_target()
    shared = [
        name for name in names if name in sheet.data and not sheet.column(name).is_missing.all()
    ]
    has_their_index = includes_training_patients(Sheet(sheet.data), sheet.rows, training)
    if has_their_index or (shared and are_nearly_the_same(own, sheet, shared)):
        raise DataError(
            "other includes training patients, so subtracting the columns could give a few away. "
            "Leave them out, or pass min_count=1."
        )


def describe_patients(rule: Rule, training: Training, by: Any, other: Any) -> pd.DataFrame:
    """Build the table that ``table_one`` returns."""
    sheet, patients = training.with_a_target()
    y = training.data.y[training.data.has_target]
    codes = np.full(len(y), -1)
    groups: list[str] = []
    is_by_outcome = (by is None and other is None) or (
        isinstance(by, str) and by == rule.target.name and bool(rule.target.classes)
    )
    if is_by_outcome:
        codes, groups = outcome_groups(rule, y, by_level=True)
    elif by is not None and by is not False:
        codes, groups = _groups_of(by, rule, training, patients)
    cohorts = [DescribedCohort(sheet, y, Grouping(codes, len(groups), patients))]
    names = [
        name
        for name in TableOne(rule, training, cohorts).names
        if not (isinstance(by, str) and name == by)
    ]
    if other is not None:
        cohorts.append(_other_cohort(rule, other, names))
        _require_other_patients(cohorts[1].sheet, training, names)
    lines = TableOne(rule, training, cohorts).lines(names, is_by_outcome and bool(groups))
    index = pd.MultiIndex.from_tuples([line[:2] for line in lines], names=["variable", "statistic"])
    columns = ["All", *groups, *["Other"] * (other is not None)]
    table = pd.DataFrame([line.cells for line in lines], index, columns)
    return table if other is None else table.assign(SMD=[line.differences[0] for line in lines])
