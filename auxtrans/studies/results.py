"""The scores of a simulation study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError, check_choice
from .plots import plot_grid, plot_panel
from .simulation import read_one_or_two

#: The columns that identify a cell of the grid.
CELL = ["scenario", "design", "n_total", "alpha"]
#: The measures by which each fit is scored.
SCORED = ("accuracy", "rank_correlation", "auc")


class Study:
    """What :func:`run_study` found.

    Attributes
    ----------
    scores : DataFrame
        One row for each data set and method: ``scenario``, ``design``, ``n_total``, ``alpha``,
        ``repetition``, ``method``, ``accuracy``, ``rank_correlation`` (Kendall's τ), ``auc``,
        ``converged``, and the ``error`` of a fit that failed.
    random_state : int
        The seed that reproduces the study.
    """

    def __init__(self, scores: pd.DataFrame, random_state: int) -> None:
        self.scores = scores
        self.random_state = random_state

    def __repr__(self) -> str:
        return self.table(["scenario", "design"]).to_string(float_format="{:.3f}".format)

    def table(self, by: Sequence[str] = tuple(CELL)) -> pd.DataFrame:
        """Average the scores, giving each cell of the grid the same weight.

        Parameters
        ----------
        by : list of str
            Which of ``scenario``, ``design``, ``n_total`` and ``alpha`` not to average over.

        Returns
        -------
        DataFrame
            Each measure, its Monte Carlo standard error (``_se``), and the count that ``failed``.
        """
        keys = [by] if isinstance(by, str) else list(by)
        for key in keys:
            check_choice("by", key, CELL)
        cells = self.scores.groupby([*CELL, "method"], sort=False)
        levels = [*keys, "method"]
        table = {}
        for name in SCORED:
            # The cells are independent, so the mean of k of them has se = sqrt(sum of se**2) / k.
            cell_means = cells[name].mean().groupby(levels, sort=False)
            cell_variances = (cells[name].sem() ** 2).groupby(levels, sort=False)
            table[name] = cell_means.mean()
            table[f"{name}_se"] = np.sqrt(cell_variances.sum(min_count=1)) / cell_means.count()
        table["failed"] = cells["error"].count().groupby(levels, sort=False).sum()
        return pd.DataFrame(table)

    def plot(
        self, scenario: int | str | None = None, measure: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the paper's figure for one scenario: scores against α, by design and size.

        Parameters
        ----------
        scenario : {1, 2}, optional
            By default, the first that was run.
        measure : str, optional
            One measure; by default, accuracy and rank correlation.
        ax : Axes or array of Axes, optional
            One for each panel. On a single ``Axes``, designs and sizes are averaged.

        Returns
        -------
        Axes or array of Axes
        """
        if scenario is None:
            number = self.scores["scenario"].iloc[0]
        else:
            number = read_one_or_two("scenario", scenario)
        scores = self.scores[self.scores["scenario"] == number]
        if scores.empty:
            raise OptionError(f"The study did not run scenario {scenario!r}. Pick one that it did.")
        if measure is not None:
            check_choice("measure", measure, SCORED)
        one_scenario = Study(scores, self.random_state)
        if ax is not None and np.ndim(ax) == 0:
            by_alpha = one_scenario.table(["alpha"]).reset_index()
            return plot_panel(by_alpha, measure or "accuracy", ax, legend=True)
        measures = [measure] if measure else ["accuracy", "rank_correlation"]
        return plot_grid(one_scenario.table().reset_index(), measures, ax)
