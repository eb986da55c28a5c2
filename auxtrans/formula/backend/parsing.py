"""Parsing with formulaic, and applying its operators to the tree that it builds."""

from __future__ import annotations

import functools
import itertools
import math
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Factor, OrderedSet, Term, Token

from ...errors import FormulaError, warn

#: A node of formulaic's syntax tree: an operator with its arguments, or one token.
Node: TypeAlias = ASTNode | Token
Product: TypeAlias = tuple[Hashable, ...]

SHAPE = "Write it as 'target ~ covariates | auxiliaries'."
_PARSER = DefaultFormulaParser(include_intercept=False)
_OPERATORS = _PARSER.operator_resolver.operator_table


def pointed(formula: str, start: int, problem: str) -> FormulaError:
    """Build an error that points at a place in the formula."""
    left = max(start - 50, 0)
    line = formula[left : start + 40].replace("\n", " ")
    return FormulaError(f"{problem}\n\n    {line}\n    {' ' * (start - left)}^")


def error_at(node: Node, problem: str) -> FormulaError:
    """Build an error that points at the start of a node."""
    while isinstance(node, ASTNode):
        node = node.args[0]
    return pointed(node.source, node.source_start, problem)


def _tokens(formula: str) -> Iterator[Token]:
    """Tokenise. formulaic glues neighbouring operators together, which loses their places."""
    end = 0
    try:
        for token in tokenize(formula):
            start = token.source_start
            end = token.source_end + 1
            if token.kind is Token.Kind.OPERATOR and formula[start] != "%":
                for match in re.finditer(r"\*\*|[-+](\s*[-+])*|\S", formula[start:end]):
                    symbol = "".join(match[0].split())
                    at = start + match.start()
                    yield token.copy_with_attrs(token=symbol, source_start=at)
            else:
                yield token
    except FormulaicError:
        start = len(formula) - len(formula[end:].lstrip())
        problem = "A bracket or quote is not closed, or is misplaced."
        if formula[start : start + 1] == "%":
            problem = "'%' is not an operator here. For a remainder, write I(a % b)."
        raise pointed(formula, start, problem) from None


def _is(token: Token, *symbols: str) -> bool:
    return token.kind in (Token.Kind.OPERATOR, Token.Kind.CONTEXT) and token.token in symbols


def _is_sign(token: Token) -> bool:
    return token.kind is Token.Kind.OPERATOR and not token.token.strip("+-")


def _part_starts(formula: str, tokens: Sequence[Token]) -> list[int]:
    """Require a target, covariates and at most one list of auxiliaries; find where each starts."""
    cuts = [at for at, token in enumerate(tokens) if _is(token, "~", "|")]
    for at, expected in itertools.zip_longest(cuts, "~|"[: len(cuts)]):
        if tokens[at].token != expected:
            raise error_at(tokens[at], f"This {tokens[at].token!r} is extra or misplaced. {SHAPE}")
        if expected == "|" and sum(_is(t, ")") - _is(t, "(") for t in tokens[at:]) > 0:
            raise error_at(
                tokens[at],
                "'|' cannot stand inside brackets. In place of a random effect, pass groups=.",
            )
    if not cuts:
        raise pointed(formula, len(formula), f"The formula has no '~'. {SHAPE}")
    places = [*(token.source_start for token in tokens), len(formula)]
    spans = itertools.pairwise([-1, *cuts, len(tokens)])
    for (before, after), role in zip(spans, ("target", "covariates", "auxiliaries"), strict=False):
        if after == before + 1:
            raise pointed(
                formula, places[after], f"The formula is empty where the {role} should be. {SHAPE}"
            )
    return [places[at + 1] for at in (-1, *cuts)]


def _explain(formula: str, tokens: Sequence[Token]) -> FormulaError:
    """Find the first token that cannot follow its neighbour, once formulaic has refused them."""
    opened: list[Token] = []
    previous: Token | None = None
    for token in tokens:
        complete = previous is not None and (
            _is(previous, ")", "]")
            or previous.kind not in (Token.Kind.OPERATOR, Token.Kind.CONTEXT)
        )
        operator = token.kind is Token.Kind.OPERATOR
        if operator and not _is_sign(token) and token.token not in _OPERATORS:
            remedy = "Put arithmetic and comparisons inside I(...)."
            if token.token == "$":
                remedy = "Name the column alone; the frame is the second argument."
            return error_at(token, f"{token.token!r} is not an operator here. {remedy}")
        if _is(token, "~", "|") and opened:
            break
        if _is(token, ")", "]") and not opened:
            return error_at(token, "This bracket closes nothing.")
        if operator or _is(token, ")", "]"):
            leads = _is_sign(token) and (previous is None or _is(previous, "(", "~", "|"))
            if not complete and not leads:
                return error_at(token, "A column or an expression is expected here.")
        elif complete:
            return error_at(
                token, "An operator such as + is missing here, or a name needs backticks."
            )
        opened = [*opened, token] if _is(token, "(", "[") else opened
        opened = opened[:-1] if _is(token, ")", "]") else opened
        previous = token
    if opened:
        return error_at(opened[-1], "This bracket is never closed.")
    return pointed(formula, len(formula), "A column or an expression is expected here.")


@dataclass(frozen=True)
class Section:
    """The target, the covariates or the auxiliaries, as formulaic parsed them."""

    tree: Node
    start: int
    tokens: tuple[Token, ...]

    @property
    def operands(self) -> list[Token]:
        """List the names, expressions, numbers and dots, as written."""
        return [t for t in self.tokens if t.kind not in (Token.Kind.OPERATOR, Token.Kind.CONTEXT)]

    @property
    def minus_signs(self) -> list[tuple[Token, Token]]:
        """List each minus, with the token that follows it."""
        pairs = itertools.pairwise(self.tokens)
        return [(token, after) for token, after in pairs if _is_sign(token) and "-" in token.token]

    @property
    def multiplies_dot(self) -> bool:
        """Tell whether ``.`` is an operand of anything but a sum or a difference."""
        waiting = [(self.tree, False)]
        while waiting:
            node, inside = waiting.pop()
            if isinstance(node, ASTNode):
                inside |= node.operator.symbol not in ("+", "-")
                waiting += [(argument, inside) for argument in node.args]
            elif inside and is_dot(node):
                return True
        return False


def is_dot(token: Token) -> bool:
    """Tell ``.`` from a column of that name in backticks."""
    return token.kind is Token.Kind.VALUE and token.token == "."


def split(formula: str) -> list[Section]:
    """Parse a whole formula into its two or three sections."""
    tokens = list(_tokens(formula))
    starts = _part_starts(formula, tokens)
    try:
        tree = _PARSER.get_ast_from_tokens(tokens, context={})
    except (FormulaicError, AttributeError, IndexError):
        raise _explain(formula, tokens) from None
    if not isinstance(tree, ASTNode) or tree.operator.symbol != "~" or len(tree.args) != 2:
        raise _explain(formula, tokens)
    target, rest = tree.args
    if len(starts) == 3 and getattr(getattr(rest, "operator", None), "symbol", "") != "|":
        raise _explain(formula, tokens)
    for token in filter(_is_sign, tokens):
        if (count := token.token.count("-")) > 1:
            meaning = "removes" if count % 2 else "adds"
            warn(
                f"The signs {' '.join(token.token)} count as one, which {meaning} the next term. "
                "Write a single sign."
            )
    trees = [target, *(rest.args if len(starts) == 3 else [rest])]
    spans = itertools.pairwise([*starts, len(formula)])
    return [
        Section(
            node,
            start,
            tuple(t for t in tokens if start <= t.source_start < end and not _is(t, "~", "|")),
        )
        for node, (start, end) in zip(trees, spans, strict=True)
    ]


def _apply(symbol: str, left: Any, right: Any) -> Any:
    infix = next(operator for operator in _OPERATORS[symbol] if operator.arity == 2)
    return infix.to_terms(left, right)


def _union(sets: list[Any]) -> Any:
    """Add many sets of terms in pairs, since adding them one by one takes quadratic time."""
    if len(sets) == 1:
        return sets[0]
    return _apply("+", _union(sets[: len(sets) // 2]), _union(sets[len(sets) // 2 :]))


class Algebra:
    """Expands a section into terms with formulaic's operators, sizing each product first.

    ``meaning`` turns an operand into its terms; the empty term is the intercept. Factors reach
    formulaic under numbered names, so that no column's name can be mistaken for syntax.
    """

    def __init__(
        self, meaning: Callable[[Token], Sequence[Product]], check_size: Callable[[int], None]
    ) -> None:
        self._meaning = meaning
        self._check_size = check_size
        self._numbered: dict[Hashable, Factor] = {}
        self._factors: dict[str, Hashable] = {}
        #: Each term that a minus asked for, with whether it was there to be removed.
        self.removed: list[tuple[Product, bool]] = []
        #: Single terms that were raised to a power, which leaves them as they are.
        self.powers: list[tuple[Product, int]] = []

    def terms(self, section: Section) -> list[Product]:
        """Expand one section."""
        try:
            return [self._product(term) for term in self._expand(section.tree)]
        except RecursionError:
            raise error_at(section.tokens[0], "The brackets are nested too deeply.") from None

    def _product(self, term: Term) -> Product:
        return tuple(self._factors[factor.expr] for factor in term.factors)

    def _factor(self, factor: Hashable) -> Factor:
        if factor not in self._numbered:
            name = f"v{len(self._numbered)}"
            self._numbered[factor] = Factor(name, eval_method="lookup")
            self._factors[name] = factor
        return self._numbered[factor]

    def _expand(self, node: Node) -> Any:
        if isinstance(node, Token):
            return OrderedSet(Term(map(self._factor, each)) for each in self._meaning(node))
        symbol = node.operator.symbol
        if symbol in ("+", "-"):
            return self._sum(node)
        if symbol in ("**", "^"):
            return self._power(*node.args)
        left, right = map(self._expand, node.args)
        parents = {"/": left, "in": right}.get(symbol)
        if parents is None:
            return self._cross(symbol, left, right)
        return _apply(symbol, left, right) if parents else _apply("+", left, right)

    def _cross(self, symbol: str, left: Any, right: Any) -> Any:
        overlap = sum(term in left for term in right)
        self._check_size(len(left) * len(right) - math.comb(overlap, 2))
        return _apply(symbol, left, right)

    def _sum(self, node: Node) -> Any:
        steps: list[tuple[str, Node]] = []
        while isinstance(node, ASTNode) and node.operator.symbol in ("+", "-"):
            steps.append((node.operator.symbol, node.args[-1]))
            if len(node.args) == 1:
                break
            node = node.args[0]
        else:
            steps.append(("+", node))
        total = OrderedSet()
        for symbol, run in itertools.groupby(reversed(steps), key=lambda step: step[0]):
            terms = _union([self._expand(operand) for _, operand in run])
            if symbol == "-":
                self.removed += [(self._product(term), term in total) for term in terms]
            total = _apply(symbol, total, terms)
        return total

    def _power(self, base: Node, exponent: Node) -> Any:
        text = exponent.token if isinstance(exponent, Token) else ""
        if not text.isdecimal() or len(text) > 9 or int(text) < 1:
            raise error_at(exponent, "The power must be a positive whole number.")
        terms = self._expand(base)
        if len(terms) == 1:
            self.powers.append((self._product(*terms), int(text)))
        order = min(int(text), len(terms))
        self._check_size(sum(math.comb(len(terms), k + 1) for k in range(min(order, 20))))
        # formulaic's own power lists every ordering of the factors before it merges them.
        return functools.reduce(
            lambda so_far, _: _apply(":", so_far, terms), range(1, order), terms
        )
