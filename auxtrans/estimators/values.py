"""The frozen values that estimators take and return."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix
from ..families.base import Family
from ..families.outcomes import Outcomes


@dataclass(frozen=True)
class Sample:
    """The rows to learn from, with everything on its own scale."""

    x: Matrix
    target: Outcomes
    auxiliaries: Floats  #: auxiliaries by rows, uncut; NaN is a missing value
    weights: Floats
    offset: Floats  #: of the target
    groups: Ints | None = None

    @property
    def has_target(self) -> Mask:
        """Mark the rows that have a target."""
        return self.target.observed[0]

    @property
    def y(self) -> Floats:
        """Give the target; 0 where there is none."""
        return self.target.values[0]

    @property
    def family(self) -> Family:
        """Give the target's family."""
        return self.target.family


class Pooling(enum.Enum):
    """What the outcomes share in a method's pooled regression."""

    SHARED_SLOPES = enum.auto()  #: one coefficient vector, with an intercept for each outcome
    SHARED_INTERCEPT = enum.auto()  #: one coefficient vector and one intercept
    GROUPED = enum.auto()  #: a vector for each outcome, tied together by a group penalty


@dataclass(frozen=True)
class Settings:
    """The options of a fit, checked and with columns as positions."""

    seed: int
    solver: str
    lambda_pool: tuple[float, ...] | None
    lambda_cal: tuple[float, ...] | None
    l1_ratio: float
    lambda_rule: str
    cv: int
    folds: Ints | None  #: each row's fold, if the user gave them
    repeats: int
    first_half: Ints | None  #: 1, 0, or -1 for a row that may go to either half
    standardize: bool
    include_target: bool
    orient: bool
    select_aux: bool
    sparse: bool
    max_terms: int | None
    unpenalized: tuple[int, ...]
    varying: tuple[int, ...]

    @property
    def forced(self) -> tuple[int, ...]:
        """List the columns that are in the rule without a penalty."""
        return tuple(dict.fromkeys((*self.unpenalized, *self.varying)))


@dataclass(frozen=True)
class UnpenalisedFit:
    """The target's regression on the unpenalised covariates, on the solvers' columns."""

    coef: Floats
    intercept: float
    score: Floats  #: of every row, without the intercept and the offset
    converged: bool
    separated: bool  #: a coefficient had to be held by a weak ridge


@dataclass(frozen=True)
class Curve:
    """Cross-validated loss along the penalties that were tried."""

    penalties: Floats
    loss: Floats
    se: Floats
    folds: int
    chosen: int  #: the position of the penalty that was used


@dataclass(frozen=True)
class Candidates:
    """The calibrated rule of each k in the support of w."""

    columns: Ints
    gamma: Floats
    nonzero: Ints
    loss: Floats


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
    ties: int = 0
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
    noise: Floats
    kept: Mask
    converged: bool = True


@dataclass(frozen=True)
class Direction:
    """One ingredient of the adaptive rule."""

    outcomes: str
    norm: str
    penalty: float
    heldout_loss: float
    weight: float


@dataclass(frozen=True)
class Borrowing:
    """What borrowing did to the adaptive rule, beside the same rule from the target alone."""

    share: float  #: of the score's variance, that the other rule does not explain
    gain: float  #: the fall in held-out loss
    se: float
    helpful: bool


@dataclass(frozen=True)
class Estimate:
    """All that a method returns."""

    components: tuple[Component, ...]
    verdicts: Verdicts | None = None
    directions: tuple[Direction, ...] = ()
    borrowing: Borrowing | None = None
    index_weights: tuple[float, ...] = ()  #: of each auxiliary
    helpful: tuple[int, ...] = ()  #: the index's main auxiliaries, if borrowing was helpful

    @property
    def converged(self) -> bool:
        """Tell whether every solve met the optimality conditions."""
        detected = self.verdicts is None or self.verdicts.converged
        return detected and all(component.converged for component in self.components)

    @property
    def borrowed(self) -> Floats:
        """Average the components' ``gamma * w``."""
        return np.mean([each.gamma * each.w for each in self.components], axis=0) + 0.0

    @property
    def correction(self) -> Floats:
        """Average the components' ``delta``."""
        return np.mean([each.delta for each in self.components], axis=0)

    @property
    def intercept(self) -> float:
        """Average the components' intercepts."""
        return float(np.mean([each.intercept for each in self.components]))
