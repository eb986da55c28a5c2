"""Reading a site's rows as the plan says."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, as_dense
from ..data import Remarks, Sheet, Table, as_frame, read_file
from ..design import FactorValues, describe_missing
from ..errors import DataError, counted, listing, warn_of_unused
from ..formula import label
from . import yes_and_no
from .exact import Limit
from .labels import check_labels, expected_labels, labels_or_indicators
from .patients import SitePatients
from .plans import Plan
from .site_outcomes import SiteOutcomes, read_outcomes

#: Rows left out for missing values get a warning, not a note, if less than this share remains.
_COMPLETE_SHARE_TO_WARN = 0.9


@dataclass(frozen=True)
class SiteRows:
    """A site's rows that have every covariate, or its fill."""

    covariates: FactorValues
    outcomes: SiteOutcomes
    patients: SitePatients
    missing_counts: dict[str, int]  #: of each covariate

    def design(self, plan: Plan) -> Floats:
        """Build every design column."""
        return as_dense(plan.covariates.assemble(self.covariates))

    def with_some_outcome(self, levels: Floats, remarks: Remarks) -> SiteRows:
        """Take these ``levels`` for the outcomes, and leave out the rows that have none."""
        usable = np.flatnonzero(~np.isnan(levels).all(axis=0))
        if left_out := levels.shape[1] - len(usable):
            remarks.note(f"Left out {counted(left_out, 'row')} with no outcome that can be sent.")
        return replace(
            self,
            covariates=self.covariates.take(usable),
            outcomes=replace(self.outcomes, values=levels[:, usable]),
            patients=self.patients.take(usable),
        )

    def without_rare_levels(self, limit: Limit, remarks: Remarks) -> SiteRows:
        """Count a level that few patients have as the commonest, so no subtraction finds it."""
        merged = {}
        for factor, codes in self.covariates.codes.items():
            rare = [code for code in np.unique(codes) if not limit.is_met_by(codes == code)]
            merged[factor] = np.where(np.isin(codes, rare), np.bincount(codes).argmax(), codes)
            if rare:
                remarks.note(
                    f"In {listing([label(factor)])}, a level that fewer than {limit.min_count} "
                    "patients have counts as the commonest.",
                    "rare level",
                    label(factor),
                )
        return replace(self, covariates=replace(self.covariates, codes=merged))


def open_table(
    plan: Plan,
    site_data: Any,
    sheet: str | None,
    encoding: str | None,
    remarks: Remarks,
) -> Table:
    """Take a frame or read a file, and check that it has the plan's covariates."""
    if isinstance(site_data, str | os.PathLike):
        name = os.fspath(site_data)
        frame = read_file(site_data, expected_labels(plan), remarks, sheet, encoding)
    else:
        warn_of_unused({"sheet": sheet, "encoding": encoding}, "site_data is not a file")
        name = "site_data"
        frame = as_frame(site_data, name)
    table = Table(yes_and_no.translate(frame, labels_or_indicators(plan), remarks), name)
    table.require(plan.covariates.columns, plan.columns)
    return table


def _report_missing_values(
    plan: Plan, counts: dict[str, int], complete_rows: int, rows: int, remarks: Remarks
) -> None:
    """Say what was done about the covariates' missing values."""
    if plan.covariates.imputer.imputes:
        remarks.note(f"Filled missing values in {describe_missing(counts)}.")
        return
    many_lost = complete_rows < _COMPLETE_SHARE_TO_WARN * rows
    report = remarks.warn if many_lost else remarks.note
    report(f"Left out the rows with missing values in {describe_missing(counts)}.")


def cannot_reply(cause: str, missing_counts: dict[str, int]) -> DataError:
    """Make the error of a site that has too little to send."""
    remedy = "Tell"
    if missing_counts:
        remedy = f"Fill the missing values in {describe_missing(missing_counts, 3)}, or tell"
    return DataError(
        f"This site cannot reply: {cause}. {remedy} the lead to fit without this site."
    )


def read_rows(
    plan: Plan, sheet: Sheet, patients: SitePatients, private: bool, remarks: Remarks
) -> SiteRows:
    """Read the covariates and the outcomes, and keep the rows that have every covariate."""
    check_labels(plan, sheet, remarks)
    complete = plan.covariates.read(sheet, remarks, unseen="commonest")
    for message in remarks.withdraw("unseen"):  # check_labels has warned if they are many
        remarks.note(message)
    outcomes = read_outcomes(plan, sheet, private, remarks)
    missing_counts = complete.missing_counts
    if complete.values is None:
        raise cannot_reply("no row has every covariate", missing_counts)
    if missing_counts:
        _report_missing_values(plan, missing_counts, len(complete.rows), len(sheet), remarks)
    outcomes = replace(outcomes, values=outcomes.values[:, complete.rows])
    return SiteRows(complete.values, outcomes, patients.take(complete.rows), missing_counts)
