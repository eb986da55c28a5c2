"""A censored time to an event: Cox's model, and Fine and Gray's where other causes compete.

A row of ``y`` is a time, a status and a stratum, as ``event_times/coding.py`` says.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, is_present
from ..data import Column, Remarks, column_types, match_levels, plausibility
from ..errors import DataError, OptionError
from .base import LOSSES, Classes, register
from .baseline import Baseline
from .binomial import BINOMIAL
from .event_times import borrowing, coding, hazard_curve
from .event_times.coding import COMPETING, EVENT, STATUS, STRATUM, TIME
from .event_times.partial_likelihood import PartialLikelihood
from .leaks import warn_of_copies
from .profiled import ProfiledFamily

#: The baseline is kept accurate for patients at these quantiles of the score.
_JUDGED_QUANTILES = np.r_[0, 0.01, 0.03, np.linspace(0.06, 0.94, 12), 0.97, 0.99, 1]
#: A rule predicts at up to this many round times, unless it is given others.
_USUAL_TIMES = 6
#: By default a validation looks as far ahead as this share of the events.
_USUAL_HORIZON = 0.8


@register
class Cox(ProfiledFamily):
    """The negative log partial likelihood, with Breslow's handling of ties."""

    name = loss_name = kernel = "cox"
    columns = 2
    evaluated = ("concordance", "calibration_slope")
    compared = ("concordance",)
    validated = (
        "concordance",
        "auc",
        "brier",
        "calibration_slope",
        "calibration_intercept",
        "observed_expected",
    )
    plots = ("kaplan_meier", "calibration", "roc", "decision_curve", "selection", "movement")
    mean_range = (0, 1)
    title = "Cox"
    model = "a Cox proportional hazards rule"
    coefficients = "log hazard ratios"
    ratio = "hazard ratio"
    mean_name = "risk"
    scarce_rows = "with the event"
    why_few_folds = "There are few events"
    separated = "the events from the others at risk, or is the same for all of them"
    why_undetermined = "has no events, or is redundant"

    # Reading the target.

    def learn_classes(self, columns: Sequence[Column], positive: Any, remarks: Remarks) -> Classes:
        classes = coding.learn_statuses(columns[1], positive, remarks)
        self.check_values(columns[0].name, self.read(columns, classes), remarks)
        return classes

    def classes_again(self, columns: Sequence[Column], known: Classes, remarks: Remarks) -> Classes:
        return known

    def rows_of_named_classes(self, columns: Sequence[Column], classes: Classes) -> dict[int, int]:
        assert classes is not None
        codes, _ = match_levels(column_types.outcome_labels(columns[1]), classes)
        return {k: int((codes == k).sum()) for k in range(COMPETING, len(classes))}

    def for_classes(self, classes: Classes) -> Cox:
        has_competing_causes = len(classes or ()) > COMPETING
        family = LOSSES["fine_gray" if has_competing_causes else "cox"]
        assert isinstance(family, Cox)
        return family

    def read(self, columns: Sequence[Column], classes: Classes) -> Floats:
        assert classes is not None
        y = coding.read_event_times(columns, classes)
        y[~is_present(y)] = np.nan
        return y

    def read_auxiliary(self, columns: Sequence[Column], remarks: Remarks) -> Floats:
        """Read a time that is an auxiliary, and so may have no event, but only one cause."""
        classes = coding.learn_statuses(columns[1], None, remarks, as_target=False)
        y = self.read(columns, classes)
        self.check_values(columns[0].name, y, remarks)
        return y

    def as_given(self, y: Floats, classes: Classes) -> Any:
        statuses = np.array(classes, object)[np.nan_to_num(y[:, STATUS]).astype(int)]
        return np.column_stack([y[:, TIME].astype(object), statuses])

    def observed(self, y: Floats) -> Floats:
        """Return 1 for the event, and otherwise 0."""
        status = y[..., STATUS]
        return np.where(status == COMPETING, 0, status)

    def distinguishing(self, y: Floats) -> Floats:
        return self.observed(y) * (y[..., TIME] + 1)

    def check_values(self, name: str, y: Floats, remarks: Remarks) -> None:
        plausibility.warn_of_missing_codes([name], y[is_present(y)][:, [TIME]], remarks)

    def check_leaks(
        self, name: str, y: Floats, x: Matrix, swept: dict[int, str], remarks: Remarks
    ) -> None:
        """Look for a copy of the status, and for one of the time in other units."""
        BINOMIAL.check_leaks(name, self.observed(y), x, swept, remarks)
        warn_of_copies(name, y[:, TIME], x, swept, remarks)

    def check_positive(self, positive: Any) -> None:
        return

    def accepts(self, classes: Sequence[Any]) -> bool:
        return len(classes) >= 2

    def accepts_baseline(self, baseline: Baseline, classes: Classes, strata: int) -> bool:
        is_this_form = self == self.for_classes(classes)
        return is_this_form and len(baseline.curves) == strata and not baseline.points

    def with_strata(self, y: Floats, strata: Ints) -> Floats:
        stratified = y.copy()
        stratified[:, STRATUM] = strata
        stratified[(strata < 0) | ~is_present(y)] = np.nan
        return stratified

    def stratum_of(self, y: Floats) -> Ints:
        return y[:, STRATUM].astype(int)

    # The loss and the baseline.

    def likelihood(self, y: Floats, weights: Floats) -> PartialLikelihood:
        return PartialLikelihood(self, y, weights)

    def baseline(
        self, intercept: float, y: Floats, score: Floats, weights: Floats, classes: Classes
    ) -> Baseline:
        """Smooth Breslow's cumulative hazard in each stratum."""
        likelihood = self.likelihood(y, weights)
        sets = likelihood.risk_sets
        loss = likelihood.at(score)
        grid = hazard_curve.time_grid(y[:, TIME])
        shared = hazard_curve.shared_times(y[:, TIME])
        curves = []
        for stratum, slots in sets.strata.items():
            rows = y[:, STRATUM] == stratum
            shared_event_times = np.intersect1d(shared, sets.times[slots])
            curve = hazard_curve.HazardCurve.smoothing(
                event_times=sets.times[slots],
                breslow=np.cumsum(loss.jumps[slots]) * np.exp(-loss.top),
                times=hazard_curve.stratum_times(grid, shared_event_times, y[rows, TIME]),
                hazards=Baseline.relative_hazard(np.quantile(score[rows], _JUDGED_QUANTILES)),
            )
            curves.append(curve)
        return Baseline(intercept, curves=tuple(curves))

    def rows_behind_baseline(self, y: Floats, classes: Classes) -> list[Mask]:
        """Mark each stratum's events."""
        strata = self.stratum_of(y)
        return [(strata == k) & (y[:, STATUS] == EVENT) for k in range(strata.max() + 1)]

    def separates(self, columns: Floats, y: Floats) -> Mask:
        """Mark the columns in which every event has the greatest value at risk, or the least."""
        sets = self.likelihood(y, np.ones(len(y))).risk_sets
        return np.array(
            [sets.are_events_greatest(each) or sets.are_events_greatest(-each) for each in columns],
            bool,
        )

    # Splitting the rows, and borrowing.

    def informative_rows(self, y: Floats) -> list[Mask]:
        return [y[:, STATUS] == EVENT]

    def strata(self, y: Floats, quartile: Floats) -> Ints:
        """Balance on the status, and on whether an event is early."""
        status = np.nan_to_num(y[:, STATUS]).astype(int)
        is_event = status == EVENT
        is_early = is_event & (y[:, TIME] < np.median(y[is_event, TIME] if is_event.any() else 0))
        return np.where(np.isnan(quartile) & ~is_event, -1, 2 * status + is_early)

    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        """Return a normal score of the time, which is higher for an earlier event."""
        return borrowing.normal_scores(self.likelihood(y, np.ones(len(y))), offset)

    def indicators(self, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
        cuts = borrowing.time_cuts(y, weights)
        values = np.full((len(cuts), len(y)), np.nan)
        for row, cut in zip(values, cuts, strict=True):
            happened, is_known = borrowing.event_by(y, cut)
            row[is_known] = happened[is_known]
        return cuts, values

    def latent_sd(self, y: Floats, offset: Floats) -> float:
        return float(np.pi / np.sqrt(6))  # of the extreme value distribution

    def working_response(self, y: Floats, offset: Floats) -> tuple[Floats, float]:
        scores = self.per_offset(y, offset)
        return scores - scores.mean(), 1.0

    # Predictions.

    def read_times(self, times: Any, baseline: Baseline) -> Floats:
        if times is None:
            return hazard_curve.round_times(baseline.end, _USUAL_TIMES)
        values = coding.given_times("times", times)
        if values.max() > baseline.end:
            raise OptionError(
                f"times reaches {values.max():g}, but follow-up in training ended by "
                f"{baseline.end:g}, so the rule knows no risk there. Give earlier times, in the "
                "units of the target."
            )
        return values

    def read_horizon(self, horizon: Any, y: Floats, baseline: Baseline) -> float:
        end = y[:, TIME].max()
        end_of_training = max(baseline.curves[k].times[-1] for k in np.unique(self.stratum_of(y)))
        if horizon is None:
            return self._usual_horizon(y, end_of_training)
        values = coding.given_times("horizon", horizon)
        if np.ndim(horizon) or not values[0]:
            raise OptionError(f"horizon must be one time above 0; got {horizon!r}.")
        if values[0] >= end:
            raise DataError(
                f"horizon is {values[0]:g}, but follow-up ends at {end:g}, so nobody is known to "
                "be free of the event beyond it. Give an earlier horizon, in the units of the time."
            )
        if values[0] > end_of_training:
            raise OptionError(
                f"horizon is {values[0]:g}, but follow-up in training ended by {end_of_training:g}"
                ", so the rule knows no risk there. Give an earlier horizon, or update() the rule."
            )
        return float(values[0])

    def _usual_horizon(self, y: Floats, end_of_training: float) -> float:
        """Choose a round time by which most events have happened, and some patients remain."""
        times = y[:, TIME]
        is_event = y[:, STATUS] == EVENT
        most_events = np.quantile(times[is_event] if is_event.any() else times, _USUAL_HORIZON)
        some_remain = np.quantile(times, 0.9) * (1 - 1e-6)
        latest = min(most_events or np.inf, some_remain, end_of_training)
        return float(hazard_curve.round_times(float(latest), 10)[-1]) if latest else 0.0

    def forecast(
        self, score: Floats, strata: Ints, baseline: Baseline, horizon: float | None
    ) -> Floats:
        return baseline.risks(score, strata, np.array([horizon]))[:, 0]

    def pair_order(self, y: Floats) -> tuple[Floats, Mask]:
        """Order by time. Censoring comes after a tied event, and a competing event after all."""
        is_event = y[:, STATUS] == EVENT
        times = np.where(y[:, STATUS] == COMPETING, np.inf, y[:, TIME])
        return 2.0 * np.unique(times, return_inverse=True)[1] + ~is_event, is_event

    def events(self, y: Floats) -> int | None:
        return int((y[:, STATUS] == EVENT).sum())

    def most_events(self, patients: int) -> int | None:
        return patients

    def disclosed_rows(self, y: Floats) -> list[Mask]:
        is_event = y[:, STATUS] == EVENT
        return [is_event, ~is_event]

    # Words.

    def summary_line(self, classes: Classes) -> tuple[str, str]:
        return "Event:", str(_event(classes))

    def class_facts(self, classes: Classes) -> dict[str, str]:
        assert classes is not None
        facts = {"The event": f"{classes[EVENT]}, with {classes[coding.CENSORED]} as censoring"}
        if competing := classes[COMPETING:]:
            facts["Competing causes"] = ", ".join(map(str, competing))
        return facts

    def event_name(self, name: str, classes: Classes) -> str:
        named = super().event_name(name, classes)
        event = _event(classes)
        return event if isinstance(event, str) and named != name else named

    def events_clause(self, events: str, classes: Classes) -> str:
        named = "" if classes == (0, 1) else f" ({_event(classes)})"
        return f", of whom {events} had the event{named}"

    def prediction_title(self, name: str, classes: Classes) -> str:
        event = _event(classes)
        return f"Risk of {event}" if isinstance(event, str) else "Risk of the event"

    def prediction_equation(
        self,
        name: str,
        classes: Classes,
        as_text: Callable[[str], str],
        latex: bool,
        event: str | None = None,
    ) -> str:
        risk = f"Risk of {event}" if event else self.prediction_title(name, classes)
        left = as_text(f"{risk} by the time t")
        if latex:
            return rf"{left} ={{}}& 1 - \exp\{{-H(t)\, e^{{\text{{score}}}}\}}"
        return f"{left} = 1 - exp(-H(t) * exp(score))"


def _event(classes: Classes) -> Any:
    assert classes is not None
    return classes[EVENT]


@register
class FineGray(Cox):
    """Cox's loss, in which a patient stays at risk after a competing event."""

    loss_name = "fine_gray"
    title = "Fine-Gray"
    model = "Fine and Gray's subdistribution hazards rule"
    coefficients = "log subdistribution hazard ratios"
    ratio_prefix = "subdistribution "
    needs_sandwich = True  # its weighted likelihood is not a true one


COX = Cox()
