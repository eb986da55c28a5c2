"""The three-part formula: ``target ~ covariates | auxiliaries``.

The operators and their precedence are formulaic's. They are applied here so that ``.`` can
leave out the outcomes, the cost stays linear in the number of terms, and a product is sized
before it is built.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..errors import FormulaError, listing, warn
from .backend import Token, lex, pointed
from .expressions import Expression, normalise, unknown_column


@dataclass(frozen=True)
class Code:
    """A factor that is computed. Any other factor is the name of a column."""

    text: str


Factor: TypeAlias = str | Code
Term: TypeAlias = tuple[Factor, ...]
_Terms: TypeAlias = dict[frozenset[Factor], Term]

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "in": 2, ":": 3, "**": 4, "^": 4}
_SHAPE = "Write it as 'target ~ covariates | auxiliaries'."


def label(factor: Factor) -> str:
    """Give a factor's name as the user wrote it."""
    return factor if isinstance(factor, str) else factor.text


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
        nested = ((f,) if isinstance(f, str) else self.expressions[f].columns for f in factors)
        return list(dict.fromkeys(itertools.chain.from_iterable(nested)))

    @property
    def covariate_columns(self) -> list[str]:
        """List the columns that the covariates read."""
        return self.columns(itertools.chain.from_iterable(self.terms))


def _precedence(token: Token) -> int:
    return _PRECEDENCE.get(token.text, 0) if token.kind == "operator" else 0


def _collect(terms: Iterable[Iterable[Factor]]) -> _Terms:
    collected: _Terms = {}
    for factors in terms:
        term = tuple(dict.fromkeys(factors))
        collected.setdefault(frozenset(term), term)
    return collected


class _Parser:
    """Turns the tokens of one part into terms. The empty term is the intercept."""

    def __init__(
        self,
        text: str,
        columns: Collection[str],
        context: Mapping[str, Any],
        check_size: Callable[[int], None],
    ) -> None:
        self._text, self._columns, self._context = text, columns, context
        self._check_size = check_size
        self.expressions: dict[Code, Expression] = {}
        self.named: set[str] = set()

    def terms(self, tokens: Sequence[Token], end: int, dot: Sequence[str] | None) -> list[Term]:
        """Read one part, in which ``.`` stands for the columns ``dot``."""
        self._tokens, self._dot = [Token("end", "", end), *reversed(tokens)], dot
        try:
            terms = self._operation(0)
        except RecursionError:
            raise self._error(tokens[0], "The brackets are nested too deeply.") from None
        token = self._tokens[-1]
        if token.kind == "context" and token.text == ")":
            raise self._error(token, "This bracket closes nothing.")
        if token.kind != "end":
            raise self._unexpected(token)
        return [term for term in terms.values() if term]

    def _error(self, token: Token, problem: str) -> FormulaError:
        return pointed(self._text, token.start, problem)

    def _unexpected(self, token: Token) -> FormulaError:
        if token.kind == "operator":
            return self._error(
                token,
                f"{token.text!r} is not an operator here. Put arithmetic and comparisons inside "
                "I(...).",
            )
        return self._error(
            token, "An operator such as + is missing here, or a name needs backticks."
        )

    def _operation(self, floor: int) -> _Terms:
        sign = _precedence(self._tokens[-1]) == 1 and floor <= 1  # as in 'a + -b'
        left = {} if sign else self._operand()
        while _precedence(self._tokens[-1]) > floor:
            token = self._tokens.pop()
            if token.text in ("**", "^"):
                left = self._power(left)
                continue
            right = self._operation(_PRECEDENCE[token.text])
            if token.text == "-":
                if frozenset() in right and self._dot is not None:
                    raise self._error(token, "The rule always has an intercept. Remove '- 1'.")
                for key in right:
                    left.pop(key, None)
                continue
            if token.text == "in":
                left, right = right, left
            if token.text in ("/", "in"):
                right = self._product(_collect([itertools.chain(*left.values())]), right)
            elif token.text == "*":
                right = self._product(left, right, first=right)
            elif token.text == ":":
                left, right = self._product(left, right), {}
            for key, term in right.items():
                left.setdefault(key, term)
        return left

    def _product(self, left: _Terms, right: _Terms, first: _Terms | None = None) -> _Terms:
        overlap = len(left.keys() & right.keys())
        self._check_size(len(left) * len(right) - math.comb(overlap, 2))
        products = (a + b for a in left.values() for b in right.values())
        return _collect(itertools.chain((first or {}).values(), products))

    def _power(self, base: _Terms) -> _Terms:
        token = self._tokens.pop()
        if token.kind != "value" or not token.text.isdecimal() or int(token.text) < 1:
            raise self._error(token, "The power must be a positive whole number.")
        if len(base) == 1:
            name = ":".join(map(label, *base.values()))
            warn(
                f"A power crosses terms, so {name}**{token.text} is just {name}. Write "
                f"I({name}**{token.text})."
            )
        orders = range(1, min(int(token.text), len(base)) + 1)
        self._check_size(sum(math.comb(len(base), order) for order in orders[:20]))
        chosen = (itertools.combinations(base.values(), order) for order in orders)
        return _collect(itertools.chain(*terms) for terms in itertools.chain(*chosen))

    def _operand(self) -> _Terms:
        token = self._tokens.pop()
        if token.kind == "context" and token.text == "(":
            inner = self._operation(0)
            closing = self._tokens.pop()
            if closing.kind == "end":
                raise self._error(token, "This bracket is never closed.")
            if (closing.kind, closing.text) != ("context", ")"):
                raise self._unexpected(closing)
            return inner
        if (token.kind, token.text) == ("value", "."):
            if self._dot is None:
                raise self._error(token, "'.' can stand only for covariates. Name each outcome.")
            return {frozenset(term): term for term in zip(self._dot)}
        numbered = token.kind == "value" and token.text not in ("0", "1")
        if token.kind == "name" or (numbered and token.text in self._columns):
            if token.text not in self._columns:
                raise self._error(token, str(unknown_column(token.text, self._columns)))
            self.named.add(token.text)
            return _collect([[token.text]])
        if token.kind == "python":
            return _collect([[self._code(token)]])
        if token.text == "1" or (token.text == "0" and self._dot is None):
            return _collect([[]])
        if token.text == "0":
            raise self._error(token, "The rule always has an intercept. Remove the 0.")
        raise self._error(token, "A column or an expression is expected here.")

    def _code(self, token: Token) -> Code:
        try:
            code = Code(normalise(token.text))
        except (SyntaxError, ValueError) as error:
            raise self._error(token, f"This is not valid Python: {error.args[0]}.") from None
        try:
            self.expressions[code] = Expression.bind(code.text, self._columns, self._context)
        except FormulaError as error:
            raise self._error(token, str(error)) from None
        return code


def _split(text: str) -> list[tuple[list[Token], int]]:
    """Cut at ``~`` and ``|``; give each part's tokens and where it ends."""
    parts: list[tuple[list[Token], int]] = []
    tokens: list[Token] = []
    for token in lex(text):
        if token.kind == "operator" and token.text in ("~", "|"):
            if len(parts) > 1 or token.text != "~|"[len(parts)]:
                raise pointed(
                    text, token.start, f"This {token.text!r} is extra or misplaced. {_SHAPE}"
                )
            parts.append((tokens, token.start))
            tokens = []
        else:
            tokens.append(token)
    parts.append((tokens, len(text)))
    if len(parts) == 1:
        raise pointed(text, len(text), f"The formula has no '~'. {_SHAPE}")
    for (tokens, end), role in zip(parts, ("target", "covariates", "auxiliaries"), strict=False):
        if not tokens:
            raise pointed(text, end, f"The formula is empty where the {role} should be. {_SHAPE}")
    return parts


def _check_roles(formula: Formula) -> None:
    if formula.target in formula.auxiliaries:
        raise FormulaError(
            f"The target {label(formula.target)!r} is also an auxiliary. Remove it from the right "
            "of '|'; it is pooled with them anyway."
        )
    covariates = set(formula.covariate_columns)
    for outcome in (formula.target, *formula.auxiliaries):
        columns = formula.columns([outcome])
        shared = [name for name in columns if name in covariates]
        if shared == columns:
            raise FormulaError(
                f"{listing(shared)} is both an outcome and a covariate. An outcome is unknown for "
                "new rows, so remove it from one of the two."
            )
        if shared:
            warn(
                f"The covariate {listing(shared)} is also part of the outcome {label(outcome)}. "
                "That is sound only if it is known before the outcome, as a baseline score is. "
                "Compute the outcome as a column of its own to confirm this."
            )


def parse(
    text: str,
    columns: Sequence[str],
    reserved: Collection[str],
    context: Mapping[str, Any],
    check_size: Callable[[int], None],
) -> Formula:
    """Parse a formula. ``.`` is every column that is neither ``reserved`` nor in an outcome."""
    parser = _Parser(text, dict.fromkeys(columns), context, check_size)
    left, middle, *right = _split(text)
    outcomes = [parser.terms(*part, dot=None) for part in (left, *right)]
    for terms, (tokens, _) in zip(outcomes, (left, *right), strict=True):
        if not terms or any(len(term) > 1 for term in terms):
            raise pointed(text, tokens[0].start, "Each outcome must be one column or one I(...).")
    if len(outcomes[0]) > 1:
        raise pointed(
            text, left[0][1].start, "There can be only one target; other outcomes go after '|'."
        )
    target, *auxiliaries = (term[0] for term in itertools.chain(*outcomes))

    taken = {*reserved, *parser.named}.union(*(e.columns for e in parser.expressions.values()))
    dot = [name for name in dict.fromkeys(columns) if name not in taken]
    terms = sorted(parser.terms(*middle, dot=dot), key=len)
    if not terms:
        raise pointed(text, middle[0][0].start, "No covariates are left. Name at least one.")
    swept = frozenset(dot) - parser.named
    formula = Formula(target, tuple(terms), tuple(auxiliaries), parser.expressions, swept)
    _check_roles(formula)
    return formula
