"""What a comparison of methods found, and whether the auxiliaries helped."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..errors import UnavailableError, check_choice, check_flag, check_fraction, counted
from ..validation import MEASURES
from . import plots
from .contenders import BASELINE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_PAPERS = ("accuracy", "auc")


def _written(value: float, like: float, sign: str = "") -> str:
    """Write three decimals, or as many as a measure of this size needs."""
    size = np.floor(np.log10(abs(like))) if np.isfinite(like) and like else 0
    if not -4 <= size <= 5:
        return f"{value:{sign}.2e}"
    return f"{value:{sign}.{3 if -2 <= size <= 0 else int(max(2 - size, 0))}f}"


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
        self._twins = dict(twins or {})  # each method's label without its auxiliaries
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
            wide = self._wide(measure)
            gain = wide.sub(wide[BASELINE], axis=0)
            tables[measure] = pd.DataFrame(
                {
                    "mean": wide.mean(),
                    "se": wide.sem(),
                    "difference": gain.mean(),
                    "difference_se": gain.sem(),
                    **self._limits(gain, alpha),
                    "splits": wide.count(),
                }
            )
        return pd.concat(tables, names=["measure", "method"])

    def _wide(self, measure: str) -> pd.DataFrame:
        wide = self.scores.pivot(index="split", columns="method", values=measure)
        return wide[self.scores["method"].unique()].astype(float)

    def _limits(self, gain: pd.DataFrame, alpha: float) -> dict[str, pd.Series]:
        count = gain.count()
        overlap = self.test_share / (1 - self.test_share)
        margin = stdtrit(count - 1, 1 - alpha / 2) * gain.std() * np.sqrt(1 / count + overlap)
        return {"lower": gain.mean() - margin, "upper": gain.mean() + margin}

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
        if not self._twins:
            raise UnavailableError("None of these fits used auxiliaries. Use table().")
        tables = {}
        methods = list(self._twins)
        for measure in self._measures:
            wide = self._wide(measure)
            alone = wide[list(self._twins.values())].set_axis(methods, axis=1)
            gain = wide[methods] - alone
            means = {
                "with": wide[methods].where(gain.notna()),
                "without": alone.where(gain.notna()),
            }
            tables[measure] = pd.DataFrame(
                {k: v.mean() for k, v in {**means, "difference": gain}.items()}
                | self._limits(gain, alpha)
            )
        return pd.concat(tables, names=["measure", "method"])

    def verdict(self, alpha: float = 0.05) -> str:
        """Say in one sentence whether the auxiliaries helped, by the first measure."""
        if not self._twins:
            return "No fit used auxiliaries, so this does not show whether any would help."
        measure = self._measures[0]
        method = next(iter(self._twins))
        row = self.gain(alpha).loc[measure, method]
        name = MEASURES[measure].name
        if np.isnan(row["lower"]):
            return f"Too few splits of {method} worked to tell whether the auxiliaries helped."
        change, lower, upper = (
            _written(row[k], row["without"], "+") for k in ("difference", "lower", "upper")
        )
        limits = f"{100 * (1 - alpha):g}% interval {lower} to {upper}"
        finding = f"they changed the {name} of {method} by {change} ({limits})"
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
        from ..display import text_tables

        check_flag("paper", paper)
        table = self.table(alpha)
        interval = f"{100 * (1 - alpha):g}% interval"
        if paper:
            measures = [m for m in _PAPERS if m in self._measures] or self._measures
            rows = [
                [
                    method,
                    *(
                        "{:.3f} ({:.3f})".format(*table.loc[(m, method), ["mean", "se"]])
                        for m in measures
                    ),
                ]
                for method in self.scores["method"].unique()
            ]
            tables = [
                text_tables.TextTable(rows, ["mean (se)", *measures], "l" + "r" * len(measures))
            ]
            notes = [
                "(se) is the paper's standard error, sd / sqrt(splits). Splits overlap, so it "
                "understates the uncertainty."
            ]
        else:
            headers = ["mean", "no auxiliaries", "difference", interval]
            measures = [
                m for m in self._measures if m != "accuracy" and table.loc[m, "splits"].any()
            ]
            tables = [
                text_tables.TextTable(
                    self._rows(m, table.loc[m], alpha), [MEASURES[m].name, *headers], "lrrrr"
                )
                for m in measures or self._measures[:1]
            ]
            lower = [MEASURES[m].name for m in measures if MEASURES[m].lower_is_better]
            notes = [
                "Each difference is paired, from the same method with no auxiliaries. Its interval "
                "allows for overlapping splits (Nadeau and Bengio)."
                + f" For the {' and the '.join(lower)}, lower is better."
                * bool(lower)
            ]
        for method, failed in self.failures.groupby("method", sort=False):
            notes.append(
                f"FAILED: {method} on {counted(len(failed), 'split')}: {failed['error'].iloc[0]}"
            )
        splits = counted(self.scores["split"].nunique(), "split")
        title = (
            f"Comparison over {splits}, {self.test_share:.0%} held out (random state "
            f"{self.random_state})"
        )
        return text_tables.Summary(title, tables, [*notes, self.verdict(alpha)])

    def _rows(self, measure: str, table: pd.DataFrame, alpha: float) -> list[list[str]]:
        gains = self.gain(alpha).loc[measure] if self._twins else pd.DataFrame()
        rows = []
        hidden = set(self._twins.values()) - {BASELINE}
        like = table["mean"].abs().max()
        for method in dict.fromkeys([*self._twins, *table.index]):
            mean = (
                _written(table.loc[method, "mean"], like)
                if table.loc[method, "splits"]
                else "not available"
            )
            if method in self._twins and not np.isnan(gains.loc[method, "difference"]):
                row = gains.loc[method]
                change, lower, upper = (
                    _written(row[k], like, "+") for k in ("difference", "lower", "upper")
                )
                limits = "" if np.isnan(row["lower"]) else f"{lower} to {upper}"
                rows.append([method, mean, _written(row["without"], like), change, limits])
            elif method not in hidden:
                rows.append([method, mean, "", "", ""])
        return rows

    def plot(self, measure: str | None = None, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw each method's difference from the target-only lasso; by default, in the AUC."""
        measure = self._measures[0] if measure is None else measure
        check_choice("measure", measure, self._measures)
        return plots.comparison(self.scores, self.table(alpha).loc[measure], measure, alpha, ax)
