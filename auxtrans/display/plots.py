"""Plots of a fit. matplotlib is imported when the first one is drawn."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import MissingExtraError, UnavailableError
from .escaping import shortened
from .frames import largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
MARKERS = "os^vDPX"
STEP_NAMES = {"pool": "pooled outcomes", "calibration": "target"}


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


def plain_text(name: str) -> str:
    """Shorten a name, and stop matplotlib from reading it as mathematics."""
    return shortened(name).replace("$", r"\$")


def named_rows(
    ax: Axes | None, names: Iterable[str], row_height: float = 0.24
) -> tuple[Axes, Floats]:
    """Prepare axes with one named row for each item, the first on top."""
    labels = list(map(plain_text, names))
    ax = axes(ax, (7, 1.6 + row_height * max(len(labels), 3)))
    rows = np.arange(len(labels), dtype=float)
    ax.set_yticks(rows, labels)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    return ax, rows


def coefficients(tidy: pd.DataFrame, most: int, ax: Axes | None) -> Axes:
    """Stack each coefficient's two parts, and mark their sum."""
    shown = largest(tidy, most).dropna()  # a file withholds the spread of a rare column
    ax, rows = named_rows(ax, shown["term"])
    scale = shown["standardized"] / shown["estimate"]
    shared = shown["shared"] * scale
    correction = shown["correction"] * scale
    ax.barh(rows, shared, color=COLOURS[0], label="shared (γw)")
    start = shared.where(shared * correction > 0, 0)
    ax.barh(rows, correction, left=start, color=COLOURS[1], label="correction (δ)")
    ax.plot(shown["standardized"], rows, "D", color="black", markersize=4, label="coefficient")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set_xlabel("Coefficient for one standard deviation")
    ax.set_title(f"{len(shown)} of {len(largest(tidy, None))} selected columns", loc="left")
    if len(shown):
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def cross_validation(table: pd.DataFrame, ax: Axes | None, relative: bool = False) -> Axes:
    """Draw the curves above their minima; if ``relative``, in each one's own standard errors."""
    if table.empty:
        raise UnavailableError(
            "No penalty was tuned, so there is no curve. Leave the penalties out."
        )
    ax = axes(ax, (7.6, 4.2))
    steps = list(table["step"].unique())
    for (step, half), curve in table[table["half"] <= 2].groupby(["step", "half"], sort=False):
        if relative:  # the steps' losses have different units
            unit = curve["se"][curve["chosen"]].iloc[0] or 1
            curve = curve.assign(loss=curve["loss"] / unit, se=curve["se"] / unit)
        colour = COLOURS[steps.index(step) % len(COLOURS)]
        rise = curve["loss"] - curve["loss"].min()
        name = STEP_NAMES.get(step, step) + f", half {half}" * int(table["half"].max() > 1)
        ax.plot(curve["penalty"], rise, "-" if half % 2 else "--", color=colour, label=name)
        barred = curve["chosen"] | (
            (np.arange(len(curve)) + 2 * half) % max(len(curve) // 6, 1) == 0
        )
        ax.errorbar(
            curve["penalty"][barred], rise[barred], curve["se"][barred], fmt="none", color=colour,
            alpha=0.4, linewidth=1, capsize=2,
        )  # fmt: skip
        ax.plot(curve["penalty"][curve["chosen"]], rise[curve["chosen"]], "o", color=colour)
    ax.set(
        xscale="log",
        xlabel="Penalty (dots: chosen)",
        ylabel=f"Held-out loss above its minimum, {'in SEs' if relative else '± 1 SE'}",
    )
    _plain_log_ticks(ax)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def candidates(table: pd.DataFrame, ax: Axes | None, most: int = 25) -> Axes:
    """Draw each half's loss for each candidate, by name. Those that stand out are always shown."""
    if table.empty:
        raise UnavailableError("This fit has no candidates. Only method='crossfit' chooses a k.")
    halves = table.groupby("half")["loss"]
    stands_out = (table["loss"] - halves.transform("median")).abs().where(~table["chosen"], np.inf)
    ranked = table.assign(size=stands_out, rank=halves.cumcount()).sort_values(
        ["size", "rank"], ascending=[False, True]
    )
    shown = set(ranked["k"].drop_duplicates()[:most])
    names = [
        name for name in ranked.sort_values("rank", kind="stable")["k"].unique() if name in shown
    ]
    ax, rows = named_rows(ax, names)
    for half, tried in table[table["k"].isin(shown)].groupby("half"):
        style = {
            "color": COLOURS[(half - 1) % len(COLOURS)],
            "marker": MARKERS[(half - 1) % len(MARKERS)],
        }
        height = tried["k"].map(dict(zip(names, rows, strict=True)))
        best = tried["chosen"]
        ax.plot(tried["loss"], height, linestyle="", markersize=4, label=f"half {half}", **style)
        ax.plot(
            tried["loss"][best],
            height[best],
            linestyle="",
            markersize=11,
            fillstyle="none",
            **style,
        )
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="y", color="0.92")
    left_out = f"; {table['k'].nunique() - len(names)} more are not shown" * (
        table["k"].nunique() > most
    )
    ax.set_xlabel(f"Loss on the other half (ringed: k*{left_out})")
    ax.legend(frameon=False, ncols=6, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def intervals(odds: pd.DataFrame, alpha: float, total: int, step: str, ax: Axes | None) -> Axes:
    """Draw a forest plot."""
    ax, rows = named_rows(ax, odds.index)
    ax.hlines(rows, odds["lower"], odds["upper"], color=COLOURS[0])
    ax.plot(odds.iloc[:, 0], rows, "o", color=COLOURS[0])
    if len(odds) < total:
        ax.set_title(f"{len(odds)} most significant of {total:,}; not adjusted", loc="left")
    ratio = odds.columns[0] != "difference"
    ax.axvline(int(ratio), color="black", linewidth=0.8)
    what = odds.columns[0].replace("_", " ").capitalize()
    ax.set_xlabel(f"{what} for {step}, with {100 * (1 - alpha):g}% interval")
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
