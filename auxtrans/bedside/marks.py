"""Choosing the values of a covariate that a nomogram shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..rule import RuleEffects, Variation, codes_of_scale, find_breaks, steps_of, values_at_breaks


class Marks(NamedTuple):
    """The values that a covariate's ruler shows."""

    values: Sequence[Any]
    labels: list[str]
    is_continuous: bool = False  #: patients lie between them, and beyond
    at_breaks: Mapping[float, str] = {}  #: the labels of those at a bend or beside a jump


def _ticks(effects: RuleEffects, variation: Variation) -> Marks:
    """Mark round values of a number, and both sides of any jump."""
    words = effects.rule.words
    breaks = find_breaks(effects.profiles, variation.name)
    ticks = np.union1d(variation.values, values_at_breaks(effects.profiles, variation.name))
    if variation.is_whole:
        ticks = np.unique(ticks.round().clip(np.ceil(ticks[0]), np.floor(ticks[-1])))
    at_breaks = {each: words.value(variation, each) for each in breaks.bends}
    for cut in breaks.jumps:
        names = cut.side_names(variation, words)
        at_breaks.update(zip(cut.sides(variation), names, strict=True))
    labels = {each: words.value(variation, each) for each in ticks.tolist()} | at_breaks
    values = sorted(labels)
    return Marks(values, [labels[each] for each in values], is_continuous=True, at_breaks=at_breaks)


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
    usual = {*(variation.quartiles or ()), variation.typical}
    labels = {each: effects.rule.words.value(variation, each) for each in usual}
    labels.update(marks.at_breaks)
    return sorted(labels.items())
