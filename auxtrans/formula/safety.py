"""What an expression in a file may do: arithmetic on columns, and nothing without a bound."""

from __future__ import annotations

import ast
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..data import ColumnType, dates
from ..errors import AuxTransError, collected_warnings
from . import python_syntax
from .backend.transforms import TooLargeError
from .computed import Computed
from .expressions import Expression
from .program import MISSING_METHODS, is_call

#: The most characters that an expression in a file may have.
LONGEST_EXPRESSION = 50_000
_METHODS = {"abs", "astype", "between", "clip", "isin", "round", *MISSING_METHODS}
_SUMMARIES = ("mean", "median", "std", "var", "quantile", "percentile", "sum", "min", "max")
#: What may follow ``.dt``. None depends on the resolution in which a date is stored.
_DATE_PARTS = {
    "days", "seconds", "year", "quarter", "month", "day", "hour", "minute", "second", "weekday",
    "dayofweek", "day_of_week", "dayofyear", "day_of_year", "days_in_month", "total_seconds",
}  # fmt: skip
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
        # A type is written as a name, int, or as a string, "int".
        types = (getattr(each, "id", getattr(each, "value", None)) for each in given)
        if any(each not in _TYPES for each in types):
            return "astype with an unusual type"
    return None


def _unsafe_attribute(expression: Expression, methods: Collection[str]) -> str | None:
    """Name the first attribute that is neither a call of these methods nor a part of a date."""
    # Attributes that remain once names such as np.log are resolved belong to values.
    nodes = list(ast.walk(expression.program.tree))
    called = {node.args[1] for node in nodes if is_call(node)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    allowed = set[ast.AST]()
    for node in attributes:
        if node in called and node.attr in methods:
            allowed.add(node)
        if node.attr in _DATE_PARTS and getattr(node.value, "attr", "") == "dt":
            allowed.update((node, node.value))
    return next((node.attr for node in attributes if node not in allowed), None)


def unsafe_syntax(expression: Expression, methods: Collection[str] = ()) -> str | None:
    """Describe the first construct that a saved file may not hold, but for further ``methods``."""
    if len(expression.text) > LONGEST_EXPRESSION:
        return f"over {LONGEST_EXPRESSION:,} characters"
    if attribute := _unsafe_attribute(expression, {*_METHODS, *methods}):
        return f"the attribute .{attribute}"
    tree, _ = python_syntax.parse(expression.text)
    for node in ast.walk(tree):
        if problem := _unsafe_node(node):
            return problem
    return None


def is_safe_but_for_summaries(expression: Expression) -> bool:
    """Tell whether it does only what a file may, and perhaps takes a mean or a quantile."""
    summaries = [getattr(np, prefix + name) for name in _SUMMARIES for prefix in ("", "nan")]
    for function in filter(callable, expression.externals.values()):
        if not any(function is summary for summary in summaries):
            return False
    return unsafe_syntax(expression, _SUMMARIES) is None


def made_up_row(computed: Computed, storage: str = "timedelta64[s]") -> dict[str, pd.Series]:
    """Give each input one value of its kind. ``storage`` is for a date that has none saved."""

    def value(name: str, known: ColumnType) -> pd.Series:
        if known.kind == "text":
            return pd.Series(known.levels[:1] or ["a"], dtype=object)
        if known.kind != "date":
            return pd.Series([1.0])
        dtype = known.storage or storage
        cell = "3 days" if dtype.startswith("timedelta") else "2020-02-03"
        return dates.stored_as(name, pd.Series([cell], dtype=object), dtype)

    return {name: value(name, known) for name, known in computed.types.items()}


def is_unbounded(computed: Computed) -> bool:
    """Tell whether it asks for unbounded work, by trying it on one made-up row."""
    row = made_up_row(computed)
    try:
        with collected_warnings(), np.errstate(all="ignore"):
            computed.expression.evaluate(row)
    except (AuxTransError, Warning) as error:
        return isinstance(error.__cause__, TooLargeError)
    return False
