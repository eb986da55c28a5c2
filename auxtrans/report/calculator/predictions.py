"""What the calculator shows for a score: one prediction, and perhaps a table of several."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from ...rule import Rule, by_time

_SCORE = ("score",)


class Display(NamedTuple):
    """The title of the main prediction, and what the script needs to compute them all."""

    title: str
    content: dict[str, Any]


def _risk_tree(rule: Rule, time: float, stratum_key: str | None) -> Any:
    """Write ``1 - exp(-H(time) exp(score))``."""
    by_stratum = [float(curve.at(np.array(time))) for curve in rule.baseline.curves]
    hazards = [None if np.isnan(each) else each for each in by_stratum]
    hazard = hazards[0] if stratum_key is None else ["table", [stratum_key], [*hazards, None]]
    relative_hazard = ("exp", ("minimum", _SCORE, rule.baseline.LARGEST_LOG_HAZARD))
    return ("sub", 1, ("exp", ("neg", ("mul", hazard, relative_hazard))))


def _level_trees(rule: Rule) -> list[Any]:
    """Write the probability of each level, as that of reaching it less that of passing it."""
    reaching = [
        ("truediv", 1, ("add", 1, ("exp", ("sub", -cut, _SCORE)))) for cut in rule.baseline.shifts
    ]
    return [("sub", own, following) for own, following in itertools.pairwise([1, *reaching, 0])]


def display_of(rule: Rule, horizon: float | None, stratum_key: str | None) -> Display:
    """Choose what to show. Risks over time lead with a validation's ``horizon``, if any."""
    family = rule.family
    words = rule.words
    classes = words.classes
    title = words.prediction
    if rule.baseline.points:
        labels = list(map(str, classes or ()))
        rows = list(zip(labels, _level_trees(rule), strict=True))
        return Display(title, {"shown": "likeliest", "classes": labels, "rows": rows})
    times = family.read_times(None, rule.baseline)
    if times is None:
        return Display(title, family.calculator(classes))
    if horizon is None:
        horizon = float(times[(len(times) - 1) // 2])
    rows = [
        ("B" + by_time(time, words.time_unit)[1:], _risk_tree(rule, time, stratum_key))
        for time in np.union1d(times, horizon)
    ]
    content = {"tree": _risk_tree(rule, horizon, stratum_key), "shown": "percent", "rows": rows}
    return Display(f"{title} {by_time(horizon, words.time_unit)}", content)
