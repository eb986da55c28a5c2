"""Plots of a comparison and of a simulation study."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..comparison.contenders import BASELINE
from ..display.plots import COLOURS, MARKERS, named_rows, new_axes
from ..errors import OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMES = {
    "accuracy": "accuracy",
    "auc": "AUC",
    "log_loss": "log-loss",
    "brier": "Brier score",
    "mse": "mean squared error",
    "mae": "mean absolute error",
    "r2": "R²",
    "deviance": "mean deviance",
    "d2": "D²",
    "rank_correlation": "Kendall's τ",
}
HIGHER_IS_BETTER = ("accuracy", "auc", "r2", "d2")


def comparison(
    scores: pd.DataFrame, table: pd.DataFrame, measure: str, alpha: float, ax: Axes | None
) -> Axes:
    """Draw each split's paired difference, with the mean and its corrected interval."""
    table = table.drop(BASELINE)
    wide = scores.pivot(index="split", columns="method", values=measure)
    ax, rows = named_rows(ax, table.index, row_height=0.45)
    gains = wide[table.index].sub(wide[BASELINE], axis=0).to_numpy()
    heights = rows + np.linspace(-0.22, 0.22, len(wide))[:, None]
    ax.plot(gains.ravel(), heights.ravel(), ".", color=COLOURS[5], markersize=4, label="one split")
    margin = table["upper"] - table["difference"]
    ax.errorbar(
        table["difference"],
        rows,
        xerr=margin,
        fmt="o",
        color="black",
        label=f"mean, corrected {100 * (1 - alpha):g}% interval",
    )
    ax.axvline(0, color="black", linewidth=0.8)
    better = "higher" if measure in HIGHER_IS_BETTER else "lower"
    ax.set_xlabel(f"Difference in {NAMES[measure]} from the target-only lasso ({better} is better)")
    ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def study_panel(table: pd.DataFrame, measure: str, ax: Axes, legend: bool) -> Axes:
    """Draw each method's mean against α, with bars of one Monte Carlo standard error."""
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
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
    ax.set(xlabel="α", ylabel=NAMES[measure], xticks=table["alpha"].unique())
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
    grid = new_axes(len(rows), len(sizes), size) if ax is None else np.reshape(ax, (len(rows), -1))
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
