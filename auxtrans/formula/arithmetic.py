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
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import worded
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
#: Decimals with a smaller relative difference differ only by binary rounding, and are equal.
ROUNDING = 1e-12
#: However large two numbers are, this difference between them is real.
_LARGEST_ROUNDING = 1e-6
#: The most items of a repeated list or string, and the most bits of a computed whole number.
_LARGEST_CONSTANT = 1000
#: Functions whose answer for a missing value is meant, and must not be made missing.
_KNOWS_MISSING = (np.isnan, np.isfinite, np.fmax, np.fmin)


class MisreadError(TypeError):
    """An operation that would run, but not as it was meant."""


def is_column(value: Any) -> bool:
    """Tell a value for each row from a constant."""
    return isinstance(value, pd.Series | np.ndarray) and value.ndim == 1


def as_plain(value: Any) -> Any:
    """Turn :class:`Values` into a Series, whose operators are pandas'."""
    return pd.Series(value, copy=False) if isinstance(value, Values) else value


def _dtype_kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _like(result: Any, operands: tuple[Any, ...]) -> Any:
    """Give a result the container of its operands."""
    series = next((each for each in operands if isinstance(each, pd.Series)), None)
    if series is None or not is_column(result):
        return result
    container = next((type(each) for each in operands if isinstance(each, Values)), Values)
    if isinstance(result, pd.Series):
        return container(result, copy=False)
    dtype = object if result.dtype.kind in "OU" else None
    return container(result, series.index, dtype, series.name, copy=False)


def _is_text(value: Any) -> bool:
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        return not dtype.ordered
    if dtype is None or dtype.kind not in "OUST":
        return False
    return any(isinstance(cell, str | bytes) for cell in np.asarray(value, object).flat)


def _as_floats(value: Any) -> Any:
    """Make booleans and whole numbers floats, which neither add as 'or' nor wrap around."""
    kind = _dtype_kind(value)
    if kind == "O" and is_column(value) and value.dtype == object:
        inferred = pd.api.types.infer_dtype(value, skipna=True)
        numeric = inferred in ("boolean", "integer", "floating", "mixed-integer-float", "empty")
        mixed_with_booleans = inferred.startswith("mixed") and not _is_text(value)
        return value.astype(float) if numeric or mixed_with_booleans else value
    if kind == "b" or (kind in ("i", "u") and value.dtype.itemsize < 8):
        return value.astype(float)
    return value


def _truth(value: Any, strict: bool) -> Floats:
    """Read conditions as 1, 0 or NaN. Unless ``strict``, any number but 0 is true."""
    numbers = np.asarray(_as_floats(value))
    if numbers.dtype.kind in "biuf":
        numbers = numbers.astype(float)
        missing = np.isnan(numbers)
        if not strict or np.isin(numbers[~missing], (0, 1)).all():
            return np.where(missing, np.nan, numbers != 0)
    name = getattr(value, "name", None)
    remedy = worded(in_python="Compare it with something first", at_site="Recode it as 0 and 1")
    raise MisreadError(
        f"&, | and ~ work on conditions, and {repr(name) if name else 'one side'} has values other "
        f"than 0 and 1. {remedy}"
    )


def _with_missing(result: Any, *operands: Any) -> Any:
    """Make a result missing wherever one of these operands is."""
    if not is_column(result):
        return result
    masks = [np.asarray(pd.isna(each)) for each in operands if is_column(each)]
    missing = np.any(masks, axis=0)
    if not missing.any():
        return result
    values = np.asarray(result)
    if values.dtype.kind in "biuf":
        return np.where(missing, np.nan, values)
    return np.where(missing, None, values.astype(object))  # type: ignore[call-overload]


def _nearly_equal(left: Any, right: Any, opposite: bool = False) -> Any:
    """Mark decimals that differ only by binary rounding, as 5.7 - 5.4 and 0.3 do.

    With ``opposite``, ``left`` is compared with ``-right``.
    """
    left = np.asarray(left)
    right = np.asarray(right)
    kinds = left.dtype.kind + right.dtype.kind
    if kinds not in ("ff", "fi", "if") or max(left.ndim, right.ndim) != 1:
        return np.False_
    difference = np.abs(left + right if opposite else left - right)
    tolerance = np.minimum(ROUNDING * np.abs(left), _LARGEST_ROUNDING)
    return (difference > 0) & (difference < tolerance)


def _is_short_repeat(operands: tuple[Any, ...], sequence: Any) -> bool:
    """Tell whether a product such as ``[0] * 3`` has few items."""
    count = next(each for each in operands if each is not sequence)
    return isinstance(count, int) and len(sequence) * count <= _LARGEST_CONSTANT


def check_bounded(name: str, operands: tuple[Any, ...]) -> None:
    """Refuse the few operations whose cost is set by a value, such as ``9**999999999``."""
    if name not in ("pow", "lshift", "mul", "mod"):
        return
    sequences = [each for each in operands if isinstance(each, str | bytes | list | tuple)]
    if name == "mul" and len(sequences) == 1 and _is_short_repeat(operands, sequences[0]):
        return
    values = (_as_floats(each) for each in operands if not isinstance(each, datetime.timedelta))
    has_objects = any(np.asarray(each).dtype.kind in "OUST" for each in values)
    if has_objects or (name == "mul" and sequences):
        raise TooLargeError("it repeats or formats text, or uses a huge constant")
    if name in ("pow", "lshift") and all(isinstance(each, int) for each in operands):
        left, right = map(abs, operands)
        bits = left.bit_length() * right if name == "pow" else right
        if bits > _LARGEST_CONSTANT:
            raise TooLargeError("it makes a huge constant")


def apply_as_python(name: str, *operands: Any) -> Any:
    """Apply an operator with none of this module's rules, if its cost is bounded."""
    check_bounded(name, operands)
    return getattr(operator, f"__{name}__")(*operands)


def _logic(name: str, operands: tuple[Any, ...], strict: bool) -> Any:
    """Follow three-valued logic: False and missing is False, and True or missing is True."""
    if name == "xor" and strict and not all(map(is_column, operands)):
        raise TypeError("^ is not a power")
    truths = [_truth(operand, strict) for operand in operands]
    if name == "invert":
        result = 1 - truths[0]
    elif name == "xor":
        result = np.abs(truths[0] - truths[1])
    else:
        left, right = truths
        decisive = float(name == "or")
        result = np.where((left == decisive) | (right == decisive), decisive, left * right)
    return result if np.isnan(result).any() else result.astype(bool)


def _arithmetic(name: str, operands: tuple[Any, ...]) -> Any:
    """Do arithmetic in floats. A sum or a difference that is only rounding error is 0."""
    numbers = tuple(map(_as_floats, operands))
    result = apply_as_python(name, *numbers)
    if name not in ("add", "sub"):
        return result
    cancelled = _nearly_equal(numbers[0], numbers[1], opposite=name == "add")
    return np.where(cancelled, 0.0, result) if cancelled.any() else result


def _check_ordered(operands: tuple[Any, ...]) -> None:
    for operand in operands:
        if _is_text(operand):
            raise MisreadError(
                f"{getattr(operand, 'name', None) or 'text'!r} has labels with no order, which "
                "would be compared by the alphabet. Give it one with pd.Categorical(..., "
                "categories=[...], ordered=True), or list the levels with .isin([...])"
            )


def _in_one_spelling(name: str, left: Any, right: Any) -> tuple[Any, Any]:
    """Spell a constant as the column does with which it is compared."""
    by_order = name in _ORDERINGS
    if isinstance(left, Values) and np.isscalar(right):
        return left, left.own_spelling(right, by_order)
    if isinstance(right, Values) and np.isscalar(left):
        return right.own_spelling(left, by_order), right
    return left, right


def _comparison(name: str, operands: tuple[Any, ...]) -> Any:
    """Compare, allowing for binary rounding. A comparison with a missing value is missing."""
    if name in _ORDERINGS:
        _check_ordered(operands)
    result = apply_as_python(name, *operands)
    equal = _nearly_equal(*operands)
    if equal.any():
        result = np.where(equal, name in ("eq", "le", "ge"), result)
    return _with_missing(result, *operands)


def apply(name: str, *operands: Any, strict: bool = True) -> Any:
    """Apply an operator. If ``strict``, the operands of &, | and ~ must be 0 or 1."""
    if not any(isinstance(each, pd.Series | np.ndarray | np.generic) for each in operands):
        if name in ("and", "or") and any(each not in (0, 1) for each in operands):
            raise MisreadError(
                "& and | join conditions. To test for several values, write x.isin([a, b])"
            )
        return apply_as_python(name, *operands)
    if name in _COMPARISONS:
        operands = _in_one_spelling(name, *operands)
    plain = tuple(map(as_plain, operands))
    if any(_dtype_kind(each) == "M" for each in plain):
        # pandas does not mix its dates with Python's.
        plain = tuple(pd.Timestamp(each) if type(each) is datetime.date else each for each in plain)
    if name in _LOGIC:
        result = _logic(name, plain, strict)
    elif name in _COMPARISONS:
        result = _comparison(name, plain)
    else:
        result = _arithmetic(name, plain)
    return _like(result, operands)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Any:
    """Give ``np.clip`` NumPy's meaning. NumPy would hand a column to pandas, whose rules differ."""
    lower = bounds.pop("min", a_min)
    upper = bounds.pop("max", a_max)
    if bounds:
        raise TypeError(f"clip takes no argument {next(iter(bounds))!r} here")
    if isinstance(a, Values) and a._needs_pandas_clip():
        return a.clip(lower, upper)
    raised = a if lower is None else call(np.maximum, (a, lower))
    return raised if upper is None else call(np.minimum, (raised, upper))


def check_argument_count(function: Callable[..., Any], args: tuple[Any, ...]) -> None:
    """Refuse a further argument to a ufunc, which NumPy would overwrite with the result."""
    if isinstance(function, np.ufunc) and len(args) != function.nin:
        raise TypeError(f"{function.__name__} takes {function.nin} argument(s)")


def call(function: Callable[..., Any], args: tuple[Any, ...], **options: Any) -> Any:
    """Call one of NumPy's elementwise functions, by the same rules as the operators."""
    check_argument_count(function, args)
    if function is np.clip:
        return _clip(*args, **options)
    if function in OPERATORS:
        strict = not function.__name__.startswith("logical")
        return apply(OPERATORS[function], *args, strict=strict)
    plain = tuple(map(as_plain, args))
    if function is np.where and len(args) == 3:
        condition = _truth(plain[0], strict=False)
        return _with_missing(np.where(condition == 1, *plain[1:]), condition)
    if function in (np.isin, np.digitize):
        result = function(*plain, **options)
        return _with_missing(result, plain[0]) if plain else result
    if function in (np.maximum, np.minimum, np.fmax, np.fmin) and any(map(_is_text, plain)):
        return apply("lt", *plain)  # which refuses labels with no order
    result = function(*map(_as_floats, plain), **options)
    if function not in _KNOWS_MISSING and getattr(result, "dtype", None) == np.bool_:
        result = _with_missing(result, *plain)
    return _like(result, args)


class Values(pd.Series):
    """A column inside an expression. It brings these rules into the caller's functions."""

    @property
    def _constructor(self) -> type[Values]:
        return type(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options:
            return call(ufunc, inputs)
        return getattr(ufunc, method)(*map(as_plain, inputs), **options)

    def own_spelling(self, constant: Any, by_order: bool = False) -> Any:
        """Give the value that a constant stands for when it is compared with this column."""
        return constant

    def isin(self, values: Any) -> Values:
        """Tell whether each value is among some; a missing value stays missing."""
        among = as_plain(self).isin(values)
        return _like(_with_missing(among, self), (self,))

    # pandas builds clip and between from comparisons, in ways that it is free to change.
    def clip(self, lower: Any = None, upper: Any = None, **options: Any) -> Values:
        """Limit the values. As in pandas, a missing bound is no bound."""
        unknown = set(options) - {"axis", "inplace", "out"}  # NumPy passes out=None
        if unknown:
            raise TypeError(f"clip takes no argument {unknown.pop()!r}")
        values = _as_floats(as_plain(self))
        lower = _as_floats(as_plain(lower))
        upper = _as_floats(as_plain(upper))
        if is_column(lower) or is_column(upper):
            clipped = values if lower is None else values.mask(values < lower, lower)
            if upper is not None:
                clipped = clipped.mask(self._beyond_upper_bound(values, clipped, upper), upper)
        else:
            clipped = values.clip(lower, upper)
        if options.get("inplace"):
            self[:] = clipped
        return _like(clipped, (self,))

    def _beyond_upper_bound(self, values: pd.Series, raised: pd.Series, upper: Any) -> pd.Series:
        """Mark the rows that take the upper bound, once ``values`` are ``raised`` to the lower."""
        return raised > upper

    def _needs_pandas_clip(self) -> bool:
        """Tell whether ``np.clip`` must leave this column to :meth:`clip`."""
        return isinstance(self.dtype, pd.CategoricalDtype)

    def between(self, left: Any, right: Any, inclusive: str = "both") -> Values:
        """Tell whether each value lies between two others; a missing value stays missing."""
        if inclusive not in ("both", "left", "right", "neither"):
            raise ValueError("inclusive must be 'both', 'left', 'right' or 'neither'")
        above = apply("ge" if inclusive in ("both", "left") else "gt", self, left)
        below = apply("le" if inclusive in ("both", "right") else "lt", self, right)
        return apply("and", above, below)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Values:
        """Convert the values; a missing value stays missing."""
        plain = as_plain(self)
        has_nan = plain.dtype.kind == "f" and plain.hasnans
        if has_nan and pd.Series([], dtype=dtype).dtype.kind != "f":
            converted = plain.fillna(0).astype(dtype, *args, **options)
            return _like(_with_missing(converted, plain), (self,))
        return _like(plain.astype(dtype, *args, **options), (self,))


def _operator_method(name: str, inherited: str, reflected: bool) -> Callable[..., Any]:
    """Return the method that replaces one of a Series, such as ``add`` or ``__radd__``."""

    @functools.wraps(getattr(pd.Series, inherited))
    def method(self: Values, *others: Any, **options: Any) -> Any:
        if options or len(others) > 1:  # such as fill_value=, which only pandas knows
            values = _as_floats(as_plain(self))
            operands = [_as_floats(as_plain(each)) for each in others]
            return getattr(values, inherited)(*operands, **options)
        return apply(name, *others, self) if reflected else apply(name, self, *others)

    return method


def _route_operators() -> None:
    """Send each operator of :class:`Values`, in all its spellings, through :func:`apply`."""
    for name in set(OPERATORS.values()) - {"lshift", "rshift", "matmul"}:
        for attribute in (name, f"__{name}__", f"r{name}", f"__r{name}__", f"__i{name}__"):
            if hasattr(pd.Series, attribute):
                reflected = attribute.strip("_") == f"r{name}"
                setattr(Values, attribute, _operator_method(name, attribute, reflected))


_route_operators()
