"""Plots of how a rule does on patients whom it had not seen."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..display import plots
from ..errors import OptionError, UnavailableError
from ..rule import Rule, by_time, count_limit
from .binary_views import at_horizon
from .curves_and_bands import calibration_curve, roc_band, roc_curve
from .heldout import Heldout
from .measures import Measure, interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_OPACITY = 0.18
_HISTOGRAM_BARS = 30
_LEGEND_ROWS = 10
_LEGEND_CHARACTERS = 24


def _legend_entries(ax: Axes) -> int:
    """Count what has been drawn with a label."""
    _, labels = ax.get_legend_handles_labels()
    return len(labels)


def _in_legend(name: str) -> str:
    return plots.wrapped(name, _LEGEND_CHARACTERS)


def _colour(position: int) -> str:
    return plots.COLOURS[position % len(plots.COLOURS)]


def square(ax: Axes | None, xlabel: str, ylabel: str, through: float = 0) -> tuple[Axes, str]:
    """Prepare axes with a diagonal, and pick a colour that is not on them yet."""
    ax = plots.axes(ax, (4.6, 4.6))
    ax.axline((through, through), slope=1, color="0.6", linewidth=0.8)
    ax.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
    return ax, _colour(_legend_entries(ax))


def name_of(label: Any, default: str) -> str:
    """Check the ``label`` that names a rule in a plot."""
    if label is not None and not isinstance(label, str):
        raise OptionError(f"label must be text; got {label!r}.")
    # matplotlib leaves a label out of the legend if it starts with an underscore.
    return default if label is None else re.sub("^_", " _", label)


def titled(ax: Axes, label: Any) -> Axes:
    """Name the rule above a plot whose legend is taken by its groups."""
    if label is not None:
        legend = ax.get_legend()
        if legend is None:
            ax.set_title(plots.plain_text(name_of(label, "")), loc="right", fontsize="medium")
        else:
            legend.set_title(plots.plain_text(name_of(label, "")))
    return ax


def with_level_words(
    by_cut: Mapping[Any, Sequence[Heldout]], rule: Rule
) -> dict[str, Sequence[Heldout]]:
    """Name each cut of an ordered target by its level's label."""
    return {rule.words.level(rule.target.name, level): each for level, each in by_cut.items()}


def _by(rows: Heldout) -> str:
    """Continue the name of a risk with its time, if it has one."""
    return (
        ""
        if rows.horizon is None
        else f" {by_time(rows.horizon, plots.plain_text(rows.time_unit))}"
    )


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
    by_horizon = _by(repeats[0])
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
    if ax is not None and _legend_entries(ax) and ax.get_ylabel() != ylabel:
        ylabel = "Sensitivity"  # its curves have different horizons
    ax, colour = square(ax, "1 − specificity", ylabel)
    _draw_band(ax, band["false"], band, colour)
    auc, lower, upper = interval("auc", repeats, 0.05)
    label = f"{_in_legend(name)}, AUC {auc:.2f} ({lower:.2f} to {upper:.2f})"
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
    by_horizon = _by(repeats[0])
    repeats = list(map(at_horizon, repeats))
    family = repeats[0].family
    fewest = 0 if exact else count_limit()
    curve = calibration_curve(repeats)
    means = _bin_means(repeats, bins)
    means = means[means["patients"] >= fewest]
    predicted = np.concatenate([rows.mean for rows in repeats])
    median = float(np.median(predicted))

    xlabel = f"Predicted {family.mean_name}{by_horizon}"
    ylabel = f"Observed {family.mean_name}, with 95% band"
    ax, colour = square(ax, xlabel, ylabel, through=median)
    shown = np.r_[curve["predicted"], curve["observed"], means["predicted"], means["observed"]]
    least_mean, greatest_mean = family.mean_range
    low, high = _calibration_range(ax, np.append(shown, median), least_mean)
    span = (high - low) or 1.0
    top = min(high + 0.08 * span, greatest_mean + 0.02)

    floor = _draw_histogram(ax, predicted, fewest * len(repeats), low, top, span, colour)
    _draw_band(ax, curve["predicted"], curve, colour)
    ax.plot(curve["predicted"], curve["observed"], color=colour, label=_in_legend(name))
    ax.plot(means["predicted"], means["observed"], "o", color=colour, markersize=4)
    ax.set(xlim=(low - 0.02 * span, top), ylim=(floor, top))
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= top])
    ax.legend(frameon=False, loc="upper left")
    return ax


def calibration_by_cut(by_cut: Mapping[Any, Sequence[Heldout]], bins: int, ax: Axes | None) -> Axes:
    """Draw a smooth curve and group means for reaching each level, unless few are on one side."""
    ax, _ = square(
        ax, "Predicted probability of a level or higher", "Observed share, with 95% bands"
    )
    for position, (level, repeats) in enumerate(by_cut.items()):
        if repeats[0].family.information(repeats[0].y) < count_limit():
            continue
        colour = plots.shade(position, len(by_cut))
        curve = calibration_curve(repeats)
        means = _bin_means(repeats, bins)
        means = means[means["patients"] >= count_limit()]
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


def decision_curve(table: pd.DataFrame, name: str, ax: Axes | None, rows: Heldout) -> Axes:
    """Draw net benefit against the threshold, beside treating everyone and no one."""
    ax = plots.axes(ax)
    drawn = _legend_entries(ax)
    if not drawn:
        ax.plot(table["treat_all"], "--", color="0.35", linewidth=1, label="Treat everyone")
        ax.plot(table["treat_none"], color="black", linewidth=1, label="Treat no one")
    rules_drawn = max(drawn - 2, 0)
    colour = _colour(rules_drawn)
    _draw_band(ax, table.index, table, colour)
    ax.plot(table["rule"], color=colour, label=f"{_in_legend(name)}, with 95% band")
    top = max(table["upper"].max(), table["treat_all"].max(), 0.01)
    ax.set(
        xlabel=f"Threshold risk{_by(rows)}", ylabel="Net benefit", ylim=(-0.25 * top, 1.05 * top)
    )
    ax.legend(frameon=False, loc="upper right")
    return ax


def forest(clusters: pd.DataFrame, pooled: pd.Series, measure: Measure, ax: Axes | None) -> Axes:
    """Draw each cluster's estimate with its interval, their mean, and the range for a new one."""
    names = [*clusters.index, "Pooled", "A new one"]
    ax, rows = plots.named_rows(ax, names, row_height=0.2)
    colour = plots.COLOURS[0]
    ax.hlines(rows[:-2], clusters["lower"], clusters["upper"], color=colour, linewidth=1)
    ax.plot(clusters["estimate"], rows[:-2], "s", color=colour, markersize=3.5)
    corners = pooled[["lower", "estimate", "upper", "estimate"]].to_numpy(float)
    ax.fill(corners, rows[-2] + np.array([0, 0.35, 0, -0.35]), color="black", linewidth=0)
    ax.hlines(
        rows[-1],
        pooled["prediction_lower"],
        pooled["prediction_upper"],
        color=plots.COLOURS[3],
        linewidth=3,
    )
    for row in np.flatnonzero(clusters["estimate"].isna()):
        ax.annotate(
            "undefined",
            (0.02, row),
            xycoords=("axes fraction", "data"),
            va="center",
            color="0.5",
            fontsize="small",
        )
    if (reference := measure.reference) is not None:
        ax.axvline(reference, color="0.6", linewidth=0.8, zorder=0)
    low, high = ax.dataLim.intervalx
    if measure.scale == "log" and 0 < 10 * low < high:  # one wide interval would squash the others
        ax.set_xscale("log")
        plots.plain_log_ticks(ax.xaxis)
    ax.axhline(rows[-2] - 0.5, color="0.85", linewidth=0.8)
    ax.set_xlabel(f"{measure.title}, with 95% interval")
    if not np.isnan(pooled["i2"]):
        ax.set_title(f"I² = {pooled['i2']:.0%}", loc="left", fontsize="medium")
    return ax
