"""What a method returns: its rule, with the evidence for each choice."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..critical_values import critical_value
from .covariate_curves import CovariateCurve

#: The shape of a direction in which no covariate bends.
STRAIGHT = "straight"


@dataclass(frozen=True)
class Curve:
    """Cross-validated loss along the penalties that were tried."""

    penalties: Floats
    loss: Floats
    se: Floats
    folds: int  #: how many there were
    chosen: int  #: the position of the penalty that was used


@dataclass(frozen=True)
class Candidates:
    """The calibrated rule of each k in the support of w."""

    columns: Ints  #: each k, among the user's columns
    gamma: Floats
    nonzero: Ints  #: the number of coefficients in δ that are not 0
    loss: Floats  #: on the other half


@dataclass(frozen=True)
class Component:
    """One rule, ``delta + gamma * w``, on the covariates' own scale. A fit averages them."""

    w: Floats
    delta: Floats
    gamma: float
    intercept: float
    converged: bool
    lambda_pool: float = np.nan
    lambda_cal: float = np.nan
    curves: dict[str, Curve] = field(default_factory=dict)
    k_star: int | None = None
    ties: int = 0  #: the candidates with the least loss, k* among them
    candidates: Candidates | None = None
    rows: Ints | None = None  #: the rows it was fitted on; None for all
    set_aside: tuple[int, ...] = ()  #: outcomes that are constant on those rows
    separated: bool = False  #: an unpenalised coefficient had to be held by a weak ridge

    @property
    def beta(self) -> Floats:
        """Combine the shared part and the correction."""
        return self.delta + self.gamma * self.w


@dataclass(frozen=True)
class Verdicts:
    """Source detection: how each auxiliary changed the target's held-out loss."""

    auxiliaries: Ints
    change: Floats
    noise: Floats  #: the standard error of the change
    kept: Mask
    converged: bool = True


@dataclass(frozen=True)
class Direction:
    """One ingredient of the adaptive rule."""

    outcomes: str  #: its response, such as "target" or "index"
    norm: str  #: "lasso", "ridge" or "relaxed"
    penalty: float
    heldout_loss: float
    weight: float
    shape: str = STRAIGHT  #: in which it took the covariates


@dataclass(frozen=True)
class Borrowing:
    """What borrowing did to the adaptive rule, beside the same rule from the target alone."""

    share: float  #: of the score's variance, that the other rule does not explain
    gain: float  #: the fall in held-out loss
    se: float
    helpful: bool
    freedom: int | None = None  #: of the standard error, if it is from few groups

    @property
    def interval(self) -> tuple[float, float]:
        """The gain's 95% interval."""
        margin = critical_value(0.05, self.freedom) * self.se
        return self.gain - margin, self.gain + margin

    def if_shown(self) -> Borrowing:
        """Call it helpful only if the whole interval is a gain."""
        return replace(self, helpful=bool(self.helpful and self.interval[0] > 0))


@dataclass(frozen=True)
class Trust:
    """What the lead's targets say about the direction from other sites."""

    outside_z: float  #: of that direction's score with the target
    own_z: float  #: of what the lead's own rule adds to that score
    mismatch_z: float  #: of how much less the auxiliaries follow it at the lead than at the sites
    factor: float  #: on that direction's weight; at most 1


@dataclass(frozen=True)
class Estimate:
    """All that a method returns."""

    components: tuple[Component, ...]
    verdicts: Verdicts | None = None
    directions: tuple[Direction, ...] = ()
    trust: Trust | None = None  #: a file holds only the note on it
    borrowing: Borrowing | None = None
    index_weights: tuple[float, ...] = ()  #: of each auxiliary
    helpful: tuple[int, ...] = ()  #: the index's main auxiliaries, if borrowing was helpful
    #: By design column. The components' coefficients are on these curves; a file has the rule's.
    covariate_curves: dict[int, CovariateCurve] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Tell whether every solve met the optimality conditions."""
        if self.verdicts is not None and not self.verdicts.converged:
            return False
        return all(component.converged for component in self.components)

    @property
    def borrowed(self) -> Floats:
        """Average the components' ``gamma * w``."""
        borrowed = np.mean([each.gamma * each.w for each in self.components], axis=0)
        return borrowed + 0.0  # turns -0.0 into 0.0

    @property
    def correction(self) -> Floats:
        """Average the components' ``delta``."""
        return np.mean([each.delta for each in self.components], axis=0)

    @property
    def intercept(self) -> float:
        """Average the components' intercepts."""
        return float(np.mean([each.intercept for each in self.components]))
