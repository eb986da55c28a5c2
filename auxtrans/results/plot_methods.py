"""A fit's plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import frames, plots
from ..errors import check_count, reject_unknown
from ..validation import Heldout, at_each_cut, risk_groups
from ..validation import plots as performance_plots
from .summary_methods import Describing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotting(Describing):
    """Plots. Each takes the axes to draw on, and returns them."""

    def plot_coefficients(self, max_terms: int = 20, ax: Axes | None = None) -> Axes:
        """Draw the largest standardised coefficients, split into shared part and correction.

        Parameters
        ----------
        max_terms : int
            How many to draw.
        ax : Axes, optional
            Where to draw. Every plot takes this, and returns the axes that it drew on.
        """
        check_count("max_terms", max_terms, 1)
        return plots.coefficients(frames.in_words(self.tidy(), self._rule), max_terms, ax)

    def plot_cv(self, ax: Axes | None = None) -> Axes:
        """Draw each tuned step's held-out loss, less its minimum, with its standard error.

        With ``nonlinear=True`` it draws the steps of the shape that has the most weight.
        """
        family = self._rule.family
        units_differ = family.indicator_family != family
        return plots.cross_validation(
            frames.curves_of_main_shape(self._record), ax, relative=units_differ
        )

    def plot_candidates(self, ax: Axes | None = None) -> Axes:
        """Draw the other half's loss for each candidate k, by name."""
        return plots.candidates(self.candidates, ax)

    def plot_roc(
        self,
        data: Any,
        endog: Any = None,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        **rows: Any,
    ) -> Axes:
        """Draw the ROC curve on new rows, with its band; the arguments are :meth:`evaluate`'s."""
        if "roc" not in self._rule.family.plots:
            self._rule.family.require_classes("A ROC curve needs", "Use plot_calibration.")
        heldout = self._heldout(data, endog, **rows)
        return performance_plots.roc([heldout], performance_plots.name_of(label, self.method), ax)

    def plot_calibration(
        self,
        data: Any,
        endog: Any = None,
        bins: int = 10,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        **rows: Any,
    ) -> Axes:
        """Draw observed against predicted on new rows; see :meth:`Validation.plot_calibration`.

        ``weights``, ``offset`` and ``unseen`` are as in :meth:`evaluate`, and ``horizon`` as in
        :meth:`validate`. ``label`` names the rule, in this plot and in the others of new rows.
        """
        self._rule.family.require_means("A calibration plot needs", "Use plot_roc.")
        check_count("bins", bins, 2)
        heldout = self._heldout(data, endog, **rows)
        if by_cut := at_each_cut([heldout], self._rule.baseline.points):
            in_words = performance_plots.with_level_words(by_cut, self._rule)
            return performance_plots.titled(
                performance_plots.calibration_by_cut(in_words, bins, ax), label
            )
        name = performance_plots.name_of(label, self.method)
        return performance_plots.calibration([heldout], bins, name, ax)

    def plot_kaplan_meier(
        self,
        data: Any,
        endog: Any = None,
        groups: int = 3,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        **rows: Any,
    ) -> Axes:
        """Draw new rows' Kaplan-Meier curves by risk group; see :meth:`Validation.kaplan_meier`.

        The other arguments are those of :meth:`plot_calibration`.
        """
        heldout = self._heldout(data, endog, **rows)
        found = risk_groups.risk_groups([(np.arange(len(heldout.y)), heldout)], groups)
        return performance_plots.titled(risk_groups.draw_curves(found, heldout, ax), label)

    def _heldout(self, data: Any, endog: Any, **given: Any) -> Heldout:
        reject_unknown(given, ("weights", "offset", "unseen", "horizon"))
        return self._score_rows(data, endog, **given).heldout
