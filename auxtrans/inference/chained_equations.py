"""Drawing missing values by chained equations, for multiple imputation.

Each incomplete variable is regressed in turn on the target and on the others as they stand. The
coefficients are drawn from their posterior, and the missing values from the regression.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Floats, Ints, Mask
from ..families import FAMILIES
from ..solvers import ridge_regressions

#: Passes over all the variables, after a start from random observed values.
_CYCLES = 10
#: A regression has at most this many predictors besides the target's,
_MOST_PREDICTORS = 40
#: and at most one for each this many observed values, or rows of its second commonest level.
_ROWS_PER_PREDICTOR = 4
#: So many of the strongest predictors, and the target, interact with what the variable does.
_MOST_INTERACTING = 2
#: A variable is drawn apart in the groups that it interacts with if each has this many values.
_FEWEST_IN_GROUP = 50
#: The ridge penalties on standardised predictors, which let collinear or separating ones through.
_LINEAR_RIDGE = 1e-3
_LOGISTIC_RIDGE = 0.2
#: A residual comes from one of the rows with the nearest predictions: this share of them, or ten.
_NEIGHBOURS = 0.2
_FEWEST_NEIGHBOURS = 10
#: Values that differ by less than this share of their size are the same.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Incomplete:
    """A variable with missing values, of which at least one row is observed."""

    values: Floats  #: a number, or the code of a level; NaN where it is missing
    features: Ints  #: its columns among all the features, through which it predicts the others
    has_levels: bool = False
    #: Any number may stand in it, and it is its one feature. Or else a row copies an observed one.
    takes_any_number: bool = False
    partners: tuple[int, ...] = ()  #: the features that it interacts with in the model

    @property
    def is_missing(self) -> Mask:
        """Mark the rows to draw."""
        return np.isnan(self.values)


def _standardised(features: Floats) -> Floats:
    """Standardise columns. One that varies only by rounding, as its own mean may, becomes 0."""
    centred = features - features.mean(axis=0)
    largest = np.abs(centred).max(axis=0, initial=0)
    varies = largest > _ROUNDING * np.abs(features).max(axis=0, initial=0)
    centred = np.where(varies, centred, 0) / np.where(varies, largest, 1)  # so no square overflows
    return centred / np.where(varies, centred.std(axis=0), 1)


def _draw_numbers(
    observed: Floats, values: Floats, missing: Floats, rng: np.random.Generator
) -> Floats:
    """Draw from the regression of ``values`` on the ``observed`` rows, for the ``missing`` ones.

    Each draw is its prediction plus the residual of a row with a similar one. So it keeps the
    data's skewness, and can still pass the observed range where missingness has cut a tail off.
    """
    rows, columns = observed.shape
    inverse = np.linalg.inv(observed.T @ observed + _LINEAR_RIDGE * np.eye(columns))
    centre = values.mean()
    coef = inverse @ ((values - centre) @ observed)
    fitted = observed @ coef
    residuals = values - centre - fitted
    inflation = np.sqrt(rows / rng.chisquare(max(rows - columns, 1)))
    sd = inflation * np.sqrt(np.mean(residuals**2))
    drawn_coef = coef + sd * np.linalg.cholesky(inverse) @ rng.standard_normal(columns)

    by_prediction = np.lexsort((rng.random(rows), fitted))
    before_ties = np.searchsorted(fitted[by_prediction], missing @ coef, "left")
    after_ties = np.searchsorted(fitted[by_prediction], missing @ coef, "right")
    place = rng.integers(before_ties, after_ties, endpoint=True)
    width = min(max(int(_NEIGHBOURS * rows), _FEWEST_NEIGHBOURS), rows)
    first = np.clip(place - width // 2, 0, rows - width)
    neighbours = by_prediction[first + rng.integers(width, size=len(missing))]
    return centre + missing @ drawn_coef + inflation * residuals[neighbours]


def _draw_events(observed: Floats, events: Mask, missing: Floats, rng: np.random.Generator) -> Mask:
    """Draw from a logistic regression, whose coefficients are normal about their estimates."""
    rows, columns = observed.shape
    prior = np.zeros(columns - 1)
    binomial = FAMILIES["binomial"]
    (coef,) = ridge_regressions(
        observed, 1.0 * events, np.ones((1, rows)), binomial, _LOGISTIC_RIDGE, prior
    )
    risk = scipy.special.expit(observed @ coef)
    information = (observed.T * risk * (1 - risk)) @ observed + _LOGISTIC_RIDGE * np.eye(columns)
    drawn_coef = coef + np.linalg.cholesky(np.linalg.inv(information)) @ rng.standard_normal(
        columns
    )
    return rng.random(len(missing)) < scipy.special.expit(missing @ drawn_coef)


def _draw_levels(
    observed: Floats, codes: Floats, missing: Floats, rng: np.random.Generator
) -> Floats:
    """Draw levels from the rarest up, each by a logistic regression against all that are left."""
    levels, counts = np.unique(codes, return_counts=True)
    order = np.argsort(counts, kind="stable")
    drawn = np.full(len(missing), levels[order[-1]])
    is_left = np.ones(len(codes), bool)
    undrawn = np.arange(len(missing))
    for k in order[:-1]:
        has_level = codes == levels[k]
        used = 1 + counts[k] // 2  # a rare level can bear only the first few predictors
        gets_level = _draw_events(
            observed[is_left, :used], has_level[is_left], missing[undrawn, :used], rng
        )
        drawn[undrawn[gets_level]] = levels[k]
        undrawn = undrawn[~gets_level]
        is_left &= ~has_level
    return drawn


def _nearest_rows(values: Floats, drawn: Floats, rng: np.random.Generator) -> Ints:
    """Find for each draw an observed row with the nearest value, at random among equals."""
    observed = np.flatnonzero(~np.isnan(values))
    in_order = observed[np.argsort(values[observed], kind="stable")]
    distinct, starts, counts = np.unique(values[in_order], return_index=True, return_counts=True)
    nearest = np.searchsorted((distinct[:-1] + distinct[1:]) / 2, drawn)
    return in_order[starts[nearest] + rng.integers(counts[nearest])]


@dataclass(frozen=True)
class ChainedEquations:
    """The regressions of some incomplete variables, on one set of rows."""

    variables: Sequence[Incomplete]
    features: Floats  #: rows by features; any value may stand where a variable is missing
    of_target: Floats  #: rows by the functions of the target that every regression has
    predictors: Sequence[Ints]  #: of each variable, among the features, the strongest first

    @classmethod
    def of(
        cls, variables: Sequence[Incomplete], features: Floats, of_target: Floats
    ) -> ChainedEquations:
        """Choose the features that are most correlated with each variable, or with the target."""
        z = _standardised(features)
        of_target = _standardised(of_target)
        with_target = np.abs(of_target.T @ z).max(axis=0, initial=0)
        predictors = []
        for variable in variables:
            own = _standardised(features[:, variable.features]) * ~variable.is_missing[:, None]
            strength = np.maximum(np.abs(own.T @ z).max(axis=0, initial=0), with_target)
            strength[variable.features] = 0
            observed = variable.values[~variable.is_missing]
            rows = len(observed)
            if variable.has_levels:
                rows = np.sort(np.r_[0, np.unique(observed, return_counts=True)[1]])[-2] * 2
            most = min(rows // _ROWS_PER_PREDICTOR, _MOST_PREDICTORS, np.count_nonzero(strength))
            predictors.append(np.argsort(-strength, kind="stable")[:most])
        return cls(variables, features, of_target, predictors)

    def _design(self, features: Floats, predictors: Ints, partners: Floats) -> Floats:
        """Build a constant and the predictors. An interaction changes the main slopes."""
        strongest = _standardised(features[:, predictors[:_MOST_INTERACTING]])
        interacting = np.hstack([self.of_target, strongest])
        products = [interacting * each[:, None] for each in _standardised(partners).T]
        columns = np.hstack([self.of_target, *products, features[:, predictors]])
        return np.column_stack([np.ones(len(features)), _standardised(columns)])

    def _draw_one(self, features: Floats, k: int, rng: np.random.Generator) -> Floats:
        """Draw one variable; apart in each group that it interacts with, if all are large."""
        variable = self.variables[k]
        is_missing = variable.is_missing
        partners = features[:, list(variable.partners)]
        groups = np.zeros(len(features), int)
        if partners.size:
            cells = np.unique(partners, axis=0, return_inverse=True)[1].ravel()
            if np.bincount(cells, ~is_missing).min() >= _FEWEST_IN_GROUP:
                groups = cells
                partners = partners[:, :0]
        design = self._design(features, self.predictors[k], partners)
        draw = _draw_levels if variable.has_levels else _draw_numbers
        drawn = variable.values.copy()
        for group in np.unique(groups[is_missing]):
            observed = (groups == group) & ~is_missing
            missing = (groups == group) & is_missing
            width = max(observed.sum() // 2, 1)
            values = variable.values[observed]
            drawn[missing] = draw(design[observed, :width], values, design[missing, :width], rng)
        return drawn[is_missing]

    def _put(
        self, features: Floats, variable: Incomplete, drawn: Floats, rng: np.random.Generator
    ) -> Floats | Ints:
        """Put some draws among the features. Return them, or else the rows that they copy."""
        cells = (np.flatnonzero(variable.is_missing)[:, None], variable.features)
        if variable.takes_any_number:
            features[cells] = drawn[:, None]
            return drawn
        donors = _nearest_rows(variable.values, drawn, rng)
        features[cells] = features[donors[:, None], variable.features]
        return donors

    def draw(self, rng: np.random.Generator, check: Callable[[], None]) -> list[Floats | Ints]:
        """Run one chain. Give each variable's missing rows their numbers, or the rows to copy."""
        features = self.features.copy()
        draws = []
        for variable in self.variables:
            is_missing = variable.is_missing
            start = rng.choice(variable.values[~is_missing], is_missing.sum())
            draws.append(self._put(features, variable, start, rng))
        for _ in range(_CYCLES if len(self.variables) > 1 else 1):
            for k, variable in enumerate(self.variables):
                check()
                draws[k] = self._put(features, variable, self._draw_one(features, k, rng), rng)
        return draws
