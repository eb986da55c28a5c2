"""Resolving an expression's names, and noting what it asks of each column.

The resolved tree is private to this package; ``nodes.py`` shows an expression to others. In it::

    a column                    _x0, _x1, ...
    any other name              _n0, _n1, ...
    a + b - c                   _chain(a, "add", b, "sub", c)
    -a, a < b                   _apply("neg", a), _apply("lt", a, b)
    f(a, k=b)                   _call(site, f, a, k=b)

Each run supplies the values of these variables.
"""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Container
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from . import arithmetic, python_syntax
from .python_syntax import dotted
from .r_language import names as r_names
from .r_language import syntax

_NUMPY = [name for name, value in vars(np).items() if isinstance(value, np.ufunc)]
_NUMPY += ["where", "clip", "round", "isin", "nan_to_num", "digitize", "pi", "e", "nan", "inf"]
_NUMPY += ["timedelta64", "datetime64"]
MISSING_METHODS = {"fillna", "isna", "isnull", "notna", "notnull"}
_MISSING_FUNCTIONS = {*MISSING_METHODS, "isnan", "nan_to_num"}

COLUMN_PREFIX = "_x"
NAME_PREFIX = "_n"
CHAIN = "_chain"
APPLY = "_apply"
CALL = "_call"
#: What a run is told of a call: the function's index among the names (None for a method), the
#: call's span in the text if it may be a summary of the rows, and whether it is in a loop.
CallSite: TypeAlias = tuple[int | None, tuple[int, int] | None, bool]


@functools.cache
def provided() -> dict[str, Any]:
    """Give what a formula may name without the caller's help, in a saved file too."""
    from .backend import functions

    return {
        **{f"{module}.{name}": getattr(np, name) for module in ("np", "numpy") for name in _NUMPY},
        **{function.__name__: function for function in (abs, round, bool, int, float, str)},
        **{f"pd.{kind.__name__}": kind for kind in (pd.Timedelta, pd.Timestamp)},
        **functions.TRANSFORMS,
        **r_names.FUNCTIONS,
        **r_names.CONSTANTS,
    }


def column_variable(index: int) -> ast.Name:
    """Return the variable that stands for a column."""
    return ast.Name(f"{COLUMN_PREFIX}{index}", ast.Load())


def _variable_index(node: ast.AST, prefix: str) -> int | None:
    if isinstance(node, ast.Name) and re.fullmatch(rf"{prefix}\d+", node.id):
        return int(node.id.removeprefix(prefix))
    return None


def column_index(node: ast.AST) -> int | None:
    """Return the index of the column that a resolved node is, if it is one."""
    return _variable_index(node, COLUMN_PREFIX)


def name_index(node: ast.AST) -> int | None:
    """Return the index of the function or named constant that a resolved node is, if it is one."""
    return _variable_index(node, NAME_PREFIX)


def is_call(node: ast.AST) -> TypeGuard[ast.Call]:
    """Tell whether a resolved node calls a function or a method, and is not an operator."""
    return isinstance(node, ast.Call) and dotted(node.func) == CALL


def with_first_argument(call: ast.Call, argument: ast.expr) -> ast.Call:
    """Return a resolved call with another first argument."""
    site, function, _, *others = call.args
    return ast.Call(call.func, [site, function, argument, *others], call.keywords)


def compiled(node: ast.expr) -> Any:
    """Compile a part of a resolved tree."""
    return compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")


def _routed(variable: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(variable, ast.Load()), list(arguments), [])


def _local_names(nodes: list[ast.AST]) -> set[str]:
    """List the variables of an expression's lambdas and loops."""
    names = set()
    for node in nodes:
        if isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


class Program(ast.NodeTransformer):
    """An expression's resolved tree, with what was noted while resolving it."""

    def __init__(self, text: str, available: Container[str]) -> None:
        tree, self._quoted = python_syntax.parse(text)
        self._available = available
        nodes = list(ast.walk(tree))
        self._local = _local_names(nodes)
        self._called: set[ast.AST] = {node.func for node in nodes if isinstance(node, ast.Call)}
        self._settings = {node.value for node in nodes if isinstance(node, ast.keyword)}
        self._reads: list[str | None] = []  # each mention of a column; None for a loop's variable
        self.columns: dict[str, int] = {}  #: with the index of each one's variable
        self.names: list[tuple[str, bool]] = []  #: each mention of another name; True if called
        self.literals: list[Any] = [node.value for node in nodes if isinstance(node, ast.Constant)]
        self.guarded: set[str] = set()  #: the columns whose missing values it tests for or fills
        #: Each column that is tested for equality, with the tree of what it is tested against.
        self.tests: list[tuple[str, ast.expr]] = []
        #: Likewise each computed value, and whether the test is R's ``%in%``.
        self.computed_tests: list[tuple[ast.expr, ast.expr, bool]] = []
        #: The names that stand somewhere other than as the whole value of a named argument.
        self.operand_names: set[str] = set()
        self.carets: list[int] = []  #: for each ``^``, how many of its two sides read a column
        self.tree = ast.fix_missing_locations(self.visit(tree))

    @functools.cached_property
    def code(self) -> Any:
        """Compile it."""
        return compile(self.tree, "<formula>", "eval")

    @property
    def outer_call(self) -> ast.Call | None:
        """Return the whole tree, if it calls its first name with a positional argument."""
        root = self.tree.body
        if is_call(root) and len(root.args) > 2 and name_index(root.args[1]) == 0:
            return root
        return None

    def only_tests(self, column: str) -> bool:
        """Tell whether a column is only ever tested for being equal to constants."""
        return self._reads.count(column) == sum(name == column for name, _ in self.tests)

    def columns_in(self, node: ast.AST) -> list[str]:
        """List the columns that a resolved node reads."""
        indices = {column_index(each) for each in ast.walk(node)}
        return [name for name, index in self.columns.items() if index in indices]

    def _column_of(self, node: ast.AST) -> str | None:
        """Name the column that a resolved node is, with or without its missing values filled."""
        match node:
            case ast.Call(args=[_, ast.Attribute(owner, "fillna"), *_]):
                node = owner
        index = column_index(node)
        return None if index is None else list(self.columns)[index]

    def _column(self, name: str) -> ast.Name:
        self._reads.append(name)
        return column_variable(self.columns.setdefault(name, len(self.columns)))

    def _belongs_to_column(self, name: str) -> bool:
        """Tell whether a dotted name is a method or an attribute of a column."""
        parts = name.split(".")
        owners = (".".join(parts[:end]) for end in range(1, len(parts)))
        return any(owner in self._available or owner in self._quoted for owner in owners)

    def _note_test(self, left: ast.expr, right: ast.expr, is_rs_in: bool = False) -> None:
        for side, other in ((left, right), (right, left)):
            if self.columns_in(other):
                continue
            if column := self._column_of(side):
                self.tests.append((column, other))
            elif self.columns_in(side):
                self.computed_tests.append((side, other, is_rs_in))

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
        if name not in provided() and self._belongs_to_column(name):
            return self.generic_visit(node)
        self.names.append((name, node in self._called))
        if node not in self._settings:
            self.operand_names.add(name)
        return ast.Name(f"{NAME_PREFIX}{len(self.names) - 1}", ast.Load())

    visit_Attribute = visit_Name

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Route a call, and note what it asks of its columns."""
        written = dotted(node.func) or str(getattr(node.func, "attr", ""))
        if written == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        for keyword in node.keywords:  # a Python function declares R's na.rm as na_rm
            keyword.arg = keyword.arg and keyword.arg.replace(".", "_")
        earlier_reads = len(self._reads)
        self.generic_visit(node)
        reads = self._reads[earlier_reads:]

        method = written.split(".")[-1]
        if method in _MISSING_FUNCTIONS:
            self.guarded.update(filter(None, reads))
        operands = node.args
        if isinstance(node.func, ast.Attribute):
            operands = [node.func.value, *node.args]
        if method in ("isin", "eq", "ne", syntax.IN) and len(operands) == 2:
            self._note_test(operands[0], operands[1], is_rs_in=method == syntax.IN)

        in_loop = None in reads
        may_summarise = reads and not in_loop and written not in syntax.OPERATORS
        span = (node.col_offset, node.end_col_offset) if may_summarise else None
        site = ast.Constant((name_index(node.func), span, in_loop))  # type: ignore[arg-type]
        return ast.Call(ast.Name(CALL, ast.Load()), [site, node.func, *node.args], node.keywords)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Flatten a chain of operators, so that a long sum needs no deep recursion."""
        steps: list[ast.BinOp] = []
        first: ast.expr = node
        while isinstance(first, ast.BinOp):
            steps.append(first)
            first = first.left
        earlier_reads = len(self._reads)
        arguments = [self.visit(first)]
        for step in reversed(steps):
            left_reads = len(self._reads)
            arguments += [ast.Constant(arithmetic.OPERATORS[type(step.op)]), self.visit(step.right)]
            if isinstance(step.op, ast.BitXor):
                self.carets.append((left_reads > earlier_reads) + (len(self._reads) > left_reads))
        return _routed(CHAIN, *arguments)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        """Route a sign or a ``~``."""
        self.generic_visit(node)
        name = arithmetic.OPERATORS.get(type(node.op))
        return _routed(APPLY, ast.Constant(name), node.operand) if name else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Route a comparison, and note what it asks of a column."""
        self.generic_visit(node)
        name = arithmetic.OPERATORS.get(type(node.ops[0]))
        sides = (node.left, *node.comparators)
        if len(sides) > 2 or name is None:
            return node
        if name in ("eq", "ne"):
            self._note_test(node.left, node.comparators[0])
        return _routed(APPLY, ast.Constant(name), *sides)
