"""An expression as a tree, for code that needs its structure and not only its value.

``I(np.log(a + 1) > b.clip(0, 5))`` is::

    FunctionCall I
        Operator gt
            FunctionCall np.log
                Chain: ColumnName a, then ("add", Constant 1)
            MethodCall clip of ColumnName b, with Constant 0 and Constant 5

Any other syntax, such as a subscript or a lambda, is a bare :class:`Node`. Every node lists the
columns that it reads, and can be evaluated on its own. Operators have the names that
``arithmetic.OPERATORS`` gives them.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from . import program
from .backend.transforms import Learned
from .expressions import Expression


@dataclass(frozen=True)
class _Branch(Expression):
    """An expression that runs only one branch, with the names and learned state of the whole."""

    branch: Any = field(kw_only=True)

    @functools.cached_property
    def code(self) -> Any:
        return program.compiled(self.branch)


class Node:
    """A part of an expression."""

    def __init__(self, whole: Expression, resolved: Any) -> None:
        self._whole = whole
        self._resolved = resolved

    @functools.cached_property
    def columns(self) -> list[str]:
        """List the columns that it reads, in the order in which the expression first names them."""
        return self._whole.program.columns_in(self._resolved)

    @functools.cached_property
    def expression(self) -> Expression:
        """Return it as an expression of its own."""
        shared = {each.name: getattr(self._whole, each.name) for each in fields(Expression)}
        return _Branch(**shared, branch=self._resolved)

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        """Run it on these columns."""
        return self.expression.evaluate(columns)

    def _child(self, resolved: ast.expr) -> Node:
        return _node(self._whole, resolved)


class ColumnName(Node):
    """A column of the data."""

    @property
    def name(self) -> str:
        """Return the column's name."""
        return self.columns[0]


class Constant(Node):
    """Whatever reads no column, such as ``2``, ``[1, 2]`` or ``np.log(cutoff)``."""

    @property
    def value(self) -> Any:
        """Compute it."""
        return self.evaluate({})

    @property
    def is_written_none(self) -> bool:
        """Tell whether it is the word ``None``."""
        return isinstance(self._resolved, ast.Constant) and self._resolved.value is None


class Operator(Node):
    """A sign, a ``~`` or a comparison."""

    @property
    def name(self) -> str:
        """Return the operator's name, such as "neg" or "gt"."""
        return self._resolved.args[0].value

    @property
    def operands(self) -> list[Node]:
        """List its one or two operands."""
        return [self._child(each) for each in self._resolved.args[1:]]


class Chain(Node):
    """Operators applied from left to right. A long sum is one chain, and needs no recursion."""

    @property
    def first(self) -> Node:
        """Return the leftmost operand."""
        return self._child(self._resolved.args[0])

    @property
    def steps(self) -> list[tuple[str, Node]]:
        """List each operator's name, with the operand on its right."""
        operators = self._resolved.args[1::2]
        operands = self._resolved.args[2::2]
        pairs = zip(operators, operands, strict=True)
        return [(operator.value, self._child(operand)) for operator, operand in pairs]


class _Call(Node):
    @property
    def _callee(self) -> Any:
        return self._resolved.args[1]

    @functools.cached_property
    def arguments(self) -> list[Node]:
        """List the positional arguments."""
        return [self._child(each) for each in self._resolved.args[2:]]

    @functools.cached_property
    def keywords(self) -> dict[str, Node]:
        """Return the named arguments. The key of an unpacked mapping starts with ``**``."""
        return {
            keyword.arg or f"**{position}": self._child(keyword.value)
            for position, keyword in enumerate(self._resolved.keywords)
        }


class MethodCall(_Call):
    """A call such as ``x.clip(0, 5)``."""

    @property
    def name(self) -> str:
        """Return the method's name."""
        return self._callee.attr

    @property
    def owner(self) -> Node:
        """Return what stands before the dot."""
        return self._child(self._callee.value)


class FunctionCall(_Call):
    """A call such as ``np.log(x)`` or ``bs(x, df=4)``."""

    @property
    def _index(self) -> int:
        index = program.name_index(self._callee)
        assert index is not None
        return index

    @property
    def name(self) -> str | None:
        """Return the function's name, or None if the caller supplied the function."""
        return self._whole.function_at(self._index)

    @property
    def function(self) -> Any:
        """Return the function itself."""
        return self._whole.value_at(self._index)

    @property
    def learned(self) -> Learned:
        """Return what this call learned from the training rows, such as a spline's knots."""
        return (self._whole.learned or {}).get(self._index, {})

    def of_first_argument(self) -> Callable[[Any], Any]:
        """Return it as a function of numbers, which take the place of its first argument."""
        changed = program.with_first_argument(self._resolved, program.column_variable(0))
        call = Node(self._whole, changed)
        column = self._whole.mentioned_columns[0]

        def function(numbers: Any) -> Any:
            return call.evaluate({column: pd.Series(numbers, dtype=float)})

        return function


def _node(whole: Expression, resolved: ast.expr) -> Node:
    """Choose the class of node for a part of a resolved tree."""
    if not whole.program.columns_in(resolved):
        return Constant(whole, resolved)
    match resolved:
        case ast.Name():
            return ColumnName(whole, resolved)
        case ast.Call(ast.Name(program.APPLY)):
            return Operator(whole, resolved)
        case ast.Call(ast.Name(program.CHAIN)):
            return Chain(whole, resolved)
        case ast.Call(ast.Name(program.CALL), [_, ast.Attribute(), *_]):
            return MethodCall(whole, resolved)
        case ast.Call(ast.Name(program.CALL), [_, callee, *_]):
            if program.name_index(callee) is not None:
                return FunctionCall(whole, resolved)
    return Node(whole, resolved)


def tree_of(expression: Expression) -> Node:
    """Return the root of an expression's tree."""
    return _node(expression, expression.program.tree.body)
