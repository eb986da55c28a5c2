"""The text of an expression: parsing it, and writing it in one standard way."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable

from .r_language import syntax

#: A string in quotes (group 1), or a column's name in backticks (group 2).
QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_LOGIC = (ast.BitAnd, ast.BitOr)
#: The longest chain of operators that is handed to Python's writer, which recurses.
_LONGEST_CHAIN = 30


def dotted(node: ast.AST) -> str | None:
    """Spell a name such as ``np.log``; None for anything else."""
    if isinstance(node, ast.Attribute):
        root = dotted(node.value)
        return root and f"{root}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def parse(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """Parse, with a stand-in for each name in backticks; return too what each stands for."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        name = f"_q{len(quoted)}_"
        quoted[name] = match[2]
        return f" {name} "

    source = QUOTED.sub(stand_in, text).strip().replace("\n", " ")
    try:
        return ast.parse(source, mode="eval"), quoted
    except SyntaxError:
        return syntax.parse(source), quoted


def substitute(tree: ast.AST, change: Callable[[ast.AST], ast.AST]) -> None:
    """Offer every node for replacement, innermost first, without recursion."""
    for parent in reversed(list(ast.walk(tree))):
        for field, value in ast.iter_fields(parent):
            if isinstance(value, list):
                value[:] = [change(item) if isinstance(item, ast.AST) else item for item in value]
            elif isinstance(value, ast.AST):
                setattr(parent, field, change(value))


def _is_logic(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, _LOGIC)


def compares_logic(tree: ast.AST) -> bool:
    """Tell whether ``a & b`` or ``a | b`` is one side of a comparison."""
    comparisons = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
    return any(_is_logic(side) for node in comparisons for side in (node.left, *node.comparators))


def _bracketed(side: ast.expr) -> ast.expr:
    """Write out ``a & b`` in brackets, as a name that Python's writer copies."""
    return ast.Name(f"({ast.unparse(side)})") if _is_logic(side) else side


def _written_left(node: ast.BinOp) -> ast.Name:
    """Write out the left operand, in any brackets that it needs, as a name."""
    with_operator = ast.unparse(ast.BinOp(node.left, node.op, ast.Name("")))
    return ast.Name(with_operator.rsplit(" ", 2)[0])


def unparse(tree: ast.Expression, quoted: dict[str, str]) -> str:
    """Write a tree out. Python's writer recurses, and drops the brackets of ``(a & b) == 1``."""
    depth: dict[ast.AST, int] = {}
    bare = syntax.needing_no_brackets(tree)

    def flatten(node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Compare):
            node.left = _bracketed(node.left)
            node.comparators = list(map(_bracketed, node.comparators))
        elif isinstance(node, ast.BinOp) and isinstance(node.left, ast.BinOp):
            depth[node] = depth.get(node.left, 0) + 1
            if depth[node] > _LONGEST_CHAIN:
                node.left = _written_left(node)
                depth[node] = 0
        return syntax.written(node, node in bare)

    def in_backticks(match: re.Match[str]) -> str:
        name = match[0]
        return f"`{quoted[name]}`" if name in quoted else name

    substitute(tree, flatten)
    return re.sub(r"_q\d+_", in_backticks, ast.unparse(tree))


def _as_operators(node: ast.AST) -> ast.AST:
    """Turn ``a and b`` into ``a & b``, and ``a or b`` into ``a | b``."""
    if not isinstance(node, ast.BoolOp):
        return node
    operator = ast.BitOr if isinstance(node.op, ast.Or) else ast.BitAnd
    joined, *others = node.values
    for other in others:
        joined = ast.BinOp(joined, operator(), other)
    return joined


def _as_words(text: str) -> str:
    """Write & and | as ``and`` and ``or``, which Python applies after a comparison."""
    words = {"&": " and ", "|": " or "}
    return re.sub(f"{QUOTED.pattern}|[&|]", lambda match: words.get(match[0], match[0]), text)


def normalise(text: str) -> str:
    """Write an expression in one standard way, so that equal terms compare equal.

    Python reads ``a == 1 & b`` as ``a == (1 & b)``, which nobody means. It is read here as R and
    Stata read it, and gets the brackets that say so.
    """
    tree, quoted = parse(text)
    if compares_logic(tree) and not any(isinstance(node, ast.BoolOp) for node in ast.walk(tree)):
        tree, quoted = parse(_as_words(text))
        substitute(tree, _as_operators)
    return unparse(tree, quoted)
