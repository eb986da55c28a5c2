"""What validating a rule found."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import (
    OptionError,
    UnavailableError,
    check_choice,
    check_count,
    check_flag,
    check_fraction,
    warn_of_unused,
)
from ..families import event_times
from ..rule import Rule
from . import plots, risk_groups
from .binary_views import at_each_cut, at_horizon
from .curves_and_bands import calibration_curve
from .heldout import Heldout
from .heterogeneity import heterogeneity_table
from .measures import MEASURES, interval, measure_table
from .net_benefit import (
    net_benefit_table,
    read_thresholds,
    require_below_one,
    threshold_table,
    usual_thresholds,
)
from .paired import difference_table, from_predictions, pair_repeats, positions_among
from .scheme import JudgedPatients, Scheme
from .stability import Stability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

#: By default, the most thresholds in a table and in a decision curve.
TABLE_THRESHOLDS = 9
CURVE_THRESHOLDS = 100
#: What is measured at each cut of an ordered target.
CUT_MEASURES = ("auc", "calibration_slope", "calibration_intercept", "observed_expected")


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
        patients: JudgedPatients,
        repeats: Sequence[tuple[Ints, Heldout]],
        stability: Stability | None = None,
    ) -> None:
        self._rule = rule
        self._name = name
        self._scheme = scheme
        self._patients = patients
        self._index = patients.index
        self._rows = [rows for rows, _ in repeats]
        self._repeats = [heldout for _, heldout in repeats]
        self._subgroups = patients.subgroups
        self._stability = stability
        self._family = rule.family
        self.nobs = len(patients.rows)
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

    def _by_label(self, labels: pd.Series) -> dict[Any, list[Heldout]]:
        """Return each label's part of every repeat that scored any of its patients."""
        codes = labels.cat.codes.to_numpy()
        parts: dict[Any, list[Heldout]] = {}
        for code, level in enumerate(labels.cat.categories):
            for rows, heldout in zip(self._rows, self._repeats, strict=True):
                members = np.flatnonzero(codes[rows] == code)
                if len(members):
                    parts.setdefault(level, []).append(heldout.take(members))
        if not all(rows.is_one_group for rows, *_ in parts.values()):
            return parts
        # The groups are centres, and within its own centre each patient is independent.
        return {
            level: [replace(rows, groups=None) for rows in repeats]
            for level, repeats in parts.items()
        }

    def _by_subgroup(self) -> dict[Any, list[Heldout]]:
        assert self._subgroups is not None
        return self._by_label(self._subgroups)

    @functools.cached_property
    def _clusters(self) -> tuple[str, dict[Any, list[Heldout]]]:
        """What was held out in turn, or else the subgroups: its name, and each one's part."""
        clusters = self._patients.clusters
        if clusters is not None:
            # One refit scored each, and none of its patients helped to fit that.
            parts = self._by_label(clusters).items()
            alone = {level: [replace(each[0], instability=0.0)] for level, each in parts}
            return str(clusters.name), alone
        if self._subgroups is None:
            raise UnavailableError(
                "This validation has no clusters. Pass leave_out='hospital' to validate(), or with "
                "other patients, by='hospital'."
            )
        return str(self._subgroups.name), self._by_subgroup()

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

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pool each measure over the clusters by random effects, as a meta-analysis would.

        The clusters are those of ``leave_out``, or else the subgroups of ``by``. An AUC is pooled
        on the logit scale, and a loss or a ratio on the log scale.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            By measure: the clusters' mean as ``estimate``, with ``lower`` and ``upper``; ``i2``,
            the share of their differences that is beyond chance, from 0 to 1; ``prediction_lower``
            and ``prediction_upper``, between which a new cluster's true value should lie; ``tau``,
            the standard deviation of the true values on the pooling scale; and the number of
            ``clusters`` that had an estimate. A prediction interval needs three.
        """
        check_fraction("alpha", alpha)
        _, clusters = self._clusters
        return heterogeneity_table(clusters, self._family.validated, alpha)

    def versus(self, other: Any, thresholds: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Compare the rule with another, or with a score in use, on the same patients.

        Parameters
        ----------
        other : Validation, str or array_like
            Another rule's validation. Or its predictions, as a column's name or a value for each
            patient: risks, by the horizon for a time to an event; expected values; or for an
            ordered target, a frame like that of ``predict``. They must not have been fitted to
            these patients.
        thresholds : float or sequence of float, optional
            At which to compare the net benefit, as in :meth:`net_benefit`.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            This rule's value less the other's, as ``estimate``, ``lower`` and ``upper``, by
            measure. Risks also get rows such as ``net_benefit_0.2``. The intervals are paired.
        """
        check_fraction("alpha", alpha)
        risks: Floats = np.empty(0)
        if thresholds is not None or "decision_curve" in self._family.plots:
            self._require_risks("Net benefit")
            checked, _ = self._decision_arguments(thresholds, intervals=True, alpha=alpha)
            require_below_one(checked)
            risks = checked.to_numpy()
        own = list(zip(self._rows, self._repeats, strict=True))
        names = self._family.validated
        if isinstance(other, Validation):
            self._require_comparable(other)
            names = tuple(name for name in names if name in other._family.validated)
            risks = risks if "decision_curve" in other._family.plots else risks[:0]
            among_own = positions_among(self._index, other._index)
            theirs = [
                (among_own[rows], each)
                for rows, each in zip(other._rows, other._repeats, strict=True)
            ]
            count = self.nobs + int((among_own < 0).sum())
        else:
            theirs = list(from_predictions(other, self._patients, own))
            count = self.nobs
        return difference_table(pair_repeats(own, theirs, count), names, risks, alpha)

    def _require_comparable(self, other: Validation) -> None:
        if other._family.name != self._family.name:
            raise OptionError(
                f"other is of family={other._family.name!r}, and this of {self._family.name!r}. "
                "Compare rules for the same target."
            )
        if other.horizon != self.horizon:
            raise OptionError(
                f"other judged risks at horizon={other.horizon:g}, and this at {self.horizon:g}. "
                "Validate both at one horizon."
            )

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
        """How the folds' refits differ. It understates :meth:`AuxTransferResults.stability`."""
        if self._stability is None:
            raise UnavailableError(
                "Nothing was refitted on these patients. For stability, call res.stability()."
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
        """Lay out :meth:`table` as text, HTML, LaTeX or CSV.

        After ``leave_out`` it has :meth:`heterogeneity` instead.
        """
        from .summary import summarise

        check_fraction("alpha", alpha)
        return summarise(self, alpha)

    def plot_calibration(
        self, bins: int = 10, ax: Axes | None = None, *, label: str | None = None
    ) -> Axes:
        """Draw observed against predicted risk.

        The line is a smooth curve with its 95% band, the dots are ``bins`` groups of equal size,
        and the histogram is of the predicted risks. An ordered target has a curve for reaching each
        level. Every plot takes ``ax`` and returns it, and ``label`` names the rule in it.
        """
        self._require_means()
        check_count("bins", bins, 2)
        if by_cut := self._by_cut:
            in_words = plots.with_level_words(by_cut, self._rule)
            return plots.titled(plots.calibration_by_cut(in_words, bins, ax), label)
        return plots.calibration(
            self._repeats, bins, plots.name_of(label, self._name), ax, exact=False
        )

    def plot_kaplan_meier(
        self, groups: int = 3, ax: Axes | None = None, *, label: str | None = None
    ) -> Axes:
        """Draw the curves of :meth:`kaplan_meier`, with the numbers at risk below them.

        A dot marks each group's mean prediction at the horizon. The steps are patients' event
        times, so mind who sees this plot; the report draws one that hides them.
        """
        found = self._risk_groups(groups)
        return plots.titled(risk_groups.draw_curves(found, self._repeats[0], ax), label)

    def plot_roc(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw the ROC curve with its 95% band."""
        if "roc" not in self._family.plots:
            raise UnavailableError("A ROC curve needs a binary target. Use plot_calibration.")
        self._require_patients_at_horizon()
        return plots.roc(self._repeats, plots.name_of(label, self._name), ax, exact=False)

    def plot_net_benefit(
        self, thresholds: Any = None, ax: Axes | None = None, *, label: str | None = None
    ) -> Axes:
        """Draw the decision curve, by default over the range of the predicted risks."""
        self._require_risks("A decision curve")
        if thresholds is None:
            thresholds = self._usual_thresholds(CURVE_THRESHOLDS)
        table = self.net_benefit(thresholds, intervals=True).sort_index()
        return plots.decision_curve(table, plots.name_of(label, self._name), ax, self._repeats[0])

    def plot_forest(
        self, measure: str | None = None, ax: Axes | None = None, *, label: str | None = None
    ) -> Axes:
        """Draw a measure, by default the first, in each cluster and as :meth:`heterogeneity`."""
        measure = self._family.validated[0] if measure is None else measure
        check_choice("measure", measure, self._family.validated)
        return plots.titled(self._draw_forest(measure, list(self._clusters[1]), ax), label)

    def _draw_forest(self, measure: str, shown: Sequence[Any], ax: Axes | None) -> Axes:
        name, clusters = self._clusters
        rows = [interval(measure, clusters[level], 0.05) for level in shown]
        names = [self._rule.words.level(name, level) for level in shown]
        table = pd.DataFrame(rows, names, ["estimate", "lower", "upper"], dtype=float)
        pooled = heterogeneity_table(clusters, [measure], 0.05).iloc[0]
        return plots.forest(table, pooled, MEASURES[measure], ax)

    def plot_stability(
        self, which: str = "terms", max_terms: int = 20, ax: Axes | None = None
    ) -> Axes:
        """Draw :attr:`stability`; see :meth:`Stability.plot`."""
        stability = self.stability
        if which == "patients":
            self._require_means()
        return stability.plot(which, max_terms, ax)
