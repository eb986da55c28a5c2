"""What a method is given: the sample and the settings."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..arrays import Floats, Ints, Mask, Matrix
from ..families import Family, Outcomes


@dataclass(frozen=True)
class Sample:
    """The rows to learn from, with everything on its own scale."""

    x: Matrix
    target: Outcomes
    auxiliaries: Floats  #: auxiliaries by rows, uncut; NaN is a missing value
    weights: Floats
    offset: Floats  #: of the target
    groups: Ints | None = None
    #: By their positions, the auxiliaries that are times to an event, as the Cox family's ``y``.
    auxiliary_times: Mapping[int, Floats] = field(default_factory=dict)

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
    #: Of each column that may bend; None unless ``nonlinear=True``.
    knots: Mapping[int, Floats] | None = None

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
