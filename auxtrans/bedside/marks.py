"""Choosing the values of a covariate that a nomogram shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..rule import RuleEffects, Variation
from .categories import codes_of_scale, steps_of
from .jumps import find_jumps, stated_cuts


class Marks(NamedTuple):
    """The values that a covariate's ruler shows."""

    values: Sequence[Any]
    labels: list[str]
    is_continuous: bool = False  #: patients lie between them, and beyond


def _ticks(effects: RuleEffects, variation: Variation) -> Marks:
    """Mark round values of a number, and both sides of any jump."""
    words = effects.rule.words
    ticks = np.union1d(variation.values, stated_cuts(effects.profiles, variation))
    if variation.is_whole:
        ticks = np.unique(ticks.round().clip(np.ceil(ticks[0]), np.floor(ticks[-1])))
    labels = {each: words.value(variation, each) for each in ticks.tolist()}
    jumps = find_jumps(effects.profiles, variation)
    labels |= {cut - jumps.nudge: f"under {labels[cut]}" for cut in jumps.below.tolist()}
    labels |= {cut + jumps.nudge: f"over {labels[cut]}" for cut in jumps.above.tolist()}
    values = sorted(labels)
    return Marks(values, [labels[each] for each in values], is_continuous=True)


def marks_of(effects: RuleEffects, name: str) -> Marks:
    """Choose the values to show of a covariate."""
    profiles = effects.profiles
    words = effects.rule.words
    variation = profiles.variation(name)
    if steps := steps_of(profiles, name, words):
        return Marks(steps.examples, steps.names(words)[: len(steps.examples)])
    codes = codes_of_scale(profiles, name, words)
    if variation.kind == "number" and not codes:
        return _ticks(effects, variation)
    values = codes or variation.values
    labels = [words.value(variation, each) for each in values]
    return Marks(values, labels, variation.is_numeric and not codes)


def held_values(effects: RuleEffects, name: str, marks: Marks) -> list[tuple[Any, str]]:
    """Choose the values, with their labels, at which a covariate that interacts gets a ruler."""
    variation = effects.profiles.variation(name)
    if not (marks.is_continuous and variation.kind == "number"):
        return list(zip(marks.values, marks.labels, strict=True))
    values = sorted({*(variation.quartiles or ()), variation.typical})
    return [(each, effects.rule.words.value(variation, each)) for each in values]
