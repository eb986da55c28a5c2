"""Coding the target and the auxiliaries as +1, -1, or 0 for a gap."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import DataError, FormulaError, OptionError, listing
from .backend import Coded
from .columns import (
    GAP_WORDS,
    as_numbers,
    fold,
    is_temporal,
    label_of,
    looks_numeric,
    match_levels,
    merge_spellings,
    parse_number,
    read_labels,
)
from .computed import Computed, infinity_error
from .doubts import warn_of_gap_codes
from .expressions import Expression
from .table import Table

_QUARTILES = (0.25, 0.5, 0.75)


def outcome_values(name: str, expression: Expression | None, table: Table) -> pd.Series:
    """Take an outcome's column, or compute it wherever its inputs have no gap."""
    if expression is None:
        return table.column(name)
    computed = Computed.prepare(expression, table, False, [])
    inputs = computed.inputs(table)
    rows = np.flatnonzero(
        ~np.any([np.zeros(len(table), bool), *computed.gaps(inputs).values()], axis=0)
    )
    computed.warn_of_gap_codes(inputs)
    if not len(rows):
        return pd.Series(np.nan, range(len(table)))
    values = computed.learn(inputs, rows).values(inputs, rows)
    if isinstance(values, Coded):
        cells = (
            values.data
            if values.levels is None
            else values.data.astype(pd.CategoricalDtype(values.levels, True))
        )
    elif values.fields is None:
        cells = pd.Series(values.values[:, 0]).astype("boolean" if values.flag else float)
    else:
        raise FormulaError(f"The outcome {name} has several columns. Give each outcome on its own.")
    return cells.set_axis(rows).reindex(range(len(table)))


def _read(name: str, values: pd.Series) -> pd.Categorical:
    """Read an outcome's values in increasing order, with their spellings merged."""
    if is_temporal(values):
        raise DataError(f"The outcome {name!r} holds dates or times. Turn it into a number.")
    labels = merge_spellings(read_labels(name, values))
    levels = list(labels.categories)
    if words := [x for x in levels if isinstance(x, str) and fold(x) in GAP_WORDS]:
        raise DataError(
            f"The outcome {name!r} holds the text {listing(words)}. If that marks a gap, "
            "replace it with None; if not, rename it."
        )
    if any(isinstance(level, float) and np.isinf(level) for level in levels):
        raise infinity_error([name])
    if values.dtype == "category" or not any(isinstance(level, str) for level in levels):
        return labels
    if all(parse_number(x) is not None for x in levels) or (
        len(levels) > 2 and looks_numeric(labels)
    ):
        numbers = as_numbers(name, labels)
        _, first, codes = np.unique(numbers, return_index=True, return_inverse=True)
        spelt = [levels[labels.codes[row]] for row in first if labels.codes[row] >= 0]
        codes = np.where(labels.codes < 0, -1, codes)
        return pd.Categorical.from_codes(codes, pd.Index(spelt, dtype=object))
    return labels


@dataclass(frozen=True)
class Target:
    """The target's name and its two classes, in the user's own labels."""

    name: str
    negative: Any
    positive: Any
    expression: Expression | None = None

    @classmethod
    def learn(
        cls, name: str, expression: Expression | None, values: pd.Series, positive: Any
    ) -> Target:
        """Find the two classes. The later one is positive unless the user names the other."""
        levels = list(_read(name, values).categories)
        if len(levels) > 2:
            raise DataError(
                f"The target {name!r} must have two values but has {len(levels):,}: "
                f"{listing(levels)}. Recode it, or cut it in the formula, as in I({name} > 0)."
            )
        if len(levels) < 2:
            held = f"only one class, {levels[0]!r}," if levels else "no values"
            raise DataError(
                f"The target {name!r} has {held} in the rows that can be used. Both classes are "
                "needed; check its coding, subset=, and gaps in the covariates."
            )
        if positive is not None:
            (code,), _ = match_levels(
                read_labels("positive", pd.Series([positive], dtype=object)), levels
            )
            if code < 0:
                raise OptionError(
                    f"positive must be one of the target's classes, {listing(levels)}; got "
                    f"{positive!r}."
                )
            levels = levels if code else levels[::-1]
        return cls(name, levels[0], levels[1], expression)

    def signs(self, values: pd.Series) -> Ints:
        """Code the target's values."""
        codes, unknown = match_levels(_read(self.name, values), [self.negative, self.positive])
        if unknown:
            raise DataError(
                f"The target {self.name!r} has the value {listing(unknown)}, but its classes are "
                f"{self.negative!r} and {self.positive!r}. Recode it."
            )
        return np.array([-1, 1, 0], np.int8)[codes]

    def labels(self, positive: Any) -> pd.Series:
        """Turn booleans into the user's labels."""
        return pd.Series([self.negative, self.positive]).iloc[np.asarray(positive, int)]


@dataclass(frozen=True)
class Indicator:
    """One pooled outcome: ``auxiliary > cut``, or a two-valued outcome's later value."""

    outcome: str
    cut: Any  #: None if the outcome has two values
    values: tuple[Any, ...] = ()  #: those two values
    flipped: bool = False
    count: int = 0
    prevalence: float = np.nan

    @property
    def event(self) -> str:
        """Say when the indicator is positive."""
        if self.cut is None:
            return f"= {self.values[not self.flipped]}"
        cut = f"{self.cut:.4g}" if isinstance(self.cut, float) else self.cut
        return f"{'<=' if self.flipped else '>'} {cut}"

    def observed(self, signs: Ints, weights: Floats, flipped: bool) -> Indicator:
        """Add what is known once it has been oriented."""
        prevalence = float(np.average(signs > 0, weights=weights * (signs != 0)))
        return replace(
            self, flipped=flipped, count=int(np.count_nonzero(signs)), prevalence=prevalence
        )


def cut_auxiliary(name: str, values: pd.Series, weights: Floats) -> list[tuple[Indicator, Ints]]:
    """Give one indicator for each distinct quartile; none if the auxiliary is constant."""
    levels: list[Any] = []
    if values.dtype.kind in "iuf" and values.nunique() > 2:
        numbers = values.to_numpy(float, na_value=np.nan)
    else:
        labels = _read(name, values)
        levels = list(labels.categories)
        if len(levels) <= 2:
            signs = np.array([-1, 1, 0], np.int8)[labels.codes]
            return [(Indicator(name, None, tuple(levels)), signs)] if len(levels) == 2 else []
        if labels.ordered:
            numbers = np.where(labels.codes < 0, np.nan, labels.codes)
        elif values.dtype != "category" and looks_numeric(labels):
            numbers, levels = as_numbers(name, labels), []
        else:
            raise DataError(
                f"The auxiliary {name!r} has {len(levels)} unordered levels: {listing(levels)}. "
                "Give them an order with pd.Categorical(..., categories=[...], ordered=True), or "
                f"pick one with I({name} == {levels[0]!r})."
            )
    if np.isinf(numbers).any():
        raise infinity_error([name])
    warn_of_gap_codes([name], numbers[:, None])

    seen = ~np.isnan(numbers)
    present = numbers[seen]
    if np.ptp(weights[seen]) == 0:
        cuts = np.quantile(present, _QUARTILES)
    else:
        cuts = np.quantile(present, _QUARTILES, weights=weights[seen], method="inverted_cdf")
    cuts = cuts[cuts < present.max()]
    if not len(cuts):  # most rows are at the top, so the top is the event
        cuts = np.unique(present)[-2:-1]
    distinct = np.unique([(present <= cut).sum() for cut in cuts], return_index=True)[1]
    return [
        (
            Indicator(name, levels[int(cut)] if levels else label_of(cut)),
            (np.where(numbers > cut, 1, -1) * seen).astype(np.int8),
        )
        for cut in cuts[distinct]
    ]
