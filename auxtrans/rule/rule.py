"""A linear rule: all that predicting needs, and nothing about how it was fitted."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, Matrix
from ..data import ReaderLabel, Remarks, Sheet, Table, plausibility
from ..design import (
    Arguments,
    Covariates,
    Design,
    Strata,
    Target,
    Variable,
    covariate_table,
    expressions_of,
)
from ..errors import DataError, NumericalError, OptionError, listing
from ..estimators import CovariateCurve, on_curves
from ..families import Baseline, Family
from ..formula import Computed, Term, term_label
from .column_summary import ColumnSummary
from .design_check import DesignCheck
from .ranges import Ranges
from .words import Words


@dataclass(frozen=True)
class Rule:
    """A baseline and ``x @ coefficients``, with the way to build ``x`` from any rows."""

    covariates: Covariates  #: after loading, only the terms that the rule uses
    names: tuple[str, ...]  #: of every design column, used or not
    baseline: Baseline
    coefficients: Floats
    target: Target
    family: Family
    summary: ColumnSummary
    offset: Variable | None = None
    by_position: bool = False  #: it was fitted on arrays, so a matrix's columns go by position
    ranges: Ranges = field(default_factory=Ranges)
    rare_target: bool = False  #: a few patients make up most of the target's variance
    strata: Strata | None = None
    #: By the name of a design column, the curve that it goes through before its coefficient.
    curves: Mapping[str, CovariateCurve] = field(default_factory=dict)
    labels: Mapping[str, ReaderLabel] = field(default_factory=dict)  #: the user's words

    def __post_init__(self) -> None:
        finite = np.isfinite(np.r_[self.intercept, self.coefficients])
        if not finite.all():
            names = itertools.compress(("Intercept", *self.names), ~finite)
            raise NumericalError(
                f"The fit gave {listing(names)} a coefficient that is not finite, so there is no "
                "rule. Look for extreme values in those columns, the target, the weights and the "
                "offset, and change their units."
            )

    @property
    def intercept(self) -> float:
        """The part of the baseline that is in every score."""
        return self.baseline.intercept

    @functools.cached_property
    def positions(self) -> Ints:
        """Find the covariates' design columns among ``names``."""
        if self.covariates.names == self.names:
            return np.arange(len(self.names))
        position = {name: k for k, name in enumerate(self.names)}
        return np.array([position[name] for name in self.covariates.names], int)

    @functools.cached_property
    def words(self) -> Words:
        """The names of its parts, for a reader."""
        return Words(self.labels, self.covariates, self.target, self.family)

    @property
    def design_curves(self) -> dict[int, CovariateCurve]:
        """The curves, by their columns' positions in a design that the covariates build."""
        return self._curves_among(self.covariates.names)

    def _curves_among(self, names: Sequence[str]) -> dict[int, CovariateCurve]:
        if not self.curves:
            return {}
        return {k: self.curves[name] for k, name in enumerate(names) if name in self.curves}

    @functools.cached_property
    def reference(self) -> Floats:
        """What each coefficient multiplies in the typical row that contributions start from."""
        typical_row = self.summary.reference[np.newaxis]
        return on_curves(typical_row, self._curves_among(self.names))[0]

    @property
    def sd(self) -> Floats:
        """The standard deviation of what each coefficient multiplies; NaN if a file withheld it."""
        sd = self.summary.sd.copy()
        for k, curve in self._curves_among(self.names).items():
            sd[k] = curve.sd
        return sd

    @property
    def standardised(self) -> Floats:
        """Each coefficient for one standard deviation."""
        return np.where(self.coefficients == 0, 0, self.coefficients * self.sd)

    @property
    def expressions(self) -> list[Computed]:
        """The expressions of its terms, its target, its offset and its strata."""
        of_strata = self.strata.variables if self.strata else ()
        return expressions_of(self.covariates, [self.target.variable, self.offset, *of_strata])

    def spans(self, wanted: Mask | None = None) -> dict[Term, Ints]:
        """Give the positions among ``names`` of each term that has a ``wanted`` column.

        By default, those columns are wanted whose coefficient is not 0.
        """
        if wanted is None:
            wanted = self.coefficients != 0
        is_wanted = wanted[self.positions].tolist()
        return {
            term: self.positions[span.start : span.stop]
            for term, span in self.covariates.spans().items()
            if any(is_wanted[span.start : span.stop])
        }

    @functools.cached_property
    def _used(self) -> Covariates:
        """Keep the terms that can move the score."""
        return self.covariates.only(self.spans())

    def with_ranges(
        self, sheet: Sheet, offset: Floats | None = None, patients: Ints | None = None
    ) -> Rule:
        """Add the plausible values of what it reads, from its training rows and their offsets."""
        logged = None if offset is None else self.family.log_offsets(offset[~np.isnan(offset)])
        learned = Ranges.learn(self._used, sheet, self.offset, logged, patients)
        limits = {**self.ranges.limits, **learned.limits}
        return replace(self, ranges=Ranges(limits, learned.offset or self.ranges.offset))

    @functools.cached_property
    def _checked(self) -> Covariates:
        """Leave out the checks on columns that cannot move the score."""
        return replace(self.covariates, binary=self._used.binary)

    def sheet(self, data: Any, outcomes: Collection[str] = (), argument: str = "data") -> Sheet:
        """Open new rows. No hint for an absent covariate proposes one of the ``outcomes``."""
        columns = list(self.covariates.columns)
        if self.by_position:
            table = covariate_table(data, argument, columns)
        else:
            table = Table(data, argument)
        table.require(columns, {*outcomes, *self.target.variable.columns})
        return Sheet(table, restore_decimals=self.covariates.dialect.restores_decimals)

    def design(self, sheet: Sheet, remarks: Remarks, unseen: str = "raise") -> Design:
        """Build the design of the rows that can be predicted."""
        design = self._checked.build(sheet, remarks, unseen)
        if len(design.rows):
            rows = sheet.take(design.rows)
            used = self.coefficients[self.positions] != 0
            check = DesignCheck(self.covariates, self.summary.take(self.positions), used)
            reported = check.warn_if_far_outside(design.x, rows, remarks)
            self.ranges.check_covariates(self._used, rows, remarks, reported)
        return design

    def linear(self, x: Matrix) -> Floats:
        """Score a design, without the offset. A saved rule sums in the same order."""
        coefficients = self.coefficients[self.positions]
        used = np.flatnonzero(coefficients)
        with np.errstate(over="ignore", invalid="ignore"):
            x = on_curves(x, self.design_curves)
            used_x = x if len(used) == x.shape[1] else x[:, used]
            return used_x @ coefficients[used] + self.intercept

    def offsets(
        self, sheet: Sheet, remarks: Remarks, given: Any = None, y: Floats | None = None
    ) -> Floats:
        """Give each row's offset, from what the caller passed or as training computed it.

        It is checked as in training, for which the rows' target ``y`` helps.
        """
        if self.offset is None:
            if given is not None:
                raise OptionError("This rule was fitted without an offset. Leave offset out.")
            return np.zeros(len(sheet))
        if given is not None:
            name = given if isinstance(given, str) else "offset"
            values = Arguments(sheet.tables, remarks).numbers("offset", given)
        elif self.offset.replayable:
            name = self.offset.name
            values = self.offset.read(sheet, remarks).numbers()
            self.ranges.check_offset_inputs(self.offset, sheet, remarks)
        else:
            raise DataError(
                "This rule's offset was given as numbers, so new rows need their own. Pass "
                "offset=, or fit with the offset as a column's name."
            )
        self.family.check_offset(name, values, y, remarks)
        # Only a call such as log(years) is trusted, since a column's name can be wrong.
        takes_a_logarithm = "(" in name and plausibility.says_it_is_logged(name)
        if not takes_a_logarithm:
            self.ranges.check_offset(values, remarks)
        return values

    def score(self, sheet: Sheet, remarks: Remarks, unseen: str = "raise") -> Floats:
        """Score every row without its offset; NaN where that cannot be done."""
        design = self.design(sheet, remarks, unseen)
        score = np.full(len(sheet), np.nan)
        score[design.rows] = self.linear(design.x)
        return score

    def strata_of(self, sheet: Sheet, remarks: Remarks, unseen: str = "raise") -> Ints:
        """Give each row's stratum, which is negative if it has none."""
        if self.strata is None:
            return np.zeros(len(sheet), int)
        return self.strata.read(sheet, remarks, unseen)

    def forecast(self, score: Floats, strata: Ints, horizon: float | None) -> Floats:
        """Turn scores, with their offsets, into the predictions that a validation judges."""
        return self.family.forecast(score, strata, self.baseline, horizon)

    def contributions(self, x: Matrix) -> pd.DataFrame:
        """Split each row's score into a typical row's, and what each term adds to that."""
        x = on_curves(x, self.design_curves)
        reference = self.reference
        column_in_x = np.zeros(len(self.names), int)
        column_in_x[self.positions] = np.arange(len(self.positions))
        typical_score = self.intercept + reference @ self.coefficients
        names = ["baseline"]
        columns = [np.full(x.shape[0], typical_score)]
        for term, positions in self.spans().items():
            coefficients = self.coefficients[positions]
            term_score = x[:, column_in_x[positions]] @ coefficients
            names.append(term_label(term))
            columns.append(term_score - reference[positions] @ coefficients)
        return pd.DataFrame(np.column_stack(columns), columns=names)

    def read_target(self, sheet: Sheet, remarks: Remarks) -> Floats:
        """Read the target of new rows as training read it."""
        variable = self.target.variable
        if variable.parts and variable.replayable:
            return self.target.read(sheet, remarks)
        if variable.name in sheet.data:
            return replace(self.target, variable=Variable(variable.name)).read(sheet, remarks)
        if variable.computed is None and not variable.parts:
            raise DataError(
                f"{sheet.data.argument} has no column {variable.name!r}, the target. Add it, or "
                "pass it as endog."
            )
        if not variable.replayable:
            raise DataError(
                f"The target {variable.name} depends on the other rows, and what it learned from "
                "the training rows cannot be replayed. Compute it yourself, and pass it as endog."
            )
        return replace(self.target, variable=variable.typed(sheet, remarks)).read(sheet, remarks)
