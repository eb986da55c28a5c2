"""A rule as the plain values that ``calculator.js`` computes from, and what it must ask for."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from ...arrays import Ints, to_digits
from ...data import match_levels
from ...design import (
    MISSING_LEVEL,
    FillRegression,
    InputFills,
    Levels,
    column_behind,
    level_positions,
)
from ...errors import collected_warnings
from ...formula import Code, Computed, Factor, MissingIndicator, Term, label
from ...rule import Rule
from ...storage import rule_schema
from .choices import ANY_OTHER, Choice, as_column, find_choices
from .fills import write_regression
from .predictions import display_of
from .probing import UntranslatableError, cell
from .translation import Translator


@dataclass
class Entry:
    """One thing that the calculator asks for: a number, or one of some ``options``."""

    name: str
    options: list[str] = field(default_factory=list)
    numbers: list[float | None] = field(default_factory=list)  #: what each option is as a number
    needed: bool = False  #: a blank costs the prediction
    fill: Any = None  #: what stands in for a blank, if one value does
    typical: list[float] | None = None  #: the training centre and standard deviation, rounded
    remark: str = ""
    regressed: bool = False  #: a blank is filled from the other entries
    only_fills: bool = False  #: no term reads it, but it helps to fill a blank in another entry


def _level_table(levels: Levels, labels: Iterable[Any]) -> dict[str, Any]:
    """Say which level each value is, matching spellings as ``predict`` does."""
    spellings = sorted(filter(None, labels))
    matches = match_levels(as_column("", spellings).labels(), levels.values)[0].tolist()
    known: list[list[Any]] = [
        [spelling, position]
        for spelling, position in zip(spellings, matches, strict=True)
        if position >= 0
    ]
    known += [[cell(level), position] for position, level in enumerate(levels.values)]
    last = len(levels.values) - 1
    return {
        "count": len(levels.values),
        "known": known,
        "missing": last if levels.values[last] == MISSING_LEVEL else levels.commonest,
    }


def _lookup_tree(key: str, values: Iterable[Any]) -> list[Any]:
    """Write the tree that gives the value of an entry's chosen option. A blank comes last."""
    return ["table", [key], [*map(cell, values), None]]


def _write_entry(key: str, entry: Entry) -> dict[str, Any]:
    return {
        "key": key,
        "name": entry.name,
        "options": entry.options,
        "numbers": entry.numbers,
        "needed": entry.needed,
        "typical": entry.typical,
        "onlyFills": entry.only_fills,
    }


class CalculatorRule:
    """A rule that is ready for sharing, translated for the script.

    Each factor becomes a tree of the script's operations. Writing the trees collects the entries
    that they read.
    """

    def __init__(self, rule: Rule, horizon: float | None = None) -> None:
        covariates = rule.covariates
        self._rule = rule
        self._covariates = covariates
        self._words = rule.words
        self._choices = find_choices(covariates, rule.offset.computed if rule.offset else None)
        self._entries: dict[str, Entry] = {}
        self._factors = list(dict.fromkeys(factor for term in covariates.terms for factor in term))
        with collected_warnings():  # they would be about the values that are tried, not the user's
            self._written_factors = [self._write_factor(factor) for factor in self._factors]
            self._written_offset = self._write_offset()
        self.display = display_of(rule, horizon, self._ask_for_stratum())
        for name in self._entries.keys() & covariates.required:
            self._entries[name].needed = True
        self._regressions = self._ask_for_predictors()

    @property
    def entries(self) -> list[Entry]:
        """List what the calculator asks for."""
        return list(self._entries.values())

    def content(self) -> dict[str, Any]:
        """Return all that the script needs."""
        rule = self._rule
        return {
            "entries": [_write_entry(key, entry) for key, entry in self._entries.items()],
            "factors": self._written_factors,
            "terms": [self._write_term(term, span) for term, span in rule.spans().items()],
            "offset": self._written_offset,
            "baseline": rule.intercept + float(rule.reference @ rule.coefficients),
            "imputes": self._covariates.imputer.imputes,
            "regressions": [write_regression(each, self._choices) for each in self._regressions],
            "prediction": self.display.content,
        }

    # What the calculator asks for.

    def _ask_for_column(self, name: str, needed: bool, fill: Any = None) -> Entry:
        """Ask for a column of the data, once however many factors read it."""
        if name not in self._entries:
            choices = self._choices.get(name, [])
            options = [self._option(name, choice) for choice in choices]
            numbers = [choice.number for choice in choices]
            codebook = self._words.codebook(name)
            remark = f"{codebook}." if codebook and not choices else ""
            self._entries[name] = Entry(self._words.variable(name), options, numbers, remark=remark)
        entry = self._entries[name]
        entry.needed |= needed
        if entry.fill is None:
            entry.fill = self._words.level(name, fill) if self._has_words(name, fill) else fill
        return entry

    def _has_words(self, name: str, value: Any) -> bool:
        label = self._rule.labels.get(name)
        return label is not None and value is not None and label.of_level(value) is not None

    def _option(self, name: str, choice: Choice) -> str:
        if choice.text != ANY_OTHER and self._has_words(name, choice.value):
            return self._words.level(name, choice.value)
        return choice.text

    def _ask_for_value(self, name: str, remark: str, options: Iterable[Any] = ()) -> str:
        """Ask for a value that cannot be computed. Return its key, which no column has."""
        key = name
        while key in self._entries or key in self._covariates.columns:
            key += "'"
        self._entries[key] = Entry(name, list(map(str, options)), needed=True, remark=remark)
        return key

    def _ask_for_stratum(self) -> str | None:
        strata = self._rule.strata
        if strata is None:
            return None
        remark = "This stratum chooses the baseline hazard. No other field fills it in."
        levels = [self._words.level(strata.name, each) for each in strata.levels.values]
        return self._ask_for_value(self._words.outcome(strata.name), remark, levels)

    def _ask_for_predictors(self) -> list[FillRegression]:
        """Ask for the columns that help to fill blanks; list the regressions that do it."""
        filled = dict.fromkeys(name for each in self._written_factors for name in each["filled"])
        regressions = list(filter(None, map(self._covariates.imputer.regression, filled)))
        for regression in regressions:
            self._entries[regression.column.name].regressed = True
            for column, _ in regression.predictors:
                if column.name not in self._entries:
                    self._ask_for_column(column.name, needed=False).only_fills = True
        return regressions

    def _typical(self, name: str) -> list[float] | None:
        """Return a numeric covariate's centre and standard deviation, if they may be shared."""
        if (name,) not in self._covariates.terms:
            return None
        summary = self._rule.summary
        span = self._covariates.spans()[name,]
        position = self._rule.positions[span[0]]
        if not summary.shareable[position]:
            return None
        return [to_digits(summary.centre[position], 12), to_digits(summary.sd[position], 1)]

    # What the script computes.

    def _write_factor(self, factor: Factor) -> dict[str, Any]:
        covariates = self._covariates
        levels = covariates.levels.get(factor)
        if isinstance(factor, MissingIndicator):
            self._ask_for_column(factor.column, needed=False)
            return self._written(label(factor), ["blank", factor.column], levels)
        if isinstance(factor, Code):
            fills = covariates.imputer.of_inputs(factor)
            computed = covariates.computed[factor]
            written = self._write_expression(factor.text, computed, levels, fills)
            columns = [name for name in computed.types if name not in computed.expression.guarded]
        else:
            written = (
                self._write_categorical(factor, levels) if levels else self._write_numeric(factor)
            )
            columns = [factor]
        return written | self._write_fills(factor, columns)

    def _write_fills(self, factor: Factor, columns: list[str]) -> dict[str, Any]:
        """Say which of a factor's ``columns`` a regression fills, and what it takes from that."""
        covariates = self._covariates
        imputer = covariates.imputer
        filled = [name for name in columns if imputer.regression(name) and name in self._entries]
        if imputer.as_recorded or not filled:
            return {"filled": filled}
        if factor not in covariates.levels:
            return {"filled": filled, "takesMean": isinstance(factor, str)}
        name, values = column_behind(factor, covariates.levels[factor], covariates.computed)
        regression = None if name is None else imputer.regression(name)
        positions = None if regression is None else level_positions(regression.column, values)
        chances = None if positions is None else {"key": name, "levels": positions.tolist()}
        return {"filled": filled, "chances": chances}

    def _written(
        self, name: str, tree: Any, levels: Levels | None = None, labels: Iterable[Any] = ()
    ) -> dict[str, Any]:
        """Put together a factor or the offset. ``labels`` are the texts that its tree can give."""
        return {
            "name": self._words.outcome(name),
            "tree": tree,
            "levels": _level_table(levels, labels) if levels else None,
            "rounding": self._covariates.dialect.rounding,
            "filled": [],
        }

    def _write_categorical(self, name: str, levels: Levels) -> dict[str, Any]:
        imputes = self._covariates.imputer.imputes
        fill = None
        if imputes and MISSING_LEVEL not in levels.values:
            fill = levels.values[levels.commonest]
        self._ask_for_column(name, needed=not imputes, fill=fill)
        values = [choice.value for choice in self._choices[name]]
        labels = [value for value in values if isinstance(value, str)]
        return self._written(name, _lookup_tree(name, values), levels, labels)

    def _write_numeric(self, name: str) -> dict[str, Any]:
        fill = self._covariates.imputer.numbers.get(name)
        entry = self._ask_for_column(name, needed=fill is None, fill=fill)
        if not entry.options:
            entry.typical = self._typical(name)
        tree: list[Any] = ["column", name]
        if fill is not None:
            tree = ["fillna", tree, fill]
        return self._written(name, tree)

    def _write_expression(
        self, name: str, computed: Computed, levels: Levels | None, fills: InputFills
    ) -> dict[str, Any]:
        translator = Translator(computed, self._choices, fills)
        try:
            tree = translator.tree()
        except (UntranslatableError, RecursionError):
            return self._written(name, self._entered_tree(name, fills, levels), levels)
        for column in computed.types:
            needed = fills.refuses_missing(computed, column)
            self._ask_for_column(column, needed, fills.values.get(column))
        return self._written(name, tree, levels, translator.labels)

    def _entered_tree(self, name: str, fills: InputFills, levels: Levels | None) -> list[Any]:
        """Ask the reader for an expression's value, and write the tree that reads the answer."""
        remark = "This page cannot compute this term, so work it out and enter its value."
        for column, fill in fills.values.items():
            if self._covariates.imputer.regression(column):
                remark += f" If {column} is missing, only the saved rule can fill it."
            else:
                remark += f" If {column} is missing, use {fill}."
        if levels:
            key = self._ask_for_value(name, remark, levels.values)
            return _lookup_tree(key, levels.values)
        keys = [self._ask_for_value(column, remark) for column in self._column_names(name)]
        return ["columns", *(["column", key] for key in keys)]

    def _column_names(self, name: str) -> list[str]:
        """List an expression's columns, such as ``f(x)[0]``, which may be parts of interactions."""
        pattern = re.compile(rf"(?:^|:)({re.escape(name)}\[[^\]]*\])")
        matches = [match for each in self._covariates.names for match in pattern.findall(each)]
        return list(dict.fromkeys(matches)) or [name]

    def _write_offset(self) -> dict[str, Any] | None:
        offset = self._rule.offset
        if offset is None:
            return None
        if offset.computed is not None:
            return self._write_expression(offset.name, offset.computed, None, InputFills())
        if not offset.replayable:
            remark = "The fit was given its offset as numbers. Enter this one."
            key = self._ask_for_value("offset", remark)
            return self._written("offset", ["column", key])
        self._ask_for_column(offset.name, needed=True)
        return self._written(offset.name, ["column", offset.name])

    def _write_term(self, term: Term, span: Ints) -> dict[str, Any]:
        uncoded = [(factor, None) for factor in term]
        blocks = []
        for block in self._covariates.blocks.get(term, [uncoded]):
            members = [
                [self._factors.index(factor), rule_schema.write_coding(coding)]
                for factor, coding in block
            ]
            blocks.append(members)
        coefficients = self._rule.coefficients[span]
        curve = self._rule.curves.get(self._rule.names[span[0]])
        return {
            "name": self._words.term(term),
            "curve": None if curve is None else asdict(curve),
            "blocks": blocks,
            "coefficients": coefficients.tolist(),
            "typical": float(self._rule.reference[span] @ coefficients),
        }
