"""Plots of how much a rule changes when it is fitted again."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import is_constant
from ..display import plots
from ..rule import FEWEST_ROWS, Rule, count_limit
from .plots import square

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The plot of how far predictions move averages the patients in at most this many groups.
_MOST_PATIENT_GROUPS = 25
#: If half of the columns to be drawn were chosen this often, being chosen tells nothing.
_NEARLY_ALWAYS = 0.9


def _ranges(shown: pd.DataFrame, refits: str, ax: Axes | None) -> Axes:
    """Draw each standardised coefficient, with the middle 95% of the refits'."""
    ax, rows = plots.named_rows(ax, shown.index)
    ax.hlines(rows, shown["lower"], shown["upper"], color=plots.COLOURS[0])
    ax.plot(shown["coefficient"], rows, "o", color=plots.COLOURS[0], markersize=4)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel(f"Coefficient per SD, with 95% of {refits}")
    return ax


def terms(table: pd.DataFrame, rule: Rule, most: int, refits: str, ax: Axes | None) -> Axes:
    """Draw how often the columns were chosen, or if that is always, how their sizes vary."""
    chosen = table[table["selected"] > 0]
    if not len(chosen) or chosen["selected"].iloc[:most].median() < _NEARLY_ALWAYS:
        return _selection(chosen.iloc[:most].rename(index=rule.words.column), refits, ax)
    sd = pd.Series(rule.sd, rule.names)[chosen.index]
    standardised = chosen[["coefficient", "lower", "upper"]].mul(sd, axis=0).dropna()
    largest = standardised.sort_values("coefficient", key=abs, ascending=False, kind="stable")
    return _ranges(largest.iloc[:most].rename(index=rule.words.column), refits, ax)


def _selection(shown: pd.DataFrame, refits: str, ax: Axes | None) -> Axes:
    """Draw how often each column was chosen, by the sign that it had."""
    ax, rows = plots.named_rows(ax, shown.index)
    ax.barh(rows, shown["positive"], color=plots.COLOURS[1], label="positive coefficient")
    negative = shown["selected"] - shown["positive"]
    ax.barh(rows, negative, left=shown["positive"], color=plots.COLOURS[0], label="negative")
    ax.set(xlabel=f"Share of {refits} that chose it", xlim=(0, 1))
    if len(shown):
        ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    else:
        ax.set_title("No refit chose any column", loc="left")
    return ax


def _average_like_patients(patients: pd.DataFrame) -> pd.DataFrame:
    """Average in groups of equal size, taken in order of the rule's prediction."""
    ordered = patients.dropna().sort_values("predicted")
    count = int(
        np.clip(len(ordered) // (2 * max(count_limit(), FEWEST_ROWS)), 1, _MOST_PATIENT_GROUPS)
    )
    group = np.arange(len(ordered)) * count // len(ordered)
    return ordered.groupby(group).mean()


def movement(patients: pd.DataFrame, mean_name: str, refits: str, ax: Axes | None) -> Axes:
    """Draw the range of a patient's prediction over the refits, averaged over like patients."""
    means = _average_like_patients(patients)
    predicted = means["predicted"]
    lower = means["lower"]
    upper = means["upper"]
    median = float(predicted.median())
    xlabel = f"Predicted {mean_name}, from the rule"
    ylabel = f"Predicted {mean_name}, from the refits"
    ax, colour = square(ax, xlabel, ylabel, through=median)
    label = f"95% of {refits}"
    ax.fill_between(predicted, lower, upper, color=colour, alpha=0.3, linewidth=0, label=label)
    if is_constant(predicted.to_numpy()):  # the band of an empty rule has no width
        ax.vlines(median, lower.min(), upper.max(), color=colour, linewidth=3)
        ax.set_xlim(ax.get_ylim())
        ax.locator_params(nbins=4)
    ax.legend(frameon=False, loc="upper left")
    return ax
