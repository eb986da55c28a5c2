"""Turning an expression into a tree of plain values that ``calculator.js`` interprets.

A tree is a number, or a list of an operation's name and its arguments. Whatever has no operation
of its own is tabulated by running it, if its inputs have finitely many values. Anything else raises
:class:`UntranslatableError`, and the page then asks for the term's value.
"""

from __future__ import annotations

import functools
import itertools
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data import parse_number
from ...design import InputFills
from ...errors import AuxTransError
from ...formula import ClipParts, Computed, arithmetic, nodes, r_names, r_syntax, transforms
from . import probing
from .choices import Choice
from .probing import Kind, UntranslatableError

# The operators and NumPy functions that calculator.js knows by these names.
_COMPARISONS = {"eq", "ne", "lt", "le", "gt", "ge"}
_LOGIC = {"and", "or", "xor", "invert"}
_ARITHMETIC = {"add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "neg", "pos"}
_TESTS = {"isnan", "isfinite", "isinf", "signbit"}
_UFUNCS = {
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "logaddexp", "sqrt", "cbrt"),
    *("square", "reciprocal", "absolute", "fabs", "sign", "floor", "ceil", "trunc", "rint"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "hypot", "deg2rad", "radians"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh", "heaviside", "fmod"),
    *("float_power", "copysign", "rad2deg", "degrees", "logaddexp2", "conjugate", "ldexp"),
    *("nextafter", "spacing"),
    *("maximum", "minimum", "fmax", "fmin", *_TESTS),
}
_SPLINES = (*transforms.SPLINES, *r_names.SPLINES)
#: np.clip's names for the bounds of pandas' clip.
_BOUNDS = {"a_min": "lower", "min": "lower", "a_max": "upper", "max": "upper"}
#: Functions that are translated as a method of their first argument.
_AS_METHODS = (
    (abs, "abs"),
    (round, "round"),
    (np.round, "round"),
    (np.clip, "np.clip"),
    (np.isin, "isin"),
    (pd.isna, "isna"),
    (pd.notna, "notna"),
    (np.nan_to_num, "nan_to_num"),
)


@dataclass(frozen=True)
class Value:
    """A tree, and the kind of value that it gives."""

    tree: Any
    kind: Kind = "number"


@dataclass(frozen=True)
class _Arguments:
    """A method's arguments, as they were written."""

    positional: Sequence[nodes.Node]
    named: Mapping[str, nodes.Node]

    def in_order(self, *names: str) -> list[nodes.Node | None]:
        """Put them in the order of ``names``, with None for one not given; refuse any other."""
        given = {**dict(zip(names, self.positional, strict=False)), **self.named}
        if len(self.positional) > len(names) or not set(given) <= set(names):
            raise UntranslatableError
        return [given.get(name) for name in names]


def _literal(value: Any) -> Value:
    if isinstance(value, str):
        return Value(["label", probing.cell(value)], "label")
    if not isinstance(value, numbers.Real | np.bool_):
        raise UntranslatableError
    number = float(value)
    if math.isfinite(number):
        return Value(number, "indicator" if isinstance(value, bool | np.bool_) else "number")
    # JSON has no infinity and no NaN, so they are written as 1 / 0, -1 / 0 and 0 / 0.
    numerator = float(np.nan_to_num(np.sign(number)))
    return Value(["truediv", numerator, 0])


def _constant(node: nodes.Node | None, default: Any = None) -> Any:
    """Return the value of an argument that may read no column."""
    if node is None:
        return default
    if not isinstance(node, nodes.Constant):
        raise UntranslatableError
    return node.value


def _chained(left: Any, name: str, right: Any) -> list[Any]:
    """Join two trees by an operator. A long sum stays one list, since JSON limits nesting."""
    if isinstance(left, list) and left[0] == "chain":
        return [*left, name, right]
    return ["chain", left, name, right]


def _of_first_argument(call: nodes.FunctionCall) -> Callable[[Any], Any]:
    """Return a call as a function of its first argument, if the others are constants."""
    others = [*call.arguments[1:], *call.keywords.values()]
    if any(argument.columns for argument in others):
        raise UntranslatableError
    return call.of_first_argument()


class Translator:
    """Translates one expression."""

    def __init__(
        self, computed: Computed, choices: Mapping[str, list[Choice]], fills: InputFills
    ) -> None:
        self._computed = computed
        self._dialect = computed.expression.dialect
        self._choices = choices
        self._fills = fills
        self.labels: set[Any] = set()  #: every label that a table or a constant can give

    def tree(self) -> Any:
        """Translate the whole expression, or raise :class:`UntranslatableError`."""
        if self._computed.constant:
            return 0
        root = nodes.tree_of(self._computed.expression)
        try:
            return self._table(root).tree
        except UntranslatableError:
            return self._value(root).tree

    def _note_labels(self, cells: Iterable[Any]) -> None:
        self.labels.update(each for each in cells if isinstance(each, str))

    def _table(self, node: nodes.Node) -> Value:
        """Tabulate a node over every combination of its columns' values."""
        if not all(name in self._choices for name in node.columns):
            raise UntranslatableError
        choices = {name: self._choices[name] for name in node.columns}
        table, kind = probing.tabulate(self._computed, node, choices, self._fills)
        self._note_labels(table)
        return Value(["table", node.columns, table], kind)

    def _value(self, node: nodes.Node) -> Value:
        """Translate a node as an operation, or failing that as a table."""
        if isinstance(node, nodes.Constant):
            return self._constant_value(node)
        try:
            return self._operation(node)
        except (UntranslatableError, AuxTransError):
            return self._table(node)

    def _constant_value(self, node: nodes.Constant) -> Value:
        try:
            value = node.value
        except AuxTransError:
            raise UntranslatableError from None
        if isinstance(value, str):
            self.labels.add(probing.cell(value))
        return _literal(value)

    def _number(self, node: nodes.Node | None) -> Value:
        """Translate an argument that must be given, and must be one number."""
        if node is None:
            raise UntranslatableError
        value = self._value(node)
        if value.kind not in ("number", "indicator"):
            raise UntranslatableError
        return value

    def _operation(self, node: nodes.Node) -> Value:
        match node:
            case nodes.ColumnName():
                return self._column(node.name)
            case nodes.Operator():
                return self._operator(node.name, *map(self._number, node.operands))
            case nodes.Chain():
                value = self._number(node.first)
                for name, operand in node.steps:
                    value = self._operator(name, value, self._number(operand))
                return value
            case nodes.MethodCall():
                arguments = _Arguments(node.arguments, node.keywords)
                return self._method(node.name, self._number(node.owner), arguments)
            case nodes.FunctionCall() if node.arguments:
                return self._function(node)
        raise UntranslatableError

    def _column(self, name: str) -> Value:
        known = self._computed.types[name]
        if known.kind not in ("number", "flag"):
            raise UntranslatableError
        tree: list[Any] = ["column", name]
        if name in self._fills.values:
            tree = ["fillna", tree, self._fills.values[name]]
        return Value(tree, "indicator" if known.kind == "flag" else "number")

    def _operator(self, name: str, *operands: Value) -> Value:
        trees = [operand.tree for operand in operands]
        if all(operand.kind == "indicator" for operand in operands):
            name = self._dialect.amend_operator_on_indicators(name)
        if name in _COMPARISONS:
            test = self._dialect.amend_test([name, *trees], python_answer=name == "ne")
            return Value(test, "indicator")
        if name not in _LOGIC | _ARITHMETIC:
            raise UntranslatableError
        tree = _chained(trees[0], name, trees[1]) if len(trees) == 2 else [name, *trees]
        return Value(tree, "indicator" if name in _LOGIC else "number")

    def _truth(self, value: Value) -> Any:
        """Return the tree of ``value != 0``."""
        return self._dialect.amend_test(["truth", value.tree], python_answer=True)

    def _method(self, name: str, value: Value, arguments: _Arguments) -> Value:
        """Translate ``value.name(arguments)``."""
        match name:
            case "abs":
                return Value(["absolute", value.tree])
            case "isna" | "isnull":
                return Value(["isnan", value.tree], "indicator")
            case "notna" | "notnull":
                return Value(["invert", ["isnan", value.tree]], "indicator")
            case "fillna":
                fill = self._number(*arguments.in_order("value"))
                return Value(["fillna", value.tree, fill.tree], value.kind)
            case "nan_to_num":
                return self._nan_to_num(value, arguments)
            case "round":
                # NumPy's name for the argument, and Python's.
                decimals, ndigits = arguments.in_order("decimals", "ndigits")
                return Value(["round", value.tree, int(_constant(decimals or ndigits, 0))])
            case "clip":
                return self._clip(value, arguments, as_numpy=False)
            case "np.clip":
                return self._clip(value, arguments, as_numpy=self._dialect.has_numpys_clip)
            case "between":
                return self._between(value, arguments)
            case "isin":
                return self._isin(value, arguments)
            case "astype":
                return self._astype(value, _constant(*arguments.in_order("dtype")))
            case _ if name in _COMPARISONS | _ARITHMETIC:
                return self._operator(name, value, self._number(*arguments.in_order("other")))
        raise UntranslatableError

    def _nan_to_num(self, value: Value, arguments: _Arguments) -> Value:
        _, *given = arguments.in_order("copy", "nan", "posinf", "neginf")
        defaults = (0, sys.float_info.max, -sys.float_info.max)
        fills = map(_constant, given, defaults)
        return Value(["nan_to_num", value.tree, *(_literal(fill).tree for fill in fills)])

    def _between(self, value: Value, arguments: _Arguments) -> Value:
        left, right, inclusive = arguments.in_order("left", "right", "inclusive")
        closed_ends = _constant(inclusive, "both")
        lower_test = "ge" if closed_ends in ("both", "left") else "gt"
        upper_test = "le" if closed_ends in ("both", "right") else "lt"
        above = self._operator(lower_test, value, self._number(left))
        below = self._operator(upper_test, value, self._number(right))
        return self._operator("and", above, below)

    def _isin(self, value: Value, arguments: _Arguments) -> Value:
        listed, _, invert = arguments.in_order("values", "assume_unique", "invert")
        members = _constant(listed)
        if not np.iterable(members):
            raise UntranslatableError
        trees = [_literal(member).tree for member in members]
        test = self._dialect.amend_test(["isin", value.tree, *trees], python_answer=False)
        if _constant(invert, False):
            test = ["invert", test]
        return Value(test, "indicator")

    def _bound(self, node: nodes.Node | None) -> Any:
        """Return the tree of a bound of ``clip``, or None if there is no bound."""
        if node is None or (isinstance(node, nodes.Constant) and node.is_written_none):
            return None
        return self._number(node).tree

    def _clip(self, value: Value, arguments: _Arguments, as_numpy: bool) -> Value:
        """Clip. To NumPy a missing bound gives a missing value, and to pandas it is no bound."""
        renamed = {_BOUNDS.get(name, name): node for name, node in arguments.named.items()}
        lower_node, upper_node = _Arguments(arguments.positional, renamed).in_order(
            "lower", "upper"
        )
        lower = self._bound(lower_node)
        upper = self._bound(upper_node)
        lower_varies = bool(lower_node and lower_node.columns)
        upper_varies = bool(upper_node and upper_node.columns)
        has_both = lower is not None and upper is not None
        if has_both and not (as_numpy or lower_varies or upper_varies):
            # pandas puts two constants in order.
            bounds = [lower, upper]
            lower = ["fmin", *bounds]
            upper = ["fmax", *bounds]
        larger = "maximum" if as_numpy else "fmax"
        smaller = "minimum" if as_numpy else "fmin"
        raised = value.tree if lower is None else [larger, value.tree, lower]
        clipped = raised if upper is None else [smaller, raised, upper]
        parts = ClipParts(value.tree, raised, upper, lower_varies, upper_varies)
        clipped = self._dialect.amend_clip(clipped, parts, self._computed)
        return Value(["unless_missing", value.tree, clipped])

    def _astype(self, value: Value, dtype: Any) -> Value:
        match str(pd.api.types.pandas_dtype(dtype)):
            case "float64" | "category":
                return Value(value.tree)
            case "int64" | "int32":
                return Value(["trunc", value.tree])
            case "bool":
                return Value(self._truth(value), "indicator")
        raise UntranslatableError

    def _function(self, call: nodes.FunctionCall) -> Value:
        first, *others = call.arguments
        if call.name in ("I", "C"):
            return self._value(first)
        if call.name == "exp10":
            return Value(["pow", 10, self._number(first).tree])
        if call.name in (*transforms.SCALINGS, *_SPLINES, "poly"):
            return self._transform(call, call.name)
        if call.name in r_names.FUNCTIONS and not isinstance(call.function, np.ufunc):
            return self._r_function(call)
        # A function of the caller's may have any name, so the rest are known by what they are.
        function = call.function
        if isinstance(function, np.ufunc):
            return self._ufunc(function, [self._number(each) for each in call.arguments])
        if function is np.where and len(others) == 2:
            return self._where(*call.arguments)
        if function is np.digitize:
            return self._steps(call, "number")
        if function is pd.cut:
            return self._steps(call, "label")
        for known, method in _AS_METHODS:
            if function is known:
                return self._method(method, self._number(first), _Arguments(others, call.keywords))
        raise UntranslatableError

    def _r_function(self, call: nodes.FunctionCall) -> Value:
        """Translate one of R's functions or operators."""
        first = call.arguments[0]
        arguments = _Arguments(call.arguments, call.keywords)
        match call.name:
            case r_syntax.NOT:
                return Value(["invert", ["truth", self._number(first).tree]], "indicator")
            case r_syntax.IN:
                return self._in(call)
            case "is.na":
                return Value(["isnan", self._computed_value(first).tree], "indicator")
            case "ifelse":
                return self._ifelse(*arguments.in_order("test", "yes", "no"))
            case "pmin" | "pmax":
                return self._parallel(call)
            case "cut":
                return self._cut(call)
            case "relevel":
                return self._value(first)
            case "factor" | "as.factor":
                return self._factor(call)
        raise UntranslatableError

    def _computed_value(self, node: nodes.Node) -> Value:
        """Translate a number or a computed label. A column's own labels may be too rare to show."""
        if isinstance(node, nodes.ColumnName):
            return self._column(node.name)
        value = self._value(node)
        if value.kind == "columns":
            raise UntranslatableError
        return value

    def _candidates(self, vector: Any) -> list[Any]:
        """List the values that may match an item of a vector: its own, and the labels so far."""
        items = [probing.cell(item) for item in np.ravel(np.array(vector, object))]
        numbers = [parse_number(item) for item in items if item is not None]
        usable = [each for each in numbers if each is not None and math.isfinite(each)]
        texts = {*self.labels, *(item for item in items if isinstance(item, str))}
        return [*dict.fromkeys(usable), *sorted(texts)]

    def _in(self, call: nodes.FunctionCall) -> Value:
        left, right = call.arguments
        value = self._computed_value(left)
        vector = _constant(right)
        candidates = self._candidates(vector)
        *found, finds_missing = call.function(pd.Series([*candidates, None], dtype=object), vector)
        members = [_literal(each).tree for each in itertools.compress(candidates, found)]
        return Value(["fillna", ["isin", value.tree, *members], float(finds_missing)], "indicator")

    def _factor(self, call: nodes.FunctionCall) -> Value:
        arguments = _Arguments(call.arguments, call.keywords)
        _, levels, labels, _ = arguments.in_order("x", "levels", "labels", "ordered")
        value = self._value(call.arguments[0])
        known = call.learned.get("levels", _constant(levels))
        if known is None:
            return value
        candidates = self._candidates(known)
        column = pd.Series(candidates, dtype=object)
        recoded = call.function(call.learned, column, known, _constant(labels)).value
        cells = list(map(probing.cell, recoded))
        self._note_labels(cells)
        return Value(["recode", value.tree, {"from": candidates, "to": cells}], "label")

    def _cut(self, call: nodes.FunctionCall) -> Value:
        given = dict(zip(("x", "breaks", "labels"), call.arguments, strict=False)) | call.keywords
        edges = call.learned.get("breaks") or _constant(given["breaks"])
        is_numbered = _constant(given.get("labels")) is False
        return self._steps_at(call, edges, "number" if is_numbered else "label")

    def _parallel(self, call: nodes.FunctionCall) -> Value:
        """Translate ``pmin`` or ``pmax``."""
        removes_missing = any(map(_constant, call.keywords.values()))  # the only one is na.rm
        if call.name == "pmin":
            name = "fmin" if removes_missing else "minimum"
        else:
            name = "fmax" if removes_missing else "maximum"
        trees = [self._number(each).tree for each in call.arguments]
        return Value(functools.reduce(lambda left, right: [name, left, right], trees))

    def _ifelse(
        self, test: nodes.Node | None, yes: nodes.Node | None, no: nodes.Node | None
    ) -> Value:
        if yes is None or no is None:
            raise UntranslatableError
        branches = [self._value(yes), self._value(no)]
        kinds = {branch.kind for branch in branches}
        tree = ["where", self._number(test).tree, *(branch.tree for branch in branches)]
        return Value(tree, "label" if "label" in kinds else "number")

    def _where(self, condition: nodes.Node, if_true: nodes.Node, if_false: nodes.Node) -> Value:
        test = self._dialect.amend_test(self._number(condition).tree, python_answer=True)
        true_value = self._value(if_true)
        false_value = self._value(if_false)
        tree = ["where", test, true_value.tree, false_value.tree]
        if true_value.kind == false_value.kind:
            return Value(tree, true_value.kind)
        if {true_value.kind, false_value.kind} == {"number", "indicator"}:
            return Value(tree, "number")
        raise UntranslatableError

    def _ufunc(self, function: np.ufunc, operands: list[Value]) -> Value:
        name = function.__name__
        if name.startswith("logical"):
            operands = [Value(self._truth(operand)) for operand in operands]
        if function in arithmetic.OPERATORS:
            return self._operator(arithmetic.OPERATORS[function], *operands)
        if name not in _UFUNCS or function is not getattr(np, name):
            raise UntranslatableError
        trees = [operand.tree for operand in operands]
        return Value([name, *trees], "indicator" if name in _TESTS else "number")

    def _steps(self, call: nodes.FunctionCall, kind: Kind) -> Value:
        """Translate ``np.digitize`` or ``pd.cut``, whose second argument is ``bins``."""
        bins = call.arguments[1] if len(call.arguments) > 1 else call.keywords.get("bins")
        return self._steps_at(call, _constant(bins), kind)

    def _steps_at(self, call: nodes.FunctionCall, edges: Any, kind: Kind) -> Value:
        """Translate a call whose value changes only where its first argument passes an edge."""
        if np.ndim(edges) != 1 or np.asarray(edges).dtype.kind not in "iuf":
            raise UntranslatableError
        argument = self._number(call.arguments[0]).tree
        table = probing.steps(_of_first_argument(call), edges)
        self._note_labels(table["at"] + table["between"])
        return Value(["steps", argument, table], kind)

    def _transform(self, call: nodes.FunctionCall, name: str) -> Value:
        """Translate a scaling, a spline or a polynomial, from what it learned."""
        argument = self._number(call.arguments[0]).tree
        function = _of_first_argument(call)
        learned = call.learned
        if name in transforms.SCALINGS:
            centre = learned["centre"]
            sd = learned["spread"]
            if np.ndim(centre) or np.ndim(sd):
                raise UntranslatableError
            return Value(["scale", argument, float(centre or 0), float(sd or 1)])
        if name in _SPLINES:
            pieces = probing.pieces(function, learned["knots"], name)
            return Value(["spline", argument, pieces], "columns")
        if learned:
            return Value(["poly", argument, dict(learned)], "columns")
        degree = len(function([1.0, 2.0]))  # raw powers learn nothing, so count their columns
        return Value(["powers", argument, degree], "columns")
