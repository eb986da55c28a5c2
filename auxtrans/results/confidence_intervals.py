"""Debiased estimates, with intervals and tests."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats
from ..data import find_level
from ..display import effect_plots, interval_name, plots
from ..errors import (
    ConvergenceWarning,
    OptionError,
    UnavailableError,
    check_choice,
    check_count,
    check_fraction,
    counted,
    listing,
    suggestion,
    warn,
)
from ..fitting import Record
from ..formula import term_label
from ..inference import CovariateEstimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_ADJUSTMENTS = ("holm", "bonferroni", "sidak", "holm-sidak", "hommel", "fdr_bh", "fdr_by")
#: How many terms with no estimate are explained in a warning, and in a summary of limited length.
_REASONS_IN_WARNING = 3
_REASONS_IN_SUMMARY = 5


def _is_positive_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and 0 < float(value) < np.inf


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
    imputations : int
        How many completed data sets were pooled; 0 without multiple imputation.
    converged : bool
        Whether every solve converged.
    """

    def __init__(
        self,
        record: Record,
        terms: list[str],
        by_covariate: CovariateEstimates,
        robust: bool,
        steps: Floats,
        differing: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        estimates = by_covariate.by_column()
        self._by_covariate = by_covariate
        self._record = record
        self._family = record.rule.family
        self._estimates = estimates
        self._robust = robust
        self._usual_steps = pd.Series(steps, terms)
        #: The columns in which the rows with a target differ from the source-only rows.
        self._differing = differing
        self._notes = notes
        self.imputations = len(estimates.fits)
        self.params = pd.Series(estimates.estimate, terms)
        self.bse = pd.Series(estimates.se, terms)
        self.tvalues = self.params / self.bse
        self.pvalues = 2 * scipy.special.stdtr(estimates.freedom, -self.tvalues.abs())
        self.nobs = record.nobs
        self.converged = estimates.converged
        reasons = pd.Series(estimates.reasons, terms, name="reason")
        self.reasons = reasons[reasons != ""]
        self._unestimated = self.reasons.index.drop("Intercept", errors="ignore")
        self._warn_of_trouble()

    def _warn_of_trouble(self) -> None:
        if self._differing:
            warn(self._selection_caution())
        if len(self.reasons):
            reasons = " ".join(self._explain_unestimated(_REASONS_IN_WARNING))
            warn(
                f"{reasons} Merge rare levels, drop redundant columns, or leave these out of terms."
            )
        if not self.converged:
            message = "A solve in debiased() did not converge. Try fewer covariates."
            warn(message, ConvergenceWarning)

    def _selection_caution(self) -> str:
        return (
            f"The rows with a target differ from the rest in {listing(self._differing)}, so chance "
            "alone did not choose them, and these intervals may be wrong. Use use_source=False."
        )

    def _dispersion_notes(self) -> list[str]:
        return [] if self._robust else self._family.dispersion_notes(self._estimates.dispersion)

    def _cautions(self) -> list[str]:
        """Say what a reader of a report must know of these estimates."""
        cautions = [*self._dispersion_notes(), *self._notes]
        if self._differing:
            cautions.append(
                "The patients with a target differ from the rest, so these intervals may be wrong."
            )
        if not self.converged:
            cautions.append("A solve did not converge, so these estimates may be inaccurate.")
        return cautions

    def _explain_unestimated(self, most: int | None) -> list[str]:
        """Say why the first few terms with no estimate have none, and count the rest."""
        shown = self.reasons.iloc[:most]
        sentences = [f"{term!r} has no estimate: {reason}." for term, reason in shown.items()]
        others = len(self.reasons) - len(shown)
        if others:
            sentences.append(f"The attribute reasons explains {counted(others, 'other term')}.")
        return sentences

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give ``1 - alpha`` confidence limits in columns 0 and 1, as statsmodels does."""
        check_fraction("alpha", alpha)
        margin = scipy.special.stdtrit(self._estimates.freedom, 1 - alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _step_sizes(self, step: Any) -> pd.Series:
        """Return the change in each covariate for which its effect is given."""
        terms = self.params.index
        if not isinstance(step, Mapping):
            check_choice("step", step, ("unit", "iqr"))
            return self._usual_steps if step == "iqr" else pd.Series(1.0, terms)
        are_positive = all(_is_positive_number(size) for size in step.values())
        if not are_positive or not set(step) <= set(terms):
            raise OptionError(f"step must map some of {listing(terms)} to positive sizes.")
        return pd.Series(step, dtype=float).reindex(terms, fill_value=1.0)

    def _effects(self, alpha: float, step: Any) -> pd.DataFrame:
        """Give each effect with its limits: a ratio, or for a Gaussian target a difference."""
        limits = self.conf_int(alpha)
        ratio = self._family.ratio
        sizes = self._step_sizes(step)
        name = (ratio or "difference").replace(" ", "_")
        per_unit = pd.DataFrame({name: self.params, "lower": limits[0], "upper": limits[1]})
        table = per_unit.mul(sizes, axis=0)
        if ratio:
            with np.errstate(over="ignore"):
                table = np.exp(table)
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
            The change in the covariate: one unit, its interquartile range (for an indicator, or
            if the quartiles are equal, its whole range), or sizes of your own, such as
            ``{"age": 10}``. The last two add a column ``step``.

        Returns
        -------
        DataFrame
        """
        return self._ratios("odds ratio", alpha, step)

    def rate_ratios(self, alpha: float = 0.05, step: Any = "unit") -> pd.DataFrame:
        """For counts, give each ``rate_ratio`` with its limits, as :meth:`odds_ratios` does."""
        return self._ratios("rate ratio", alpha, step)

    def hazard_ratios(self, alpha: float = 0.05, step: Any = "unit") -> pd.DataFrame:
        """For a time to an event, give each ``hazard_ratio`` likewise.

        With competing causes they are Fine and Gray's subdistribution hazard ratios.
        """
        return self._ratios("hazard ratio", alpha, step)

    def _check_contrast(self, name: str, values: Sequence[Any]) -> None:
        profiles = self._by_covariate.profiles
        if name not in profiles.names:
            hint = (
                suggestion(name, profiles.names)
                or f" The covariates are {listing(profiles.names)}."
            )
            raise OptionError(f"contrast() names {name!r}, which is not a covariate.{hint}")
        variation = profiles.variation(name)
        for value in values:
            if np.ndim(value) or pd.isna(value):
                raise OptionError(f"contrast() needs two single values of {name!r}; got {value!r}.")
            if (
                variation.kind in ("levels", "indicator")
                and find_level(name, value, variation.values) is None
            ):
                raise OptionError(
                    f"{name!r} has no value {value!r}. Use one of {listing(variation.values, 8)}."
                )
            if variation.is_numeric and not isinstance(value, numbers.Real):
                raise OptionError(f"{name!r} is a number, so give numbers; got {value!r}.")
            if variation.is_numeric and profiles.is_far_outside(name, value):
                warn(
                    f"{value:g} is outside the patients' values of {name!r}, so this contrast is "
                    "extrapolated. Check its unit, or compare values that patients have."
                )

    def contrast(
        self, values: Mapping[str, Any] | None = None, /, *, alpha: float = 0.05, **named: Any
    ) -> pd.DataFrame:
        """Compare two values of a covariate, through all its splines, levels and interactions.

        Parameters
        ----------
        values : dict, optional
            As ``named``, for names that Python cannot take as keywords.
        alpha : float
            One minus the confidence level.
        **named
            A pair, as in ``age=(75, 60)``, compares the first value with the second. A single
            value holds a covariate that it interacts with; others are at a typical value,
            which is the rounded median or the commonest level.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, with a row for each pair. They are ratios if the
            family has one, and otherwise differences.
        """
        given = {**(values or {}), **named}
        if np.ndim(alpha):  # a covariate of that name
            given["alpha"] = alpha
            alpha = 0.05
        check_fraction("alpha", alpha)
        pairs = {name: list(each) for name, each in given.items() if np.ndim(each)}
        held = {name: each for name, each in given.items() if name not in pairs}
        if not pairs or any(len(pair) != 2 for pair in pairs.values()):
            raise OptionError("contrast() needs a pair of values, as in contrast(age=(75, 60)).")
        for name, each in given.items():
            self._check_contrast(name, pairs.get(name, [each]))
        rows = [self._contrast(name, pair, alpha, held) for name, pair in pairs.items()]
        table = pd.DataFrame(
            rows, pd.Index(pairs, name="covariate"), ["estimate", "lower", "upper"]
        )
        with np.errstate(over="ignore"):
            return np.exp(table) if self._family.ratio else table

    def _contrast(
        self, name: str, pair: list[Any], alpha: float, held: Mapping[str, Any]
    ) -> Floats:
        if not self._by_covariate.has_covariate(name):
            raise OptionError(
                f"contrast() needs every term that has {name!r}, and debiased() was not asked for "
                "them all. Add them to its terms, or leave terms out."
            )
        found = self._by_covariate.differences(name, pair[:1], pair[1], alpha, held)[:, 0]
        if np.isnan(found[0]):
            warn(
                f"The contrast of {name!r} has no estimate: a term is undefined at these values, "
                "or one of its columns is among the reasons. Try other values, or merge levels."
            )
        return found

    def anova(self) -> pd.DataFrame:
        """Test each term as a whole: all of a spline's columns, or all of a factor's levels.

        Returns
        -------
        DataFrame
            Wald's ``chi2``, its ``df`` and its ``pvalue``, for each term that was asked for, in the
            formula's order. Columns with no estimate are left out of a test. Where the variance or
            the missing values were estimated, the p-value is from F. A main effect is tested where
            whatever it interacts with is 0, or at its reference level. A fit with labels also gets
            each term's ``label``.
        """
        by_covariate = self._by_covariate
        terms = list(filter(by_covariate.has_term, by_covariate.profiles.covariates.terms))
        tests = [by_covariate.test([term]) for term in terms]
        index = pd.Index(list(map(term_label, terms)), name="term")
        table = pd.DataFrame(tests, index, ["chi2", "df", "pvalue"])
        rule = self._record.rule
        return table.assign(label=list(map(rule.words.term, terms))) if rule.labels else table

    def plot_effects(
        self, covariates: Any = None, max_terms: int = 12, *, alpha: float = 0.05
    ) -> Figure:
        """Draw each covariate's effect with its interval, in the formula's order.

        See :meth:`AuxTransferResults.plot_effects`, which draws the rule's shrunken effects.
        """
        check_fraction("alpha", alpha)
        by_covariate = self._by_covariate
        profiles = by_covariate.profiles
        estimated = list(filter(by_covariate.has_covariate, profiles.names))
        chosen = effect_plots.choose_covariates(covariates, estimated, max_terms, profiles)
        curves = [by_covariate.curve(name, alpha) for name in chosen]
        figure = effect_plots.draw_effects(curves, self._record.rule, profiles)
        shown = f"{len(chosen)} of {len(estimated)} covariates"
        figure.suptitle(f"Estimates with {interval_name(alpha)}s: {shown}", fontsize="medium")
        return figure

    def adjusted_pvalues(self, method: str = "holm", family: str = "all") -> pd.Series:
        """Adjust the p-values for multiplicity. The intercept is not part of the family.

        Parameters
        ----------
        method : str
            A method of statsmodels' ``multipletests``, such as ``"holm"`` or ``"fdr_bh"``.
        family : {"all", "terms"}
            Adjust for every design column but those found to have no estimate, which is safe for
            terms chosen after looking at the fit; or for the requested terms alone, if they were
            chosen beforehand.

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
            # A column that was not asked for counts as a test whose p-value is 1.
            pvalues = np.r_[tested, np.ones(untested)]
            with np.errstate(divide="ignore"):
                _, adjusted, *_ = multipletests(pvalues, method=method)
            tested[:] = adjusted[: len(tested)]
        return tested.reindex(self.pvalues.index)

    def _strongest(self, terms: pd.Index, most: int | None) -> pd.Index:
        """List some terms in their own order, or the most significant if there are too many."""
        if most is not None:
            check_count("max_rows", most, 1)
        if most is None or len(terms) <= most:
            return terms
        return self.tvalues[terms].abs().sort_values(ascending=False, kind="stable").index[:most]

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
        from ..display import text_tables
        from .interval_tables import lay_out_coefficients, lay_out_header

        limits = self.conf_int(alpha)
        columns = {
            "estimate": self.params,
            "se": self.bse,
            "lower": limits[0],
            "upper": limits[1],
            "pvalue": self.pvalues,
            "adjusted": self.adjusted_pvalues(adjust),
        }
        shown = pd.DataFrame(columns).loc[self._strongest(self.params.index, max_rows)]
        if self._record.rule.labels:
            shown = shown.rename(index=self._record.rule.words.column)
        has_events = self._family.has_an_event
        tables = [
            lay_out_header(self._record, self._estimates, self._robust, with_events=has_events),
            lay_out_coefficients(shown, alpha, adjust, self._estimates.freedom),
        ]
        notes = self._summary_notes(len(shown), adjust, max_rows)
        return text_tables.Summary(f"Debiased {self._family.title} Estimates", tables, notes)

    def _summary_notes(self, shown: int, adjust: str, max_rows: int | None) -> list[str]:
        notes = []
        if shown < len(self.params):
            notes.append(f"Shown: the {shown} most significant of {len(self.params):,} terms.")
        tests = f"{len(self._record.rule.names) - len(self._unestimated):,} design columns"
        if len(self._unestimated):
            tests += " that may have an estimate"
        notes.append(f"'{adjust}' adjusts for all {tests}. Use it for terms chosen after looking.")
        notes += self._explain_unestimated(None if max_rows is None else _REASONS_IN_SUMMARY)
        if self._estimates.source_rows:
            source_rows = counted(self._estimates.source_rows, "source-only row")
            notes.append(
                f"The estimates also use {source_rows}. They assume that chance alone decided "
                "which rows have a target."
            )
        if self._differing:
            notes.append(self._selection_caution())
        return [*notes, *self._dispersion_notes(), *self._notes]

    def plot(
        self,
        alpha: float = 0.05,
        max_rows: int | None = 20,
        ax: Axes | None = None,
        step: Any = "iqr",
    ) -> Axes:
        """Draw the effects with their intervals; see :meth:`summary` and :meth:`odds_ratios`.

        A column of a spline or a polynomial cannot change alone, so it is drawn only if nothing
        else can be. :meth:`plot_effects` draws the curve.
        """
        drawable = self.params.index.drop(["Intercept", *self.reasons.index], errors="ignore")
        curved = drawable.intersection(self._record.rule.covariates.columns_of_curves())
        if len(curved) == len(drawable):
            curved = curved[:0]
        drawable = drawable.drop(curved)
        terms = self._strongest(drawable, max_rows)
        sizes = self._step_sizes(step)
        words = self._record.rule.words
        names = [
            words.column(term) + f", per {sizes[term]:.3g}" * int(sizes[term] != 1)
            for term in terms
        ]
        step_name = "one unit" if (sizes[terms] == 1).all() else "one unit, or the step shown"
        table = self._effects(alpha, step).loc[terms].set_axis(names)
        effect = effect_plots.effect_name(self._record.rule)
        effect = f"Adjusted {effect}" if len(self._record.rule.names) > 1 else effect.capitalize()
        ax = plots.intervals(table, len(drawable), ax)
        lines = [f"{effect}, with {interval_name(alpha)},", f"for {step_name}"]
        omitted = {"columns of curves": curved, "terms with no estimate": self._unestimated}
        if kinds := [kind for kind, columns in omitted.items() if len(columns)]:
            lines.append(f"(not drawn: {'; '.join(kinds)})")
        ax.set_xlabel("\n".join(lines))
        return ax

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
