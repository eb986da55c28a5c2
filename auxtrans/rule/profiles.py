"""Made-up patients, who are typical but for the covariates that are varied.

They let effects be given for a covariate, however many design columns it has.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, as_dense, round_step, to_digits
from ..data import Remarks, Sheet, Table, match_levels
from ..design import MISSING_LEVEL, Covariates, column_behind, round_quantiles
from ..errors import collected_warnings
from ..formula import MissingIndicator, Term, r_names
from .patient_counts import distinct_counts
from .small_counts import FEWEST_ROWS, count_limit

#: A number with no more distinct values than this is shown at each of them.
_FEW_VALUES = 8
#: Any other is shown without this share of the patients at each end,
_TAIL = 0.025
#: at about this many equal steps. A step that holds over this share of them is divided again.
_STEPS = 10
_CROWDED = 0.25
_POINTS_IN_A_CURVE = 80
#: A value within this share of the range from one of its ends is not called extrapolated.
_NEAR_THE_RANGE = 0.1


def round_steps(low: float, high: float, most: int) -> Floats:
    """List the multiples of 1, 2 or 5 times a power of ten from low to high; ``most`` steps."""
    step = round_step((high - low) / most)
    multiples = range(math.ceil(round(low / step, 9)), math.floor(round(high / step, 9)) + 1)
    return np.array([to_digits(k * step, 14) for k in multiples]) + 0.0


def _ticks(values: Floats, low: float, high: float) -> Floats:
    """Choose round values, which lie closer together where a skewed covariate is crowded."""
    ticks = np.union1d(round_steps(low, high, _STEPS), [low, high])
    for _ in range(2):
        for start, end in itertools.pairwise(ticks.tolist()):
            if np.mean((values > start) & (values < end)) > _CROWDED:
                ticks = np.union1d(ticks, round_steps(start, end, _STEPS // 2))
    return ticks


@dataclass(frozen=True)
class Variation:
    """The values over which one covariate is shown. No number among them is a patient's own."""

    name: str
    kind: Literal["levels", "indicator", "few values", "number", "date"]
    values: tuple[Any, ...]  #: the levels, with any reference first; or round numbers that rise
    typical: Any
    quartiles: tuple[float, float] | None = None  #: of a number; or its ends, if those are tied
    is_whole: bool = False  #: it was recorded in whole numbers
    is_rare: bool = False  #: too few patients vary in this number for round values to be found

    @property
    def is_numeric(self) -> bool:
        """Whether its values have sizes."""
        return self.kind in ("few values", "number")

    @property
    def reference(self) -> Any:
        """The value with which its others are compared."""
        return self.typical if self.is_numeric else self.values[0]

    @property
    def grid(self) -> tuple[Any, ...]:
        """The values at which its curve is drawn."""
        if self.kind != "number":
            return self.values
        positions = np.linspace(0, len(self.values) - 1, _POINTS_IN_A_CURVE)
        between = np.interp(positions, np.arange(len(self.values)), self.values)
        return tuple(np.union1d(between, self.values).tolist())


def _numeric_variation(name: str, column: Floats) -> Variation:
    values = np.sort(column[~np.isnan(column)])
    distinct = np.unique(values)
    median = float(values[len(values) // 2]) if len(values) else 0.0
    if set(distinct) <= {0, 1}:
        return Variation(name, "indicator", (0, 1), int(median))
    is_whole = bool((distinct == distinct.round()).all())
    fewest = max(count_limit(), FEWEST_ROWS)
    low, lower, middle, upper, high = round_quantiles(values[:, None], _TAIL, fewest)[:, 0].tolist()
    if not low < high:
        ends = (float(distinct[0]), float(distinct[-1]))
        return Variation(
            name, "few values", tuple(dict.fromkeys(ends)), median, ends, is_whole, True
        )
    within = distinct[(distinct >= values[fewest - 1]) & (distinct <= values[-fewest])]
    if len(distinct) <= _FEW_VALUES:
        lower, upper = np.quantile(values, [0.25, 0.75], method="nearest").clip(*within[[0, -1]])
        quartiles = (lower, upper) if lower < upper else (within[0], within[-1])
        return Variation(name, "few values", tuple(within.tolist()), median, quartiles, is_whole)
    quartiles = (lower, upper) if lower < upper else (low, high)
    return Variation(
        name, "number", tuple(_ticks(values, low, high).tolist()), middle, quartiles, is_whole
    )


class ProfileRows(NamedTuple):
    """The design of some made-up patients, in the terms that read the covariates that vary."""

    covariates: Covariates  #: those terms
    x: Floats  #: NaN in a row where a term is undefined


class Profiles:
    """The covariates' values among some patients, of whom each of ``patients`` may have several."""

    def __init__(self, covariates: Covariates, sheet: Sheet, patients: Ints | None = None) -> None:
        self.covariates = covariates
        self.sheet = sheet
        self._patients = patients
        self._variations: dict[str, Variation] = {}
        #: What ``find_breaks`` has found of each covariate, since its search is slow.
        self.known_breaks: dict[str, Any] = {}
        self._terms: dict[str, list[Term]] = {}
        for term in covariates.terms:
            for name in covariates.reads([term]):
                self._terms.setdefault(name, []).append(term)

    @property
    def names(self) -> list[str]:
        """The covariates that some term reads."""
        return list(self._terms)

    def terms_reading(self, names: Collection[str]) -> list[Term]:
        """List the terms that read any of some covariates."""
        return list(dict.fromkeys(term for name in names for term in self._terms.get(name, ())))

    def partners(self, name: str) -> dict[str, Any]:
        """Give the typical value of each covariate that shares a term with one."""
        others = self.covariates.reads(self.terms_reading([name]))
        return {each: self.variation(each).typical for each in others if each != name}

    def _levels(self, name: str) -> list[Any] | None:
        """List a covariate's levels, the reference first, if any term reads it as a categorical."""
        covariates = self.covariates
        for term in self._terms.get(name, ()):
            for factor in filter(covariates.levels.__contains__, term):
                column, values = column_behind(
                    factor, covariates.levels[factor], covariates.computed
                )
                if column == name:
                    codings = (
                        coding
                        for block in covariates.blocks[term]
                        for each, coding in block
                        if each == factor
                    )
                    reference = next((each.reference or 0 for each in codings if each), 0)
                    values.insert(0, values.pop(min(reference, len(values) - 1)))
                    return [each for each in values if each != MISSING_LEVEL]
        for computed in covariates.computed.values():
            known = computed.types.get(name)
            if not known:
                continue
            makes_levels = (
                computed.expression.r_calls.has(*r_names.FACTORS) and len(computed.types) == 1
            )
            holds_levels = known.kind in ("text", "ordered", "category")
            if holds_levels or (makes_levels and not self._is_cut_into_bands(name)):
                return list(known.levels or self.sheet.column(name).labels().categories)
        factors = itertools.chain.from_iterable(self._terms.get(name, ()))
        own = self.sheet.column(name)
        # A short rule may keep a categorical's indicator of missing values, and none of its levels.
        if own.holds == "labels" and all(isinstance(each, MissingIndicator) for each in factors):
            return list(own.labels().categories)
        return None

    def _is_cut_into_bands(self, name: str) -> bool:
        """Tell whether a number in a factor may have any value, as in ``factor(age > 65)``."""
        number = _numeric_variation(name, self.sheet.column(name).numbers())
        if number.kind != "number":
            return False
        self._variations[name] = number  # for now, since a design needs its typical value
        return not np.isnan(self.design({name: number.grid}).x).any()

    def variation(self, name: str) -> Variation:
        """Describe one covariate."""
        if name not in self._variations:
            self._variations[name] = self._describe(name)
        return self._variations[name]

    def _describe(self, name: str) -> Variation:
        column = self.sheet.column(name)
        if column.holds == "dates":
            observed = column.values.dropna().sort_values()
            return Variation(name, "date", (), observed.iloc[len(observed) // 2])
        levels = self._levels(name)
        if levels is None:
            return _numeric_variation(name, column.numbers())
        counts = self.level_counts(name, levels)
        return Variation(name, "levels", tuple(levels), levels[counts.argmax()] if levels else None)

    def is_far_outside(self, name: str, value: float) -> bool:
        """Tell whether a number is well beyond the range of a covariate."""
        numbers = self.sheet.column(name).numbers()
        low = np.nanmin(numbers)
        high = np.nanmax(numbers)
        margin = _NEAR_THE_RANGE * (high - low)
        return not low - margin <= value <= high + margin

    def level_counts(self, name: str, levels: Sequence[Any]) -> Ints:
        """Count the patients at each of a covariate's levels."""
        codes, _ = match_levels(self.sheet.column(name).labels(), levels)
        return distinct_counts(codes, len(levels), self._patients)

    def design(
        self, varied: Mapping[str, Sequence[Any]], held: Mapping[str, Any] | None = None
    ) -> ProfileRows:
        """Build a row for each of the ``varied`` values. Others are ``held``, or else typical."""
        covariates = self.covariates.only(set(self.terms_reading(varied)))
        covariates = replace(covariates, required=(), binary=frozenset())
        count = len(next(iter(varied.values())))
        fixed: dict[str, Any] = {each.name: None for each in covariates.imputer.regression_columns}
        fixed |= {name: self.variation(name).typical for name in covariates.reads(covariates.terms)}
        columns = {name: [value] * count for name, value in (fixed | dict(held or {})).items()}
        frame = pd.DataFrame(
            {name: pd.Series(list(values)) for name, values in (columns | dict(varied)).items()}
        )
        with collected_warnings():  # they would be about made-up patients
            built = covariates.build(Sheet(Table(frame, "the values")), Remarks(), "missing")
        x = np.full((count, len(covariates.names)), np.nan)
        x[built.rows] = as_dense(built.x)
        return ProfileRows(covariates, x)
