"""Running a method on a data set, and recording what it did."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Floats, Ints
from ..data import Remarks, Sheet
from ..design import Cohort, Dataset
from ..estimators import Component, CovariateCurve, Estimate, Sample, Setup, methods, on_curves
from ..families import Baseline, Family
from ..options import FitOptions
from ..rule import ColumnSummary, Rule, count_patients, is_few, patients_of
from ..runtime import workers
from .indicators import describe_indicators
from .knots import place_knots
from .notes import notes_on_fit, warn_of_trouble
from .rarity import Rarity
from .record import Record, used_columns
from .recounting import counted_in_patients

#: Runs a whole procedure again on some rows of its sheet, with a seed. It can be pickled.
Refit: TypeAlias = Callable[[Ints, int], Record]

#: In a smaller design the kernels return so soon that threads mostly wait for each other.
_FEWEST_VALUES_FOR_THREADS = 4000


@dataclass(frozen=True)
class Training:
    """The rows behind a fit, which are neither saved nor kept by ``remove_data``."""

    sheet: Sheet
    data: Dataset
    setup: Setup
    refit: Refit
    component_rows: Sequence[Ints | None]  #: the rows of each half; None for all
    model: object = None
    caveats: tuple[str, ...] = ()  #: what a refit cannot do again without the held-out rows

    def with_a_target(self) -> tuple[Sheet, Ints | None]:
        """Return the rows that have a target, and each one's patient if some have several."""
        data = self.data
        groups = None if data.groups is None else data.groups[data.has_target]
        return self.sheet.take(data.rows[data.has_target]), patients_of(groups)

    def score(self, rule: Rule) -> Floats:
        """Return a rule's score, with the offset, for each training row that has a target."""
        return _target_scores(rule, self.setup.sample)


def copies_together(data: Dataset) -> Dataset:
    """Keep the copies of a row, as a bootstrap draws them, in one half and one fold.

    Or else a copy would vouch for its twin, and tuning would choose too little shrinkage.
    """
    has_copies = len(np.unique(data.rows)) < len(data.rows)
    return replace(data, groups=data.rows) if has_copies and data.groups is None else data


def _target_scores(rule: Rule, sample: Sample) -> Floats:
    score = rule.linear(sample.x) + sample.offset
    return score[sample.has_target]


def centred(
    component: Component, sample: Sample, curves: Mapping[int, CovariateCurve]
) -> Component:
    """If the family has no intercept, put one in that centres the training scores on 0."""
    if sample.family.has_intercept:
        return component
    score = on_curves(sample.x, curves) @ component.beta + sample.offset
    mean = np.average(score, weights=sample.weights * sample.has_target)
    return replace(component, intercept=0.0 - float(mean))


def with_baseline(rule: Rule, sample: Sample, patients: Ints | None) -> Rule:
    """Let the family complete a rule's baseline, from the scores of the rows with a target."""
    has_target = sample.has_target
    y = sample.target.seen()
    score = _target_scores(rule, sample)
    classes = rule.target.classes
    baseline = rule.family.baseline(rule.intercept, y, score, sample.weights[has_target], classes)
    of_targets = None if patients is None else patients[has_target]
    behind = rule.family.rows_behind_baseline(y, classes)
    rare = [k for k, rows in enumerate(behind) if is_few(count_patients(rows, of_targets))]
    return replace(rule, baseline=replace(baseline, rare=tuple(rare)))


def make_rule(
    data: Dataset,
    family: Family,
    intercept: float,
    coefficients: Floats,
    summary: ColumnSummary,
    by_position: bool = False,
) -> Rule:
    """Join some coefficients to the design that they were fitted on."""
    return Rule(
        covariates=data.covariates,
        names=data.covariates.names,
        baseline=Baseline(intercept),
        coefficients=coefficients,
        target=data.target,
        family=family,
        summary=summary,
        offset=data.offset_variable,
        by_position=by_position,
        strata=data.strata,
        labels=data.labels,
    )


def _recorded_settings(cohort: Cohort, data: Dataset, setup: Setup) -> dict[str, Any]:
    """Return how the rule was fitted, as far as a methods paragraph needs."""
    settings = setup.settings
    return {
        "l1_ratio": settings.l1_ratio,
        "lambda_rule": settings.lambda_rule,
        "standardize": settings.standardize,
        "orient": settings.orient,
        "select_aux": settings.select_aux,
        "sparse": settings.sparse,
        "max_terms": settings.max_terms,
        **({} if settings.knots is None else {"may_bend": len(settings.knots)}),
        "missing": cohort.reading.on_missing,
        "flag_missing": bool(cohort.reading.flag_missing),
        "weighted": data.weights is not None,
        "grouped": data.groups is not None,
        "unpenalized": len(settings.forced),
    }


def _without_rows(estimate: Estimate) -> Estimate:
    """Forget which training rows each component was fitted on."""
    components = tuple(replace(component, rows=None) for component in estimate.components)
    return replace(estimate, components=components)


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
    curves = estimate.covariate_curves
    components = tuple(centred(each, sample, curves) for each in estimate.components)
    estimate = replace(estimate, components=components)
    coefficients = estimate.borrowed + estimate.correction
    by_position = formula is None
    sheet = cohort.sheet.take(data.rows)
    rarity = Rarity(data, sheet, used_columns(estimate))
    summary = rarity.summarise(setup.scaling, fitted=data.has_target)
    rule = make_rule(data, sample.family, estimate.intercept, coefficients, summary, by_position)
    rule = replace(rule, curves={rule.names[k]: curves[k] for k in sorted(curves)})
    rule = replace(
        with_baseline(rule, sample, rarity.patients),
        covariates=counted_in_patients(data.covariates, sheet, rarity.patients),
        rare_target=rarity.has_rare_target(data.has_target),
    )
    record = Record(
        rule=rule.with_ranges(sheet, data.offset, rarity.patients),
        formula=formula,
        method_name=method,
        solver=setup.settings.solver,
        random_state=setup.settings.seed,
        nobs=int(sample.has_target.sum()),
        nobs_source=int((~sample.has_target).sum()) if chosen.borrows else 0,
        events=sample.family.events(sample.y),
        dropped=data.dropped,
        auxiliaries=tuple(auxiliary.name for auxiliary in data.auxiliaries),
        indicators=describe_indicators(data, setup, chosen, estimate, rarity.patients),
        estimate=_without_rows(estimate),
        notes=data.notes,
        settings=_recorded_settings(cohort, data, setup),
    )
    warn_of_trouble(setup, estimate)
    return replace(record, notes=(*data.notes, *notes_on_fit(record, setup)))


def _threads_wanted(n_jobs: int | None, data: Dataset, solver: str) -> int | None:
    """Return ``n_jobs``, except that by default a tiny compiled fit gets one thread."""
    is_tiny = solver == "path" and math.prod(data.x.shape) < _FEWEST_VALUES_FOR_THREADS
    return 1 if n_jobs is None and is_tiny else n_jobs


def fit_dataset(
    formula: str | None, cohort: Cohort, data: Dataset, options: FitOptions
) -> tuple[Record, Training]:
    """Fit one rule."""
    method = methods.METHODS[options.method]
    sample, settings = options.resolve(data, formula)
    if options.nonlinear:
        settings = replace(settings, knots=place_knots(data, settings.forced))
    with workers(
        _threads_wanted(options.n_jobs, data, settings.solver), options.progress, "Fitting"
    ) as threads:
        setup = methods.set_up(sample, settings, method)
        estimate = methods.estimate(replace(setup, workers=threads), method)
    record = make_record(formula, options.method, cohort, data, setup, estimate)
    refit = FitAgain(formula, cohort.predicting(data.target), options)
    component_rows = [component.rows for component in estimate.components]
    return record, Training(cohort.sheet, data, setup, refit, component_rows)


@dataclass(frozen=True)
class FitAgain:
    """A fit, from reading its rows onwards, to be run on other rows."""

    formula: str | None
    cohort: Cohort
    options: FitOptions

    def __call__(self, rows: Ints, seed: int) -> Record:
        """Fit on these rows, with one thread."""
        options = replace(self.options, random_state=seed, n_jobs=1, progress=False)
        data = copies_together(self.cohort.dataset(Remarks(), rows))
        record, _ = fit_dataset(self.formula, self.cohort, data, options)
        return record
