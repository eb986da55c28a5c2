"""Contrasts and joint tests, which speak of covariates and terms and not of design columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..arrays import Floats
from ..design import Covariates
from ..formula import MissingIndicator, Term
from ..rule import EffectCurve, Profiles, effect_curve
from .debiased_estimates import INTERCEPT_COLUMN, Debiased
from .references import MovedReference
from .rubins_rules import pool_estimates, pool_wald

#: The columns of a covariate's several terms are fitted together if they are no more than this.
_MOST_SIBLINGS = 12
#: A column takes no part in a contrast if it changes by less than this share of its size.
_UNCHANGED = 1e-12


def siblings_of(covariates: Covariates) -> dict[int, list[int]]:
    """List, for each column that shares a covariate with another, those to be fitted beside it."""
    spans = covariates.spans()
    read = {term: covariates.reads([term]) for term in spans}
    uses = Counter(name for names in read.values() for name in names)
    shared = [
        term
        for term, span in spans.items()
        if len(span) > 1 or any(uses[name] > 1 for name in read[term])
    ]
    of_covariate: dict[str, set[int]] = {}
    for term in shared:
        if not isinstance(term[0], MissingIndicator):
            for name in read[term]:
                of_covariate.setdefault(name, set()).update(spans[term])
    siblings = {}
    for term in shared:
        related = set(spans[term]).union(*(of_covariate.get(name, ()) for name in read[term]))
        together = sorted(related if len(related) <= _MOST_SIBLINGS else spans[term])
        siblings.update(dict.fromkeys(spans[term], together))
    return siblings


class JointTest(NamedTuple):
    """Wald's test that some coefficients are all 0."""

    chi2: float
    df: int
    pvalue: float


class CovariateEstimates:
    """Debiased estimates of some design ``columns``, with the covariates behind them.

    The ``estimates`` are of the design in which some references were ``moved``.
    """

    def __init__(
        self,
        estimates: Debiased,
        columns: Sequence[int],
        profiles: Profiles,
        moved: Sequence[MovedReference],
    ) -> None:
        self.estimates = estimates
        self._moved = moved
        self.profiles = profiles
        self._position = {column: k for k, column in enumerate(columns)}
        self._spans = profiles.covariates.spans()
        #: Columns that multiple imputation leaves out, though their terms are there.
        self._left_out = set(profiles.covariates.columns_of_missingness() if estimates.fits else ())

    def by_column(self) -> Debiased:
        """Give the estimates of the design as it was written: none that need a moved reference."""
        lost = {k: each.reason for each in self._moved for k in (INTERCEPT_COLUMN, *each.columns)}
        return self.estimates.without([lost.get(column, "") for column in self._position])

    def reference(self, name: str) -> Any:
        """Give the value with which a covariate's others are compared."""
        variation = self.profiles.variation(name)
        moved = self.profiles.covariates.reads([(each.factor,) for each in self._moved])
        return variation.typical if name in moved else variation.reference

    def has_term(self, term: Term) -> bool:
        """Tell whether all of a term's columns were asked for."""
        columns = set(self._spans[term]) - self._left_out
        return bool(columns) and columns <= self._position.keys()

    def has_covariate(self, name: str) -> bool:
        """Tell whether every term that holds a covariate's values was asked for."""
        terms = self._terms_of(name)
        return bool(terms) and all(map(self.has_term, terms))

    def _terms_of(self, name: str) -> list[Term]:
        terms = self.profiles.terms_reading([name])
        return [
            term
            for term in terms
            if self._spans[term] and not isinstance(term[0], MissingIndicator)
        ]

    def _estimated(self, columns: Iterable[int]) -> dict[int, int]:
        """Find those of some design columns that have an estimate."""
        positions = {each: self._position.get(each) for each in columns}
        return {
            each: k
            for each, k in positions.items()
            if k is not None and np.isfinite(self.estimates.se[k])
        }

    def test(self, terms: Sequence[Term]) -> JointTest:
        """Test the columns of some terms that have estimates."""
        estimates = self.estimates
        positions = list(self._estimated(k for term in terms for k in self._spans[term]).values())
        if not positions:
            return JointTest(np.nan, 0, np.nan)
        se = estimates.se[positions]  # columns in very different units would spoil the inverse
        freedom = float(np.min(np.broadcast_to(estimates.freedom, estimates.se.shape)[positions]))
        if len(positions) == 1:
            t = float(estimates.estimate[positions[0]] / se[0])
            return JointTest(t**2, 1, float(2 * scipy.special.stdtr(freedom, -abs(t))))
        fits = estimates.fits or (estimates,)
        z = np.array([each.estimate[positions] / se for each in fits])
        covariances = np.array([each.covariance(positions) / np.outer(se, se) for each in fits])
        df = int(np.linalg.matrix_rank(covariances.mean(axis=0), hermitian=True))
        if estimates.fits:
            chi2, freedom = pool_wald(z, covariances, fits)
        else:
            chi2 = float(z[0] @ np.linalg.pinv(covariances[0], hermitian=True) @ z[0])
        pvalue = (
            scipy.special.chdtrc(df, chi2)
            if np.isinf(freedom)
            else scipy.special.fdtrc(df, freedom, chi2 / df)
        )
        return JointTest(chi2, df, float(pvalue))

    def test_covariate(self, name: str) -> JointTest:
        """Test all the terms of one covariate together."""
        return self.test(self._terms_of(name))

    def _combine(self, weights: Floats, positions: list[int], alpha: float) -> Floats:
        """Give each row of ``weights`` times some estimates, over its two limits."""
        fits = self.estimates.fits or (self.estimates,)
        values = np.array([weights @ each.estimate[positions] for each in fits])
        variances = np.array(
            [(weights @ each.covariance(positions) * weights).sum(axis=1) for each in fits]
        )
        if self.estimates.fits:
            estimate, se, freedom, _ = pool_estimates(values, variances.clip(min=0), fits)
        else:
            estimate = values[0]
            se = np.sqrt(variances[0].clip(min=0))
            freedom = np.asarray(self.estimates.freedom)
        margin = scipy.special.stdtrit(freedom, 1 - alpha / 2) * se
        return np.array([estimate, estimate - margin, estimate + margin])

    def differences(
        self,
        name: str,
        values: Sequence[Any],
        reference: Any,
        alpha: float,
        held: Mapping[str, Any] | None = None,
    ) -> Floats:
        """Give the score at some values less that at the reference, over its two limits.

        It is NaN where a term is undefined, or a column that changes has no estimate.
        """
        covariates, x = self.profiles.design({name: [reference, *values]}, held)
        columns = [k for term in covariates.terms for k in self._spans[term]]
        change = x[1:] - x[0]
        for each in self._moved:
            change = each.recode_change(change, columns)
        estimated = self._estimated(columns)
        has_estimate = np.isin(columns, list(estimated))
        is_unchanged = np.abs(change) <= _UNCHANGED * np.abs(x[0])
        is_known = is_unchanged[:, ~has_estimate].all(axis=1) & ~np.isnan(change).any(axis=1)
        combined = self._combine(
            np.nan_to_num(change[:, has_estimate]), list(estimated.values()), alpha
        )
        return np.where(is_known, combined, np.nan)

    def curve(self, name: str, alpha: float, values: Sequence[Any] | None = None) -> EffectCurve:
        """Give a covariate's effect over its usual range, or at some ``values``, with limits."""
        differences = partial(self.differences, name, alpha=alpha)
        return effect_curve(self.profiles, name, values, self.reference(name), differences)
