"""What needs the training rows: intervals, and the problems that were solved."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Ints
from ..errors import OptionError, UnavailableError, check_count, check_flag
from ..estimators import METHODS, Component, Setup, methods, with_kept_sources
from ..inference import debias
from ..options import design_columns
from ..runtime import workers
from .base import ResultsBase
from .debiased import DebiasedResults, check_source, usual_steps

if TYPE_CHECKING:
    from ..solvers import convex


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
            Terms or design columns. By default, the intercept and every column.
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
        self._rule.family.require_means("debiased() needs", "Fit again with loss='logistic'.")
        training = self._rows_for("debiased()")
        names = ["Intercept", *self._rule.covariates.names]
        columns = list(range(-1, len(names) - 1))
        if terms is not None:
            asked = [terms] if isinstance(terms, str) or not np.iterable(terms) else list(terms)
            others = [term for term in asked if term != "Intercept"]
            columns = [-1] * (len(others) < len(asked)) + list(
                design_columns("terms", others, training.data)
            )
            if not columns:
                raise OptionError(
                    "terms is empty. Name at least one covariate, or pass None for all."
                )
        check_flag("use_source", use_source)
        unlike = check_source(training) if use_source else []
        robust = use_source or training.data.weights is not None or training.data.groups is not None
        with workers(n_jobs, progress, "Debiasing") as threads:
            found = debias(
                replace(training.setup, workers=threads),
                self._rule.coefficients[self._rule.positions],
                names[1:],
                columns,
                robust,
                use_source,
            )
        steps = usual_steps(training.data, columns)
        return DebiasedResults(
            self._record, [names[k + 1] for k in columns], found, robust, steps, unlike
        )

    def _step(self, half: int, penalty: str) -> tuple[Setup, Ints, Component, methods.Method]:
        training = self._rows_for("A cvxpy problem")
        estimate = self._record.estimate
        check_count("half", half, 1)
        if half > len(estimate.components):
            raise OptionError(f"half must be from 1 to {len(estimate.components)}; got {half!r}.")
        component = estimate.components[half - 1]
        rows = training.component_rows[half - 1]
        setup = training.setup
        if np.isnan(getattr(component, penalty)) or self.method not in METHODS:
            raise UnavailableError(
                f"This fit of method={self.method!r} has no such step. Use 'crossfit'."
            )
        setup = with_kept_sources(setup, estimate.verdicts) if estimate.verdicts else setup
        return (
            setup,
            np.arange(len(training.data.rows)) if rows is None else rows,
            component,
            self._record.method,
        )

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

        return problems.pooled_problem(*self._step(half, "lambda_pool"))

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

        step = self._step(half, "lambda_cal")
        chosen = (
            (step[2].k_star,) if k is None else design_columns("k", k, self._rows_for("k").data)
        )
        if len(chosen) != 1:
            raise OptionError(f"k must be one design column, but {k!r} has {len(chosen)}.")
        return problems.calibration_problem(*step, chosen[0])
