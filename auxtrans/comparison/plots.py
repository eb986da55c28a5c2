"""The plot of a comparison."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..display import interval_name, plots
from ..validation import MEASURES
from .contenders import BASELINE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_differences(
    scores: pd.DataFrame, table: pd.DataFrame, measure: str, alpha: float, ax: Axes | None
) -> Axes:
    """Draw each split's paired difference, with the mean and its corrected interval."""
    table = table.drop(BASELINE)
    by_split = scores.pivot(index="split", columns="method", values=measure)
    ax, rows = plots.named_rows(ax, table.index, row_height=0.45)
    differences = by_split[table.index].sub(by_split[BASELINE], axis=0).to_numpy()
    jitter = np.linspace(-0.22, 0.22, len(by_split))
    heights = rows + jitter[:, None]
    ax.plot(
        differences.ravel(),
        heights.ravel(),
        ".",
        color=plots.COLOURS[5],
        markersize=4,
        label="one split",
    )
    margin = table["upper"] - table["difference"]
    ax.errorbar(
        table["difference"],
        rows,
        xerr=margin,
        fmt="o",
        color="black",
        label=f"mean, corrected {interval_name(alpha)}",
    )
    ax.axvline(0, color="black", linewidth=0.8)
    better = "lower" if MEASURES[measure].lower_is_better else "higher"
    name = MEASURES[measure].name
    ax.set_xlabel(f"Difference in {name} from the target-only lasso ({better} is better)")
    ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return ax
