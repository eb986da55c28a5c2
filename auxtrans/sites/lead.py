"""What the lead does: write a plan, refine it, and fit a rule from the replies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, as_dense
from ..data import Remarks
from ..design import Cohort, Dataset, Reading, Variable, cohorts, formula_context
from ..errors import DataError, FormulaError, OptionError, StorageError, check_count, listing, warn
from ..estimators import TARGET, Estimate, Setup, adaptive, learn_scaling, methods, paper
from ..families import LOGIT_PER_PROBIT
from ..fitting import Record, SiteUse, Training, make_record
from ..formula import safety
from ..options import FitOptions
from ..results import AuxTransferResults
from ..rule import FEWEST_ROWS, rounded_centre, supporting_rows
from ..runtime import resolve_seed, serial_blas
from ..storage import rule_schema, version2
from .derivatives import quartile_levels
from .network import Network, pooled_scaling
from .plans import MOST_COLUMNS, Plan, as_plan, as_sent, veil_computed, veil_design
from .replies import Reply, gathered

#: Two sites of one size do not have this many equal means by chance.
_TELLING_MEANS = 5


def _check_penalty(value: Any) -> float | None:
    if value is not None and (np.ndim(value) or not FitOptions("unsplit", lambda_pool=value)):
        raise OptionError(f"lambda_pool must be one number, or None; got {value!r}.")
    return None if value is None else float(value)


def _dataset(cohort: Cohort, remarks: Remarks) -> Dataset:
    if not cohort.formula.auxiliaries:
        raise FormulaError(
            "The sites need auxiliary outcomes. Give them after '|', as in 'y ~ x | a + b'."
        )
    data = cohort.dataset(remarks)
    remarks.withdraw("constant auxiliary")  # the sites may have it
    return replace(data, notes=remarks.notes)


def _common(x: Matrix, least: int) -> Mask:
    return supporting_rows(x, least) >= max(least, 1)


def _first_working_set(data: Dataset, scale: Floats, count: int) -> Ints:
    """Take every column, or if they are too many, those that go most with the lead's outcomes."""
    if len(scale) <= count:
        return np.arange(len(scale))
    outcomes = np.ma.masked_invalid(np.vstack([data.y, data.aux]))
    outcomes = (outcomes.anom(axis=1) / outcomes.std(axis=1, keepdims=True)).filled(0)
    return np.argsort(-((outcomes @ data.x / scale) ** 2).sum(axis=0), kind="stable")[:count]


def plan(
    formula: str,
    lead_data: Any,
    min_count: int = FEWEST_ROWS,
    random_state: Any = None,
    *,
    lambda_pool: float | None = None,
    max_columns: int = 100,
    family: str = Reading.family,
    missing: str = Reading.missing,
    flag_missing: bool = Reading.flag_missing,
    positive: Any = None,
    context: Mapping[str, Any] | None = None,
) -> Plan:
    """Write what the sites should compute from their rows.

    Parameters
    ----------
    formula : str
        ``"target ~ covariates | auxiliaries"``. It may call only what a saved rule may.
    lead_data : DataFrame
        The lead's patients, who have the target.
    min_count : int
        The fewest patients behind any figure, in the plan and in the replies. A site may raise it.
    random_state : int, optional
        The seed of the lead's folds.
    lambda_pool : float, optional
        Fix the pooled lasso's penalty. The rule is then the paper's two steps, as
        ``method="unsplit"``. By default the lead's targets tune an adaptive rule.
    max_columns : int
        The most design columns whose products with each other a site sends; at most 300.
    family, missing, flag_missing, positive, context
        As in :meth:`auxtrans.AuxTransfer.from_formula`.

    Returns
    -------
    Plan
    """
    check_count("min_count", min_count, 0)
    check_count("max_columns", max_columns, 1)
    if max_columns > MOST_COLUMNS:
        raise OptionError(f"max_columns may be at most {MOST_COLUMNS}; got {max_columns}.")
    reading = Reading(family, missing=missing, flag_missing=flag_missing, positive=positive)
    least = int(min_count)
    with Remarks() as remarks:
        cohort = cohorts.from_formula(
            formula, lead_data, None, formula_context(context), reading, remarks
        )
        data = _dataset(cohort, remarks)
    FitOptions("adaptive").resolve(data, formula)
    sheet = cohort.sheet.take(data.rows)
    auxiliaries = [
        cohort.variable(f, sheet, Remarks(), probe=False) for f in cohort.formula.auxiliaries
    ]

    def veiled(each: Variable) -> Variable:
        return replace(each, computed=each.computed and veil_computed(each.computed, least))

    scaling = learn_scaling(data.x, np.ones(len(data.y)), np.ones(len(data.y), bool))
    # A flag's mean is a count, and counts can be subtracted from each other.
    shown = _common(data.x, least) & (scaling.scale <= scaling.sd)
    for term, span in data.covariates.spans().items():
        shown[span] &= all(
            f not in data.covariates.levels and f not in data.covariates.binary for f in term
        )
    coarse = np.array([float(f"{each:.1g}") for each in scaling.scale])
    drafted = Plan(
        formula=formula,
        min_count=least,
        random_state=resolve_seed(random_state),
        lambda_pool=_check_penalty(lambda_pool),
        flag_missing=bool(flag_missing),
        covariates=veil_design(data.covariates, least),
        target=replace(data.target, variable=veiled(data.target.variable)),
        auxiliaries=tuple(map(veiled, auxiliaries)),
        centre=np.where(shown, rounded_centre(scaling.mean, scaling.scale), np.nan),
        spread=np.where(shown, coarse, np.nan),
        working=_first_working_set(data, scaling.scale, max_columns),
        w=np.zeros(len(shown)),
        signs=np.zeros(len(auxiliaries) + 1),
    )
    return as_sent(drafted)


def _read_again(plan: Plan, lead_data: Any) -> tuple[Cohort, Dataset]:
    """Read the lead's rows as they were read for the plan."""
    spec = plan.covariates
    target = plan.target
    remarks = Remarks()  # plan() gave the warnings
    if any(map(version2.reverses_a_bound, plan.expressions)):
        raise StorageError(
            "The sites computed this plan's clip wrongly, so their replies do not match the lead's "
            "rows. Write the plan again, and ask for new replies."
        )
    vetted = [each.expression for each in plan.expressions]
    constants = {name: value for each in vetted for name, value in each.externals.items()}
    missing = spec.imputer.option
    positive = target.positive
    reading = Reading(
        target.family.name, missing=missing, flag_missing=plan.flag_missing, positive=positive
    )
    cohort = cohorts.from_formula(plan.formula, lead_data, None, constants, reading, remarks)
    # Parsing has run nothing, and the formula's text is the one part of a plan that is not vetted.
    # A summary such as a median was replaced by its value, so there the two texts differ.
    named = [(code.text, computed) for code, computed in spec.computed.items()]
    named += [(variable.name, variable.computed) for variable in plan.outcomes if variable.computed]
    summarising = [name for name, computed in named if computed.expression.summaries]
    for each in cohort.formula.expressions.values():
        known = each.text in [known.text for known in vetted] or each.text in summarising
        if not known or not safety.is_safe_but_for_summaries(each):
            raise StorageError(
                f"The plan is damaged: its formula has {each.text}, and its design does not. Write "
                "it again."
            )
    data = _dataset(cohort, remarks)
    design = rule_schema.write_design(veil_design(data.covariates, plan.min_count))
    if version2.without_readings(design) != version2.without_readings(plan._content["design"]):
        raise DataError(
            "lead_data do not give the design that the plan has: their columns, levels or medians "
            "differ. Pass the rows that the plan was written from."
        )
    return cohort, data


@dataclass(frozen=True)
class _NetworkFit:
    """A fit from the replies, which can be run again on some of the lead's rows."""

    plan: Plan
    cohort: Cohort
    data: Dataset
    replies: list[Reply]
    options: FitOptions

    def __call__(self, rows: Ints, seed: int) -> Record:
        data = self.data.take(np.flatnonzero(np.isin(self.data.rows, rows)))
        return replace(self, data=data, options=replace(self.options, random_state=seed)).run()[0]

    def network(self) -> tuple[Setup, Network]:
        plan = self.plan
        figures = [each.figures for each in self.replies]
        sample, settings = self.options.resolve(self.data, plan.formula)
        setup = methods.set_up(sample, settings, methods.METHODS[self.options.method])
        setup = replace(setup, scaling=pooled_scaling(setup.scaling, figures))
        network = Network(setup, figures, plan.working, plan.w, plan.signs)
        flipped = network.verdict.signs[setup.pooled.origin - TARGET] < 0
        return replace(setup, pooled=setup.pooled.turned(flipped)), network

    def _estimate(self, setup: Setup, network: Network) -> Estimate:
        if (penalty := self.options.lambda_pool) is not None:
            found = network.direction_at(penalty)
            part = paper.Calibration(
                setup, np.arange(len(self.data.y)), paper.Pool(found.coef), setup.rng(0, 0)
            ).unconstrained()
            return Estimate(
                (replace(part, lambda_pool=penalty, converged=part.converged and found.converged),)
            )
        folds = adaptive.shared_folds(setup)
        unit = adaptive.latent_sd(setup.sample) / LOGIT_PER_PROBIT
        norms = ("lasso", "ridge") if network.verdict.kept.any() else ()
        return adaptive.fit_adaptive(
            setup,
            {
                ("sites", norm): network.tuned_direction(folds, norm == "ridge", unit)
                for norm in norms
            },
        )

    def _uses(self, network: Network) -> tuple[SiteUse, ...]:
        names = np.array([each.name for each in self.plan.outcomes], object)
        verdict = network.verdict
        uses = []
        for reply, z, kept in zip(self.replies, verdict.agreement, verdict.kept, strict=True):
            found = reply.figures
            sent = reply.figures.information > 0
            withheld = len(self.plan.w) - len(found.columns)
            counted = sent & kept if (sent & kept).any() else sent
            agreement = float(z[counted].sum() / np.sqrt(counted.sum()))
            uses.append(
                SiteUse(
                    reply.site,
                    found.rows,
                    tuple(names[sent & kept]),
                    tuple(names[sent & ~kept]),
                    withheld,
                    found.replaced,
                    agreement,
                )
            )
        return tuple(uses)

    def run(self) -> tuple[Record, Setup]:
        with serial_blas():
            setup, network = self.network()
            estimate = self._estimate(setup, network)
        record = make_record(
            self.plan.formula, self.options.method, self.cohort, self.data, setup, estimate
        )
        sent = np.isin(
            np.arange(len(self.plan.w)),
            np.concatenate([each.figures.columns for each in self.replies]),
        )
        uses = self._uses(network)
        summary = record.rule.summary
        record = replace(
            record,
            rule=replace(
                record.rule,
                summary=replace(
                    summary,
                    rare=summary.rare & ~sent,
                    shareable=summary.shareable | (sent & ~setup.scaling.floored),
                ),
            ),
            method_name="sites",
            nobs_source=record.nobs_source + sum(each.rows for each in uses if each.outcomes),
            sites=uses,
            settings={
                **record.settings,
                "rounds": self.plan.round,
                "min_count": self.plan.min_count,
            },
        )
        return record, setup


def _is_from_these_rows(reply: Reply, data: Dataset) -> bool:
    """Tell whether a reply was computed from the lead's own rows."""
    figures = reply.figures
    alike = np.isclose(figures.mean, data.x.mean(axis=0)[figures.columns], rtol=1e-8)
    if reply.rows != len(data.y) or alike.mean() <= 0.5:
        return False
    if alike.sum() >= _TELLING_MEANS:
        return True
    # The means of a few indicators can agree by chance, so the outcomes must agree too.
    levels = quartile_levels(np.vstack([data.y, data.aux]), max(reply.min_count, 1))
    centred = np.ma.masked_invalid(levels).anom(axis=1).filled(0)
    association = centred @ as_dense(data.x[:, figures.columns])
    sent = figures.information > 0
    return bool(np.isclose(figures.association, association, atol=1e-6)[sent].mean() > 0.5)


def _prepare(
    plan: Any, lead_data: Any, replies: Any, lambda_pool: Any, **options: Any
) -> _NetworkFit:
    plan = as_plan(plan)
    penalty = plan.lambda_pool if lambda_pool is None else _check_penalty(lambda_pool)
    if penalty is None and options.get("lambda_cal") is not None:
        raise OptionError("lambda_cal needs a fixed lambda_pool. Give both, or neither.")
    method = "adaptive" if penalty is None else "unsplit"
    chosen = FitOptions(
        method, random_state=plan.random_state, lambda_pool=penalty, orient=False, **options
    )
    found = gathered(plan, replies)
    cohort, data = _read_again(plan, lead_data)
    for each in found:
        if _is_from_these_rows(each, data):
            raise DataError(
                f"The reply of {each.site!r} is from the lead's own rows, which would count twice. "
                "Leave it out."
            )
    return _NetworkFit(plan, cohort, data, found, chosen)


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
    work = _prepare(plan, lead_data, replies, lambda_pool)
    old = work.plan
    penalty = work.options.lambda_pool
    with serial_blas():
        setup, network = work.network()
        unit = adaptive.latent_sd(setup.sample) / LOGIT_PER_PROBIT
        found = (
            network.tuned_direction(adaptive.shared_folds(setup), False, unit).times(1 / unit)
            if penalty is None
            else network.direction_at(penalty)
        )
    # A coefficient that no site informs would tell of the lead's few patients.
    shared = _common(work.data.x, old.min_count)
    shared[np.concatenate([each.figures.columns for each in work.replies])] = True
    w = setup.scaling.restore(found.coef) * shared
    return as_sent(
        replace(
            old,
            lambda_pool=penalty,
            working=network.most_wanted(w, len(old.working)),
            w=w,
            signs=network.verdict.signs,
            round=old.round + 1,
            change=float(np.abs((w - old.w) * setup.scaling.scale).max()),
            earlier=(*old.earlier, old.identifier),
        )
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
) -> AuxTransferResults:
    r"""Fit a rule for the lead's target, borrowing a direction from the sites.

    With :math:`g_s` and :math:`H_s` the derivatives of site :math:`s`'s pooled loss at the plan's
    :math:`w_0`, the lead's included, and :math:`N` all their rows, the direction solves

    .. math:: \min_w \frac1N \sum_s \{g_s^\top (w - w_0) + (w - w_0)^\top H_s (w - w_0) / 2\}
        + \lambda P(w)

    for a lasso and a ridge penalty :math:`P`. Both join the lead's own adaptive directions.

    Parameters
    ----------
    plan : Plan or path
        The plan that the sites answered.
    lead_data : DataFrame
        The rows that it was written from.
    replies : list of Reply or path
        Those that came. A site that does not answer costs only its rows.
    lambda_pool : float, optional
        As in :func:`plan`; by default, the plan's.
    lambda_cal, sparse, max_terms
        As in :meth:`auxtrans.AuxTransfer.fit`. The first needs ``lambda_pool``; the others exclude
        it.

    Returns
    -------
    AuxTransferResults
        Its ``sites`` and its summary show each site's part.
    """
    work = _prepare(
        plan,
        lead_data,
        replies,
        lambda_pool,
        lambda_cal=lambda_cal,
        sparse=sparse,
        max_terms=max_terms,
    )
    record, setup = work.run()
    if against := [
        f"{listing(each.against)} at {each.name!r}" for each in record.sites if each.against
    ]:
        warn(
            f"Left out for running against the other sites: {'; '.join(against)}. Ask whether it "
            "is coded backwards there."
        )
    leak = (
        "The direction at which the sites were asked"
        if work.plan.w.any()
        else "The choice of the plan's working set"
    )
    caveats = (
        f"{leak} used all the lead's outcomes, and the sites cannot be asked again for each fold, "
        "so these figures may be a little too good.",
    ) * bool(work.plan.w.any() or len(work.plan.working) < len(work.plan.w))
    training = Training(work.cohort.sheet, work.data, setup, work, [None], caveats=caveats)
    return AuxTransferResults(record, training)
