"""Dividing a covariate into categories, as for a points score: its levels, or round bands."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..data import MISSING, Column, match_levels
from .breaks import BandEdge, designs, find_breaks
from .profiles import Profiles, Variation
from .words import Words


@dataclass(frozen=True)
class Categories:
    """A covariate's categories. A number's band runs from one cut to the next."""

    variation: Variation
    examples: tuple[Any, ...]  #: the value that stands for each, but for that of missing values
    cuts: tuple[BandEdge, ...] | None  #: None for levels
    takes_missing: bool  #: a last category is for missing values
    is_scale: bool = False  #: it is a number, each of whose values has its words
    is_count: bool = False  #: it is a whole number, which no patient has below 0

    def band_of(self, numbers: Floats) -> Ints:
        """Find the band of each of some numbers."""
        assert self.cuts is not None
        bands = np.zeros(len(numbers), int)
        for cut in self.cuts:
            bands += cut.has_above(numbers)
        return bands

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
        joined = replace(self, examples=examples, cuts=cuts)
        return joined, points[np.r_[kept, [True] * self.takes_missing].astype(bool)]

    def _band_name(self, low: BandEdge | None, high: BandEdge | None, words: Words) -> str:
        """Name the band between two cuts. The first has no ``low``, and the last no ``high``."""
        variation = self.variation
        if self.is_scale and (low or high):
            return " or ".join(
                name
                for code, name in words.scale(variation.name).items()
                if (not low or low.at <= code) and (not high or code < high.at)
            )
        start = low.side_names(variation, words)[1] if low else ""
        end = high.side_names(variation, words)[0] if high else ""
        if low and high:
            return start if start == end else f"{start} to {end}"
        if low:
            return f"{start} or more" if variation.is_whole or not low.is_closing else start
        if not high:
            return "any"
        if self.is_count and high.first_whole == 1:
            return end
        return f"{end} or less" if variation.is_whole or high.is_closing else end

    def names(self, words: Words) -> list[str]:
        """Name each category."""
        if self.cuts is None:
            names = [words.value(self.variation, each) for each in self.examples]
        else:
            bands = itertools.pairwise([None, *self.cuts, None])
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


def _cuts(profiles: Profiles, variation: Variation, coarse: bool) -> list[BandEdge]:
    """Choose round cuts, and those that the formula states."""
    places = variation.values
    if variation.kind == "number":
        # Its ends are not multiples of the step, so they would make odd bands.
        places = (*(variation.quartiles or ()), variation.typical) if coarse else places[1:-1]
    if variation.is_whole:
        places = tuple(np.ceil(places).tolist())
    breaks = find_breaks(profiles, variation.name)
    stated = {cut.at for cut in breaks.jumps}
    cuts = [*(BandEdge(each) for each in {*places, *breaks.bends} - stated), *breaks.jumps]
    if variation.is_whole:  # a band must hold a whole number; a stated cut comes last, and stays
        cuts = list({cut.first_whole: cut for cut in cuts}.values())
    return sorted(cuts)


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
        return Categories(
            variation, tuple(codes), tuple(map(BandEdge, codes[1:])), takes_missing, is_scale=True
        )
    numbers = column.numbers()[~column.is_missing]
    cuts = [cut for cut in _cuts(profiles, variation, coarse) if not cut.has_above(numbers).all()]
    if not cuts:
        return Categories(variation, (variation.typical,), (), takes_missing)
    is_count = bool(variation.is_whole and numbers.min() >= 0)
    bands = Categories(variation, (), tuple(cuts), takes_missing, is_count=is_count)
    places = np.array([cut.at for cut in cuts])
    return replace(bands, examples=_band_examples(numbers, bands.band_of(numbers), places))


def steps_of(profiles: Profiles, name: str, words: Words) -> Categories | None:
    """Give the bands of a number whose effect is flat between the formula's cuts, if it is."""
    variation = profiles.variation(name)
    if variation.kind != "number" or codes_of_scale(profiles, name, words):
        return None
    bands = categories_of(profiles, name, words, coarse=False)
    numbers = profiles.sheet.column(name).numbers()
    grid = np.round(variation.grid) if variation.is_whole else variation.grid
    tried = np.union1d(grid, numbers[~np.isnan(numbers)])
    x = np.nan_to_num(designs(profiles, name, [*bands.examples, *tried.tolist()]))
    of_bands, of_values = np.split(x, [len(bands.examples)])
    if not np.array_equal(of_values, of_bands[bands.band_of(tried)]):
        return None
    _, kinds = np.unique(of_bands, axis=0, return_inverse=True)
    steps, _ = bands.merged(np.r_[kinds, [-1.0] * bands.takes_missing])
    return steps
