"""The part of a rule that does not depend on the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class Baseline:
    """One intercept, several, or a curve over time.

    The ``intercept`` is part of every score. A family that predicts at several ``points``, such
    as the cuts of a scale or some times, adds that point's shift to the score.
    """

    intercept: float
    points: tuple[Any, ...] = ()
    shifts: tuple[float, ...] = ()

    def scores_at_points(self, score: Floats) -> Floats:
        """Return ``score + shift``, as rows by points."""
        return score[:, None] + np.array(self.shifts)
