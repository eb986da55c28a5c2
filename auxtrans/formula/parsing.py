"""The three-part formula, ``target ~ covariates | auxiliaries``.

formulaic parses it and does the term algebra. This module decides what the names mean, what
``.`` may see, and whether the three roles are sound.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from ..data import Remarks
from ..errors import FormulaError, listing
from .backend.algebra import Algebra
from .backend.split_at_bar import Section, Token, error_at, is_dot, split
from .expressions import Expression, unknown_column
from .special_calls import SpecialCall
from .terms import Code, Factor, Formula, Outcome, Special, Term, bind, label, term_label


class _Names:
    """Gives each operand of a formula its meaning."""

    def __init__(self, columns: Sequence[str], context: Mapping[str, Any]) -> None:
        self._columns = dict.fromkeys(columns)
        self._context = context
        self._factors: dict[int, Any] = {}  # by where each operand starts in the formula
        self.expressions: dict[Code, Expression] = {}
        self.named: set[str] = set()  #: the columns that stand in the formula as operands
        self.with_role: set[str] = set()  #: those that Surv(), strata() and offset() read
        #: What ``.`` stands for: columns, or runs of columns that the algebra need not tell apart.
        self.dot: list[Any] = []

    def resolve(self, section: Section, outcomes: Collection[str] | None = None) -> None:
        """Look up every name in a section. Given the ``outcomes``, it is the covariates."""
        proposed = [name for name in self._columns if name not in (outcomes or ())]
        for token in section.operands:
            kind = token.kind.value
            text = token.token
            if is_dot(token):
                if outcomes is None:
                    raise error_at(token, "'.' can stand only for covariates. Name each outcome.")
            elif kind == "python":
                self._bind(token, proposed, is_outcome=outcomes is None)
            elif kind == "name" and text not in self._columns:
                raise error_at(token, self._not_a_column(text, proposed))
            elif kind == "name" or (text not in ("0", "1") and text in self._columns):
                self._factors[token.source_start] = text
                self.named.add(text)
            elif text == "0" and outcomes is not None:
                raise error_at(token, "The rule always has an intercept. Remove the 0.")

    def _bind(self, token: Token, proposed: Collection[str], is_outcome: bool) -> None:
        try:
            call = SpecialCall.find(token.token, self._context)
            if call is None:
                self._factors[token.source_start] = self.code(token.token, proposed)
            else:
                self._factors[token.source_start] = self._special(call, proposed, is_outcome)
        except FormulaError as error:
            raise error_at(token, str(error)) from None

    def code(self, text: str, proposed: Collection[str] = ()) -> Code:
        """Read an expression, and keep it under its standard text."""
        expression = bind(text, self._columns, self._context, proposed)
        code = Code(expression.text)
        self.expressions[code] = expression
        return code

    def _special(self, call: SpecialCall, proposed: Collection[str], is_outcome: bool) -> Special:
        is_time = call.function == "Surv"
        if is_time != is_outcome:
            place = "is an outcome, so it goes before '~' or after '|'"
            if not is_time:
                place = "goes among the covariates, between '~' and '|'"
            raise FormulaError(f"{call.function}() {place}.")
        parts: list[Factor] = []
        for text in call.time_and_status() if is_time else call.columns():
            name = text.strip("`")
            is_column = name in self._columns and (text != name or text.isidentifier())
            part = name if is_column else self.code(text, proposed)
            self.with_role.update(
                [name] if isinstance(part, str) else self.expressions[part].columns
            )
            parts.append(part)
        return Special(call.function, tuple(parts))

    def _not_a_column(self, name: str, proposed: Collection[str]) -> str:
        prefix = name[:2]
        column = name[2:]
        if prefix in ("i.", "c.") and column in self._columns:  # as in Stata
            meant = f"C({column})" if prefix == "i." else column
            return f"{name!r} is not a column. Write {meant}."
        return str(unknown_column(name, proposed))

    def meaning(self, token: Token) -> list[Term]:
        """Give the terms of one operand."""
        if token.source_start in self._factors:
            return [(self._factors[token.source_start],)]
        if is_dot(token):
            return [(each,) for each in self.dot]
        if token.token in ("0", "1"):
            return [()]
        raise error_at(token, "A column or an expression is expected here.")


def _outcomes(section: Section, algebra: Algebra, remarks: Remarks) -> list[Outcome]:
    """List the outcomes in the section of the target or of the auxiliaries."""
    for sign, after in section.minus_signs:
        if after.token != "1" or after.kind.value != "value":
            raise error_at(
                sign,
                "Among the outcomes, a minus would remove one. For a difference, write I(a - b).",
            )
        remarks.warn("'- 1' beside an outcome changes nothing. To subtract, write I(a - 1).")
    terms: list[Any] = [term for term in algebra.terms(section) if term]
    if not terms or any(len(term) > 1 for term in terms):
        raise error_at(section.tokens[0], "Each outcome must be one column or one I(...).")
    return [term[0] for term in terms]


def _in_runs(dot: Sequence[str], separate: Collection[str]) -> list[str | tuple[str, ...]]:
    """Join neighbouring columns into tuples, but for those that must stay ``separate``."""
    # formulaic takes 30 ms for every 1,000 terms, a third of a fit. In a plain sum, neighbouring
    # columns that the formula never names can stand as one.
    runs: list[str | tuple[str, ...]] = []
    for is_separate, columns in itertools.groupby(dot, separate.__contains__):
        if is_separate:
            runs.extend(columns)
        else:
            runs.append(tuple(columns))
    return runs


def _covariates(
    section: Section, algebra: Algebra, names: _Names, dot: Sequence[str]
) -> tuple[Term, ...]:
    """Expand the covariates into terms, with those of fewer factors first."""
    names.dot = _in_runs(dot, set(dot) if section.multiplies_dot else names.named)
    terms: list[Any] = []
    for term in algebra.terms(section):
        if term and isinstance(term[0], tuple):  # a run of columns
            terms += [(column,) for column in term[0]]
        else:
            terms.append(term)
    if any(not term for term, _ in algebra.removed):
        signs = (sign for sign, after in section.minus_signs if after.token == "1")
        token = next(signs, section.tokens[0])
        raise error_at(token, "The rule always has an intercept. Remove '- 1'.")
    for term in terms:
        if len(term) > 1 and any(isinstance(factor, Special) for factor in term):
            problem = "strata() and offset() cannot be part of an interaction. Add them with +."
            raise error_at(section.tokens[0], f"In {term_label(term)}: {problem}")
    if not any(term and not isinstance(term[0], Special) for term in terms):
        raise error_at(section.tokens[0], "No covariates are left. Name at least one.")
    return tuple(sorted(filter(None, terms), key=len))


def _parts_of(function: str, terms: Iterable[Any]) -> tuple[Factor, ...]:
    """List the arguments of every ``strata`` term, or of every ``offset`` term."""
    calls = [term[0] for term in terms if isinstance(term[0], Special)]
    return tuple(
        dict.fromkeys(part for each in calls if each.function == function for part in each.parts)
    )


def _summed(offsets: Sequence[Factor], names: _Names) -> Factor | None:
    if len(offsets) < 2:
        return next(iter(offsets), None)
    texts = [f"`{each}`" if isinstance(each, str) else f"({label(each)})" for each in offsets]
    return names.code(" + ".join(texts))


def _check_algebra(algebra: Algebra, hidden: Collection[str], remarks: Remarks) -> None:
    """Warn of operators that did nothing. ``.`` never holds the ``hidden`` columns anyway."""
    if algebra.nests_with_in:
        remarks.note(
            "b %in% a stands for a + a:b here. In R it is a:b alone, so write that for R's."
        )
    for term, power in algebra.powers:
        name = term_label(term)  # type: ignore[arg-type]
        remarks.warn(
            f"A power crosses terms, so {name}**{power} is just {name}. Write I({name}**{power}).",
            "power",
            name,
        )
    for term, was_present in algebra.removed:
        if was_present or isinstance(term[0], tuple) or any(factor in hidden for factor in term):
            continue
        name = term_label(term)  # type: ignore[arg-type]
        remarks.warn(
            f"'- {name}' removed nothing, since no such term comes before it. Check its spelling "
            "and its place; for a difference, write I(a - b).",
            "absent term",
            name,
        )


def _check_roles(formula: Formula, remarks: Remarks) -> None:
    """Refuse a column with two roles, and warn of a covariate that is part of an outcome."""
    if formula.target in formula.auxiliaries:
        raise FormulaError(
            f"The target {label(formula.target)!r} is also an auxiliary. Remove it from the right "
            "of '|'; it is pooled with them anyway."
        )
    if formula.strata and not isinstance(formula.target, Special):
        raise FormulaError(
            "strata() gives each level a baseline hazard, so it needs a target such as "
            "Surv(time, event). Write the column as a covariate, with C() if it holds numbers."
        )
    covariates = {*formula.covariate_columns, *formula.columns(formula.strata)}
    for outcome in (formula.target, *formula.auxiliaries):
        columns = formula.columns([outcome])
        both = [name for name in columns if name in covariates]
        if both == columns or (isinstance(outcome, Special) and set(both) & set(outcome.parts)):
            raise FormulaError(
                f"{listing(both)} is both an outcome and a covariate. An outcome is unknown for "
                "new rows, so remove it from one of the two."
            )
        if both:
            remarks.warn(
                f"The covariate {listing(both)} is also part of the outcome {label(outcome)}. That "
                "is sound only if it is known before the outcome, as a baseline score is. Compute "
                "the outcome as a column of its own to confirm this.",
                "baseline",
                label(outcome),
            )


def parse(
    text: str,
    columns: Sequence[str],
    reserved: Collection[str],
    context: Mapping[str, Any],
    check_size: Callable[[int], None],
    remarks: Remarks,
) -> Formula:
    """Parse a formula. ``.`` is every column that is neither ``reserved`` nor in an outcome."""
    names = _Names(columns, context)
    target_section, covariate_section, *auxiliary_sections = split(text)
    for section in (target_section, *auxiliary_sections):
        names.resolve(section)
    outcome_algebra = Algebra(names.meaning, check_size)
    target, *others = _outcomes(target_section, outcome_algebra, remarks)
    if others:
        raise error_at(
            target_section.tokens[1],
            "There can be only one target; other outcomes go after '|'. For a sum, write I(a + b).",
        )
    auxiliaries = []
    for section in auxiliary_sections:
        auxiliaries += _outcomes(section, outcome_algebra, remarks)
    outcome_algebra.removed.clear()  # _outcomes has warned of each minus

    hidden = {*reserved, *names.named, *names.with_role}
    for expression in names.expressions.values():
        hidden.update(expression.columns)
    names.resolve(covariate_section, hidden)
    hidden |= names.with_role
    dot = [name for name in dict.fromkeys(columns) if name not in hidden]
    covariate_algebra = Algebra(names.meaning, check_size)
    terms = _covariates(covariate_section, covariate_algebra, names, dot)

    has_dot = any(map(is_dot, covariate_section.operands))
    for algebra in (outcome_algebra, covariate_algebra):
        _check_algebra(algebra, hidden if has_dot else (), remarks)
    swept = frozenset(dot) - names.named
    formula = Formula(
        target=target,
        terms=tuple(term for term in terms if not isinstance(term[0], Special)),
        auxiliaries=tuple(auxiliaries),
        expressions=names.expressions,
        swept=swept,
        strata=_parts_of("strata", terms),
        offset=_summed(_parts_of("offset", terms), names),
    )
    _check_roles(formula, remarks)
    return formula
