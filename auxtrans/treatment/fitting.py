"""Fitting a treatment rule from a formula, a trial and perhaps a registry."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..data import Remarks, Table
from ..design import Arguments, Reading, Target, formula_context, readers
from ..errors import ConvergenceWarning, OptionError, check_flag, warn
from ..families import GAUSSIAN
from ..fitting import Rarity, make_rule
from ..rule import Rule
from ..runtime import resolve_seed, serial_blas
from . import data_checks
from .arms import Arms
from .lasso import LassoFit
from .reading import TreatmentData, check_registry_has_outcome, read_patients
from .record import TreatmentRecord, Trial
from .results import TreatmentRule
from .weighted_estimator import FirstStep, SecondStep, first_step, second_step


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
    labels: Any = None,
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
    positive, missing, flag_missing, context, labels
        As in :meth:`AuxTransfer.from_formula`.

    Returns
    -------
    TreatmentRule
    """
    readers.check_formula(formula)
    check_flag("higher_is_better", higher_is_better)
    if not isinstance(treatment, str):
        raise OptionError(f"treatment must be a column's name; got {type(treatment).__name__}.")
    seed = resolve_seed(random_state)
    reading = Reading(missing=missing, flag_missing=flag_missing, positive=positive, labels=labels)
    table = Table(trial, "trial")
    registry = None if observational is None else Table(observational, "observational")

    with Remarks() as remarks:
        arms = Arms.learn(table, treatment, treated, remarks)
        names = formula_context(context)
        arguments = Arguments([table], remarks, names)
        propensity_column = _propensity_column(propensity, table)
        reserved = [treatment] if propensity_column is None else [treatment, propensity_column]
        cohort = readers.from_tables(formula, table, registry, names, reading, remarks, reserved)
        if registry is not None:
            check_registry_has_outcome(cohort, registry, remarks)
        data = read_patients(cohort, arms, propensity, arguments, bool(higher_is_better))

        with serial_blas():
            first = None if registry is None else _fit_registry(data, seed, remarks)
            second = second_step(data.trial, first, np.random.default_rng([seed, 0, 1]))
        if data.dataset.auxiliaries and registry is None and not second.benefit.gamma:
            remarks.note(
                "The auxiliaries showed no pattern of benefit that held, so they were not used."
            )
    if not second.converged:
        warn("The solver stopped before it converged. Try fewer covariates.", ConvergenceWarning)

    record = _make_record(formula, data, first, second, seed, propensity_column, remarks.notes)
    trial_sheet = data.sheet.take(data.trial_rows)
    return TreatmentRule(record, Trial(data.trial, trial_sheet, first, data.registry_outcomes))


def _propensity_column(propensity: Any, trial: Table) -> str | None:
    """Return the column that holds the propensity, if one does, since it is no covariate.

    A propensity that is computed from covariates leaves those in the rule.
    """
    if isinstance(propensity, str) and propensity in trial:
        return propensity
    return None


def _fit_registry(data: TreatmentData, seed: int, remarks: Remarks) -> FirstStep:
    """Run step one on the registry's own patients, and remark on what it shows."""
    registry = data_checks.drop_trial_rows(data.registry, data.trial, remarks)
    data.arms.check_sizes(registry.treated, "observational")
    first = first_step(registry, data.trial, np.random.default_rng([seed, 0, 0]))
    mean_benefit = float(first.benefit.predict(data.trial.x).mean())
    data_checks.note_opposite_effects(data.trial, mean_benefit, remarks)
    data_checks.warn_of_heavy_trimming(first.trimmed, len(registry), remarks)
    return first


def _rule_on_original_scale(data: TreatmentData, benefit: LassoFit) -> tuple[Rule, Floats]:
    """Undo the standardising. Return the rule, whose coefficients are δ + γw, and w if γ ≠ 0."""
    scaling = data.scaling
    w = scaling.restore(benefit.direction)
    if not benefit.gamma:
        w *= 0
    coefficients = scaling.restore(benefit.coef) + benefit.gamma * w
    intercept = scaling.intercept(benefit.intercept, coefficients)
    # The score is a difference in the mean outcome, whatever the outcome's own family.
    dataset = replace(data.dataset, target=Target(data.dataset.target.variable, GAUSSIAN))
    sheet = data.sheet.take(dataset.rows)
    rarity = Rarity(dataset, sheet, used=coefficients != 0)
    in_trial = np.isin(dataset.rows, data.trial_rows)
    summary = rarity.summarise(scaling, fitted=in_trial)
    # Step one's direction is saved too, and the registry alone fitted it.
    in_registry = dataset.rows >= len(data.sheet.data)
    rare_in_registry = rarity.among(in_registry) & (w != 0)
    summary = replace(summary, rare=summary.rare | rare_in_registry)
    rule = make_rule(dataset, GAUSSIAN, intercept, coefficients, summary)
    rule = replace(rule, rare_target=rarity.has_rare_target(in_trial))
    return rule.with_ranges(sheet), w


def _make_record(
    formula: str,
    data: TreatmentData,
    first: FirstStep | None,
    second: SecondStep,
    seed: int,
    propensity_column: str | None,
    notes: tuple[str, ...],
) -> TreatmentRecord:
    """Gather what is kept of a fit."""
    trial = data.trial
    rule, w = _rule_on_original_scale(data, second.benefit)
    return TreatmentRecord(
        rule=rule,
        outcome=data.dataset.target,
        arms=data.arms,
        higher_is_better=data.higher_is_better,
        formula=formula,
        w=w,
        gamma=float(second.benefit.gamma),
        slope=second.slope,
        share_treated=float(np.mean(second.benefit.predict(trial.x) > 0)),
        converged=bool(second.converged),
        random_state=seed,
        nobs=len(trial),
        nobs_treated=int(trial.treated.sum()),
        nobs_observational=first.nobs if first else 0,
        trimmed=first.trimmed if first else 0,
        notes=notes,
        propensity_varies=bool(np.ptp(trial.propensity) > 0),
        propensity_column=propensity_column,
    )
