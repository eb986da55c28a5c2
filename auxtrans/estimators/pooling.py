"""Step one: the direction that all outcomes share (the paper's equation 2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .tuning import Tuned
from .workspace import Workspace


@dataclass(frozen=True)
class Pool:
    """The shared direction, on the solvers' columns."""

    w: Floats
    tuned: Tuned | None = None  #: None if nothing was pooled
    set_aside: tuple[int, ...] = ()
    separated: bool = False

    @property
    def support(self) -> Ints:
        """List the penalised columns that the pool selected."""
        return np.flatnonzero(self.tuned.solution.coef if self.tuned else self.w)


def pool(
    space: Workspace, rows: Ints, rng: np.random.Generator, common_intercept: bool = False
) -> Pool:
    """Minimise ``mean_i sum_j loss(y_ij (x_i @ w + c_j)) + lambda * |w|_1`` over these rows."""
    outcomes, set_aside = space.pooled_outcomes(rows)
    if not len(outcomes):
        return Pool(np.zeros(len(space.scaling.kept)), set_aside=set_aside)
    layout = space.layout(
        space.standardised(rows), rows, outcomes, common_intercept=common_intercept
    )
    tuned = space.tune(layout.problem, rows, space.settings.lambda_pool, rng)
    separated = bool(layout.problem.restraint.any())
    return Pool(layout.coefficients(tuned.solution), tuned, set_aside, separated)
