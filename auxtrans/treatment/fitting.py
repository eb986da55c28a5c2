"""Fitting a treatment rule from a formula, a trial and perhaps a registry."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from ..data import Remarks, Table, column_types
from ..design import Arguments, Cohort, Dataset, Reading, Target, cohorts, formula_context
from ..errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    OptionError,
    check_flag,
    listing,
    warn,
)
from ..estimators import learn_scaling
from ..families import GAUSSIAN
from ..fitting import make_rule
from ..runtime import resolve_seed, serial_blas
from . import checks
from .arms import Arms
from .estimator import Patients, first_step, second_step
from .record import TreatmentRecord
from .results import TreatmentRule, Trial

_MUCH_TRIMMED = 0.25


def _dataset(cohort: Cohort, arms: Arms, treated: Floats, remarks: Remarks) -> Dataset:
    """Read the rows that have an arm. An outcome with two values is binary."""
    formula = cohort.formula
    if arms.name in (*formula.covariate_columns, *formula.outcome_columns):
        raise FormulaError(
            f"The formula names the treatment {arms.name!r}. Leave it out: every covariate is "
            "already asked whether it changes the treatment's effect."
        )
    rows = np.flatnonzero(~np.isnan(treated))
    sheet = cohort.sheet.take(rows)
    outcome = cohort.variable(formula.target, sheet, Remarks(), probe=False).read(sheet, Remarks())
    if len(column_types.outcome_labels(outcome).categories) > 2:
        cohort = replace(cohort, reading=replace(cohort.reading, family="gaussian"))
    return replace(cohort, source_has_target=True).dataset(remarks, rows)


def _check_outcomes(data: Dataset, patients: Patients, in_trial: Mask, remarks: Remarks) -> None:
    own, other = (patients.y[side & data.has_target] for side in (in_trial, ~in_trial))
    checks.check_outcome_varies(own, data.target.name, "trial")
    if len(other) and not data.target.classes and not 0.2 < other.std() / own.std() < 5:
        remarks.warn(
            f"{data.target.name!r} has SD {own.std():.3g} in trial but {other.std():.3g} in "
            "observational. Check that its units are the same."
        )


def treatment_rule(
    formula: str,
    trial: Any,
    treatment: str = "arm",
    observational: Any = None,
    propensity: Any = None,
    higher_is_better: bool = True,
    random_state: Any = None,
    *,
    treated: Any = None,
    positive: Any = None,
    missing: str = Reading.missing,
    flag_missing: bool = Reading.flag_missing,
    context: Mapping[str, Any] | None = None,
) -> TreatmentRule:
    r"""Learn who benefits from a treatment, from a trial and perhaps a confounded registry.

    With :math:`e` the chance of treatment and :math:`m` the outcome predicted out of fold, step one
    fits a lasso :math:`\hat w` for the benefit in the registry. Step two solves, on the trial,

    .. math:: \min_{\delta, \gamma, c} \sum_i \{y_i - m_i - (a_i - e_i)
        (x_i^\top \delta + \gamma x_i^\top \hat w + c)\}^2 + \lambda \|\delta\|_1

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates"``, and perhaps ``"| auxiliaries"``. The outcome is a measurement or
        has two values. The covariates must be known before treatment; ``.`` leaves the treatment
        out.
    trial : DataFrame
        Randomised patients.
    treatment : str
        The column with the two arms, in any coding.
    observational : DataFrame, optional
        Patients whose treatment was chosen, with the same columns.
    propensity : float, str or array_like, optional
        The trial's chance of the treated arm: a number, a column, an expression or a number for
        each row. By default, the share treated.
    higher_is_better : bool
        Whether a higher outcome, or a higher chance of its positive class, is good.
    random_state : int, optional
        The seed of the folds.
    treated : optional
        The treated arm's label. By default the later one, unless that is a word such as "placebo".
        If the labels leave it open, as "A" and "B" or 1 and 2 do, a warning asks for it.
    positive, missing, flag_missing, context
        As in :meth:`AuxTransfer.from_formula`.

    Returns
    -------
    TreatmentRule
    """
    cohorts.check_formula(formula)
    check_flag("higher_is_better", higher_is_better)
    if not isinstance(treatment, str):
        raise OptionError(f"treatment must be a column's name; got {type(treatment).__name__}.")
    seed = resolve_seed(random_state)
    reading = Reading(missing=missing, flag_missing=flag_missing, positive=positive)
    table = Table(trial, "trial")
    registry = None if observational is None else Table(observational, "observational")
    with Remarks() as remarks:
        arms = Arms.learn(table, treatment, treated, remarks)
        names = formula_context(context)
        arguments = Arguments([table], remarks, names)
        # Chances that are computed from covariates leave those in the rule.
        column = propensity if isinstance(propensity, str) and propensity in table else None
        reserved = [treatment] if column is None else [treatment, column]
        cohort = cohorts.from_tables(formula, table, registry, names, reading, remarks, reserved)
        if registry is not None and (
            absent := [
                c for c in cohort.formula.columns([cohort.formula.target]) if c not in registry
            ]
        ):
            remarks.warn(
                f"observational has no column {listing(absent)}, so only its auxiliaries can be "
                "used. Check its name."
            )
        given = np.concatenate([arms.read(each, remarks) for each in cohort.sheet.tables])
        chance = np.full(len(given), np.nan)
        chance[: len(table)] = arms.chances(propensity, arguments, given[: len(table)])
        data = _dataset(cohort, arms, given, remarks)
        sign = 1 if higher_is_better else -1
        in_trial = data.rows < len(table)
        everyone = np.ones(len(data.y))
        scaling = learn_scaling(data.x, everyone, everyone > 0)
        if not len(scaling.kept):
            raise DataError(
                "Every covariate is constant, so no rule can be learned. Add one that varies."
            )
        x = scaling.take(data.x, np.arange(len(data.y)))
        patients = Patients(x, given[data.rows], sign * data.y, data.aux, chance[data.rows])
        own = np.flatnonzero(in_trial & data.has_target)
        randomised = patients.take(own)
        first = None
        arms.check_sizes(randomised.treated, "trial")
        _check_outcomes(data, patients, in_trial, remarks)
        kept = [data.covariates.names[k] for k in scaling.kept]
        checks.check_balance(randomised, kept, arms, remarks, "trial")
        checks.report_losses(given[: len(table)], randomised.treated, arms, remarks)
        chosen = patients.take(np.flatnonzero(~in_trial))
        others = chosen.y[~np.isnan(chosen.y)]
        with serial_blas():
            if registry is not None:
                chosen = chosen.take(
                    np.flatnonzero(~checks.repeats_the_trial(chosen, randomised, remarks))
                )
                arms.check_sizes(chosen.treated, "observational")
                first = first_step(chosen, randomised, np.random.default_rng([seed, 0, 0]))
                checks.note_opposite_effects(
                    randomised, float(first.benefit(randomised.x).mean()), remarks
                )
                if first.trimmed > _MUCH_TRIMMED * len(chosen.y):
                    remarks.warn(
                        f"{first.trimmed:,} of {len(chosen.y):,} rows of observational were "
                        "trimmed, since their covariates all but decide their arm. Check for a "
                        "covariate that records the treatment."
                    )
            second = second_step(randomised, first, np.random.default_rng([seed, 0, 1]))
        if data.auxiliaries and registry is None and not second.benefit.gamma:
            remarks.note(
                "The auxiliaries showed no pattern of benefit that held, so they were not used."
            )
    benefit = second.benefit
    trimmed = first.trimmed if first else 0
    if not benefit.converged:
        warn("The solver stopped before it converged. Try fewer covariates.", ConvergenceWarning)
    w = scaling.restore(benefit.along) * bool(benefit.gamma)
    coefficients = scaling.restore(benefit.coef) + benefit.gamma * w
    # The score is a difference in the mean outcome, whatever the outcome's own family.
    of_benefit = replace(data, target=Target(data.target.variable, GAUSSIAN))
    intercept = scaling.intercept(benefit.intercept, coefficients)
    rule = make_rule(of_benefit, GAUSSIAN, intercept, coefficients, scaling)
    record = TreatmentRecord(
        rule=rule.with_ranges(cohort.sheet.take(data.rows)),
        outcome=data.target,
        arms=arms,
        higher_is_better=bool(higher_is_better),
        formula=formula,
        w=w,
        gamma=float(benefit.gamma),
        slope=second.slope,
        share_treated=float(np.mean(benefit(randomised.x) > 0)),
        converged=bool(benefit.converged),
        random_state=seed,
        nobs=len(own),
        nobs_treated=int(randomised.treated.sum()),
        nobs_observational=len(chosen.y) - trimmed,
        trimmed=trimmed,
        notes=remarks.notes,
        chances_vary=bool(np.ptp(randomised.chance) > 0),
        propensity=column,
    )
    return TreatmentRule(
        record, Trial(randomised, cohort.sheet.take(data.rows[own]), first, others)
    )
