"""What needs the training rows: intervals, and the problems that were solved."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..data import Remarks
from ..errors import (
    DataError,
    OptionError,
    UnavailableError,
    check_count,
    collected_warnings,
    reject_unknown,
)
from ..estimators import METHODS, Component, Setup, on_curves, with_kept_sources
from ..formula import term_label
from ..inference import TimedRows, proportional_hazards
from ..options import design_columns
from ..runtime import workers
from .base import ResultsBase
from .confidence_intervals import DebiasedResults
from .debiasing import Debiasing

if TYPE_CHECKING:
    from ..solvers import convex


class Inferring(ResultsBase):
    """Intervals and cvxpy problems."""

    def debiased(
        self,
        terms: Any = None,
        use_source: bool = False,
        *,
        imputations: int | None = None,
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
        imputations : int, optional
            Draw the covariates' missing values this many times, using the target and the
            auxiliaries, and pool by Rubin's rules. The fit must have kept those rows, as
            ``missing="regress"`` does. Without it they stay filled once, and intervals are too
            short.
        n_jobs, progress
            As in :meth:`AuxTransfer.fit`.

        Returns
        -------
        DebiasedResults
            A term that the data cannot estimate is NaN there, and ``reasons`` says why.
        """
        self._rule.family.require_means("debiased() needs", "Fit again with loss='logistic'.")
        debiasing = Debiasing(self._record, self._rows_for("debiased()"), use_source, imputations)
        with workers(n_jobs, progress, "Debiasing") as threads:
            return debiasing.run(terms, threads)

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
        x = on_curves(x, rule.design_curves)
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
