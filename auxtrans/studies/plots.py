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

_NUMERALS = {1: "I", 2: "II"}
_AXIS_LABELS = {"accuracy": "accuracy", "auc": "AUC", "rank_correlation": "Kendall's τ"}


def plot_panel(table: pd.DataFrame, measure: str, ax: Axes, legend: bool) -> Axes:
    """Draw each method's mean against α, with bars of one Monte Carlo standard error."""
    styles = zip(itertools.cycle(plots.COLOURS), itertools.cycle(plots.MARKERS))
    for method, means in table.groupby("method", sort=False):
        colour, marker = next(styles)
        ax.errorbar(
            means["alpha"],
            means[measure],
            means[f"{measure}_se"],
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


def plot_grid(table: pd.DataFrame, measures: list[str], ax: Any) -> Any:
    """Draw a row of panels for each measure and design, and a column for each size."""
    rows = list(itertools.product(measures, table["design"].unique()))
    sizes = table["n_total"].unique()
    new_figure = ax is None
    if new_figure:
        width = max(3.2 * len(sizes), 6.4)
        height = 0.8 + 2.4 * len(rows)
        grid = plots.new_axes(len(rows), len(sizes), (width, height))
    elif np.size(ax) == len(rows) * len(sizes):
        grid = np.reshape(ax, (len(rows), -1))
    else:
        raise OptionError(f"ax must be one Axes, or {len(rows)} by {len(sizes)} of them.")

    first_panel = grid[0, 0]
    for (measure, design), panels in zip(rows, grid, strict=True):
        for n_total, panel in zip(sizes, panels, strict=True):
            if new_figure and panel is not panels[0]:
                panel.sharey(panels[0])
            cells = table[(table["design"] == design) & (table["n_total"] == n_total)]
            plot_panel(cells, measure, panel, legend=not new_figure and panel is first_panel)
            panel.set_title(f"Design {_NUMERALS[design]}, N = {n_total}", fontsize="medium")
    if not new_figure:
        return ax

    figure = first_panel.figure
    figure.suptitle(f"Scenario {_NUMERALS[table['scenario'].iloc[0]]}")
    handles, labels = first_panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return grid
