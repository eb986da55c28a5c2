"""Plots of how a rule does on patients whom it had not seen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import is_constant
from ..display import plots
from ..errors import UnavailableError
from ..rule import FEWEST_ROWS
from .curves import calibration_curve, roc_band, roc_curve
from .heldout import Heldout
from .measures import interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _square(ax: Axes | None, xlabel: str, ylabel: str, through: float = 0) -> tuple[Axes, str]:
    """Prepare axes with a diagonal, and pick a colour that is not on them yet."""
    ax = plots.axes(ax, (4.6, 4.6))
    ax.axline((through, through), slope=1, color="0.6", linewidth=0.8)
    ax.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
    return ax, plots.COLOURS[len(ax.get_legend_handles_labels()[1]) % len(plots.COLOURS)]


def roc(repeats: Sequence[Heldout], name: str, ax: Axes | None, exact: bool = True) -> Axes:
    """Draw the ROC curve with its band. One that is not ``exact`` has no step for each patient."""
    rows = repeats[0]
    if np.ptp(rows.observed) == 0:
        raise UnavailableError("data has one class of the target. A ROC curve needs both.")
    band = roc_band(repeats)
    curve = band["false"], band["sensitivity"]
    if exact and len(repeats) == 1:
        curve = roc_curve(rows.observed > 0, rows.score, rows.weights)
    ax, colour = _square(ax, "1 − specificity", "Sensitivity")
    ax.fill_between(
        band["false"], band["lower"], band["upper"], color=colour, alpha=0.18, linewidth=0
    )
    area = "AUC {:.2f} ({:.2f} to {:.2f})".format(*interval("auc", repeats, 0.05))
    ax.plot(*curve, color=colour, label=f"{plots.plain_text(name)}, {area}")
    ax.legend(frameon=False, loc="lower right")
    return ax


def _groups(repeats: Sequence[Heldout], bins: int) -> pd.DataFrame:
    """Average the predictions and the target in groups of equal size, over all repeats."""
    columns = {
        key: np.concatenate([getattr(r, key) for r in repeats])
        for key in ("mean", "observed", "weights")
    }
    edges = np.quantile(columns["mean"], np.linspace(0, 1, bins + 1)[1:-1])
    weighted = pd.DataFrame(
        {key: columns[key] * columns["weights"] for key in ("mean", "observed")}
    )
    sums = weighted.assign(weights=columns["weights"], rows=1 / len(repeats))
    sums = sums.groupby(np.searchsorted(edges, columns["mean"])).sum()
    return sums[["mean", "observed"]].div(sums["weights"], axis=0).assign(rows=sums["rows"])


def calibration(
    repeats: Sequence[Heldout], bins: int, name: str, ax: Axes | None, exact: bool = True
) -> Axes:
    """Draw a smooth curve with its band, group means, and a histogram of the predictions.

    One that is not ``exact`` leaves out any group or bar of few patients.
    """
    family = repeats[0].family
    curve = calibration_curve(repeats)
    groups = _groups(repeats, bins)
    least = 0 if exact else FEWEST_ROWS
    mean = np.concatenate([rows.mean for rows in repeats])
    what = family.mean_name
    ax, colour = _square(
        ax, f"Predicted {what}", f"Observed {what}, with 95% band", float(np.median(mean))
    )
    groups = groups[groups["rows"] >= least]
    shown = np.r_[
        curve["predicted"], curve["observed"], groups["mean"], groups["observed"], np.median(mean)
    ]
    least_mean, greatest_mean = family.mean_range
    low = least_mean if np.isfinite(least_mean) else shown.min()
    high = shown.max()
    if ax.get_legend_handles_labels()[1]:
        low = min(low, ax.dataLim.xmin)
        high = max(high, ax.dataLim.xmax)
    size = (high - low) or 1.0
    top = min(high + 0.08 * size, greatest_mean + 0.02)
    counts, edges = np.histogram(mean, 30, (low, top))
    counts = np.where(counts >= least * len(repeats), counts, 0)
    floor = low - 0.14 * size
    heights = floor + 0.11 * size * counts / max(counts.max(), 1)
    ax.stairs(heights, edges, baseline=floor, fill=True, color=colour, alpha=0.45)
    ax.fill_between(
        curve["predicted"], curve["lower"], curve["upper"], color=colour, alpha=0.18, linewidth=0
    )
    ax.plot(curve["predicted"], curve["observed"], color=colour, label=plots.plain_text(name))
    ax.plot(groups["mean"], groups["observed"], "o", color=colour, markersize=4)
    ax.set(xlim=(low - 0.02 * size, top), ylim=(floor, top))
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= top])
    ax.legend(frameon=False, loc="upper left")
    return ax


def decision_curve(table: pd.DataFrame, name: str, ax: Axes | None) -> Axes:
    """Draw net benefit against the threshold, beside treating everyone and no one."""
    ax = plots.axes(ax)
    drawn = len(ax.get_legend_handles_labels()[1])
    if not drawn:
        ax.plot(table["treat_all"], "--", color="0.35", linewidth=1, label="Treat everyone")
        ax.plot(table["treat_none"], color="black", linewidth=1, label="Treat no one")
    colour = plots.COLOURS[max(drawn - 2, 0) % len(plots.COLOURS)]
    ax.fill_between(
        table.index, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0
    )
    ax.plot(table["rule"], color=colour, label=f"{plots.plain_text(name)}, with 95% band")
    top = max(table["upper"].max(), table["treat_all"].max(), 0.01)
    ax.set(xlabel="Threshold risk", ylabel="Net benefit", ylim=(-0.25 * top, 1.05 * top))
    ax.legend(frameon=False, loc="upper right")
    return ax


def selection(terms: pd.DataFrame, most: int, ax: Axes | None) -> Axes:
    """Draw how often each column was chosen, by the sign that it had."""
    shown = terms[terms["selected"] > 0].iloc[:most]
    ax, rows = plots.named_rows(ax, shown.index)
    ax.barh(rows, shown["positive"], color=plots.COLOURS[1], label="positive coefficient")
    negative = shown["selected"] - shown["positive"]
    ax.barh(rows, negative, left=shown["positive"], color=plots.COLOURS[0], label="negative")
    ax.set(xlabel="Share of refits that chose it", xlim=(0, 1))
    if len(shown):
        ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    else:
        ax.set_title("No refit chose any column", loc="left")
    return ax


def movement(patients: pd.DataFrame, what: str, ax: Axes | None) -> Axes:
    """Draw the range of a patient's prediction over the refits, averaged over like patients."""
    ordered = patients.dropna().sort_values("predicted")
    count = int(np.clip(len(ordered) // (2 * FEWEST_ROWS), 1, 25))
    means = ordered.groupby(np.arange(len(ordered)) * count // len(ordered)).mean()
    middle = float(means["predicted"].median())
    ax, colour = _square(
        ax, f"Predicted {what}, from the rule", f"Predicted {what}, from the refits", middle
    )
    ax.fill_between(
        means["predicted"], means["lower"], means["upper"], color=colour, alpha=0.3, linewidth=0,
        label="95% of refits",
    )  # fmt: skip
    if is_constant(means["predicted"].to_numpy()):  # the band of an empty rule has no width
        ax.vlines(middle, means["lower"].min(), means["upper"].max(), color=colour, linewidth=3)
        ax.set_xlim(ax.get_ylim())
        ax.locator_params(nbins=4)
    ax.legend(frameon=False, loc="upper left")
    return ax
