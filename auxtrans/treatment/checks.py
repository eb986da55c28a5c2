"""Signs that a trial and a registry are not what a treatment rule needs."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Mask, column_sums_of_squares
from ..data import Remarks, Sheet
from ..design import Covariates, learn_spare_columns
from ..errors import DataError, collected_warnings, counted, listing
from ..estimators import learn_scaling
from .arms import Arms
from .estimator import Patients

_COPIES = 0.9
_IMBALANCED = 5.0
_CLEAR = 3.0


def check_outcome_varies(y: Floats, name: str, argument: str) -> None:
    """Refuse a trial in which every patient had the same outcome."""
    if not len(y) or np.ptp(y) == 0:
        raise DataError(f"The outcome {name!r} does not vary in {argument}. Check its coding.")


def check_balance(
    trial: Patients, names: Sequence[str], arms: Arms, remarks: Remarks, argument: str
) -> None:
    """Refuse a covariate that records the arm, and warn of one that randomising would balance."""
    surprise = trial.treated - trial.chance
    x = trial.x
    surprise = surprise - surprise.mean()
    squares = column_sums_of_squares(x)
    spread = np.maximum(squares - x.sum(axis=0) ** 2 / len(surprise), 1e-9)
    correlation = np.abs(surprise @ x) / np.sqrt(spread * (surprise @ surprise))
    if len(copies := np.flatnonzero(correlation > _COPIES)):
        raise DataError(
            f"{listing([names[k] for k in copies.tolist()])} all but copies the treatment "
            f"{arms.name!r} in {argument}, and would hide its effect. Leave it out of the formula."
        )
    if len(unequal := np.flatnonzero(correlation * np.sqrt(len(surprise)) > _IMBALANCED)):
        remarks.warn(
            f"{listing([names[k] for k in unequal.tolist()])} differs between the trial's arms far "
            "more than chance allows. Leave it out if it was measured after treatment; if the "
            "chance of treatment varied, pass propensity=."
        )


def check_balance_of_rows(
    spec: Covariates, sheet: Sheet, trial: Patients, arms: Arms, remarks: Remarks
) -> None:
    """Check another trial on every covariate, even those that a saved rule only names."""
    unheard = Remarks()  # predicting has said what there is to say of these rows
    with collected_warnings():
        designs = [(spec, spec.build(sheet, unheard, "commonest"))]
        if spec.spare:
            with contextlib.suppress(DataError):  # the rule does not need them to be readable
                designs.append(learn_spare_columns(spec, sheet, "impute", unheard))
    for covariates, design in designs:
        if covariates.names and len(design.rows) == len(sheet):
            everyone = np.ones(len(sheet))
            scaling = learn_scaling(design.x, everyone, everyone > 0)
            standardised = replace(trial, x=scaling.take(design.x, design.rows))
            names = [covariates.names[k] for k in scaling.kept]
            check_balance(standardised, names, arms, remarks, sheet.data.argument)


def report_losses(randomised: Floats, used: Floats, arms: Arms, remarks: Remarks) -> None:
    """Count the trial's lost rows by arm, and warn if one arm lost clearly more."""
    sizes, kept = (np.array([(rows == arm).sum() for arm in (0, 1)]) for rows in (randomised, used))
    lost = sizes - kept
    share = 1 - kept.sum() / sizes.sum()
    if not lost.any():
        return
    parts = (
        f"{gone:,} of {size:,} with {label!r}"
        for gone, size, label in zip(lost, sizes, arms.labels, strict=True)
    )
    message = f"The trial's rows that could not be used are {' and '.join(parts)}."
    remarks.note(message)
    if np.ptp(lost / sizes) > _CLEAR * np.sqrt(share * (1 - share) * (1 / sizes).sum()):
        remarks.warn(
            f"{message} So unequal a loss can bias the rule and its validation. Find out why."
        )


def repeats_the_trial(registry: Patients, trial: Patients, remarks: Remarks) -> Mask:
    """Mark the registry's rows that are the trial's own, which would leak into validation."""
    probe = np.random.default_rng(0).normal(size=trial.x.shape[1])

    def keys(rows: Patients, treated: Floats) -> Floats:
        return np.round(rows.x @ probe + np.pi * rows.y + np.e * treated, 8)

    # Rows that match by chance would as often match a patient of the other arm.
    same, other = (
        np.isin(keys(trial, arm), keys(registry, registry.treated)).sum()
        for arm in (trial.treated, 1 - trial.treated)
    )
    if same <= 2 * other + 10:
        return np.zeros(len(registry.y), bool)
    found = np.isin(keys(registry, registry.treated), keys(trial, trial.treated))
    message = f"Left out {counted(int(found.sum()), 'row')} of observational that trial has too."
    remarks.note(message)
    remarks.warn(f"{message} Pass each patient once.")
    return found


def note_opposite_effects(trial: Patients, registry_benefit: float, remarks: Remarks) -> None:
    """Say so if the registry favours the arm that the trial clearly shows to be worse."""
    observed = (
        (trial.y - trial.y.mean())
        * (trial.treated - trial.chance)
        / (trial.chance * (1 - trial.chance))
    )
    clear = abs(observed.mean()) > _CLEAR * observed.std() / np.sqrt(len(observed))
    if clear and registry_benefit / observed.mean() < -0.5:
        remarks.note(
            f"The mean benefit is {observed.mean():.3g} in the trial but {registry_benefit:.3g} in "
            "the registry. Confounding can do that, and so can arms that are coded the other way "
            "round."
        )
