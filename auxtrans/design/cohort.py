"""A cohort: choosing the rows to learn from, and turning them into a dataset."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, is_present
from ..data import Column, ReaderLabel, Remarks, Sheet, row_values
from ..errors import DataError, FormulaError, OptionError, counted
from ..families import FAMILIES, Classes
from ..formula import Code, Factor, Formula, Outcome, Special, label
from .covariates import Covariates, Design
from .dataset import Dataset
from .inputs import describe_missing
from .learning_covariates import learn_covariates
from .learning_fills import FillRules
from .outcomes import Target, Variable, is_missing_in_any
from .raw_outcomes import RawOutcomes
from .reading_options import Reading
from .rounding import fewest_rows
from .strata import Strata


@dataclass(frozen=True)
class Cohort:
    """A formula with its rows, before anything has been learned from them.

    Learning from a part of the rows is how a fold is refitted without seeing the rest.
    """

    formula: Formula
    sheet: Sheet
    reading: Reading
    rows: Ints  #: those that subset chose
    weights: pd.Series | None = None
    groups: Ints | None = None
    offset: Factor | Column | None = None
    #: The target's columns and then the auxiliaries, if they were given apart from the table.
    outcomes: tuple[Column, ...] | None = None
    source_has_target: bool = False
    #: The target's classes, once they are known from all the rows.
    classes: Classes = None
    labels: Mapping[str, ReaderLabel] = field(default_factory=dict)
    fill_rules: FillRules | None = None  #: if not those of an ordinary fit

    def predicting(self, target: Target) -> Cohort:
        """Fix the target's classes, so that a part of the rows cannot choose others."""
        return replace(self, classes=target.classes)

    def require_plain_outcomes(self, subject: str) -> None:
        """Refuse times to an event, ordered targets and offsets, for a fit that has none."""
        formula = self.formula
        outcomes = (formula.target, *formula.auxiliaries)
        if times := [label(each) for each in outcomes if isinstance(each, Special)]:
            raise FormulaError(
                f"{subject} cannot take a time to an event, such as {times[0]}. Use whether the "
                "event had happened by a fixed time, among the patients for whom that is known."
            )
        if not FAMILIES[self.reading.family].has_intercept:
            raise OptionError(
                f"{subject} cannot take family={self.reading.family!r}. Cut the target in two, or "
                "use family='gaussian'."
            )
        if formula.offset is not None:
            raise FormulaError(f"{subject} cannot take an offset(). Make it a covariate.")

    def variable(self, factor: Outcome, sheet: Sheet, remarks: Remarks, probe: bool) -> Variable:
        """Learn an outcome, a stratum or an offset from these rows."""
        if isinstance(factor, Special):
            parts = tuple(self.variable(part, sheet, remarks, probe) for part in factor.parts)
            return Variable(factor.text, None, all(part.replayable for part in parts), parts)
        expression = self.formula.expressions[factor] if isinstance(factor, Code) else None
        limit = self.reading.limit(sheet)
        return Variable.learn(label(factor), expression, sheet, limit, remarks, probe)

    def dataset(self, remarks: Remarks, rows: Ints | None = None) -> Dataset:
        """Learn the covariates and read the outcomes, on these rows alone."""
        if rows is None:
            rows = self.rows
        sheet = self.sheet.take(rows)
        outcomes = self._read_outcomes(sheet, remarks)
        weights = self._read_weights(rows, remarks)
        eligible = _eligible_rows(outcomes, weights, remarks)
        strata = self._read_strata(sheet, remarks)
        if strata is not None:
            has_target = ~is_missing_in_any(outcomes.target)[eligible]
            refuses = self.reading.on_missing == "raise"
            eligible = eligible[strata.usable(sheet.take(eligible), has_target, refuses, remarks)]
        covariates, design = self._learn_covariates(sheet.take(eligible), remarks)

        used = eligible[design.rows]
        sheet = sheet.take(used)
        outcomes = outcomes.take(used)
        target = self._learn_target(outcomes, remarks)
        y = target.values(outcomes.target)
        if strata is not None:
            strata, y = strata.learned(sheet, target.family, y, remarks)
        swept = covariates.columns_from(self.formula.swept)
        target.family.check_leaks(target.name, y, design.x, swept, remarks)
        auxiliaries, aux, aux_times = outcomes.read_auxiliaries(sheet, remarks)
        offset_variable, offset = self._read_offset(sheet, y, remarks)
        return Dataset(
            covariates=covariates,
            target=target,
            auxiliaries=auxiliaries,
            offset_variable=offset_variable,
            x=design.x,
            y=y,
            aux=aux,
            offset=offset,
            weights=None if weights is None else weights[used],
            groups=None if self.groups is None else self.groups[sheet.rows],
            rows=sheet.rows,
            index=sheet.data.index,
            missing_counts=design.missing_counts,
            dropped=len(rows) - len(used),
            notes=remarks.notes,
            strata=strata,
            aux_times=aux_times,
            labels=self.labels,
        )

    def _read_outcomes(self, sheet: Sheet, remarks: Remarks) -> RawOutcomes:
        """Read the target and the auxiliaries in the sheet's rows.

        Outside these rows an outcome may be unreadable, and no median may see it.
        """
        column_count = FAMILIES[self.reading.family].columns
        names = list(map(label, self.formula.auxiliaries))
        if self.outcomes is not None:
            given = [column.take(sheet.rows) for column in self.outcomes]
            target = given[:column_count]
            parts = tuple(Variable(column.name) for column in target) if column_count > 1 else ()
            variable = Variable(label(self.formula.target), parts=parts)
            return RawOutcomes(variable, target, [[each] for each in given[column_count:]], names)
        variable = self.variable(self.formula.target, sheet, remarks, probe=True)
        auxiliary_variables = [
            self.variable(factor, sheet, remarks, probe=False)
            for factor in self.formula.auxiliaries
        ]
        target = variable.read_columns(sheet, remarks, column_count)
        auxiliaries = [
            each.read_columns(sheet, remarks, 2 if each.parts else 1)
            for each in auxiliary_variables
        ]
        if not self.source_has_target:
            target = [replace(each, values=each.values.mask(sheet.in_source)) for each in target]
        return RawOutcomes(variable, target, auxiliaries, names)

    def _replayable(self, role: str, factor: Factor, sheet: Sheet, remarks: Remarks) -> Variable:
        """Learn an offset or a stratum, which a new row must be able to have on its own."""
        variable = self.variable(factor, sheet, remarks, probe=True)
        if not variable.replayable:
            raise FormulaError(
                f"A row's {role} {variable.name} depends on the other rows. Compute it as a column."
            )
        return variable

    def _read_strata(self, sheet: Sheet, remarks: Remarks) -> Strata | None:
        variables = [
            self._replayable("stratum", each, sheet, remarks) for each in self.formula.strata
        ]
        return Strata(tuple(variables), self.reading.fills) if variables else None

    def _read_weights(self, rows: Ints, remarks: Remarks) -> Floats | None:
        if self.weights is None or not len(rows):
            return None
        return row_values.read_weights(self.weights.iloc[rows], remarks)

    def _learn_covariates(self, sheet: Sheet, remarks: Remarks) -> tuple[Covariates, Design]:
        """Learn the covariates, and note what became of their missing values."""
        missing = self.reading.on_missing
        limit = self.reading.limit(sheet)
        groups = None if self.groups is None else self.groups[sheet.rows]
        rules = self.fill_rules or FillRules(fewest_rows(groups))
        covariates, design = learn_covariates(
            self.formula, sheet, missing, self.reading.flag_missing, limit, remarks, rules
        )
        if self.reading.fills:
            _note_imputed_values(design, remarks)
        _note_incomplete_rows(design, len(sheet), remarks)
        return covariates, design

    def _learn_target(self, outcomes: RawOutcomes, remarks: Remarks) -> Target:
        family = FAMILIES[self.reading.family]
        if self.classes is None:
            classes = family.learn_classes(outcomes.target, self.reading.positive, remarks)
        else:
            classes = family.classes_again(outcomes.target, self.classes, remarks)
        counts = family.rows_of_named_classes(outcomes.target, classes)
        return Target(outcomes.target_variable, family.for_classes(classes), classes, counts)

    def _read_offset(
        self, sheet: Sheet, y: Floats, remarks: Remarks
    ) -> tuple[Variable | None, Floats | None]:
        """Return how new rows get their offset, and its checked values in these rows."""
        if self.offset is None:
            return None, None
        if isinstance(self.offset, Column):
            variable = Variable("offset", replayable=False)
            values = self.offset.take(sheet.rows).numbers()
        else:
            variable = self._replayable("offset", self.offset, sheet, remarks)
            values = variable.read(sheet, remarks).numbers()
        missing_count = int((np.isnan(values) & is_present(y)).sum())
        if missing_count:
            raise DataError(
                f"offset has a missing value in {counted(missing_count, 'row')} with a target. "
                "Fill them, or leave those rows out."
            )
        FAMILIES[self.reading.family].check_offset(variable.name, values, y, remarks)
        return variable, values


def _eligible_rows(outcomes: RawOutcomes, weights: Floats | None, remarks: Remarks) -> Ints:
    """List the rows that have a positive weight and some outcome, and note the others."""
    no_outcome = outcomes.all_missing()
    has_weight = np.ones(len(no_outcome), bool) if weights is None else weights > 0
    if not has_weight.all():
        remarks.note(f"Dropped {counted(int((~has_weight).sum()), 'row')} of weight 0.")
    eligible = has_weight & ~no_outcome
    if not eligible.any():
        raise DataError(
            f"No row has a value of the target {outcomes.target_variable.name!r}. Check the data "
            "and subset=."
        )
    empty_count = int((has_weight & no_outcome).sum())
    if empty_count:
        remarks.note(f"Dropped {counted(empty_count, 'row')} with no outcome at all.")
    return np.flatnonzero(eligible)


def _note_imputed_values(design: Design, remarks: Remarks) -> None:
    counts = design.missing_counts
    filled = {name: count for name, count in counts.items() if name not in design.unfilled}
    if filled:
        total = sum(filled.values())
        remarks.note(f"Imputed {counted(total, 'missing value')} in {describe_missing(filled)}.")


def _note_incomplete_rows(design: Design, eligible_count: int, remarks: Remarks) -> None:
    dropped = eligible_count - len(design.rows)
    if dropped:
        counts = design.missing_counts
        unfilled = {name: count for name, count in counts.items() if name in design.unfilled}
        columns = describe_missing(unfilled, most=3)
        remarks.note(f"Dropped {counted(dropped, 'row')} for missing values in {columns}.")
