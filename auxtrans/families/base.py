"""Families: how a linear score is judged against an outcome, and what it predicts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit, xlogy

from ..arrays import Floats, Ints, Mask, rounding_error

LOGISTIC_CODE, SQUARED_HINGE_CODE, GAUSSIAN_CODE, POISSON_CODE = range(4)
#: A Poisson mean stops growing here, so that one wild step cannot overflow.
LARGEST_LOG_MEAN = 80.0


@dataclass(frozen=True)
class Family:
    """A loss of an outcome ``y`` and a ``score``. A binary outcome is 1 or 0."""

    name: ClassVar[str]
    loss_name: ClassVar[str]
    code: ClassVar[int | None]  #: its branch in the compiled solvers; None if it is not smooth
    binary: ClassVar[bool] = False
    #: The score is on the outcome's own scale, so a known part of it can be subtracted.
    additive: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = True  #: the score stands for a mean, such as a risk
    coefficients: ClassVar[str] = ""  #: what its coefficients are
    ratio: ClassVar[str | None] = None  #: what their exponential is

    def loss(self, y: Floats, score: Floats) -> Floats:
        """Give each row's loss."""
        raise NotImplementedError

    def slope(self, y: Floats, score: Floats) -> Floats:
        """Differentiate the loss with respect to the score."""
        return self.mean(score) - y

    def mean(self, score: Floats) -> Floats:
        """Give the expected outcome."""
        raise NotImplementedError

    def link(self, mean: Any) -> Any:
        """Give the score that has this mean."""
        raise NotImplementedError

    def variance(self, mean: Floats) -> Floats:
        """Give the loss's curvature, where the score has this mean."""
        raise NotImplementedError

    def saturated_loss(self, y: Floats) -> Floats:
        """Give the least loss that each row could have. The rest is half its deviance."""
        return np.zeros(len(y))

    def unit(self, y: Floats, known: Floats | float = 0.0) -> float:
        """Size one unit of the score, beyond its ``known`` part.

        Tolerances are shares of it, so they follow what is left to explain.
        """
        return 1.0

    def noise(self, y: Floats, known: Floats | float = 0.0) -> float:
        """Size the loss's gradient, likewise."""
        return self.unit(y, known)

    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        """Give what is left of the outcome once its offset is allowed for, such as a rate."""
        return y

    def information(self, y: Floats, groups: Ints | None = None) -> int:
        """Count the rows, or groups, that limit how far the outcome can be split."""
        return min(
            len(y[side]) if groups is None else len(np.unique(groups[side]))
            for side in self._sides(y)
        )

    def _sides(self, y: Floats) -> list[Mask]:
        return [y == 1, y == 0]


class Binomial(Family):
    """The logistic loss."""

    name = "binomial"
    loss_name = "logistic"
    code = LOGISTIC_CODE
    binary = True
    coefficients = "log odds ratios"
    ratio = "odds ratio"

    def loss(self, y: Floats, score: Floats) -> Floats:
        return np.logaddexp(0, (1 - 2 * y) * score)

    def mean(self, score: Floats) -> Floats:
        return expit(score)

    def link(self, mean: Any) -> Any:
        return logit(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)


class SquaredHinge(Family):
    """The squared hinge, which classifies but gives no risk."""

    name = "binomial"
    loss_name = "squared_hinge"
    code = SQUARED_HINGE_CODE
    binary = True
    has_likelihood = False

    def loss(self, y: Floats, score: Floats) -> Floats:
        return np.maximum(0, 1 - (2 * y - 1) * score) ** 2

    def slope(self, y: Floats, score: Floats) -> Floats:
        return -2 * (2 * y - 1) * np.maximum(0, 1 - (2 * y - 1) * score)


class Hinge(Family):
    """The support vector machine's loss."""

    name = "binomial"
    loss_name = "hinge"
    code = None
    binary = True
    has_likelihood = False

    def loss(self, y: Floats, score: Floats) -> Floats:
        return np.maximum(0, 1 - (2 * y - 1) * score)

    def slope(self, y: Floats, score: Floats) -> Floats:
        return (1 - 2 * y) * ((2 * y - 1) * score < 1 + 1e-7)


class Gaussian(Family):
    """Half the squared error, on the outcome's own scale."""

    name = "gaussian"
    loss_name = "squared_error"
    code = GAUSSIAN_CODE
    coefficients = "differences in the mean"
    additive = True

    def loss(self, y: Floats, score: Floats) -> Floats:
        return (y - score) ** 2 / 2

    def mean(self, score: Floats) -> Floats:
        return score

    def link(self, mean: Any) -> Any:
        return mean

    def variance(self, mean: Floats) -> Floats:
        return np.ones(np.shape(mean))

    def unit(self, y: Floats, known: Floats | float = 0.0) -> float:
        # Where nothing is left, rounding errors must not pass for something to explain.
        return float(max((y - known).std(), 100 * rounding_error(y, known))) or 1.0

    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        return y - offset

    def _sides(self, y: Floats) -> list[Mask]:
        return [y != np.median(y)] if len(y) else [y > 0]


class Poisson(Family):
    """The Poisson log-likelihood with a log link, without its constant."""

    name = "poisson"
    loss_name = "poisson"
    code = POISSON_CODE
    coefficients = "log rate ratios"
    ratio = "rate ratio"

    def loss(self, y: Floats, score: Floats) -> Floats:
        return self.mean(score) - y * score

    def mean(self, score: Floats) -> Floats:
        return np.exp(np.minimum(score, LARGEST_LOG_MEAN))

    def link(self, mean: Any) -> Any:
        return np.log(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def saturated_loss(self, y: Floats) -> Floats:
        return y - xlogy(y, y)

    def noise(self, y: Floats, known: Floats | float = 0.0) -> float:
        return float(np.sqrt(y.mean())) or 1.0

    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        return y * np.exp(-offset)

    def _sides(self, y: Floats) -> list[Mask]:
        return [y > 0]


BINOMIAL = Binomial()
GAUSSIAN = Gaussian()
POISSON = Poisson()
#: By the name of the family, and by that of its loss.
FAMILIES: dict[str, Family] = {family.name: family for family in (BINOMIAL, GAUSSIAN, POISSON)}
LOSSES: dict[str, Family] = {
    f.loss_name: f for f in (BINOMIAL, SquaredHinge(), Hinge(), GAUSSIAN, POISSON)
}


@dataclass(frozen=True)
class Outcomes:
    """Some outcomes of one family."""

    values: Floats  #: (outcomes, rows); 0 where not observed
    observed: Mask
    family: Family

    @classmethod
    def of(cls, values: Floats, family: Family) -> Outcomes:
        """Take one outcome or several, with NaN for a missing value."""
        values = np.atleast_2d(values)
        return cls(np.where(gaps := np.isnan(values), 0.0, values), ~gaps, family)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, outcomes: Any = slice(None), rows: Any = slice(None)) -> Outcomes:
        """Keep some outcomes and rows."""
        return replace(
            self, values=self.values[outcomes][:, rows], observed=self.observed[outcomes][:, rows]
        )

    def seen(self, outcome: int = 0) -> Floats:
        """Give one outcome's observed values."""
        return self.values[outcome, self.observed[outcome]]

    def varies(self) -> Mask:
        """Mark the outcomes that have two values or more."""
        high = self.values.max(axis=1, where=self.observed, initial=-np.inf)
        return high > self.values.min(axis=1, where=self.observed, initial=np.inf)

    def information(self, groups: Ints | None = None) -> int:
        """Count how far the best-placed outcome can be split; see :meth:`Family.information`."""
        return max(
            self.family.information(values[seen], None if groups is None else groups[seen])
            for values, seen in zip(self.values, self.observed, strict=True)
        )

    def losses(self, scores: Floats) -> Floats:
        """Give each outcome's loss in each row; 0 where it is not observed."""
        return self.family.loss(self.values, scores) * self.observed
