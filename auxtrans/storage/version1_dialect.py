"""How version 1 read columns and expressions. A rule from such a file keeps that reading.

Its operators and functions were Python's, NumPy's and pandas' as they stand, and a float32 kept
its rounding error.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from ..errors import warn
from ..formula import MISSING_METHODS, Computed, Dialect, arithmetic, python_syntax
from ..rule import Rule
from .write_and_read_files import Field

#: The key that marks an expression or a design with this reading, in every later format.
MARK = "as_stored"
_TESTING_METHODS = {*MISSING_METHODS, "isin", "between"} - {"fillna"}


class Version1Dialect(Dialect):
    """The reading of a version-1 file."""

    restores_decimals = False
    rounding = 0
    has_numpys_clip = False

    def passes_booleans(self, guarded: bool) -> bool:
        """Pass every complete indicator as True and False."""
        return True

    def operand(self, column: pd.Series) -> pd.Series:
        """Leave the column a Series."""
        return column

    def apply(self, name: str, *operands: Any) -> Any:
        """Apply an operator as Python does."""
        return arithmetic.apply_as_python(name, *operands)

    def call(
        self, function: Callable[..., Any], args: tuple[Any, ...], options: Mapping[str, Any]
    ) -> Any:
        """Call a function as NumPy does, if its cost is bounded."""
        arithmetic.check_argument_count(function, args)
        arithmetic.check_bounded(arithmetic.OPERATORS.get(function, ""), args)
        return function(*args, **options)

    def amend_operator_on_indicators(self, name: str) -> str:
        """Add booleans as 'or' and multiply them as 'and', as NumPy does."""
        return {"add": "or", "mul": "and"}.get(name, name)

    def amend_test(self, tree: Any, python_answer: bool) -> Any:
        """Make a test of a missing value plainly true or false."""
        return ["fillna", tree, float(python_answer)]


def write_mark(dialect: Dialect) -> dict[str, bool]:
    """Write whether an expression or a design has this reading."""
    return {MARK: isinstance(dialect, Version1Dialect)}


def read_mark(field: Field) -> Dialect | None:
    """Return this reading, if a saved expression or design is marked with it."""
    return Version1Dialect() if field[MARK].boolean() else None


def _is_condition(node: ast.AST, conditions: set[ast.AST]) -> bool:
    """Tell whether a node gives True or False, knowing which of its children do."""
    match node:
        case ast.Compare() | ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.UnaryOp(ast.Invert()):
            return True
        case ast.Call(ast.Attribute(owner, "fillna")):
            return owner in conditions
        case ast.Call(ast.Attribute(_, method)):
            return method in _TESTING_METHODS
    return False


def _put_in_order(node: ast.AST) -> list[ast.AST]:
    """List the nodes that this one subjects to ``<``, ``>`` or ``between``."""
    orderings = ast.Lt | ast.LtE | ast.Gt | ast.GtE
    match node:
        case ast.Compare(ops=operators) if any(isinstance(each, orderings) for each in operators):
            return list(ast.walk(node))
        case ast.Call(ast.Attribute(owner, "between")):
            return [owner]
    return []


def _corrected_reading(computed: Computed) -> str | None:
    """Describe what version 1 did in an expression that its writer cannot have meant."""
    tree, quoted = python_syntax.parse(computed.expression.text)
    kinds = {name: known.kind for name, known in computed.types.items()}

    def column_kind(node: ast.AST) -> str | None:
        name = python_syntax.dotted(node) or ""
        return kinds.get(quoted.get(name, name))

    conditions = set[ast.AST]()
    for node in reversed(list(ast.walk(tree))):  # children come before their parents
        match node:
            case ast.BinOp(left, ast.Add(), right) if {left, right} <= conditions:
                return "adds conditions as 'or', not as a count"
        if any(column_kind(each) == "text" for each in _put_in_order(node)):
            return "compares labels by the alphabet"
        if column_kind(node) == "flag" or _is_condition(node, conditions):
            conditions.add(node)
    if python_syntax.compares_logic(tree):
        return "applies & or | before the comparison beside it"
    return None


def warn_of_corrected_readings(rule: Rule) -> None:
    """Say which terms were fitted under a reading that has since been corrected."""
    target = rule.target.variable
    faults = []
    for computed in filter(None, (*rule.covariates.computed.values(), target.computed)):
        if reading := _corrected_reading(computed):
            faults.append(f"{computed.expression.text} {reading}")
    if not target.replayable:
        faults.append(f"the target {target.name} was saved without what it learned")
    if faults:
        warn(
            f"This rule predicts as it always did, but {'; '.join(faults)}. A fit now reads that "
            "differently, so the rule should be refitted."
        )
