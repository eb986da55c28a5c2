"""What validating a rule found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import (
    UnavailableError,
    check_choice,
    check_count,
    check_flag,
    check_fraction,
    warn_of_unused,
)
from ..rule import Rule
from . import plots
from .curves import calibration_curve
from .decisions import net_benefit_table, read_thresholds, threshold_table
from .heldout import Heldout
from .measures import MEASURES, measure_table
from .stability import Stability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_MOST_SUBGROUPS = 12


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
        self._repeats = [each for _, each in repeats]
        self._subgroups = subgroups
        self._stability = stability
        self._family = rule.family
        self.nobs = len(index)
        self.description = scheme.description
        self.random_state = scheme.random_state
        self.notes = scheme.notes

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _by_subgroup(self) -> dict[Any, list[Heldout]]:
        assert self._subgroups is not None
        codes = self._subgroups.cat.codes.to_numpy()
        found = {}
        for code, level in enumerate(self._subgroups.cat.categories):
            pairs = zip(self._rows, self._repeats, strict=True)
            parts = [each.take(np.flatnonzero(codes[rows] == code)) for rows, each in pairs]
            if parts := [part for part in parts if len(part.y)]:
                found[level] = parts
        return found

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
        tables = {
            level: measure_table(parts, alpha) for level, parts in self._by_subgroup().items()
        }
        return pd.concat(tables, names=[self._subgroups.name, "measure"])

    @property
    def predictions(self) -> pd.DataFrame:
        """Every held-out prediction, on the data's index.

        The columns are ``repeat`` and ``fold``, from 1; the ``observed`` target; the
        ``predicted`` risk or mean; the ``linear`` score; and any ``weight`` and ``subgroup``.
        """
        frames = []
        for repeat, (rows, each) in enumerate(zip(self._rows, self._repeats, strict=True), 1):
            columns: dict[str, Any] = {
                "repeat": repeat,
                "fold": 1 if each.folds is None else each.folds + 1,
            }
            columns["observed"] = each.observed
            columns["predicted"] = each.mean if self._family.has_likelihood else np.nan
            columns["linear"] = each.score
            if np.ptp(each.weights):
                columns["weight"] = each.weights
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
        if not (self._family.has_classes and self._family.has_likelihood):
            raise UnavailableError(
                f"{subject} needs risks, which only a binary target with the logistic loss has. "
                "Use table()."
            )

    def _usual_thresholds(self, count: int) -> Any:
        """Span the risks that the rule gives."""
        top = np.quantile(np.concatenate([each.mean for each in self._repeats]), 0.98)
        step = next(
            s for s in (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2) if s * (count + 1) > top
        )
        return np.round(step * np.arange(1, max(int(min(top, 0.99) / step), 2) + 1), 3)

    def _decide(
        self, subject: str, thresholds: Any, intervals: bool, alpha: float
    ) -> tuple[Any, ...]:
        self._require_risks(subject)
        check_flag("intervals", intervals)
        check_fraction("alpha", alpha)
        if not intervals and alpha != 0.05:
            warn_of_unused({"alpha": alpha}, "there are no intervals without intervals=True")
        thresholds = self._usual_thresholds(9) if thresholds is None else thresholds
        return self._repeats, read_thresholds(thresholds), alpha if intervals else None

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
        return threshold_table(*self._decide("A threshold", thresholds, intervals, alpha))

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
        return net_benefit_table(*self._decide("Net benefit", thresholds, intervals, alpha))

    def calibration_curve(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the smooth curve of ``observed`` on ``predicted``, with its band."""
        self._require_means()
        check_fraction("alpha", alpha)
        return calibration_curve(self._repeats, alpha)

    def _require_means(self) -> None:
        if not self._family.has_likelihood:
            self._require_risks("A calibration curve")

    def summary(self, alpha: float = 0.05) -> Summary:
        """Lay out :meth:`table` as text, HTML, LaTeX or CSV."""
        from ..display import text_tables

        def cells(row: pd.Series) -> list[str]:
            text = [
                "" if np.isnan(v) else f"{v:.3f}" if 0.01 <= abs(row).max() < 1e4 else f"{v:.3g}"
                for v in row
            ]
            return [text[0] or "undefined", f"{text[1]} to {text[2]}" if text[1] else ""]

        def size(rows: Heldout) -> list[str]:
            return [f"{len(rows.y):,}", *[f"{rows.y.sum():,.0f}"] * self._family.has_classes]

        overall = self.table(alpha, overall=True)
        limits = f"{100 * (1 - alpha):g}% interval"
        rows = [
            [MEASURES[name].title, *cells(row), MEASURES[name].ideal]
            for name, row in overall.iterrows()
        ]
        tables = [text_tables.TextTable(rows, ["", "estimate", limits, "ideal"], "lrrr")]
        events = (
            f", {self._repeats[0].y.sum():,.0f} of them with the event" * self._family.has_classes
        )
        notes = [f"From {self.description}, on {self.nobs:,} patients{events}."]
        if self._subgroups is not None:
            lead = overall.index[0]
            groups = self._by_subgroup()
            rows = [
                [str(level), *size(parts[0]), *cells(measure_table(parts, alpha).loc[lead])]
                for level, parts in list(groups.items())[:_MOST_SUBGROUPS]
            ]
            headers = [
                str(self._subgroups.name),
                "patients",
                *["events"] * self._family.has_classes,
            ]
            headers += [MEASURES[lead].title, limits]
            tables.append(text_tables.TextTable(rows, headers, "l" + "r" * (len(headers) - 1)))
            notes.append(f"All measures of the {len(groups)} subgroups are in table().")
        if self._scheme.internal:
            notes.append(
                "Every step was refitted without the held-out patients (random state "
                f"{self.random_state})."
            )
        if self._stability is not None and self._family.has_likelihood:
            notes.append(self._stability.sentence)
        if self._family.has_classes and (few := self._family.information(self._repeats[0].y)) < 20:
            notes.append(f"With only {few} patients in one class, the intervals are rough.")
        return text_tables.Summary(
            f"Validation of the rule for {self._rule.target.name}", tables, [*notes, *self.notes]
        )

    def plot_calibration(self, bins: int = 10, ax: Axes | None = None) -> Axes:
        """Draw observed against predicted risk.

        The line is a smooth curve with its 95% band, the dots are ``bins`` groups of equal size,
        and the histogram shows the spread of the risks. Every plot takes ``ax`` and returns it.
        """
        self._require_means()
        check_count("bins", bins, 2)
        return plots.calibration(self._repeats, bins, self._name, ax, exact=False)

    def plot_roc(self, ax: Axes | None = None) -> Axes:
        """Draw the ROC curve with its 95% band."""
        if not self._family.has_classes:
            raise UnavailableError("A ROC curve needs a binary target. Use plot_calibration.")
        return plots.roc(self._repeats, self._name, ax, exact=False)

    def plot_net_benefit(self, thresholds: Any = None, ax: Axes | None = None) -> Axes:
        """Draw the decision curve, by default over the range of the predicted risks."""
        self._require_risks("A decision curve")
        thresholds = self._usual_thresholds(100) if thresholds is None else thresholds
        table = self.net_benefit(thresholds, intervals=True).sort_index()
        return plots.decision_curve(table, self._name, ax)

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
