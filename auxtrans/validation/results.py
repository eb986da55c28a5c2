"""What validating a rule found."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import (
    UnavailableError,
    check_choice,
    check_count,
    check_flag,
    check_fraction,
    counted,
    warn_of_unused,
)
from ..families import event_times
from ..rule import Rule
from . import plots, risk_groups
from .binary_views import at_each_cut, at_horizon, with_a_risk
from .curves_and_bands import calibration_curve
from .heldout import Heldout
from .measures import measure_table
from .net_benefit import net_benefit_table, read_thresholds, threshold_table, usual_thresholds
from .stability import Stability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

#: With fewer patients than this in a class, intervals are called rough.
FEW_IN_CLASS = 20
#: By default, the most thresholds in a table and in a decision curve.
TABLE_THRESHOLDS = 9
CURVE_THRESHOLDS = 100
#: What is measured at each cut of an ordered target.
CUT_MEASURES = ("auc", "calibration_slope", "calibration_intercept", "observed_expected")


@dataclass(frozen=True)
class Scheme:
    """How patients were held out."""

    description: str  #: such as "10-fold cross-validation, repeated 5 times"
    internal: bool  #: they are the training patients, and the procedure was refitted without them
    random_state: int | None = None
    notes: tuple[str, ...] = ()
    flattered: bool = False  #: the patients are the rule's own


class Validation:
    """What :meth:`AuxTransferResults.validate` found. Printing it shows the summary.

    Attributes
    ----------
    nobs : int
        The patients who were predicted.
    description : str
        How they were held out.
    horizon : float or None
        For a time to an event, the time at which risks were judged.
    random_state : int or None
        The seed that reproduces a cross-validation.
    notes : tuple of str
        Anything that went other than planned.
    """

    def __init__(
        self,
        rule: Rule,
        name: str,
        scheme: Scheme,
        index: pd.Index,
        repeats: Sequence[tuple[Ints, Heldout]],
        subgroups: pd.Series | None = None,
        stability: Stability | None = None,
    ) -> None:
        self._rule = rule
        self._name = name
        self._scheme = scheme
        self._index = index
        self._rows = [rows for rows, _ in repeats]
        self._repeats = [heldout for _, heldout in repeats]
        self._subgroups = subgroups
        self._stability = stability
        self._family = rule.family
        self.nobs = len(index)
        self.horizon = self._repeats[0].horizon
        self.description = scheme.description
        self.random_state = scheme.random_state
        self.notes = (*scheme.notes, *self._notes_on_follow_up())

    def _notes_on_follow_up(self) -> list[str]:
        if self.horizon is None or not any(np.isnan(rows.mean).any() for rows in self._repeats):
            return []
        return [
            "Some patients have no risk at the horizon, since follow-up in their stratum or their "
            "refit ended before it. They count only in the concordance and the slope."
        ]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _by_subgroup(self) -> dict[Any, list[Heldout]]:
        """Return each subgroup's part of every repeat that scored any of its patients."""
        assert self._subgroups is not None
        codes = self._subgroups.cat.codes.to_numpy()
        subgroups: dict[Any, list[Heldout]] = {}
        for code, level in enumerate(self._subgroups.cat.categories):
            for rows, heldout in zip(self._rows, self._repeats, strict=True):
                members = np.flatnonzero(codes[rows] == code)
                if len(members):
                    subgroups.setdefault(level, []).append(heldout.take(members))
        return subgroups

    @functools.cached_property
    def _at_horizon(self) -> list[Heldout]:
        """The repeats; for a time to an event, as whether it had happened by the horizon."""
        return list(map(at_horizon, self._repeats))

    @functools.cached_property
    def _by_cut(self) -> dict[Any, list[Heldout]]:
        """The repeats as whether each level was reached; none unless the target is ordered."""
        return at_each_cut(self._repeats, self._rule.baseline.points)

    def table(self, alpha: float = 0.05, *, overall: bool = False) -> pd.DataFrame:
        """Give each measure with its interval.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        overall : bool
            Give the table of all patients, although ``by`` was passed.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by measure; with ``by``, by subgroup and
            measure. A measure that is undefined, such as an AUC with no events, is NaN.
        """
        check_fraction("alpha", alpha)
        check_flag("overall", overall)
        if self._subgroups is None or overall:
            return measure_table(self._repeats, alpha)
        subgroups = self._by_subgroup()
        tables = {level: measure_table(repeats, alpha) for level, repeats in subgroups.items()}
        return pd.concat(tables, names=[self._subgroups.name, "measure"])

    def cuts(self, alpha: float = 0.05) -> pd.DataFrame:
        """For an ordered target, judge the probability of reaching each level or a higher one.

        Slopes that differ much between the cuts speak against proportional odds.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by level and measure: the ``auc``, the
            ``calibration_slope`` and ``calibration_intercept``, and ``observed_expected``.
        """
        check_fraction("alpha", alpha)
        by_cut = self._by_cut
        if not by_cut:
            raise UnavailableError("Only a target with family='ordinal' has cuts. Use table().")
        tables = {level: measure_table(each, alpha, CUT_MEASURES) for level, each in by_cut.items()}
        return pd.concat(tables, names=["at_least", "measure"])

    def _risk_groups(self, groups: int) -> list[risk_groups.RiskGroup]:
        self._require_patients_at_horizon()
        return risk_groups.risk_groups(list(zip(self._rows, self._repeats, strict=True)), groups)

    def kaplan_meier(self, groups: int = 3, times: Any = None) -> pd.DataFrame:
        """For a time to an event, follow groups of patients with low and with high predicted risk.

        Parameters
        ----------
        groups : int
            How many groups of equal size, by the held-out risk at the horizon.
        times : float or sequence of float, optional
            By default, a few round ones.

        Returns
        -------
        DataFrame
            By group and time: the patients ``at_risk``, the ``events`` so far, and the ``risk``.
            That is 1 less Kaplan and Meier's survival, or with competing events Aalen and
            Johansen's cumulative incidence.
        """
        found = self._risk_groups(groups)
        checked = None if times is None else event_times.given_times("times", times)
        return risk_groups.curve_table(found, checked)

    @property
    def predictions(self) -> pd.DataFrame:
        """Every held-out prediction, on the data's index.

        The columns are ``repeat`` and ``fold``, from 1; the ``observed`` target; the
        ``predicted`` risk or mean; the ``linear`` score; and any ``weight`` and ``subgroup``.
        For a time to an event, ``observed`` is 1 if the event ended the follow-up at ``time``, and
        the risk is by the horizon. For an ordered target, both count the levels from 0.
        """
        frames = []
        for repeat, (rows, heldout) in enumerate(zip(self._rows, self._repeats, strict=True), 1):
            columns: dict[str, Any] = {
                "repeat": repeat,
                "fold": 1 if heldout.folds is None else heldout.folds + 1,
                "observed": heldout.observed,
                "predicted": heldout.mean if self._family.has_likelihood else np.nan,
                "linear": heldout.score,
            }
            if self.horizon is not None:
                columns["time"] = heldout.y[:, event_times.TIME]
            if np.ptp(heldout.weights):
                columns["weight"] = heldout.weights
            if self._subgroups is not None:
                columns["subgroup"] = self._subgroups.array[rows]
            frames.append(pd.DataFrame(columns, self._index[rows]))
        return pd.concat(frames)

    @property
    def stability(self) -> Stability:
        """How often each term was chosen, and how far a patient's risk moved between refits."""
        if self._stability is None:
            raise UnavailableError(
                "Nothing was refitted on these patients. For stability, call validate() with no "
                "data."
            )
        return self._stability

    def _require_risks(self, subject: str) -> None:
        if "decision_curve" not in self._family.plots:
            raise UnavailableError(
                f"{subject} needs risks, which only a binary target with the logistic loss has, or "
                "a time to an event. Use table()."
            )

        self._require_patients_at_horizon()

    def _require_patients_at_horizon(self) -> None:
        if not all(len(rows.y) for rows in self._at_horizon):
            raise UnavailableError(
                f"No patient who was followed to the time {self.horizon:g} has a predicted risk by "
                "then. Validate at an earlier horizon."
            )

    def _usual_thresholds(self, count: int) -> Floats:
        return usual_thresholds(self._at_horizon, count)

    def _decision_arguments(
        self, thresholds: Any, intervals: bool, alpha: float
    ) -> tuple[pd.Index, float | None]:
        """Return the checked thresholds, and ``alpha`` if intervals are wanted."""
        check_flag("intervals", intervals)
        check_fraction("alpha", alpha)
        if not intervals and alpha != 0.05:
            warn_of_unused({"alpha": alpha}, "there are no intervals without intervals=True")
        if thresholds is None:
            thresholds = self._usual_thresholds(TABLE_THRESHOLDS)
        return read_thresholds(thresholds), alpha if intervals else None

    def thresholds(
        self, thresholds: Any = None, *, intervals: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Say what flagging every patient above a risk would do.

        Parameters
        ----------
        thresholds : float or sequence of float, optional
            By default, round numbers over the range of the predicted risks.
        intervals : bool
            Add each column's ``_lower`` and ``_upper`` limit.
        alpha : float
            One minus their level.

        Returns
        -------
        DataFrame
            By threshold: ``sensitivity``, ``specificity``, the predictive values ``ppv`` and
            ``npv``, and the share ``flagged``.
        """
        self._require_risks("A threshold")
        risks, interval_alpha = self._decision_arguments(thresholds, intervals, alpha)
        return threshold_table(self._at_horizon, risks, interval_alpha)

    def net_benefit(
        self, thresholds: Any = None, *, intervals: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Give the net benefit of treating every patient above a risk.

        At the threshold t it is (true positives − false positives × t / (1 − t)) / patients.

        Parameters
        ----------
        thresholds, intervals, alpha
            As in :meth:`thresholds`. The limits, ``lower`` and ``upper``, are the rule's.

        Returns
        -------
        DataFrame
            By threshold: ``rule``, ``treat_all`` and ``treat_none``.
        """
        self._require_risks("Net benefit")
        risks, interval_alpha = self._decision_arguments(thresholds, intervals, alpha)
        return net_benefit_table(self._at_horizon, risks, interval_alpha)

    def calibration_curve(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the smooth curve of ``observed`` on ``predicted``, with its band.

        An ordered target has one for reaching each level, under that level in the index.
        """
        self._require_means()
        check_fraction("alpha", alpha)
        if by_cut := self._by_cut:
            curves = {level: calibration_curve(each, alpha) for level, each in by_cut.items()}
            return pd.concat(curves, names=["at_least", None])
        return calibration_curve(self._at_horizon, alpha)

    def _require_means(self) -> None:
        if not self._family.has_likelihood:
            self._require_risks("A calibration curve")
        self._require_patients_at_horizon()

    def summary(self, alpha: float = 0.05) -> Summary:
        """Lay out :meth:`table` as text, HTML, LaTeX or CSV."""
        from ..display import text_tables
        from .summary import lay_out_cuts, lay_out_measures, lay_out_subgroups

        overall = self.table(alpha, overall=True)
        tables = [lay_out_measures(overall, alpha)]
        notes = [self._describe_patients()]
        if self.horizon is not None:
            notes.append(self._describe_horizon())
        if self._rule.baseline.points:
            tables.append(lay_out_cuts(self.cuts(alpha), alpha))
        if self._subgroups is not None:
            name = str(self._subgroups.name)
            subgroups = self._by_subgroup()
            first_measure = overall.index[0]
            has_events = self._family.has_an_event
            table = lay_out_subgroups(name, subgroups, first_measure, alpha, with_events=has_events)
            tables.append(table)
            if self.horizon is not None and not all(
                len(at_horizon(each[0]).y) for each in subgroups.values()
            ):
                notes.append(
                    "A subgroup whose follow-up ends before the horizon has no measures there."
                )
            notes.append(f"All measures of the {len(subgroups)} subgroups are in table().")
        notes += self._closing_notes()
        title = f"Validation of the rule for {self._rule.target.name}"
        return text_tables.Summary(title, tables, notes)

    def _describe_patients(self) -> str:
        patients = counted(self.nobs, "patient")
        if self._family.has_an_event:
            patients += f", {self._repeats[0].observed.sum():,.0f} of them with the event"
        return f"From {self.description}, on {patients}."

    def _describe_horizon(self) -> str:
        assert self.horizon is not None
        rows = with_a_risk(self._repeats[0])
        events = self._at_horizon[0].y.sum()
        followed = np.count_nonzero(rows.y[:, event_times.TIME] > self.horizon)
        within = ", within strata" if self._rule.strata else ""
        return (
            f"The concordance and the slope are of the score over all of follow-up{within}. The "
            f"others are of the risk at horizon={self.horizon:g}, when {events:,.0f} had had the "
            f"event and {followed:,} were still followed, and they allow for censoring."
        )

    def _closing_notes(self) -> list[str]:
        """Say what was refitted, and how far the figures can be trusted."""
        notes = []
        if self._scheme.internal:
            notes.append(
                "Every step was refitted without the held-out patients (random state "
                f"{self.random_state})."
            )
        if self._stability is not None and self._family.has_likelihood:
            notes.append(self._stability.sentence)
        if self._family.has_an_event:
            rows = self._at_horizon[0]
            fewest = rows.family.information(rows.y)
            if not fewest:
                notes.append("One class has no patients, so some measures are undefined.")
            elif fewest < FEW_IN_CLASS:
                patients = counted(fewest, "patient")
                notes.append(f"With only {patients} in one class, the intervals are rough.")
        return [*notes, *self.notes]

    def plot_calibration(self, bins: int = 10, ax: Axes | None = None) -> Axes:
        """Draw observed against predicted risk.

        The line is a smooth curve with its 95% band, the dots are ``bins`` groups of equal size,
        and the histogram is of the predicted risks. An ordered target has a curve for reaching each
        level. Every plot takes ``ax`` and returns it.
        """
        self._require_means()
        check_count("bins", bins, 2)
        if by_cut := self._by_cut:
            return plots.calibration_by_cut(by_cut, bins, ax)
        return plots.calibration(self._repeats, bins, self._name, ax, exact=False)

    def plot_kaplan_meier(self, groups: int = 3, ax: Axes | None = None) -> Axes:
        """Draw the curves of :meth:`kaplan_meier`, with the numbers at risk below them.

        A dot marks each group's mean prediction at the horizon. The steps are patients' event
        times, so mind who sees this plot; the report draws one that hides them.
        """
        found = self._risk_groups(groups)
        assert self.horizon is not None
        return risk_groups.draw_curves(found, self.horizon, ax)

    def plot_roc(self, ax: Axes | None = None) -> Axes:
        """Draw the ROC curve with its 95% band."""
        if "roc" not in self._family.plots:
            raise UnavailableError("A ROC curve needs a binary target. Use plot_calibration.")
        self._require_patients_at_horizon()
        return plots.roc(self._repeats, self._name, ax, exact=False)

    def plot_net_benefit(self, thresholds: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the decision curve, by default over the range of the predicted risks."""
        self._require_risks("A decision curve")
        if thresholds is None:
            thresholds = self._usual_thresholds(CURVE_THRESHOLDS)
        table = self.net_benefit(thresholds, intervals=True).sort_index()
        return plots.decision_curve(table, self._name, ax, self.horizon)

    def plot_stability(
        self, which: str = "terms", max_terms: int = 20, ax: Axes | None = None
    ) -> Axes:
        """Draw how often the ``"terms"`` were chosen, or how far ``"patients"`` moved."""
        check_choice("which", which, ("terms", "patients"))
        check_count("max_terms", max_terms, 1)
        if which == "terms":
            return plots.selection(self.stability.terms, max_terms, ax)
        if max_terms != 20:
            warn_of_unused({"max_terms": max_terms}, "this plot is of patients")
        self._require_means()
        return plots.movement(self.stability.patients, self._family.mean_name, ax)
