"""An ordered target: the proportional-odds model. ``y`` is the position of a row's level."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats, Ints, Mask, Matrix
from ..data import (
    Column,
    Remarks,
    column_types,
    match_levels,
    parse_number,
    plausibility,
)
from ..errors import DataError, listing, warn
from .base import Classes, register
from .baseline import Baseline
from .binomial import LOGIT_PER_PROBIT
from .cumulative_logits import OrdinalLikelihood
from .leaks import follow_in_order, warn_of_copies
from .profiled import ProfiledFamily

#: A target with more levels than this is a measurement, and its levels are patients' values.
_MOST_LEVELS = 60
#: A level that no row has gets the probability that this many typical patients would give it.
_PATIENTS_FOR_ABSENT_LEVEL = 0.5


def _levels_in_order(column: Column, remarks: Remarks) -> list[Any]:
    """List a categorical's levels in its own order, and numbers in theirs."""
    labels = column_types.outcome_labels(column)
    levels = list(labels.categories)
    if labels.ordered:
        column_types.check_scale(column, (), remarks)
        declared = list(column.values.array.categories)
        # The scale keeps a level that no row has, unless spellings of the others were merged.
        return declared if len(levels) == len(column.labels().categories) else levels
    numbers = [parse_number(level) for level in levels]
    if None not in numbers:
        return [levels[k] for k in np.argsort(np.array(numbers))]
    if len(levels) > 1:
        raise DataError(
            f"The target {column.name!r} has the levels {listing(levels)}, and their order is not "
            "known. Give it with pd.Categorical(..., categories=[lowest, ..., highest], "
            "ordered=True), or code them as numbers."
        )
    return levels


def _nearest_levels(name: str, unknown: list[Any], levels: Sequence[Any]) -> dict[Any, Any]:
    """Find the level that is nearest to each number that training never saw."""
    numbers = [parse_number(level) for level in (*levels, *unknown)]
    if None in numbers:
        raise DataError(
            f"The target {name!r} has the value {listing(unknown)}, but its levels are "
            f"{listing(levels, 8)}. Recode it, or fit with it among the categories."
        )
    known, new = np.split(np.array(numbers), [len(levels)])
    nearest = [levels[k] for k in np.abs(new[:, None] - known).argmin(axis=1)]
    warn(
        f"The target {name!r} has the value {listing(unknown)}, which training never saw, so it "
        f"counts as the nearest level, {listing(nearest)}. If it is a code, replace it with a "
        "missing value; if it is a level, fit with the target as an ordered categorical."
    )
    return dict(zip(unknown, nearest, strict=True))


@register
class Ordinal(ProfiledFamily):
    """The negative log-likelihood of ``P(y >= level) = expit(score + cut[level])``."""

    name = "ordinal"
    loss_name = kernel = "proportional_odds"
    longest_step = 4.0
    evaluated = validated = ("concordance", "log_loss", "calibration_slope")
    compared = ("concordance", "log_loss")
    title = "Proportional-Odds"
    model = "a proportional-odds rule"
    coefficients = "log odds ratios of a higher level"
    ratio = "odds ratio"
    mean_name = "level"
    scarce_rows = "outside its commonest level"
    why_few_folds = "Few rows are outside the commonest level"
    separated = "the levels"
    why_undetermined = "separates the levels, or is redundant"

    # Reading the target.

    def learn_classes(self, columns: Sequence[Column], positive: Any, remarks: Remarks) -> Classes:
        (column,) = columns
        levels = _levels_in_order(column, remarks)
        if len(levels) > _MOST_LEVELS:
            raise DataError(
                f"The target {column.name!r} has {len(levels):,} different values, too many for "
                "the levels of a scale. Use family='gaussian', or group them."
            )
        if column.holds == "numbers":
            numbers = column.numbers()[~column.is_missing]
            plausibility.warn_of_missing_codes([column.name], numbers[:, None], remarks)
        y = self.read(columns, self.classes_again(columns, tuple(levels), remarks))
        if absent := [level for k, level in enumerate(levels) if k not in y]:
            remarks.note(
                f"No patient has the level {listing(absent)} of the target, so it was given a "
                "small probability."
            )
        return tuple(levels)

    def classes_again(self, columns: Sequence[Column], known: Classes, remarks: Remarks) -> Classes:
        seen = list(column_types.outcome_labels(columns[0]).categories)
        if len(seen) < 2:
            held = f"only the value {seen[0]!r}" if seen else "no values"
            raise DataError(
                f"The target {columns[0].name!r} has {held} in the rows that can be used. Check "
                "its coding, subset=, and missing values in the covariates."
            )
        return known

    def read(self, columns: Sequence[Column], classes: Classes) -> Floats:
        assert classes is not None
        labels = column_types.outcome_labels(columns[0])
        codes, unknown = match_levels(labels, classes)
        if unknown:
            for label, level in _nearest_levels(columns[0].name, unknown, classes).items():
                codes[np.asarray(labels == label)] = classes.index(level)
        return np.where(codes < 0, np.nan, codes)

    def as_given(self, y: Floats, classes: Classes) -> Any:
        positions = np.nan_to_num(y, nan=-1).astype(int)
        return pd.Categorical.from_codes(positions, pd.Index(classes), ordered=True)

    def check_values(self, name: str, y: Floats, remarks: Remarks) -> None:
        return  # positions among the levels cannot be doubtful

    def check_leaks(
        self, name: str, y: Floats, x: Matrix, swept: dict[int, str], remarks: Remarks
    ) -> None:
        warn_of_copies(name, y, x, swept, remarks)

    def accepts(self, classes: Sequence[Any]) -> bool:
        return len(classes) >= 2

    def accepts_baseline(self, baseline: Baseline, classes: Classes, strata: int) -> bool:
        cuts_fall = bool((np.diff(baseline.shifts) < 0).all())
        one_for_each = baseline.points == (classes or ())[1:]
        return cuts_fall and one_for_each and not baseline.curves and strata == 1

    # The loss and the baseline.

    def likelihood(self, y: Floats, weights: Floats) -> OrdinalLikelihood:
        return OrdinalLikelihood(self, y, weights)

    def baseline(
        self, intercept: float, y: Floats, score: Floats, weights: Floats, classes: Classes
    ) -> Baseline:
        """Fit the cut of each level but the lowest."""
        assert classes is not None
        absent = np.setdiff1d(np.arange(len(classes)), y)
        added_weights = np.full(len(absent), _PATIENTS_FOR_ABSENT_LEVEL * weights.mean())
        likelihood = self.likelihood(np.r_[y, absent], np.r_[weights, added_weights])
        cuts = likelihood.at(np.r_[score, np.zeros(len(absent))]).cuts
        return Baseline(intercept, classes[1:], tuple(cuts[1:-1].tolist()))

    def rows_behind_baseline(self, y: Floats, classes: Classes) -> list[Mask]:
        return [y == k for k in range(len(classes or ()))]

    def separates(self, columns: Floats, y: Floats) -> Mask:
        """Mark the columns in which no level overlaps with the next."""
        order = np.argsort(y)
        return follow_in_order(columns[:, order], y[order])

    # Splitting the rows, and borrowing.

    def informative_rows(self, y: Floats) -> list[Mask]:
        return [y != np.bincount(y.astype(int), minlength=1).argmax()]

    def strata(self, y: Floats, quartile: Floats) -> Ints:
        return np.where(np.isnan(quartile), -1, y).astype(int)

    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        return y  # a level stays a level, so the pool keeps the offset

    def latent_sd(self, y: Floats, offset: Floats) -> float:
        return LOGIT_PER_PROBIT

    # Predictions.

    def predict(self, score: Floats, baseline: Baseline, classes: Classes) -> pd.DataFrame:
        return pd.DataFrame(_probabilities(score, baseline), columns=pd.Index(classes))

    def forecast(
        self, score: Floats, strata: Ints, baseline: Baseline, horizon: float | None
    ) -> Floats:
        return _probabilities(score, baseline)

    def summed_up(self, forecast: Floats) -> Floats:
        """Return the expected position on the scale, on which the lowest level is 0."""
        return forecast @ np.arange(forecast.shape[1])

    def forecast_loss(self, y: Floats, score: Floats, forecast: Floats | None) -> Floats:
        assert forecast is not None
        of_own_level = forecast[np.arange(len(y)), y.astype(int)]
        return -np.log(np.maximum(of_own_level, np.finfo(float).tiny))

    # Words.

    def summary_line(self, classes: Classes) -> tuple[str, str]:
        assert classes is not None
        return "Levels:", f"{len(classes)}, from {classes[0]} to {classes[-1]}"

    def class_facts(self, classes: Classes) -> dict[str, str]:
        return {"Its levels, from the lowest": ", ".join(map(str, classes or ()))}

    def prediction_title(self, name: str, classes: Classes) -> str:
        return f"Likeliest level of {name}"

    def prediction_equation(
        self,
        name: str,
        classes: Classes,
        as_text: Callable[[str], str],
        latex: bool,
        event: str | None = None,
    ) -> str:
        left = as_text(f"P({name} is a level or higher)")
        if latex:
            return rf"{left} ={{}}& \frac{{1}}{{1 + e^{{-\text{{score}} - \text{{cut}}}}}}"
        return f"{left} = 1 / (1 + exp(-score - cut))"


def _probabilities(score: Floats, baseline: Baseline) -> Floats:
    """Return ``expit(a) - expit(b)`` by rows and levels, in a form that rounding leaves above 0."""
    cuts = np.r_[np.inf, baseline.shifts, -np.inf]
    from_own = scipy.special.expit(score[:, None] + cuts[:-1])
    not_above = scipy.special.expit(-score[:, None] - cuts[1:])
    return from_own * not_above * -np.expm1(np.diff(cuts))
