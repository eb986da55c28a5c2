"""A count: Poisson regression with a log link, in which an offset is a log exposure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..arrays import Floats, Mask
from ..data import Column, Remarks, plausibility
from ..errors import DataError, worded
from .base import Classes, Family, register

#: A mean stops growing here, so that one wild step cannot overflow.
LARGEST_LOG_MEAN = 80.0
#: Beyond this, the square of a rate overflows.
_LARGEST_LOG_EXPOSURE = 300
#: A fall in deviance that the right model loses by in fewer than 1 study in 20,000.
_CLEARLY_BETTER = 20
#: Counts are overdispersed if Pearson's statistic exceeds 1 by this many standard errors.
_OVERDISPERSED = 3.0
#: A standard error may be this many times the model's, as it can be with groups.
_MOST_EXCESS = 3.0


def _expected_counts(y: Floats, offset: Floats, least: float) -> tuple[Floats, float]:
    """Share the total count out by exposure; return that, and Pearson's statistic against it.

    In Pearson's denominator, no expected count is below ``least``.
    """
    exposure = np.exp(offset - offset.max())
    expected = exposure * y.sum() / exposure.sum()
    floored = np.maximum(expected, least)
    return floored, float(np.sum((y - expected) ** 2 / floored))


def _proportional_to_offset(y: Floats, offset: Floats) -> bool:
    """Tell whether counts are clearly more nearly proportional to the offset than to its exp."""
    usable = ~np.isnan(y + offset) & ((offset != 0) | (y != 0))
    y = y[usable]
    offset = offset[usable]
    if not y.any() or offset.min() <= 0:
        return False
    as_given, _ = _expected_counts(y, offset, 1e-100)
    if_logged, pearson = _expected_counts(y, np.log(offset), 1e-100)
    fall_in_deviance = 2 * np.sum(
        scipy.special.xlogy(y, y / as_given) - scipy.special.xlogy(y, y / if_logged)
    )
    return bool(fall_in_deviance > _CLEARLY_BETTER * max(pearson / len(y), 1))


@register
class Poisson(Family):
    """The negative log-likelihood without its constant, ``exp(score) - y * score``."""

    name = loss_name = kernel = "poisson"
    evaluated = ("deviance", "mse", "rmse", "mae", "d2", "calibration_slope")
    validated = (
        "deviance",
        "rmse",
        "mae",
        "calibration_slope",
        "calibration_intercept",
        "observed_expected",
    )
    compared = ("deviance", "mae", "d2")
    title = "Poisson"
    model = "a Poisson regression rule with a log link"
    coefficients = "log rate ratios"
    ratio = "rate ratio"
    mean_text = "exp(score)"
    mean_latex = r"e^{\text{score}}"
    mean_tree = ("exp", ("minimum", ("score",), LARGEST_LOG_MEAN))
    separated = "the zero counts from the rest"
    why_undetermined = "has no counts, or is redundant"

    def read(self, columns: Sequence[Column], classes: Classes) -> Floats:
        y = super().read(columns, classes)
        if (y < 0).any():
            raise DataError(
                f"The target {columns[0].name!r} has the value {np.nanmin(y):g}, and a count "
                "cannot be negative. Replace codes with missing values"
                + worded(in_python=", or use family='gaussian'.", at_site=".")
            )
        return y

    def check_values(self, name: str, y: Floats, remarks: Remarks) -> None:
        super().check_values(name, y, remarks)
        seen = y[~np.isnan(y)]
        if (seen != np.round(seen)).any():
            remarks.warn(
                f"The target {name!r} has fractions, and family='poisson' is for counts. For a "
                "rate, give the count as the target and offset='np.log(time)'."
            )

    def check_offset(self, name: str, offset: Floats, y: Floats | None, remarks: Remarks) -> None:
        largest = np.nanmax(np.abs(offset), initial=0)
        if y is not None and largest > _LARGEST_LOG_EXPOSURE:
            raise DataError(
                f"offset reaches {largest:.4g}, and it is added to the score on the log scale, "
                "where no exposure is that large. Pass the exposure's logarithm, as in "
                "offset='np.log(days)'."
            )
        if (
            plausibility.warn_of_wide_offset(offset, remarks)
            or y is None
            or plausibility.says_it_is_logged(name)
        ):
            return
        if _proportional_to_offset(y, offset):
            plausibility.warn_of_unlogged_offset(
                "The counts rise in proportion to the offset itself", remarks
            )

    def loss(self, y: Floats, score: Floats) -> Floats:
        return self.mean(score) - y * score

    def gradient(self, y: Floats, score: Floats) -> Floats:
        return self.mean(score) - y

    def convex_loss(self, cp: Any, y: Floats, score: Any) -> Any:
        return cp.exp(score) - cp.multiply(y, score)

    def curvature(self, y: Floats, score: Floats) -> Floats:
        return self.mean(score)

    def saturated_loss(self, y: Floats) -> Floats:
        return y - scipy.special.xlogy(y, y)

    def deviance(self, y: Floats, score: Floats) -> Floats:
        mean = self.mean(score)
        return 2 * (scipy.special.xlogy(y, y) - scipy.special.xlogy(y, mean) - y + mean)

    def gradient_scale(self, y: Floats, known: Floats | float = 0.0) -> float:
        return float(np.sqrt(y.mean())) or 1.0

    def mean(self, score: Floats) -> Floats:
        return np.exp(np.minimum(score, LARGEST_LOG_MEAN))

    def link(self, mean: Any) -> Any:
        return np.log(mean)

    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        return y * np.exp(-offset)

    def log_offsets(self, offset: Floats) -> Floats | None:
        return offset

    def first_intercept(self, y: Floats, weights: Floats, offset: Floats | float) -> float:
        # From 0, Newton's first step towards large counts would overshoot by far.
        rate = weights @ y / np.sum(weights * np.exp(offset))
        return float(np.log(rate)) if 0 < rate < np.inf else 0.0

    def firth_terms(self, score: Floats) -> tuple[Floats, Floats] | None:
        # Each row gains half a count for each unit of its leverage.
        return np.full(len(score), 0.5), np.zeros(len(score))

    def separates(self, columns: Floats, y: Floats) -> Mask:
        """Mark the columns in which every count above 0 lies at one end."""
        if not (y > 0).any():
            return np.ones(len(columns), bool)
        with_count = columns[:, y > 0]
        at_the_top = with_count.min(axis=1) == columns.max(axis=1)
        return at_the_top | (with_count.max(axis=1) == columns.min(axis=1))

    def dispersion(self, pearson: float, rows: int) -> float:
        return pearson if pearson > 1 + _OVERDISPERSED * np.sqrt(2 / rows) else 1.0

    def degrees_of_freedom(self, residual: int) -> float:
        return np.inf

    def informative_rows(self, y: Floats) -> list[Mask]:
        return [y > 0]

    def variance_stabilised(self, y: Floats, offset: Floats) -> Floats:
        return np.sqrt(self.per_offset(y, offset))

    def latent_sd(self, y: Floats, offset: Floats) -> float:
        """Return the rates' coefficient of variation, in which each row counts by its exposure."""
        _, pearson = _expected_counts(y, offset, 1e-12)
        return float(np.sqrt(pearson / y.sum()))

    def largest_se(self, difference: Floats, losses: Floats, y: Floats, weights: Floats) -> Floats:
        """Bound a standard error by what is left to explain of the counts.

        A few large counts can make up all of a difference in loss. It would then be no larger
        than its own standard error, however bad the rule. The model gives it the variance
        ``2 * difference * dispersion / rows``, and the best rule's deviance gives the dispersion.
        """
        deviance = 2 * (losses - self.saturated_loss(y))
        dispersion = max(float(weights @ deviance), 1)
        variance = 2 * np.abs(difference) * dispersion * (weights @ weights)
        return _MOST_EXCESS * np.sqrt(variance)

    def events(self, y: Floats) -> int | None:
        return round(y.sum())

    def disclosed_rows(self, y: Floats) -> list[Mask]:
        return self.informative_rows(y)

    def dispersion_notes(self, dispersion: float) -> list[str]:
        if dispersion > 1:
            return ["The counts are overdispersed, so the errors are quasi-Poisson."]
        return []
