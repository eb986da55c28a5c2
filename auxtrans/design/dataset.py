"""Choosing the rows to learn from, and turning them into arrays."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, Matrix, is_present, take_rows
from ..data import Column, Remarks, Sheet, row_values
from ..errors import DataError, FormulaError, OptionError, check_choice, check_flag, counted
from ..families import FAMILIES
from ..formula import Code, Factor, Formula, label
from .assembly import DEFAULT_MAX_GB, SizeLimit, size_limit
from .covariates import Covariates
from .learning import describe_missing, learn_covariates
from .outcomes import Auxiliary, Target, Variable, is_missing_in_any, read_auxiliary


@dataclass(frozen=True)
class Reading:
    """The options that say how to read the data, each with its default and its check."""

    family: str = "binomial"
    offset: Any = None
    subset: Any = None
    weights: Any = None
    groups: Any = None
    missing: str = "drop"
    flag_missing: bool = False
    positive: Any = None
    max_design_gb: float = DEFAULT_MAX_GB

    def __post_init__(self) -> None:
        check_choice("family", self.family, FAMILIES)
        check_choice("missing", self.missing, ("drop", "raise", "impute"))
        check_flag("flag_missing", self.flag_missing)
        if not isinstance(self.max_design_gb, numbers.Real) or not self.max_design_gb > 0:
            raise OptionError(
                f"max_design_gb must be a positive number; got {self.max_design_gb!r}."
            )
        if self.flag_missing and self.missing == "raise":
            raise OptionError(
                "flag_missing=True imputes the missing values, so leave out missing='raise'."
            )
        FAMILIES[self.family].check_positive(self.positive)

    @property
    def on_missing(self) -> str:
        """Say what a missing covariate does. An indicator is of no use on a row that is dropped."""
        return "impute" if self.flag_missing else self.missing

    def limit(self, sheet: Sheet) -> SizeLimit:
        """Say how large a design on these rows may be."""
        return size_limit(sheet, self.max_design_gb)


@dataclass(frozen=True)
class Dataset:
    """The usable rows as arrays, with the names that go with them."""

    covariates: Covariates
    target: Target
    auxiliaries: tuple[Auxiliary, ...]
    #: How new rows get their offset; it is not replayable if it was given as numbers.
    offset_variable: Variable | None
    x: Matrix
    y: Floats  #: rows, or rows by the columns of the target; NaN on a source-only row
    aux: Floats  #: auxiliaries by rows, uncut; NaN is a missing value
    offset: Floats | None
    weights: Floats | None
    groups: Ints | None
    rows: Ints  #: positions in the data; those past its end are in the source
    index: pd.Index  #: of all the data's rows
    missing_counts: dict[str, int]
    dropped: int
    notes: tuple[str, ...]

    @property
    def has_target(self) -> Mask:
        """Mark the rows that have a target."""
        return is_present(self.y)

    def take(self, rows: Ints) -> Dataset:
        """Keep some rows, with the design that was learned from all."""
        names = ("y", "offset", "weights", "groups", "rows")
        kept = {name: values[rows] for name in names if (values := getattr(self, name)) is not None}
        return replace(self, **kept, x=take_rows(self.x, rows), aux=self.aux[:, rows])

    def without_auxiliaries(self) -> Dataset:
        """Keep the target alone, and the rows that have it."""
        return replace(self, auxiliaries=(), aux=self.aux[:0]).take(np.flatnonzero(self.has_target))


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
    #: The target and the auxiliaries, if they were given apart from the table.
    outcomes: tuple[Column, ...] | None = None
    source_has_target: bool = False

    def predicting(self, target: Target) -> Cohort:
        """Fix the positive class, so that a part of the rows cannot choose another."""
        return replace(self, reading=replace(self.reading, positive=target.positive))

    def variable(self, factor: Factor, sheet: Sheet, remarks: Remarks, probe: bool) -> Variable:
        """Learn an outcome or an offset from these rows."""
        expression = self.formula.expressions[factor] if isinstance(factor, Code) else None
        limit = self.reading.limit(sheet)
        return Variable.learn(label(factor), expression, sheet, limit, remarks, probe)

    def _outcomes(
        self, sheet: Sheet, remarks: Remarks
    ) -> tuple[Variable, list[Column], list[Column]]:
        """Read the target's variable, its columns and the auxiliaries.

        Outside these rows an outcome may be unreadable, and no median may see it.
        """
        count = FAMILIES[self.reading.family].columns
        if self.outcomes is not None:
            first, *others = (column.take(sheet.rows) for column in self.outcomes)
            variable = Variable(first.name)
            variable.require_columns(1, count)
            return variable, [first], others
        variable = self.variable(self.formula.target, sheet, remarks, probe=True)
        learned = [self.variable(f, sheet, remarks, probe=False) for f in self.formula.auxiliaries]
        target = variable.read_columns(sheet, remarks, count)
        auxiliaries = [each.read(sheet, remarks) for each in learned]
        if not self.source_has_target:
            target = [replace(each, values=each.values.mask(sheet.in_source)) for each in target]
        return variable, target, auxiliaries

    def _offset(self, sheet: Sheet, remarks: Remarks) -> tuple[Variable | None, Floats | None]:
        if self.offset is None:
            return None, None
        if isinstance(self.offset, Column):
            return Variable("offset", replayable=False), self.offset.take(sheet.rows).numbers()
        variable = self.variable(self.offset, sheet, remarks, probe=True)
        if not variable.replayable:
            raise FormulaError(
                f"A row's offset {variable.name} depends on the other rows. Compute it as a column."
            )
        return variable, variable.read(sheet, remarks).numbers()

    def dataset(self, remarks: Remarks, rows: Ints | None = None) -> Dataset:
        """Learn the covariates and read the outcomes, on these rows alone."""
        reading = self.reading
        asked = self.rows if rows is None else rows
        sheet = self.sheet.take(asked)
        variable, target_columns, auxiliary_columns = self._outcomes(sheet, remarks)
        keep = np.ones(len(sheet), bool)
        weights = None
        if self.weights is not None and len(sheet):
            weights = row_values.read_weights(self.weights.iloc[asked], remarks)
            if not (keep := weights > 0).all():
                remarks.note(f"Dropped {counted(int((~keep).sum()), 'row')} of weight 0.")
        lacking = [is_missing_in_any(target_columns), *(c.is_missing for c in auxiliary_columns)]
        empty = keep & np.all(lacking, axis=0)
        if not (keep := keep & ~empty).any():
            raise DataError(
                f"No row has a value of the target {variable.name!r}. Check the data and subset=."
            )
        if empty.any():
            remarks.note(f"Dropped {counted(int(empty.sum()), 'row')} with no outcome at all.")

        used = np.flatnonzero(keep)
        chosen = sheet.take(used)
        covariates, design = learn_covariates(
            self.formula,
            chosen,
            reading.on_missing,
            reading.flag_missing,
            reading.limit(chosen),
            remarks,
        )
        filled = {
            name: n for name, n in design.missing_counts.items() if name not in design.unfilled
        }
        unfilled = {name: n for name, n in design.missing_counts.items() if name in design.unfilled}
        if filled and reading.on_missing == "impute":
            remarks.note(
                f"Imputed {counted(sum(filled.values()), 'missing value')} in "
                f"{describe_missing(filled)}."
            )
        if lost := len(used) - len(design.rows):
            remarks.note(
                f"Dropped {counted(lost, 'row')} for missing values in "
                f"{describe_missing(unfilled, 3)}."
            )
        used = used[design.rows]
        chosen = sheet.take(used)
        target_columns = [column.take(used) for column in target_columns]
        auxiliary_columns = [column.take(used) for column in auxiliary_columns]

        family = FAMILIES[reading.family]
        classes = family.learn_classes(target_columns, reading.positive, remarks)
        target = Target(variable, family, classes)
        y = target.values(target_columns)
        swept = covariates.columns_from(self.formula.swept)
        family.check_leaks(target.name, y, design.x, swept, remarks)
        auxiliaries = [read_auxiliary(column, chosen, remarks) for column in auxiliary_columns]
        offset_variable, offset = self._offset(chosen, remarks)
        if offset is not None and (gaps := int((np.isnan(offset) & is_present(y)).sum())):
            raise DataError(
                f"offset has a missing value in {counted(gaps, 'row')} with a target. Fill them, "
                "or leave those rows out."
            )
        if offset_variable is not None and offset is not None:
            family.check_offset(offset_variable.name, offset, y, remarks)
        return Dataset(
            covariates=covariates,
            target=target,
            auxiliaries=tuple(auxiliary for auxiliary, _ in auxiliaries),
            offset_variable=offset_variable,
            x=design.x,
            y=y,
            aux=np.reshape([values for _, values in auxiliaries], (-1, len(y))),
            offset=offset,
            weights=None if weights is None else weights[used],
            groups=None if self.groups is None else self.groups[chosen.rows],
            rows=chosen.rows,
            index=sheet.data.index,
            missing_counts=design.missing_counts,
            dropped=len(asked) - len(used),
            notes=remarks.notes,
        )
