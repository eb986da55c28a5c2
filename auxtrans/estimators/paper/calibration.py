"""Step two: rescale and correct the shared direction on the target (the paper's equation 4)."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, Matrix
from ...solvers import Solution
from ..estimates import Candidates, Component
from ..setup import Setup
from ..tuning import make_solver, tie_tolerance
from .pooling import Pool

#: A pooled score whose standard deviation is below this share of its weights' size is constant.
_CONSTANT_SCORE = 1e-12


class CalibrationStep:
    """Equation 4, tuned and solved without its constraint on δ, as in Remark 2.

    With s the ``score`` of the shared direction on the standardised rows ``x``, it minimises
    ``mean_i loss(y_i, x_i @ delta + gamma * s_i + c) + lambda * |delta|_1``. γ is fitted, unless
    it is given as ``fixed_gamma``.
    """

    def __init__(
        self,
        setup: Setup,
        rows: Ints,
        x: Matrix,
        score: Floats,
        rng: np.random.Generator,
        fixed_gamma: float | None,
    ) -> None:
        self._scaling = setup.scaling
        self._fixed_gamma = fixed_gamma
        self._mean = float(score.mean())
        self._sd = float(score.std())
        centred = score - self._mean
        if fixed_gamma is None:
            self.layout = setup.target_layout(x, rows, direction=centred / self._sd)
        else:
            self.layout = setup.target_layout(x, rows, offset=fixed_gamma * centred)
        self.tuned = setup.tune(self.layout.problem, rows, setup.settings.lambda_cal, rng)

    def parameters(self, solution: Solution) -> tuple[Floats, float, float]:
        """Return equation 4's δ on the covariates' scale, γ, and c on the solvers' columns."""
        layout = self.layout
        delta = layout.coefficients(solution) + layout.target_coefficients(solution)
        # The solver had the score centred, and also standardised if it fitted γ.
        gamma = self._fixed_gamma
        if gamma is None:
            gamma = float(solution.common[0] / self._sd)
        intercept = solution.separate[0, 0] - gamma * self._mean
        return self._scaling.restore(delta), gamma, intercept


class _CandidateSummary(NamedTuple):
    """What is reported of the rule for one k, in step 4 of Algorithm 1."""

    gamma: float
    nonzero: int  #: the number of coefficients in δ that are not 0
    loss: float  #: on the held-out rows


def _has_direction(pool: Pool, score: Floats) -> bool:
    """Tell whether the pool's ``score`` varies. If not, equation 4 has no γ to fit."""
    if not len(pool.support):
        return False
    size = min(np.abs(pool.w).max(), 1)
    return bool(score.std() > _CONSTANT_SCORE * size)


class Calibration:
    """Steps 3 and 4 of Algorithm 1: calibrate a pool's direction w on some rows, and choose k*.

    With ``fixed_scale`` γ is 1, as in TransferDirect. With no direction it is the target-only
    lasso, and γ is 0.
    """

    def __init__(
        self,
        setup: Setup,
        rows: Ints,
        pool: Pool,
        rng: np.random.Generator,
        fixed_scale: bool = False,
    ) -> None:
        self._setup = setup
        self._pool = replace(pool, x=None)
        rows = rows[setup.sample.has_target[rows]]
        x = setup.standardised(rows) if pool.x is None else pool.x
        score = x @ pool.w
        if fixed_scale:
            fixed_gamma = 1.0
        elif _has_direction(pool, score):
            fixed_gamma = None
        else:
            fixed_gamma = 0.0
        self._fits_gamma = fixed_gamma is None
        self._step = CalibrationStep(setup, rows, x, score, rng, fixed_gamma)
        self._layout = self._step.layout
        self._tuned = self._step.tuned

    def unconstrained(self) -> Component:
        """Return the rule of Remark 2, which has no constraint on δ."""
        return self._component(self._tuned.solution)

    def best_candidate(self, heldout: Ints) -> Component:
        """Solve equation 4 for each k in the support of w; keep the best on the ``heldout`` rows.

        These are steps 3 and 4 of Algorithm 1. Ties go to the largest standardised weight in w.
        """
        unconstrained = self.unconstrained()
        if not self._fits_gamma:
            return unconstrained
        support = self._pool.support
        support = support[np.argsort(-np.abs(self._pool.w[support]), kind="stable")]
        # Where δ_k is 0 already, the constraint changes nothing.
        binding = support[self._tuned.solution.coef[support] != 0]
        solutions = {k: self._constrained(k) for k in binding}

        weights = self._heldout_weights(heldout)
        summaries = dict.fromkeys(support, self._summarise(unconstrained, weights))
        for k, solution in solutions.items():
            summaries[k] = self._summarise(self._component(solution), weights)
        gamma, nonzero, loss = np.array(list(summaries.values())).T
        tied = support[loss <= loss.min() + tie_tolerance(self._layout.problem)]
        k_star = tied[0]

        best = self._component(solutions[k_star]) if k_star in solutions else unconstrained
        user_column = self._setup.scaling.kept
        all_converged = all(solution.converged for solution in solutions.values())
        return replace(
            best,
            k_star=int(user_column[k_star]),
            ties=len(tied),
            candidates=Candidates(user_column[support], gamma, nonzero.astype(int), loss),
            converged=unconstrained.converged and all_converged,
        )

    def _constrained(self, k: int) -> Solution:
        """Solve equation 4 with δ_k = 0, at the penalty that was tuned without that constraint."""
        setup = self._setup
        problem = self._layout.problem
        constrained = replace(problem, penalty=problem.penalty.without(k))
        start = self._tuned.solution
        solver = make_solver(setup.settings.solver, constrained, setup.workers, start=start)
        solver.solve(self._tuned.lam, precise=True)
        return solver.solution()

    def _heldout_weights(self, heldout: Ints) -> Floats:
        """Return each row's weight in step 4: 0 unless it is held out and has a target."""
        sample = self._setup.sample
        weights = np.zeros(len(sample.weights))
        weights[heldout] = (sample.weights * sample.has_target)[heldout]
        return weights

    def _summarise(self, rule: Component, weights: Floats) -> _CandidateSummary:
        """Compute a rule's ``mean_i loss(y_i, x_i @ beta + c)``, which step 4 minimises over k."""
        sample = self._setup.sample
        beta = rule.beta
        used = np.flatnonzero(beta)
        score = sample.x[:, used] @ beta[used] + rule.intercept + sample.offset
        loss = np.average(sample.target.likelihood(weights).at(score).losses(), weights=weights)
        return _CandidateSummary(rule.gamma, int(np.count_nonzero(rule.delta)), float(loss))

    def _component(self, solution: Solution) -> Component:
        """Turn a solution of equation 4 into the rule ``δ + γ w``, on the covariates' scale."""
        pool = self._pool
        scaling = self._setup.scaling
        delta, gamma, intercept = self._step.parameters(solution)
        w = scaling.restore(pool.w)
        curves = {}
        if pool.tuned and pool.tuned.curve:
            curves["pool"] = pool.tuned.curve
        if self._tuned.curve:
            curves["calibration"] = self._tuned.curve
        pool_converged = pool.tuned is None or pool.tuned.solution.converged
        return Component(
            w=w,
            delta=delta,
            gamma=gamma,
            intercept=scaling.intercept(intercept, delta + gamma * w),
            converged=solution.converged and pool_converged,
            lambda_pool=pool.tuned.lam if pool.tuned else np.nan,
            lambda_cal=self._tuned.lam,
            curves=curves,
            set_aside=pool.set_aside,
            separated=pool.separated or self._layout.separated,
        )
