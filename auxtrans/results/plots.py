"""Plots of a fit. matplotlib is imported when the first one is drawn."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from ..arrays import Floats, Mask
from ..errors import MissingExtraError, UnavailableError
from .escaping import shortened
from .frames import largest
from .metrics import roc_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
MARKERS = "os^vDPX"


def new_axes(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2)) -> np.ndarray:
    """Open a figure with a grid of axes."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise MissingExtraError.of("matplotlib", "plot") from error
    return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Take the user's axes, or open new ones."""
    if ax is None:
        ax = new_axes(size=size)[0, 0]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def labelled_rows(
    ax: Axes | None, names: Iterable[str], row_height: float = 0.24
) -> tuple[Axes, Floats]:
    """Prepare axes with one named row for each item, the first on top."""
    labels = [shortened(name).replace("$", r"\$") for name in names]
    ax = axes(ax, (7, 1.6 + row_height * max(len(labels), 3)))
    rows = np.arange(len(labels), dtype=float)
    ax.set_yticks(rows, labels)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    return ax, rows


def coefficients(tidy: pd.DataFrame, most: int, ax: Axes | None) -> Axes:
    """Stack each coefficient's two parts, and mark their sum."""
    shown = largest(tidy, most).dropna()  # a file withholds the spread of a rare column
    ax, rows = labelled_rows(ax, shown["term"])
    scale = shown["standardized"] / shown["estimate"]
    shared, correction = shown["shared"] * scale, shown["correction"] * scale
    ax.barh(rows, shared, color=COLOURS[0], label="shared (γw)")
    start = shared.where(shared * correction > 0, 0)
    ax.barh(rows, correction, left=start, color=COLOURS[1], label="correction (δ)")
    ax.plot(shown["standardized"], rows, "D", color="black", markersize=4, label="coefficient")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set_xlabel("Coefficient for one standard deviation")
    ax.set_title(f"{len(shown)} of {len(largest(tidy, None))} selected columns", loc="left")
    if len(shown):
        ax.legend(frameon=False)
    return ax


def cross_validation(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw the curves above their minima, since the steps' losses are on different scales."""
    if table.empty:
        raise UnavailableError(
            "No penalty was tuned, so there is no curve. Leave the penalties out."
        )
    ax, steps = axes(ax), list(table["step"].unique())
    for (step, half), curve in table.groupby(["step", "half"], sort=False):
        colour, rise = (
            COLOURS[steps.index(step) % len(COLOURS)],
            curve["loss"] - curve["loss"].min(),
        )
        name = f"{step}, half {half}" if table["half"].max() > 1 else step
        ax.plot(
            curve["penalty"],
            rise,
            "-" if half % 2 else "--",
            color=colour,
            label=name if half <= 2 else None,
        )
        ax.plot(curve["penalty"][curve["chosen"]], rise[curve["chosen"]], "o", color=colour)
    ax.set(xscale="log", xlabel="Penalty (dots: chosen)", ylabel="Held-out loss above its minimum")
    _plain_log_ticks(ax)
    ax.legend(frameon=False)
    return ax


def candidates(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each half's candidates in order of their weight in the pool."""
    if table.empty:
        raise UnavailableError("This fit has no candidates. Only method='crossfit' chooses a k.")
    ax = axes(ax)
    for half, tried in table.groupby("half"):
        style = {
            "color": COLOURS[(half - 1) % len(COLOURS)],
            "marker": MARKERS[(half - 1) % len(MARKERS)],
            "linestyle": "",
        }
        rank, best = np.arange(1, len(tried) + 1), tried["chosen"].to_numpy()
        name = shortened(tried["k"][best].iloc[0]).replace("$", r"\$")
        ax.plot(rank, tried["loss"], markersize=4, label=f"half {half}: k* = {name}", **style)
        ax.plot(rank[best], tried["loss"][best], markersize=12, fillstyle="none", **style)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="Candidate k, from the largest |w| down", ylabel="Loss on the other half")
    ax.legend(frameon=False)
    return ax


def _square(ax: Axes | None, xlabel: str, ylabel: str, through: float = 0) -> tuple[Axes, str]:
    """Prepare axes with a diagonal, and pick a colour that is not on them yet."""
    ax = axes(ax, (4.6, 4.6))
    ax.axline((through, through), slope=1, color="0.6", linewidth=0.8)
    ax.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
    return ax, COLOURS[len(ax.get_legend_handles_labels()[1]) % len(COLOURS)]


def roc(event: Mask, score: Floats, name: str, ax: Axes | None) -> Axes:
    """Draw the ROC curve."""
    if event.all() or not event.any():
        raise UnavailableError("data has one class of the target. A ROC curve needs both.")
    false, true = roc_curve(event, score, np.ones(len(score)))
    ax, colour = _square(ax, "1 − specificity", "Sensitivity")
    ax.plot(false, true, color=colour, label=f"{name}, AUC {np.trapezoid(true, false):.3f}")
    ax.legend(frameon=False, loc="lower right")
    return ax


def observed_means(y: Floats, mean: Floats, bins: int, name: str, ax: Axes | None) -> Axes:
    """Draw the mean of a measurement or a count against its prediction, in groups."""
    edges = np.quantile(mean, np.linspace(0, 1, bins + 1)[1:-1])
    groups = pd.DataFrame({"mean": mean, "y": y}).groupby(np.searchsorted(edges, mean))
    means = groups.mean()
    ax, colour = _square(ax, "Predicted mean", "Observed mean, with 95% interval", mean.mean())
    ax.errorbar(
        means["mean"],
        means["y"],
        1.96 * groups["y"].sem(),
        fmt="o-",
        color=colour,
        linewidth=0.8,
        label=name,
    )
    ax.legend(frameon=False, loc="upper left")
    return ax


def calibration(event: Mask, score: Floats, bins: int, name: str, ax: Axes | None) -> Axes:
    """Draw observed shares, with Wilson intervals, against predicted risk."""
    from statsmodels.stats.proportion import proportion_confint

    risk = expit(score)
    edges = np.quantile(risk, np.linspace(0, 1, bins + 1)[1:-1])
    groups = pd.DataFrame({"risk": risk, "event": event}).groupby(np.searchsorted(edges, risk))
    means = groups.mean()
    low, high = proportion_confint(groups["event"].sum(), groups.size(), method="wilson")
    ax, colour = _square(ax, "Predicted probability", "Observed share, with 95% interval")
    ax.vlines(means["risk"], low, high, color=colour)
    ax.plot(means["risk"], means["event"], "o-", color=colour, linewidth=0.8, label=name)
    top = 1.05 * max(ax.dataLim.xmax, ax.dataLim.ymax)
    ax.set(xlim=(-0.02 * top, top), ylim=(-0.02 * top, top))
    ax.legend(frameon=False, loc="upper left")
    return ax


def intervals(odds: pd.DataFrame, alpha: float, total: int, ax: Axes | None) -> Axes:
    """Draw a forest plot."""
    ax, rows = labelled_rows(ax, odds.index)
    ax.hlines(rows, odds["lower"], odds["upper"], color=COLOURS[0])
    ax.plot(odds.iloc[:, 0], rows, "o", color=COLOURS[0])
    if len(odds) < total:
        ax.set_title(f"{len(odds)} most significant of {total:,}; not adjusted", loc="left")
    ratio = odds.columns[0] != "difference"
    ax.axvline(int(ratio), color="black", linewidth=0.8)
    what = odds.columns[0].replace("_", " ").capitalize()
    ax.set_xlabel(f"{what} for one unit, with {100 * (1 - alpha):g}% interval")
    if ratio:
        ax.set_xscale("log")
        _plain_log_ticks(ax)
    return ax


def _plain_log_ticks(ax: Axes) -> None:
    """Label a logarithmic x axis with plain numbers, more of them when it is short."""
    span = np.ptp(np.log10(ax.get_xlim()))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(
        lambda x, _: f"{x:.3g}" if span < 0.7 or (span < 3 and f"{x:e}"[0] in "25") else ""
    )
