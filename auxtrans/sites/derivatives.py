"""A site's pooled loss near the plan's direction, worked out from its sums and nothing else."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints, Mask
from .quartile_levels import profiled_derivatives

#: Evenly spaced quantiles of a standard normal, which stand for the patients' scores.
_NORMAL_SCORES = ndtri((np.arange(200) + 0.5) / 200)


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


@dataclass(frozen=True)
class Moments:
    """What a site's sums say about its rows. The target is outcome 0."""

    rows: int
    columns: Ints  #: the design columns that the figures are for; those of ``covariance`` first
    mean: Floats
    variance: Floats
    covariance: Floats
    association: Floats  #: as in :class:`Derivatives`
    level_counts: Sequence[Floats]  #: each outcome's rows at each level; empty if it is not sent
    replaced: int = 0

    def covariance_times(self, w: Floats) -> Floats:
        """Return ``C w``, in which a column outside ``covariance`` is unrelated to the others."""
        size = len(self.covariance)
        return np.r_[self.covariance @ w[:size], self.variance[size:] * w[size:]]


def _sum_of_squares(counts: Floats) -> float:
    """Return the sum of squares of an outcome's levels about their mean."""
    if not len(counts):
        return 0.0
    levels = np.arange(len(counts))
    return float(counts @ (levels - np.average(levels, weights=counts)) ** 2)


def _curvatures(counts: Floats, score_sd: float) -> tuple[float, float]:
    """Sum an outcome's curvature over its indicators and rows, were the scores normal.

    With h the curvature at the standardised score t, they are ``Σ h`` and ``Σ h (t - t̄)² / var t``,
    where t̄ is weighted by h. The first holds across the score, and the second along it.
    """
    t = _NORMAL_SCORES / _NORMAL_SCORES.std()
    rows = counts.sum()
    across = 0.0
    along = 0.0
    for share in np.cumsum(counts)[:-1] / rows:
        _, curvature = profiled_derivatives(np.full(len(t), share), score_sd * t)
        across += rows * curvature.mean()
        along += rows * np.mean(curvature * (t - np.average(t, weights=curvature)) ** 2)
    return across, along


def differentiate(moments: Moments, signs: Floats, w: Floats) -> Derivatives:
    """Differentiate the pooled loss at ``w``: the sum of the logistic losses of all indicators.

    With C the covariance, ``s² = w'C w``, and a and b the curvatures across and along the score,
    the Hessian is ``a C + (b - a) C w w'C / s²``, and the gradient is ``a C w`` less the signed
    associations. That is exact at ``w = 0`` with no missing outcome, and for normal covariates.
    """
    with_score = moments.covariance_times(w[moments.columns])
    score_variance = max(float(with_score @ w[moments.columns]), 0)
    score_sd = np.sqrt(score_variance)
    information, along = np.transpose([_curvatures(c, score_sd) for c in moments.level_counts])
    across = information.sum()
    rank_one = (along.sum() - across) / score_variance if score_variance else 0.0

    size = len(moments.covariance)
    diagonal = np.maximum(across * moments.variance + rank_one * with_score**2, 0)
    hessian = across * moments.covariance
    hessian += rank_one * np.outer(with_score[:size], with_score[:size])
    np.fill_diagonal(hessian, diagonal[:size])
    gradient = np.outer(information, with_score) - signs[:, None] * moments.association
    return Derivatives(
        rows=moments.rows,
        columns=moments.columns,
        mean=moments.mean,
        variance=moments.variance,
        association=moments.association,
        noise=np.array([_sum_of_squares(counts) for counts in moments.level_counts]),
        gradient=gradient if w.any() else None,
        information=information,
        diagonal=diagonal,
        hessian=hessian,
        replaced=moments.replaced,
    )


def with_exact_gradient(figures: Derivatives, signs: Floats, expected: Floats) -> Derivatives:
    """Use each column's sum of products with the ``expected`` levels, wherever that is not NaN.

    It is one sum for all outcomes, and is shared among them in proportion to their information.
    """
    assert figures.gradient is not None
    shares = figures.information / figures.information.sum()
    exact = np.outer(shares, expected) - signs[:, None] * figures.association
    held_back = np.isnan(expected)
    gradient = np.where(held_back, figures.gradient, exact)
    return replace(figures, gradient=gradient, replaced=figures.replaced + int(held_back.sum()))
