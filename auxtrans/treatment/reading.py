"""Reading a trial and perhaps a registry into standardised patients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..data import Remarks, Sheet, Table, column_types
from ..design import Arguments, Cohort, Dataset
from ..errors import DataError, FormulaError, listing
from ..estimators import Scaling, learn_scaling
from . import data_checks
from .arms import Arms
from .patients import Patients
from .reading_propensity import read_propensity


@dataclass(frozen=True)
class TreatmentData:
    """A trial and a registry, read with one formula and standardised together."""

    arms: Arms
    higher_is_better: bool
    sheet: Sheet  #: every row that was passed, the trial's first
    dataset: Dataset  #: the usable rows, on their own scale
    scaling: Scaling
    trial: Patients  #: the trial's usable rows that have the outcome
    trial_rows: Ints  #: their positions in the sheet
    registry: Patients  #: empty if there is no registry

    @property
    def registry_outcomes(self) -> Floats:
        """The registry's outcomes that are not missing."""
        return self.registry.y[~np.isnan(self.registry.y)]


def check_registry_has_outcome(cohort: Cohort, registry: Table, remarks: Remarks) -> None:
    """Warn if the registry lacks a column that the outcome needs."""
    needed = cohort.formula.columns([cohort.formula.target])
    absent = [name for name in needed if name not in registry]
    if absent:
        remarks.warn(
            f"observational has no column {listing(absent)}, so only its auxiliaries can be "
            "used. Check its name."
        )


def read_patients(
    cohort: Cohort, arms: Arms, propensity: Any, arguments: Arguments, higher_is_better: bool
) -> TreatmentData:
    """Read and check the cohort's rows. ``arguments`` reads the ``propensity`` from the trial."""
    remarks = arguments.remarks
    n_trial = len(arguments.tables[0])
    treated = np.concatenate([arms.read(table, remarks) for table in cohort.sheet.tables])
    propensities = np.full(len(treated), np.nan)  # the registry's are not known
    propensities[:n_trial] = read_propensity(propensity, arguments, arms, treated[:n_trial])

    dataset = _read_dataset(cohort, arms, treated, remarks)
    scaling = _learn_scaling(dataset)
    patients = Patients(
        x=scaling.take(dataset.x, np.arange(len(dataset.y))),
        treated=treated[dataset.rows],
        y=dataset.y if higher_is_better else -dataset.y,
        auxiliaries=dataset.aux,
        propensity=propensities[dataset.rows],
    )
    in_trial = dataset.rows < n_trial
    in_trial_with_outcome = np.flatnonzero(in_trial & dataset.has_target)
    data = TreatmentData(
        arms=arms,
        higher_is_better=higher_is_better,
        sheet=cohort.sheet,
        dataset=dataset,
        scaling=scaling,
        trial=patients.take(in_trial_with_outcome),
        trial_rows=dataset.rows[in_trial_with_outcome],
        registry=patients.take(np.flatnonzero(~in_trial)),
    )
    _check_patients(data, remarks)
    data_checks.report_lost_rows(treated[:n_trial], data.trial.treated, arms, remarks)
    return data


def _read_dataset(cohort: Cohort, arms: Arms, treated: Floats, remarks: Remarks) -> Dataset:
    """Read the rows that have an arm. An outcome with two values is binary."""
    cohort.require_plain_outcomes("A treatment rule")
    formula = cohort.formula
    if arms.name in (*formula.covariate_columns, *formula.outcome_columns):
        raise FormulaError(
            f"The formula names the treatment {arms.name!r}. Leave it out: every covariate is "
            "already asked whether it changes the treatment's effect."
        )
    rows = np.flatnonzero(~np.isnan(treated))
    sheet = cohort.sheet.take(rows)
    variable = cohort.variable(formula.target, sheet, Remarks(), probe=False)
    outcome = variable.read(sheet, Remarks())
    if len(column_types.outcome_labels(outcome).categories) > 2:
        cohort = replace(cohort, reading=replace(cohort.reading, family="gaussian"))
    return replace(cohort, source_has_target=True).dataset(remarks, rows)


def _learn_scaling(dataset: Dataset) -> Scaling:
    """Learn the scaling from all rows alike, and refuse covariates that are all constant."""
    weights = np.ones(len(dataset.y))
    scaling = learn_scaling(dataset.x, weights, weights > 0)
    if not len(scaling.kept):
        raise DataError(
            "Every covariate is constant, so no rule can be learned. Add one that varies."
        )
    return scaling


def _check_patients(data: TreatmentData, remarks: Remarks) -> None:
    """Check the sizes of the trial's arms, the outcome, and the balance of the covariates."""
    outcome = data.dataset.target
    data.arms.check_sizes(data.trial.treated, "trial")
    data_checks.check_outcome_varies(data.trial.y, outcome.name, "trial")
    if len(data.registry_outcomes) and not outcome.classes:
        data_checks.check_outcome_units(data.trial.y, data.registry_outcomes, outcome.name, remarks)
    names = [data.dataset.covariates.names[k] for k in data.scaling.kept]
    data_checks.check_balance(data.trial, names, data.arms, remarks, "trial")
