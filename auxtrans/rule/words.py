"""A rule's variables, terms and columns as a reader should meet them, in the user's words."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import ReaderLabel
from ..design import MISSING_LEVEL, Covariates, Target, column_behind
from ..families import Classes, Family, event_times
from ..formula import Code, Coding, Factor, MissingIndicator, SpecialCall, Term, r_names, transforms
from .profiles import Variation

_NO_LABEL = ReaderLabel()
#: Quoted text, which stays as it is; or a name, bare or in backticks, that no bracket follows.
_TEXT_OR_NAME = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`|([^\W\d][\w.]*)(?![\w.(])""")
_WRAPPED = re.compile(r"I\((.*)\)")
_OPERATOR = re.compile(r"[(<>=&|]")
#: What stands between the names, and between the levels, of crossed columns.
_CROSSED = ", "
_BOOLEANS = {"False": False, "True": True}
_PLURAL_UNITS = ("hours", "days", "weeks", "months", "years")
_CURVED = {**dict.fromkeys((*transforms.SPLINES, *r_names.SPLINES), "spline"), "poly": "polynomial"}


@dataclass(frozen=True)
class Words:
    """Names things by their labels, or else by their columns, and never by the formula's syntax."""

    labels: Mapping[str, ReaderLabel]
    covariates: Covariates
    _target: Target
    _family: Family

    def _label(self, name: str | None) -> ReaderLabel:
        return self.labels.get(name or "", _NO_LABEL)

    def variable(self, name: str) -> str:
        """Name a column of the data, with its unit."""
        label = self._label(name)
        text = label.name or name
        return f"{text} ({label.unit})" if label.unit else text

    def level(self, name: str | None, value: Any) -> str:
        """Name one value of a column."""
        if value == MISSING_LEVEL:
            return "missing"
        if isinstance(value, bool | np.bool_):
            return self.yes_or_no(name, value)
        return self._label(name).of_level(value) or self._crossed_level(name or "", str(value))

    def _crossed_level(self, name: str, value: str) -> str:
        """Name each part of a level of crossed columns."""
        parts = crossed_parts(name, value)
        named = (self.level(column, _BOOLEANS.get(part, part)) for column, part in parts)
        return _CROSSED.join(named) if parts else value

    def subgroup(self, name: str, value: Any) -> str:
        """Name a stratum or a subgroup, with what it is one of."""
        return f"{self.outcome(name)}: {self.level(name, value)}"

    def has_level_words(self, name: str) -> bool:
        """Tell whether any of a column's values has a label."""
        return bool(self._label(name).levels)

    def scale(self, name: str) -> dict[float, str]:
        """Give the words for the codes of a numeric scale, from the lowest code."""
        return self._label(name).scale

    def codebook(self, name: str) -> str:
        """Say what those codes stand for, as in "1 is Mild; 2 is Severe"."""
        return "; ".join(f"{code:g} is {text}" for code, text in self.scale(name).items())

    def yes_or_no(self, name: str | None, value: Any) -> str:
        """Name the 0 or the 1 of an indicator."""
        return self._label(name).of_level(value) or ("yes" if value else "no")

    def value(self, variation: Variation, value: Any) -> str:
        """Name one value of a covariate, of whatever kind."""
        if variation.kind == "indicator":
            return self.yes_or_no(variation.name, value)
        own = self._label(variation.name).of_level(value)
        return own or (f"{value:.10g}" if variation.is_numeric else self.level(None, value))

    def expression(self, text: str) -> str:
        """Name an expression: by its own label, or by putting its columns' labels in it."""
        if self._label(text).name:
            return self.variable(text)

        def renamed(match: re.Match[str]) -> str:
            return match[1] or self.variable(match[2] or match[3])

        inner = _WRAPPED.fullmatch(text)
        bare = inner[1] if inner and _is_balanced(inner[1]) else text
        return _TEXT_OR_NAME.sub(renamed, re.sub(r"\bnp\.(?=\w+\()", "", bare))

    def outcome(self, name: str) -> str:
        """Name an auxiliary, a stratum or an offset, which is a column or an expression."""
        call = SpecialCall.find(name, {})
        if call and call.function == "Surv" and not self._label(name).name:
            match call.positional:
                case [time]:
                    return self.expression(time)
                case [_, status]:
                    return f"time to {self.expression(status)}"
        is_crossed = _CROSSED in name and name not in self.labels
        is_compound = is_crossed or _OPERATOR.search(name)
        return self.expression(name) if is_compound else self.variable(name)

    # The target.

    @property
    def target(self) -> str:
        """The target's name."""
        variable = self._target.variable
        if variable.parts and not self._label(variable.name).name:
            status = variable.parts[-1]
            if len(variable.parts) == 1:
                return self.outcome(status.name)
            return f"time to {self.event}"
        return self.outcome(variable.name)

    @property
    def classes(self) -> Classes:
        """The target's classes. Those with no label stay as they are."""
        variable = self._target.variable
        label = self._label(variable.parts[-1].name if variable.parts else variable.name)
        classes = self._target.classes
        return classes and tuple(label.of_level(each) or each for each in classes)

    @property
    def event(self) -> str:
        """What a binary target, or a time to an event, gives the risk of."""
        variable = self._target.variable
        assert self.classes is not None
        if len(variable.parts) == 1:
            return "the event"
        name = self.outcome(variable.parts[-1].name) if variable.parts else self.target
        return self._target.family.event_name(name, self.classes)

    @property
    def competing(self) -> tuple[Any, ...]:
        """The causes that compete with the event, if the target is a time that has any."""
        is_a_time = bool(self._target.variable.parts)
        return tuple((self.classes or ())[event_times.COMPETING :]) if is_a_time else ()

    @property
    def time_unit(self) -> str:
        """The unit of a time to an event, if its label has one."""
        parts = self._target.variable.parts
        return self._label(parts[0].name).stated_unit if parts else ""

    @property
    def follow_up(self) -> str:
        """The name of the time in a time to an event."""
        time = self._target.variable.parts[0].name
        if self._label(time).name:
            return self.variable(time)
        return f"Follow-up ({self.time_unit})" if self.time_unit else "Follow-up"

    @property
    def prediction(self) -> str:
        """What the rule predicts."""
        if self._target.variable.parts:
            return f"Risk of {self.event}"
        return self._family.prediction_title(self.target, self.classes)

    # The covariates.

    def _curve_of(self, factor: Factor) -> tuple[str, str] | None:
        """Give the column of a spline or a polynomial, and which of the two it is."""
        if not isinstance(factor, Code) or self._label(factor.text).name:
            return None
        expression = self.covariates.computed[factor].expression
        kind = _CURVED.get(expression.transform or "")
        return (expression.columns[0], kind) if kind and len(expression.columns) == 1 else None

    def _column_of(self, factor: Factor) -> str | None:
        """Name the column that a categorical factor is, if it is one."""
        levels = self.covariates.levels.get(factor)
        return (
            None if levels is None else column_behind(factor, levels, self.covariates.computed)[0]
        )

    def factor(self, factor: Factor) -> str:
        """Name one factor of a term."""
        if isinstance(factor, MissingIndicator):
            return f"{self.variable(factor.column)} is missing"
        if isinstance(factor, str):
            return self.variable(factor)
        if curve := self._curve_of(factor):
            return f"{self.variable(curve[0])}, {curve[1]}"
        column = self._column_of(factor)
        if column is not None and not self._label(factor.text).name:
            return self.variable(column)
        return self.expression(factor.text)

    def factor_level(self, factor: Factor, value: Any) -> str:
        """Name one level of a categorical factor."""
        if not isinstance(factor, Code):
            return self.level(str(factor), value)
        return self._label(factor.text).of_level(value) or self.level(
            self._column_of(factor), value
        )

    def term(self, term: Term) -> str:
        """Name a term."""
        return " × ".join(map(self.factor, term))

    def _coded_columns(self, factor: Factor, coding: Coding) -> list[str]:
        name = self.factor(factor)
        if coding.matrix is not None:
            return [f"{name}, contrast {k + 1}" for k in range(coding.matrix.shape[1])]
        levels = [self.factor_level(factor, each) for each in self.covariates.levels[factor].values]
        if coding.reference is None:
            return [f"{name}: {level}" for level in levels]
        reference = levels.pop(coding.reference)
        return [f"{name}: {level} vs {reference}" for level in levels]

    def _numeric_columns(self, factor: Factor, width: int) -> list[str]:
        name = self.factor(factor)
        if width > 1:
            return [f"{name} {k + 1}" for k in range(width)]
        if factor in self.covariates.binary and self.has_level_words(str(factor)):
            yes, no = (self.yes_or_no(str(factor), value) for value in (1, 0))
            return [f"{name}: {yes} vs {no}"]
        return [name]

    def _term_columns(self, term: Term, width: int) -> list[str]:
        """Name a term's columns, in which the first factor's change fastest."""
        levels = self.covariates.levels
        blocks = self.covariates.blocks.get(term, [[(factor, None) for factor in term]])
        coded_width = sum(
            math.prod(coding.width(len(levels[each].values)) for each, coding in block if coding)
            for block in blocks
        )
        computed = [each for each in term if isinstance(each, Code) and each not in levels]
        if width > coded_width and len(computed) > 1:  # which of them is wide is not known
            return [f"{self.term(term)} {k + 1}" for k in range(width)]
        names = []
        for block in blocks:
            parts = [
                self._coded_columns(factor, coding)
                if coding
                else self._numeric_columns(
                    factor, width // coded_width if factor in computed else 1
                )
                for factor, coding in block
            ]
            names += [" × ".join(each[::-1]) for each in itertools.product(*parts[::-1])]
        return names

    @functools.cached_property
    def _columns(self) -> dict[str, str]:
        columns: dict[str, str] = {}
        for term, span in self.covariates.spans().items():
            if len(span):
                names = self.covariates.names[span.start : span.stop]
                columns.update(zip(names, self._term_columns(term, len(span)), strict=True))
        return columns

    def column(self, name: str) -> str:
        """Name a design column."""
        return self._columns.get(name) or self.variable(name)


def crossed_parts(name: str, level: str) -> list[tuple[str, str]]:
    """Pair the columns in a name such as "sex, smoker" with the parts of a level such as "0, 1"."""
    columns = name.split(_CROSSED)
    parts = level.split(_CROSSED)
    return list(zip(columns, parts, strict=True)) if len(columns) == len(parts) > 1 else []


def _is_balanced(text: str) -> bool:
    """Tell whether no bracket closes before it has opened, as in ``a) * I(b``."""
    depths = itertools.accumulate({"(": 1, ")": -1}.get(each, 0) for each in text)
    return min(depths, default=0) >= 0


def by_time(time: float, unit: str) -> str:
    """Write "by 5 years", or "by time 5" if the unit is not known."""
    if time == 1 and unit in _PLURAL_UNITS:
        unit = unit[:-1]
    return f"by {time:g} {unit}" if unit else f"by time {time:g}"
