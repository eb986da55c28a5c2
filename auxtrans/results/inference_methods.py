"""What needs the training rows: intervals, and the problems that were solved."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Ints, as_dense
from ..data import Remarks
from ..design import Dataset
from ..errors import (
    DataError,
    OptionError,
    UnavailableError,
    check_count,
    check_flag,
    collected_warnings,
    reject_unknown,
)
from ..estimators import METHODS, Component, Setup, with_kept_sources
from ..fitting import Training
from ..formula import term_label
from ..inference import INTERCEPT_COLUMN, TimedRows, debias, differences, proportional_hazards
from ..options import design_columns
from ..runtime import workers
from .base import ResultsBase
from .confidence_intervals import DebiasedResults

if TYPE_CHECKING:
    from ..solvers import convex


def _columns_to_estimate(terms: Any, data: Dataset) -> list[int]:
    """Return the design columns of some terms, after the intercept if it is among them."""
    has_intercept = data.target.family.has_intercept
    if terms is None:
        return [INTERCEPT_COLUMN] * has_intercept + list(range(len(data.covariates.names)))
    asked = [terms] if isinstance(terms, str) or not np.iterable(terms) else list(terms)
    covariates = [term for term in asked if term != "Intercept"]
    columns = list(design_columns("terms", covariates, data))
    if len(covariates) < len(asked) and has_intercept:  # or else it only centres the score
        columns.insert(0, INTERCEPT_COLUMN)
    if not columns:
        raise OptionError("terms is empty. Name at least one covariate, or pass None for all.")
    return columns


def _usual_step(data: Dataset, column: int) -> float:
    """Return a column's interquartile range; for an indicator, or if that is 0, its whole range."""
    if column == INTERCEPT_COLUMN:
        return 1.0
    values = as_dense(data.x[:, [column]])[data.has_target, 0]
    interquartile_range = np.ptp(np.quantile(values, (0.25, 0.75)))
    if interquartile_range and len(np.unique(values)) > 2:
        return float(interquartile_range)
    return float(np.ptp(values)) or 1.0


def _require_source_rows(data: Dataset) -> None:
    if not data.target.family.has_intercept:
        raise OptionError(
            f"use_source=True needs a stand-in for the target's mean, which "
            f"family={data.target.family.name!r} does not have. Leave it out."
        )
    if data.has_target.all():
        raise DataError(
            "use_source=True needs rows that have auxiliaries but no target, and this fit has "
            "none. Fit with source=, or leave use_source out."
        )
    if data.offset is not None and np.isnan(data.offset).any():
        raise DataError("use_source=True needs the offset in every row. Fill its missing values.")


def _differing_columns(training: Training) -> list[str]:
    """Name the covariates and auxiliaries in which the source-only rows plainly differ."""
    data = training.data
    names = [*data.covariates.names, *(auxiliary.name for auxiliary in data.auxiliaries)]
    differs = np.concatenate(differences(training.setup))
    return [names[k] for k in np.flatnonzero(differs)]


class Inferring(ResultsBase):
    """Intervals and cvxpy problems."""

    def debiased(
        self,
        terms: Any = None,
        use_source: bool = False,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DebiasedResults:
        """Estimate the target's regression model without shrinkage, with standard errors.

        Each estimate is one step on the decorrelated score, from a relaxed refit of the rule.
        The model must be right, and sparse. ``weights`` count as sampling weights and
        ``groups`` as clusters; both give sandwich standard errors.

        Parameters
        ----------
        terms : str or list of str, optional
            Terms or design columns. By default, any intercept and every column.
        use_source : bool
            Let the rows without a target narrow the intervals, through their auxiliaries. This
            assumes that chance alone decided which rows have a target.
        n_jobs, progress
            As in :meth:`AuxTransfer.fit`.

        Returns
        -------
        DebiasedResults
            A term that the data cannot estimate is NaN there, and ``reasons`` says why.
        """
        rule = self._rule
        rule.family.require_means("debiased() needs", "Fit again with loss='logistic'.")
        training = self._rows_for("debiased()")
        data = training.data
        columns = _columns_to_estimate(terms, data)
        check_flag("use_source", use_source)
        differing = []
        if use_source:
            _require_source_rows(data)
            differing = _differing_columns(training)
        robust = use_source or data.weights is not None or data.groups is not None
        robust |= rule.family.needs_sandwich
        names = list(rule.covariates.names)
        coefficients = rule.coefficients[rule.positions]
        with workers(n_jobs, progress, "Debiasing") as threads:
            setup = replace(training.setup, workers=threads)
            estimates = debias(setup, coefficients, names, columns, robust, use_source)
        labels = ["Intercept" if k == INTERCEPT_COLUMN else names[k] for k in columns]
        steps = np.array([_usual_step(data, k) for k in columns])
        return DebiasedResults(self._record, labels, estimates, robust, steps, differing)

    def check_proportional_hazards(self, data: Any = None, **rows: Any) -> pd.DataFrame:
        """Test whether the rule's hazard ratios change over time, as R's ``cox.zph`` does.

        Parameters
        ----------
        data : DataFrame, optional
            Other patients, with the target. By default, the training rows.
        **rows
            ``endog``, ``weights``, ``offset`` and ``unseen``, as in :meth:`evaluate`.

        Returns
        -------
        DataFrame
            ``chi2``, ``df`` and ``pvalue``; a small p-value speaks against proportional hazards.
            The first row tests the score as a whole, and the others each term that the rule uses.
            With five events for each column, the terms are refitted and tested together too.
        """
        rule = self._rule
        if not rule.baseline.curves:
            raise OptionError(
                "Proportional hazards are assumed for a target such as Surv(time, event), and this "
                f"rule has family={self.family!r}. Use validate() to check it."
            )
        reject_unknown(rows, ("endog", "weights", "offset", "unseen"))
        scored = self._score_rows(data, **rows)
        patients = scored.heldout
        if not rule.family.information(patients.y):
            raise DataError("data has too few events to test anything: none. Check its status.")
        groups = None
        if data is None:
            training = self._rows_for("The check").data
            groups = None if training.groups is None else training.groups[training.has_target]
        with collected_warnings():  # scoring has given them
            x = rule.design(scored.sheet.take(scored.rows), Remarks(), "commonest").x
        terms = {
            term_label(term): np.flatnonzero(np.isin(rule.positions, span))
            for term, span in rule.spans().items()
        }
        timed = TimedRows(rule.family, patients.y, patients.offset, patients.weights, groups)
        return proportional_hazards(timed, patients.score - patients.offset, x, terms)

    def _half(self, half: int, penalty: str) -> tuple[Setup, Ints, Component]:
        """Return one half's setup, rows and estimate, if it had the step with this ``penalty``."""
        training = self._rows_for("A cvxpy problem")
        estimate = self._record.estimate
        check_count("half", half, 1)
        if half > len(estimate.components):
            raise OptionError(f"half must be from 1 to {len(estimate.components)}; got {half!r}.")
        component = estimate.components[half - 1]
        rows = training.component_rows[half - 1]
        if rows is None:
            rows = np.arange(len(training.data.rows))
        if np.isnan(getattr(component, penalty)) or self.method not in METHODS:
            raise UnavailableError(
                f"This fit of method={self.method!r} has no such step. Use 'crossfit'."
            )
        setup = training.setup
        if estimate.verdicts:
            setup = with_kept_sources(setup, estimate.verdicts)
        return setup, rows, component

    def pooled_problem(self, half: int = 1) -> convex.CvxpyProblem:
        """State the pooled problem (the paper's equation 2) at the penalty that was used.

        Parameters
        ----------
        half : int
            Which half's rows, from 1.

        Returns
        -------
        cvxpy.Problem
            Unsolved, on the covariates' own scale; ``var_dict`` has ``"w"`` and ``"c"``.
        """
        from ..fitting import problems

        setup, rows, component = self._half(half, "lambda_pool")
        return problems.pooled_problem(setup, rows, component)

    def calibration_problem(self, half: int = 1, k: str | None = None) -> convex.CvxpyProblem:
        """State the correction step (the paper's equation 4) at the penalty that was used.

        The paper calls this step calibration. It is not about the calibration of risks.

        Parameters
        ----------
        half : int
            Which half's rows and shared direction, from 1.
        k : str, optional
            The design column whose δ is held at 0. By default, that half's k*.

        Returns
        -------
        cvxpy.Problem
            Unsolved; ``var_dict`` has ``"delta"``, ``"gamma"`` and ``"c"``.
        """
        from ..fitting import problems

        setup, rows, component = self._half(half, "lambda_cal")
        column = component.k_star
        if k is not None:
            columns = design_columns("k", k, self._rows_for("k").data)
            if len(columns) != 1:
                raise OptionError(f"k must be one design column, but {k!r} has {len(columns)}.")
            column = columns[0]
        return problems.calibration_problem(setup, rows, component, self._record.method, column)
