"""A site's outcomes, cut at its own quartiles, and the logistic loss of each cut."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from ..estimators import cutting
from ..families import BINOMIAL
from ..solvers import regress

#: No row's curvature counts as less than this share of the mean, which keeps Newton steps short.
_LEAST_CURVATURE = 0.05


def quartile_levels(outcomes: Floats) -> Floats:
    """Count the quartiles that each value exceeds. A constant outcome becomes wholly missing."""
    levels = np.full(outcomes.shape, np.nan)
    for j, values in enumerate(outcomes):
        observed = ~np.isnan(values)
        cuts = cutting.quartile_cuts(values, np.ones(len(values)))
        if len(cuts):
            levels[j, observed] = (values[observed] > cuts[:, None]).sum(axis=0)
    return levels


def centred_levels(levels: Floats) -> Floats:
    """Subtract each outcome's mean level, and put 0 for its missing values."""
    return np.ma.masked_invalid(levels).anom(axis=1).filled(0)


@dataclass(frozen=True)
class Cut:
    """One indicator of an outcome, and the derivatives of its logistic loss in each row's score."""

    observed: Mask
    y: Floats  #: on the observed rows, as are the next two
    gradient: Floats
    curvature: Floats


def profiled_derivatives(y: Floats, offset: Floats) -> tuple[Floats, Floats]:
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
        offset = score[observed] - score[observed].mean()
        for level in range(int(levels[j, observed].max())):
            above = (levels[j, observed] > level).astype(float)
            y = 1 - above if signs[j] < 0 else above
            cuts.append(Cut(observed, y, *profiled_derivatives(y, offset)))
    return cuts


def expected_levels(levels: Floats, signs: Floats, score: Floats) -> Floats:
    """Return each row's ``Σ (p - mean p)`` over the indicators that it has.

    The gradient of the pooled loss is this times the columns, less the signed associations.
    """
    expected = np.zeros(len(score))
    for cut in fitted_cuts(levels, signs, score):
        expected[cut.observed] += cut.gradient + cut.y - cut.y.mean()
    return expected
