"""The part of a rule that does not depend on the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats, Ints
from .event_times.hazard_curve import HazardCurve


@dataclass(frozen=True)
class Baseline:
    """One intercept, several, or a curve over time.

    The ``intercept`` is part of every score. A family that predicts at several ``points``, such
    as the cuts of a scale, adds that point's shift to the score. A time to an event has ``curves``.
    In both cases the intercept only centres the training scores on 0.
    """

    #: A relative hazard stops growing here, so that it cannot overflow.
    LARGEST_LOG_HAZARD: ClassVar[float] = 300.0

    intercept: float
    points: tuple[Any, ...] = ()
    shifts: tuple[float, ...] = ()
    curves: tuple[HazardCurve, ...] = ()  #: one for each stratum
    rare: tuple[int, ...] = ()  #: the strata with few events, or the levels with few patients

    @property
    def end(self) -> float:
        """The last time that any of the curves covers."""
        return max(curve.times[-1] for curve in self.curves)

    @classmethod
    def relative_hazard(cls, score: Floats) -> Floats:
        """Return ``exp(score)``."""
        return np.exp(np.minimum(score, cls.LARGEST_LOG_HAZARD))

    def risks(self, score: Floats, strata: Ints, times: Floats) -> Floats:
        """Return ``1 - exp(-H(t) exp(score))`` as rows by times.

        It is NaN in a negative stratum, and after a stratum's follow-up has ended.
        """
        by_stratum = [curve.at(times) for curve in self.curves]
        hazards = np.array([*by_stratum, np.full(len(times), np.nan)])[np.maximum(strata, -1)]
        return -np.expm1(-hazards * self.relative_hazard(score)[:, None])
