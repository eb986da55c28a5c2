"""Reading the target, the auxiliaries and the offset as numbers, with NaN for a missing value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data.columns import Column, outcome_labels, outcome_numbers, outcome_scale
from ..data.labels import match_levels, read_labels
from ..data.plausibility import warn_of_missing_codes, warn_of_other_coding, warn_of_unlogged_offset
from ..data.remarks import Remarks
from ..data.sheet import Sheet
from ..data.wording import denies_the_event
from ..errors import DataError, FormulaError, OptionError, counted, listing
from ..formula.backend.transforms import Coded
from ..formula.computed import Computed
from ..formula.expressions import Expression
from .assembly import SizeLimit
from .learning import match_stated_levels

#: Beyond this, the square of a rate overflows.
_LARGEST_LOG_EXPOSURE = 300


def _inputs(
    computed: Computed, sheet: Sheet, remarks: Remarks
) -> tuple[dict[str, pd.Series], Ints]:
    """Read an expression's columns, and list the rows where it can be computed."""
    inputs = {}
    complete = np.ones(len(sheet), bool)
    computed.warn_of_missing_codes(sheet, remarks)
    for name in computed.expression.columns:
        inputs[name], unknown = computed.read(sheet.column(name))
        if unknown:
            known = computed.types[name]
            message = (
                f"{name!r} has the level {listing(unknown)}, which training never saw; it knows "
                f"{listing(known.levels, 8)}. Check how {computed.expression.text} treats it, or "
                "recode it."
            )
            if known.kind == "ordered":
                raise DataError(message)
            remarks.warn(message)
        complete &= inputs[name].notna().to_numpy() | computed.handles_missing
    return inputs, np.flatnonzero(complete)


@dataclass(frozen=True)
class Variable:
    """One value for each row: a column, or an expression with what it learned in training."""

    name: str
    computed: Computed | None = None
    replayable: bool = True  #: False if a row's value depends on the other rows

    @classmethod
    def learn(
        cls,
        name: str,
        expression: Expression | None,
        sheet: Sheet,
        limit: SizeLimit,
        remarks: Remarks,
        probe: bool = True,
    ) -> Variable:
        """Learn from these rows. ``probe`` finds out whether it can be replayed."""
        if expression is None:
            return cls(name)
        computed = Computed.prepare(expression, sheet, False, remarks)
        inputs, rows = _inputs(computed, sheet, remarks)
        if not len(rows):
            return cls(name, computed)
        computed = computed.learn(inputs, rows, limit.check)
        computed.warn_of_resolution(inputs, rows, remarks)
        return cls(name, computed, not probe or computed.is_rowwise(inputs, rows))

    @property
    def columns(self) -> tuple[str, ...]:
        """List the columns that it reads."""
        return (self.name,) if self.computed is None else self.computed.expression.columns

    def typed(self, sheet: Sheet, remarks: Remarks) -> Variable:
        """Take its columns' types from these rows, if a version-1 file did not hold them."""
        if self.computed is None or self.computed.types:
            return self
        return replace(
            self, computed=Computed.prepare(self.computed.expression, sheet, False, remarks)
        )

    def read(self, sheet: Sheet, remarks: Remarks) -> Column:
        """Take the column, or compute it wherever its inputs have no missing value."""
        if self.computed is None:
            return sheet.column(self.name)
        inputs, rows = _inputs(self.computed, sheet, remarks)
        if not len(rows):
            return Column(self.name, pd.Series(np.nan, range(len(sheet))))
        value = self.computed.values(inputs, rows)
        if not isinstance(value, Coded):
            if value.fields is not None:
                raise FormulaError(
                    f"The outcome {self.name} has several columns. Give each outcome on its own."
                )
            column = Column(self.name, pd.Series(value.values[:, 0]), boolean=value.flag)
        elif value.levels is None:
            column = value.data
        else:
            levels, codes = match_stated_levels(self.name, value)
            ordered = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object), True)
            column = Column(self.name, pd.Series(ordered), declared=True)
        if not self.computed.handles_missing and column.is_missing.any():
            remarks.warn(
                f"{self.name} is undefined in {counted(int(column.is_missing.sum()), 'row')}, "
                "which count as missing values. Check the range and the coding of its input.",
                "undefined outcome",
                self.name,
            )
        values = column.values.set_axis(rows).reindex(range(len(sheet)))
        return replace(column, name=self.name, values=values)


def _classes(column: Column, positive: Any, remarks: Remarks) -> tuple[Any, Any]:
    """Find the two classes. The later one is positive unless the user names the other."""
    name = column.name
    levels = list(outcome_labels(column).categories)
    if len(levels) > 2:
        remedy = f"Recode it, or cut it in the formula, as in I({name} == {levels[-1]!r})."
        if not any(isinstance(level, str) for level in levels):
            remedy = (
                "For a measurement pass family='gaussian', and for a count family='poisson'. "
                f"Otherwise recode it, or cut it in the formula, as in I({name} > 0)."
            )
        raise DataError(
            f"The target {name!r} must have two values but has {len(levels):,}: {listing(levels)}. "
            f"{remedy}"
        )
    if len(levels) < 2:
        held = f"only one class, {levels[0]!r}," if levels else "no values"
        raise DataError(
            f"The target {name!r} has {held} in the rows that can be used. Both classes are "
            "needed; check its coding, subset=, and missing values in the covariates."
        )
    if positive is None:
        if denies_the_event(levels[1], levels[0]):
            remarks.warn(
                f"The rule predicts {name} = {levels[1]!r}, since that class comes last. Pass "
                f"positive={levels[0]!r} to predict the other, or positive={levels[1]!r} to "
                "confirm."
            )
        return levels[0], levels[1]
    (code,), _ = match_levels(read_labels("positive", pd.Series([positive], dtype=object)), levels)
    if code < 0:
        raise OptionError(
            f"positive must be one of the target's classes, {listing(levels)}; got {positive!r}."
        )
    return levels[1 - code], levels[code]


@dataclass(frozen=True)
class Target:
    """What is predicted. ``classes`` are the user's negative and positive labels, if it has two."""

    variable: Variable
    family: str
    classes: tuple[Any, Any] | None = None

    @classmethod
    def learn(
        cls, variable: Variable, family: str, column: Column, positive: Any, remarks: Remarks
    ) -> Target:
        """Check that the values suit the family, and find a binary target's classes."""
        if family == "binomial":
            return cls(variable, family, _classes(column, positive, remarks))
        target = cls(variable, family)
        values = target.values(column)
        seen = values[~np.isnan(values)]
        if not len(seen) or np.ptp(seen) == 0:
            held = f"only the value {seen[0]:g}" if len(seen) else "no values"
            raise DataError(
                f"The target {column.name!r} has {held} in the rows that can be used. Check its "
                "coding, subset=, and missing values in the covariates."
            )
        target.check(values, remarks)
        return target

    def check(self, values: Floats, remarks: Remarks) -> None:
        """Warn of values that are unlikely to be a measurement or a count, in any rows."""
        seen = values[~np.isnan(values)]
        warn_of_missing_codes([self.name], seen[:, None], remarks)
        if self.family == "poisson" and (seen != np.round(seen)).any():
            remarks.warn(
                f"The target {self.name!r} has fractions, and family='poisson' is for counts. For "
                "a rate, give the count as the target and offset='np.log(time)'."
            )

    def check_offset(self, name: str, offset: Floats, y: Floats | None, remarks: Remarks) -> None:
        """Warn of an offset that is not on the score's scale. The target's values help to tell."""
        largest = np.nanmax(np.abs(offset), initial=0)
        if self.family == "poisson" and y is not None and largest > _LARGEST_LOG_EXPOSURE:
            raise DataError(
                f"offset reaches {largest:.4g}, and it is added to the score on the log scale, "
                "where no exposure is that large. Pass the exposure's logarithm, as in "
                "offset='np.log(days)'."
            )
        if self.family != "gaussian":
            warn_of_unlogged_offset(name, offset, y if self.family == "poisson" else None, remarks)

    @property
    def name(self) -> str:
        """Give the name that the formula uses."""
        return self.variable.name

    def values(self, column: Column) -> Floats:
        """Give the target's numbers; 1 and 0 for two classes."""
        if self.classes is None:
            values = outcome_numbers(column)
            if self.family == "poisson" and (values < 0).any():
                raise DataError(
                    f"The target {self.name!r} has the value {np.nanmin(values):g}, and a count "
                    "cannot be negative. Make codes missing values, or use family='gaussian'."
                )
            return values
        codes, unknown = match_levels(outcome_labels(column), self.classes)
        if unknown:
            raise DataError(
                f"The target {self.name!r} has the value {listing(unknown)}, but its classes are "
                f"{self.classes[0]!r} and {self.classes[1]!r}. Recode it."
            )
        return np.array([0, 1, np.nan])[codes]

    def labels(self, positive: Any) -> pd.Series:
        """Turn booleans into the user's labels."""
        return pd.Series(self.classes).iloc[np.asarray(positive, int)]


@dataclass(frozen=True)
class Auxiliary:
    """An auxiliary's name, and the labels of its values 0, 1, ... unless they are numbers."""

    name: str
    levels: tuple[Any, ...] = ()


def read_auxiliary(column: Column, sheet: Sheet, remarks: Remarks) -> tuple[Auxiliary, Floats]:
    """Put an auxiliary's values in order. They are all missing values if it does not vary."""
    name = column.name
    warn_of_other_coding(column, sheet.in_source, remarks)
    values, levels = outcome_scale(column, remarks)
    if not levels and not np.isnan(values).all():
        warn_of_missing_codes([name], values[:, None], remarks)
    elif len(levels) < 2:
        message = f"The auxiliary {name} is constant or empty, so it was set aside."
        remarks.note(message, "constant auxiliary", name)
        remarks.warn(f"{message} Check its coding, or leave it out.", "constant auxiliary", name)
        values = np.full(len(values), np.nan)
    return Auxiliary(name, levels), values
