"""``factor``, ``relevel`` and ``cut``. Each is given what it ``learned``, or None in training."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...data import label_of, level_counts, read_column
from ...errors import counted, listing, warn, worded
from ..arithmetic import MisreadError, Values
from ..backend.transforms import Learned
from .arguments import (
    Transformed,
    column_of,
    flag,
    increasing,
    measurements,
    observed_range,
    subject,
    whole_number,
)
from .vectors import items_of, match

#: Learned breaks reach this share of the range beyond the least and the greatest value.
_MARGIN = 0.001
#: An interval's name gains digits until its ends differ, but no more than these.
_MOST_DIGITS = 17


class _Factor(Values):
    """One of R's factors, in which 4 and "4" are the same level."""

    def own_spelling(self, constant: Any, by_order: bool = False) -> Any:
        if not isinstance(self.dtype, pd.CategoricalDtype):  # something computed from a factor
            return constant
        levels = pd.Series(self.dtype.categories, dtype=object)
        found = levels[match(levels, [constant]) == 0].tolist()
        return found[0] if found and constant not in found else constant

    def isin(self, values: Any) -> Values:
        return super().isin(list(map(self.own_spelling, items_of(values))))


class _FactorOfRows(_Factor):
    """A factor with only the levels that its rows have, so one new patient's has no order."""

    def own_spelling(self, constant: Any, by_order: bool = False) -> Any:
        if by_order and isinstance(self.dtype, pd.CategoricalDtype):
            raise MisreadError(
                "a factor is compared by order, but its levels are not stated. List them in order "
                "with levels=, or compare the column itself"
            )
        return super().own_spelling(constant)


def _labels_of(function: str, x: Any) -> pd.Categorical:
    """Read a column's values as labels, with the levels that occur, in order."""
    return read_column("", column_of(function, x), restore_decimals=False).labels()


def _categorical(x: Any, codes: Ints, names: Sequence[Any], ordered: bool) -> Values:
    """Give each row the name at its code, or none at -1. Codes with one name are one level."""
    labels = list(map(label_of, names))
    if None in labels:
        raise MisreadError("one of the labels is missing or empty. Give each level a name")
    position = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    merged = np.array([*(position[label] for label in labels), -1])[codes]
    values = pd.Categorical.from_codes(merged, pd.Index(list(position), dtype=object), ordered)
    return _Factor(values, name=getattr(x, "name", None))


def _stated_levels(levels: Any) -> list[Any]:
    stated = list(map(label_of, items_of(levels)))
    if not stated or None in stated or len(set(stated)) < len(stated):
        raise MisreadError("levels= is empty, or has a repeat or an NA. List each level once")
    return stated


def _level_names(levels: Sequence[Any], labels: Any) -> list[Any]:
    """Pair the levels with their labels. As in R, a single label is numbered."""
    names = items_of(labels)
    if len(names) == len(levels):
        return names
    if len(names) == 1:
        return [f"{names[0]}{k + 1}" for k in range(len(levels))]
    raise MisreadError(
        f"there are {counted(len(names), 'label')} for the levels {listing(levels, 8)}. Give one "
        "for each, and state the levels with levels="
    )


def factor(
    learned: Learned | None, /, x: Any, levels: Any = None, labels: Any = None, ordered: Any = False
) -> Transformed:
    """Make a categorical. A value that ``levels`` omits becomes a missing value."""
    present = _labels_of("factor", x)
    # Stated levels give an outcome its order, as those of C() do.
    has_order = flag("ordered", ordered) or levels is not None or present.ordered
    if levels is None and labels is None:
        values = _categorical(x, present.codes, present.categories, has_order)
        return Transformed(_FactorOfRows(values))
    fewest_rows = None
    if levels is not None:
        known = _stated_levels(levels)
    elif learned is None:
        known = list(present.categories)
        fewest_rows = int(level_counts(present).min(initial=len(present)))
    else:
        known = list(learned["levels"])
    codes = match(x, known)
    if learned is None and (codes < 0).all() and len(present.categories):
        raise MisreadError(
            f"no row of {subject(x)} has any of the levels; it holds "
            f"{listing(present.categories, 8)}. List those in levels=, and new names in labels="
        )
    if labels is None:
        return Transformed(_categorical(x, codes, known, has_order))
    values = _categorical(x, codes, _level_names(known, labels), has_order)
    return Transformed(values, {"levels": known}, fewest_rows)


def relevel(learned: Learned | None, /, x: Any, ref: Any) -> Transformed:
    """Put one level first. As in R, text names it and a number gives its position."""
    present = _labels_of("relevel", x)
    levels = list(present.categories)
    by_position = {}
    fewest_rows = None
    if isinstance(ref, str | bool):
        reference = ref
    elif learned is None:
        position = whole_number("ref, which counts the levels unless it is in quotes,", ref, 1) - 1
        if position >= len(levels):
            raise MisreadError(
                f"ref={ref} is a position, and there are {counted(len(levels), 'level')}. To name "
                f"a level, put it in quotes, as in ref='{ref}'"
            )
        reference = levels[position]
        by_position = {"reference": reference}
        fewest_rows = int(level_counts(present)[position])
    else:
        reference = learned["reference"]

    found = np.flatnonzero(match(pd.Series(levels, dtype=object), [reference]) == 0).tolist()
    if learned is None and not found:
        raise MisreadError(f"no row has the level {ref!r}. Choose ref from {listing(levels, 8)}")
    first = [reference] if reference in levels else [levels[k] for k in found[:1]]
    reordered = present.reorder_categories(pd.Index(dict.fromkeys(first + levels), dtype=object))
    values = _categorical(x, reordered.codes, reordered.categories, ordered=False)
    return Transformed(values, by_position, fewest_rows)


def _even_breaks(x: Any, values: Floats, intervals: int) -> Floats:
    """Divide the range into equal parts, and widen it so that both ends lie inside."""
    low, high = observed_range("cut", x, values)
    breaks = np.linspace(low, high, intervals + 1)
    breaks[0] -= _MARGIN * (high - low)
    breaks[-1] += _MARGIN * (high - low)
    return breaks


def _within_learned_breaks(x: Any, values: Floats, breaks: Floats) -> Floats:
    """Move new values beyond the training range into the nearest interval, so that none is lost."""
    moved = np.clip(values, np.nextafter(breaks[0], np.inf), np.nextafter(breaks[-1], -np.inf))
    if ((values < breaks[0]) | (values > breaks[-1])).any():
        warn(
            f"Some values of {subject(x)} lie outside the range that cut divided, so they count "
            "as its first or last interval. Check those rows"
            + worded(in_python=", or state the breaks.", at_site=".")
        )
    return moved


def _interval_names(breaks: Floats, right: bool, closed: bool, least_digits: int) -> list[str]:
    """Name intervals as in ``(50,70]``. If ``closed``, the outermost holds both its ends."""
    for digits in range(min(least_digits, _MOST_DIGITS), _MOST_DIGITS + 1):
        ends = [f"{end + 0.0:.{digits}g}".replace("inf", "Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{low},{high}{closing}" for low, high in itertools.pairwise(ends)]
    if closed:
        outermost = 0 if right else -1
        names[outermost] = f"[{names[outermost][1:-1]}]"
    return names


def _intervals(values: Floats, breaks: Floats, right: bool, closed: bool) -> Ints:
    """Find the interval of each value, or -1."""
    last = len(breaks) - 2
    codes = np.searchsorted(breaks, values, side="left" if right else "right") - 1
    if closed and right:
        codes[values == breaks[0]] = 0
    elif closed:
        codes[values == breaks[-1]] = last
    return np.where(codes > last, -1, codes)  # a missing value sorts last


def cut(
    learned: Learned | None,
    /,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Transformed:
    """Divide numbers into intervals. A value outside stated breaks becomes a missing value."""
    values = measurements("cut", x)
    closed = flag("include.lowest", include_lowest)
    right = flag("right", right)
    flag("ordered_result", ordered_result)  # intervals always have an order here
    state = {}
    if np.size(breaks) > 1:
        edges = increasing("breaks", breaks, finite=False)
    elif learned is None:
        intervals = whole_number("the number of intervals", np.ravel(breaks)[0], 2)
        edges = _even_breaks(x, values, intervals)
        state = {"breaks": edges.tolist()}
    else:
        edges = np.array(learned["breaks"])
        values = _within_learned_breaks(x, values, edges)
    if len(np.unique(edges)) < len(edges):
        raise MisreadError("some of the breaks are equal. Give each once, or ask for fewer")

    codes = _intervals(values, edges, right, closed)
    if labels is False:
        return Transformed(Values(np.where(codes < 0, np.nan, codes + 1)), state)
    if labels is None:
        names = _interval_names(edges, right, closed, whole_number("dig.lab", dig_lab, 1))
    else:
        names = items_of(labels)
    if len(names) != len(edges) - 1:
        raise MisreadError(
            f"labels= has {counted(len(names), 'name')} for "
            f"{counted(len(edges) - 1, 'interval')}. Give one for each"
        )
    return Transformed(_categorical(x, codes, names, ordered=True), state)
