"""Expanding a parsed section into terms, with formulaic's operators."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

from formulaic.parser.types import ASTNode, Factor, OrderedSet, Term, Token

from .split_at_bar import OPERATORS, Node, Section, error_at

#: A term, as the factors that it multiplies.
Product: TypeAlias = tuple[Hashable, ...]

#: A longer power is refused before it is read as a number.
_MOST_POWER_DIGITS = 9
#: Interactions are counted up to this order, which alone means over a million terms.
_HIGHEST_COUNTED_ORDER = 20


def _apply(symbol: str, left: Any, right: Any) -> Any:
    infix = next(operator for operator in OPERATORS[symbol] if operator.arity == 2)
    return infix.to_terms(left, right)


def _union(sets: list[Any]) -> Any:
    """Add many sets of terms in pairs, since adding them one by one takes quadratic time."""
    if len(sets) == 1:
        return sets[0]
    middle = len(sets) // 2
    return _apply("+", _union(sets[:middle]), _union(sets[middle:]))


def _signed_operands(node: Node) -> list[tuple[str, Node]]:
    """List a sum's operands from left to right, each with its sign, without recursion."""
    operands: list[tuple[str, Node]] = []
    while isinstance(node, ASTNode) and node.operator.symbol in ("+", "-"):
        operands.append((node.operator.symbol, node.args[-1]))
        if len(node.args) == 1:  # the sum begins with a sign
            return operands[::-1]
        node = node.args[0]
    operands.append(("+", node))
    return operands[::-1]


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
        self.nests_with_in = False  #: it has met ``b %in% a``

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
        self.nests_with_in |= symbol == "in"
        # a / b and b %in% a both nest b within the terms of a.
        parents = {"/": left, "in": right}.get(symbol)
        if parents is None:
            return self._cross(symbol, left, right)
        return _apply(symbol, left, right) if parents else _apply("+", left, right)

    def _cross(self, symbol: str, left: Any, right: Any) -> Any:
        overlap = sum(term in left for term in right)
        self._check_size(len(left) * len(right) - math.comb(overlap, 2))
        return _apply(symbol, left, right)

    def _sum(self, node: Node) -> Any:
        total = OrderedSet()
        for symbol, run in itertools.groupby(_signed_operands(node), key=lambda pair: pair[0]):
            terms = _union([self._expand(operand) for _, operand in run])
            if symbol == "-":
                self.removed += [(self._product(term), term in total) for term in terms]
            total = _apply(symbol, total, terms)
        return total

    def _power(self, base: Node, exponent: Node) -> Any:
        text = exponent.token if isinstance(exponent, Token) else ""
        if not text.isdecimal() or len(text) > _MOST_POWER_DIGITS or int(text) < 1:
            raise error_at(exponent, "The power must be a positive whole number.")
        power = int(text)
        terms = self._expand(base)
        if len(terms) == 1:
            self.powers.append((self._product(*terms), power))
        order = min(power, len(terms))
        counted_orders = range(1, min(order, _HIGHEST_COUNTED_ORDER) + 1)
        self._check_size(sum(math.comb(len(terms), each) for each in counted_orders))
        # formulaic's power lists every ordering of the factors before it merges them.
        crossed = terms
        for _ in range(order - 1):
            crossed = _apply(":", crossed, terms)
        return crossed
