"""Plots of a simulation study."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..display import plots
from ..errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXIS_LABELS = {"accuracy": "accuracy", "auc": "AUC", "rank_correlation": "Kendall's τ"}


def study_panel(table: pd.DataFrame, measure: str, ax: Axes, legend: bool) -> Axes:
    """Draw each method's mean against α, with bars of one Monte Carlo standard error."""
    styles = zip(itertools.cycle(plots.COLOURS), itertools.cycle(plots.MARKERS))
    for (method, own), (colour, marker) in zip(
        table.groupby("method", sort=False), styles, strict=False
    ):
        ax.errorbar(
            own["alpha"],
            own[measure],
            own[f"{measure}_se"],
            color=colour,
            marker=marker,
            markersize=4,
            linewidth=1,
            label=method,
        )
    ax.set(xlabel="α", ylabel=_AXIS_LABELS[measure], xticks=table["alpha"].unique())
    if legend:
        ax.legend(frameon=False)
    return ax


def study(table: pd.DataFrame, measures: list[str], ax: Any) -> Any:
    """Draw a row of panels for each measure and design, and a column for each size."""
    rows = list(itertools.product(measures, table["design"].unique()))
    sizes = table["n_total"].unique()
    if ax is not None and np.size(ax) != len(rows) * len(sizes):
        raise OptionError(f"ax must be one Axes, or {len(rows)} by {len(sizes)} of them.")
    size = (max(3.2 * len(sizes), 6.4), 0.8 + 2.4 * len(rows))
    grid = (
        plots.new_axes(len(rows), len(sizes), size)
        if ax is None
        else np.reshape(ax, (len(rows), -1))
    )
    for (measure, design), panels in zip(rows, grid, strict=True):
        for n_total, panel in zip(sizes, panels, strict=True):
            if ax is None and panel is not panels[0]:
                panel.sharey(panels[0])
            cell = table[(table["design"] == design) & (table["n_total"] == n_total)]
            study_panel(cell, measure, panel, legend=ax is not None and panel is grid[0, 0])
            panel.set_title(f"Design {'I' * design}, N = {n_total}", fontsize="medium")
    if ax is not None:
        return ax
    figure = grid[0, 0].figure
    figure.suptitle(f"Scenario {'I' * table['scenario'].iloc[0]}")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return grid
