"""A linear rule: all that predicting needs, and nothing about how it was fitted."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, Matrix, as_dense, column_ends
from ..data import Remarks, Sheet, Table, plausibility
from ..design import (
    Arguments,
    Covariates,
    Design,
    Target,
    Variable,
    covariate_table,
    expressions_of,
)
from ..errors import DataError, NumericalError, OptionError, listing
from ..families import Baseline, Family
from ..formula import Computed, Term, term_label
from .ranges import Ranges, beyond_any_tail
from .small_counts import rounded_centre

_MOVED = 4


@dataclass(frozen=True)
class ColumnSummary:
    """Where each design column lay in training. NaN is a figure that a file withheld."""

    rows: int
    centre: Floats  #: the mean, rounded so that sums of means give nothing away
    sd: Floats
    rare: Mask  #: fewer than ``FEWEST_ROWS`` rows differ from the rest
    shareable: Mask  #: its centre and spread may go in a file

    @classmethod
    def of(
        cls,
        covariates: Covariates,
        rows: int,
        mean: Floats,
        sd: Floats,
        rare: Mask,
        exact: Mask,
    ) -> ColumnSummary:
        """Summarise. A spread that is not ``exact`` was set by the column's largest value."""
        shareable = ~rare & exact
        for term, span in covariates.spans().items() if rare.any() else ():
            # The others' spreads would give the rare one's by subtraction.
            if len(term) > 1 and rare[span].any():
                shareable[span] = False
        return cls(rows, rounded_centre(mean, sd), sd, rare, shareable)

    @property
    def reference(self) -> Floats:
        """Give the typical row that contributions are measured from, the same once saved."""
        return np.where(self.shareable, self.centre, 0)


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
        position = {name: at for at, name in enumerate(self.names)}
        return np.array([position[name] for name in self.covariates.names], int)

    @property
    def expressions(self) -> list[Computed]:
        """The expressions of its terms, its target and its offset."""
        return expressions_of(self.covariates, [self.target.variable, self.offset])

    def spans(self, wanted: Mask | None = None) -> dict[Term, Ints]:
        """Give the place among ``names`` of each term that has a coefficient other than 0."""
        used = (self.coefficients if wanted is None else wanted)[self.positions].tolist()
        return {
            term: self.positions[span.start : span.stop]
            for term, span in self.covariates.spans().items()
            if any(used[span.start : span.stop])
        }

    @functools.cached_property
    def _used(self) -> Covariates:
        """Keep the terms that can move the score."""
        return self.covariates.only(self.spans())

    def with_ranges(self, sheet: Sheet, offset: Floats | None = None) -> Rule:
        """Add the plausible values of what it reads, from its training rows and their offsets."""
        logged = None if offset is None else self.family.log_offsets(offset[~np.isnan(offset)])
        found = Ranges.learn(self._used, sheet, self.offset, logged)
        limits = {**self.ranges.limits, **found.limits}
        return replace(self, ranges=Ranges(limits, found.offset or self.ranges.offset))

    @functools.cached_property
    def _checked(self) -> Covariates:
        """Leave out the checks on columns that cannot move the score."""
        return replace(self.covariates, binary=self._used.binary)

    def sheet(self, data: Any, outcomes: Collection[str] = (), argument: str = "data") -> Sheet:
        """Open new rows. No hint for an absent covariate proposes one of the ``outcomes``."""
        columns = list(self.covariates.columns)
        table = (
            covariate_table(data, argument, columns) if self.by_position else Table(data, argument)
        )
        table.require(columns, {*outcomes, *self.target.variable.columns})
        return Sheet(table, restore_decimals=self.covariates.dialect.restores_decimals)

    def design(self, sheet: Sheet, remarks: Remarks, unseen: str = "raise") -> Design:
        """Build the design of the rows that can be predicted."""
        design = self._checked.build(sheet, remarks, unseen)
        if len(design.rows):
            rows = sheet.take(design.rows)
            reported = self._warn_if_far_outside(design.x, rows, remarks)
            self.ranges.check_covariates(self._used, rows, remarks, reported)
        return design

    def _inputs_of(self, columns: Ints) -> list[str]:
        """List the data's columns behind some positions among ``names``."""
        if not len(columns):
            return []
        chosen = np.isin(np.arange(len(self.names)), columns)
        return self.covariates.reads(self.spans(chosen))

    def _warn_if_far_outside(self, x: Matrix, sheet: Sheet, remarks: Remarks) -> set[str]:
        """Catch codes such as 9999, and changed units, in the design; name the inputs in doubt."""
        summary = self.summary
        at = self.positions
        limit = beyond_any_tail(summary.rows)
        used = self.coefficients[at] != 0
        ends = column_ends(x)
        with np.errstate(over="ignore"):
            low, high = (ends - summary.centre[at]) / summary.sd[at]
        if (far := used & (np.maximum(-low, high) > limit)).any():
            k = np.flatnonzero(far)[0]
            row = np.abs(as_dense(x[:, [k]]) - summary.centre[at[k]]).argmax()
            first = self._inputs_of(at[[k]])
            within = "" if first == [self.names[at[k]]] else f" in {self.names[at[k]]}"
            for name in (*first, *self._inputs_of(at[far])):
                remarks.warn(
                    f"{name!r} has values over {limit:.0f} standard deviations from the training "
                    f"mean{within}, as in {sheet.describe_row(row)}, which will dominate those "
                    "rows' predictions. Check its units, and look for codes such as 9999.",
                    "far",
                    name,
                )
        moved = used & ~far & (low < high) & (np.maximum(low, -high) > _MOVED)
        moved &= x.shape[0] >= 10
        if moved.any():
            remarks.warn(
                f"{listing([self.names[k] for k in at[moved]])} is over {_MOVED} standard "
                "deviations from its training mean in every row. Check its units and its coding."
            )
        plain = set(self.covariates.numbers) - self.covariates.binary
        is_plain = np.array([self.names[k] in plain for k in at], bool)
        near = np.flatnonzero(used & ~far & is_plain)
        names = [self.names[k] for k in at[near]]
        coded = plausibility.warn_of_missing_codes(names, x[:, near], remarks, ends[:, near])
        return set(self._inputs_of(np.r_[at[far | moved], at[near[coded]]]))

    def linear(self, x: Matrix) -> Floats:
        """Score a design, without the offset. A saved rule sums in the same order."""
        coefficients = self.coefficients[self.positions]
        used = np.flatnonzero(coefficients)
        with np.errstate(over="ignore", invalid="ignore"):
            return (x if len(used) == x.shape[1] else x[:, used]) @ coefficients[
                used
            ] + self.intercept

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
        if not (
            "(" in name and plausibility.says_it_is_logged(name)
        ):  # a column's name can be wrong
            self.ranges.check_offset(values, remarks)
        return values

    def score(self, sheet: Sheet, remarks: Remarks, unseen: str = "raise") -> Floats:
        """Score every row without its offset; NaN where that cannot be done."""
        design = self.design(sheet, remarks, unseen)
        score = np.full(len(sheet), np.nan)
        score[design.rows] = self.linear(design.x)
        return score

    def contributions(self, x: Matrix) -> pd.DataFrame:
        """Split each row's score into a typical row's, and what each term adds to that."""
        reference = self.summary.reference
        place = np.zeros(len(self.names), int)
        place[self.positions] = np.arange(len(self.positions))
        columns = [
            ("baseline", np.full(x.shape[0], self.intercept + reference @ self.coefficients))
        ]
        for term, at in self.spans().items():
            effect = x[:, place[at]] @ self.coefficients[at] - reference[at] @ self.coefficients[at]
            columns.append((term_label(term), effect))
        names, values = zip(*columns, strict=True)
        return pd.DataFrame(np.column_stack(values), columns=names)

    def truth(self, sheet: Sheet, remarks: Remarks) -> Floats:
        """Read the target of new rows as training read it."""
        variable = self.target.variable
        if variable.name in sheet.data:
            return replace(self.target, variable=Variable(variable.name)).read(sheet, remarks)
        if variable.computed is None:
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
