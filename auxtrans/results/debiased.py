"""Debiased estimates, with intervals and tests."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from ..arrays import Floats, as_dense
from ..design import Dataset
from ..display import plots
from ..errors import (
    ConvergenceWarning,
    DataError,
    OptionError,
    UnavailableError,
    check_choice,
    check_count,
    check_fraction,
    counted,
    listing,
    warn,
)
from ..fitting import Record, Training
from ..inference import Debiased, differences

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_ADJUSTMENTS = ("holm", "bonferroni", "sidak", "holm-sidak", "hommel", "fdr_bh", "fdr_by")


def usual_steps(data: Dataset, columns: Sequence[int]) -> Floats:
    """Give each column's interquartile range; for a flag, or if that is 0, its whole range."""
    steps = np.ones(len(columns))
    for at, k in enumerate(columns):
        if k >= 0:
            values = as_dense(data.x[:, [k]])[data.has_target, 0]
            quartiles = np.ptp(np.quantile(values, (0.25, 0.75))) * (len(np.unique(values)) > 2)
            steps[at] = quartiles or np.ptp(values) or 1
    return steps


def check_source(training: Training) -> list[str]:
    """Require source-only rows, and name the columns in which they plainly differ from the rest."""
    data = training.data
    if data.has_target.all():
        raise DataError(
            "use_source=True needs rows that have auxiliaries but no target, and this fit has "
            "none. Fit with source=, or leave use_source out."
        )
    if data.offset is not None and np.isnan(data.offset).any():
        raise DataError("use_source=True needs the offset in every row. Fill its missing values.")
    names = [*data.covariates.names, *(each.name for each in data.auxiliaries)]
    return [names[k] for k in np.flatnonzero(np.concatenate(differences(training.setup)))]


class DebiasedResults:
    """Estimates of the target's regression model, from :meth:`AuxTransferResults.debiased`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Coefficients (log odds ratios for a binary target), standard errors, test statistics and
        unadjusted two-sided p-values. They are NaN for a column that the data cannot estimate.
    reasons : Series
        For each such column, why: it is too rare, separates the classes, or repeats others.
    nobs : int
        The rows with a target.
    converged : bool
        Whether every solve converged.
    """

    def __init__(
        self,
        record: Record,
        terms: list[str],
        found: Debiased,
        robust: bool,
        steps: Floats,
        unlike: Sequence[str] = (),
    ) -> None:
        self._record = record
        self._robust = robust
        self._found = found
        self._family = record.rule.family
        self.params = pd.Series(found.estimate, terms)
        self.bse = pd.Series(found.se, terms)
        self._steps = pd.Series(steps, terms)
        self.tvalues = self.params / self.bse
        self.pvalues = 2 * stdtr(found.freedom, -self.tvalues.abs())
        self.nobs = record.nobs
        self.converged = found.converged
        self.reasons = pd.Series(found.reasons, terms, name="reason")[lambda said: said != ""]
        self._doubt = bool(unlike) * (
            f"The rows with a target differ from the rest in {listing(unlike)}, so chance alone "
            "did not choose them, and these intervals may be wrong. Use use_source=False."
        )
        if self._doubt:
            warn(self._doubt)
        if len(self.reasons):
            warn(
                f"{' '.join(self._unestimated(3))} Merge rare levels, drop redundant columns, or "
                "leave these out of terms."
            )
        if not found.converged:
            warn(
                "A solve in debiased() did not converge. Try fewer covariates.", ConvergenceWarning
            )

    def _unestimated(self, most: int | None) -> list[str]:
        said = [
            f"{term!r} has no estimate: {why}." for term, why in self.reasons.iloc[:most].items()
        ]
        more = len(self.reasons) - len(said)
        return said + [f"The attribute reasons explains {counted(more, 'other term')}."] * bool(
            more
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give ``1 - alpha`` confidence limits in columns 0 and 1, as statsmodels does."""
        check_fraction("alpha", alpha)
        margin = stdtrit(self._found.freedom, 1 - alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _step_sizes(self, step: Any) -> pd.Series:
        if isinstance(step, Mapping):
            valid = all(
                isinstance(size, numbers.Real) and 0 < float(size) < np.inf
                for size in step.values()
            )
            if valid and set(step) <= set(self.params.index):
                return pd.Series(step, dtype=float).reindex(self.params.index, fill_value=1.0)
            raise OptionError(
                f"step must map some of {listing(self.params.index)} to positive sizes."
            )
        check_choice("step", step, ("unit", "iqr"))
        return self._steps if step == "iqr" else self._steps * 0 + 1

    def _effects(self, alpha: float, step: Any) -> pd.DataFrame:
        """Give each effect with its limits: a ratio, or for a Gaussian target a difference."""
        limits = self.conf_int(alpha)
        ratio = self._family.ratio
        sizes = self._step_sizes(step)
        name = (ratio or "difference").replace(" ", "_")
        table = pd.DataFrame({name: self.params, "lower": limits[0], "upper": limits[1]}).mul(
            sizes, axis=0
        )
        with np.errstate(over="ignore"):
            table = np.exp(table) if ratio else table
        return table if step == "unit" else table.assign(step=sizes)

    def _ratios(self, name: str, alpha: float, step: Any) -> pd.DataFrame:
        if self._family.ratio != name:
            instead = self._family.ratio
            remedy = f"{instead.replace(' ', '_')}s()" if instead else "params and conf_int()"
            raise UnavailableError(f"family={self._family.name!r} has no {name}s. Use {remedy}.")
        return self._effects(alpha, step)

    def odds_ratios(self, alpha: float = 0.05, step: Any = "unit") -> pd.DataFrame:
        """Give each ``odds_ratio`` with its ``lower`` and ``upper`` confidence limit.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        step : {"unit", "iqr"} or dict
            The change in the covariate: one unit, its interquartile range (for a flag, 0 to 1), or
            sizes of your own, such as ``{"age": 10}``. The last two add a column ``step``.

        Returns
        -------
        DataFrame
        """
        return self._ratios("odds ratio", alpha, step)

    def rate_ratios(self, alpha: float = 0.05, step: Any = "unit") -> pd.DataFrame:
        """For counts, give each ``rate_ratio`` with its limits, as :meth:`odds_ratios` does."""
        return self._ratios("rate ratio", alpha, step)

    def adjusted_pvalues(self, method: str = "holm", family: str = "all") -> pd.Series:
        """Adjust the p-values for multiplicity. The intercept is not part of the family.

        Parameters
        ----------
        method : str
            A method of statsmodels' ``multipletests``, such as ``"holm"`` or ``"fdr_bh"``.
        family : {"all", "terms"}
            Adjust for every design column but those found to have no estimate,
            which is safe for terms chosen after looking at the fit; or
            for the requested terms alone, if they were chosen beforehand.

        Returns
        -------
        Series
        """
        from statsmodels.stats.multitest import multipletests

        check_choice("method", method, _ADJUSTMENTS)
        check_choice("family", family, ("all", "terms"))
        covariates = self.pvalues.drop("Intercept", errors="ignore")
        tested = covariates.dropna()
        untested = len(self._record.rule.names) - len(covariates) if family == "all" else 0
        if len(tested):
            with np.errstate(divide="ignore"):
                tested[:] = multipletests(np.r_[tested, np.ones(untested)], method=method)[1][
                    : len(tested)
                ]
        return tested.reindex(self.pvalues.index)

    def _strongest(self, most: int | None) -> pd.Index:
        """List the terms in their own order, or the most significant if there are too many."""
        if most is not None:
            check_count("max_rows", most, 1)
        if most is None or len(self.params) <= most:
            return self.params.index
        return self.tvalues.abs().sort_values(ascending=False, kind="stable").index[:most]

    def summary(
        self, alpha: float = 0.05, adjust: str = "holm", max_rows: int | None = 20
    ) -> Summary:
        """Summarise the estimates.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        adjust : str
            The ``method`` of :meth:`adjusted_pvalues`.
        max_rows : int or None
            With more terms than this, the most significant are listed.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from ..display import summary, text_tables

        limits = self.conf_int(alpha)
        adjusted = self.adjusted_pvalues(adjust)
        target = self._record.rule.target
        rows = [
            [
                term,
                *map(summary.number, (self.params[term], self.bse[term], *limits.loc[term])),
                *("" if np.isnan(p) else f"{p:.3f}" for p in (self.pvalues[term], adjusted[term])),
            ]
            for term in self._strongest(max_rows)
        ]
        source = self._found.source_rows
        family = len(self._record.rule.names) - len(self.reasons)
        but = " that may have an estimate" * bool(len(self.reasons))
        size = ["Dispersion:", f"{self._found.dispersion:.4g}"]
        if self._family.has_classes:
            size = ["Events:", f"{self._record.events:,}"]
        header = [
            ["Target:", target.name, "Rows with a target:", f"{self.nobs:,}"],
            [*self._family.summary_line(target.classes), *size],
            [
                "Estimator:",
                "prediction-powered"
                if source
                else "maximum likelihood"
                if self._found.whole_model
                else "decorrelated score",
                "Standard errors:",
                "sandwich" if self._robust else "model-based",
            ],
        ]
        notes = [
            f"'{adjust}' adjusts for all {family:,} design columns{but}. Use it for terms chosen "
            "after looking.",
            *self._unestimated(None if max_rows is None else 5),
        ]
        if source:
            notes.append(
                f"The estimates also use {counted(source, 'source-only row')}. They assume that "
                "chance alone decided which rows have a target."
            )
        notes += [self._doubt] if self._doubt else []
        if not self._robust:
            notes += self._family.dispersion_notes(self._found.dispersion)
        if len(rows) < len(self.params):
            notes.insert(
                0, f"Shown: the {len(rows)} most significant of {len(self.params):,} terms."
            )
        columns = [
            "",
            "coef",
            "std err",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
            "P>|z|" if np.isinf(self._found.freedom) else "P>|t|",
            adjust,
        ]
        return text_tables.Summary(
            f"Debiased {self._family.title} Estimates",
            [
                text_tables.TextTable(header, None, "lllr"),
                text_tables.TextTable(rows, columns, "lrrrrrr"),
            ],
            notes,
        )

    def plot(
        self,
        alpha: float = 0.05,
        max_rows: int | None = 20,
        ax: Axes | None = None,
        step: Any = "iqr",
    ) -> Axes:
        """Draw the effects with their intervals; see :meth:`summary` and :meth:`odds_ratios`."""
        terms = self._strongest(max_rows).drop(["Intercept", *self.reasons.index], errors="ignore")
        total = len(self.params.drop("Intercept", errors="ignore"))
        sizes = self._step_sizes(step)
        names = [term if sizes[term] == 1 else f"{term}, per {sizes[term]:.3g}" for term in terms]
        said = "the interquartile range" if step == "iqr" else "the step shown"
        said = "one unit" if (sizes[terms] == 1).all() else said
        table = self._effects(alpha, step).loc[terms].set_axis(names)
        return plots.intervals(table, alpha, total, said, ax)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        limits = self.conf_int()
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": self.pvalues}
        return pd.DataFrame({**columns, "ci95l": limits[0], "ci95u": limits[1]})

    @property
    def __maketables_depvar__(self) -> str:
        return self._record.rule.target.name

    def __maketables_stat__(self, key: str) -> Any:
        return {"N": self.nobs, "events": self._record.events}.get(key)

    __maketables_default_stat_keys__ = ("N", "events")
