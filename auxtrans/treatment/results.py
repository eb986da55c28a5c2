"""A fitted treatment rule."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Remarks, Sheet
from ..design import UNSEEN, Arguments
from ..display import frames, plots
from ..errors import (
    ConvergenceWarning,
    DataError,
    OptionError,
    UnavailableError,
    check_choice,
    check_count,
    counted,
    warn,
    warn_of_unused,
)
from ..runtime import resolve_seed, serial_blas
from ..validation import runner
from . import checks
from . import record as storage
from .estimator import FirstStep, Patients
from .record import TreatmentRecord
from .validation import TreatmentValidation, cross_validate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_FOLDS = 10
_REPEATS = 3


@dataclass(frozen=True)
class Trial:
    """The rows behind a rule, which are not saved."""

    patients: Patients
    sheet: Sheet
    registry: FirstStep | None
    registry_outcomes: Floats  #: by which its rows are known if they come again


class TreatmentRule:
    """Who benefits from a treatment. Get one from :func:`treatment_rule` or :func:`load`.

    Attributes
    ----------
    params : Series
        The intercept and the coefficients of the benefit, on the covariates' own scale.
    gamma : float
        The weight of step one's direction in the rule: 1 as it stands, 0 not at all.
    share_treated : float
        The share of the trial's patients whom the rule would treat.
    nobs, nobs_observational : int
        The rows used, after trimming.
    converged : bool
    random_state : int
    notes : tuple of str
    """

    def __init__(self, record: TreatmentRecord, trial: Trial | None = None) -> None:
        self._record = record
        self._trial = trial
        self._cross_validations: dict[tuple[int, int, int], tuple[Floats, bool]] = {}
        rule = record.rule
        self.params = pd.Series(
            np.r_[rule.intercept, rule.coefficients], ["Intercept", *rule.names]
        )
        self.gamma = record.gamma
        self.share_treated = record.share_treated
        self.nobs = record.nobs
        self.nobs_observational = record.nobs_observational
        self.converged = record.converged
        self.random_state = record.random_state
        self.notes = record.notes

    def __repr__(self) -> str:
        record = self._record
        return f"<TreatmentRule: {record.arms.name} for {record.outcome.name}, {self.nobs} rows>"

    def _rows(self, purpose: str) -> Trial:
        if self._trial is None:
            raise UnavailableError(
                f"{purpose} needs the trial's rows, which a loaded rule does not hold. Pass data."
            )
        return self._trial

    def _benefit(self, sheet: Sheet, remarks: Remarks, unseen: str) -> Floats:
        check_choice("unseen", unseen, UNSEEN)
        score = self._record.rule.score(sheet, remarks, unseen)
        largest = np.ptp(self._record.outcome.family.mean_range)  # 1, for a difference in risk
        return score.clip(-largest, largest)

    def predict(
        self, data: Any = None, which: str = "benefit", *, unseen: str = "raise"
    ) -> pd.Series:
        """Give each patient's benefit, or the arm to give.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates; by default, the trial's.
        which : {"benefit", "treatment"}
            The benefit is on the outcome's scale, and is positive where the treated arm is better.
            For a binary outcome it is a difference in risk. The arm has its own label.
        unseen : {"raise", "missing", "commonest"}
            As in :meth:`AuxTransferResults.predict`.

        Returns
        -------
        Series
            With a missing value where a covariate has one.
        """
        check_choice("which", which, ("benefit", "treatment"))
        record = self._record
        sheet = (
            self._rows("predict()").sheet
            if data is None
            else record.rule.sheet(data, [record.arms.name])
        )
        with Remarks() as remarks:
            benefit = pd.Series(
                self._benefit(sheet, remarks, unseen), sheet.data.index[sheet.rows], name="benefit"
            )
        if which == "benefit":
            return benefit
        arms = pd.Series(record.arms.labels, name=record.arms.name).iloc[
            (benefit > 0).to_numpy(int)
        ]
        arms = arms.astype(object) if benefit.isna().any() else arms  # or 1 would become 1.0
        return arms.set_axis(benefit.index).where(benefit.notna().to_numpy())

    def tidy(self) -> pd.DataFrame:
        """Give each coefficient with its ``shared`` part (γw) and its ``correction`` (δ)."""
        rule = self._record.rule
        shared = self.gamma * self._record.w + 0.0
        return frames.coefficients(rule, shared, rule.coefficients - shared)

    def plot_coefficients(self, max_terms: int = 20, ax: Axes | None = None) -> Axes:
        """Draw the largest standardised coefficients, split into shared part and correction."""
        check_count("max_terms", max_terms, 1)
        return plots.coefficients(self.tidy(), max_terms, ax)

    def validate(
        self,
        data: Any = None,
        *,
        folds: int = _FOLDS,
        repeats: int = _REPEATS,
        propensity: Any = None,
        random_state: Any = None,
        n_jobs: int | None = 1,
        client: Any = None,
        progress: bool | None = None,
        unseen: str = "raise",
    ) -> TreatmentValidation:
        """Estimate the mean outcome under the rule, beside treating everyone and treating no one.

        Only held-out trial rows count. All that the trial's outcomes shape is fitted again in
        each fold; what the registry taught stays as it is.

        Parameters
        ----------
        data : DataFrame, optional
            Another randomised trial, in place of cross-validation. This works on a loaded rule.
        folds, repeats, random_state, n_jobs, client, progress
            As in :meth:`AuxTransferResults.validate`.
        propensity : float, str or array_like, optional
            With ``data``, as in :func:`treatment_rule`. By default the column that the fit read,
            or else the share treated.
        unseen
            With ``data``, as in :meth:`predict`.

        Returns
        -------
        TreatmentValidation
        """
        check_choice("unseen", unseen, UNSEEN)
        if data is not None:
            unused = {
                "folds": None if folds == _FOLDS else folds,
                "repeats": None if repeats == _REPEATS else repeats,
            }
            warn_of_unused(unused, "new data are not split")
            runner.check_idle_runner(random_state, n_jobs, client, progress)
            return self._validate_on(data, propensity, unseen)
        if propensity is not None:
            raise OptionError(
                "propensity is for new data. Cross-validation uses what the fit was given."
            )
        check_count("folds", folds, 2)
        check_count("repeats", repeats, 1)
        runner.check_runner(n_jobs, progress)
        trial = self._rows("Cross-validation")
        seed = resolve_seed(self.random_state if random_state is None else random_state)
        # The summary needs the default cross-validation, which users then ask for themselves.
        scheme = folds, repeats, seed
        if client is not None or progress or scheme not in self._cross_validations:
            with serial_blas():
                self._cross_validations[scheme] = cross_validate(
                    trial.patients, trial.registry, *scheme, n_jobs, client, progress
                )
        predicted, converged = self._cross_validations[scheme]
        if not converged:
            warn("A refit did not converge. Try fewer covariates.", ConvergenceWarning)
        how = f"{min(folds, self.nobs)}-fold cross-validation"
        how += f", repeated {repeats} times" * (repeats > 1)
        return TreatmentValidation(
            self._record, trial.patients, predicted, trial.sheet.data.index[trial.sheet.rows], how
        )

    def _chances(self, propensity: Any, sheet: Sheet, treated: Floats, remarks: Remarks) -> Floats:
        """Read another trial's chances as the first trial's were read, unless they are given."""
        record = self._record
        if propensity is None and record.propensity in sheet.data:
            propensity = record.propensity
        elif propensity is None and record.chances_vary:
            remarks.warn(
                "The chance of treatment varied in the rule's own trial, but data does not state "
                "it, so every row was given the share treated. Pass propensity=, as a column if it "
                "varied here too, or as a number if it did not."
            )
        return record.arms.chances(propensity, Arguments(sheet.tables, remarks), treated)

    def _refuse_known_rows(self, y: Floats, remarks: Remarks) -> None:
        if self._trial and np.array_equal(y, self._trial.patients.y):
            remarks.warn(
                "These are the trial's own rows, which flatter the rule. Call validate() with no "
                "data."
            )
        if self._trial and np.array_equal(y, self._trial.registry_outcomes):
            raise DataError(
                "These are the registry's rows, which are neither new nor randomised. Call "
                "validate() with no data."
            )

    def _validate_on(self, data: Any, propensity: Any, unseen: str) -> TreatmentValidation:
        record = self._record
        arms = self._record.arms
        sheet = record.rule.sheet(data, [arms.name])
        with Remarks() as remarks:
            y = replace(record.rule, target=record.outcome).truth(sheet, remarks)
            record.outcome.check(y, remarks)
            y = y if record.higher_is_better else -y
            treated = arms.read(sheet.data, remarks)
            benefit = self._benefit(sheet, remarks, unseen)
            chance = self._chances(propensity, sheet, treated, remarks)
            rows = np.flatnonzero(~np.isnan(y + treated + benefit))
            arms.check_sizes(treated[rows], "data")
            if len(rows) < len(y):
                remarks.warn(
                    f"Left out {counted(len(y) - len(rows), 'row')} with no arm, outcome or "
                    "prediction."
                )
            self._refuse_known_rows(y[rows], remarks)
            everyone = Patients(np.empty((len(y), 0)), treated, y, np.empty((0, len(y))), chance)
            trial = everyone.take(rows)
            checks.check_outcome_varies(trial.y, record.outcome.name, "data")
            checks.check_balance_of_rows(
                record.rule.covariates, sheet.take(rows), trial, arms, remarks
            )
            checks.report_losses(treated, trial.treated, arms, remarks)
        predicted = np.array([[benefit[rows]], [np.full(len(rows), trial.y.mean())]])
        return TreatmentValidation(
            record, trial, predicted, sheet.data.index[rows], "applying the rule to another trial"
        )

    def _judged(self) -> TreatmentRecord:
        if self._record.verdict is None and self._trial is not None:
            self._record = replace(self._record, verdict=self.validate().verdict)
        return self._record

    def summary(self, max_rows: int | None = 12) -> Summary:
        """Summarise the rule. The first call cross-validates it, to say whether it shows a gain.

        Parameters
        ----------
        max_rows : int or None
            The most coefficients to list.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .summary import summarise

        if max_rows is not None:
            check_count("max_rows", max_rows, 1)
        return summarise(self._judged(), self.tidy(), max_rows)

    def save(self, path: Any) -> None:
        """Write the rule to a file that holds no rows and no code; read it with :func:`load`."""
        storage.write(self._judged(), path)
