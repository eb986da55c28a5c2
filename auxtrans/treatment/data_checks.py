"""Signs that a trial and a registry are not what a treatment rule needs."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, column_sums_of_squares
from ..data import Remarks, Sheet
from ..design import Covariates, FillRules, learn_spare_columns
from ..errors import DataError, collected_warnings, counted, listing
from ..estimators import learn_scaling
from .arms import Arms
from .patients import Patients

#: A covariate whose correlation with the arm is larger than this is taken to record it.
_COPY_CORRELATION = 0.9
#: Standard errors by which a covariate may differ between the arms of a trial.
_IMBALANCE_Z = 5.0
#: Standard errors beyond which a difference between the arms, in losses or in outcome, is clear.
_CLEAR_Z = 3.0
#: Keeps a column that is constant in the trial from dividing by 0.
_SMALLEST_SUM_OF_SQUARES = 1e-9
#: Standard deviations of the outcome that differ by this factor suggest different units.
_LARGEST_SD_RATIO = 5
#: The share of the registry that may be trimmed without a warning.
_LARGEST_TRIMMED_SHARE = 0.25
#: The registry opposes the trial if its mean benefit is below this multiple of the trial's.
_OPPOSITE_RATIO = -0.5
#: Rows are the same if their fingerprints agree to this many decimals.
_FINGERPRINT_DECIMALS = 8
#: The trial may match this many registry rows, beyond twice the matches that chance gives.
_SPARE_MATCHES = 10


def check_outcome_varies(y: Floats, name: str, argument: str) -> None:
    """Refuse a trial in which every patient had the same outcome."""
    if not len(y) or np.ptp(y) == 0:
        raise DataError(f"The outcome {name!r} does not vary in {argument}. Check its coding.")


def check_outcome_units(trial_y: Floats, registry_y: Floats, name: str, remarks: Remarks) -> None:
    """Warn if a measured outcome has very different standard deviations in the two tables."""
    sd_ratio = registry_y.std() / trial_y.std()
    if not 1 / _LARGEST_SD_RATIO < sd_ratio < _LARGEST_SD_RATIO:
        remarks.warn(
            f"{name!r} has SD {trial_y.std():.3g} in trial but {registry_y.std():.3g} in "
            "observational. Check that its units are the same."
        )


def check_balance(
    trial: Patients, names: Sequence[str], arms: Arms, remarks: Remarks, argument: str
) -> None:
    """Refuse a covariate that records the arm, and warn of one that randomising would balance."""
    correlation = _absolute_correlations(trial.x, trial.treatment_residual)
    copies = [names[k] for k in np.flatnonzero(correlation > _COPY_CORRELATION).tolist()]
    if copies:
        raise DataError(
            f"{listing(copies)} all but copies the treatment {arms.name!r} in {argument}, and "
            "would hide its effect. Leave it out of the formula."
        )
    z = correlation * np.sqrt(len(trial))
    imbalanced = [names[k] for k in np.flatnonzero(z > _IMBALANCE_Z).tolist()]
    if imbalanced:
        remarks.warn(
            f"{listing(imbalanced)} differs between the trial's arms far more than chance allows. "
            "Leave it out if it was measured after treatment; if the chance of treatment varied, "
            "pass propensity=."
        )


def _absolute_correlations(x: Matrix, values: Floats) -> Floats:
    """Return each column's absolute correlation with ``values``, without centring a sparse x.

    With r the centred values, that is ``|r @ x_j| / sqrt((x_j @ x_j - sum(x_j)**2 / n) * r @ r)``.
    """
    centred = values - values.mean()
    sums_of_squares = column_sums_of_squares(x) - x.sum(axis=0) ** 2 / len(centred)
    sums_of_squares = np.maximum(sums_of_squares, _SMALLEST_SUM_OF_SQUARES)
    return np.abs(centred @ x) / np.sqrt(sums_of_squares * (centred @ centred))


def check_balance_of_another_trial(
    rule_covariates: Covariates, sheet: Sheet, trial: Patients, arms: Arms, remarks: Remarks
) -> None:
    """Check another trial on every covariate, even those that a saved rule only names."""
    discarded = Remarks()  # predicting has said what there is to say of these rows
    with collected_warnings():
        designs = [(rule_covariates, rule_covariates.build(sheet, discarded, "commonest"))]
        if rule_covariates.spare:
            with contextlib.suppress(DataError):  # the rule does not need them to be readable
                designs.append(
                    learn_spare_columns(rule_covariates, sheet, "impute", discarded, FillRules())
                )
    for covariates, design in designs:
        if covariates.names and len(design.rows) == len(sheet):
            weights = np.ones(len(sheet))
            scaling = learn_scaling(design.x, weights, weights > 0)
            standardised = replace(trial, x=scaling.take(design.x, design.rows))
            names = [covariates.names[k] for k in scaling.kept]
            check_balance(standardised, names, arms, remarks, sheet.data.argument)


def report_lost_rows(randomised: Floats, used: Floats, arms: Arms, remarks: Remarks) -> None:
    """Count the trial's lost rows by arm, and warn if one arm lost clearly more.

    ``randomised`` holds the treatment's indicator in all rows, and ``used`` in the usable ones.
    """
    n_randomised = _arm_sizes(randomised)
    n_used = _arm_sizes(used)
    n_lost = n_randomised - n_used
    if not n_lost.any():
        return
    by_arm = [
        f"{lost:,} of {size:,} with {label!r}"
        for lost, size, label in zip(n_lost, n_randomised, arms.labels, strict=True)
    ]
    message = f"The trial's rows that could not be used are {' and '.join(by_arm)}."
    remarks.note(message)

    # The z test of two proportions.
    difference = np.ptp(n_lost / n_randomised)
    pooled_share = 1 - n_used.sum() / n_randomised.sum()
    se = np.sqrt(pooled_share * (1 - pooled_share) * (1 / n_randomised).sum())
    if difference > _CLEAR_Z * se:
        remarks.warn(
            f"{message} So unequal a loss can bias the rule and its validation. Find out why."
        )


def _arm_sizes(treated: Floats) -> Ints:
    return np.array([(treated == 0).sum(), (treated == 1).sum()])


def drop_trial_rows(registry: Patients, trial: Patients, remarks: Remarks) -> Patients:
    """Drop the registry's rows that are the trial's own, which would leak into validation."""
    registry_prints = _fingerprints(registry)
    trial_prints = _fingerprints(trial)
    # Rows that match by chance would as often match a patient of the other arm.
    swapped_prints = _fingerprints(replace(trial, treated=1 - trial.treated))
    matches = np.isin(trial_prints, registry_prints).sum()
    chance_matches = np.isin(swapped_prints, registry_prints).sum()

    repeated: Mask = np.zeros(len(registry), bool)
    if matches > 2 * chance_matches + _SPARE_MATCHES:
        repeated = np.isin(registry_prints, trial_prints)
        rows = counted(int(repeated.sum()), "row")
        message = f"Left out {rows} of observational that trial has too."
        remarks.note(message)
        remarks.warn(f"{message} Pass each patient once.")
    return registry.take(np.flatnonzero(~repeated))


def _fingerprints(patients: Patients) -> Floats:
    """Reduce each row's covariates, outcome and arm to one number, by a fixed projection."""
    projection = np.random.default_rng(0).normal(size=patients.x.shape[1])
    projected = patients.x @ projection + np.pi * patients.y + np.e * patients.treated
    return np.round(projected, _FINGERPRINT_DECIMALS)


def note_opposite_effects(trial: Patients, registry_benefit: float, remarks: Remarks) -> None:
    """Say so if the registry favours the arm that the trial clearly shows to be worse.

    The trial's benefit is the mean of ``(y - mean(y)) * (a - e) / (e * (1 - e))``.
    """
    treatment_variance = trial.propensity * (1 - trial.propensity)
    observed = (trial.y - trial.y.mean()) * trial.treatment_residual / treatment_variance
    trial_benefit = observed.mean()
    is_clear = abs(trial_benefit) > _CLEAR_Z * observed.std() / np.sqrt(len(observed))
    if is_clear and registry_benefit / trial_benefit < _OPPOSITE_RATIO:
        remarks.note(
            f"The mean benefit is {trial_benefit:.3g} in the trial but {registry_benefit:.3g} in "
            "the registry. Confounding can do that, and so can arms that are coded the other way "
            "round."
        )


def warn_of_heavy_trimming(trimmed: int, n_rows: int, remarks: Remarks) -> None:
    """Warn if much of the registry was trimmed for poor overlap."""
    if trimmed > _LARGEST_TRIMMED_SHARE * n_rows:
        remarks.warn(
            f"{trimmed:,} of {n_rows:,} rows of observational were trimmed, since their covariates "
            "all but decide their arm. Check for a covariate that records the treatment."
        )
