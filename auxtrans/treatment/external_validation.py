"""Validating a treatment rule on another randomised trial."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..data import Remarks, Sheet
from ..design import Arguments
from ..errors import DataError, counted
from . import data_checks
from .patients import Patients
from .reading_propensity import read_propensity
from .record import TreatmentRecord, Trial
from .validation import TreatmentValidation


def validate_on_another_trial(
    record: TreatmentRecord, training: Trial | None, data: Any, propensity: Any, unseen: str
) -> TreatmentValidation:
    """Apply the rule to ``data``. A loaded rule has no ``training`` rows to compare them with."""
    arms = record.arms
    sheet = record.rule.sheet(data, [arms.name])
    with Remarks() as remarks:
        y = _read_outcome(record, sheet, remarks)
        treated = arms.read(sheet.data, remarks)
        benefit = record.benefit(sheet, remarks, unseen)
        if propensity is None:
            propensity = _default_propensity(record, sheet, remarks)
        propensities = read_propensity(propensity, Arguments(sheet.tables, remarks), arms, treated)
        everyone = Patients(
            x=np.empty((len(y), 0)),
            treated=treated,
            y=y,
            auxiliaries=np.empty((0, len(y))),
            propensity=propensities,
        )
        complete = np.flatnonzero(~np.isnan(y + treated + benefit))
        trial = everyone.take(complete)

        arms.check_sizes(trial.treated, "data")
        if len(trial) < len(everyone):
            left_out = counted(len(everyone) - len(trial), "row")
            remarks.warn(f"Left out {left_out} with no arm, outcome or prediction.")
        if training is not None:
            _check_rows_are_new(trial.y, training, remarks)
        data_checks.check_outcome_varies(trial.y, record.outcome.name, "data")
        data_checks.check_balance_of_another_trial(
            record.rule.covariates, sheet.take(complete), trial, arms, remarks
        )
        data_checks.report_lost_rows(treated, trial.treated, arms, remarks)

    # The record has no model of the outcome, so this trial's mean stands in for one.
    expected_outcome = np.full(len(trial), trial.y.mean())
    predicted = np.array([[benefit[complete]], [expected_outcome]])  # as one repeat
    how = "applying the rule to another trial"
    return TreatmentValidation(record, trial, predicted, sheet.data.index[complete], how)


def _read_outcome(record: TreatmentRecord, sheet: Sheet, remarks: Remarks) -> Floats:
    """Read the outcome, signed so that higher is better."""
    y = replace(record.rule, target=record.outcome).read_target(sheet, remarks)
    record.outcome.check(y, remarks)
    return y if record.higher_is_better else -y


def _default_propensity(record: TreatmentRecord, sheet: Sheet, remarks: Remarks) -> str | None:
    """Return the column that the fit read, if it is here too; or None, for the share treated."""
    if record.propensity_column in sheet.data:
        return record.propensity_column
    if record.propensity_varies:
        remarks.warn(
            "The chance of treatment varied in the rule's own trial, but data does not state "
            "it, so every row was given the share treated. Pass propensity=, as a column if it "
            "varied here too, or as a number if it did not."
        )
    return None


def _check_rows_are_new(y: Floats, training: Trial, remarks: Remarks) -> None:
    """Warn of the trial's own rows, and refuse the registry's. Their outcomes give them away."""
    if np.array_equal(y, training.patients.y):
        remarks.warn(
            "These are the trial's own rows, which flatter the rule. Call validate() with no data."
        )
    if np.array_equal(y, training.registry_outcomes):
        raise DataError(
            "These are the registry's rows, which are neither new nor randomised. Call "
            "validate() with no data."
        )
