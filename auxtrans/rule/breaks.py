"""Finding where a numeric covariate's effect jumps or bends, as at 65 under ``age > 65``."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Mask, round_step, to_digits
from ..formula import Expression
from .profiles import Profiles, Variation
from .words import Words

#: The design is tried this share of a covariate's range to either side of a stated number.
_NUDGE = 1e-7
#: It jumps if it changes by more than this share of its range over so short a step,
_JUMP = 1e-3
#: and bends if its slope changes by more than this share of its mean slope.
_BEND = 1e-2
#: The search for other jumps starts with this many steps, and then divides each suspect again.
_FIRST_STEPS = 256
_FINER_STEPS = 16
#: A step is suspect if a column changes over it by more than this share of its range.
_SUSPECT = 0.02
#: With more jumps than this, as under ``round(x)``, a covariate is taken to be smooth.
_MOST_JUMPS = 12


def _nudge(variation: Variation) -> float:
    return _NUDGE * np.ptp(variation.values)


class BandEdge(NamedTuple):
    """A boundary between two bands of a number."""

    at: float
    is_closing: bool = False  #: its own value is in the band below, as 160 under ``x > 160``

    def has_above(self, values: Floats) -> Mask:
        """Mark the values in the upper band."""
        return values > self.at if self.is_closing else values >= self.at

    @property
    def first_whole(self) -> int:
        """The least whole number in the upper band."""
        return math.floor(self.at) + 1 if self.is_closing else math.ceil(self.at)

    def sides(self, variation: Variation) -> tuple[float, float]:
        """Give the nearest value in each band."""
        if variation.is_whole:
            return self.first_whole - 1.0, float(self.first_whole)
        nudge = _nudge(variation)
        return (self.at, self.at + nudge) if self.is_closing else (self.at - nudge, self.at)

    def side_names(self, variation: Variation, words: Words) -> tuple[str, str]:
        """Name those two values."""
        if variation.is_whole:
            below, above = self.sides(variation)
            return words.value(variation, below), words.value(variation, above)
        at = words.value(variation, self.at)
        return (at, f"over {at}") if self.is_closing else (f"under {at}", at)


class Breaks(NamedTuple):
    """The numbers in the formula at which a covariate's design is not smooth."""

    jumps: tuple[BandEdge, ...] = ()
    bends: tuple[float, ...] = ()


def designs(profiles: Profiles, name: str, values: Sequence[Any]) -> Floats:
    """Give a row for each of a covariate's values, which is its design beside several partners'.

    At one value of a partner, such as 0, an interaction might not show.
    """
    partners = {each: profiles.variation(each).values for each in profiles.partners(name)}
    settings = [
        {partner: own[k % len(own)] for partner, own in partners.items() if own}
        for k in range(max([1, *map(len, partners.values())]))
    ]
    return np.hstack([profiles.design({name: values}, held).x for held in settings])


def _stated_numbers(expressions: Sequence[Expression]) -> Floats:
    """List the numbers in some expressions, with both signs, since a minus stands apart."""
    stated = []
    for expression in expressions:
        named = expression.externals.keys() - expression.summaries.keys()
        stated += [*expression.literals, *(expression.externals[each] for each in named)]
    found = [float(each) for each in stated if isinstance(each, numbers.Real)]
    return np.union1d(found, np.negative(found)) + 0.0


def _learned_a_cut(expression: Expression) -> bool:
    """Tell whether it may cut at a patient's own value, such as a median, which is not shown."""
    learned = (expression.learned or {}).values()
    return bool(expression.summaries) or any("breaks" in each for each in learned)


def _search_for_jumps(profiles: Profiles, name: str, ends: Floats, nudge: float) -> Floats:
    """Find the cuts that a formula computes, as in ``88.4 * x > 133``.

    Each step over which the design changes much is divided again. Only at a jump does it go on
    changing as much, however short the step.
    """
    points = np.linspace(ends[0], ends[1], _FIRST_STEPS + 1)[None]
    x = designs(profiles, name, points.ravel().tolist())
    least = _SUSPECT * (np.fmax.reduce(x) - np.fmin.reduce(x))
    while True:
        changes = np.abs(np.diff(x.reshape(*points.shape, -1), axis=1))
        is_suspect = (changes > least).any(axis=2)
        starts = points[:, :-1][is_suspect]
        stops = points[:, 1:][is_suspect]
        if not len(starts) or len(starts) > _FIRST_STEPS:
            return np.empty(0)
        if stops[0] - starts[0] < max(nudge / 100, 100 * np.spacing(np.abs(ends).max())):
            return starts if len(starts) <= _MOST_JUMPS else np.empty(0)
        points = np.linspace(starts, stops, _FINER_STEPS + 1, axis=1)
        x = designs(profiles, name, points.ravel().tolist())


def _candidates(profiles: Profiles, name: str, ends: Floats, nudge: float) -> Floats:
    """List the places between the patients' ``ends`` at which the design may break."""
    computed = profiles.covariates.computed.values()
    expressions = [each.expression for each in computed if name in each.types]
    places = _stated_numbers(expressions)
    if expressions and not any(map(_learned_a_cut, expressions)):
        decimals = 1 - math.floor(math.log10(nudge))
        found = _search_for_jumps(profiles, name, ends, nudge).round(decimals) + 0.0
        is_new = [not (np.abs(places - each) < nudge).any() for each in found]
        places = np.union1d(places, found[is_new])
    return places[(ends[0] <= places) & (places <= ends[1])]


def _tested_breaks(profiles: Profiles, name: str) -> Breaks:
    """Try the design beside each of the formula's cuts that has patients on both sides."""
    variation = profiles.variation(name)
    if variation.kind != "number":
        return Breaks()
    values = profiles.sheet.column(name).numbers()
    ends = np.array([np.nanmin(values), np.nanmax(values)])
    nudge = _nudge(variation)
    stated = _candidates(profiles, name, ends, nudge)
    if not len(stated):
        return Breaks()
    tried = np.r_[stated - nudge, stated, stated + nudge, variation.values, ends]
    x = designs(profiles, name, tried.tolist())
    ranges = np.fmax.reduce(x) - np.fmin.reduce(x)
    below, at, above = np.split(x[: 3 * len(stated)], 3)
    jumps_below = (np.abs(at - below) > _JUMP * ranges).any(axis=1) & (stated > ends[0])
    jumps_above = (np.abs(above - at) > _JUMP * ranges).any(axis=1) & (stated < ends[1])
    bends = (np.abs(above - 2 * at + below) > _BEND * _NUDGE * ranges).any(axis=1)
    bends &= ~jumps_below & ~jumps_above & (ends[0] < stated) & (stated < ends[1])
    jumps = [
        *(BandEdge(each) for each in stated[jumps_below].tolist()),
        *(BandEdge(each, is_closing=True) for each in stated[jumps_above].tolist()),
    ]
    return Breaks(tuple(sorted(jumps)), tuple(stated[bends].tolist()))


def find_breaks(profiles: Profiles, name: str) -> Breaks:
    """Give a covariate's jumps and bends."""
    if name not in profiles.known_breaks:
        profiles.known_breaks[name] = _tested_breaks(profiles, name)
    return profiles.known_breaks[name]


def _beyond(start: float, end: float, variation: Variation) -> list[float]:
    """Take a round step from a break towards the most extreme patient, but not that far."""
    distance = min(abs(end - start), np.ptp(variation.values) / 2)
    if not distance:
        return []
    step = round_step(distance / 4)
    if variation.is_whole:
        step = math.ceil(step)
    return [to_digits(start + math.copysign(step, end - start), 14)]


def values_at_breaks(profiles: Profiles, name: str) -> list[float]:
    """List the values that show a covariate's breaks, also those outside its usual range."""
    breaks = find_breaks(profiles, name)
    variation = profiles.variation(name)
    places = [*breaks.bends, *(each.at for each in breaks.jumps)]
    if not places:
        return []
    shown = [*breaks.bends, *(side for each in breaks.jumps for side in each.sides(variation))]
    values = profiles.sheet.column(name).numbers()
    if min(places) <= variation.values[0]:
        shown += _beyond(min(places), float(np.nanmin(values)), variation)
    if max(places) >= variation.values[-1]:
        shown += _beyond(max(places), float(np.nanmax(values)), variation)
    return shown


def curve_values(profiles: Profiles, name: str) -> Sequence[Any]:
    """Choose the values at which a covariate's effect is drawn."""
    grid = profiles.variation(name).grid
    at_breaks = values_at_breaks(profiles, name)
    return np.union1d(grid, at_breaks).tolist() if at_breaks else grid
