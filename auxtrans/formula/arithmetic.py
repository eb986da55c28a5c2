"""Operators as a statistician expects them, whatever stores the operands.

True counts as 1, a column of 0 and 1 is a condition, a comparison with a missing value is missing,
and labels with no order cannot be compared. NumPy and pandas each do otherwise, without a word.
"""

from __future__ import annotations

import ast
import datetime
import functools
import operator
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from .backend.transforms import TooLargeError

_ARITHMETIC = {
    "add": (ast.Add, np.add),
    "sub": (ast.Sub, np.subtract),
    "mul": (ast.Mult, np.multiply),
    "truediv": (ast.Div, np.true_divide),
    "floordiv": (ast.FloorDiv, np.floor_divide),
    "mod": (ast.Mod, np.remainder),
    "pow": (ast.Pow, np.power),
    "lshift": (ast.LShift, np.left_shift),
    "rshift": (ast.RShift, np.right_shift),
    "matmul": (ast.MatMult, np.matmul),
    "neg": (ast.USub, np.negative),
    "pos": (ast.UAdd, np.positive),
}
_LOGIC = {
    "and": (ast.BitAnd, np.bitwise_and, np.logical_and),
    "or": (ast.BitOr, np.bitwise_or, np.logical_or),
    "xor": (ast.BitXor, np.bitwise_xor, np.logical_xor),
    "invert": (ast.Invert, np.invert, np.logical_not),
}
_ORDERINGS = {
    "lt": (ast.Lt, np.less),
    "le": (ast.LtE, np.less_equal),
    "gt": (ast.Gt, np.greater),
    "ge": (ast.GtE, np.greater_equal),
}
_COMPARISONS = {"eq": (ast.Eq, np.equal), "ne": (ast.NotEq, np.not_equal), **_ORDERINGS}
#: The operator behind each piece of Python's syntax and each of NumPy's functions.
OPERATORS: dict[Any, str] = {
    key: name for name, keys in {**_ARITHMETIC, **_LOGIC, **_COMPARISONS}.items() for key in keys
}
_ROUNDING = 1e-12
_KNOWS_MISSING = (np.isnan, np.isfinite, np.fmax, np.fmin)
#: Set while an expression from a file of format 2 runs: a list that notes each reversed bound.
format2_reading: ContextVar[list[bool] | None] = ContextVar("format2_reading", default=None)


class MisreadError(TypeError):
    """An operation that would run, but not as it was meant."""


def _is_column(value: Any) -> bool:
    return isinstance(value, pd.Series | np.ndarray) and value.ndim == 1


def _plain(value: Any) -> Any:
    return pd.Series(value, copy=False) if isinstance(value, Values) else value


def _like(result: Any, operands: tuple[Any, ...]) -> Any:
    """Give a result the container of its operands."""
    series = next((each for each in operands if isinstance(each, pd.Series)), None)
    if series is None or not _is_column(result):
        return result
    if isinstance(result, pd.Series):
        return Values(result, copy=False)
    dtype = object if result.dtype.kind in "OU" else None
    return Values(result, series.index, dtype, series.name, copy=False)


def _is_text(value: Any) -> bool:
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        return not dtype.ordered
    if dtype is None or dtype.kind not in "OUST":
        return False
    return any(isinstance(cell, str | bytes) for cell in np.asarray(value, object).flat)


def _counted(value: Any) -> Any:
    """Make booleans and whole numbers floats, which neither add as 'or' nor wrap around."""
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind == "O" and _is_column(value) and value.dtype == object:
        mixed = pd.api.types.infer_dtype(value, skipna=True)
        numeric = mixed in ("boolean", "integer", "floating", "mixed-integer-float", "empty")
        mixed_flags = mixed.startswith("mixed") and not _is_text(value)
        return value.astype(float) if numeric or mixed_flags else value
    if kind == "b" or (kind and kind in "iu" and value.dtype.itemsize < 8):
        return value.astype(float)
    return value


def _truth(value: Any, strict: bool) -> Floats:
    """Read conditions as 1, 0 or NaN."""
    found = np.asarray(_counted(value))
    if found.dtype.kind in "biuf":
        found = found.astype(float)
        if not strict or np.isin(found[~np.isnan(found)], (0, 1)).all():
            return np.where(np.isnan(found), np.nan, found != 0)
    name = getattr(value, "name", None)
    raise MisreadError(
        f"&, | and ~ work on conditions, and {repr(name) if name else 'one side'} has values other "
        "than 0 and 1. Compare it with something first"
    )


def _with_missing(result: Any, *operands: Any) -> Any:
    """Make a result missing wherever one of these operands is."""
    gaps = [np.asarray(pd.isna(each)) for each in operands if _is_column(each)]
    if not _is_column(result) or not (gap := np.any(gaps, axis=0)).any():
        return result
    values = np.asarray(result)
    if values.dtype.kind in "biuf":
        return np.where(gap, np.nan, values)
    return np.where(gap, None, values.astype(object))  # type: ignore[call-overload]


def _nearly(left: Any, right: Any, opposite: bool = False) -> Any:
    """Mark decimals that differ only by binary rounding, as 5.7 - 5.4 and 0.3 do."""
    one = np.asarray(left)
    other = np.asarray(right)
    kinds = one.dtype.kind + other.dtype.kind
    if kinds not in ("ff", "fi", "if") or max(one.ndim, other.ndim) != 1:
        return np.False_
    gap = np.abs(one + other if opposite else one - other)
    return (gap > 0) & (gap < np.minimum(_ROUNDING * np.abs(one), 1e-6))


def _logic(name: str, operands: tuple[Any, ...], strict: bool) -> Any:
    """Follow three-valued logic: False and missing is False, and True or missing is True."""
    if name == "xor" and strict and not all(map(_is_column, operands)):
        raise TypeError("^ is not a power")
    first, *rest = (_truth(operand, strict) for operand in operands)
    if name == "invert":
        found = 1 - first
    elif name == "xor":
        found = np.abs(first - rest[0])
    else:
        decisive = float(name == "or")
        found = np.where((first == decisive) | (rest[0] == decisive), decisive, first * rest[0])
    return found if np.isnan(found).any() else found.astype(bool)


def _check_bounded(name: str, operands: tuple[Any, ...]) -> None:
    """Refuse the few operations whose cost is set by a value, such as ``9**999999999``."""
    if name not in ("pow", "lshift", "mul", "mod"):
        return
    sequences = [each for each in operands if isinstance(each, str | bytes | list | tuple)]
    if name == "mul" and len(sequences) == 1:
        count = next(each for each in operands if each is not sequences[0])
        if isinstance(count, int) and len(sequences[0]) * count <= 1000:
            return
    counted = (_counted(each) for each in operands if not isinstance(each, datetime.timedelta))
    objects = any(np.asarray(each).dtype.kind in "OUST" for each in counted)
    if objects or (name == "mul" and sequences):
        raise TooLargeError("it repeats or formats text, or uses a huge constant")
    if name != "mod" and all(isinstance(each, int) for each in operands):
        left, right = (abs(each) for each in operands)
        if {"pow": left.bit_length() * right, "lshift": right, "mul": 0}[name] > 1000:
            raise TooLargeError("it makes a huge constant")


def as_written(name: str, *operands: Any) -> Any:
    """Apply an operator as Python would, which is how version-1 files were read."""
    _check_bounded(name, operands)
    return getattr(operator, f"__{name}__")(*operands)


def apply(name: str, *operands: Any, strict: bool = True) -> Any:
    """Apply an operator."""
    if not any(isinstance(each, pd.Series | np.ndarray | np.generic) for each in operands):
        if name in ("and", "or") and any(each not in (0, 1) for each in operands):
            raise MisreadError(
                "& and | join conditions. To test for several values, write x.isin([a, b])"
            )
        return as_written(name, *operands)
    plain = tuple(map(_plain, operands))
    if any(getattr(getattr(each, "dtype", None), "kind", "") == "M" for each in plain):
        # pandas does not mix its own dates with Python's.
        plain = tuple(pd.Timestamp(x) if type(x) is datetime.date else x for x in plain)
    if name in _LOGIC:
        return _like(_logic(name, plain, strict), operands)
    if name not in _COMPARISONS:
        counted = tuple(map(_counted, plain))
        result = as_written(name, *counted)
        if (
            name in ("add", "sub")
            and (cancelled := _nearly(counted[0], counted[1], name == "add")).any()
        ):
            result = np.where(cancelled, 0.0, result)
        return _like(result, operands)
    if name in _ORDERINGS and (text := [each for each in plain if _is_text(each)]):
        raise MisreadError(
            f"{getattr(text[0], 'name', None) or 'text'!r} has labels with no order, which would "
            "be compared by the alphabet. Give it one with pd.Categorical(..., categories=[...], "
            "ordered=True), or list the levels with .isin([...])"
        )
    result = as_written(name, *plain)
    if (equal := _nearly(*plain)).any():
        result = np.where(equal, name in ("eq", "le", "ge"), result)
    return _like(_with_missing(result, *plain), operands)


def _clip_between_columns(values: pd.Series, lower: Any, upper: Any) -> pd.Series:
    """Raise values to the lower bound, then cut them to the upper. A missing bound is no bound."""
    raised = values if lower is None else values.mask(values < lower, lower)
    if upper is None:
        return raised
    noted = format2_reading.get()
    if noted is None:
        return raised.mask(raised > upper, upper)
    if not _is_column(upper):  # format 2 took it for a second lower bound
        noted.append(True)
        return raised.mask(raised < upper, upper)
    beyond = (values > upper) | (pd.isna(upper) & pd.notna(upper).any())
    return raised.mask(beyond, upper)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Any:
    """Give ``np.clip`` its own meaning. NumPy would hand a column to pandas, whose rules differ."""
    lower = bounds.pop("min", a_min)
    upper = bounds.pop("max", a_max)
    if bounds:
        raise TypeError(f"clip takes no argument {next(iter(bounds))!r} here")
    categorical = isinstance(getattr(a, "dtype", None), pd.CategoricalDtype)
    if isinstance(a, Values) and (categorical or format2_reading.get() is not None):
        return a.clip(lower, upper)
    above = a if lower is None else call(np.maximum, (a, lower))
    return above if upper is None else call(np.minimum, (above, upper))


def call(
    function: Callable[..., Any], args: tuple[Any, ...], as_stored: bool = False, **options: Any
) -> Any:
    """Call one of NumPy's elementwise functions, by the same rules as the operators."""
    name = OPERATORS.get(function)
    if isinstance(function, np.ufunc) and len(args) != function.nin:
        raise TypeError(f"{function.__name__} takes {function.nin} argument(s)")
    if as_stored:
        _check_bounded(name or "", args)
        return function(*args, **options)
    if function is np.clip:
        return _clip(*args, **options)
    if name:
        return apply(name, *args, strict=not function.__name__.startswith("logical"))
    plain = tuple(map(_plain, args))
    if function is np.where and len(args) == 3:
        condition = _truth(plain[0], strict=False)
        return _with_missing(np.where(condition == 1, *plain[1:]), condition)
    if function in (np.isin, np.digitize):
        found = function(*plain, **options)
        # Format 2 lost a missing value here if an argument was named.
        lost = not plain or (options and format2_reading.get() is not None)
        return found if lost else _with_missing(found, plain[0])
    if function in (np.maximum, np.minimum, np.fmax, np.fmin) and any(map(_is_text, plain)):
        return apply("lt", *plain)
    result = function(*map(_counted, plain), **options)
    if function not in _KNOWS_MISSING and getattr(result, "dtype", None) == np.bool_:
        result = _with_missing(result, *plain)
    return _like(result, args)


class Values(pd.Series):
    """A column inside an expression. It brings these rules into the caller's own functions."""

    @property
    def _constructor(self) -> type[Values]:
        return Values

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            return call(ufunc, inputs)
        return getattr(ufunc, method)(*map(_plain, inputs), **options)

    def isin(self, values: Any) -> Values:
        """Tell whether each value is among some; a missing value stays missing."""
        return _like(_with_missing(_plain(self).isin(values), self), (self,))

    # pandas builds these two from comparisons, in ways that it is free to change.
    def clip(self, lower: Any = None, upper: Any = None, **options: Any) -> Values:
        """Limit the values. As in pandas, a missing bound is no bound."""
        if unknown := set(options) - {"axis", "inplace", "out"}:  # NumPy passes out=None
            raise TypeError(f"clip takes no argument {unknown.pop()!r}")
        values, lower, upper = (_counted(_plain(each)) for each in (self, lower, upper))
        if _is_column(lower) or _is_column(upper):
            clipped = _clip_between_columns(values, lower, upper)
        else:
            clipped = values.clip(lower, upper)
        if options.get("inplace"):
            self[:] = clipped
        return _like(clipped, (self,))

    def between(self, left: Any, right: Any, inclusive: str = "both") -> Values:
        """Tell whether each value lies between two others; a missing value stays missing."""
        if inclusive not in ("both", "left", "right", "neither"):
            raise ValueError("inclusive must be 'both', 'left', 'right' or 'neither'")
        above = apply("ge" if inclusive in ("both", "left") else "gt", self, left)
        below = apply("le" if inclusive in ("both", "right") else "lt", self, right)
        return apply("and", above, below)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Values:
        """Convert the values; a missing value stays missing."""
        plain = _plain(self)
        if (
            plain.dtype.kind == "f"
            and plain.hasnans
            and pd.Series([], dtype=dtype).dtype.kind != "f"
        ):
            converted = plain.fillna(0).astype(dtype, *args, **options)
            return _like(_with_missing(converted, plain), (self,))
        return _like(plain.astype(dtype, *args, **options), (self,))


def _method(name: str, inherited: str, reflected: bool = False) -> Callable[..., Any]:
    @functools.wraps(getattr(pd.Series, inherited))
    def method(self: Values, *others: Any, **options: Any) -> Any:
        if options or len(others) > 1:
            values, *operands = (_counted(_plain(each)) for each in (self, *others))
            return getattr(values, inherited)(*operands, **options)
        return apply(name, *others, self) if reflected else apply(name, self, *others)

    return method


for _name in {*OPERATORS.values()} - {"lshift", "rshift", "matmul"}:
    for _attribute in (_name, f"__{_name}__", f"r{_name}", f"__r{_name}__", f"__i{_name}__"):
        if hasattr(pd.Series, _attribute):
            _reflected = _attribute.strip("_") == f"r{_name}"
            setattr(Values, _attribute, _method(_name, _attribute, _reflected))
