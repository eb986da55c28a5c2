"""Plots of how a rule does on patients whom it had not seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, is_constant
from ..display import plots
from ..errors import UnavailableError
from ..rule import FEWEST_ROWS
from .binary_views import at_horizon
from .curves_and_bands import calibration_curve, roc_band, roc_curve
from .heldout import Heldout
from .measures import interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_OPACITY = 0.18
_HISTOGRAM_BARS = 30
_LEGEND_ROWS = 10
#: The plot of how far predictions move averages the patients in at most this many groups.
_MOST_PATIENT_GROUPS = 25


def _legend_entries(ax: Axes) -> int:
    """Count what has been drawn with a label."""
    _, labels = ax.get_legend_handles_labels()
    return len(labels)


def _colour(position: int) -> str:
    return plots.COLOURS[position % len(plots.COLOURS)]


def _square(ax: Axes | None, xlabel: str, ylabel: str, through: float = 0) -> tuple[Axes, str]:
    """Prepare axes with a diagonal, and pick a colour that is not on them yet."""
    ax = plots.axes(ax, (4.6, 4.6))
    ax.axline((through, through), slope=1, color="0.6", linewidth=0.8)
    ax.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
    return ax, _colour(_legend_entries(ax))


def _by(horizon: float | None) -> str:
    """Continue the name of a risk with its time, if it has one."""
    return "" if horizon is None else f" by time {horizon:g}"


def _draw_band(
    ax: Axes,
    x: pd.Series | pd.Index,
    limits: pd.DataFrame,
    colour: Any,
    opacity: float = _BAND_OPACITY,
) -> None:
    lower = limits["lower"]
    upper = limits["upper"]
    ax.fill_between(x, lower, upper, color=colour, alpha=opacity, linewidth=0)


def roc(repeats: Sequence[Heldout], name: str, ax: Axes | None, exact: bool = True) -> Axes:
    """Draw the ROC curve with its band. One that is not ``exact`` has no step for each patient."""
    by_horizon = _by(repeats[0].horizon)
    repeats = list(map(at_horizon, repeats))
    rows = repeats[0]
    if np.ptp(rows.observed) == 0:
        raise UnavailableError("data has one class of the target. A ROC curve needs both.")
    band = roc_band(repeats)
    if exact and len(repeats) == 1:
        false_positive_rate, sensitivity = roc_curve(rows.observed > 0, rows.score, rows.weights)
    else:
        false_positive_rate = band["false"]
        sensitivity = band["sensitivity"]
    ylabel = f"Sensitivity for an event{by_horizon}" if by_horizon else "Sensitivity"
    ax, colour = _square(ax, "1 − specificity", ylabel)
    _draw_band(ax, band["false"], band, colour)
    auc, lower, upper = interval("auc", repeats, 0.05)
    label = f"{plots.plain_text(name)}, AUC {auc:.2f} ({lower:.2f} to {upper:.2f})"
    ax.plot(false_positive_rate, sensitivity, color=colour, label=label)
    ax.legend(frameon=False, loc="lower right")
    return ax


def _bin_means(repeats: Sequence[Heldout], bins: int) -> pd.DataFrame:
    """Average the predictions and the target in bins of equal size, over all repeats."""
    predicted = np.concatenate([rows.mean for rows in repeats])
    observed = np.concatenate([rows.observed for rows in repeats])
    weights = np.concatenate([rows.weights for rows in repeats])
    inner_edges = np.quantile(predicted, np.linspace(0, 1, bins + 1)[1:-1])
    columns = {
        "predicted": predicted * weights,
        "observed": observed * weights,
        "weights": weights,
        "patients": 1 / len(repeats),  # each patient has a row in every repeat
    }
    sums = pd.DataFrame(columns).groupby(np.searchsorted(inner_edges, predicted)).sum()
    means = sums[["predicted", "observed"]].div(sums["weights"], axis=0)
    return means.assign(patients=sums["patients"])


def _calibration_range(ax: Axes, shown: Floats, least_mean: float) -> tuple[float, float]:
    """Return a range that holds the values ``shown``, and any rule that is already drawn."""
    low = least_mean if np.isfinite(least_mean) else shown.min()
    high = shown.max()
    if _legend_entries(ax):
        low = min(low, ax.dataLim.xmin)
        high = max(high, ax.dataLim.xmax)
    return low, high


def _draw_histogram(
    ax: Axes, predicted: Floats, fewest: int, low: float, top: float, span: float, colour: str
) -> float:
    """Draw the bars with at least ``fewest`` predictions in a strip below ``low``.

    Return the strip's floor. Its height is in proportion to the ``span`` of the plot.
    """
    counts, edges = np.histogram(predicted, _HISTOGRAM_BARS, (low, top))
    counts = np.where(counts >= fewest, counts, 0)
    floor = low - 0.14 * span
    heights = floor + 0.11 * span * counts / max(counts.max(), 1)
    ax.stairs(heights, edges, baseline=floor, fill=True, color=colour, alpha=0.45)
    return floor


def calibration(
    repeats: Sequence[Heldout], bins: int, name: str, ax: Axes | None, exact: bool = True
) -> Axes:
    """Draw a smooth curve with its band, group means, and a histogram of the predictions.

    One that is not ``exact`` leaves out any group or bar of few patients.
    """
    by_horizon = _by(repeats[0].horizon)
    repeats = list(map(at_horizon, repeats))
    family = repeats[0].family
    fewest = 0 if exact else FEWEST_ROWS
    curve = calibration_curve(repeats)
    means = _bin_means(repeats, bins)
    means = means[means["patients"] >= fewest]
    predicted = np.concatenate([rows.mean for rows in repeats])
    median = float(np.median(predicted))

    xlabel = f"Predicted {family.mean_name}{by_horizon}"
    ylabel = f"Observed {family.mean_name}, with 95% band"
    ax, colour = _square(ax, xlabel, ylabel, through=median)
    shown = np.r_[curve["predicted"], curve["observed"], means["predicted"], means["observed"]]
    least_mean, greatest_mean = family.mean_range
    low, high = _calibration_range(ax, np.append(shown, median), least_mean)
    span = (high - low) or 1.0
    top = min(high + 0.08 * span, greatest_mean + 0.02)

    floor = _draw_histogram(ax, predicted, fewest * len(repeats), low, top, span, colour)
    _draw_band(ax, curve["predicted"], curve, colour)
    ax.plot(curve["predicted"], curve["observed"], color=colour, label=plots.plain_text(name))
    ax.plot(means["predicted"], means["observed"], "o", color=colour, markersize=4)
    ax.set(xlim=(low - 0.02 * span, top), ylim=(floor, top))
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= top])
    ax.legend(frameon=False, loc="upper left")
    return ax


def calibration_by_cut(by_cut: Mapping[Any, Sequence[Heldout]], bins: int, ax: Axes | None) -> Axes:
    """Draw a smooth curve and group means for reaching each level, unless few are on one side."""
    ax, _ = _square(
        ax, "Predicted probability of a level or higher", "Observed share, with 95% bands"
    )
    for position, (level, repeats) in enumerate(by_cut.items()):
        if repeats[0].family.information(repeats[0].y) < FEWEST_ROWS:
            continue
        colour = plots.shade(position, len(by_cut))
        curve = calibration_curve(repeats)
        means = _bin_means(repeats, bins)
        means = means[means["patients"] >= FEWEST_ROWS]
        label = f"{plots.plain_text(str(level))} or higher"
        _draw_band(ax, curve["predicted"], curve, colour, _BAND_OPACITY / 2)
        ax.plot(curve["predicted"], curve["observed"], color=colour, label=label)
        ax.plot(means["predicted"], means["observed"], "o", color=colour, markersize=2.5, alpha=0.6)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    if _legend_entries(ax):
        columns = 1 + (_legend_entries(ax) - 1) // _LEGEND_ROWS
        ax.legend(frameon=False, loc="upper left", fontsize="small", ncols=columns)
    else:
        ax.set_title("Each cut has too few patients on one side", loc="left", fontsize="medium")
    return ax


def decision_curve(
    table: pd.DataFrame, name: str, ax: Axes | None, horizon: float | None = None
) -> Axes:
    """Draw net benefit against the threshold, beside treating everyone and no one."""
    ax = plots.axes(ax)
    drawn = _legend_entries(ax)
    if not drawn:
        ax.plot(table["treat_all"], "--", color="0.35", linewidth=1, label="Treat everyone")
        ax.plot(table["treat_none"], color="black", linewidth=1, label="Treat no one")
    rules_drawn = max(drawn - 2, 0)
    colour = _colour(rules_drawn)
    _draw_band(ax, table.index, table, colour)
    ax.plot(table["rule"], color=colour, label=f"{plots.plain_text(name)}, with 95% band")
    top = max(table["upper"].max(), table["treat_all"].max(), 0.01)
    ax.set(
        xlabel=f"Threshold risk{_by(horizon)}", ylabel="Net benefit", ylim=(-0.25 * top, 1.05 * top)
    )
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


def _average_like_patients(patients: pd.DataFrame) -> pd.DataFrame:
    """Average in groups of equal size, taken in order of the rule's prediction."""
    ordered = patients.dropna().sort_values("predicted")
    count = int(np.clip(len(ordered) // (2 * FEWEST_ROWS), 1, _MOST_PATIENT_GROUPS))
    group = np.arange(len(ordered)) * count // len(ordered)
    return ordered.groupby(group).mean()


def movement(patients: pd.DataFrame, mean_name: str, ax: Axes | None) -> Axes:
    """Draw the range of a patient's prediction over the refits, averaged over like patients."""
    means = _average_like_patients(patients)
    predicted = means["predicted"]
    lower = means["lower"]
    upper = means["upper"]
    median = float(predicted.median())
    xlabel = f"Predicted {mean_name}, from the rule"
    ylabel = f"Predicted {mean_name}, from the refits"
    ax, colour = _square(ax, xlabel, ylabel, through=median)
    label = "95% of refits"
    ax.fill_between(predicted, lower, upper, color=colour, alpha=0.3, linewidth=0, label=label)
    if is_constant(predicted.to_numpy()):  # the band of an empty rule has no width
        ax.vlines(median, lower.min(), upper.max(), color=colour, linewidth=3)
        ax.set_xlim(ax.get_ylim())
        ax.locator_params(nbins=4)
    ax.legend(frameon=False, loc="upper left")
    return ax
