"""What a fitted treatment rule keeps: a record, which is saved, and its trial, which is not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..data import Remarks, Sheet
from ..design import Target
from ..rule import Rule
from .arms import Arms
from .patients import Patients
from .weighted_estimator import FirstStep


@dataclass(frozen=True)
class TreatmentRecord:
    """A rule whose score is the benefit, with what its summary says."""

    rule: Rule
    outcome: Target
    arms: Arms
    higher_is_better: bool
    formula: str
    w: Floats  #: step one's direction, on the covariates' own scale; zeros if it is not used
    gamma: float  #: the weight of that direction in the rule
    #: The trial's benefit for each unit that step one predicts, and its standard error; or NaN.
    slope: tuple[float, float]
    share_treated: float  #: the share of the trial's patients whom the rule would treat
    converged: bool
    random_state: int
    nobs: int
    nobs_treated: int
    nobs_observational: int
    trimmed: int  #: the registry's rows that were left out for poor overlap
    notes: tuple[str, ...]
    verdict: str | None = None  #: what cross-validation showed, once it has been run
    propensity_varies: bool = False  #: the trial's patients had different propensities
    propensity_column: str | None = None  #: the column that held them, if one did
    #: Names the figures that stand in for ones a few patients away, as a saved record's may.
    approximate: tuple[str, ...] = ()

    @property
    def aim(self) -> str:
        """Say in words what counts as a benefit."""
        quantity = self.outcome.family.quantity(self.outcome.name, self.outcome.classes)
        control, treated = self.arms.labels
        better = "higher" if self.higher_is_better else "lower"
        change = "rise" if self.higher_is_better else "fall"
        return (
            f"A {better} {quantity} is better. The benefit is its {change} when {self.arms.name} "
            f"is {treated!r} and not {control!r}."
        )

    def benefit(self, sheet: Sheet, remarks: Remarks, unseen: str) -> Floats:
        """Predict each row's benefit, within what the outcome's range allows."""
        score = self.rule.score(sheet, remarks, unseen)
        largest = np.ptp(self.outcome.family.mean_range)  # 1, for a difference in risk
        return score.clip(-largest, largest)


@dataclass(frozen=True)
class Trial:
    """The rows behind a rule, which are not saved."""

    patients: Patients
    sheet: Sheet
    registry_fit: FirstStep | None
    registry_outcomes: Floats  #: by which the registry's rows are known if they come again
