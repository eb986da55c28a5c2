"""Dividing a covariate into the categories of a points score: its levels, or round bands."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..data import MISSING, Column, match_levels
from ..rule import Profiles, Variation, Words
from .jumps import designs, find_jumps, stated_cuts


@dataclass(frozen=True)
class Categories:
    """A covariate's categories. A number's band runs from one cut to the next."""

    variation: Variation
    examples: tuple[Any, ...]  #: the value that stands for each, but for that of missing values
    cuts: tuple[float, ...] | None  #: None for levels
    takes_missing: bool  #: a last category is for missing values
    is_scale: bool = False  #: it is a number, each of whose values has its words
    is_count: bool = False  #: it is a whole number, which no patient has below 0
    #: The cuts whose own value belongs to the band below, as 160 does under ``pressure > 160``.
    closing: frozenset[float] = frozenset()

    def band_of(self, numbers: Floats) -> Ints:
        """Find the band of each of some numbers."""
        assert self.cuts is not None
        return np.searchsorted(self.cuts, numbers, "right") - np.isin(numbers, list(self.closing))

    @property
    def values(self) -> list[Any]:
        """The value that stands for each category."""
        return [*self.examples, *[None] * self.takes_missing]

    def of(self, column: Column) -> Ints:
        """Find each row's category; negative if it has none."""
        if self.cuts is None:
            codes, _ = match_levels(column.labels(), self.examples)
        else:
            numbers = column.numbers()
            codes = np.where(np.isnan(numbers), MISSING, self.band_of(numbers))
        return np.where((codes == MISSING) & self.takes_missing, len(self.examples), codes)

    def merged(self, points: Floats) -> tuple[Categories, Floats]:
        """Join the neighbouring bands that have equal ``points``; give the points that are left."""
        if self.cuts is None:
            return self, points
        differs = np.diff(points[: len(self.examples)]) != 0
        kept = np.r_[True, differs]
        examples = tuple(itertools.compress(self.examples, kept))
        cuts = tuple(itertools.compress(self.cuts, differs))
        joined = replace(self, examples=examples, cuts=cuts, closing=self.closing & set(cuts))
        return joined, points[np.r_[kept, [True] * self.takes_missing].astype(bool)]

    def _band_name(self, low: float, high: float, words: Words) -> str:
        def text(value: float) -> str:
            return words.value(self.variation, value)

        if np.isinf(low) and np.isinf(high):
            return "any"
        if self.is_scale:
            scale = words.scale(self.variation.name)
            return " or ".join(name for code, name in scale.items() if low <= code < high)
        start = f"over {text(low)}" if low in self.closing else text(low)
        if np.isinf(high):
            return start if low in self.closing else f"{start} or more"
        includes_end = self.variation.is_whole or high in self.closing
        last = high - 1 if self.variation.is_whole else high
        end = text(last) if includes_end else f"under {text(last)}"
        if np.isinf(low) and self.is_count and last == 0:
            return end
        if np.isinf(low):
            return f"{end} or less" if includes_end else end
        return end if low == last else f"{start} to {end}"

    def names(self, words: Words) -> list[str]:
        """Name each category."""
        if self.cuts is None:
            names = [words.value(self.variation, each) for each in self.examples]
        else:
            bands = itertools.pairwise([-np.inf, *self.cuts, np.inf])
            names = [self._band_name(low, high, words) for low, high in bands]
        return [*names, *["missing"] * self.takes_missing]


def _band_examples(numbers: Floats, bands: Ints, cuts: Floats) -> tuple[float, ...]:
    """Let each band's median patient stand for it, or its middle if it has none."""
    middles = np.r_[cuts[0], (cuts[:-1] + cuts[1:]) / 2, cuts[-1]]
    return tuple(
        float(
            np.quantile(numbers[bands == k], 0.5, method="nearest")
            if (bands == k).any()
            else middle
        )
        for k, middle in enumerate(middles)
    )


def codes_of_scale(profiles: Profiles, name: str, words: Words) -> list[float]:
    """List the values that patients have of a numeric covariate, if each has its words."""
    scale = words.scale(name)
    if not scale or not profiles.variation(name).is_numeric:
        return []
    numbers = profiles.sheet.column(name).numbers()
    codes = np.unique(numbers[~np.isnan(numbers)]).tolist()
    return codes if scale.keys() >= set(codes) else []


def categories_of(profiles: Profiles, name: str, words: Words, coarse: bool) -> Categories:
    """Divide a covariate. A ``coarse`` one is cut only near its quartiles, for a table of cells."""
    variation = profiles.variation(name)
    column = profiles.sheet.column(name)
    covariates = profiles.covariates
    handles_missing = any(name in each.expression.guarded for each in covariates.computed.values())
    takes_missing = covariates.imputer.imputes or handles_missing
    if not variation.is_numeric:
        return Categories(variation, variation.values, None, takes_missing)
    if codes := codes_of_scale(profiles, name, words):
        return Categories(variation, tuple(codes), tuple(codes[1:]), takes_missing, is_scale=True)
    numbers = column.numbers()[~column.is_missing]
    cuts = np.array(variation.values, float)
    if variation.kind == "number":
        # Its ends are not multiples of the step, so they would make odd bands.
        cuts = np.array([*(variation.quartiles or ()), variation.typical]) if coarse else cuts[1:-1]
        cuts = np.union1d(cuts, stated_cuts(profiles, variation))
    cuts = np.unique(np.ceil(cuts) if variation.is_whole else cuts)
    cuts = cuts[cuts > numbers.min()]
    if not len(cuts):
        return Categories(variation, (variation.typical,), (), takes_missing)
    closing = frozenset(np.intersect1d(find_jumps(profiles, variation).above, cuts).tolist())
    is_count = bool(variation.is_whole and numbers.min() >= 0)
    bands = Categories(
        variation, (), tuple(cuts.tolist()), takes_missing, is_count=is_count, closing=closing
    )
    return replace(bands, examples=_band_examples(numbers, bands.band_of(numbers), cuts))


def steps_of(profiles: Profiles, name: str, words: Words) -> Categories | None:
    """Give the bands of a number whose effect is flat between the formula's cuts, if it is."""
    variation = profiles.variation(name)
    if variation.kind != "number" or codes_of_scale(profiles, name, words):
        return None
    bands = categories_of(profiles, name, words, coarse=False)
    numbers = profiles.sheet.column(name).numbers()
    grid = np.round(variation.grid) if variation.is_whole else variation.grid
    tried = np.union1d(grid, numbers[~np.isnan(numbers)])
    x = designs(profiles, name, [*bands.examples, *tried.tolist()])
    of_bands, of_values = np.split(x, [len(bands.examples)])
    if not np.array_equal(of_values, of_bands[bands.band_of(tried)]):
        return None
    _, kinds = np.unique(of_bands, axis=0, return_inverse=True)
    steps, _ = bands.merged(np.r_[kinds, [-1.0] * bands.takes_missing])
    return steps
