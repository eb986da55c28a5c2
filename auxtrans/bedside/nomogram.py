"""A nomogram: a ruler for each covariate, and one that turns their total into a prediction."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Floats, round_step, to_digits
from ..display import plots
from ..errors import UnavailableError, counted, listing
from ..rule import RuleEffects, round_steps
from .marks import held_values, marks_of
from .readings import are_shares, check_covariates, offset_remark, readings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The strongest covariate's ruler has this many points, and is as wide as the plot.
_WIDTH = 100
#: Covariates that interact get a ruler for each cell of all but the first; at most this many.
_MOST_RULERS = 12
#: The width of one character of a tick's label, in points.
_CHARACTER = 1.35
_TICKS_IN_A_SCALE = 12
_RISK_TICKS = (0.001, 0.01, 0.05, *(k / 10 for k in range(1, 10)), 0.95, 0.99)
#: The prediction rulers invert the link on a grid of this many totals.
_GRID = 2001
#: The plot reaches this far beyond the rulers, in points.
_MARGIN = 7


class _Ruler(NamedTuple):
    """One line of the nomogram."""

    name: str
    places: Floats
    labels: list[str]
    is_ordered: bool = True  #: a label that has no room can be left out, and read between others
    essential: Collection[str] = ()  #: the labels across which nothing can be read between


def _monotone_runs(effects: Floats) -> list[slice]:
    """Split a curve where it turns, since one ruler can run only one way."""
    moving = np.flatnonzero(np.abs(np.diff(effects)) > 1e-9 * np.ptp(effects))
    signs = np.sign(np.diff(effects))[moving]
    turns = moving[1:][signs[1:] != signs[:-1]].tolist()
    return [
        slice(start, end + 1) for start, end in itertools.pairwise([0, *turns, len(effects) - 1])
    ]


def _rulers_of(effects: RuleEffects, names: Sequence[str]) -> Iterator[_Ruler]:
    """Give the rulers of a covariate, or of some that interact, on the scale of the score."""
    words = effects.rule.words
    of_each = {name: marks_of(effects, name) for name in names}
    first, *others = sorted(
        names,
        key=lambda name: (
            not of_each[name].is_continuous,
            effects.profiles.variation(name).kind != "number",
            not of_each[name].at_breaks,
        ),
    )
    marks = of_each[first]
    essential = set(marks.at_breaks.values())
    cells = list(itertools.product(*(held_values(effects, name, of_each[name]) for name in others)))
    if len(cells) > _MOST_RULERS:
        raise UnavailableError(
            f"{listing(names)} interact, and would need {len(cells):,} rulers. Fit a rule with "
            "fewer interactions, or use the report's calculator."
        )
    for cell in cells:
        setting = dict(zip(others, cell, strict=True))
        held = {name: [value] * len(marks.values) for name, (value, _) in setting.items()}
        scores = effects.scores({first: marks.values, **held})
        is_defined = ~np.isnan(scores)
        if not is_defined.any():
            continue
        scores = scores[is_defined]
        labels = list(itertools.compress(marks.labels, is_defined))
        where = [f"{words.variable(name)} is {label}" for name, (_, label) in setting.items()]
        name = words.variable(first) + f", if {' and '.join(where)}" * bool(where)
        runs = _monotone_runs(scores) if marks.is_continuous else [slice(None)]
        for k, run in enumerate(runs):
            title = "(the same, continued)" if k else name
            yield _Ruler(title, scores[run], labels[run], marks.is_continuous, essential)


def _outer_ticks(low: float, high: float, as_shares: bool) -> list[float]:
    """Mark a value just inside each end of a prediction, so that every patient can be read off."""
    if not as_shares:
        step = 10 ** np.floor(np.log10((high - low) / 50))
        ends = (math.ceil(low / step) * step, math.floor(high / step) * step)
        return [to_digits(each, 12) for each in ends]
    low = max(low, _RISK_TICKS[0])
    high = min(high, _RISK_TICKS[-1])
    if not low < high:
        return []
    # Risks need a further digit near 0 or 1, and where a weak rule's lie close together.
    sizes = [min(each, 1 - each, 3 * (high - low)) for each in (low, high)]
    low_step, high_step = 10 ** np.floor(np.log10(sizes) - 1)
    ends = (math.ceil(low / low_step - 1e-9) * low_step, math.floor(high / high_step) * high_step)
    return [to_digits(each, 6) for each in ends if low <= to_digits(each, 6) <= high]


def _reading_rulers(
    effects: RuleEffects, least: float, reach: float, times: Floats | None
) -> Iterator[_Ruler]:
    """Give a ruler for each prediction, over the scores from ``least`` to ``least + reach``."""
    places = np.linspace(0, _WIDTH, _GRID)
    as_shares = are_shares(effects.rule)
    for name, values in readings(effects.rule, least + reach * places / _WIDTH, times).items():
        low, high = values.iloc[[0, -1]]
        if not low < high:
            continue
        ticks = np.array([each for each in _RISK_TICKS if low <= each <= high])
        if not as_shares or len(ticks) < 4:
            ticks = round_steps(low, high, 8)
        if not as_shares and effects.rule.family.ratio and high > 20 * low:
            ticks = np.outer(
                10.0 ** np.arange(math.floor(np.log10(low)), np.log10(high)), [1, 2, 5]
            ).ravel()
            ticks = ticks[(ticks >= low) & (ticks <= high)]
        ticks = np.union1d(ticks, _outer_ticks(low, high, as_shares))
        labels = [f"{100 * each:g}%" if as_shares else f"{each:g}" for each in ticks]
        yield _Ruler(str(name), np.interp(ticks, values, places), labels)


def _alignment(place: float, half_width: float) -> tuple[str, float]:
    """Centre a label on its tick, unless it would leave the plot. Also give where its middle is."""
    if place - half_width < -_MARGIN:
        return "left", place + half_width
    if place + half_width > _WIDTH + _MARGIN:
        return "right", place - half_width
    return "center", place


def _draw_ruler(ax: Axes, row: float, ruler: _Ruler) -> None:
    """Draw the ticks. Labels go above, or below if there is no room; ends and breaks go first."""
    if not len(ruler.places):
        return
    ax.plot([ruler.places.min(), ruler.places.max()], [row, row], color="black", linewidth=0.8)
    taken: dict[int, list[tuple[float, float]]] = {-1: [], 1: []}
    count = len(ruler.places)
    essential = [k for k in range(count) if ruler.labels[k] in ruler.essential]
    for k in dict.fromkeys([0, count - 1, *essential, *range(count)]):
        place = ruler.places[k]
        label = plots.plain_text(ruler.labels[k], 40)
        half = (len(label) + 1) * _CHARACTER / 2
        alignment, centre = _alignment(place, half)
        overlaps = {
            side: sum(abs(centre - at) < half + other for at, other in spans)
            for side, spans in taken.items()
        }
        side = min(overlaps, key=overlaps.__getitem__)
        if overlaps[side] and ruler.is_ordered and k not in essential:
            continue
        taken[side].append((centre, half))
        ax.plot([place, place], [row, row + 0.1 * side], color="black", linewidth=0.8)
        away = -side * (3.5 + 7 * overlaps[side])
        vertical = "bottom" if side < 0 else "top"
        ax.annotate(
            label,
            (place, row),
            (0, away),
            textcoords="offset points",
            ha=alignment,
            va=vertical,
            fontsize=7.5,
        )


def _scale(name: str, most: float) -> _Ruler:
    ticks = round_steps(0, most, _TICKS_IN_A_SCALE)
    return _Ruler(name, ticks * _WIDTH / most, [f"{each:g}" for each in ticks])


def draw_nomogram(effects: RuleEffects, most: int, times: Floats | None, ax: Axes | None) -> Axes:
    """Draw the ``most`` strongest covariates. Any others add their mean to every score."""
    check_covariates(effects, "A nomogram")
    rule = effects.rule
    linked = effects.linked()
    least = rule.intercept + float(rule.reference @ rule.coefficients)  # a typical patient's score
    rulers = []
    reaches = []
    for names in linked[:most]:
        own = list(_rulers_of(effects, names))
        scores = np.concatenate([each.places for each in own])
        rulers += [each._replace(places=each.places - scores.min()) for each in own]
        reaches.append(np.ptp(scores))
        least += scores.min() - effects.typical_score(names)
    for names in linked[most:]:
        least += effects.contribution(effects.profiles.terms_reading(names)).mean()
    if not max(reaches) > 0:
        raise UnavailableError("The rule gives nearly everyone one score, so it has no nomogram.")
    per_unit = _WIDTH / max(reaches)
    step = round_step(sum(reaches) * per_unit / _TICKS_IN_A_SCALE)
    most_points = step * math.ceil(sum(reaches) * per_unit / step - 1e-9)
    has_ends = any(each.is_ordered for each in rulers)
    rulers = [
        _scale("Points", _WIDTH),
        *(each._replace(places=each.places * per_unit) for each in rulers),
        _scale("Total points", most_points),
        *_reading_rulers(effects, least, most_points / per_unit, times),
    ]

    ax = plots.axes(ax, (8.6, 0.9 + 0.48 * len(rulers)))
    for row, ruler in enumerate(rulers):
        _draw_ruler(ax, row, ruler)
    names = [plots.wrapped(each.name, 30) for each in rulers]
    ax.set_yticks(range(len(rulers)), names, fontsize=8.5)
    ax.set(xlim=(-_MARGIN, _WIDTH + _MARGIN), ylim=(len(rulers) - 0.4, -0.7), xticks=[])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    remarks = offset_remark(rule)
    if has_ends:
        remarks.append("For a number that lies beyond its rulers, use the equation.")
    if hidden := sum(map(len, linked[most:])):
        remarks.append(
            f"Held at the average, and not drawn: {counted(hidden, 'weaker covariate')}."
        )
    ax.set_xlabel("\n".join(plots.plain_text(each, 120) for each in remarks), fontsize=8)
    return ax
