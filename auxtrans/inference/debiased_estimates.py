"""Debiased estimates of the target's regression model.

A single step from the shrunken rule leaves large coefficients too close to zero. So the rule is
first relaxed: its clear signals are refitted without a penalty. Each coefficient then takes one
step on the score that has been decorrelated from all other columns (Ning and Liu).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, dense_columns
from ..estimators import Scaling, Setup
from .estimability import Estimability
from .initial_fit import EVENTS_PER_COLUMN, initial_fit
from .standard_errors import OneStep, ScoreFactors, debias_coefficient, debias_intercept
from .surrogate import stand_in
from .working_model import WorkingModel

#: What stands for the intercept in a list of columns.
INTERCEPT_COLUMN = -1
#: A column is fitted beside its siblings only if there are this many events for each.
_EVENTS_PER_SIBLING = 4


def _correlations(factors: Sequence[ScoreFactors]) -> Floats:
    """Return the correlation matrix of some estimates.

    Each has the Hessian of its own fit, as its standard error does. With any other, the variance
    of a difference between two highly correlated estimates could be far too small.
    """
    left, right = np.transpose(factors, (1, 0, 2))
    covariance = (left @ right.T + right @ left.T) / 2
    sd = np.sqrt(np.diag(covariance))
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    # Where the fits differ, an eigenvalue may fall just below 0.
    return (eigenvectors * np.abs(eigenvalues)) @ eigenvectors.T


@dataclass(frozen=True)
class Debiased:
    """Estimates and standard errors on the covariates' own scale."""

    estimate: Floats
    se: Floats
    whole_model: bool  #: they are from the maximum-likelihood fit of all columns
    converged: bool
    dispersion: float  #: the factor on the model-based variances
    freedom: float | Floats  #: the degrees of freedom of t; infinity for a normal
    reasons: tuple[str, ...]  #: why there is no estimate; empty if there is one
    source_rows: int  #: the rows without a target that were used
    missing_share: Floats | None = None  #: of each variance, that is due to the missing values
    fits: tuple[Debiased, ...] = ()  #: of each completed design, if several were pooled
    #: By position, of the estimates that share a covariate with others.
    factors: Mapping[int, ScoreFactors] = field(default_factory=dict)

    def without(self, reasons: Sequence[str]) -> Debiased:
        """Withdraw each estimate for which there is a reason."""
        is_withdrawn = [bool(each) for each in reasons]
        return replace(
            self,
            estimate=np.where(is_withdrawn, np.nan, self.estimate),
            se=np.where(is_withdrawn, np.nan, self.se),
            reasons=tuple(new or old for new, old in zip(reasons, self.reasons, strict=True)),
        )

    def covariance(self, estimates: Sequence[int]) -> Floats:
        """Return the covariance of one estimate, or of several that share a covariate."""
        se = self.se[list(estimates)]
        if len(se) < 2:
            return np.diag(se**2)
        return _correlations([self.factors[each] for each in estimates]) * np.outer(se, se)


class _ColumnResult(NamedTuple):
    """One column's entries in :class:`Debiased`."""

    estimate: float = np.nan
    se: float = np.nan
    reason: str = ""
    converged: bool = True
    factors: ScoreFactors | None = None

    @classmethod
    def of(cls, step: OneStep, scale: float) -> _ColumnResult:
        """Put a standardised column's estimate on its covariate's scale."""
        estimate = step.estimate / scale
        reason = ""
        if np.isnan(estimate):
            reason = "the other columns leave too little information on it"
        return cls(estimate, step.se / scale, reason, step.converged, step.factors)


def _copies(scaling: Scaling) -> dict[int, int]:
    """Map each column that has a duplicate, whether or not it was kept, to one of them."""
    of_kept = {kept: dropped for dropped, kept in scaling.duplicates.items()}
    return of_kept | scaling.duplicates


def _with_source_rows(
    setup: Setup, scaling: Scaling, selected: Ints, columns: Sequence[int]
) -> WorkingModel:
    """State the model on all rows, with a stand-in for the target.

    The stand-in is predicted from the ``selected`` columns, and also from the user's ``columns``
    whose estimates are wanted, if those are few.
    """
    sample = setup.sample
    wanted_count = np.count_nonzero(np.isin(columns, scaling.kept))
    are_few = EVENTS_PER_COLUMN * wanted_count <= sample.has_target.sum()
    wanted = scaling.positions(columns if are_few else [])
    predictors = np.union1d(selected, wanted)
    all_rows = np.arange(len(sample.has_target))
    covariates = dense_columns(scaling.take(sample.x, all_rows), predictors)
    return WorkingModel(setup, robust=True, stand_in=stand_in(setup, covariates))


def debias(
    setup: Setup,
    beta: Floats,
    names: Sequence[str],
    columns: Sequence[int],
    robust: bool,
    use_source: bool,
    siblings: Mapping[int, Sequence[int]],
) -> Debiased:
    """Debias some columns of the rule ``beta``; -1 is the intercept.

    A column that shares a covariate with others has ``siblings``, which are fitted beside it, so
    that sums of their estimates are unshrunken too.
    """
    sample = setup.sample
    model = WorkingModel(setup, robust)
    initial = initial_fit(model, beta)
    scaling = model.scaling
    kept_names = [names[column] for column in scaling.kept]
    checks = Estimability(model.x, sample.target.seen(), sample.family, kept_names)
    source_rows = 0
    if use_source:
        model = _with_source_rows(setup, scaling, initial.columns, columns)
        initial = initial_fit(model, beta)
        source_rows = int((~sample.has_target).sum())
    position = {int(column): k for k, column in enumerate(scaling.kept)}
    copies = _copies(scaling)

    def debias_column(column: int) -> _ColumnResult:
        setup.workers.advance(done=1)
        if column == INTERCEPT_COLUMN:
            return _ColumnResult.of(debias_intercept(model, initial), scale=1)
        if column in copies:
            return _ColumnResult(reason=f"it is a copy of {names[copies[column]]!r}")
        if column not in position:
            return _ColumnResult(reason="it is constant on the rows with a target")
        k = position[column]
        if reason := checks.reason(k):
            return _ColumnResult(reason=reason)
        beside = [position[each] for each in siblings.get(column, ()) if each in position]
        if _EVENTS_PER_SIBLING * len(beside) > model.events or initial.whole_model:
            beside = []
        beside = [each for each in beside if not checks.reason(each)]
        step = debias_coefficient(
            model, initial, k, np.array([*checks.neighbours(k), *beside], int)
        )
        if column not in siblings:
            step = step._replace(factors=None)
        return _ColumnResult.of(step, scaling.scale[column])

    setup.workers.advance(planned=len(columns))
    results = setup.workers.map(debias_column, columns)
    return Debiased(
        estimate=np.array([each.estimate for each in results]),
        se=np.array([each.se for each in results]),
        whole_model=initial.whole_model,
        converged=all(each.converged for each in results),
        dispersion=model.dispersion(initial.regression),
        freedom=model.degrees_of_freedom(initial.regression),
        reasons=tuple(each.reason for each in results),
        source_rows=source_rows,
        factors={k: each.factors for k, each in enumerate(results) if each.factors},
    )
