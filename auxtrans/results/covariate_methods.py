"""A rule's covariates for a reader: the patients, the effects, points and a nomogram."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..bedside import PointsScore, draw_nomogram, make_points, read_times
from ..data import Remarks
from ..display import effect_plots
from ..errors import DataError, check_count
from ..report import table_one
from ..rule import FEWEST_ROWS, RuleEffects, limiting_counts_to
from .base import ResultsBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Presenting(ResultsBase):
    """Tables and figures for a manuscript."""

    def _effects(self, data: Any, purpose: str) -> RuleEffects:
        """Take the covariates' values from some rows; by default, from the training rows."""
        if data is None:
            return RuleEffects(self._rule, *self._rows_for(purpose).with_a_target())
        sheet = self._sheet(data)
        with Remarks() as remarks:
            rows = self._rule.design(sheet, remarks).rows
        if not len(rows):
            raise DataError("No row of data has every covariate. Fill them, or pass other rows.")
        return RuleEffects(self._rule, sheet.take(rows))

    def table_one(
        self, by: Any = None, other: Any = None, *, min_count: int = FEWEST_ROWS
    ) -> pd.DataFrame:
        """Describe the patients who have the target, as the first table of a paper does.

        Parameters
        ----------
        by : str, list of str, array_like or False, optional
            The groups, as in :meth:`validate`. By default they are the target's classes, or whether
            the event was seen, unless there is an ``other``. False gives no groups.
        other : DataFrame, optional
            Another cohort, to set beside them.
        min_count : int
            Smaller counts, and figures that would give them away, are withheld. 1 shows all.

        Returns
        -------
        DataFrame
            Text, by covariate and by statistic or level, with the missing values. The columns are
            ``"All"``, each group, and any ``"Other"`` with its standardised difference ``"SMD"``,
            which is a number. Percentages are of the column's patients, and nothing is weighted.
        """
        training = self._rows_for("table_one()")
        with limiting_counts_to(min_count):
            return table_one.describe_patients(self._rule, training, by, other)

    def plot_effects(
        self, covariates: Any = None, max_terms: int = 12, *, data: Any = None
    ) -> Figure:
        """Draw the effect of each covariate in the rule, over that covariate's own values.

        Each is a ratio, or a difference, against a typical value or the first level. The effects
        are shrunken, and have no intervals; :meth:`DebiasedResults.plot_effects` has those.

        Parameters
        ----------
        covariates : str or list of str, optional
            Columns of the data. By default, the strongest.
        max_terms : int
            How many of those.
        data : DataFrame, optional
            Patients whose values set the ranges. A loaded rule needs them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        effects = self._effects(data, "plot_effects()")
        ordered = effects.strongest_first()
        chosen = effect_plots.choose_covariates(covariates, ordered, max_terms, effects.profiles)
        figure = effect_plots.draw_effects(
            list(map(effects.curve, chosen)), self._rule, effects.profiles
        )
        shown = f"{len(chosen)} of {len(ordered)} covariates"
        figure.suptitle(f"Shrunken effects in the rule: {shown}", fontsize="medium")
        return figure

    def points(self, max_points: int = 10, *, times: Any = None, data: Any = None) -> PointsScore:
        """Round the rule to a score of whole points, and say what that costs.

        Numbers are cut into round bands. It suits a short rule, as from ``max_terms=``.

        Parameters
        ----------
        max_points : int
            The points of the strongest covariate. More are rounded less, and make a longer card.
        times : float or sequence of float, optional
            For a time to an event, the times of the risks.
        data : DataFrame, optional
            Patients with the target, who set the bands and measure the cost. By default, the
            training patients. A loaded rule needs them.

        Returns
        -------
        PointsScore
        """
        check_count("max_points", max_points, 1)
        self._rule.family.require_means("A points score needs", "Fit again with loss='logistic'.")
        checked = read_times(self._rule, times)
        if data is None:
            self._rows_for("points()")
        scored = self._score_rows(data)
        effects = RuleEffects(self._rule, scored.sheet.take(scored.rows))
        return make_points(effects, scored.heldout, int(max_points), checked, data is None)

    def plot_nomogram(
        self, max_terms: int = 15, ax: Axes | None = None, *, times: Any = None, data: Any = None
    ) -> Axes:
        """Draw a nomogram: read each covariate's points off the top ruler, and look up their total.

        Parameters
        ----------
        max_terms : int
            The most covariates to draw. Any weaker ones are held at the average.
        ax : Axes, optional
            Where to draw.
        times : float or sequence of float, optional
            For a time to an event, the times of the risks.
        data : DataFrame, optional
            As in :meth:`plot_effects`.
        """
        check_count("max_terms", max_terms, 1)
        self._rule.family.require_means("A nomogram needs", "Fit again with loss='logistic'.")
        checked = read_times(self._rule, times)
        return draw_nomogram(self._effects(data, "plot_nomogram()"), max_terms, checked, ax)
