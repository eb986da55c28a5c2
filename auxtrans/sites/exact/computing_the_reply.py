"""An exact reply's figures, from the sums that are safe and the stand-ins for the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...data import Remarks
from ...errors import DataError, counted, listing
from ..derivatives import Derivatives, Moments, differentiate, with_exact_gradient
from ..plans import Plan
from .covariances import GuardedCovariances
from .outcomes import OutcomeColumns, outcome_columns
from .rounds import answer_rounds
from .screening import without_rare_third_values
from .site_columns import SiteColumns, screen_columns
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


def _nothing_to_send(what: str, limit: Limit) -> DataError:
    return DataError(
        f"This site cannot reply: among its {limit.patients.size:,} usable patients, every {what} "
        f"is constant, or might single out fewer than {limit.min_count}. Check that it is the "
        "right file, or tell the lead to fit without this site."
    )


def _screen(
    plan: Plan, x: Floats, levels: Floats, doubted: Mask, limit: Limit
) -> tuple[OutcomeColumns, SiteColumns]:
    """Choose the outcomes and the columns. A small site gives up outcomes until a column fits."""
    levels = levels.copy()
    while True:
        outcomes = outcome_columns(levels, limit)
        if not outcomes.factors:
            raise _nothing_to_send("outcome", limit)
        working = plan.requests[0].working
        site = screen_columns(outcomes, x, plan.covariates, working, doubted, limit)
        if len(site.first_hessian) or not len(site.alike) or len(outcomes.factors) == 1:
            return outcomes, site
        levels[max(outcomes.factors) :] = np.nan


def exact_figures(
    plan: Plan, x: Floats, levels: Floats, doubted: Mask, limit: Limit, remarks: Remarks
) -> ExactFigures:
    """Answer the plan from a design and its outcomes' levels, leaving out ``doubted`` columns."""
    x, merged = without_rare_third_values(x, limit)
    if len(merged):
        remarks.note(
            f"In {listing(plan.covariates.names[k] for k in merged)}, all but a few patients have "
            "one of two values, so those few count as the nearer of the two."
        )
    outcomes, site = _screen(plan, x, levels, doubted, limit)
    for outcome, changed in outcomes.changed.items():
        remarks.note(
            f"The missing values of {plan.outcomes[outcome].name!r} would single out a few "
            f"patients. So in {counted(changed, 'row')} it was set to its middle level, or left "
            "out."
        )
    answer = answer_rounds(site, outcomes.levels, plan.requests)
    others = site.usable[~np.isin(site.usable, answer.hessian)]
    room = _room_outside_hessian(plan, limit.patients.size, len(answer.hessian))
    sent = np.r_[answer.hessian, others[:room]]
    if not len(sent):
        raise _nothing_to_send("covariate", limit)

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
