"""What holds of every family whose rows share a baseline, in place of an intercept."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np

from ..arrays import Floats
from ..data import Remarks, plausibility
from .base import KnownDispersion
from .likelihood import Likelihood

#: Scores that differ by this much give probabilities of 0 and 1 to six decimals.
_SATURATED_RANGE = 30


class ProfiledFamily(KnownDispersion):
    """A family whose loss comes from its :meth:`likelihood`, since no row's stands alone."""

    has_intercept = False
    mean_text = mean_latex = ""
    mean_tree = ()

    @abc.abstractmethod
    def likelihood(self, y: Floats, weights: Floats) -> Likelihood:
        """Return the loss of these rows, with their baseline profiled out."""

    def loss(self, y: Floats, score: Floats) -> Floats:
        raise self._lacks("loss for one row alone")

    def gradient(self, y: Floats, score: Floats) -> Floats:
        raise self._lacks("loss for one row alone")

    def convex_loss(self, cp: Any, y: Floats, score: Any) -> Any:
        raise self._lacks("loss for one row alone")

    def check_offset(self, name: str, offset: Floats, y: Floats | None, remarks: Remarks) -> None:
        plausibility.warn_of_wide_offset(offset, remarks)

    def is_saturated(self, score: Floats) -> bool:
        return bool(np.ptp(score) > _SATURATED_RANGE)

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> float:
        return 0.0

    def log_offsets(self, offset: Floats) -> Floats | None:
        return offset

    def pooled_offset(self, offset: Floats) -> Floats:
        return offset  # the indicators were cut without regard to it

    def variance_stabilised(self, y: Floats, offset: Floats) -> Floats:
        """Return the score residuals of the model with no covariates.

        Least squares on them is one step of Newton's method from that model.
        """
        return -self.likelihood(y, np.ones(len(y))).at(offset).gradient()

    def sd_to_link(self, y: Floats, offset: Floats) -> float:
        # A score residual's variance is the curvature, by which Newton's step divides.
        return 1 / (self.variance_stabilised(y, offset).std() or 1)
