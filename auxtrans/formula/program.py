"""Resolving an expression's names, and noting what it asks of each column."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from . import arithmetic, syntax
from .backend import transforms
from .syntax import dotted

_NUMPY = [name for name, value in vars(np).items() if isinstance(value, np.ufunc)]
_NUMPY += ["where", "clip", "round", "isin", "nan_to_num", "digitize", "pi", "e", "nan", "inf"]
_NUMPY += ["timedelta64", "datetime64"]
#: What a formula may name without the caller's help, in a saved file too.
PROVIDED: dict[str, Any] = {
    **{f"{module}.{name}": getattr(np, name) for module in ("np", "numpy") for name in _NUMPY},
    **{function.__name__: function for function in (abs, round, bool, int, float, str)},
    **{f"pd.{kind.__name__}": kind for kind in (pd.Timedelta, pd.Timestamp)},
    **transforms.TRANSFORMS,
}
MISSING_METHODS = {"fillna", "isna", "isnull", "notna", "notnull"}
_MISSING_FUNCTIONS = {*MISSING_METHODS, "isnan", "nan_to_num"}


def _runtime(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class Program(ast.NodeTransformer):
    """An expression's tree, with columns as ``_x0``, ``_x1``, ... and other names as ``_n0``, ...

    Operators and calls go through ``_apply``, ``_chain`` and ``_call``, which each run supplies.
    """

    def __init__(self, text: str, available: Container[str]) -> None:
        tree, self._quoted = syntax.parse(text)
        self._available = available
        nodes = list(ast.walk(tree))
        self._local = {n.arg for n in nodes if isinstance(n, ast.arg)}
        self._local |= {
            n.id
            for n in nodes
            if isinstance(getattr(n, "ctx", 0), ast.Store) and isinstance(n, ast.Name)
        }
        self._called: set[ast.AST] = {n.func for n in nodes if isinstance(n, ast.Call)}
        self._reads: list[str | None] = []  # each mention of a column; None for a loop's variable
        self.columns: dict[str, int] = {}
        self.names: list[tuple[str, bool]] = []  # with whether it is called
        self.literals: list[Any] = [n.value for n in nodes if isinstance(n, ast.Constant)]
        self.guarded: set[str] = set()  #: the columns that it asks about missing values in
        #: Each column that is tested for equality, with the tree of what it is tested against.
        self.tests: list[tuple[str, ast.expr]] = []
        self.tree = ast.fix_missing_locations(self.visit(tree))

    @functools.cached_property
    def code(self) -> Any:
        """Compile it."""
        return compile(self.tree, "<formula>", "eval")

    def only_tests(self, column: str) -> bool:
        """Tell whether a column is only ever tested for being equal to constants."""
        return self._reads.count(column) == sum(name == column for name, _ in self.tests)

    def column_of(self, node: ast.AST) -> str | None:
        """Name the column that a resolved node is, with or without its missing values filled."""
        if isinstance(node, ast.Call) and getattr(node.args[1], "attr", "") == "fillna":
            node = node.args[1].value  # type: ignore[attr-defined]
        name = node.id if isinstance(node, ast.Name) else ""
        return list(self.columns)[int(name[2:])] if re.fullmatch(r"_x\d+", name) else None

    def _column(self, name: str) -> ast.Name:
        self._reads.append(name)
        return ast.Name(f"_x{self.columns.setdefault(name, len(self.columns))}", ast.Load())

    def visit_Name(self, node: ast.Name | ast.Attribute) -> ast.AST:
        """Resolve a name, dotted or not."""
        name = dotted(node)
        if name is None:
            return self.generic_visit(node)
        if name.split(".")[0] in self._local:
            self._reads.append(None)
            return node
        if name in self._quoted:
            return self._column(self._quoted[name])
        if name in self._available and node not in self._called:
            return self._column(name)
        parts = name.split(".")
        owners = [".".join(parts[:end]) for end in range(1, len(parts))]
        if name not in PROVIDED and any(o in self._available or o in self._quoted for o in owners):
            return self.generic_visit(node)  # a method of a column
        self.names.append((name, node in self._called))
        return ast.Name(f"_n{len(self.names) - 1}", ast.Load())

    visit_Attribute = visit_Name

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Tell the run which function a call is, and where it stands if it may be a summary."""
        written = dotted(node.func) or str(getattr(node.func, "attr", ""))
        if written == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        first = len(self._reads)
        method = written.split(".")[-1]
        self.generic_visit(node)
        reads = self._reads[first:]
        self.guarded.update(filter(None, reads if method in _MISSING_FUNCTIONS else ()))
        operands = (
            [node.func.value, *node.args] if isinstance(node.func, ast.Attribute) else node.args
        )
        if method in ("isin", "eq", "ne") and len(operands) == 2:
            self._note_test(*operands)
        name = getattr(node.func, "id", "")
        looped = None in reads
        index = int(name[2:]) if re.fullmatch(r"_n\d+", name) else None
        place = (node.col_offset, node.end_col_offset) if reads and not looped else None
        about = ast.Constant((index, place, looped))  # type: ignore[arg-type]
        return ast.Call(
            ast.Name("_call", ast.Load()), [about, node.func, *node.args], node.keywords
        )

    def _note_test(self, *sides: ast.expr) -> None:
        for side, other in (sides, sides[::-1]):
            inside = (getattr(n, "id", "") for n in ast.walk(other))
            if (column := self.column_of(side)) and not any(n.startswith("_x") for n in inside):
                self.tests.append((column, other))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Flatten a chain of operators, so that a long sum needs no deep recursion."""
        steps: list[ast.BinOp] = []
        first: ast.expr = node
        while isinstance(first, ast.BinOp):
            steps.append(first)
            first = first.left
        arguments = [self.visit(first)]
        for step in reversed(steps):
            arguments += [ast.Constant(arithmetic.OPERATORS[type(step.op)]), self.visit(step.right)]
        return _runtime("_chain", *arguments)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        """Route a sign or a ``~``."""
        self.generic_visit(node)
        name = arithmetic.OPERATORS.get(type(node.op))
        return _runtime("_apply", ast.Constant(name), node.operand) if name else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Route a comparison, and note what it asks of a column."""
        self.generic_visit(node)
        name = arithmetic.OPERATORS.get(type(node.ops[0]))
        sides = (node.left, *node.comparators)
        if len(sides) > 2 or name is None:
            return node
        if name in ("eq", "ne"):
            self._note_test(*sides)
        return _runtime("_apply", ast.Constant(name), *sides)
