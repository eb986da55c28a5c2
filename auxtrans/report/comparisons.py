"""Choosing which of a covariate's values the table of effects compares."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Ints
from ..data import match_levels
from ..inference import CovariateEstimates
from ..rule import (
    BandEdge,
    Breaks,
    Categories,
    Profiles,
    Variation,
    Words,
    curve_values,
    designs,
    find_breaks,
    is_below_limit,
    is_withholding,
    steps_of,
)
from .count_suppression import Tally, cells_to_suppress
from .material import Material

#: A categorical with more levels than this is not broken down.
MOST_LEVELS = 30


class ValuePair(NamedTuple):
    """One row of the table."""

    value: Any
    reference: Any
    text: str
    is_withheld: bool = False


def named_values(profiles: Profiles, variation: Variation) -> list[Any]:
    """List the values of a covariate that enough patients have."""
    if variation.is_numeric:
        is_hidden = variation.is_rare and is_withholding()
        return [] if is_hidden else list(curve_values(profiles, variation.name))
    counts = profiles.level_counts(variation.name, variation.values)
    return [
        each
        for each, count in zip(variation.values, counts, strict=True)
        if not is_below_limit(count)
    ]


def _would_tell_events(material: Material, codes: Ints, size: int) -> list[bool]:
    """Mark the cells whose few events, or few without, an estimate would give away."""
    assert material.training is not None
    _, patients = material.training.with_a_target()
    data = material.training.data
    codes = np.where((codes < 0) | (codes >= size), size, codes)
    y = data.y[data.has_target]
    tally = Tally.of(codes, size + bool((codes == size).any()), y, data.target.family, patients)
    if len(data.covariates.terms) > 1:
        return tally.too_small[:size].tolist()
    # A crude ratio tells a cell's events, which other tables withhold to guard a small one.
    return cells_to_suppress(tally.too_small, tally.by_outcome)[:size].tolist()


def _versus(value: Any, reference: Any, variation: Variation, words: Words) -> ValuePair:
    text = f"{words.value(variation, value)} vs {words.value(variation, reference)}"
    return ValuePair(value, reference, text)


def _of_levels(material: Material, estimates: CovariateEstimates, name: str) -> list[ValuePair]:
    """Compare each level with the reference, or with a common one if that has few events."""
    variation = estimates.profiles.variation(name)
    named = named_values(estimates.profiles, variation)
    if not 1 < len(named) <= MOST_LEVELS:
        return []
    codes, _ = match_levels(estimates.profiles.sheet.column(name).labels(), variation.values)
    would_tell = _would_tell_events(material, codes, len(variation.values))
    has_few = dict(zip(variation.values, would_tell, strict=True))
    choices = [estimates.reference(name), variation.typical, *named]
    reference = next((each for each in choices if not has_few[each]), named[0])
    return [
        _versus(each, reference, variation, material.words)._replace(
            is_withheld=has_few[each] or has_few[reference]
        )
        for each in named
        if each != reference
    ]


def _of_steps(material: Material, profiles: Profiles, steps: Categories) -> list[ValuePair]:
    """Compare each band with the first that has enough events."""
    size = len(steps.examples)
    codes = steps.of(profiles.sheet.column(steps.variation.name))
    has_few = _would_tell_events(material, codes, size)
    first = int(np.argmin(has_few))
    names = steps.names(material.words)
    return [
        ValuePair(steps.examples[k], steps.examples[first], f"{names[k]} vs {names[first]}", few)
        for k, few in enumerate(has_few)
        if k != first
    ]


def _across(material: Material, profiles: Profiles, name: str, cut: BandEdge) -> ValuePair:
    """Compare the two sides of a jump in a number that has other terms too."""
    variation = profiles.variation(name)
    numbers = profiles.sheet.column(name).numbers()
    codes = np.where(np.isnan(numbers), -1, cut.has_above(numbers))
    below, above = cut.sides(variation)
    lower, upper = cut.side_names(variation, material.words)
    is_withheld = any(_would_tell_events(material, codes, 2))
    return ValuePair(above, below, f"{upper} vs {lower}", is_withheld)


def _along(
    profiles: Profiles, variation: Variation, breaks: Breaks, words: Words
) -> list[ValuePair]:
    """Compare a number's quartiles, and each bend with the nearer end, where the design differs."""
    shown = named_values(profiles, variation)
    if len(shown) < 2 or not variation.quartiles:
        return []

    def compared(lower: float, upper: float) -> list[ValuePair]:
        if variation.is_whole and round(lower) < round(upper):
            lower, upper = round(lower), round(upper)
        at_lower, at_upper = designs(profiles, variation.name, [lower, upper])
        is_flat = np.array_equal(at_lower, at_upper)
        return [] if is_flat else [_versus(upper, lower, variation, words)]

    pairs = compared(*variation.quartiles)
    for bend in breaks.bends:
        pairs += (
            compared(bend, shown[-1]) if bend >= variation.typical else compared(shown[0], bend)
        )
    return pairs or compared(shown[0], shown[-1])


def comparisons_of(material: Material, estimates: CovariateEstimates, name: str) -> list[ValuePair]:
    """List a covariate's comparisons; none if it has no two values that may be shown."""
    profiles = estimates.profiles
    variation = profiles.variation(name)
    if not variation.is_numeric:
        return _of_levels(material, estimates, name)
    breaks = find_breaks(profiles, name)
    if breaks.jumps and (steps := steps_of(profiles, name, material.words)):
        return _of_steps(material, profiles, steps)
    return [
        *_along(profiles, variation, breaks, material.words),
        *(_across(material, profiles, name, cut) for cut in breaks.jumps),
    ]
