"""Parsing a formula into its sections with formulaic, and pointing at its mistakes."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token

from ...errors import FormulaError, warn
from ..python_syntax import QUOTED

#: A node of formulaic's syntax tree: an operator with its arguments, or one token.
Node: TypeAlias = ASTNode | Token

SHAPE = "Write it as 'target ~ covariates | auxiliaries'."
_PARSER = DefaultFormulaParser(include_intercept=False)
OPERATORS = _PARSER.operator_resolver.operator_table
#: The characters of a long formula that an error shows, on either side of the place.
_SHOWN_BEFORE = 50
_SHOWN_AFTER = 40
#: formulaic counts the brackets even in text such as "(50,70]". So it is shown, in their place,
#: code points that Unicode never assigns.
_BRACKETS = "()[]"
_STAND_INS = "\ufdd0\ufdd1\ufdd2\ufdd3"
_HIDE_BRACKETS = str.maketrans(_BRACKETS, _STAND_INS)
_SHOW_BRACKETS = str.maketrans(_STAND_INS, _BRACKETS)


def pointed(formula: str, start: int, problem: str) -> FormulaError:
    """Build an error that points at a place in the formula."""
    first = max(start - _SHOWN_BEFORE, 0)
    line = formula[first : start + _SHOWN_AFTER].replace("\n", " ")
    indent = " " * (start - first)
    return FormulaError(f"{problem}\n\n    {line}\n    {indent}^")


def error_at(node: Node, problem: str) -> FormulaError:
    """Build an error that points at the start of a node."""
    while isinstance(node, ASTNode):
        node = node.args[0]
    return pointed(node.source, node.source_start, problem)


def _whole_tokens(formula: str) -> Iterator[Token]:
    """Have formulaic tokenise, without counting the brackets in quoted text."""

    def hide(match: re.Match[str]) -> str:
        return match[1].translate(_HIDE_BRACKETS) if match[1] else match[0]

    for token in tokenize(QUOTED.sub(hide, formula)):
        yield token.copy_with_attrs(token=token.token.translate(_SHOW_BRACKETS), source=formula)


def _tokens(formula: str) -> Iterator[Token]:
    """Tokenise. formulaic glues neighbouring operators together, which loses their places."""
    end = 0
    try:
        for token in _whole_tokens(formula):
            start = token.source_start
            end = token.source_end + 1
            if token.kind is Token.Kind.OPERATOR and formula[start] != "%":
                for match in re.finditer(r"\*\*|[-+](\s*[-+])*|\S", formula[start:end]):
                    symbol = "".join(match[0].split())
                    yield token.copy_with_attrs(token=symbol, source_start=start + match.start())
            else:
                yield token
    except FormulaicError:
        start = len(formula) - len(formula[end:].lstrip())
        problem = "A bracket or quote is not closed, or is misplaced."
        if formula[start : start + 1] == "%":
            problem = "'%' is not an operator here. For a remainder, write I(a % b)."
        raise pointed(formula, start, problem) from None


def _is_operand(token: Token) -> bool:
    return token.kind not in (Token.Kind.OPERATOR, Token.Kind.CONTEXT)


def _is(token: Token, *symbols: str) -> bool:
    """Tell whether a token is one of these operators or brackets."""
    return not _is_operand(token) and token.token in symbols


def _is_sign(token: Token) -> bool:
    return token.kind is Token.Kind.OPERATOR and not token.token.strip("+-")


def _is_inside_brackets(tokens: Sequence[Token], index: int) -> bool:
    closing = sum(_is(token, ")") for token in tokens[index:])
    opening = sum(_is(token, "(") for token in tokens[index:])
    return closing > opening


def _separators(formula: str, tokens: Sequence[Token]) -> list[int]:
    """Find the ``~`` among the tokens, and the ``|`` if there is one; refuse any other."""
    separators = [index for index, token in enumerate(tokens) if _is(token, "~", "|")]
    if not separators:
        raise pointed(formula, len(formula), f"The formula has no '~'. {SHAPE}")
    expected = iter("~|")
    for index in separators:
        token = tokens[index]
        if token.token != next(expected, None):
            raise error_at(token, f"This {token.token!r} is extra or misplaced. {SHAPE}")
        if token.token == "|" and _is_inside_brackets(tokens, index):
            raise error_at(
                token,
                "'|' cannot stand inside brackets. In place of a random effect, pass groups=.",
            )
    return separators


def _section_starts(formula: str, tokens: Sequence[Token]) -> list[int]:
    """Require a target, covariates and at most one list of auxiliaries; find where each starts."""
    separators = _separators(formula, tokens)
    places = [*(token.source_start for token in tokens), len(formula)]
    spans = itertools.pairwise([-1, *separators, len(tokens)])
    starts = []
    for (before, after), role in zip(spans, ("target", "covariates", "auxiliaries"), strict=False):
        if after == before + 1:
            problem = f"The formula is empty where the {role} should be. {SHAPE}"
            raise pointed(formula, places[after], problem)
        starts.append(places[before + 1])
    return starts


def _token_problem(token: Token, previous: Token | None, inside_brackets: bool) -> str | None:
    """Say why a token cannot follow the ``previous`` one, if it cannot."""
    is_operator = token.kind is Token.Kind.OPERATOR
    if is_operator and not _is_sign(token) and token.token not in OPERATORS:
        remedy = "Put arithmetic and comparisons inside I(...)."
        if token.token == "$":
            remedy = "Name the column alone; the frame is the second argument."
        return f"{token.token!r} is not an operator here. {remedy}"
    if previous is not None and _is(previous, ":") and _is(token, ":"):
        return "Write the function's name alone, without its package."
    closes = _is(token, ")", "]")
    if closes and not inside_brackets:
        return "This bracket closes nothing."
    follows_operand = previous is not None and (_is_operand(previous) or _is(previous, ")", "]"))
    if is_operator or closes:
        is_leading_sign = _is_sign(token) and (previous is None or _is(previous, "(", "~", "|"))
        if not follows_operand and not is_leading_sign:
            return "A column or an expression is expected here."
    elif follows_operand:
        return "An operator such as + is missing here, or a name needs backticks."
    return None


def _explain(formula: str, tokens: Sequence[Token]) -> FormulaError:
    """Find the first token that cannot follow its neighbour, once formulaic has refused them."""
    open_brackets: list[Token] = []
    previous: Token | None = None
    for token in tokens:
        if _is(token, "~", "|") and open_brackets:
            break
        if problem := _token_problem(token, previous, bool(open_brackets)):
            return error_at(token, problem)
        if _is(token, "(", "["):
            open_brackets.append(token)
        elif _is(token, ")", "]"):
            open_brackets.pop()
        previous = token
    if open_brackets:
        return error_at(open_brackets[-1], "This bracket is never closed.")
    return pointed(formula, len(formula), "A column or an expression is expected here.")


@dataclass(frozen=True)
class Section:
    """The target, the covariates or the auxiliaries, as formulaic parsed them."""

    tree: Node
    tokens: tuple[Token, ...]

    @property
    def operands(self) -> list[Token]:
        """List the names, expressions, numbers and dots, as written."""
        return list(filter(_is_operand, self.tokens))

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
            node, multiplied = waiting.pop()
            if isinstance(node, ASTNode):
                multiplied |= node.operator.symbol not in ("+", "-")
                waiting += [(argument, multiplied) for argument in node.args]
            elif multiplied and is_dot(node):
                return True
        return False


def is_dot(token: Token) -> bool:
    """Tell ``.`` from a column of that name in backticks."""
    return token.kind is Token.Kind.VALUE and token.token == "."


def _applies(node: Any, symbol: str) -> bool:
    return isinstance(node, ASTNode) and node.operator.symbol == symbol


def _section_trees(formula: str, tokens: Sequence[Token], has_auxiliaries: bool) -> list[Node]:
    """Have formulaic parse the tokens, and return the tree of each section."""
    try:
        tree = _PARSER.get_ast_from_tokens(tokens, context={})
    except (FormulaicError, AttributeError, IndexError):
        raise _explain(formula, tokens) from None
    if not _applies(tree, "~") or len(tree.args) != 2:
        raise _explain(formula, tokens)
    target, rest = tree.args
    if not has_auxiliaries:
        return [target, rest]
    if not _applies(rest, "|"):
        raise _explain(formula, tokens)
    return [target, *rest.args]


def _warn_of_repeated_signs(tokens: Sequence[Token]) -> None:
    for token in filter(_is_sign, tokens):
        minuses = token.token.count("-")
        if minuses > 1:
            meaning = "removes" if minuses % 2 else "adds"
            warn(
                f"The signs {' '.join(token.token)} count as one, which {meaning} the next term. "
                "Write a single sign."
            )


def split(formula: str) -> list[Section]:
    """Parse a whole formula into its two or three sections."""
    tokens = list(_tokens(formula))
    starts = _section_starts(formula, tokens)
    trees = _section_trees(formula, tokens, has_auxiliaries=len(starts) == 3)
    _warn_of_repeated_signs(tokens)
    within_sections = [token for token in tokens if not _is(token, "~", "|")]
    spans = itertools.pairwise([*starts, len(formula)])
    sections = []
    for tree, (start, end) in zip(trees, spans, strict=True):
        in_span = tuple(token for token in within_sections if start <= token.source_start < end)
        sections.append(Section(tree, in_span))
    return sections
