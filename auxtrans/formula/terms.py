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

from ..data.remarks import Remarks
from ..errors import FormulaError, listing
from . import syntax
from .backend.parsing import Algebra, Section, Token, error_at, is_dot, split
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
        if not self.expressions:
            return list(dict.fromkeys(factors))  # type: ignore[arg-type]
        nested = (
            self.expressions[f].columns if isinstance(f, Code) else (label(f),) for f in factors
        )
        return list(dict.fromkeys(itertools.chain.from_iterable(nested)))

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
        return Expression.bind(syntax.normalise(text), columns, context, proposed)
    except FormulaError:
        raise
    except (SyntaxError, ValueError) as error:
        hint = syntax.hint_for_syntax(text)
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
        self._factors: dict[int, Factor] = {}
        self.expressions: dict[Code, Expression] = {}
        self.named: set[str] = set()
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
                try:
                    expression = bind(text, self._columns, self._context, proposed)
                except FormulaError as error:
                    raise error_at(token, str(error)) from None
                self._factors[token.source_start] = code = Code(expression.text)
                self.expressions[code] = expression
            elif kind == "name" and text not in self._columns:
                if text[:2] in ("i.", "c.") and text[2:] in self._columns:  # as in Stata
                    meant = f"C({text[2:]})" if text[0] == "i" else text[2:]
                    raise error_at(token, f"{text!r} is not a column. Write {meant}.")
                raise error_at(token, str(unknown_column(text, proposed)))
            elif kind == "name" or (text not in ("0", "1") and text in self._columns):
                self._factors[token.source_start] = text
                self.named.add(text)
            elif text == "0" and outcomes is not None:
                raise error_at(token, "The rule always has an intercept. Remove the 0.")

    def meaning(self, token: Token) -> list[Term]:
        """Give the terms of one operand."""
        if token.source_start in self._factors:
            return [(self._factors[token.source_start],)]
        if is_dot(token):
            return list(zip(self.dot))
        if token.token in ("0", "1"):
            return [()]
        raise error_at(token, "A column or an expression is expected here.")


def _outcomes(section: Section, algebra: Algebra, remarks: Remarks) -> list[Factor]:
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


def _covariates(
    section: Section, algebra: Algebra, names: _Names, dot: Sequence[str]
) -> tuple[Term, ...]:
    # formulaic takes 30 ms for every 1,000 terms, a third of a fit. In a plain sum, neighbouring
    # columns that the formula never names can stand as one.
    names.dot = []
    for apart, run in itertools.groupby(
        dot, (set(dot) if section.multiplies_dot else names.named).__contains__
    ):
        together = tuple(run)
        names.dot += together if apart else [together]
    terms: list[Any] = []
    for term in algebra.terms(section):
        terms += zip(term[0]) if term and isinstance(term[0], tuple) else [term]
    if any(not term for term, _ in algebra.removed):
        sign = next(
            (s for s, after in section.minus_signs if after.token == "1"), section.tokens[0]
        )
        raise error_at(sign, "The rule always has an intercept. Remove '- 1'.")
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
    for term, found in algebra.removed:
        if not found and not isinstance(term[0], tuple) and not any(f in hidden for f in term):
            name = term_label(term)  # type: ignore[arg-type]
            remarks.warn(
                f"'- {name}' removed nothing, since no such term comes before it. Check its "
                "spelling and its place; for a difference, write I(a - b).",
                "absent term",
                name,
            )


def _check_roles(formula: Formula, remarks: Remarks) -> None:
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
    (left, middle, *right) = split(text)
    for section in (left, *right):
        names.resolve(section)
    outcomes = Algebra(names.meaning, check_size)
    target, *others = _outcomes(left, outcomes, remarks)
    if others:
        raise error_at(
            left.tokens[1],
            "There can be only one target; other outcomes go after '|'. For a sum, write I(a + b).",
        )
    auxiliaries = [factor for section in right for factor in _outcomes(section, outcomes, remarks)]
    outcomes.removed.clear()

    hidden = {*reserved, *names.named}.union(*(e.columns for e in names.expressions.values()))
    names.resolve(middle, hidden)
    dot = [name for name in dict.fromkeys(columns) if name not in hidden]
    covariates = Algebra(names.meaning, check_size)
    terms = _covariates(middle, covariates, names, dot)
    for algebra in (outcomes, covariates):
        _check_algebra(algebra, hidden if any(map(is_dot, middle.operands)) else (), remarks)
    swept = frozenset(dot) - names.named
    formula = Formula(target, terms, tuple(auxiliaries), names.expressions, swept)
    _check_roles(formula, remarks)
    return formula
