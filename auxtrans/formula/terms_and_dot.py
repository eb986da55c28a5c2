"""The three-part formula, ``target ~ covariates | auxiliaries``.

formulaic parses it and does the term algebra. This module decides what the names mean, what
``.`` may see, and whether the three roles are sound.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..data import Remarks
from ..errors import FormulaError, listing
from . import carets, hints
from .backend.algebra import Algebra
from .backend.split_at_bar import Section, Token, error_at, is_dot, split
from .expressions import Expression, unknown_column


@dataclass(frozen=True)
class Code:
    """A factor that is computed."""

    text: str


@dataclass(frozen=True)
class MissingIndicator:
    """A factor that is 1 where a column has a missing value."""

    column: str


#: A plain string is the name of a column.
Factor: TypeAlias = str | Code | MissingIndicator
Term: TypeAlias = tuple[Factor, ...]


def label(factor: Factor) -> str:
    """Give a factor's name as the user wrote it."""
    if isinstance(factor, str):
        return factor
    return factor.text if isinstance(factor, Code) else f"missing({factor.column})"


def term_label(term: Term) -> str:
    """Give a term's name."""
    return label(term[0]) if len(term) == 1 else ":".join(map(label, term))


@dataclass(frozen=True)
class Formula:
    """A parsed formula."""

    target: Factor
    terms: tuple[Term, ...]
    auxiliaries: tuple[Factor, ...]
    expressions: dict[Code, Expression]
    swept: frozenset[str] = frozenset()  #: the columns that only ``.`` brought in

    def columns(self, factors: Iterable[Factor]) -> list[str]:
        """List the columns that some factors read."""
        if not self.expressions:  # every factor is a column's name
            return list(dict.fromkeys(factors))  # type: ignore[arg-type]
        columns: list[str] = []
        for factor in factors:
            if isinstance(factor, Code):
                columns += self.expressions[factor].columns
            else:
                columns.append(label(factor))
        return list(dict.fromkeys(columns))

    @functools.cached_property
    def covariate_columns(self) -> list[str]:
        """List the columns that the covariates read."""
        return self.columns(itertools.chain.from_iterable(self.terms))

    @property
    def outcome_columns(self) -> list[str]:
        """List the columns that the outcomes read."""
        return self.columns((self.target, *self.auxiliaries))


def bind(
    text: str, columns: Collection[str], context: Mapping[str, Any], proposed: Collection[str]
) -> Expression:
    """Read one expression. Hints choose among the ``proposed`` columns."""
    try:
        return Expression.bind(carets.read(text, columns, context), columns, context, proposed)
    except FormulaError:
        raise
    except (SyntaxError, ValueError) as error:
        hint = hints.hint_for_syntax(text)
        raise FormulaError(f"This is not valid Python: {error.args[0]}.{hint}") from None
    except (RecursionError, MemoryError):
        raise FormulaError(
            "This expression is too long for Python. Compute it as a column before fitting."
        ) from None


class _Names:
    """Gives each operand of a formula its meaning."""

    def __init__(self, columns: Sequence[str], context: Mapping[str, Any]) -> None:
        self._columns = dict.fromkeys(columns)
        self._context = context
        self._factors: dict[int, Factor] = {}  # by where each operand starts in the formula
        self.expressions: dict[Code, Expression] = {}
        self.named: set[str] = set()  #: the columns that stand in the formula as operands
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
                self._bind(token, proposed)
            elif kind == "name" and text not in self._columns:
                raise error_at(token, self._not_a_column(text, proposed))
            elif kind == "name" or (text not in ("0", "1") and text in self._columns):
                self._factors[token.source_start] = text
                self.named.add(text)
            elif text == "0" and outcomes is not None:
                raise error_at(token, "The rule always has an intercept. Remove the 0.")

    def _bind(self, token: Token, proposed: Collection[str]) -> None:
        try:
            expression = bind(token.token, self._columns, self._context, proposed)
        except FormulaError as error:
            raise error_at(token, str(error)) from None
        code = Code(expression.text)
        self._factors[token.source_start] = code
        self.expressions[code] = expression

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


def _outcomes(section: Section, algebra: Algebra, remarks: Remarks) -> list[Factor]:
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
    if not any(terms):
        raise error_at(section.tokens[0], "No covariates are left. Name at least one.")
    return tuple(sorted(filter(None, terms), key=len))


def _check_algebra(algebra: Algebra, hidden: Collection[str], remarks: Remarks) -> None:
    """Warn of operators that did nothing. ``.`` never holds the ``hidden`` columns anyway."""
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
    covariates = set(formula.covariate_columns)
    for outcome in (formula.target, *formula.auxiliaries):
        columns = formula.columns([outcome])
        both = [name for name in columns if name in covariates]
        if both == columns:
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

    hidden = {*reserved, *names.named}
    for expression in names.expressions.values():
        hidden.update(expression.columns)
    names.resolve(covariate_section, hidden)
    dot = [name for name in dict.fromkeys(columns) if name not in hidden]
    covariate_algebra = Algebra(names.meaning, check_size)
    terms = _covariates(covariate_section, covariate_algebra, names, dot)

    has_dot = any(map(is_dot, covariate_section.operands))
    for algebra in (outcome_algebra, covariate_algebra):
        _check_algebra(algebra, hidden if has_dot else (), remarks)
    swept = frozenset(dot) - names.named
    formula = Formula(target, terms, tuple(auxiliaries), names.expressions, swept)
    _check_roles(formula, remarks)
    return formula
