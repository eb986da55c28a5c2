"""What an expression in a file may do: arithmetic on columns, and nothing without a bound."""

from __future__ import annotations

import ast

import numpy as np
import pandas as pd

from ..errors import AuxTransError, collected_warnings
from . import syntax
from .backend.transforms import TooLargeError
from .computed import Computed
from .expressions import Expression
from .program import GAP_METHODS

LONGEST_EXPRESSION = 50_000
_METHODS = {"abs", "astype", "between", "clip", "isin", "round", *GAP_METHODS}
_TYPES = {"bool", "int", "float", "str", "category", "int64", "float64", "int32", "float32", "int8"}
_SYNTAX = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Call,
    ast.keyword, ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop,
    ast.Attribute,
)  # fmt: skip


def _unsafe_node(node: ast.AST) -> str | None:
    if not isinstance(node, _SYNTAX):
        return f"Python's {type(node).__name__} syntax"
    if isinstance(node, ast.keyword) and (node.arg or "_").startswith("_"):
        return "a private or unpacked argument"
    if isinstance(node, ast.Call) and not isinstance(node.func, ast.Name | ast.Attribute):
        return f"Python's {type(node.func).__name__} syntax"
    if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "astype":
        given = [*node.args, *(keyword.value for keyword in node.keywords)]
        if any(getattr(each, "id", getattr(each, "value", None)) not in _TYPES for each in given):
            return "astype with an unusual type"
    return None


def unsafe_syntax(expression: Expression) -> str | None:
    """Describe the first construct that a saved file may not hold."""
    if len(expression.text) > LONGEST_EXPRESSION:
        return f"over {LONGEST_EXPRESSION:,} characters"
    # Attributes that are left once names such as np.log are resolved belong to values.
    nodes = list(ast.walk(expression.program.tree))
    calls = (n for n in nodes if isinstance(n, ast.Call) and syntax.dotted(n.func) == "_call")
    called = {call.args[1] for call in calls}
    for node in nodes:
        if isinstance(node, ast.Attribute) and (node.attr not in _METHODS or node not in called):
            return f"the attribute .{node.attr}"
    return next(filter(None, map(_unsafe_node, ast.walk(syntax.parse(expression.text)[0]))), None)


def is_unbounded(computed: Computed) -> bool:
    """Tell whether it asks for unbounded work, by trying it on one made-up row."""
    row = {
        name: pd.Series(
            known.levels[:1] or ["a"] if known.kind == "text" else [1.0],
            dtype=object if known.kind == "text" else float,
        )
        for name, known in computed.types.items()
    }
    try:
        with collected_warnings(), np.errstate(all="ignore"):
            computed.expression.evaluate(row)
    except (AuxTransError, Warning) as error:
        return isinstance(error.__cause__, TooLargeError)
    return False
