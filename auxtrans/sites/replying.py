"""What a site does: choose the columns that it may send, and answer the plan."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..data import Remarks
from ..design import Covariates
from ..errors import OptionError, check_count
from ..rule import FEWEST_ROWS
from ..runtime import serial_blas
from . import disclosure_limits
from .coding import doubted_columns
from .plans import Plan, as_plan, outcome_names
from .replies import MOST_FIGURES, Reply
from .site_rows import SiteRows, open_table, read_rows, too_few_rows
from .summary_statistics import Derivatives, differentiate

#: With fewer rows a site sends nothing about the columns outside its Hessian.
_FEWEST_TO_SCREEN = 100
#: A column's position, mean, variance and diagonal, which it has whatever the outcomes.
_FIGURES_PER_COLUMN = 4


@dataclass(frozen=True)
class _ColumnsToSend:
    """The design columns that a reply holds, and those that it does not."""

    columns: Ints
    hessian_size: int  #: this many of the first columns get a Hessian
    withheld: dict[str, Ints]  #: the others, by their key in ``REASONS``


def _near_copies(x: Floats, levels: Floats, min_count: int) -> Mask:
    """Mark the columns that nearly repeat an outcome, or an earlier column."""
    outcomes = levels[~np.isnan(levels).all(axis=1)]
    medians = np.nanmedian(outcomes, axis=1, keepdims=True).round()
    filled = np.where(np.isnan(outcomes), medians, outcomes)
    outcomes_then_columns = disclosure_limits.minus_usual_value(np.hstack([filled.T, x]))
    return disclosure_limits.near_copies(outcomes_then_columns, min_count)[len(outcomes) :]


def _room_outside_hessian(plan: Plan, rows: int, hessian_size: int) -> int:
    """Count the further columns whose figures fit in a reply."""
    if len(plan.working) >= len(plan.w) or rows < _FEWEST_TO_SCREEN:
        return 0
    per_outcome = 2 if plan.w.any() else 1  # an association, and in later rounds a gradient
    per_column = _FIGURES_PER_COLUMN + len(plan.outcomes) * per_outcome
    most_columns = (MOST_FIGURES - hessian_size**2 // 2) // per_column
    return max(most_columns - hessian_size, 0)


def _choose_columns(plan: Plan, rows: SiteRows, doubted: Mask, min_count: int) -> _ColumnsToSend:
    """Choose the columns that are safe to send, the plan's working set first."""
    x = rows.x
    few = ~disclosure_limits.well_supported(x, min_count) & ~doubted
    candidates = np.r_[plan.working, np.setdiff1d(np.arange(x.shape[1]), plan.working)]
    candidates = candidates[~(few | doubted)[candidates]]

    is_copy = _near_copies(x[:, candidates], rows.levels, min_count)
    alike = candidates[is_copy]
    candidates = candidates[~is_copy]

    largest_hessian = len(x) // disclosure_limits.ROWS_PER_COLUMN
    in_hessian = candidates[np.isin(candidates, plan.working)][:largest_hessian]
    if min_count > 1 and len(in_hessian):
        isolating = in_hessian[disclosure_limits.isolating_columns(x[:, in_hessian])]
        alike = np.r_[alike, isolating]
    in_hessian = in_hessian[~np.isin(in_hessian, alike)]

    others = candidates[~np.isin(candidates, np.r_[in_hessian, alike])]
    room = _room_outside_hessian(plan, len(x), len(in_hessian))
    withheld = {
        "few": np.flatnonzero(few),
        "alike": alike,
        "size": others[room:],
        "coding": np.flatnonzero(doubted),
    }
    return _ColumnsToSend(np.r_[in_hessian, others[:room]], len(in_hessian), withheld)


def _factor_positions(covariates: Covariates, columns: Ints) -> list[Ints]:
    """Find, among the columns that are sent, the indicators of each categorical with several."""
    factors = []
    for (factor, *other_factors), span in covariates.spans().items():
        if not other_factors and factor in covariates.levels and covariates.is_dummy_coded(factor):
            positions = np.flatnonzero(np.isin(columns, span))
            if len(positions) > 1:
                factors.append(positions)
    return factors


def _figures(plan: Plan, rows: SiteRows, chosen: _ColumnsToSend, min_count: int) -> Derivatives:
    """Compute the reply's figures for the chosen columns."""
    if not len(chosen.columns):
        raise too_few_rows(len(rows.x), min_count, "no covariate can be sent")
    return differentiate(
        rows.x[:, chosen.columns],
        chosen.columns,
        chosen.hessian_size,
        rows.levels,
        plan.signs,
        plan.w,
        min_count,
        _factor_positions(plan.covariates, chosen.columns),
    )


def _withheld_names(
    plan: Plan, chosen: _ColumnsToSend, has_outcome: Mask, outcomes_sent: Mask
) -> dict[str, tuple[str, ...]]:
    """Name the columns and outcomes that are not sent, under each reason that applies."""
    withheld = {
        reason: [plan.covariates.names[k] for k in columns]
        for reason, columns in chosen.withheld.items()
    }
    withheld["few"] += outcome_names(plan, has_outcome & ~outcomes_sent)
    absent = ~has_outcome
    absent[0] = False  # a site is not expected to have the target
    withheld["absent"] = list(outcome_names(plan, absent))
    return {reason: tuple(names) for reason, names in withheld.items() if names}


def reply(
    plan: Any,
    site_data: Any,
    site: str,
    *,
    min_count: int = FEWEST_ROWS,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Reply:
    """Answer a plan from one site's rows, none of which is in the answer.

    Parameters
    ----------
    plan : Plan or path
        What the lead sent.
    site_data : DataFrame or path
        Every covariate and at least one outcome. A file may be CSV, Excel, Stata or SPSS.
    site : str
        The site's name.
    min_count : int
        The fewest patients behind any figure. The plan's limit holds if it is higher.
    sheet, encoding : str, optional
        A workbook's sheet, or a text file's encoding. By default they are found from the plan's
        names.

    Returns
    -------
    Reply
        Print it to see what it holds, then ``save`` it.
    """
    plan = as_plan(plan)
    check_count("min_count", min_count, 0)
    if not isinstance(site, str | int | np.integer) or not str(site).strip():
        raise OptionError(f"site must be the site's name; got {site!r}.")
    min_count = max(int(min_count), plan.min_count)
    with Remarks() as remarks, serial_blas():
        table = open_table(plan, site_data, sheet, encoding, remarks)
        rows = read_rows(plan, table, min_count, remarks)
        doubted = doubted_columns(plan, rows.x, remarks)
        chosen = _choose_columns(plan, rows, doubted, min_count)
        figures = _figures(plan, rows, chosen, min_count)
    return Reply(
        site=str(site).strip(),
        plan=plan.identifier,
        round=plan.round,
        min_count=min_count,
        outcomes=outcome_names(plan, figures.outcomes_sent),
        withheld=_withheld_names(plan, chosen, rows.has_outcome, figures.outcomes_sent),
        figures=figures,
        notes=remarks.notes,
    )
