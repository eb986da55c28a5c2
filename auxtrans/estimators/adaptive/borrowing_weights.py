"""Weighing directions by their held-out loss on the target, and judging what borrowing gained."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Mask
from ...critical_values import degrees_of_freedom
from ..estimates import Borrowing
from ..heldout_loss import averaging_weights, behind_the_best, mean_and_se
from ..score_rescaling import Rescaled, rescale
from ..setup import Setup
from .directions import FittedDirection

#: No standard error is below this share of the loss's scale, so that equal rules have z = 0.
_LEAST_SE = 1e-9


@dataclass(frozen=True)
class Mixture:
    """Weights for some directions, and the held-out fit of their average."""

    share: Floats
    factors: Floats  #: on each direction's coefficients
    together: Rescaled
    converged: bool


class Judge:
    """Weighs directions by their held-out loss on the target."""

    def __init__(self, setup: Setup, fits: Sequence[FittedDirection]) -> None:
        sample = setup.sample
        has_target = sample.has_target
        self._family = sample.family
        self._y = sample.y[has_target]
        self._offset = sample.offset[has_target]
        self.weights = sample.weights[has_target] / sample.weights[has_target].sum()
        self._groups = setup.groups(np.flatnonzero(has_target))
        self.freedom = degrees_of_freedom(self._groups)
        self._least_se = _LEAST_SE * self._family.score_scale(self._y, self._offset) ** 2
        self._priors = np.array([each.prior for each in fits])
        self._scores = np.array([each.heldout[has_target] for each in fits])
        #: Each direction on its own, at its best scale.
        self.alone = [self._rescale(score) for score in self._scores]

    def _rescale(self, score: Floats) -> Rescaled:
        return rescale(score, self._y, self.weights, self._family, self._offset)

    def difference(self, one: Floats, other: Floats) -> tuple[float, float]:
        """Return the mean difference of two sets of losses, and its standard error."""
        mean, se = mean_and_se(one - other, self.weights, self._groups)
        return mean, se + self._least_se

    def mix(self, allowed: Mask) -> Mixture:
        """Weigh the ``allowed`` directions, and refit the scale of their average."""
        losses = np.array([each.losses for each in self.alone])
        difference, se, best = behind_the_best(losses, self.weights, self._groups, allowed)
        largest_se = self._family.largest_se(difference, best, self._y, self.weights)
        z = difference / (np.minimum(se, largest_se) + self._least_se)
        share = averaging_weights(z, allowed * self._priors)
        factors = share * [each.scale for each in self.alone]
        together = self._rescale(factors @ self._scores)
        converged = together.converged and all(each.converged for each in self.alone)
        return Mixture(share, factors * together.scale, together, converged)


def _unexplained_share(score: Floats, other: Floats, weights: Floats) -> float:
    """Return ``1 - r**2`` of two scores, in which a negative correlation counts as none."""
    (variance, covariance), (_, other_variance) = np.cov(score, other, aweights=weights)
    if not variance:
        return 0.0
    if not other_variance:
        return 1.0
    return float(np.clip(1 - max(covariance, 0) ** 2 / (variance * other_variance), 0, 1))


def assess_borrowing(
    judge: Judge, mixture: Mixture, alone: Mixture, scores: Floats, plausible: bool
) -> Borrowing:
    """Compare the rule with the one from the target ``alone``. ``scores`` has a row for each."""
    gain, se = judge.difference(alone.together.losses, mixture.together.losses)
    if judge.freedom:  # few groups lie closer to their own mean than to the true one
        se *= math.sqrt((judge.freedom + 1) / judge.freedom)
    share = _unexplained_share(scores[0], scores[1], judge.weights)
    return Borrowing(share, gain, se, helpful=plausible, freedom=judge.freedom).if_shown()
