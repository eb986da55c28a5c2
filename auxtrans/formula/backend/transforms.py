"""What formulaic's transforms return and learn, under names that do not change with formulaic."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...arrays import Floats

#: What one transform learned from the training rows; docs/file_format.md lists the keys.
Learned: TypeAlias = dict[str, Any]

SCALINGS = ("scale", "center", "standardize")
SPLINES = ("bs", "cr", "cs", "cc")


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


def is_formulaics(value: Any) -> bool:
    """Tell whether the caller imported this from formulaic, in which case ours stands in."""
    return str(getattr(value, "__module__", "")).startswith("formulaic.")


def learns(function: Any) -> bool:
    """Tell whether a function follows formulaic's protocol for learning from its first call."""
    return bool(getattr(function, "__is_stateful_transform__", False))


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
