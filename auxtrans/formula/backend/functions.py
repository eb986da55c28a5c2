"""formulaic's functions, as an expression may call them."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from formulaic import transforms
from formulaic.materializers import FactorValues
from formulaic.utils.cast import as_columns

from ...errors import warn, worded
from .transforms import SPLINES, Coded, TooLargeError

#: The arguments that set how much a transform computes, with the most that each may be.
_LARGEST = {
    **dict.fromkeys(("df", "knots", "parms", "nk", "breaks"), 1000),
    "degree": 100,
    "levels": 1_000_000,
}


def _hashed(data: Any, levels: int, contrasts: Any = None) -> Coded:
    codes = np.zeros(0) if data is None else np.asarray(transforms.hashed(data, levels))
    return Coded(codes, contrasts, range(levels), False)


@transforms.stateful_transform
def _spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    """Extend beyond the training range with a warning, as R does; formulaic would refuse."""
    if "extrapolation" not in options and "knots" in _state:
        options["extrapolation"] = "extend"
        if np.any((x < _state["lower_bound"]) | (x > _state["upper_bound"])):
            warn(
                f"{getattr(x, 'name', 'A covariate')!r} lies outside the range that its spline was "
                "fitted on, so the spline is extrapolated. Check those rows"
                + worded(in_python=", or write bs(..., extrapolation='clip').", at_site=".")
            )
    return transforms.basis_spline(x, *args, _state=_state, **options)


_CONTRASTS = ("treatment", "SAS", "sum", "helmert", "diff", "poly", "custom")
TRANSFORMS: dict[str, Any] = {
    **{
        name: transform
        for name, transform in transforms.TRANSFORMS.items()
        if name not in ("np", "contr", "Q")
    },
    **{f"contr.{name}": getattr(transforms.ContrastsRegistry, name) for name in _CONTRASTS},
    "C": Coded,
    "bs": _spline,
    "hashed": _hashed,
    "exp10": lambda x: np.power(10.0, x),  # formulaic's has its arguments the wrong way round
}
#: The parameters, in order, of each transform that can make many columns.
_ARGUMENTS = {
    name: list(inspect.signature(transforms.TRANSFORMS[name]).parameters)
    for name in (*SPLINES, "poly", "hashed")
} | {"ns": ["x", "df", "knots"], "rcs": ["x", "parms"], "cut": ["x", "breaks"]}


def width_asked(name: str, args: Sequence[Any], options: Mapping[str, Any]) -> int:
    """Find about how many columns a call would make, before it runs."""
    if name not in _ARGUMENTS:
        return 1
    given = {**dict(zip(_ARGUMENTS[name], args, strict=False)), **options}
    width = 1
    for key, most in _LARGEST.items():
        value = given.get(key, 0)
        if np.shape(value) == (1,) and key in ("parms", "nk", "breaks"):  # in R, c(4) is 4
            value = np.ravel(value)[0]
        size = value if isinstance(value, numbers.Real) else np.size(value)
        if not float(size) <= most:
            raise TooLargeError(f"{key} is {size:,}, and may be at most {most:,}")
        width = max(width, int(float(size)))
    return width


def unwrap(value: Any) -> Any:
    """Reduce an expression's value to one column, a dict of columns, or :class:`Coded`."""
    if isinstance(value, Coded):
        return value
    value = as_columns(value)
    value = value.__wrapped__ if isinstance(value, FactorValues) else value
    if isinstance(value, dict):
        return {str(field): np.asarray(column, float) for field, column in value.items()}
    return value
