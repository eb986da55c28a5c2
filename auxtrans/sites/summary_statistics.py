"""A site's pooled loss near the plan's direction, with its own intercepts profiled out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..estimators import cutting
from ..families import BINOMIAL
from ..solvers import regress
from .disclosure_limits import (
    guarded_products,
    minus_usual_value,
    nearly_alike,
    reference_shifts,
    well_supported,
)

#: No row's curvature counts as less than this share of the mean, so no plan can single out a few.
_LEAST_CURVATURE = 0.05


@dataclass(frozen=True)
class Derivatives:
    """All the figures of a reply. The target is outcome 0; one that is not sent has zeros."""

    rows: int
    columns: Ints  #: the design columns that the figures are for; the Hessian's come first
    mean: Floats
    variance: Floats
    association: Floats  #: outcomes by columns: the sum of the centred outcome times the column
    noise: Floats  #: each centred outcome's sum of squares
    gradient: Floats | None  #: like ``association``; None where the direction is 0
    information: Floats  #: each outcome's summed curvature
    diagonal: Floats  #: of the Hessian
    hessian: Floats
    replaced: int  #: the figures that stand in for ones that would show a small cell

    @property
    def outcomes_sent(self) -> Mask:
        """Mark the outcomes that have figures."""
        return self.information > 0

    def on_all_columns(self, values: Floats, width: int) -> Floats:
        """Place one of these figures among all ``width`` design columns, with 0 for the rest."""
        padded = np.zeros((*values.shape[:-1], width))
        padded[..., self.columns] = values
        return padded


def quartile_levels(outcomes: Floats, min_count: int) -> Floats:
    """Count the site's own quartiles that each value exceeds, where both sides have enough rows.

    An outcome with no such cut, or that nearly repeats an earlier one, becomes wholly missing.
    """
    levels = np.full(outcomes.shape, np.nan)
    for j, values in enumerate(outcomes):
        observed = ~np.isnan(values)
        cuts = cutting.quartile_cuts(values, np.ones(len(values)))
        above = values[observed] > cuts[:, None]
        smaller_side = np.minimum(above.sum(axis=1), (~above).sum(axis=1))
        above = above[smaller_side >= min_count]
        if len(above):
            levels[j, observed] = above.sum(axis=0)
            if any(nearly_alike(earlier, levels[j], min_count) for earlier in levels[:j]):
                levels[j] = np.nan
    return levels


def centred_levels(levels: Floats) -> Floats:
    """Subtract each outcome's mean level, and put 0 for its missing values."""
    return np.ma.masked_invalid(levels).anom(axis=1).filled(0)


@dataclass(frozen=True)
class Cut:
    """One indicator of an outcome, and the derivatives of its logistic loss in each row's score."""

    outcome: int
    sign: int  #: -1 if the loss is that of ``1 - above``, and otherwise 1
    observed: Mask
    above: Floats  #: on the observed rows, as are the next two
    gradient: Floats
    curvature: Floats


def _profiled_derivatives(y: Floats, offset: Floats) -> tuple[Floats, Floats]:
    """Fit an intercept to ``y``, and return each row's gradient and curvature there.

    They are ``p - y`` and ``p (1 - p)``. What is left of the gradient's sum is taken out in
    proportion to the curvature, as one more Newton step of the intercept would.
    """
    ones = np.ones(len(y))
    fit = regress(ones[:, None], y, ones, BINOMIAL, offset=offset)
    curvature = np.maximum(fit.curvature, _LEAST_CURVATURE * fit.curvature.mean())
    residual = fit.residual - curvature * fit.residual.sum() / curvature.sum()
    return -residual, curvature


def fitted_cuts(levels: Floats, signs: Floats, score: Floats) -> list[Cut]:
    """Fit each indicator's own intercept, with the indicator reversed if its outcome's sign is."""
    cuts = []
    for j in np.flatnonzero(~np.isnan(levels).all(axis=1)):
        observed = ~np.isnan(levels[j])
        sign = -1 if signs[j] < 0 else 1
        offset = score[observed] - score[observed].mean()
        for level in range(int(levels[j, observed].max())):
            above = (levels[j, observed] > level).astype(float)
            y = above if sign > 0 else 1 - above
            gradient, curvature = _profiled_derivatives(y, offset)
            cuts.append(Cut(int(j), sign, observed, above, gradient, curvature))
    return cuts


@dataclass(frozen=True)
class _GuardedColumns:
    """The columns that a site sends, with what is needed to guard their sums."""

    x: Floats
    shifted: Floats  #: ``x`` less each column's usual value
    factors: Sequence[Ints]  #: the indicators of each categorical
    min_count: int

    def first_derivatives(self, cut: Cut) -> tuple[Floats, Floats, int]:
        """Return one indicator's association and gradient, and how many sums were replaced.

        With z the indicator and g the rows' gradients, they are ``Σ z x - mean(z) Σ x`` and
        ``Σ g x``. Both hold ``Σ z x``, the second as ``-sign Σ z x``, so both use the guarded sum.
        """
        x = self.x[cut.observed]
        if cut.observed.all():
            shifted = self.shifted
            supported = np.ones(x.shape[1], bool)
        else:
            # An outcome with missing values has fewer patients behind each column.
            shifted = minus_usual_value(x)
            supported = well_supported(shifted, self.min_count)
        above = cut.above[:, None]
        ones = np.ones(len(x))
        products, replaced = guarded_products(above, shifted, ones, self.min_count)
        products += reference_shifts(above, x, self.factors, ones, self.min_count, replaced)
        guarded = products[0]
        association = guarded - cut.above.mean() * shifted.sum(axis=0)
        gradient = cut.gradient @ shifted - cut.sign * (guarded - cut.above @ shifted)
        return supported * association, supported * gradient, int(replaced.sum())

    def second_derivatives(self, cuts: Sequence[Cut], size: int) -> tuple[Floats, Floats, int]:
        """Return the whole diagonal, the first ``size`` columns' Hessian, and the sums replaced.

        With h each row's curvature summed over the indicators, ``H = X' diag(h) X - M'M``. The
        second term profiles out the intercepts: M's row for indicator c is ``h_c'X / sqrt(Σ h_c)``.
        """
        curvature = np.zeros(len(self.x))
        for cut in cuts:
            curvature[cut.observed] += cut.curvature
        profiled = np.array([self._intercept_row(cut) for cut in cuts])
        diagonal = np.maximum(curvature @ self.shifted**2 - (profiled**2).sum(axis=0), 0)
        products, replaced = self._cross_products(curvature, size)
        lower = np.tril(products - profiled[:, :size].T @ profiled[:, :size], -1)
        hessian = lower + lower.T + np.diag(diagonal[:size])
        return diagonal, hessian, int(np.tril(replaced, -1).sum())

    def _intercept_row(self, cut: Cut) -> Floats:
        """Return ``h'X / sqrt(Σ h)``, for one indicator's curvatures h."""
        return cut.curvature @ self.shifted[cut.observed] / np.sqrt(cut.curvature.sum())

    def _cross_products(self, weights: Floats, size: int) -> tuple[Floats, Mask]:
        """Return ``X' diag(weights) X`` for the first ``size`` columns, and mark those replaced."""
        block = self.shifted[:, :size]
        factors = [columns[columns < size] for columns in self.factors]
        products, replaced = guarded_products(block, block, weights, self.min_count)
        shifts = reference_shifts(block, self.x, factors, weights, self.min_count, replaced)
        return products + shifts + shifts.T, replaced


def _sums_of_squares(levels: Floats, information: Floats) -> Floats:
    """Return each outcome's sum of squares about its mean, or 0 if it is not sent."""
    sums = np.zeros(len(levels))
    for j in np.flatnonzero(information):
        sums[j] = np.nansum((levels[j] - np.nanmean(levels[j])) ** 2)
    return sums


def differentiate(
    x: Floats,
    columns: Ints,
    hessian_size: int,
    levels: Floats,
    signs: Floats,
    w: Floats,
    min_count: int,
    factors: Sequence[Ints],
) -> Derivatives:
    """Differentiate the pooled loss at ``w``: the sum of the logistic losses of all indicators.

    ``x`` holds these design ``columns``, and the first ``hessian_size`` get a Hessian. ``factors``
    lists, among them, the indicators of each categorical.
    """
    guarded = _GuardedColumns(x, minus_usual_value(x), factors, min_count)
    cuts = fitted_cuts(levels, signs, x @ w[columns])
    association = np.zeros((len(levels), len(columns)))
    gradient = np.zeros_like(association)
    information = np.zeros(len(levels))
    diagonal, hessian, replaced = guarded.second_derivatives(cuts, hessian_size)
    for cut in cuts:
        cut_association, cut_gradient, cut_replaced = guarded.first_derivatives(cut)
        association[cut.outcome] += cut_association
        gradient[cut.outcome] += cut_gradient
        information[cut.outcome] += cut.curvature.sum()
        replaced += cut_replaced
    return Derivatives(
        rows=len(x),
        columns=columns,
        mean=x.mean(axis=0),
        variance=x.var(axis=0),
        association=association,
        noise=_sums_of_squares(levels, information),
        gradient=gradient if w.any() else None,
        information=information,
        diagonal=diagonal,
        hessian=hessian,
        replaced=replaced,
    )
