"""A target with two classes, coded 1 and 0: logistic regression, and two hinge losses."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats, Ints, Mask, Matrix, as_dense, dense_columns
from ..data import (
    Column,
    Remarks,
    column_types,
    event_wording,
    find_level,
    match_levels,
    plausibility,
)
from ..errors import DataError, OptionError, listing
from .base import FAMILIES, LOSSES, Classes, Family, KnownDispersion, register
from .baseline import Baseline
from .leaks import warn_of_leaks
from .likelihood import LEAST_CURVATURE

#: The logistic curve is close to a normal one with this standard deviation.
LOGIT_PER_PROBIT = 1.7
#: Beyond these log odds a risk is 0 or 1 to six decimals.
_SATURATED = 15
#: A column that separates the classes is called a leak if chance would do it less often than this.
_BY_CHANCE = 10_000


def _two_classes(column: Column, positive: Any, remarks: Remarks) -> tuple[Any, Any]:
    """Find the two classes. The later one is positive unless the user names the other."""
    name = column.name
    levels = list(column_types.outcome_labels(column).categories)
    if len(levels) > 2:
        remedy = f"Recode it, or cut it in the formula, as in I({name} == {levels[-1]!r})."
        if not any(isinstance(level, str) for level in levels):
            remedy = (
                "For a measurement pass family='gaussian', and for a count family='poisson'. "
                f"Otherwise recode it, or cut it in the formula, as in I({name} > 0)."
            )
        raise DataError(
            f"The target {name!r} must have two values but has {len(levels):,}: {listing(levels)}. "
            f"{remedy}"
        )
    if len(levels) < 2:
        held = f"only one class, {levels[0]!r}," if levels else "no values"
        raise DataError(
            f"The target {name!r} has {held} in the rows that can be used. Both classes are "
            "needed; check its coding, subset=, and missing values in the covariates."
        )
    if positive is None:
        if event_wording.denies_the_event(levels[1], levels[0]):
            remarks.warn(
                f"The rule predicts {name} = {levels[1]!r}, since that class comes last. Pass "
                f"positive={levels[0]!r} to predict the other, or positive={levels[1]!r} to "
                "confirm."
            )
        return levels[0], levels[1]
    code = find_level("positive", positive, levels)
    if code is None:
        raise OptionError(
            f"positive must be one of the target's classes, {listing(levels)}; got {positive!r}."
        )
    return levels[1 - code], levels[code]


def _separate(columns: Floats, event: Mask, strictly: bool = False) -> Mask:
    """Mark the ``columns`` (each a row) in which the two classes do not overlap.

    They may share one value at the boundary, unless they must be separated ``strictly``.
    """
    above = np.greater if strictly else np.greater_equal
    cases = columns[:, event]
    controls = columns[:, ~event]
    cases_higher = above(cases.min(axis=1), controls.max(axis=1))
    return cases_higher | above(controls.min(axis=1), cases.max(axis=1))


class _TwoClasses(Family):
    """What holds of a binary target, whatever its loss."""

    name = "binomial"
    has_classes = True
    common_scale = "cut"
    evaluated = ("accuracy", "auc", "log_loss", "brier", "calibration_slope")
    compared = ("accuracy", "auc", "log_loss", "brier")
    mean_name = "risk"
    scarce_rows = "in its rarer class"
    why_few_folds = "A class is small"
    separated = "the classes"
    why_undetermined = "separates the classes, or is redundant"

    def learn_classes(self, columns: Sequence[Column], positive: Any, remarks: Remarks) -> Classes:
        return _two_classes(columns[0], positive, remarks)

    def read(self, columns: Sequence[Column], classes: Classes) -> Floats:
        assert classes is not None
        codes, unknown = match_levels(column_types.outcome_labels(columns[0]), classes)
        if unknown:
            raise DataError(
                f"The target {columns[0].name!r} has the value {listing(unknown)}, but its classes "
                f"are {classes[0]!r} and {classes[1]!r}. Recode it."
            )
        return np.array([0, 1, np.nan])[codes]

    def as_given(self, y: Floats, classes: Classes) -> Any:
        return pd.Series(classes).array.take(np.asarray(y > 0, int))

    def check_offset(self, name: str, offset: Floats, y: Floats | None, remarks: Remarks) -> None:
        plausibility.warn_of_wide_offset(offset, remarks)

    def check_leaks(
        self, name: str, y: Floats, x: Matrix, swept: dict[int, str], remarks: Remarks
    ) -> None:
        by_class = [np.flatnonzero(y == value) for value in (1, 0)]
        rows = np.concatenate(by_class)
        orderings = math.comb(len(rows), min(*map(len, by_class), 30))
        if not swept or orderings < _BY_CHANCE * len(swept):
            return
        first_rows = np.concatenate([each[: plausibility.GLANCE] for each in by_class])
        suspects = _separate(as_dense(x[first_rows]).T, y[first_rows] > 0, strictly=True)
        leaks = [
            swept[k]
            for k in np.flatnonzero(suspects).tolist()
            if k in swept and _separate(dense_columns(x, [k])[:, rows], y[rows] > 0, strictly=True)
        ]
        warn_of_leaks(name, leaks, remarks)

    def check_positive(self, positive: Any) -> None:
        return

    def accepts(self, classes: Sequence[Any]) -> bool:
        return len(classes) == 2

    def with_loss(self, loss: str) -> Family:
        return LOSSES[loss]

    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        return y  # a class stays a class, so the pool keeps the offset

    def pooled_offset(self, offset: Floats) -> Floats:
        return offset

    def log_offsets(self, offset: Floats) -> Floats | None:
        return offset

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> float:
        return 0.0

    def separates(self, columns: Floats, y: Floats) -> Mask:
        event = y > 0
        if event.all() or not event.any():
            return np.ones(len(columns), bool)
        return _separate(columns, event)

    def informative_rows(self, y: Floats) -> list[Mask]:
        return [y == 1, y == 0]

    def strata(self, y: Floats, quartile: Floats) -> Ints:
        return np.where(np.isnan(quartile), 0, 2 * y - 1).astype(int)

    @property
    def indicator_family(self) -> Family:
        return self

    def require_classes(self, subject: str, remedy: str) -> None:
        return

    def events(self, y: Floats) -> int | None:
        return round(y.sum())

    def most_events(self, patients: int) -> int | None:
        return patients

    def disclosed_rows(self, y: Floats) -> list[Mask]:
        return self.informative_rows(y)

    def summary_line(self, classes: Classes) -> tuple[str, str]:
        return "Positive class:", str(_positive(classes))

    def class_facts(self, classes: Classes) -> dict[str, str]:
        assert classes is not None
        return {"The event": f"{classes[1]}, as against {classes[0]}"}

    def quantity(self, name: str, classes: Classes) -> str:
        return f"chance of {name} = {_positive(classes)!r}"

    def events_clause(self, events: str, classes: Classes) -> str:
        named = "" if classes == (0, 1) else f" ({_positive(classes)})"
        return f", of whom {events} had the event{named}"


def _positive(classes: Classes) -> Any:
    assert classes is not None
    return classes[1]


@register
class Binomial(_TwoClasses, KnownDispersion):
    """The logistic loss, ``log(1 + exp(-score))`` for an event."""

    loss_name = kernel = "logistic"
    mean_range = (0, 1)
    longest_step = 4.0
    validated = (
        "auc",
        "brier",
        "log_loss",
        "calibration_slope",
        "calibration_intercept",
        "observed_expected",
    )
    plots = ("calibration", "roc", "decision_curve", "selection", "movement")
    title = "Logistic"
    model = "a logistic regression rule"
    coefficients = "log odds ratios"
    ratio = "odds ratio"
    mean_text = "1 / (1 + exp(-score))"
    mean_latex = r"\frac{1}{1 + e^{-\text{score}}}"
    mean_tree = ("truediv", 1, ("add", 1, ("exp", ("neg", ("score",)))))

    def loss(self, y: Floats, score: Floats) -> Floats:
        return np.logaddexp(0, (1 - 2 * y) * score)

    def gradient(self, y: Floats, score: Floats) -> Floats:
        return scipy.special.expit(score) - y

    def convex_loss(self, cp: Any, y: Floats, score: Any) -> Any:
        return cp.logistic(cp.multiply(1 - 2 * y, score))

    def curvature(self, y: Floats, score: Floats) -> Floats:
        risk = scipy.special.expit(score)
        return risk * (1 - risk)

    def mean(self, score: Floats) -> Floats:
        # Importing SciPy's expit would take a quarter of the time to open a rule and predict.
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-score))

    def link(self, mean: Any) -> Any:
        return scipy.special.logit(mean)

    def firth_terms(self, score: Floats) -> tuple[Floats, Floats] | None:
        # Each row gains half an event, and half a non-event, for each unit of its leverage.
        risk = scipy.special.expit(score)
        return 0.5 - risk, risk * (1 - risk) + LEAST_CURVATURE

    def is_saturated(self, score: Floats) -> bool:
        return bool(np.abs(score).max() > _SATURATED)

    def latent_sd(self, y: Floats, offset: Floats) -> float:
        return LOGIT_PER_PROBIT

    def sd_to_link(self, y: Floats, offset: Floats) -> float:
        # A standard deviation of y is sqrt(p (1 - p)), and the logit's derivative 1 / (p (1 - p)).
        return 1 / y.std()

    @property
    def working_family(self) -> Family:
        return self

    def working_response(self, y: Floats, offset: Floats) -> tuple[Floats, float]:
        return y, LOGIT_PER_PROBIT

    def expected_latent(self, predicted: Floats, response: Floats) -> Floats:
        """Return the mean of a normal around m, given its sign s: ``m + s pdf(m) / cdf(s m)``."""
        sign = 2 * response - 1
        log_ratio = -(predicted**2) / 2 - scipy.special.log_ndtr(sign * predicted)
        return predicted + sign * np.exp(log_ratio) / np.sqrt(2 * np.pi)

    def prediction_title(self, name: str, classes: Classes) -> str:
        return f"Risk of {self.event_name(name, classes)}"

    def prediction_equation(
        self,
        name: str,
        classes: Classes,
        as_text: Callable[[str], str],
        latex: bool,
        event: str | None = None,
    ) -> str:
        if event is not None:
            return self._equation(as_text(f"Risk of {event}"), latex)
        return self._equation(f"P({as_text(f'{name} = {_positive(classes)}')})", latex)

    def calculator(self, classes: Classes) -> dict[str, Any]:
        return {"tree": self.mean_tree, "shown": "percent"}


class _Margin(_TwoClasses):
    """A loss of the margin ``(2 y - 1) score``, which classifies but gives no risk."""

    has_likelihood = False
    validated = ("auc",)
    undefined = ("log_loss", "brier", "calibration_slope")
    plots = ("roc", "selection")
    title = coefficients = mean_text = mean_latex = ""
    mean_tree = ()

    @property
    def likelihood_family(self) -> Family:
        return BINOMIAL

    def forecast(
        self, score: Floats, strata: Ints, baseline: Baseline, horizon: float | None
    ) -> Floats:
        return score

    def require_means(self, subject: str, remedy: str) -> None:
        raise OptionError(
            f"{subject} the logistic loss, and this rule has {self.loss_name!r}. {remedy}"
        )

    def prediction_title(self, name: str, classes: Classes) -> str:
        return f"Predicted class of {name}"

    def prediction_equation(
        self,
        name: str,
        classes: Classes,
        as_text: Callable[[str], str],
        latex: bool,
        event: str | None = None,
    ) -> str:
        event = as_text(event or f"{name} = {_positive(classes)}")
        return rf"{event} &\iff \text{{score}} > 0" if latex else f"Predict {event} if score > 0"

    def calculator(self, classes: Classes) -> dict[str, Any]:
        labels = [str(each) for each in classes or ()]
        return {"tree": ("gt", ("score",), 0), "shown": "class", "classes": labels}


@register
class SquaredHinge(_Margin):
    """The loss ``max(0, 1 - margin)**2``."""

    loss_name = kernel = "squared_hinge"
    model = "a linear classification rule with the squared hinge loss"

    def loss(self, y: Floats, score: Floats) -> Floats:
        return np.maximum(0, 1 - (2 * y - 1) * score) ** 2

    def gradient(self, y: Floats, score: Floats) -> Floats:
        return -2 * (2 * y - 1) * np.maximum(0, 1 - (2 * y - 1) * score)

    def convex_loss(self, cp: Any, y: Floats, score: Any) -> Any:
        return cp.square(cp.pos(1 - cp.multiply(2 * y - 1, score)))


@register
class Hinge(_Margin):
    """The support vector machine's loss, ``max(0, 1 - margin)``."""

    loss_name = "hinge"
    smooth = False
    model = "a linear classification rule with the hinge loss"

    def loss(self, y: Floats, score: Floats) -> Floats:
        return np.maximum(0, 1 - (2 * y - 1) * score)

    def gradient(self, y: Floats, score: Floats) -> Floats:
        # A row on the margin, to within the solver's tolerance, counts as inside it.
        return (1 - 2 * y) * ((2 * y - 1) * score < 1 + 1e-7)

    def convex_loss(self, cp: Any, y: Floats, score: Any) -> Any:
        return cp.pos(1 - cp.multiply(2 * y - 1, score))


BINOMIAL = FAMILIES["binomial"]
#: The choices of the option ``loss=``.
BINARY_LOSSES = tuple(kind.loss_name for kind in (Binomial, SquaredHinge, Hinge))
