"""Step one: the direction that all outcomes share (the paper's equation 2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, Matrix
from ..setup import Setup
from ..tuning import Tuned


@dataclass(frozen=True)
class Pool:
    """The shared direction ŵ of equation 2, on the solvers' columns."""

    w: Floats
    tuned: Tuned | None = None  #: None if nothing was pooled
    set_aside: tuple[int, ...] = ()  #: outcomes that are constant on its rows
    separated: bool = False  #: an unpenalised coefficient had to be held by a weak ridge
    x: Matrix | None = None  #: the standardised rows, if step two has the same

    @property
    def support(self) -> Ints:
        """The penalised columns that the pool selected: the set Ŝ in step 3 of Algorithm 1."""
        return np.flatnonzero(self.tuned.solution.coef if self.tuned else self.w)


def pool(setup: Setup, rows: Ints, rng: np.random.Generator) -> Pool:
    """Solve equation 2 on these rows, which is step 2 of Algorithm 1.

    It minimises ``mean_i sum_j loss(y_ij, x_i @ w + c_j) + lambda * |w|_1``. A ``varying``
    covariate has a coefficient for each outcome j, as Remark 1 allows.
    """
    outcomes, set_aside = setup.pooled_outcomes(rows)
    if not len(outcomes):
        return Pool(np.zeros(len(setup.scaling.kept)), set_aside=set_aside)
    x = setup.standardised(rows)
    layout = setup.pooled_layout(x, rows, outcomes, setup.pooling)
    tuned = setup.tune(layout.problem, rows, setup.settings.lambda_pool, rng)
    return Pool(
        w=layout.coefficients(tuned.solution),
        tuned=tuned,
        set_aside=set_aside,
        separated=layout.separated,
        x=x if setup.sample.has_target[rows].all() else None,
    )
