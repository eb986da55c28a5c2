"""A rule as the plain values that ``calculator.js`` computes from, and what it must ask for."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ...data import match_levels
from ...design import MISSING_LEVEL, InputFills, Levels
from ...errors import collected_warnings
from ...formula import Code, Computed, Factor, MissingIndicator, Term, label, term_label
from ...rule import Rule
from ...storage import rule_schema
from .choices import as_column, find_choices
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
    typical: list[float] | None = None  #: the training centre and spread, both rounded
    remark: str = ""


def _level_table(levels: Levels, labels: Iterable[Any]) -> dict[str, Any]:
    """Say which level each value is, matching spellings as ``predict`` does."""
    others = sorted(filter(None, labels))
    found = match_levels(as_column("", others).labels(), levels.values)[0]
    pairs = [*zip(others, found.tolist(), strict=True)]
    pairs += [(cell(level), at) for at, level in enumerate(levels.values)]
    return {
        "count": len(levels.values),
        "known": [[value, at] for value, at in pairs if at >= 0],
        "gap": len(levels.values) - 1 if levels.values[-1] == MISSING_LEVEL else levels.commonest,
    }


class Model:
    """The calculator of a rule that is ready for sharing."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._spec = rule.covariates
        self._imputes = self._spec.imputer.imputes
        self._choices = find_choices(self._spec, rule.offset.computed if rule.offset else None)
        self._entries: dict[str, Entry] = {}
        self._factors = list(dict.fromkeys(f for term in self._spec.terms for f in term))
        with collected_warnings():  # they would be about the values that are tried, not the user's
            self._written = list(map(self._factor, self._factors))
            self._offset = self._write_offset()
        for name in self._entries.keys() & self._spec.required:
            self._entries[name].needed = True

    @property
    def entries(self) -> list[Entry]:
        """List what the calculator asks for."""
        return list(self._entries.values())

    def content(self) -> dict[str, Any]:
        """Give all that the script needs."""
        rule = self._rule
        family = self._rule.family
        keys = ("name", "options", "numbers", "needed", "typical")
        return {
            "entries": [
                {"key": key, **{name: getattr(entry, name) for name in keys}}
                for key, entry in self._entries.items()
            ],
            "factors": self._written,
            "terms": [self._term(term, at) for term, at in rule.spans().items()],
            "offset": self._offset,
            "baseline": rule.intercept + float(rule.summary.reference @ rule.coefficients),
            "imputes": self._imputes,
            "prediction": family.calculator(rule.target.classes),
        }

    def _column(self, name: str, needed: bool, fill: Any = None) -> Entry:
        if name not in self._entries:
            choices = self._choices.get(name, [])
            self._entries[name] = Entry(
                name, [each.text for each in choices], [each.number for each in choices]
            )
        entry = self._entries[name]
        entry.needed |= needed
        entry.fill = fill if entry.fill is None else entry.fill
        return entry

    def _direct(self, name: str, remark: str, options: Iterable[Any] = ()) -> str:
        """Ask for a value that cannot be computed, under a key that no column has."""
        key = name
        while key in self._entries or key in self._spec.columns:
            key += "'"
        self._entries[key] = Entry(name, list(map(str, options)), needed=True, remark=remark)
        return key

    def _factor(self, factor: Factor) -> dict[str, Any]:
        spec = self._spec
        levels = self._spec.levels.get(factor)
        labels: Iterable[Any] = ()
        if isinstance(factor, MissingIndicator):
            self._column(factor.column, needed=False)
            tree: Any = ["blank", factor.column]
        elif isinstance(factor, Code):
            fills = spec.imputer.of_inputs(factor)
            return self._expression(factor.text, spec.computed[factor], levels, fills)
        elif levels:
            fill = None if MISSING_LEVEL in levels.values else levels.values[levels.commonest]
            self._column(factor, not self._imputes, fill if self._imputes else None)
            values = [choice.value for choice in self._choices[factor]]
            labels = [value for value in values if isinstance(value, str)]
            tree = ["table", [factor], [*map(cell, values), None]]
        else:
            tree = self._plain_number(factor)
        return self._described(label(factor), tree, levels, labels)

    def _described(
        self, name: str, tree: Any, levels: Levels | None = None, labels: Iterable[Any] = ()
    ) -> dict[str, Any]:
        return {
            "name": name,
            "tree": tree,
            "levels": levels and _level_table(levels, labels),
            "rounding": self._spec.dialect.rounding,
        }

    def _plain_number(self, name: str) -> Any:
        spec = self._spec
        summary = self._rule.summary
        fill = spec.imputer.numbers.get(name)
        entry = self._column(name, fill is None, fill)
        if (name,) in spec.terms and not entry.options:
            at = self._rule.positions[spec.spans()[name,][0]]
            if summary.shareable[at]:
                centre = summary.centre[at]
                spread = summary.sd[at]
                entry.typical = [float(f"{centre:.12g}"), float(f"{spread:.1g}")]
        return ["column", name] if fill is None else ["fillna", ["column", name], fill]

    def _expression(
        self, name: str, computed: Computed, levels: Levels | None, fills: InputFills
    ) -> dict[str, Any]:
        translator = Translator(computed, self._choices, fills)
        try:
            tree = translator.tree()
        except (UntranslatableError, RecursionError):
            return self._described(name, self._ask_for(name, fills, levels), levels)
        for column in computed.types:
            self._column(column, fills.refuses_missing(computed, column), fills.values.get(column))
        return self._described(name, tree, levels, translator.labels)

    def _ask_for(self, name: str, fills: InputFills, levels: Levels | None) -> Any:
        remark = "This page cannot compute this term, so work it out and enter its value."
        for column, fill in fills.values.items():
            remark += f" If {column} is missing, use {fill}."
        if levels:
            key = self._direct(name, remark, levels.values)
            return ["table", [key], [*map(cell, levels.values), None]]
        pattern = re.compile(rf"(?:^|:)({re.escape(name)}\[[^\]]*\])")
        names = dict.fromkeys(x for each in self._spec.names for x in pattern.findall(each))
        return ["columns", *(["column", self._direct(each, remark)] for each in names or [name])]

    def _write_offset(self) -> dict[str, Any] | None:
        offset = self._rule.offset
        if offset is None:
            return None
        if offset.computed is not None:
            return self._expression(offset.name, offset.computed, None, InputFills())
        if not offset.replayable:
            key = self._direct("offset", "The fit was given its offset as numbers. Enter this one.")
            return self._described("offset", ["column", key])
        self._column(offset.name, needed=True)
        return self._described(offset.name, ["column", offset.name])

    def _term(self, term: Term, at: Any) -> dict[str, Any]:
        rule = self._rule
        blocks = self._spec.blocks.get(term, [[(factor, None) for factor in term]])
        return {
            "name": term_label(term),
            "blocks": [
                [
                    [self._factors.index(factor), rule_schema.write_coding(coding)]
                    for factor, coding in block
                ]
                for block in blocks
            ],
            "coefficients": rule.coefficients[at].tolist(),
            "typical": float(rule.summary.reference[at] @ rule.coefficients[at]),
        }
