"""formulaic's transforms, and what they learn, under names that do not change with formulaic."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from formulaic import transforms
from formulaic.materializers import FactorValues
from formulaic.utils.cast import as_columns

from ...arrays import Floats
from ...errors import warn, worded

#: What one transform learned from the training rows; docs/file_format.md lists the keys.
Learned: TypeAlias = dict[str, Any]

SCALINGS = ("scale", "center", "standardize")
SPLINES = ("bs", "cr", "cs", "cc")
#: The arguments that set how much a transform computes, with the most that each may be.
_LARGEST = {
    **dict.fromkeys(("df", "knots", "parms", "nk", "breaks"), 1000),
    "degree": 100,
    "levels": 1_000_000,
}


class TooLargeError(ValueError):
    """An expression asks for more work or memory than any model could need."""


@dataclass(frozen=True)
class Coded:
    """Values to be treated as categorical: what ``C(...)`` returns here."""

    data: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None
    spans_intercept: bool = True


@dataclass(frozen=True)
class Numeric:
    """A factor's numeric columns; ``fields`` labels them if there are several."""

    values: Floats
    fields: tuple[str, ...] | None = None
    boolean: bool = False  #: the values were booleans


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


def is_formulaics(value: Any) -> bool:
    """Tell whether the caller imported this from formulaic, in which case ours stands in."""
    return str(getattr(value, "__module__", "")).startswith("formulaic.")


def learns(function: Any) -> bool:
    """Tell whether a function follows formulaic's protocol for learning from its first call."""
    return bool(getattr(function, "__is_stateful_transform__", False))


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


def describe(name: str | None, state: dict[Any, Any]) -> Learned:
    """Restate a transform's state in our terms. ``name`` is None if the caller supplied it."""
    if not state:
        return {}
    if name not in (*SCALINGS, *SPLINES, "poly"):
        return {"own": state}
    if all(isinstance(value, dict) for value in state.values()) and "alpha" not in state:
        return {"by_column": [[key, describe(name, each)] for key, each in state.items()]}
    if name in SCALINGS:
        centre = np.asarray(state["center"]).tolist()
        sd = np.asarray(state["scale"]).tolist()
        return {"centre": centre, "spread": sd}
    if name == "poly":
        centres = list(map(float, state["alpha"].values()))
        norms = [float(state["norms2"][degree]) for degree in sorted(state["norms2"])]
        return {"centres": centres, "norms": norms}
    constraints = state.get("constraints")
    return {
        "knots": list(map(float, state["knots"])),
        "constraints": None if constraints is None else np.atleast_2d(constraints).tolist(),
    }


def has_moments(learned: Learned, arguments: Sequence[Any]) -> bool:
    """Tell whether a transform learned a mean or a variance that its ``arguments`` do not state."""
    if "by_column" in learned:
        return any(has_moments(each, arguments) for _, each in learned["by_column"])
    if "centre" not in learned:
        return "centres" in learned
    given = [each for each in arguments if isinstance(each, numbers.Real)]
    stated = [each for each in given if not isinstance(each, bool)]
    return any(each is not None and each not in stated for each in learned.values())


def _state(learned: Learned) -> dict[Any, Any]:
    """Restate what was learned as formulaic keeps it; this undoes :func:`describe`."""
    if "by_column" in learned:
        return {key: _state(each) for key, each in learned["by_column"]}
    if "centre" in learned:
        return {"center": learned["centre"], "scale": learned["spread"]}
    if "centres" in learned:
        centres = dict(enumerate(learned["centres"]))
        norms = dict(enumerate(learned["norms"]))
        return {"alpha": centres, "norms2": norms}
    if "knots" in learned:
        knots = learned["knots"]
        constraints = learned["constraints"]
        return {
            "knots": knots,
            "lower_bound": knots[0],
            "upper_bound": knots[-1],
            "constraints": None if constraints is None else np.array(constraints),
        }
    return dict(learned.get("own", {}))


def _has_missing_numbers(values: Any) -> bool:
    """Tell whether a column of numbers has both missing and observed values."""
    if getattr(values, "ndim", 0) != 1 or values.dtype.kind != "f":
        return False
    is_missing = np.isnan(np.asarray(values))
    return bool(is_missing.any() and not is_missing.all())


def run(
    function: Callable[..., Any],
    name: str | None,
    learned: Learned | None,
    args: Sequence[Any],
    options: Mapping[str, Any],
) -> tuple[Any, Learned]:
    """Call a transform that learns, or replay what it has ``learned``."""
    state = {} if learned is None else _state(learned)
    if learned is None and name in SCALINGS and args and _has_missing_numbers(args[0]):
        # As in R, the observed values set the centre and the scale. formulaic's would be NaN.
        observed = args[0][~np.isnan(args[0])]
        function(observed, *args[1:], **options, _state=state)
    value = function(*args, **options, _state=state)
    if learned is None:
        learned = describe(name, state)
    return value, learned


def unwrap(value: Any) -> Any:
    """Reduce an expression's value to one column, a dict of columns, or :class:`Coded`."""
    if isinstance(value, Coded):
        return value
    value = as_columns(value)
    value = value.__wrapped__ if isinstance(value, FactorValues) else value
    if isinstance(value, dict):
        return {str(field): np.asarray(column, float) for field, column in value.items()}
    return value
