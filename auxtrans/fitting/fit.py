"""Running a method on a data set, and recording what it did."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Floats, Ints, Matrix
from ..data import Remarks, Sheet, label_of
from ..design import Cohort, Covariates, Dataset
from ..errors import ConvergenceWarning, counted, listing, warn
from ..estimators import TARGET, Estimate, Sample, Scaling, Setup, methods
from ..families import Baseline, Family
from ..options import FitOptions
from ..rule import FEWEST_ROWS, ColumnSummary, Rule, supporting_rows
from ..runtime import workers
from .record import Indicator, Record

#: Runs a whole procedure again on some rows of its sheet, with a seed. It can be pickled.
Refit: TypeAlias = Callable[[Ints, int], Record]


@dataclass(frozen=True)
class Training:
    """The rows behind a fit, which are neither saved nor kept by ``remove_data``."""

    sheet: Sheet
    data: Dataset
    setup: Setup
    refit: Refit
    component_rows: Sequence[Ints | None]
    model: object = None
    caveats: tuple[str, ...] = ()  #: what a refit cannot do again without the held-out rows

    def score(self, rule: Rule) -> Floats:
        """Return a rule's score, with the offset, for each training row that has a target."""
        score = rule.linear(self.data.x) + self.setup.sample.offset
        return score[self.data.has_target]


def with_baseline(rule: Rule, sample: Sample) -> Rule:
    """Let the family complete a rule's baseline, from the scores of the rows with a target."""
    has_target = sample.has_target
    score = (rule.linear(sample.x) + sample.offset)[has_target]
    weights = sample.weights[has_target]
    baseline = rule.family.baseline(rule.intercept, sample.target.seen(), score, weights)
    return rule if baseline == rule.baseline else replace(rule, baseline=baseline)


def summarise_columns(covariates: Covariates, x: Matrix, scaling: Scaling) -> ColumnSummary:
    """Summarise the design, on the rows ``x`` from which its ``scaling`` was learned."""
    rare = supporting_rows(x) < FEWEST_ROWS
    return ColumnSummary.of(
        covariates, scaling.rows, scaling.mean, scaling.scale, rare, ~scaling.floored
    )


def make_rule(
    data: Dataset,
    family: Family,
    intercept: float,
    coefficients: Floats,
    scaling: Scaling,
    by_position: bool = False,
) -> Rule:
    """Join some coefficients to the design that they were fitted on."""
    scaled_on_all = scaling.rows == len(data.y)
    x = data.x if scaled_on_all else data.x[np.flatnonzero(data.has_target)]
    return Rule(
        covariates=data.covariates,
        names=data.covariates.names,
        baseline=Baseline(intercept),
        coefficients=coefficients,
        target=data.target,
        family=family,
        summary=summarise_columns(data.covariates, x, scaling),
        offset=data.offset_variable,
        by_position=by_position,
    )


def _indicators(
    data: Dataset, setup: Setup, method: methods.Method, estimate: Estimate
) -> list[Indicator]:
    pooled = setup.pooled
    verdicts = estimate.verdicts
    used = np.full(len(pooled.origin), method.borrows) & (pooled.origin != TARGET)
    if verdicts:
        used = np.isin(pooled.origin, verdicts.auxiliaries[verdicts.kept])
    used[pooled.origin == TARGET] = setup.settings.include_target or not used.any()
    weights = setup.sample.weights * pooled.outcomes.observed
    prevalence = (weights * pooled.outcomes.values).sum(axis=1) / weights.sum(axis=1)
    found = []
    for j, (origin, cut) in enumerate(zip(pooled.origin.tolist(), pooled.cuts, strict=True)):
        name = data.target.name
        levels = data.target.classes or ()
        if origin != TARGET:
            name = data.auxiliaries[origin].name
            levels = data.auxiliaries[origin].levels
        two = levels if len(levels) == 2 and not np.isnan(cut) else ()
        shown = None if two or np.isnan(cut) else levels[int(cut)] if levels else label_of(cut)
        count = int(pooled.outcomes.observed[j].sum())
        share = np.nan if np.isnan(cut) else prevalence[j]
        found.append(
            Indicator(
                name,
                origin,
                shown,
                two,
                bool(pooled.flipped[j]),
                count,
                float(share),
                bool(used[j]),
            )
        )
    return found


def _notes(record: Record, setup: Setup) -> list[str]:
    """Say what the fit did that the user did not ask for."""
    method = record.method
    estimate = record.estimate
    names = record.rule.names
    scaling = setup.scaling
    components = estimate.components
    notes = []
    if not method.borrows and (unused := int((~setup.sample.has_target).sum())):
        notes.append(f"This method cannot use the {counted(unused, 'row')} with no target.")
    if len(scaling.constant):
        notes.append(f"Set aside as constant: {listing([names[k] for k in scaling.constant], 3)}.")
    if scaling.twins:
        twins = listing([names[k] for k in scaling.twins], 3)
        notes.append(f"Set aside as duplicates of other columns: {twins}.")
    if aside := [
        record.indicators[j] for j in sorted({j for c in components for j in c.set_aside})
    ]:
        which = listing(dict.fromkeys(each.outcome for each in aside), 3)
        notes.append(f"A cut of {which} is constant in one half, and was set aside there.")
    folds = [curve.folds for each in components for curve in each.curves.values()]
    if folds and min(folds) < setup.settings.cv:
        cause = record.rule.family.why_few_folds
        notes.append(f"{cause}, so tuning used as few as {min(folds)} folds.")
    empty = [str(at + 1) for at, each in enumerate(components) if each.gamma == 0]
    if estimate.verdicts and not estimate.verdicts.kept.any():
        notes.append("Source detection kept no auxiliary, so the rule is from the target alone.")
    elif empty and method.needs_auxiliaries and not method.fixed_scale:
        where = f"In half {', '.join(empty)} the" if len(components) > 1 else "The"
        notes.append(f"{where} pool selected nothing, which leaves the target-only lasso.")
    if any(each.separated for each in components):
        cause = record.rule.family.why_undetermined
        notes.append(
            f"The pooled score or an unpenalised covariate {cause} in some rows; a weak ridge "
            "fixes its coefficient. Predictions may be too extreme."
        )
    return notes


def warn_of_trouble(setup: Setup, estimate: Estimate) -> None:
    """Warn if a solver did not converge, or had nothing to converge to."""
    # An unpenalised logistic fit may stop only because its gradient has vanished.
    if any(
        0 in (each.lambda_pool, each.lambda_cal)
        and setup.sample.family.is_saturated(setup.sample.x @ each.beta + each.intercept)
        for each in estimate.components
    ):
        warn(
            "A penalty of 0 gave fitted probabilities of 0 or 1. The covariates probably separate "
            "the classes, and then no finite coefficients are best. Use a positive penalty.",
            ConvergenceWarning,
        )
    if not estimate.converged:
        warn(
            "The solver stopped before it converged, so the rule may be inaccurate. Try a larger "
            "penalty, fewer unpenalised covariates, or the other solver.",
            ConvergenceWarning,
        )


def _described(cohort: Cohort, data: Dataset, setup: Setup) -> dict[str, Any]:
    settings = setup.settings
    simple = (
        "l1_ratio",
        "lambda_rule",
        "standardize",
        "orient",
        "select_aux",
        "sparse",
        "max_terms",
    )
    return {
        **{name: getattr(settings, name) for name in simple},
        "missing": cohort.reading.on_missing,
        "flag_missing": bool(cohort.reading.flag_missing),
        "weighted": data.weights is not None,
        "grouped": data.groups is not None,
        "unpenalized": len(settings.forced),
    }


def make_record(
    formula: str | None,
    method: str,
    cohort: Cohort,
    data: Dataset,
    setup: Setup,
    estimate: Estimate,
) -> Record:
    """Gather a fit's record, and warn if it did not converge."""
    sample = setup.sample
    chosen = methods.METHODS[method]
    coefficients = estimate.borrowed + estimate.correction
    rule = make_rule(
        data, sample.family, estimate.intercept, coefficients, setup.scaling, formula is None
    )
    rule = with_baseline(rule, sample)
    record = Record(
        rule=rule.with_ranges(cohort.sheet.take(data.rows), data.offset),
        formula=formula,
        method_name=method,
        solver=setup.settings.solver,
        random_state=setup.settings.seed,
        nobs=int(sample.has_target.sum()),
        nobs_source=int((~sample.has_target).sum()) if chosen.borrows else 0,
        events=sample.family.events(sample.y),
        dropped=data.dropped,
        auxiliaries=tuple(auxiliary.name for auxiliary in data.auxiliaries),
        indicators=tuple(_indicators(data, setup, chosen, estimate)),
        estimate=replace(
            estimate, components=tuple(replace(c, rows=None) for c in estimate.components)
        ),
        notes=data.notes,
        settings=_described(cohort, data, setup),
    )
    warn_of_trouble(setup, estimate)
    return replace(record, notes=(*data.notes, *_notes(record, setup)))


def fit_dataset(
    formula: str | None, cohort: Cohort, data: Dataset, options: FitOptions
) -> tuple[Record, Training]:
    """Fit one rule."""
    method = methods.METHODS[options.method]
    (sample, settings) = options.resolve(data, formula)
    with workers(options.n_jobs, options.progress, "Fitting") as threads:
        setup = methods.set_up(sample, settings, method)
        estimate = methods.estimate(replace(setup, workers=threads), method)
    record = make_record(formula, options.method, cohort, data, setup, estimate)
    refit = FitAgain(formula, cohort.predicting(data.target), options)
    return record, Training(cohort.sheet, data, setup, refit, [c.rows for c in estimate.components])


@dataclass(frozen=True)
class FitAgain:
    """A fit, from reading its rows onwards, to be run on other rows."""

    formula: str | None
    cohort: Cohort
    options: FitOptions

    def __call__(self, rows: Ints, seed: int) -> Record:
        """Fit on these rows, with one thread."""
        options = replace(self.options, random_state=seed, n_jobs=1, progress=False)
        return fit_dataset(
            self.formula, self.cohort, self.cohort.dataset(Remarks(), rows), options
        )[0]
