"""What a site does: read its rows, and answer the plan exactly or with noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Mask
from ..data import Remarks, Sheet
from ..errors import (
    OptionError,
    StorageError,
    check_count,
    counted,
    speaking_to_a_site,
    warn_of_unused,
)
from ..rule import FEWEST_ROWS
from ..runtime import serial_blas
from .derivatives import Derivatives
from .exact import ROWS_PER_COLUMN, Limit, exact_figures, sendable_levels
from .lead_figures import Bounds
from .patients import find_patients
from .plans import Plan, as_plan, outcome_names
from .private import NoisySums, check_epsilon, noisy_sums
from .replies import Checks, Reply
from .site_rows import SiteRows, cannot_reply, open_table, read_rows
from .units import compare_measurements, doubted_columns

#: A private reply from fewer patients gets a warning, since no useful ε leaves much of it.
_FEWEST_WORTH_NOISE = 20


@dataclass(frozen=True)
class _Answer:
    """What a reply says about the rows."""

    figures: Derivatives | NoisySums
    outcomes_sent: Mask
    withheld: dict[str, tuple[str, ...]]  #: by their key in ``REASONS``
    doubted: Mask  #: the design columns that seem to be coded otherwise than the lead's


def _require_patients(rows: SiteRows, having: str, min_count: int) -> None:
    fewest = ROWS_PER_COLUMN * max(min_count, 1)
    if rows.patients.size < fewest:
        raise cannot_reply(
            f"it has {counted(rows.patients.size, 'patient')} with {having}, and a limit of "
            f"{min_count} needs {fewest}",
            rows.missing_counts,
        )


def _exact_answer(plan: Plan, rows: SiteRows, min_count: int, remarks: Remarks) -> _Answer:
    """Send every sum that the invariant allows."""
    _require_patients(rows, "every covariate", min_count)
    levels = sendable_levels(rows.outcomes.values, Limit(rows.patients, min_count))
    if np.isnan(levels).all():
        cause = f"no outcome divides its patients into two groups of at least {max(min_count, 1)}"
        raise cannot_reply(cause, rows.missing_counts)
    rows = rows.with_some_outcome(levels, remarks)
    _require_patients(rows, "an outcome that can be sent", min_count)
    limit = Limit(rows.patients, min_count)
    # Which levels are rare depends on the rows that are left.
    x = rows.without_rare_levels(limit, remarks).design(plan)
    doubted = doubted_columns(plan, x, False, remarks)
    found = exact_figures(plan, x, rows.outcomes.values, doubted, limit, remarks)
    if len(plan.requests) < plan.round:
        remarks.warn(
            "This plan is from an earlier release, and does not say what its earlier rounds asked. "
            "So this reply is checked on its own, and not along with your earlier ones."
        )

    sent = found.figures.outcomes_sent
    absent = ~rows.outcomes.present
    absent[0] = False  # a site is not expected to have the target
    columns = {**found.withheld, "coding": np.flatnonzero(doubted)}
    withheld = {why: tuple(plan.covariates.names[k] for k in at) for why, at in columns.items()}
    withheld["few"] += outcome_names(plan, rows.outcomes.present & ~sent)
    withheld["absent"] = outcome_names(plan, absent)
    withheld = {reason: names for reason, names in withheld.items() if names}
    return _Answer(found.figures, sent, withheld, doubted)


def _warn_of_useless_sums(plan: Plan, bounds: Bounds, rows: SiteRows, remarks: Remarks) -> None:
    """Tell the site what a private reply's file cannot: that it says less than it seems to."""
    if rows.patients.size < _FEWEST_WORTH_NOISE:
        remarks.warn(
            f"With {counted(rows.patients.size, 'patient')}, the reply is nearly all noise. Check "
            "the file, and any column that was given as id."
        )
    for j in np.flatnonzero(rows.outcomes.present):
        name = plan.outcomes[j].name
        values = rows.outcomes.values[j]
        distinct = np.unique(values[~np.isnan(values)])
        cuts = bounds.outcomes[j].cuts
        if len(distinct) < 2:
            remarks.warn(
                f"{name!r} is constant or empty, so it only adds noise. Check its coding, or "
                "remove that column."
            )
        elif len(np.unique(np.searchsorted(cuts, distinct))) == 1:
            remarks.warn(
                f"The plan cuts {name!r} where all your values are on one side, so it tells the "
                "lead nothing. Check its units, or recode it as 0 and 1."
            )
        elif len(distinct) > 2 and name not in plan.measurements and not rows.outcomes.orders[name]:
            remarks.warn(
                f"The plan takes {name!r} to be 0 or 1, so all its values above 0 count alike. If "
                "another cut is better, recode it as 0 and 1."
            )


def _private_answer(plan: Plan, rows: SiteRows, epsilon: float, remarks: Remarks) -> _Answer:
    """Send noisy sums. What is noticed in the rows goes only into warnings."""
    if plan.bounds is None:
        raise StorageError(
            "This plan has no bounds on the rows, which a private reply needs. It is from an "
            "earlier release, or from too few patients. Ask the lead to write it again."
        )
    x = rows.design(plan)
    outcomes = rows.outcomes
    with np.errstate(over="ignore", invalid="ignore"):  # any value at all must get a reply
        doubted = doubted_columns(plan, x, True, remarks)
    _warn_of_useless_sums(plan, plan.bounds, rows, remarks)
    sums = noisy_sums(x, outcomes.values, outcomes.present, rows.patients, plan.bounds, epsilon)
    return _Answer(sums, outcomes.present, {}, doubted)


def reply(
    plan: Any,
    site_data: Any,
    site: str,
    *,
    min_count: int = FEWEST_ROWS,
    epsilon: float | None = None,
    id: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Reply:
    """Answer a plan with sums over one site's patients.

    By default the sums are exact, and those that could be subtracted to reach fewer than
    ``min_count`` patients are held back; the manual's page on privacy says just how far that goes.
    With ``epsilon`` they have noise instead, and the reply is differentially private.

    Parameters
    ----------
    plan : Plan or path
        What the lead sent.
    site_data : DataFrame or path
        Every covariate and at least one outcome. A file may be CSV, Excel, Stata, SPSS or SAS.
    site : str
        The site's name.
    min_count : int
        The fewest patients in such a group. The plan's limit holds if it is higher.
    epsilon : float, optional
        Make the reply (ε, δ)-differentially private, with δ = 1e-6. A smaller ε adds more noise;
        4 costs little accuracy. It needs the ``privacy`` extra.
    id : str, optional
        The column that tells patients apart, if a patient may have several rows.
    sheet, encoding : str, optional
        A workbook's sheet, or a file's encoding. By default they are found from the plan's names.

    Returns
    -------
    Reply
        Print it to see what it holds, then ``save`` it.
    """
    plan = as_plan(plan)
    check_count("min_count", min_count, 0)
    if not isinstance(site, str | int | np.integer) or not str(site).strip():
        raise OptionError(f"site must be the site's name; got {site!r}.")
    private = epsilon is not None
    if private:
        epsilon = check_epsilon(epsilon)
        if min_count != FEWEST_ROWS:
            warn_of_unused({"min_count": min_count}, "noise protects a reply with epsilon")
    min_count = 0 if private else max(int(min_count), plan.min_count)

    with speaking_to_a_site(), Remarks() as remarks, serial_blas():
        table = open_table(plan, site_data, sheet, encoding, remarks)
        patients = find_patients(table, id, plan.covariates.columns, private, remarks)
        cells = Sheet(table)
        rows = read_rows(plan, cells, patients, private, remarks)
        if epsilon is None:
            answer = _exact_answer(plan, rows, min_count, remarks)
        else:
            answer = _private_answer(plan, rows, epsilon, remarks)
        doubted = [plan.covariates.names[k] for k in np.flatnonzero(answer.doubted)]
        means = compare_measurements(plan, cells, doubted, remarks)
    return Reply(
        site=str(site).strip(),
        plan=plan.identifier,
        round=plan.round,
        min_count=min_count,
        outcomes=outcome_names(plan, answer.outcomes_sent),
        withheld=answer.withheld,
        figures=answer.figures,
        notes=remarks.notes,
        checks=Checks(rows.outcomes.orders, means, has_id=id is not None),
    )
