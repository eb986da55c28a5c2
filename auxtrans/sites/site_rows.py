"""Reading a site's rows as the plan says."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Mask, as_dense
from ..data import Remarks, Sheet, Table, read_file
from ..design import describe_missing, read_auxiliary
from ..errors import DataError, counted, listing, suggestion, warn_of_unused
from .coding import check_labels, expected_labels
from .disclosure_limits import ROWS_PER_COLUMN
from .plans import Plan
from .summary_statistics import quartile_levels

#: Rows left out for missing values get a warning, not a note, if less than this share remains.
_COMPLETE_SHARE_TO_WARN = 0.9


@dataclass(frozen=True)
class SiteRows:
    """A site's usable rows: those with every covariate, or its fill, and some outcome."""

    x: Floats  #: every design column
    levels: Floats  #: outcomes by rows, as ``quartile_levels`` gives them
    has_outcome: Mask  #: which of the plan's outcomes the site's data have


def too_few_rows(rows: int, min_count: int, consequence: str) -> DataError:
    """Make the error of a site that cannot reply."""
    return DataError(
        f"This site cannot reply: with {counted(rows, 'usable row')}, {consequence} while every "
        f"figure rests on at least {min_count} patients. Check for missing values, or tell the "
        "lead to fit without this site."
    )


def open_table(
    plan: Plan, site_data: Any, sheet: str | None, encoding: str | None, remarks: Remarks
) -> Table:
    """Take a frame or read a file, and check that it has the plan's covariates."""
    if isinstance(site_data, str | os.PathLike):
        frame = read_file(site_data, expected_labels(plan), remarks, sheet, encoding)
        table = Table(frame, os.fspath(site_data))
    else:
        warn_of_unused({"sheet": sheet, "encoding": encoding}, "site_data is not a file")
        table = Table(site_data, "site_data")
    table.require(plan.covariates.columns, plan.columns)
    return table


def _report_absent_auxiliary(plan: Plan, name: str, sheet: Sheet, remarks: Remarks) -> None:
    """Note that the site lacks an auxiliary, or warn if a column has nearly its name."""
    other_columns = set(sheet.data.names).difference(plan.columns)
    hint = suggestion(name, other_columns)
    report = remarks.warn if hint else remarks.note
    report(f"The data have no auxiliary {name!r}.{hint}")


def _read_outcomes(plan: Plan, sheet: Sheet, remarks: Remarks) -> tuple[Floats, Mask]:
    """Read the target and the auxiliaries, and mark those that the site has."""
    values = np.full((len(plan.outcomes), len(sheet)), np.nan)
    present = np.zeros(len(plan.outcomes), bool)
    for j, outcome in enumerate(plan.outcomes):
        is_target = j == 0
        present[j] = all(name in sheet.data for name in outcome.columns)
        if present[j] and is_target:
            values[j] = plan.target.values([outcome.read(sheet, remarks)])
        elif present[j]:
            _, values[j] = read_auxiliary(outcome.read(sheet, remarks), sheet, remarks)
        elif not is_target:
            _report_absent_auxiliary(plan, outcome.name, sheet, remarks)
    if not present.any():
        names = listing([outcome.name for outcome in plan.outcomes], 12)
        raise DataError(
            f"The data have none of the plan's outcomes, {names}. Add at least one, under that "
            "name."
        )
    remarks.withdraw("constant auxiliary")  # the reply lists it as withheld
    return values, present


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


def read_rows(plan: Plan, table: Table, min_count: int, remarks: Remarks) -> SiteRows:
    """Build the design and cut the outcomes, or refuse if too few rows are usable."""
    fewest_rows = ROWS_PER_COLUMN * max(min_count, 1)
    if len(table) < fewest_rows:
        raise too_few_rows(len(table), min_count, "nothing can be sent")
    sheet = Sheet(table)
    check_labels(plan, sheet, remarks)
    complete = plan.covariates.read(sheet, remarks, unseen="commonest")
    for message in remarks.withdraw("unseen"):  # check_labels has warned if they are many
        remarks.note(message)
    outcomes, has_outcome = _read_outcomes(plan, sheet, remarks)
    levels = quartile_levels(outcomes[:, complete.rows], max(min_count, 1))
    usable = ~np.isnan(levels).all(axis=0)
    missing_counts = complete.missing_counts
    if missing_counts:
        _report_missing_values(plan, missing_counts, len(complete.rows), len(sheet), remarks)
    if complete.values is None or usable.sum() < fewest_rows:
        consequence = "no outcome can be sent"
        if missing_counts:
            consequence += f" (missing values: {describe_missing(missing_counts, 3)})"
        raise too_few_rows(len(complete.rows), min_count, consequence)
    if not usable.all():
        remarks.note(f"Left out {counted(int((~usable).sum()), 'row')} with no outcome.")
    # Which levels are rare depends on the rows that are left.
    values = complete.values.take(np.flatnonzero(usable)).without_rare_levels(min_count)
    x = as_dense(plan.covariates.assemble(values))
    return SiteRows(x, levels[:, usable], has_outcome)
