"""The plot of a treatment rule's observed benefit against its predicted benefit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..display import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_IN_GROUP = 10


def plot_benefit_calibration(
    benefit: Floats, observed: Floats, bins: int, outcome_name: str, ax: Axes | None
) -> Axes:
    """Draw the ``observed`` benefit in groups of the predicted. Both are repeats by patients."""
    # Within each repeat, since a patient's other predictions come from rules that saw the rest.
    by_repeat = [_group_means(benefit[k], observed[k], bins) for k in range(len(benefit))]
    mean_predicted, mean_observed, variance = np.mean(by_repeat, axis=0).T

    ax = plots.axes(ax)
    ax.axhline(0, color="0.75", linewidth=0.8)
    ax.axvline(0, color="0.75", linewidth=0.8)
    ax.axline((0, 0), slope=1, color="black", linestyle=":", label="as predicted")
    ax.errorbar(
        mean_predicted,
        mean_observed,
        1.96 * np.sqrt(variance),
        fmt="o",
        color=plots.COLOURS[0],
        capsize=3,
        label="observed, with 95% interval",
    )
    ax.set(
        xlabel="Predicted benefit (the rule treats to the right of 0)",
        ylabel=f"Observed benefit in {plots.plain_text(outcome_name)}",
    )
    ax.legend(frameon=False)
    return ax


def _group_means(benefit: Floats, observed: Floats, bins: int) -> list[tuple[float, float, float]]:
    """Return each group's mean predicted and observed benefit, and the variance of the latter."""
    n_groups = max(min(bins, len(benefit) // _FEWEST_IN_GROUP), 1)
    groups = np.array_split(np.argsort(benefit, kind="stable"), n_groups)
    return [
        (benefit[rows].mean(), observed[rows].mean(), observed[rows].var(ddof=1) / len(rows))
        for rows in groups
    ]
