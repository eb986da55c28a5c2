"""An exact reply's figures, from the sums that are safe and the stand-ins for the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...data import Remarks
from ...errors import DataError, listing
from ..derivatives import Derivatives, Moments, differentiate, with_exact_gradient
from ..plans import Plan
from .covariances import GuardedCovariances
from .outcomes import outcome_columns
from .rounds import answer_rounds
from .screening import without_rare_third_values
from .site_columns import screen_columns
from .small_groups import Limit

#: A reply holds at most this many figures, which keeps its file under 5 MB.
_MOST_FIGURES = 200_000
#: With fewer patients a site sends nothing about the columns outside its Hessian.
_FEWEST_TO_SCREEN = 100
#: A column's position, mean, variance and diagonal, which it has whatever the outcomes.
_FIGURES_PER_COLUMN = 4


@dataclass(frozen=True)
class ExactFigures:
    """A reply's figures, and the design columns that are not among them, by their reason."""

    figures: Derivatives
    withheld: dict[str, Ints]


def _room_outside_hessian(plan: Plan, patients: int, hessian_size: int) -> int:
    """Count the further columns whose figures fit in a reply."""
    if len(plan.working) >= len(plan.w) or patients < _FEWEST_TO_SCREEN:
        return 0
    per_outcome = 2 if plan.w.any() else 1  # an association, and in later rounds a gradient
    per_column = _FIGURES_PER_COLUMN + len(plan.outcomes) * per_outcome
    most_columns = (_MOST_FIGURES - hessian_size**2 // 2) // per_column
    return max(most_columns - hessian_size, 0)


def _nothing_to_send(what: str, patients: int, min_count: int) -> DataError:
    return DataError(
        f"This site cannot reply: among its {patients:,} usable patients, no {what} varies by at "
        f"least {min_count} of them. Check that it is the right file, or tell the lead to fit "
        "without this site."
    )


def exact_figures(
    plan: Plan, x: Floats, levels: Floats, doubted: Mask, limit: Limit, remarks: Remarks
) -> ExactFigures:
    """Answer the plan from a design and its outcomes' levels, leaving out ``doubted`` columns."""
    patients = limit.patients.size
    outcomes = outcome_columns(levels, [each.name for each in plan.outcomes], limit, remarks)
    if not outcomes.values:
        raise _nothing_to_send("outcome", patients, limit.min_count)
    x, merged = without_rare_third_values(x, limit)
    if len(merged):
        remarks.note(
            f"In {listing(plan.covariates.names[k] for k in merged)}, all but a few patients have "
            "one of two values, so those few count as the nearer of the two."
        )
    site = screen_columns(outcomes, x, plan.covariates, plan.requests[0].working, doubted, limit)
    answer = answer_rounds(site, outcomes.levels, plan.requests)
    others = site.usable[~np.isin(site.usable, answer.hessian)]
    room = _room_outside_hessian(plan, patients, len(answer.hessian))
    sent = np.r_[answer.hessian, others[:room]]
    if not len(sent):
        raise _nothing_to_send("covariate", patients, limit.min_count)

    count = site.outcome_count
    guarded = GuardedCovariances(site, answer.hessian, sent)
    sums_with_outcomes = len(x) * guarded.with_outcomes * np.outer(site.sd[:count], site.sd[sent])
    hessian_sd = site.sd[answer.hessian]
    moments = Moments(
        rows=len(x),
        columns=sent - count,
        mean=x[:, sent - count].mean(axis=0),
        variance=site.sd[sent] ** 2,
        covariance=guarded.within_hessian * np.outer(hessian_sd, hessian_sd),
        association=outcomes.centring() @ sums_with_outcomes,
        level_counts=outcomes.level_counts(),
        replaced=guarded.replaced,
    )
    figures = differentiate(moments, plan.signs, plan.w)
    if plan.w[moments.columns].any():
        figures = with_exact_gradient(figures, plan.signs, answer.expected[sent])
    withheld = {"few": site.few, "alike": site.alike, "size": others[room:]}
    return ExactFigures(figures, {reason: at - count for reason, at in withheld.items()})
