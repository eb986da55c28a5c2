"""A fit's coefficients and diagnostics, as tables and as text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..display import frames, write_equation
from ..errors import UnavailableError, check_choice, check_count
from .base import ResultsBase

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Describing(ResultsBase):
    """What was estimated."""

    def _by_half(self, name: str) -> pd.Series:
        values = [getattr(each, name) for each in self._record.estimate.components]
        return pd.Series(values, frames.halves(self._record), name=name)

    def _by_column(self, name: str) -> pd.DataFrame:
        values = np.column_stack([getattr(each, name) for each in self._record.estimate.components])
        return pd.DataFrame(values, list(self._rule.names), frames.halves(self._record))

    @property
    def params(self) -> pd.Series:
        """``"Intercept"``, then the coefficient of each design column; 0 if not selected.

        Beside a :attr:`baseline`, the intercept only centres the training scores on 0. For a
        covariate that bends, the coefficient is the slope of a line that would spread the scores as
        far as its curve does; see :attr:`curves`.
        """
        values = np.r_[self._rule.intercept, self._rule.coefficients]
        return pd.Series(values, ["Intercept", *self._rule.names])

    @property
    def baseline(self) -> pd.Series | None:
        """What a Cox or an ordinal rule has besides its score; None for the other families.

        For a time to an event it is the cumulative hazard at a score of 0, by any stratum and by
        time, and is linear in between. For an ordered target it is each level's cut, which added
        to the score gives the log odds of that level or a higher one.
        """
        return frames.baseline(self._rule)

    @property
    def curves(self) -> pd.DataFrame | None:
        """With ``nonlinear=True``: a row for each ``knot`` of each ``term`` that bends.

        ``effect`` is what the term adds to the score there, as in ``predict(which="terms")``, and
        ``slope`` holds up to the next knot. The last slope also holds below the first knot.
        """
        return frames.covariate_curves(self._rule)

    @property
    def gamma(self) -> pd.Series:
        """The scale of the shared direction in each half."""
        return self._by_half("gamma")

    @property
    def k_star(self) -> pd.Series:
        """The column whose correction each half held at 0, or None."""
        names = self._rule.names
        components = self._record.estimate.components
        values = [None if each.k_star is None else names[each.k_star] for each in components]
        return pd.Series(values, frames.halves(self._record), dtype=object, name="k_star")

    @property
    def lambda_pool(self) -> pd.Series:
        """The pooling penalty of each half; NaN if the method has none."""
        return self._by_half("lambda_pool")

    @property
    def lambda_cal(self) -> pd.Series:
        """The correction's penalty of each half; NaN if the method has none."""
        return self._by_half("lambda_cal")

    @property
    def w(self) -> pd.DataFrame:
        """The shared direction, design columns by halves."""
        return self._by_column("w")

    @property
    def delta(self) -> pd.DataFrame:
        """The correction. The mean over halves of ``delta + gamma * w`` is the rule."""
        return self._by_column("delta")

    @property
    def candidates(self) -> pd.DataFrame:
        """Every k tried: its ``gamma``, its count of ``nonzero`` δ and its held-out ``loss``."""
        return frames.candidates(self._record)

    @property
    def outcomes(self) -> pd.DataFrame:
        """Every pooled indicator, with its cut, orientation, count and prevalence."""
        return frames.outcomes(self._record)

    @property
    def cv_results(self) -> pd.DataFrame:
        """The cross-validated loss, with its standard error, of every penalty tried."""
        return frames.curves(self._record)

    @property
    def sources(self) -> pd.DataFrame | None:
        """With ``select_aux``: each auxiliary's ``change`` in loss, its ``noise``, and ``kept``."""
        return frames.sources(self._record)

    @property
    def directions(self) -> pd.DataFrame | None:
        """With ``method="adaptive"``: each direction, its held-out loss and its weight."""
        return frames.directions(self._record)

    @property
    def borrowing(self) -> pd.Series | None:
        """With ``method="adaptive"``: the ``share`` borrowed, the held-out ``gain`` and its ``se``.

        ``lower`` and ``upper`` are the gain's 95% limits, and ``helpful`` needs both to be above 0.
        """
        borrowing = self._record.estimate.borrowing
        if borrowing is None:
            return None
        lower, upper = borrowing.interval
        values = {name: getattr(borrowing, name) for name in ("share", "gain", "se", "helpful")}
        return pd.Series({**values, "lower": lower, "upper": upper}, dtype=object, name="borrowing")

    @property
    def sites(self) -> pd.DataFrame | None:
        """From :func:`sites.fit`: each site's rows, outcomes, withheld columns and agreement."""
        if not self._record.sites:
            return None
        return pd.DataFrame(self._record.sites).set_index("name").rename_axis("site")

    @property
    def bse(self) -> pd.Series:
        """Not available: see :meth:`debiased`."""
        raise UnavailableError(
            "Shrunken coefficients have no standard errors or p-values. Use res.debiased(), whose "
            "result has bse, pvalues and conf_int()."
        )

    pvalues = tvalues = conf_int = bse

    def tidy(self) -> pd.DataFrame:
        """Give the coefficients as a frame.

        Returns
        -------
        DataFrame
            ``term`` and ``estimate``; the estimate's ``shared`` part (γw) and ``correction``
            (δ); and ``standardized``, the estimate for one standard deviation.
        """
        return frames.tidy(self._record)

    def summary(self, max_rows: int | None = 12) -> Summary:
        """Summarise the fit on one screen.

        Parameters
        ----------
        max_rows : int or None
            The most coefficients, and the most auxiliaries, to list. None lists all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from ..display import summary

        if max_rows is not None:
            check_count("max_rows", max_rows, 1)
        return summary.summarise(self._with_signs(), self.tidy(), max_rows)

    def equation(self, format: str = "text", digits: int = 4) -> str:
        """Write the rule on the covariates' own scale, for use without Python.

        Splines and polynomials are written as polynomials in their covariate, and contrasts as a
        value for each level.

        Parameters
        ----------
        format : {"text", "latex"}
            LaTeX needs the amsmath package.
        digits : int
            Significant digits of each coefficient.

        Returns
        -------
        str
        """
        check_choice("format", format, ("text", "latex"))
        check_count("digits", digits, 1)
        return write_equation(
            self._rule, format == "latex", digits, in_words=bool(self._rule.labels)
        )

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        params = self.params
        return pd.DataFrame({"b": params[params != 0], "se": np.nan, "t": np.nan, "p": np.nan})

    @property
    def __maketables_depvar__(self) -> str:
        return self._rule.target.name

    def __maketables_stat__(self, key: str) -> Any:
        return {"N": self.nobs, "events": self._record.events, "method": self.method}.get(key)

    __maketables_default_stat_keys__ = ("N", "events", "method")
