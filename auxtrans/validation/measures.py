"""Measures of discrimination and calibration, each with its variance. A family chooses among them.

A measure that is undefined, such as an AUC with no events, is NaN.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats, Mask, is_constant
from ..solvers import Regression, regress
from .binary_views import at_horizon, status_at_horizon, with_a_risk
from .concordance import concordance
from .curves_and_bands import coefficient_covariance
from .heldout import Estimated, Heldout

_UNDEFINED = Estimated()
#: Beyond this, as from a rule that separated its few patients, a ratio's variance would overflow.
_HUGE_RATIO = 1e50


def _share_below(score: Floats, others: Floats, weights: Floats) -> Floats:
    """Return the weighted share of ``others`` below each score; a tie counts half."""
    order = np.argsort(others)
    cumulative = np.r_[0, np.cumsum(weights[order])]
    strictly_below = cumulative[np.searchsorted(others[order], score, "left")]
    at_or_below = cumulative[np.searchsorted(others[order], score, "right")]
    return (strictly_below + at_or_below) / 2 / cumulative[-1]


def _placements(rows: Heldout, event: Mask) -> tuple[Floats, Floats]:
    """Return the share of each patient's pairs that the score orders rightly, and their weight.

    A pair is a case and a control of one fold. Each refit has its own scale and intercept, so
    ranking across folds would bias the AUC down.
    """
    folds = np.zeros(len(event)) if rows.folds is None else rows.folds
    placement = np.zeros(len(event))
    pair_weight = np.zeros(len(event))
    for fold in np.unique(folds):
        in_fold = folds == fold
        cases = np.flatnonzero(in_fold & event)
        controls = np.flatnonzero(in_fold & ~event)
        if not len(cases) or not len(controls):
            continue
        fold_weight = rows.weights[in_fold].sum()
        for patients, others, sign in ((cases, controls, 1), (controls, cases, -1)):
            score = sign * rows.score
            weights = rows.weights[others]
            placement[patients] = _share_below(score[patients], score[others], weights)
            pair_weight[patients] = rows.weights[patients] * weights.sum() / fold_weight
    return placement, pair_weight


def auc(rows: Heldout) -> Estimated:
    """Return the AUC, which is the cases' mean placement, with DeLong's variance."""
    event = rows.observed > 0
    placement, pair_weight = _placements(rows, event)
    if not pair_weight.any():
        return _UNDEFINED
    estimate = float(np.average(placement[event], weights=pair_weight[event]))
    influence = pair_weight / pair_weight[event].sum() * (placement - estimate)
    if rows.groups is not None:
        return Estimated.of(rows, estimate, influence)
    for side in (event, ~event):  # DeLong corrects each class for its own size
        count = np.count_nonzero(pair_weight[side])
        influence[side] *= np.sqrt(count / (count - 1)) if count > 1 else np.nan
    # That takes the place of the correction that a variance makes for all rows.
    return Estimated.of(rows, estimate, influence * np.sqrt(1 - 1 / len(event)))


def _mean(rows: Heldout, values: Floats) -> Estimated:
    return Estimated.of(rows, *rows.average(values))


def _ratio(rows: Heldout, numerators: Floats, denominators: Floats) -> Estimated:
    """Divide two means; the variance is by the delta method."""
    numerator, numerator_influence = rows.average(numerators)
    denominator, denominator_influence = rows.average(denominators)
    if not denominator:
        return _UNDEFINED
    ratio = numerator / denominator
    if abs(ratio) > _HUGE_RATIO:
        return Estimated(ratio)
    influence = (numerator_influence - ratio * denominator_influence) / denominator
    return Estimated.of(rows, ratio, influence)


def _accuracy(rows: Heldout) -> Estimated:
    return _mean(rows, 1.0 * ((rows.score > 0) == rows.observed))


def _mean_loss(rows: Heldout) -> Estimated:
    return _mean(rows, rows.family.forecast_loss(rows.y, rows.score, rows.forecast))


def _mean_deviance(rows: Heldout) -> Estimated:
    return _mean(rows, rows.family.deviance(rows.y, rows.score))


def _mean_squared_error(rows: Heldout) -> Estimated:
    return _mean(rows, (rows.observed - rows.mean) ** 2)


def _root_mean_squared_error(rows: Heldout) -> Estimated:
    mean, influence = rows.average((rows.observed - rows.mean) ** 2)
    return Estimated.of(rows, mean**0.5, influence / (2 * mean**0.5 or 1))


def _mean_absolute_error(rows: Heldout) -> Estimated:
    return _mean(rows, np.abs(rows.observed - rows.mean))


def _observed_over_expected(rows: Heldout) -> Estimated:
    """Divide the means. With censoring, the observed risk is Kaplan-Meier's or Aalen-Johansen's."""
    if rows.horizon is None:
        found = _ratio(rows, rows.observed, rows.mean)
        # If every patient had the event, the data cannot show how that count would vary.
        is_saturated = found.value > 0 and is_constant(rows.observed)
        return found._replace(variance=np.nan) if is_saturated else found
    rows = with_a_risk(rows)
    event, weights = status_at_horizon(rows)
    if not weights.any():
        return _UNDEFINED
    risk, _ = rows.average(weights * event)
    return _ratio(rows, risk + weights * (event - risk), rows.mean)


def _complement(share: Estimated) -> Estimated:
    if share.influence is None:
        return share
    return share._replace(value=1 - share.value, influence=-share.influence)


def _variance_explained(rows: Heldout) -> Estimated:
    overall_mean, _ = rows.average(rows.observed)
    errors = (rows.observed - rows.mean) ** 2
    return _complement(_ratio(rows, errors, (rows.observed - overall_mean) ** 2))


def _regress(rows: Heldout, design: Floats, offset: Floats) -> Regression:
    return regress(design, rows.y, rows.weights / rows.weights.mean(), rows.family, offset=offset)


def _deviance_explained(rows: Heldout) -> Estimated:
    """Compare the deviance with that of an intercept beside the offset."""
    null_score = _regress(rows, np.ones((len(rows.y), 1)), rows.offset).coef[0] + rows.offset
    deviance = rows.family.deviance(rows.y, rows.score)
    return _complement(_ratio(rows, deviance, rows.family.deviance(rows.y, null_score)))


def _last_coefficient(rows: Heldout, design: Floats, offset: Floats) -> Estimated:
    fit = _regress(rows, design, offset)
    if not fit.converged:
        return _UNDEFINED
    variance = float(coefficient_covariance(rows, design, fit)[-1, -1])
    influence = fit.influence(design) @ fit.inverse[:, -1]
    return Estimated(float(fit.coef[-1]), variance, influence, rows)


def calibration_slope(rows: Heldout) -> Estimated:
    """Regress the target on the score without its offset."""
    score = rows.score - rows.offset
    if is_constant(score, rows.offset) or rows.family.separates(score[None], rows.y)[0]:
        return _UNDEFINED  # no finite slope fits best
    if rows.folds is not None:
        # If most refits are constant, the scores differ only by which patients were held out.
        within_folds = score - pd.Series(score).groupby(rows.folds).transform("mean")
        if not np.var(within_folds) > np.var(score) / 2:
            return _UNDEFINED
    design = np.column_stack([np.ones(len(score)), score - score.mean()])
    return _last_coefficient(rows, design, rows.offset)


def calibration_intercept(rows: Heldout) -> Estimated:
    """Fit an intercept, with the whole score as an offset."""
    if not rows.family.information(rows.y):
        return _UNDEFINED
    return _last_coefficient(rows, np.ones((len(rows.y), 1)), rows.score)


def _by_horizon(estimate: Callable[[Heldout], Estimated]) -> Callable[[Heldout], Estimated]:
    """Let a measure of a binary target judge a time to an event, too."""

    def estimate_at_horizon(rows: Heldout) -> Estimated:
        known = at_horizon(rows)
        return estimate(known) if len(known.y) else _UNDEFINED

    return estimate_at_horizon


@dataclass(frozen=True)
class Measure:
    """How to estimate one measure, and how to say what it is."""

    estimate: Callable[[Heldout], Estimated]
    name: str  #: as it stands inside a sentence
    ideal: str
    #: The scale of its interval. A small study's AUC is skewed near 1, so in cross-validation it
    #: gets the logit; on new patients its interval is pROC's.
    scale: Literal["linear", "log", "logit"] = "linear"
    bounds: tuple[float, float] = (-np.inf, np.inf)
    needs_variation: bool = False  #: it says nothing of a target that is constant

    @property
    def title(self) -> str:
        """Its name at the start of a line."""
        return self.name[0].upper() + self.name[1:]

    def inflation(self, rows: Heldout) -> float:
        """Return the factor on the variance of a measure of ranking, for the folds' dependence.

        Two patients who are alike by chance each raise the other's score, so their pair counts
        twice. That doubles the part of the variance that comes from noise in the rule.
        """
        return 1 + rows.instability if self.scale == "logit" else 1.0

    @property
    def chance(self) -> float | None:
        """What a rule that predicts nothing gets, in a ranking or in a share explained."""
        if self.scale == "logit":
            return 0.5
        return 0.0 if self.bounds == (-np.inf, 1) else None

    @property
    def reference(self) -> float | None:
        """The value that a plot marks: chance for a ranking, or else the ideal of calibration."""
        if self.scale == "logit":
            return self.chance
        return float(self.ideal) if self.ideal.isdigit() and self.bounds[1] > 1 else None

    @property
    def lower_is_better(self) -> bool:
        """Whether it is a loss."""
        return self.ideal == "lower"


MEASURES = {
    "accuracy": Measure(_accuracy, "accuracy", "1", bounds=(0, 1)),
    "auc": Measure(_by_horizon(auc), "AUC", "1; chance is 0.5", "logit", (0, 1)),
    "concordance": Measure(concordance, "concordance", "1; chance is 0.5", "logit", (0, 1)),
    "brier": Measure(_by_horizon(_mean_squared_error), "Brier score", "lower", "log", (0, 1)),
    "log_loss": Measure(_mean_loss, "log-loss", "lower", "log"),
    "deviance": Measure(_mean_deviance, "mean deviance", "lower", "log"),
    "mse": Measure(_mean_squared_error, "mean squared error", "lower", "log"),
    "rmse": Measure(_root_mean_squared_error, "root mean squared error", "lower", "log"),
    "mae": Measure(_mean_absolute_error, "mean absolute error", "lower", "log"),
    "r2": Measure(_variance_explained, "R²", "1", bounds=(-np.inf, 1), needs_variation=True),
    "d2": Measure(_deviance_explained, "D²", "1", bounds=(-np.inf, 1), needs_variation=True),
    "calibration_slope": Measure(calibration_slope, "calibration slope", "1", needs_variation=True),
    "calibration_intercept": Measure(
        _by_horizon(calibration_intercept), "calibration intercept", "0"
    ),
    "observed_expected": Measure(_observed_over_expected, "observed / expected", "1", "log"),
}


def evaluate(rows: Heldout) -> dict[str, float]:
    """Estimate the measures that the family has for ``evaluate``, with no intervals."""
    varies = np.ptp(rows.family.distinguishing(rows.y)) > 0
    estimates = dict.fromkeys(rows.family.evaluated, np.nan)
    for name in estimates:
        measure = MEASURES[name]
        if name not in rows.family.undefined and (varies or not measure.needs_variation):
            estimates[name] = measure.estimate(rows).value
    return estimates


def combine(repeats: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Average over repeats; return the estimate and its standard error.

    Repeats add no patients, so their variances are averaged too.
    """
    defined = [each for each in repeats if not np.isnan(each[0])]
    estimates, variances = np.array(defined or [(np.nan, np.nan)]).T
    return float(estimates.mean()), float(np.sqrt(variances.mean()))


def estimate_and_se(name: str, repeats: Sequence[Heldout]) -> tuple[float, float]:
    """Return one measure, averaged over the repeats, with its standard error."""
    measure = MEASURES[name]
    by_repeat = []
    for rows in repeats:
        found = measure.estimate(rows)
        by_repeat.append((found.value, found.variance * measure.inflation(rows)))
    return combine(by_repeat)


def interval(name: str, repeats: Sequence[Heldout], alpha: float) -> tuple[float, float, float]:
    """Return one measure with its lower and its upper limit."""
    measure = MEASURES[name]
    estimate, se = estimate_and_se(name, repeats)
    margins = repeats[0].critical_value(alpha) * se * np.array([-1, 1])
    cross_validated = repeats[0].folds is not None
    if measure.scale == "log":
        limits = estimate * np.exp(margins / estimate) if estimate > 0 else margins * np.nan
    elif measure.scale == "logit" and cross_validated and 0 < estimate < 1:
        limits = scipy.special.expit(
            scipy.special.logit(estimate) + margins / (estimate * (1 - estimate))
        )
    else:
        limits = estimate + margins
    lower, upper = np.clip(limits, *measure.bounds)
    return estimate, lower, upper


def measure_table(
    repeats: Sequence[Heldout], alpha: float, measures: Sequence[str] = ()
) -> pd.DataFrame:
    """Return some measures with their limits; by default, those of the family's ``validate``."""
    names = pd.Index(measures or repeats[0].family.validated, name="measure")
    rows = [interval(name, repeats, alpha) for name in names]
    return pd.DataFrame(rows, names, ["estimate", "lower", "upper"])
