"""What the lead does with the replies: fit a rule, or refine the plan for another round."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..design import Cohort, Dataset
from ..errors import DataError, OptionError, listing, warn
from ..estimators import TARGET, Estimate, Setup, Trust, adaptive, methods, paper
from ..families import LOGIT_PER_PROBIT
from ..fitting import Rarity, Record, SiteUse, Training, copies_together, make_record
from ..options import FitOptions
from ..results import AuxTransferResults
from ..rule import Rule
from ..runtime import serial_blas
from .combining_replies import Network, columns_sent, pooled_scaling
from .derivatives import Derivatives
from .gathering import derivatives_of, gather_replies
from .lead_rows import enough_rows_differ, is_from_these_rows, read_again
from .planning import checked_penalty
from .plans import Plan, as_plan, as_sent, outcome_names
from .replies import Reply

#: The summary says so if the sites' direction keeps less than this share of its weight.
_NOTED_TRUST = 0.9
#: There is a warning too if a z against the sites is this far above both theirs and 0.
_CLEARLY_AHEAD = 2.0


def _logit_to_link(setup: Setup) -> float:
    """Return the factor from the pooled logistic score to the target's link scale."""
    return adaptive.latent_sd(setup.sample) / LOGIT_PER_PROBIT


def _unsplit_estimate(setup: Setup, network: Network, penalty: float, rows: Ints) -> Estimate:
    """Take the paper's two steps: the pooled lasso, and its calibration on the lead's ``rows``."""
    direction = network.direction_at(penalty)
    calibration = paper.Calibration(setup, rows, paper.Pool(direction.coef), setup.rng(0, 0))
    part = calibration.unconstrained()
    converged = part.converged and direction.converged
    return Estimate((replace(part, lambda_pool=penalty, converged=converged),))


def _adaptive_estimate(setup: Setup, network: Network) -> Estimate:
    """Fit the adaptive rule, with the sites' lasso and ridge among its directions."""
    folds = adaptive.shared_folds(setup)
    logit_to_link = _logit_to_link(setup)
    directions = {}
    sent = np.array([site.outcomes_sent for site in network.sites])
    if (network.verdict.kept & sent).any():
        for norm in ("lasso", "ridge"):
            directions["sites", norm] = network.tuned_direction(folds, norm, logit_to_link)
    return adaptive.fit_adaptive(setup, directions, network.mismatch_z)


def _site_use(plan: Plan, reply: Reply, figures: Derivatives, z: Floats, kept: Mask) -> SiteUse:
    """Describe a site's part, given each of its outcomes' z statistic and whether it was kept."""
    sent = figures.outcomes_sent
    used = sent & kept
    pooled_z = z[used] if used.any() else z[sent]
    return SiteUse(
        name=reply.site,
        rows=reply.rows,
        outcomes=outcome_names(plan, used),
        against=outcome_names(plan, sent & ~kept),
        withheld=len(plan.w) - len(figures.columns),
        replaced=figures.replaced,
        agreement=float(pooled_z.sum() / np.sqrt(len(pooled_z))),
        epsilon=reply.epsilon,
    )


def _with_sites_support(rule: Rule, sent: Mask, floored: Mask, rare_at_lead: Mask) -> Rule:
    """Note that a column which some site ``sent`` does not rest on a few patients.

    It still does if a few of the lead's have it, since their targets fitted its coefficient.
    """
    summary = replace(
        rule.summary,
        rare=(rule.summary.rare & ~sent) | rare_at_lead,
        shareable=rule.summary.shareable | (sent & ~floored & ~rare_at_lead),
    )
    return replace(rule, summary=summary)


def _note_on_trust(estimate: Estimate) -> tuple[str, ...]:
    """Say that the sites' direction lost weight, and why, if it did."""
    trust = estimate.trust
    if trust is None or trust.factor > _NOTED_TRUST:
        return ()
    share = sum(each.weight for each in estimate.directions if each.outcomes == "sites")
    note = (
        "SITES GIVEN LESS WEIGHT: the lead's patients do not bear out the sites' direction, which "
        f"is left with {share:.0%} of the rule's weight. Its z statistic with the target is "
        f"{trust.outside_z:.1f}, and that of what the lead's own rule adds is {trust.own_z:.1f}."
    )
    if trust.mismatch_z > _CLEARLY_AHEAD:
        note += (
            f" The auxiliaries follow it less here than at the sites (z {trust.mismatch_z:.1f})."
        )
    return (note,)


def _warn_of_unrelated_sites(trust: Trust | None) -> None:
    if trust is None:
        return
    ahead = max(trust.own_z, trust.mismatch_z) - max(trust.outside_z, 0)
    if trust.factor < _NOTED_TRUST and ahead > _CLEARLY_AHEAD:
        warn(
            "The sites' outcomes seem to follow other covariates than the lead's target does, so "
            "they were given little weight. Check that the sites code the covariates as the lead "
            "does, and that the auxiliaries are related to the target."
        )


@dataclass(frozen=True)
class _NetworkFit:
    """A fit from the replies, which can be run again on some of the lead's rows."""

    plan: Plan
    cohort: Cohort
    data: Dataset
    replies: list[Reply]
    options: FitOptions

    def __call__(self, rows: Ints, seed: int) -> Record:
        """Fit again on these of the lead's rows, with the same replies."""
        data = copies_together(self.data.take(np.searchsorted(self.data.rows, rows)))
        options = replace(self.options, random_state=seed)
        record, _ = replace(self, data=data, options=options).run()
        return record

    @property
    def exact(self) -> list[Derivatives]:
        """List the exact replies' figures. The others' means and variances are too noisy to use."""
        figures = (reply.figures for reply in self.replies)
        return [each for each in figures if isinstance(each, Derivatives)]

    @property
    def sent(self) -> Mask:
        """Mark the design columns that some site sent exactly."""
        return np.isin(np.arange(len(self.plan.w)), columns_sent(self.exact))

    def set_up(self) -> tuple[Setup, Network]:
        """Standardise over all the sites, and reverse the lead's auxiliaries as they settle."""
        plan = self.plan
        sample, settings = self.options.resolve(self.data, plan.formula)
        setup = methods.set_up(sample, settings, methods.METHODS[self.options.method])
        setup = replace(setup, scaling=pooled_scaling(setup.scaling, self.exact))
        figures = derivatives_of(plan, self.replies, self.data.x)
        network = Network(setup, figures, plan.working, plan.w, plan.signs)
        reverse = network.verdict.signs[setup.pooled.origin - TARGET] < 0
        return replace(setup, pooled=setup.pooled.turned(reverse)), network

    def run(self) -> tuple[Record, Setup]:
        """Fit the rule."""
        penalty = self.options.lambda_pool
        with serial_blas():
            setup, network = self.set_up()
            if penalty is None:
                estimate = _adaptive_estimate(setup, network)
            else:
                estimate = _unsplit_estimate(setup, network, penalty, np.arange(len(self.data.y)))
        return self._record(setup, network, estimate), setup

    def _record(self, setup: Setup, network: Network, estimate: Estimate) -> Record:
        """Record the fit as any other, and add the sites' part."""
        plan = self.plan
        record = make_record(
            plan.formula, self.options.method, self.cohort, self.data, setup, estimate
        )
        verdict = network.verdict
        by_site = zip(self.replies, network.sites, verdict.agreement, verdict.kept, strict=True)
        uses = tuple(_site_use(plan, *each) for each in by_site)
        rarity = Rarity(self.data, self.cohort.sheet.take(self.data.rows), record.used)
        rare_at_lead = rarity.among(self.data.has_target)
        return replace(
            record,
            rule=_with_sites_support(record.rule, self.sent, setup.scaling.floored, rare_at_lead),
            notes=(*record.notes, *_note_on_trust(estimate)),
            method_name="sites",
            nobs_source=record.nobs_source + sum(use.rows for use in uses if use.outcomes),
            sites=uses,
            settings={**record.settings, "rounds": plan.round, "min_count": plan.min_count},
        )


def _prepare(
    plan: Any, lead_data: Any, replies: Any, lambda_pool: Any, labels: Any = None, **options: Any
) -> _NetworkFit:
    """Check the arguments, and read the plan, the replies and the lead's rows."""
    plan = as_plan(plan)
    penalty = plan.lambda_pool if lambda_pool is None else checked_penalty(lambda_pool)
    if penalty is None and options.get("lambda_cal") is not None:
        raise OptionError("lambda_cal needs a fixed lambda_pool. Give both, or neither.")
    method = "adaptive" if penalty is None else "unsplit"
    fit_options = FitOptions(
        method, random_state=plan.random_state, lambda_pool=penalty, orient=False, **options
    )
    replies = gather_replies(plan, replies)
    cohort, data = read_again(plan, lead_data, labels)
    for reply in replies:
        if is_from_these_rows(reply, data):
            raise DataError(
                f"The reply of {reply.site!r} is from the lead's own rows, which would count "
                "twice. Leave it out."
            )
    return _NetworkFit(plan, cohort, data, replies, fit_options)


def _pooled_coefficients(setup: Setup, network: Network, penalty: float | None) -> Floats:
    """Return the pooled lasso on the logit scale, tuning its penalty if none is given."""
    if penalty is not None:
        return network.direction_at(penalty).coef
    logit_to_link = _logit_to_link(setup)
    direction = network.tuned_direction(adaptive.shared_folds(setup), "lasso", logit_to_link)
    return direction.times(1 / logit_to_link).coef


def refine(plan: Any, lead_data: Any, replies: Any, *, lambda_pool: float | None = None) -> Plan:
    """Write the next round's plan. Rounds converge to the pooled lasso on all the sites' rows.

    Parameters
    ----------
    plan, lead_data, replies, lambda_pool
        As in :func:`fit`.

    Returns
    -------
    Plan
        Its ``change`` says how far the direction moved.
    """
    fitter = _prepare(plan, lead_data, replies, lambda_pool)
    previous = fitter.plan
    penalty = fitter.options.lambda_pool
    with serial_blas():
        setup, network = fitter.set_up()
        coef = _pooled_coefficients(setup, network, penalty)
    # A coefficient that no site informs would tell of the lead's few patients.
    shareable = enough_rows_differ(fitter.data.x, previous.min_count) | fitter.sent
    w = setup.scaling.restore(coef) * shareable
    draft = replace(
        previous,
        lambda_pool=penalty,
        working=network.next_working_set(w, len(previous.working)),
        w=w,
        signs=network.verdict.signs,
        round=previous.round + 1,
        change=float(np.abs((w - previous.w) * setup.scaling.scale).max()),
        earlier=(*previous.earlier, previous.identifier),
        history=previous.requests,
    )
    return as_sent(draft)


def _warn_of_reversed_outcomes(uses: Sequence[SiteUse]) -> None:
    against = [f"{listing(use.against)} at {use.name!r}" for use in uses if use.against]
    if against:
        warn(
            f"Left out for running against the other sites: {'; '.join(against)}. Ask whether it "
            "is coded backwards there."
        )


def _validation_caveats(plan: Plan) -> tuple[str, ...]:
    """Say what in the plan rests on the lead's outcomes, and so leaks into a validation."""
    if plan.w.any():
        leak = "The direction at which the sites were asked"
    elif len(plan.working) < len(plan.w):
        leak = "The choice of the plan's working set"
    else:
        return ()
    return (
        f"{leak} used all the lead's outcomes, and the sites cannot be asked again for each fold, "
        "so these figures may be a little too good.",
    )


def fit(
    plan: Any,
    lead_data: Any,
    replies: Any,
    *,
    lambda_pool: float | None = None,
    lambda_cal: Any = None,
    sparse: bool = FitOptions.sparse,
    max_terms: int | None = None,
    labels: Any = None,
) -> AuxTransferResults:
    r"""Fit a rule for the lead's target, borrowing a direction from the sites.

    With :math:`g_s` and :math:`H_s` the derivatives of site :math:`s`'s pooled loss at the plan's
    :math:`w_0`, the lead's included, and :math:`N` all their rows, the direction solves

    .. math:: \min_w \frac1N \sum_s \{g_s^\top (w - w_0) + (w - w_0)^\top H_s (w - w_0) / 2\}
        + \lambda P(w)

    for a lasso and a ridge penalty :math:`P`. Both join the lead's own adaptive directions,
    with more weight for the rows behind them, unless the lead's targets do not bear them out.

    Parameters
    ----------
    plan : Plan or path
        The plan that the sites answered.
    lead_data : DataFrame
        The rows that it was written from.
    replies : list of Reply or path
        Those that came, exact or private. A site that does not answer costs only its rows.
    lambda_pool : float, optional
        As in :func:`plan`; by default, the plan's.
    lambda_cal, sparse, max_terms
        As in :meth:`auxtrans.AuxTransfer.fit`. The first needs ``lambda_pool``; the others exclude
        it.
    labels : dict, optional
        As in :meth:`auxtrans.AuxTransfer.from_formula`.

    Returns
    -------
    AuxTransferResults
        Its ``sites`` and its summary show each site's part.
    """
    options = {"lambda_cal": lambda_cal, "sparse": sparse, "max_terms": max_terms}
    fitter = _prepare(plan, lead_data, replies, lambda_pool, labels, **options)
    record, setup = fitter.run()
    _warn_of_reversed_outcomes(record.sites)
    _warn_of_unrelated_sites(record.estimate.trust)
    training = Training(
        fitter.cohort.sheet,
        fitter.data,
        setup,
        refit=fitter,
        component_rows=[None],
        caveats=_validation_caveats(fitter.plan),
    )
    return AuxTransferResults(record, training)
