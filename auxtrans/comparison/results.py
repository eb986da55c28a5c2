"""What a comparison of methods found, and whether the auxiliaries helped."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..display import interval_name
from ..errors import UnavailableError, check_choice, check_flag, check_fraction
from ..validation import MEASURES
from .contenders import BASELINE
from .formatting import format_difference
from .plots import plot_differences

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class Comparison:
    """What :func:`compare` found. Printing it shows the summary.

    Attributes
    ----------
    scores : DataFrame
        ``method``, ``split`` and the measures; NaN where a fit failed. For a binary target those
        are ``accuracy``, ``auc``, ``log_loss`` and ``brier``.
    failures : DataFrame
        ``method``, ``split`` and ``error`` of each fit that failed.
    test_share : float
        The mean share of the rows with a target that were tested on.
    random_state : int
        The seed that reproduces the comparison.
    """

    def __init__(
        self,
        scores: pd.DataFrame,
        failures: pd.DataFrame,
        test_share: float,
        random_state: int,
        twins: Mapping[str, str] | None = None,
    ) -> None:
        self.scores = scores
        self.failures = failures
        self.test_share = test_share
        self.random_state = random_state
        #: For each method that borrows, the label of the same method with no auxiliaries.
        self._references = dict(twins or {})
        #: Accuracy comes last, since the first measure decides the verdict.
        self._measures = sorted(scores.columns[2:], key=lambda name: name == "accuracy")

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Average over the splits.

        Parameters
        ----------
        alpha : float
            One minus the level of the interval.

        Returns
        -------
        DataFrame
            By measure and method: the ``mean`` and its ``se``; the paired ``difference`` from
            the target-only lasso and its ``difference_se``; and ``lower`` and ``upper``. The
            standard errors are the paper's, sd / sqrt(splits), which ignores that splits
            overlap. The interval corrects for that (Nadeau and Bengio).
        """
        check_fraction("alpha", alpha)
        tables = {}
        for measure in self._measures:
            scores = self._by_split(measure)
            differences = scores.sub(scores[BASELINE], axis=0)
            tables[measure] = pd.DataFrame(
                {
                    "mean": scores.mean(),
                    "se": scores.sem(),
                    "difference": differences.mean(),
                    "difference_se": differences.sem(),
                    **self._corrected_interval(differences, alpha),
                    "splits": scores.count(),
                }
            )
        return pd.concat(tables, names=["measure", "method"])

    def _by_split(self, measure: str) -> pd.DataFrame:
        """Return one measure, with a row for each split and a column for each method."""
        scores = self.scores.pivot(index="split", columns="method", values=measure)
        return scores[self.scores["method"].unique()].astype(float)

    def _corrected_interval(self, differences: pd.DataFrame, alpha: float) -> dict[str, pd.Series]:
        """Return Nadeau and Bengio's limits for each method's mean difference.

        They are ``mean ± t * sd * sqrt(1 / splits + test rows / training rows)``.
        """
        splits = differences.count()
        test_to_training = self.test_share / (1 - self.test_share)
        t = stdtrit(splits - 1, 1 - alpha / 2)
        margin = t * differences.std() * np.sqrt(1 / splits + test_to_training)
        return {"lower": differences.mean() - margin, "upper": differences.mean() + margin}

    def gain(self, alpha: float = 0.05) -> pd.DataFrame:
        """Set each method beside itself without the auxiliaries, on the same splits.

        Without them, the paper's methods are the target-only lasso.

        Parameters
        ----------
        alpha : float
            One minus the level of the interval.

        Returns
        -------
        DataFrame
            By measure and method: the mean ``with`` and ``without`` the auxiliaries, their paired
            ``difference``, and its ``lower`` and ``upper`` limit, which allow for overlapping
            splits.
        """
        check_fraction("alpha", alpha)
        if not self._references:
            raise UnavailableError("None of these fits used auxiliaries. Use table().")
        tables = {}
        methods = list(self._references)
        references = list(self._references.values())
        for measure in self._measures:
            scores = self._by_split(measure)
            with_auxiliaries = scores[methods]
            without_auxiliaries = scores[references].set_axis(methods, axis=1)
            differences = with_auxiliaries - without_auxiliaries
            both_worked = differences.notna()
            tables[measure] = pd.DataFrame(
                {
                    "with": with_auxiliaries.where(both_worked).mean(),
                    "without": without_auxiliaries.where(both_worked).mean(),
                    "difference": differences.mean(),
                    **self._corrected_interval(differences, alpha),
                }
            )
        return pd.concat(tables, names=["measure", "method"])

    def verdict(self, alpha: float = 0.05) -> str:
        """Say in one sentence whether the auxiliaries helped, by the first measure."""
        if not self._references:
            return "No fit used auxiliaries, so this does not show whether any would help."
        measure = self._measures[0]
        method = next(iter(self._references))
        row = self.gain(alpha).loc[measure, method]
        name = MEASURES[measure].name
        if np.isnan(row["lower"]):
            return f"Too few splits of {method} worked to tell whether the auxiliaries helped."
        change, limits = format_difference(row, row["without"])
        finding = (
            f"they changed the {name} of {method} by {change} ({interval_name(alpha)} {limits})"
        )
        if row["lower"] <= 0 <= row["upper"]:
            return f"These data do not show whether the auxiliaries help: {finding}."
        helped = (row["difference"] > 0) != MEASURES[measure].lower_is_better
        return f"The auxiliaries {'helped' if helped else 'did harm'}: {finding}."

    def summary(self, alpha: float = 0.05, paper: bool = False) -> Summary:
        """Lay the comparison out as text, HTML, LaTeX or CSV.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        paper : bool
            Give the paper's Table 1: mean accuracy and AUC, with the paper's standard errors.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from .summary import gain_layout, paper_layout, summarise

        check_flag("paper", paper)
        table = self.table(alpha)
        if paper:
            tables, note = paper_layout(table, self._measures)
        else:
            gains = self.gain(alpha) if self._references else None
            tables, note = gain_layout(table, gains, self._references, self._measures, alpha)
        return summarise(self, tables, note, alpha)

    def plot(self, measure: str | None = None, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw each method's difference from the target-only lasso; by default, in the AUC."""
        measure = self._measures[0] if measure is None else measure
        check_choice("measure", measure, self._measures)
        return plot_differences(self.scores, self.table(alpha).loc[measure], measure, alpha, ax)
