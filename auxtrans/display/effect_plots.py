"""A panel for each covariate, which shows its effect over its own values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import OptionError, UnavailableError, check_count, listing, suggestion
from ..rule import EffectCurve, Profiles, Rule
from . import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS_ACROSS = 3
_PANEL_INCHES = (2.7, 2.3)
_LABEL_CHARACTERS = 32
#: A ratio's axis ends here, unless an estimate lies beyond, so
#: that one wild interval does not flatten every panel.
_LARGEST_RATIO = 100.0


def choose_covariates(
    asked: Any, ordered: Sequence[str], most: int, profiles: Profiles
) -> list[str]:
    """Check the covariates that were asked for, or take the first of those that can be drawn."""
    check_count("max_terms", most, 1)
    if asked is None:
        drawable = (name for name in ordered if profiles.variation(name).values)
        chosen = list(itertools.islice(drawable, most))
        if not chosen:
            raise UnavailableError("No covariate has an effect to draw. See summary().")
        return chosen
    chosen = [asked] if isinstance(asked, str) or not np.iterable(asked) else list(asked)
    if not chosen:
        raise OptionError("covariates is empty. Name at least one, or leave it out.")
    for name in chosen:
        if name not in ordered:
            hint = suggestion(name, ordered) or f" Those are {listing(ordered, 8) or 'none'}."
            raise OptionError(f"covariates names {name!r}, which has no effect here to draw.{hint}")
        if not profiles.variation(name).values:
            raise OptionError(f"{name!r} holds dates. Turn it into a number before fitting.")
    return chosen


def panel_grid(count: int) -> tuple[int, int]:
    """Give the rows and the columns of so many panels."""
    across = 2 if count == 4 else min(count, _PANELS_ACROSS)
    return math.ceil(count / across), across


def _draw_panel(ax: Axes, curve: EffectCurve, rule: Rule, profiles: Profiles) -> None:
    words = rule.words
    variation = curve.variation
    colour = plots.COLOURS[0]
    shown = np.array([curve.estimate, *(() if curve.limits is None else curve.limits)])
    if rule.family.ratio:
        shown = np.exp(shown.clip(-30, 30))
    estimate, *limits = shown
    if variation.kind == "number":
        ax.plot(curve.values, estimate, color=colour)
        if limits:
            ax.fill_between(curve.values, *limits, color=colour, alpha=0.18, linewidth=0)
        ax.locator_params(axis="x", nbins=5)
    else:
        places = np.array(curve.values) if variation.is_numeric else np.arange(len(curve.values))
        ax.plot(places, estimate, "o-" if variation.is_numeric else "o", color=colour, markersize=4)
        if limits:
            ax.vlines(places, *limits, color=colour, linewidth=1)
        names = [plots.wrapped(words.value(variation, each), 20) for each in curve.values]
        is_crowded = max(map(len, names)) * len(names) > _LABEL_CHARACTERS - 6
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        ax.set_xticks(places, names, **slant)
        ax.margins(x=0.5 / len(names))
    ax.axhline(1 if rule.family.ratio else 0, color="0.6", linewidth=0.8, zorder=0)
    ax.set_xlabel(plots.wrapped(words.variable(variation.name), _LABEL_CHARACTERS))
    held = [
        f"{words.variable(name)} {words.value(profiles.variation(name), value)}"
        for name, value in curve.held.items()
    ]
    if held:
        ax.set_title(plots.wrapped(f"at {', '.join(held)}", 40), fontsize="small", loc="left")


def _share_the_scale(axes: Sequence[Axes], is_ratio: bool, largest_effect: float) -> None:
    if is_ratio:
        for ax in axes:
            ax.set_yscale("log")
    low = min(ax.get_ylim()[0] for ax in axes)
    high = max(ax.get_ylim()[1] for ax in axes)
    if is_ratio:
        end = max(_LARGEST_RATIO, 2 * math.exp(min(largest_effect, 30)))
        low = max(low, 1 / end)
        high = min(high, end)
    for ax in axes:
        ax.set_ylim(low, high)
        if is_ratio:
            plots.plain_log_ticks(ax.yaxis)


def draw_effects(
    curves: Sequence[EffectCurve], rule: Rule, profiles: Profiles, figure: Figure | None = None
) -> Figure:
    """Draw the panels on one scale, in a new figure unless an empty one is given."""
    down, across = panel_grid(len(curves))
    if figure is None:
        size = (0.6 + _PANEL_INCHES[0] * across, 0.3 + _PANEL_INCHES[1] * down)
        grid = plots.new_axes(down, across, size)
    else:
        grid = figure.subplots(down, across, squeeze=False)
    axes = list(grid.flat)
    for ax, curve in zip(axes, curves, strict=False):
        ax.spines[["top", "right"]].set_visible(False)
        _draw_panel(ax, curve, rule, profiles)
    for ax in axes[len(curves) :]:
        ax.remove()
    largest = max(np.abs(np.nan_to_num(each.estimate)).max() for each in curves)
    _share_the_scale(axes[: len(curves)], bool(rule.family.ratio), largest)
    for ax in grid[:, 0]:
        ax.set_ylabel(effect_name(rule).capitalize())
    return axes[0].figure


def effect_name(rule: Rule) -> str:
    """Name what an effect is measured in."""
    family = rule.family
    if family.ratio:
        return family.ratio_prefix + family.ratio
    return "difference" if family.coefficients else "difference in score"
