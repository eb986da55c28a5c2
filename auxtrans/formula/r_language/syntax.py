"""R's operators and dotted names, which Python cannot parse.

Each of R's operators becomes a call of a function that has its symbol for a name, so that
``!x %in% 1:2`` is the tree of ``!(%in%(x, :(1, 2)))``. From the tightest down, R's order is
``^``, a sign, ``:``, ``%in%`` and ``%%``, arithmetic, comparisons, ``!``, ``&`` and ``|``.
"""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Callable, Collection

NOT = "!"
IN = "%in%"
RANGE = ":"
OPERATORS = (NOT, IN, RANGE)

_TOKEN = re.compile(
    r"""[A-Za-z]{0,2}(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`[^`]*`"""  # text, and backticks
    r"|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*"  # a number
    r"|\.?\w[\w.]*"  # a name, or an attribute
    r"|%in%|%/%|%%|\*\*|//|[<>=!]=|<<|>>|\S"
)
_SAME_AS_PYTHONS = {"%%": "%", "%/%": "//"}
_POWERS = ("^", "**")
_SIGNS = ("-", "+", "~")
#: What ends the operand of a ``!``.
_LOOSER_THAN_NOT = ("&", "|", "and", "or", ",", "if", "else", "for")
#: Marks brackets that Python's writer must not drop.
_KEPT = "_kept_"


def _rewritten(text: str, rewrite: Callable[[list[str], str], list[str]]) -> str:
    """Rewrite the tokens within each pair of brackets, which then count as one token."""
    levels: list[list[str]] = [["("]]
    for token in _TOKEN.findall(text):
        if token in ("(", "[", "{"):
            levels.append([token])
        elif token in (")", "]", "}") and len(levels) > 1:
            bracket, *inside = levels.pop()
            levels[-1].append(bracket + " ".join(rewrite(inside, bracket)) + token)
        else:
            levels[-1].append(token)
    if len(levels) > 1:
        raise SyntaxError("a bracket is never closed")
    return " ".join(rewrite(levels[0][1:], "("))


def _is_value(token: str) -> bool:
    """Tell a name, a constant or a pair of brackets from an operator."""
    is_operator_word = keyword.iskeyword(token) and token not in ("True", "False", "None")
    return bool(re.match(r"""[\w.(\[{"'`]""", token)) and not is_operator_word


def _is_tight(tokens: list[str], position: int) -> bool:
    """Tell whether a token binds more tightly than ``:`` does."""
    token = tokens[position]
    if token in _SIGNS:
        return position == 0 or not _is_value(tokens[position - 1])
    return token in _POWERS or _is_value(token)


def _operand_span(tokens: list[str], position: int) -> tuple[int, int]:
    """Find the tokens of an operator's two operands, with the operator between them."""
    start = position
    while start > 0 and _is_tight(tokens, start - 1):
        start -= 1
    end = position + 1
    while end < len(tokens) and _is_tight(tokens, end):
        end += 1
    if start == position or end == position + 1:
        raise SyntaxError(f"{tokens[position]} needs a value on each side")
    return start, end


def _is_only_rs_name(name: str) -> bool:
    """Tell whether a dotted name is one that Python refuses, such as ``is.na`` or ``dose.1``."""
    if not re.fullmatch(r"[^\W\d]\w*(\.\w+)+", name):
        return False
    return any(keyword.iskeyword(part) or not part.isidentifier() for part in name.split("."))


class _Translation:
    """Writes R as Python, with a stand-in for each name that Python refuses."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}

    def _stand_in(self, name: str) -> str:
        stand_in = f"_r{len(self.names)}_"
        self.names[stand_in] = name
        return stand_in

    def _word(self, token: str, following: str) -> str:
        is_dotted_argument = following == "=" and "." in token and token[0].isalpha()
        if is_dotted_argument or _is_only_rs_name(token):
            return self._stand_in(token)
        return token[:-1] if re.fullmatch(r"\d+L", token) else token

    def _infix(self, tokens: list[str], symbols: Collection[str]) -> list[str]:
        """Apply some operators of equal rank, from left to right."""
        tokens = list(tokens)
        while symbol := next((token for token in tokens if token in symbols), None):
            position = tokens.index(symbol)
            start, end = _operand_span(tokens, position)
            left = " ".join(tokens[start:position])
            right = " ".join(tokens[position + 1 : end])
            if symbol in _SAME_AS_PYTHONS:
                applied = f"(({left}) {_SAME_AS_PYTHONS[symbol]} ({right}))"
            else:
                applied = f"{self._stand_in(symbol)}({left}, {right})"
            tokens[start:end] = [applied]
        return tokens

    def _negations(self, tokens: list[str]) -> list[str]:
        """Apply each ``!`` to all that follows it, up to the next ``&`` or ``|``."""
        tokens = list(tokens)
        for start in reversed([k for k, token in enumerate(tokens) if token == NOT]):
            ends = (k for k in range(start, len(tokens)) if tokens[k] in _LOOSER_THAN_NOT)
            end = next(ends, len(tokens))
            if end == start + 1:
                raise SyntaxError("! needs a condition after it")
            operand = " ".join(tokens[start + 1 : end])
            tokens[start:end] = [f"{self._stand_in(NOT)}({operand})"]
        return tokens

    def rewrite(self, tokens: list[str], bracket: str) -> list[str]:
        """Translate the tokens within one pair of brackets."""
        tokens = list(map(self._word, tokens, [*tokens[1:], ""]))
        if bracket == "(" and "lambda" not in tokens:  # any other colon is Python's
            tokens = self._infix(tokens, [RANGE])
        tokens = self._infix(tokens, [IN, *_SAME_AS_PYTHONS])
        return self._negations(tokens)


def parse(text: str) -> ast.Expression:
    """Parse an expression that has R's syntax in it."""
    translation = _Translation()
    tree = ast.parse(_rewritten(text, translation.rewrite), mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = translation.names.get(node.id, node.id)
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = translation.names.get(node.arg, node.arg)
    return tree


def with_powers(text: str) -> str:
    """Write each ``^`` as the power that it is in R."""
    return _TOKEN.sub(lambda match: "**" if match[0] == "^" else match[0], text)


def keeping_brackets(text: str) -> str:
    """Mark the brackets of ``(a - b)^c``, which a power needs and an exclusive or does not."""

    def mark(tokens: list[str], _: str) -> list[str]:
        marked = []
        for before, token, after in zip(["", *tokens], tokens, [*tokens[1:], ""], strict=False):
            is_group = token.startswith("(") and not _is_value(before)
            is_arithmetic = re.search(r"[-+*/%^]", token)
            is_kept = is_group and is_arithmetic and "^" in (before, after)
            marked.append(_KEPT + token if is_kept else token)
        return marked

    return _rewritten(text, mark) if "^" in _TOKEN.findall(text) else text


def _operator_of(node: ast.AST) -> str | None:
    """Name the operator of R's that a node applies, if it applies one."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id if node.func.id in OPERATORS else None
    return None


def _written_operand(node: ast.expr) -> str:
    text = ast.unparse(node)
    has_operator = isinstance(node, ast.BinOp | ast.Compare | ast.BoolOp | ast.IfExp | ast.Lambda)
    return f"({text})" if has_operator else text


def _needs_brackets(symbol: str, parent: ast.AST, has_caret: bool) -> bool:
    """Tell whether one of R's operators would be misread, or hard to read, without brackets."""
    if outer := _operator_of(parent):
        return (symbol, outer) != (RANGE, IN)
    if isinstance(parent, ast.BinOp) and isinstance(parent.op, ast.BitAnd | ast.BitOr):
        return has_caret or symbol == RANGE
    return not isinstance(parent, ast.Call | ast.keyword | ast.Expression)


def needing_no_brackets(tree: ast.Expression) -> set[ast.AST]:
    """Find the nodes of R's operators that can be written without brackets around them."""
    nodes = list(ast.walk(tree))
    has_caret = any(isinstance(node, ast.BitXor) for node in nodes)
    bare = set()
    for parent in nodes:
        for child in ast.iter_child_nodes(parent):
            symbol = _operator_of(child)
            if symbol and not _needs_brackets(symbol, parent, has_caret):
                bare.add(child)
    return bare


def written(node: ast.AST, is_bare: bool) -> ast.AST:
    """Replace one of R's operators by its text, as a name that Python's writer copies."""
    if isinstance(node, ast.Name) and node.id == _KEPT:
        return ast.Name("")
    symbol = _operator_of(node)
    if symbol is None or not isinstance(node, ast.Call):
        return node
    operands = list(map(_written_operand, node.args))
    if symbol == NOT:
        text = NOT + operands[0]
    else:
        text = (RANGE if symbol == RANGE else f" {IN} ").join(operands)
    return ast.Name(text if is_bare else f"({text})")
