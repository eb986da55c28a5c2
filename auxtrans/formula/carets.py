"""What ``^`` means: a power as in R, unless Python's exclusive or can be computed.

The two also differ in rank, so that ``2 * a^2`` must be parsed again to become a power. An
expression is therefore read in one way as a whole.
"""

from __future__ import annotations

import ast
from collections.abc import Container, Mapping
from typing import Any

from . import python_syntax
from .program import Program
from .r_language import names, syntax


def _has_rs_names(program: Program, context: Mapping[str, Any]) -> bool:
    """Tell whether an expression names something that only R's part of the language has."""
    for name, called in program.names:
        is_callers = name in context and (callable(context[name]) or not called)
        if name in (names.FUNCTIONS if called else names.CONSTANTS) and not is_callers:
            return True
    return False


def read(text: str, columns: Container[str], context: Mapping[str, Any]) -> str:
    """Write an expression in the standard way, with ``**`` if its text shows ``^`` to be a power.

    Between two columns only their values can show that; see :func:`as_powers`.
    """
    standard = python_syntax.normalise(syntax.keeping_brackets(text))
    if "^" not in standard:
        return standard
    program = Program(standard, columns)
    has_one_constant = 1 in program.carets
    is_rs = 0 in program.carets and _has_rs_names(program, context)
    if has_one_constant or is_rs:
        return python_syntax.normalise(syntax.with_powers(text))
    return standard


def _may_have_lost_brackets(node: ast.AST) -> bool:
    """Tell whether a node is ``a & b ^ c``, which is also how ``(a & b) ^ c`` is written."""
    if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.BitXor):
        return False
    sides = (node.left, node.right)
    return any(isinstance(getattr(side, "op", None), ast.BitAnd) for side in sides)


def as_powers(standard: str) -> str | None:
    """Read as R does an expression that failed with exclusive ors; None if that is no help."""
    powers = syntax.with_powers(standard)
    tree, _ = python_syntax.parse(standard)
    if powers == standard or any(map(_may_have_lost_brackets, ast.walk(tree))):
        return None
    return python_syntax.normalise(powers)
