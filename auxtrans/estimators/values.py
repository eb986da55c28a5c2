"""The frozen values that estimators take and return."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix
from ..solvers.losses import LOGISTIC, Loss


@dataclass(frozen=True)
class Sample:
    """The rows to learn from, with covariates on their own scale."""

    x: Matrix
    signs: Ints  #: (outcomes, rows); the target is first; 0 is a gap
    origin: Ints  #: the auxiliary that each outcome was cut from; -1 for the target
    weights: Floats
    groups: Ints | None = None

    @property
    def labelled(self) -> Mask:
        """Mark the rows that have a target."""
        return self.signs[0] != 0

    def with_auxiliaries(self, chosen: Ints | list[int]) -> Sample:
        """Blank the other auxiliaries, so that every outcome keeps its position."""
        wanted = np.isin(self.origin, [-1, *chosen])
        return replace(self, signs=self.signs * wanted[:, None])


@dataclass(frozen=True)
class Settings:
    """The options of a fit, checked and with columns as positions."""

    seed: int
    loss: Loss = LOGISTIC
    solver: str = "path"
    lambda_pool: tuple[float, ...] | None = None
    lambda_cal: tuple[float, ...] | None = None
    cv: int = 10
    repeats: int = 1
    first_half: Ints | None = None  #: 1, 0, or -1 for a row that may go to either half
    standardize: bool = True
    include_target: bool = True
    sparse_only: bool = False
    unpenalized: tuple[int, ...] = ()
    varying: tuple[int, ...] = ()


@dataclass(frozen=True)
class Curve:
    """Cross-validated loss along the penalties that were tried."""

    penalties: Floats
    loss: Floats
    se: Floats
    folds: int


@dataclass(frozen=True)
class Candidates:
    """The calibrated rule of each k in the support of w."""

    columns: Ints
    gamma: Floats
    nonzero: Ints
    loss: Floats


@dataclass(frozen=True)
class Part:
    """One rule, ``delta + gamma * w``, on the covariates' own scale. A fit averages its parts."""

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
class Estimate:
    """All that a method returns."""

    parts: tuple[Part, ...]
    verdicts: Verdicts | None = None
    directions: tuple[Direction, ...] = ()
    helpful: tuple[int, ...] = ()  #: the auxiliaries in the adaptive rule's helpful pool
