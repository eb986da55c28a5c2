"""How format 2 read expressions. They predict as they did, and warn as they load.

Its ``clip`` could take an upper bound for a lower one, and its ``np.isin`` and ``np.digitize`` lost
a missing value if an argument was named. It did not save the resolution of dates.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from ..errors import AuxTransError, collected_warnings, warn
from ..formula import ClipParts, Computed, Dialect, arithmetic, safety
from . import version1_dialect
from .write_and_read_files import Field

#: The key that marks an expression with this reading, in every later format.
_MARK = "as_format2"
#: While :func:`reverses_a_bound` runs an expression, the upper bounds that were reversed.
_reversed_bounds: ContextVar[list[Any]] = ContextVar("reversed_bounds")


class _Version2Values(arithmetic.Values):
    """A column with the ``clip`` of format 2, which it brings into the caller's functions too."""

    def _beyond_upper_bound(self, values: pd.Series, raised: pd.Series, upper: Any) -> pd.Series:
        if not arithmetic.is_column(upper):  # beside a column, a constant was a second lower bound
            _reversed_bounds.get([]).append(upper)
            return raised < upper
        # A missing bound gave a missing value, unless every bound was missing.
        return (values > upper) | (pd.isna(upper) & pd.notna(upper).any())

    def _needs_pandas_clip(self) -> bool:
        return True


def _in_version2(result: Any) -> Any:
    """Keep this reading in a result that was computed from plain Series alone."""
    return _Version2Values(result, copy=False) if type(result) is arithmetic.Values else result


class Version2Dialect(Dialect):
    """The reading of a file of format 2."""

    has_numpys_clip = False

    def operand(self, column: pd.Series) -> pd.Series:
        """Give the column the ``clip`` of format 2."""
        return _Version2Values(column, copy=True)

    def apply(self, name: str, *operands: Any) -> Any:
        """Apply an operator as today."""
        return _in_version2(super().apply(name, *operands))

    def call(
        self, function: Callable[..., Any], args: tuple[Any, ...], options: Mapping[str, Any]
    ) -> Any:
        """Call a function as today, but for the missing values that a named argument lost."""
        if options and function in (np.isin, np.digitize):
            return function(*map(arithmetic.as_plain, args), **options)
        return _in_version2(super().call(function, args, options))

    def amend_clip(self, tree: Any, parts: ClipParts, computed: Computed) -> Any:
        """Make the calculator apply an upper bound as ``_Version2Values`` does."""
        if parts.upper_varies:
            return ["where", ["le", parts.values, parts.upper], parts.raised, parts.upper]
        if parts.lower_varies and parts.upper is not None and reverses_a_bound(computed):
            return ["fmax", parts.raised, parts.upper]
        return tree


def write_mark(dialect: Dialect) -> dict[str, bool]:
    """Write that an expression has this reading, or nothing."""
    return {_MARK: True} if isinstance(dialect, Version2Dialect) else {}


def read_mark(field: Field) -> Dialect | None:
    """Return this reading, if a saved expression is marked with it."""
    return Version2Dialect() if field.get(_MARK, False).boolean() else None


def without_readings(value: Any) -> Any:
    """Leave out of some content the keys that older files do not have, so as to compare it."""
    if isinstance(value, list):
        return list(map(without_readings, value))
    if not isinstance(value, dict):
        return value
    newer_keys = []
    if "code" in value:  # an expression
        newer_keys = [_MARK, "few_rows"]
    elif "kind" in value:  # a column's type
        newer_keys = ["storage"]
    return {key: without_readings(item) for key, item in value.items() if key not in newer_keys}


def marked_as_format2(content: Field) -> Field:
    """Mark the expressions in which the reading of format 2 could differ from today's.

    Treatment rules and plans of version 1 were written beside rules of format 2.
    """

    def marked(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(marked, value))
        if not isinstance(value, dict):
            return value
        if isinstance(value.get("code"), str) and value.get(version1_dialect.MARK) is False:
            # A function that the caller passes may clip too.
            could_differ = value.get("passed") or re.search("clip|isin|digitize", value["code"])
            return {**value, _MARK: True} if could_differ else value
        return {key: marked(item) for key, item in value.items()}

    return content.changed(marked)


def reverses_a_bound(computed: Computed) -> bool:
    """Tell, by running it, whether an expression takes the upper bound of a clip for a lower."""
    if not isinstance(computed.expression.dialect, Version2Dialect):
        return False
    bounds: list[Any] = []
    token = _reversed_bounds.set(bounds)
    try:
        with collected_warnings():
            row = safety.made_up_row(computed)
            with contextlib.suppress(AuxTransError, Warning):
                computed.expression.evaluate(row)
    finally:
        _reversed_bounds.reset(token)
    return bool(bounds)


def _counts_in_an_unknown_unit(computed: Computed) -> bool:
    """Tell whether an expression depends on a resolution of dates that was not saved."""
    if not any(known.kind == "date" and not known.storage for known in computed.types.values()):
        return False
    with collected_warnings():
        rows = (
            safety.made_up_row(computed, storage) for storage in ("timedelta64[s]", "datetime64[s]")
        )
        return any(computed.depends_on_resolution(row, np.arange(1)) for row in rows)


def warn_of_old_readings(expressions: Iterable[Computed | None], kind: str) -> None:
    """Say which terms of a ``kind`` of file are computed in a way that a fit no longer is."""
    faults = []
    for computed in filter(None, expressions):
        text = computed.expression.text
        if reverses_a_bound(computed):
            faults.append(f"{text} takes the upper bound of clip for a lower one")
        if _counts_in_an_unknown_unit(computed):
            faults.append(
                f"{text} depends on the resolution of dates, which the file does not state"
            )
    if faults:
        remedy = "refitted" if kind == "rule" else "written again"
        warn(
            f"This {kind} computes what it always did, but {'; '.join(faults)}. That has been "
            f"corrected, so the {kind} should be {remedy}."
        )
