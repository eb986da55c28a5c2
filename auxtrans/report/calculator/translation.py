"""Turning an expression into a tree of plain values that ``calculator.js`` interprets.

A tree is a number, or a list of an operation's name and its arguments. Whatever has no operation
of its own is tabulated by running it, if its inputs have finitely many values.
"""

from __future__ import annotations

import ast
import math
import numbers
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import AuxTransError
from ...formula.arithmetic import OPERATORS
from ...formula.backend.transforms import SCALINGS, SPLINES
from ...formula.computed import Computed
from ...storage.version2 import reverses_a_bound
from . import probing
from .choices import Choice
from .probing import UntranslatableError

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
_BOUNDS = {"a_min": "lower", "min": "lower", "a_max": "upper", "max": "upper"}  # np.clip's
#: Functions that do what the column method of this name does.
_AS_METHODS = (
    *((abs, "abs"), (round, "round"), (np.round, "round"), (np.clip, "np.clip"), (np.isin, "isin")),
    *((pd.isna, "isna"), (pd.notna, "notna"), (np.nan_to_num, "nan_to_num")),
)


@dataclass(frozen=True)
class Value:
    """A tree, and what it gives: a "number", a "flag", a "label" or several "columns"."""

    tree: Any
    kind: str = "number"


def _literal(value: Any) -> Value:
    if isinstance(value, str):
        return Value(["label", probing.cell(value)], "label")
    if not isinstance(value, numbers.Real | np.bool_):
        raise UntranslatableError
    number = float(value)
    kind = "flag" if isinstance(value, bool | np.bool_) else "number"
    if math.isfinite(number):
        return Value(number, kind)
    return Value(["truediv", float(np.nan_to_num(np.sign(number))), 0])  # JSON has neither


def _arguments(
    args: list[ast.expr], keywords: list[ast.keyword], *names: str
) -> list[ast.expr | None]:
    """Put a call's arguments in the order of ``names``, and refuse any other."""
    given = {**dict(zip(names, args, strict=False)), **{str(k.arg): k.value for k in keywords}}
    if len(args) > len(names) or not set(given) <= set(names):
        raise UntranslatableError
    return [given.get(name) for name in names]


class Translator:
    """Translates one expression."""

    def __init__(
        self, computed: Computed, choices: Mapping[str, list[Choice]], imputes: bool
    ) -> None:
        self._computed = computed
        self._expression = computed.expression
        self._choices = choices
        self._imputes = imputes
        self._columns = list(self._expression.program.columns)
        self.labels: set[Any] = set()  #: every label that a table or a constant can give

    def tree(self) -> Any:
        """Translate the whole expression, or raise :class:`UntranslatableError`."""
        if self._computed.constant:
            return 0
        whole = self._expression.program.tree.body
        try:
            return self._table(whole).tree
        except UntranslatableError:
            return self._value(whole).tree

    def _reads(self, node: ast.AST) -> list[str]:
        names = (getattr(each, "id", "") for each in ast.walk(node))
        places = {int(name[2:]) for name in names if re.fullmatch(r"_x\d+", name)}
        return [self._columns[at] for at in sorted(places)]

    def _constant(self, node: ast.expr | None, default: Any = None) -> Any:
        if node is None:
            return default
        if self._reads(node):
            raise UntranslatableError
        return probing.part(self._expression, node).evaluate({})

    def _table(self, node: ast.expr) -> Value:
        names = self._reads(node)
        if not all(name in self._choices for name in names):
            raise UntranslatableError
        own = {name: self._choices[name] for name in names}
        table, kind = probing.look_up(self._computed, node, own, self._imputes)
        self.labels.update(each for each in table if isinstance(each, str))
        return Value(["table", names, table], kind)

    def _value(self, node: ast.expr) -> Value:
        try:
            if self._reads(node):
                return self._operation(node)
            constant = self._constant(node)
            self.labels.update([probing.cell(constant)] if isinstance(constant, str) else [])
            return _literal(constant)
        except (UntranslatableError, AuxTransError):
            if not self._reads(node):
                raise UntranslatableError from None
            return self._table(node)

    def _number(self, node: ast.expr | None) -> Value:
        if node is None or (value := self._value(node)).kind not in ("number", "flag"):
            raise UntranslatableError
        return value

    def _operation(self, node: ast.expr) -> Value:
        match node:
            case ast.Name():
                known = self._computed.types[name := self._reads(node)[0]]
                if known.kind not in ("number", "flag"):
                    raise UntranslatableError
                read = ["column", name]
                return Value(
                    read if known.fill is None else ["fillna", read, known.fill], known.kind
                )
            case ast.Call(ast.Name("_apply"), [ast.Constant(str(name)), *operands]):
                return self._operator(name, *map(self._number, operands))
            case ast.Call(ast.Name("_chain"), [first, *rest]):
                value = self._number(first)
                for step, operand in zip(rest[::2], rest[1::2], strict=True):
                    value = self._operator(self._constant(step), value, self._number(operand))
                return value
            case ast.Call(ast.Name("_call"), [_, ast.Attribute(owner, method), *args], keywords):
                return self._method(method, owner, args, keywords)
            case ast.Call(ast.Name("_call"), [_, ast.Name(name), _, *_]) if name[:2] == "_n":
                return self._function(node, int(name[2:]))
        raise UntranslatableError

    def _without_missing(self, tree: Any, instead: bool) -> Any:
        """Follow version 1, in which a test of a missing value was plainly true or false."""
        return ["fillna", tree, float(instead)] if self._expression.as_stored else tree

    def _operator(self, name: str, *operands: Value) -> Value:
        trees = [each.tree for each in operands]
        if self._expression.as_stored and all(each.kind == "flag" for each in operands):
            name = {"add": "or", "mul": "and"}.get(name, name)
        if name in _COMPARISONS:
            return Value(self._without_missing([name, *trees], name == "ne"), "flag")
        if name not in _LOGIC | _ARITHMETIC:
            raise UntranslatableError
        # A long sum stays one list, since JSON cannot be nested without limit.
        flat = len(trees) == 2 and isinstance(trees[0], list) and trees[0][0] == "chain"
        tree = [*(trees[0] if flat else ["chain", trees[0]]), name, trees[-1]]
        return Value(
            tree if len(trees) == 2 else [name, *trees], "flag" if name in _LOGIC else "number"
        )

    def _method(
        self, name: str, owner: ast.expr, args: list[ast.expr], keywords: list[ast.keyword]
    ) -> Value:
        def given(*names: str) -> list[ast.expr | None]:
            return _arguments(args, keywords, *names)

        value = self._number(owner)
        x = value.tree
        match name:
            case "abs":
                return Value(["absolute", x])
            case "isna" | "isnull":
                return Value(["isnan", x], "flag")
            case "notna" | "notnull":
                return Value(["invert", ["isnan", x]], "flag")
            case "fillna":
                return Value(["fillna", x, self._number(*given("value")).tree], value.kind)
            case "nan_to_num":
                _, *fills = given("copy", "nan", "posinf", "neginf")
                defaults = (0, sys.float_info.max, -sys.float_info.max)
                values = map(self._constant, fills, defaults)
                return Value(["nan_to_num", x, *(_literal(each).tree for each in values)])
            case "round":
                decimals, ndigits = given("decimals", "ndigits")  # NumPy's name, and Python's
                return Value(["round", x, int(self._constant(decimals or ndigits, 0))])
            case "clip" | "np.clip":
                keywords = [ast.keyword(_BOUNDS.get(str(k.arg), k.arg), k.value) for k in keywords]
                lower, upper = given("lower", "upper")
                return self._clipped(value, lower, upper, by_numpy=name == "np.clip")
            case "between":
                low, high, inclusive = given("left", "right", "inclusive")
                ends = self._constant(inclusive, "both")
                above = "ge" if ends in ("both", "left") else "gt"
                below = "le" if ends in ("both", "right") else "lt"
                return self._operator(
                    "and",
                    self._operator(above, value, self._number(low)),
                    self._operator(below, value, self._number(high)),
                )
            case "isin":
                listed, _, invert = given("values", "assume_unique", "invert")
                members = self._constant(listed)
                if not np.iterable(members):
                    raise UntranslatableError
                trees = [_literal(each).tree for each in members]
                found = self._without_missing(["isin", x, *trees], False)
                return Value(["invert", found] if self._constant(invert, False) else found, "flag")
            case "astype":
                return self._converted(value, self._constant(*given("dtype")))
            case _ if name in _COMPARISONS | _ARITHMETIC:
                return self._operator(name, value, self._number(*given("other")))
        raise UntranslatableError

    def _clipped(
        self, value: Value, lower: ast.expr | None, upper: ast.expr | None, by_numpy: bool
    ) -> Value:
        """Clip. To NumPy a missing bound gives a missing value, and to pandas it is no bound."""
        expression = self._expression
        by_numpy &= not (expression.as_stored or expression.as_format2)
        above, below = ("maximum", "minimum") if by_numpy else ("fmax", "fmin")
        low, high = (
            None if each is None or getattr(each, "value", 0) is None else self._number(each).tree
            for each in (lower, upper)
        )
        low_varies, high_varies = (
            each is not None and self._reads(each) for each in (lower, upper)
        )
        if low_varies and not high_varies and reverses_a_bound(self._computed):
            below = above
        elif not (by_numpy or low_varies or high_varies or low is None or high is None):
            low, high = ["fmin", low, high], ["fmax", low, high]  # pandas puts constants in order
        tree = value.tree if low is None else [above, value.tree, low]
        if expression.as_format2 and high_varies:
            tree = ["where", ["le", value.tree, high], tree, high]
        elif high is not None:
            tree = [below, tree, high]
        return Value(["unless_gap", value.tree, tree])

    def _converted(self, value: Value, dtype: Any) -> Value:
        match str(pd.api.types.pandas_dtype(dtype)):
            case "float64" | "category":
                return Value(value.tree)
            case "int64" | "int32":
                return Value(["trunc", value.tree])
            case "bool":
                return Value(self._without_missing(["truth", value.tree], True), "flag")
        raise UntranslatableError

    def _function(self, call: ast.Call, index: int) -> Value:
        _, named, first, *rest = call.args
        # The caller's own function may have any name, so it is known only by what it is.
        provided = self._expression.function_at(index)
        function = self._constant(named)
        if provided in ("I", "C"):
            return self._value(first)
        if provided == "exp10":
            return Value(["pow", 10, self._number(first).tree])
        if provided in (*SCALINGS, *SPLINES, "poly"):
            return self._transform(call, provided, (self._expression.learned or {}).get(index, {}))
        if isinstance(function, np.ufunc):
            return self._ufunc(function, [self._number(each) for each in (first, *rest)])
        if function is np.where and len(rest) == 2:
            condition = self._without_missing(self._number(first).tree, True)
            one, other = map(self._value, rest)
            kinds = {one.kind, other.kind}
            if len(kinds) > 1 and kinds != {"number", "flag"}:
                raise UntranslatableError
            kind = one.kind if len(kinds) == 1 else "number"
            return Value(["where", condition, one.tree, other.tree], kind)
        if function is np.digitize or function is pd.cut:
            return self._steps(call, "number" if function is np.digitize else "label")
        for known, method in _AS_METHODS:
            if function is known:
                return self._method(method, first, rest, call.keywords)
        raise UntranslatableError

    def _ufunc(self, function: np.ufunc, operands: list[Value]) -> Value:
        name = function.__name__
        if name.startswith("logical"):
            operands = [Value(self._without_missing(["truth", x.tree], True)) for x in operands]
        if function in OPERATORS:
            return self._operator(OPERATORS[function], *operands)
        if name not in _UFUNCS or function is not getattr(np, name):
            raise UntranslatableError
        return Value([name, *(x.tree for x in operands)], "flag" if name in _TESTS else "number")

    def _of_first(self, call: ast.Call) -> Any:
        if any(map(self._reads, [*call.args[3:], *call.keywords])):
            raise UntranslatableError
        return probing.function_of_first(self._expression, call)

    def _steps(self, call: ast.Call, kind: str) -> Value:
        bins = [*call.args[3:4], *(k.value for k in call.keywords if k.arg == "bins")]
        edges = self._constant(bins[0])
        if np.ndim(edges) != 1 or np.asarray(edges).dtype.kind not in "iuf":
            raise UntranslatableError
        x = self._number(call.args[2]).tree
        table = probing.steps(self._of_first(call), edges)
        self.labels.update(each for each in table["at"] + table["between"] if isinstance(each, str))
        return Value(["steps", x, table], kind)

    def _transform(self, call: ast.Call, name: str, learned: Mapping[str, Any]) -> Value:
        x = self._number(call.args[2]).tree
        function = self._of_first(call)
        if name in SCALINGS:
            centre = learned["centre"]
            spread = learned["spread"]
            if np.ndim(centre) or np.ndim(spread):
                raise UntranslatableError
            return Value(["scale", x, float(centre or 0), float(spread or 1)])
        if name in SPLINES:
            return Value(["spline", x, probing.pieces(function, learned["knots"], name)], "columns")
        if learned:
            return Value(["poly", x, dict(learned)], "columns")
        return Value(["powers", x, len(function([1.0, 2.0]))], "columns")
