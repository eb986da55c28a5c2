"""Step two: rescale and correct the shared direction on the target (the paper's equation 4)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, Matrix
from ...solvers import Solution
from ..estimates import Candidates, Component
from ..setup import Setup
from ..tuning import make_solver
from .pooling import Pool

_TIE = 1e-7  # held-out losses closer than the solvers' accuracy are equal


class CalibrationStep:
    """The calibration problem, tuned and solved without the constraint on δ.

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
        """Return δ on the covariates' own scale, γ, and c on the solvers' columns."""
        layout = self.layout
        delta = layout.coefficients(solution) + layout.target_coefficients(solution)
        gamma = self._fixed_gamma
        if gamma is None:
            gamma = float(solution.common[0] / self._sd)
        return self._scaling.restore(delta), gamma, solution.separate[0, 0] - gamma * self._mean


class Calibration:
    """The calibration of a pool's direction w on some rows, and the choice of k*.

    With ``fixed_scale`` γ is 1. With no direction it is the target-only lasso, and γ is 0.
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
        score_varies = len(pool.support) > 0 and score.std() > 1e-12 * min(np.abs(pool.w).max(), 1)
        self._fits_gamma = score_varies and not fixed_scale
        fixed_gamma = None if self._fits_gamma else float(fixed_scale)
        self._step = CalibrationStep(setup, rows, x, score, rng, fixed_gamma)
        self._layout = self._step.layout
        self._tuned = self._step.tuned

    def unconstrained(self) -> Component:
        """Give the rule of the paper's Remark 2."""
        return self._component(self._tuned.solution)

    def best_candidate(self, heldout: Ints) -> Component:
        """Solve with δ_k = 0 for each k in the support of w; keep the best on the held-out rows."""
        base = self.unconstrained()
        if not self._fits_gamma:
            return base
        sample = self._setup.sample
        scaling = self._setup.scaling
        weights = np.zeros(len(sample.weights))
        weights[heldout] = (sample.weights * sample.has_target)[heldout]

        def judge(component: Component) -> tuple[float, int, float]:
            used = np.flatnonzero(beta := component.beta)
            score = sample.x[:, used] @ beta[used] + component.intercept + sample.offset
            loss = np.average(sample.family.loss(sample.y, score), weights=weights)
            return component.gamma, int(np.count_nonzero(component.delta)), float(loss)

        support = self._pool.support
        support = support[np.argsort(-np.abs(self._pool.w[support]), kind="stable")]
        # Where δ_k is 0 already, the constraint changes nothing.
        solved = {k: self._constrained(k) for k in support if self._tuned.solution.coef[k] != 0}
        unchanged = judge(base)
        scores = [judge(self._component(solved[k])) if k in solved else unchanged for k in support]
        gamma, nonzero, loss = np.array(scores).T
        tied = np.flatnonzero(loss <= loss.min() + _TIE * self._layout.problem.unit**2)
        k = support[tied[0]]
        return replace(
            self._component(solved[k]) if k in solved else base,
            k_star=int(scaling.kept[k]),
            ties=len(tied),
            candidates=Candidates(scaling.kept[support], gamma, nonzero.astype(int), loss),
            converged=base.converged and all(each.converged for each in solved.values()),
        )

    def _constrained(self, k: int) -> Solution:
        problem = replace(self._layout.problem, penalty=self._layout.problem.penalty.without(k))
        setup = self._setup
        solver = make_solver(
            setup.settings.solver, problem, setup.workers, start=self._tuned.solution
        )
        solver.solve(self._tuned.lam, precise=True)
        return solver.solution()

    def _component(self, solution: Solution) -> Component:
        pool = self._pool
        layout = self._layout
        scaling = self._setup.scaling
        delta, gamma, intercept = self._step.parameters(solution)
        w = scaling.restore(pool.w)
        curves = {"pool": pool.tuned and pool.tuned.curve, "calibration": self._tuned.curve}
        return Component(
            w=w,
            delta=delta,
            gamma=gamma,
            intercept=scaling.intercept(intercept, delta + gamma * w),
            converged=solution.converged and (not pool.tuned or pool.tuned.solution.converged),
            lambda_pool=pool.tuned.lam if pool.tuned else np.nan,
            lambda_cal=self._tuned.lam,
            curves={step: curve for step, curve in curves.items() if curve},
            set_aside=pool.set_aside,
            separated=pool.separated or bool(layout.problem.restraint.any()),
        )
