"""A fitted treatment rule."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Remarks
from ..design import UNSEEN
from ..display import frames, plots
from ..errors import (
    ConvergenceWarning,
    OptionError,
    UnavailableError,
    check_choice,
    check_count,
    warn,
    warn_of_unused,
)
from ..runtime import resolve_seed, serial_blas
from ..validation import parallel_runner
from . import rule_file
from .cross_validation import cross_validate
from .external_validation import validate_on_another_trial
from .record import TreatmentRecord, Trial
from .validation import TreatmentValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_FOLDS = 10
_REPEATS = 3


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
        #: By folds, repeats and seed: the predictions, and whether every refit converged.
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

    def _require_trial(self, purpose: str) -> Trial:
        if self._trial is None:
            raise UnavailableError(
                f"{purpose} needs the trial's rows, which a loaded rule does not hold. Pass data."
            )
        return self._trial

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
        if data is None:
            sheet = self._require_trial("predict()").sheet
        else:
            sheet = record.rule.sheet(data, [record.arms.name])
        check_choice("unseen", unseen, UNSEEN)
        with Remarks() as remarks:
            values = record.benefit(sheet, remarks, unseen)
        benefit = pd.Series(values, sheet.data.index[sheet.rows], name="benefit")
        return benefit if which == "benefit" else self._better_arm(benefit)

    def _better_arm(self, benefit: pd.Series) -> pd.Series:
        """Return the treated arm's label where the benefit is above 0, and else the control's."""
        arms = self._record.arms
        labels = pd.Series(arms.labels, name=arms.name)
        chosen = labels.iloc[(benefit > 0).to_numpy(int)].set_axis(benefit.index)
        if benefit.isna().any():
            chosen = chosen.astype(object)  # or 1 would become 1.0
        return chosen.where(benefit.notna().to_numpy())

    def tidy(self) -> pd.DataFrame:
        """Give each coefficient with its ``shared`` part (γw) and its ``correction`` (δ)."""
        rule = self._record.rule
        shared = self.gamma * self._record.w + 0.0  # adding 0 turns -0.0 into 0.0
        return frames.coefficients(rule, shared, rule.coefficients - shared)

    def plot_coefficients(self, max_terms: int = 20, ax: Axes | None = None) -> Axes:
        """Draw the largest standardised coefficients, split into shared part and correction."""
        check_count("max_terms", max_terms, 1)
        return plots.coefficients(frames.in_words(self.tidy(), self._record.rule), max_terms, ax)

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
            parallel_runner.check_idle_runner(random_state, n_jobs, client, progress)
            return validate_on_another_trial(self._record, self._trial, data, propensity, unseen)
        if propensity is not None:
            raise OptionError(
                "propensity is for new data. Cross-validation uses what the fit was given."
            )
        check_count("folds", folds, 2)
        check_count("repeats", repeats, 1)
        parallel_runner.check_runner(n_jobs, progress)
        return self._cross_validate(folds, repeats, random_state, n_jobs, client, progress)

    def _cross_validate(
        self,
        folds: int,
        repeats: int,
        random_state: Any,
        n_jobs: int | None,
        client: Any,
        progress: bool | None,
    ) -> TreatmentValidation:
        trial = self._require_trial("Cross-validation")
        seed = resolve_seed(self.random_state if random_state is None else random_state)
        # The summary needs the default cross-validation, which users then ask for themselves.
        scheme = (folds, repeats, seed)
        if client is not None or progress or scheme not in self._cross_validations:
            with serial_blas():
                self._cross_validations[scheme] = cross_validate(
                    trial, folds, repeats, seed, n_jobs, client, progress
                )
        predicted, converged = self._cross_validations[scheme]
        if not converged:
            warn("A refit did not converge. Try fewer covariates.", ConvergenceWarning)
        how = f"{min(folds, self.nobs)}-fold cross-validation"
        if repeats > 1:
            how += f", repeated {repeats} times"
        index = trial.sheet.data.index[trial.sheet.rows]
        return TreatmentValidation(self._record, trial.patients, predicted, index, how)

    def _record_with_verdict(self) -> TreatmentRecord:
        """Return the record, cross-validating first if it has no verdict yet."""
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
        return summarise(self._record_with_verdict(), self.tidy(), max_rows)

    def save(self, path: Any) -> None:
        """Write the rule to a file that holds no rows and no code; read it with :func:`load`."""
        rule_file.write(self._record_with_verdict(), path)
