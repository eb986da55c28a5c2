"""Step two: rescale and correct the shared direction on the target (the paper's equation 4)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..solvers.problem import Solution
from .pooling import Pool
from .tuning import make_solver
from .values import Candidates, Part
from .workspace import Workspace

_TIE = 1e-7  # held-out losses closer than the solvers' accuracy are equal


class Calibration:
    """The calibration problem on some rows, tuned and solved without the constraint on δ.

    It minimises ``mean_i loss(y_i (x_i @ delta + gamma * x_i @ w + c)) + lambda * |delta|_1``.
    With ``fixed_scale`` γ is 1. With no direction it is the target-only lasso, and γ is 0.
    """

    def __init__(
        self,
        space: Workspace,
        rows: Ints,
        pool: Pool,
        rng: np.random.Generator,
        fixed_scale: bool = False,
    ) -> None:
        self._space, self._pool, self._fixed_scale = space, pool, fixed_scale
        rows = rows[space.sample.labelled[rows]]
        x = space.standardised(rows)
        score = x @ pool.w
        self._centre, self._spread = float(score.mean()), float(score.std())
        self._scaled = not fixed_scale and len(pool.support) > 0 and self._spread > 1e-12
        self._layout = space.layout(
            x,
            rows,
            [0],
            direction=(score - self._centre) / self._spread if self._scaled else None,
            offset=score - self._centre if fixed_scale else None,
        )
        self._tuned = space.tune(self._layout.problem, rows, space.settings.lambda_cal, rng)

    def unconstrained(self) -> Part:
        """Give the rule of the paper's Remark 2."""
        return self._part(self._tuned.solution)

    def best_candidate(self, heldout: Ints) -> Part:
        """Solve with δ_k = 0 for each k in the support of w; keep the best on the held-out rows."""
        base = self.unconstrained()
        if not self._scaled:
            return base
        sample, scaling = self._space.sample, self._space.scaling
        weights = np.zeros(len(sample.weights))
        weights[heldout] = (sample.weights * sample.labelled)[heldout]

        def judge(part: Part) -> tuple[float, int, float]:
            margin = sample.signs[0] * (sample.x @ part.beta + part.intercept)
            loss = np.average(self._space.settings.loss.value(margin), weights=weights)
            return part.gamma, int(np.count_nonzero(part.delta)), float(loss)

        support = self._pool.support
        support = support[np.argsort(-np.abs(self._pool.w[support]), kind="stable")]
        # Where δ_k is 0 already, the constraint changes nothing.
        solved = {k: self._constrained(k) for k in support if self._tuned.solution.coef[k] != 0}
        unchanged = judge(base)
        scores = [judge(self._part(solved[k])) if k in solved else unchanged for k in support]
        gamma, nonzero, loss = np.array(scores).T
        tied = np.flatnonzero(loss <= loss.min() + _TIE)
        k = support[tied[0]]
        return replace(
            self._part(solved[k]) if k in solved else base,
            k_star=int(scaling.kept[k]),
            ties=len(tied),
            candidates=Candidates(scaling.kept[support], gamma, nonzero.astype(int), loss),
            converged=base.converged and all(each.converged for each in solved.values()),
        )

    def _constrained(self, k: int) -> Solution:
        penalty = self._layout.problem.penalty.copy()
        penalty[k] = np.inf
        problem = replace(self._layout.problem, penalty=penalty)
        space = self._space
        solver = make_solver(
            space.settings.solver, problem, space.workers, start=self._tuned.solution
        )
        solver.solve(self._tuned.lam, precise=True)
        return solver.solution()

    def _part(self, solution: Solution) -> Part:
        pool, layout, scaling = self._pool, self._layout, self._space.scaling
        gamma = solution.shared[0] / self._spread if self._scaled else float(self._fixed_scale)
        w: Floats = scaling.restore(pool.w)
        delta = scaling.restore(layout.coefficients(solution) + layout.own_coefficients(solution))
        curves = {"pool": pool.tuned and pool.tuned.curve, "calibration": self._tuned.curve}
        return Part(
            w=w,
            delta=delta,
            gamma=float(gamma),
            intercept=scaling.intercept(
                solution.own[0, 0] - gamma * self._centre, delta + gamma * w
            ),
            converged=solution.converged and (not pool.tuned or pool.tuned.solution.converged),
            lambda_pool=pool.tuned.lam if pool.tuned else np.nan,
            lambda_cal=self._tuned.lam,
            curves={step: curve for step, curve in curves.items() if curve},
            set_aside=pool.set_aside,
            separated=pool.separated or bool(layout.problem.restraint.any()),
        )
