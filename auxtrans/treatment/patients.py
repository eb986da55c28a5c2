"""The rows of a trial or a registry, as the estimator takes them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Matrix, take_rows
from ..estimators import deal

#: The fewest usable rows that an arm may have.
FEWEST_IN_ARM = 10


@dataclass(frozen=True)
class Patients:
    """Standardised covariates, with each row's arm and outcomes. NaN is a missing value."""

    x: Matrix
    treated: Floats  #: 1 in the treated arm, and 0 in the control arm
    y: Floats  #: the outcome, signed so that higher is better
    auxiliaries: Floats  #: auxiliaries by rows
    propensity: Floats  #: the chance of treatment; NaN where it is not known

    def __len__(self) -> int:
        return len(self.y)

    @property
    def treatment_residual(self) -> Floats:
        """The treatment's indicator less the propensity, ``a - e``."""
        return self.treated - self.propensity

    def take(self, rows: Ints) -> Patients:
        """Keep some rows."""
        return Patients(
            x=take_rows(self.x, rows),
            treated=self.treated[rows],
            y=self.y[rows],
            auxiliaries=self.auxiliaries[:, rows],
            propensity=self.propensity[rows],
        )

    def folds(self, count: int, rng: np.random.Generator) -> Ints:
        """Deal folds that are balanced on the arm, and on whether the outcome is above its mean."""
        strata = 2 * self.treated.astype(int)
        if not np.isnan(self.y).all():
            strata += self.y > np.nanmean(self.y)
        return deal(strata, None, count, rng)
