"""Kaplan-Meier curves of patients who are grouped by their predicted risk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..display import plots
from ..errors import UnavailableError, check_count
from ..families import event_times
from ..rule import by_time, count_limit, few_text, is_few, is_withholding
from .binary_views import with_a_risk
from .heldout import Heldout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Numbers at risk are given at up to this many round times,
_TICKS = 7
#: and a curve that may be shared is drawn through up to this many.
_SHARED_POINTS = 20
#: Risks that agree to this many decimals are in one group.
_DECIMALS = 6
_NAMES = {1: ["All"], 2: ["Low", "High"], 3: ["Low", "Middle", "High"]}


@dataclass(frozen=True)
class RiskGroup:
    """The patients of one group, with their mean predicted risk by the horizon."""

    name: str
    y: Floats
    weights: Floats
    predicted: float

    @property
    def times(self) -> Floats:
        """Each patient's time."""
        return self.y[:, event_times.TIME]

    def at_risk(self, times: Floats) -> Ints:
        """Count the patients who are still followed, and free of any event, at some times."""
        return len(self.y) - np.searchsorted(np.sort(self.times), times)

    def events_by(self, times: Floats) -> Ints:
        """Count the events up to some times."""
        is_event = self.y[:, event_times.STATUS] == event_times.EVENT
        return np.searchsorted(np.sort(self.times[is_event]), times, "right")

    def risk_by(self, times: Floats) -> Floats:
        """Estimate the risk by some times; NaN after the group's follow-up has ended."""
        distinct, risk = event_times.cumulative_incidence(self.y, self.weights)
        by_time = np.r_[0, risk][np.searchsorted(distinct, times, "right")]
        return np.where(times <= distinct[-1], by_time, np.nan)


def risk_groups(repeats: Sequence[tuple[Ints, Heldout]], count: int) -> list[RiskGroup]:
    """Divide the patients into groups of equal size, by their mean risk over the repeats."""
    if repeats[0][1].horizon is None:
        raise UnavailableError(
            "Kaplan-Meier curves need a target such as Surv(time, event). Use plot_calibration."
        )
    check_count("groups", count, 1)
    repeats = [(rows[~np.isnan(each.mean)], with_a_risk(each)) for rows, each in repeats]
    positions = np.concatenate([rows for rows, _ in repeats])
    _, first, patient = np.unique(positions, return_index=True, return_inverse=True)
    y = np.concatenate([each.y for _, each in repeats])[first]
    weights = np.concatenate([each.weights for _, each in repeats])[first]
    risks = np.concatenate([each.mean for _, each in repeats])
    risk = (np.bincount(patient, risks) / np.bincount(patient)).round(_DECIMALS)
    edges = np.quantile(risk, np.arange(1, count) / count)
    _, group = np.unique(np.searchsorted(edges, risk), return_inverse=True)
    found = group.max() + 1  # fewer, if risks tie
    names = _NAMES.get(found) or [f"Group {k + 1}" for k in range(found)]
    groups = []
    for k, name in enumerate(names):
        rows = group == k
        predicted = float(np.average(risk[rows], weights=weights[rows]))
        groups.append(RiskGroup(name, y[rows], weights[rows], predicted))
    return groups


def _round_times(groups: Sequence[RiskGroup], most: int) -> Floats:
    end = max(group.times.max() for group in groups)
    return np.r_[0, event_times.round_times(end or 1, most)]


def curve_table(groups: Sequence[RiskGroup], times: Floats | None) -> pd.DataFrame:
    """Tabulate each group's patients at risk, events and risk, by default at a few round times."""
    if times is None:
        times = _round_times(groups, _TICKS)
    tables = {}
    for group in groups:
        columns = {
            "at_risk": group.at_risk(times),
            "events": group.events_by(times),
            "risk": group.risk_by(times),
        }
        tables[group.name] = pd.DataFrame(columns, times)
    return pd.concat(tables, names=["group", "time"])


def _shared_points(group: RiskGroup, times: Floats) -> Floats:
    """Keep the times at which several patients remain, and no few events lie since the last."""
    kept = []
    events_before = 0
    for time, events, at_risk in zip(
        times, group.events_by(times), group.at_risk(times), strict=True
    ):
        if at_risk >= count_limit() and not is_few(events - events_before):
            kept.append(time)
            events_before = events
    return np.array(kept)


def _count_text(count: int, exact: bool) -> str:
    if exact or not is_withholding():
        return f"{count:,}"
    return (
        few_text() if count < count_limit() else f"{count_limit() * round(count / count_limit()):,}"
    )


def _write_numbers_at_risk(ax: Axes, groups: Sequence[RiskGroup], exact: bool) -> None:
    """Write a line for each group below the axis, with a number at each tick."""
    ticks = _round_times(groups, _TICKS)
    ax.set_xticks(ticks)
    style = {"textcoords": "offset points", "fontsize": "small", "annotation_clip": False}
    title = (
        "Number at risk"
        if exact or not is_withholding()
        else f"Number at risk, to the nearest {count_limit()}"
    )
    ax.annotate(title, (0, 0), (0, -48), "axes fraction", **style)
    for line, group in enumerate(groups):
        colour = plots.COLOURS[line % len(plots.COLOURS)]
        down = -61 - 12 * line
        ax.annotate(group.name, (0, 0), (-16, down), "axes fraction", ha="right", c=colour, **style)
        for tick, count in zip(ticks, group.at_risk(ticks), strict=True):
            text = _count_text(int(count), exact)
            place = ("data", "axes fraction")
            ax.annotate(text, (tick, 0), (0, down), place, ha="center", c=colour, **style)


def draw_curves(
    groups: Sequence[RiskGroup], rows: Heldout, ax: Axes | None, exact: bool = True
) -> Axes:
    """Draw survival, or with competing events the cumulative incidence, and the numbers at risk.

    Curves that are not ``exact`` have no step for each patient.
    """
    horizon = rows.horizon
    assert horizon is not None
    unit = f" ({plots.plain_text(rows.time_unit)})" if rows.time_unit else ""
    ax = plots.axes(ax, (6.4, 5.0))
    competing = any(
        (each.y[:, event_times.STATUS] == event_times.COMPETING).any() for each in groups
    )
    for line, group in enumerate(groups):
        if exact:
            times = np.unique(np.r_[0, group.times])
        else:
            times = _shared_points(group, _round_times(groups, _SHARED_POINTS))
        risks = np.r_[group.risk_by(times), group.predicted]
        *curve, predicted = risks if competing else 1 - risks
        colour = plots.COLOURS[line % len(plots.COLOURS)]
        style = "steps-post" if exact else "default"
        ax.plot(times, curve, drawstyle=style, color=colour, label=group.name)
        ax.plot(horizon, predicted, "o", color=colour, markerfacecolor="white")
    dots = f"Predicted {by_time(horizon, plots.plain_text(rows.time_unit))}"
    ax.plot([], [], "o", color="0.3", markerfacecolor="white", label=dots)
    ax.set(
        xlabel=f"Time{unit}", ylabel="Cumulative incidence" if competing else "Free of the event"
    )
    ax.set_xlim(0, None)
    ax.set_ylim((0, None) if competing else (0, 1.02))
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    _write_numbers_at_risk(ax, groups, exact)
    return ax
