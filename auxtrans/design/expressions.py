"""Python inside a formula: which columns it reads, what else it needs, and whether it is safe."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from ..errors import AuxTransError, FormulaError, listing, suggestion
from . import backend

_NUMPY = [name for name, value in vars(np).items() if isinstance(value, np.ufunc)]
_NUMPY += ["where", "clip", "round", "isin", "nan_to_num", "digitize", "pi", "e", "nan", "inf"]
#: What a formula may name without the caller's help, in a saved file too.
PROVIDED: dict[str, Any] = {
    **{f"{module}.{name}": getattr(np, name) for module in ("np", "numpy") for name in _NUMPY},
    **{function.__name__: function for function in (abs, round, bool, int, float, str)},
    **backend.TRANSFORMS,
}
_GAP_METHODS = {"fillna", "isna", "isnull", "notna", "notnull"}
_METHODS = {"abs", "astype", "between", "clip", "isin", "round", *_GAP_METHODS}
_SYNTAX = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Call,
    ast.keyword, ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop,
)  # fmt: skip
_FROM_R = {"factor": "C", "as.factor": "C", "ns": "cr", "rcs": "cr", "ifelse": "np.where"}
#: Syntax that fails on columns, and what was meant by it.
_INSTEAD = {
    ast.BitXor: "Inside an expression, write a power with **, not ^.",
    ast.BoolOp: "Write (a) & (b) for 'and', and (a) | (b) for 'or'.",
    ast.Not: "Write ~(a) for 'not'.",
    ast.IfExp: "Write np.where(condition, a, b) for 'if'.",
    ast.In: "Write column.isin([...]) for 'in'.",
}
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        root = _dotted(node.value)
        return root and f"{root}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _parse(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """Parse, with a stand-in name for each name in backticks."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        quoted[f"_q{len(quoted)}_"] = match[2]
        return f" _q{len(quoted) - 1}_ "

    return ast.parse(_QUOTED.sub(stand_in, text).strip(), mode="eval"), quoted


def normalise(text: str) -> str:
    """Write an expression in one standard way, so that equal terms compare equal."""
    tree, quoted = _parse(text)
    return re.sub(
        r"_q\d+_", lambda m: f"`{quoted[m[0]]}`" if m[0] in quoted else m[0], ast.unparse(tree)
    )


class _Resolver(ast.NodeTransformer):
    """Renames columns to ``_x0``, ``_x1``, ... and each other name to ``_n0``, ``_n1``, ..."""

    def __init__(self, text: str, available: Container[str]) -> None:
        tree, self._quoted = _parse(text)
        self._available = available
        self._local = {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}
        self._local |= {
            n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        self._called: set[ast.AST] = {n.func for n in ast.walk(tree) if isinstance(n, ast.Call)}
        self.columns: list[str] = []
        self.names: list[tuple[str, bool]] = []  # with whether it is called
        self.tree = ast.fix_missing_locations(self.visit(tree))

    def _column(self, name: str) -> ast.Name:
        if name not in self.columns:
            self.columns.append(name)
        return ast.Name(f"_x{self.columns.index(name)}", ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _dotted(node.func) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name | ast.Attribute) -> ast.AST:
        name = _dotted(node)
        if name is None or name.split(".")[0] in self._local:
            return self.generic_visit(node)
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


def _look_up(name: str, called: bool, context: Mapping[str, Any]) -> Any:
    root, *path = [name] if name in context else name.split(".")
    for scope in (context, {"np": np}, {} if name in PROVIDED else vars(builtins)):
        try:
            value = scope[root]
            for attribute in path:
                value = getattr(value, attribute)
        except (KeyError, AttributeError):
            continue
        if (callable(value) or not called) and not (
            name in PROVIDED and backend.is_formulaics(value)
        ):
            return value
    return PROVIDED[name]


@dataclass(frozen=True)
class Expression:
    """A piece of Python, bound to its columns and to the caller's functions and constants."""

    text: str
    columns: tuple[str, ...]
    externals: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def bind(cls, text: str, available: Collection[str], context: Mapping[str, Any]) -> Expression:
        """Find out what each name in ``text`` refers to."""
        resolved, externals = _Resolver(text, available), {}
        for name, called in resolved.names:
            try:
                value = _look_up(name, called, context)
            except KeyError:
                if called:
                    hint = f" Write {_FROM_R[name]}(...)." if name in _FROM_R else ""
                    hint = hint or suggestion(name, PROVIDED)
                    hint = hint or " Define it, or pass it in context=."
                    raise FormulaError(
                        f"The function {name!r} in {text} is unknown.{hint}"
                    ) from None
                raise unknown_column(name, available) from None
            if name not in PROVIDED or value is not PROVIDED[name]:
                externals[name] = value
        for name in resolved.columns:
            if name not in available:
                raise unknown_column(name, available)
        if not resolved.columns:
            hint = "".join(suggestion(name, available) for name in externals)
            raise FormulaError(f"{text} uses no column of data. Add its values as a column.{hint}")
        return cls(text, tuple(resolved.columns), externals)

    def __reduce__(self) -> tuple[Any, ...]:
        # pickle refuses lambdas and local functions, and cannot find those of __main__ again.
        return _unpickle, (self.text, self.columns, cloudpickle.dumps(self.externals))

    @property
    def _resolved(self) -> _Resolver:
        return _Resolver(self.text, self.columns)

    @property
    def needs(self) -> list[str]:
        """List the names that only the caller can supply."""
        names = dict.fromkeys(name for name, _ in self._resolved.names)
        return [name for name in names if name in self.externals or name not in PROVIDED]

    @property
    def transform(self) -> str | None:
        """Name the function, if this is ``function(column, ...)`` and it is not the caller's."""
        resolved = self._resolved
        call = resolved.tree.body
        if not isinstance(call, ast.Call):
            return None
        direct = [_dotted(node) for node in (call.func, *call.args[:1])] == ["_n0", "_x0"]
        name = resolved.names[0][0] if direct else None
        return None if name in self.externals else name

    def literals(self, kind: Any) -> list[Any]:
        """List the constants of one type that it mentions."""
        constants = [n.value for n in ast.walk(self._resolved.tree) if isinstance(n, ast.Constant)]
        return [value for value in constants if isinstance(value, kind)]

    @property
    def handles_gaps(self) -> bool:
        """Tell whether it asks about gaps itself, as ``x.isna()`` does."""
        resolved = self._resolved
        used = {n.attr for n in ast.walk(resolved.tree) if isinstance(n, ast.Attribute)}
        used |= {name.split(".")[-1] for name, _ in resolved.names}
        return bool(used & {*_GAP_METHODS, "isnan", "nan_to_num"})

    def unsafe_syntax(self) -> str | None:
        """Describe the first construct that a saved file may not hold."""
        tree = self._resolved.tree
        called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute):
                if node.attr not in _METHODS or node not in called:
                    return f"the attribute .{node.attr}"
            elif not isinstance(node, _SYNTAX) or (
                node in called and not isinstance(node, ast.Name)
            ):
                return f"Python's {type(node).__name__} syntax"
            elif isinstance(node, ast.keyword) and (node.arg or "_").startswith("_"):
                return "a private or unpacked argument"
            elif isinstance(node, ast.BinOp) and _may_explode(node):
                return "a huge constant"
        return None

    def evaluate(self, columns: Mapping[str, Any], state: dict[str, Any]) -> Any:
        """Run it. Stateful transforms learn into an empty ``state`` and replay a filled one."""
        resolved = self._resolved
        scope: dict[str, Any] = {
            f"_x{at}": columns[name] for at, name in enumerate(resolved.columns)
        }
        for at, (name, _) in enumerate(resolved.names):
            value = self.externals[name] if name in self.externals else PROVIDED[name]
            scope[f"_n{at}"] = backend.with_state(value, state, str(at))
        try:
            with np.errstate(all="ignore"):  # the callers report gaps and infinities by name
                return backend.unwrap(eval(compile(resolved.tree, "<formula>", "eval"), scope))
        except (AuxTransError, Warning):
            raise
        except Exception as error:
            hints = [_INSTEAD[type(n)] for n in ast.walk(resolved.tree) if type(n) in _INSTEAD]
            hints.append(f"Check its arguments, and the type of {listing(self.columns)}.")
            raise FormulaError(
                f"{self.text} could not be computed ({type(error).__name__}: {error}). {hints[0]}"
            ) from error


def _unpickle(text: str, columns: tuple[str, ...], externals: bytes) -> Expression:
    return Expression(text, columns, cloudpickle.loads(externals))


def _may_explode(node: ast.BinOp) -> bool:
    """Spot arithmetic on constants alone that could run for ever, such as ``9**9**9``."""
    inside = list(ast.walk(node))
    if isinstance(node.op, ast.Mult):
        return any(
            isinstance(side, ast.List | ast.Tuple)
            or isinstance(getattr(side, "value", 0), str | bytes)
            for side in (node.left, node.right)
        )
    if not isinstance(node.op, ast.Pow | ast.LShift) or any(
        (_dotted(n) or "").startswith("_x") for n in inside
    ):
        return False
    powers = sum(isinstance(n, ast.Pow | ast.LShift) for n in inside)
    exponents = [n.value for n in ast.walk(node.right) if isinstance(n, ast.Constant)]
    return (
        powers > 1 or len(exponents) > 2 or any(isinstance(e, int) and e > 400 for e in exponents)
    )


def unknown_column(name: str, available: Collection[str]) -> FormulaError:
    """Refuse a name that is not a column."""
    hint = suggestion(name, available) or f" Its columns are {listing(available, 8)}."
    if any(name in re.split(r"[;\t,]", column) for column in available):
        hint = " It is part of a longer name, so the file was probably read with the wrong sep=."
    return FormulaError(
        f"The formula names {name!r}, which is not a column of data.{hint} "
        "A name with spaces or symbols goes in backticks: `like this`."
    )
