"""Plots of a fit. matplotlib is imported when the first one is drawn."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import MissingExtraError, UnavailableError
from .escaping import shortened, wrapped_lines
from .frames import largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

#: Okabe and Ito's palette, which colour-blind readers can distinguish.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
MARKERS = "os^vDPX"
STEP_NAMES = {"pool": "pooled outcomes", "calibration": "target"}
#: About so many points of a curve have an error bar.
_BARS_PER_CURVE = 6
#: A row's name has this many characters in a line for each inch of the figure, so half its width.
_CHARACTERS_PER_INCH = 6
_ROWS_INCHES = 7  #: the width of a plot with named rows
_LINE_SPACING = 1.2


def new_axes(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2)) -> np.ndarray:
    """Open a figure with a grid of axes."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise MissingExtraError.of("matplotlib", "plot") from error
    _, grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    return grid


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Take the user's axes, or open new ones."""
    if ax is None:
        ax = new_axes(size=size)[0, 0]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def shade(position: int, count: int) -> tuple[float, ...]:
    """Pick a colour for one of some ordered levels, from dark to light."""
    from matplotlib import colormaps

    return tuple(colormaps["viridis"](0.85 * position / max(count - 1, 1)))


def plain_text(name: str, width: int = 48) -> str:
    """Shorten a name, and stop matplotlib from reading it as mathematics."""
    return shortened(name, width).replace("$", r"\$")


def wrapped(name: str, width: int) -> str:
    """Spread a long name over a few lines, as :func:`plain_text`."""
    return "\n".join(plain_text(line, width) for line in wrapped_lines(name, width))


def heighten_for_names(ax: Axes) -> None:
    """Make a figure tall enough for the names of its rows, if some take several lines."""
    names = ax.get_yticklabels()
    lines = max((name.get_text().count("\n") for name in names), default=0)
    if lines:
        figure = ax.figure
        line_inches = _LINE_SPACING * names[0].get_size() / 72
        figure.set_figheight(figure.get_figheight() + len(names) * lines * line_inches)


def named_rows(
    ax: Axes | None, names: Iterable[str], row_height: float = 0.24
) -> tuple[Axes, Floats]:
    """Prepare axes with one named row for each item, the first on top."""
    names = list(names)
    is_new = ax is None
    ax = axes(ax, (_ROWS_INCHES, 1.6 + row_height * max(len(names), 3)))
    inches = min(ax.figure.bbox.width / ax.figure.dpi, _ROWS_INCHES)
    width = round(_CHARACTERS_PER_INCH * inches)
    rows = np.arange(len(names), dtype=float)
    ax.set_yticks(rows, [wrapped(name, width) for name in names])
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    if is_new:
        heighten_for_names(ax)
    return ax, rows


def coefficients(tidy: pd.DataFrame, most: int, ax: Axes | None) -> Axes:
    """Stack each coefficient's two parts, and mark their sum."""
    shown = largest(tidy, most).dropna()  # a file withholds a rare column's standard deviation
    ax, rows = named_rows(ax, shown["term"])
    sd = shown["standardized"] / shown["estimate"]
    shared = shown["shared"] * sd
    correction = shown["correction"] * sd
    ax.barh(rows, shared, color=COLOURS[0], label="shared (γw)")
    start = shared.where(shared * correction > 0, 0)  # parts of opposite signs both start at 0
    ax.barh(rows, correction, left=start, color=COLOURS[1], label="correction (δ)")
    ax.plot(shown["standardized"], rows, "D", color="black", markersize=4, label="coefficient")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set_xlabel("Coefficient for one standard deviation")
    ax.set_title(f"{len(shown)} of {len(largest(tidy, None))} selected columns", loc="left")
    if len(shown):
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _in_standard_errors(curve: pd.DataFrame) -> pd.DataFrame:
    """Divide a curve by the standard error at its chosen penalty."""
    unit = curve["se"][curve["chosen"]].iloc[0] or 1
    return curve.assign(loss=curve["loss"] / unit, se=curve["se"] / unit)


def _draw_curve(ax: Axes, curve: pd.DataFrame, half: int, colour: str, label: str) -> None:
    """Draw a loss above its minimum, with some error bars, and a dot at the chosen penalty."""
    penalty = curve["penalty"]
    chosen = curve["chosen"]
    excess = curve["loss"] - curve["loss"].min()
    ax.plot(penalty, excess, "-" if half % 2 else "--", color=colour, label=label)
    spacing = max(len(curve) // _BARS_PER_CURVE, 1)
    staggered = np.arange(len(curve)) + 2 * half  # so that the halves' bars fall side by side
    barred = chosen | (staggered % spacing == 0)
    ax.errorbar(
        penalty[barred],
        excess[barred],
        curve["se"][barred],
        fmt="none",
        color=colour,
        alpha=0.4,
        linewidth=1,
        capsize=2,
    )
    ax.plot(penalty[chosen], excess[chosen], "o", color=colour)


def cross_validation(table: pd.DataFrame, ax: Axes | None, relative: bool = False) -> Axes:
    """Draw the curves above their minima; if ``relative``, each in its standard errors."""
    if table.empty:
        raise UnavailableError(
            "No penalty was tuned, so there is no curve. Leave the penalties out."
        )
    ax = axes(ax, (7.6, 4.2))
    steps = list(table["step"].unique())
    first_split = table[table["half"] <= 2]
    for (step, half), curve in first_split.groupby(["step", "half"], sort=False):
        if relative:  # the steps' losses have different units
            curve = _in_standard_errors(curve)
        label = STEP_NAMES.get(step, step)
        if table["half"].max() > 1:
            label += f", half {half}"
        colour = COLOURS[steps.index(step) % len(COLOURS)]
        _draw_curve(ax, curve, half, colour, label)
    unit = "in SEs" if relative else "± 1 SE"
    ax.set(
        xscale="log",
        xlabel="Penalty (dots: chosen)",
        ylabel=f"Held-out loss above its minimum, {unit}",
    )
    plain_log_ticks(ax.xaxis)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _notable_candidates(table: pd.DataFrame, most: int) -> list[str]:
    """Name the chosen candidates and those furthest from their half's median loss.

    They are listed in the order in which they were tried.
    """
    losses = table.groupby("half")["loss"]
    distance = (table["loss"] - losses.transform("median")).abs()
    distance = distance.where(~table["chosen"], np.inf)
    table = table.assign(distance=distance, order=losses.cumcount())
    furthest_first = table.sort_values(["distance", "order"], ascending=[False, True])
    notable = set(furthest_first["k"].drop_duplicates()[:most])
    as_tried = furthest_first.sort_values("order", kind="stable")
    return [name for name in as_tried["k"].unique() if name in notable]


def candidates(table: pd.DataFrame, ax: Axes | None, most: int = 25) -> Axes:
    """Draw each half's loss for each candidate, by name. Those that stand out are always shown."""
    if table.empty:
        raise UnavailableError("This fit has no candidates. Only method='crossfit' chooses a k.")
    names = _notable_candidates(table, most)
    ax, rows = named_rows(ax, names)
    row_of = dict(zip(names, rows, strict=True))
    for half, tried in table[table["k"].isin(names)].groupby("half"):
        style = {
            "color": COLOURS[(half - 1) % len(COLOURS)],
            "marker": MARKERS[(half - 1) % len(MARKERS)],
            "linestyle": "",
        }
        loss = tried["loss"]
        height = tried["k"].map(row_of)
        chosen = tried["chosen"]
        ax.plot(loss, height, markersize=4, label=f"half {half}", **style)
        ax.plot(loss[chosen], height[chosen], markersize=11, fillstyle="none", **style)
    ax.locator_params(axis="x", nbins=5)
    ax.grid(axis="y", color="0.92")
    key = "ringed: k*"
    total = table["k"].nunique()
    if total > most:
        key += f"; {total - len(names)} more are not shown"
    ax.set_xlabel(f"Loss on the other half ({key})")
    ax.legend(frameon=False, ncols=6, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def intervals(table: pd.DataFrame, total: int, ax: Axes | None) -> Axes:
    """Draw a forest plot. The table's first column holds ratios or differences, as it is named."""
    ax, rows = named_rows(ax, table.index)
    ax.hlines(rows, table["lower"], table["upper"], color=COLOURS[0])
    ax.plot(table.iloc[:, 0], rows, "o", color=COLOURS[0])
    if len(table) < total:
        ax.set_title(
            f"{len(table)} most significant of {total:,}; intervals ignore that choice",
            loc="left",
            fontsize="medium",
        )
    is_ratio = table.columns[0] != "difference"
    no_effect = 1 if is_ratio else 0
    ax.axvline(no_effect, color="black", linewidth=0.8)
    if is_ratio:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    return ax


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, more of them when it is short."""
    decades = np.ptp(np.log10(axis.get_view_interval()))

    def minor_label(x: float, _position: int | None) -> str:
        leading_digit = f"{x:e}"[0]
        labelled = decades < 0.7 or (decades < 3 and leading_digit in "25")
        return f"{x:.3g}" if labelled else ""

    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(minor_label)
