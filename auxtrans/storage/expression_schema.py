"""An expression in a file: its text, its constants, and what it learned."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import ColumnType, dates
from ..errors import StorageError, listing
from ..formula import (
    LONGEST_CONSTANT,
    TODAY,
    Computed,
    Dialect,
    Expression,
    r_names,
    safety,
    transforms,
)
from ..rule import FEWEST_ROWS, rare_positions
from . import version1_dialect, version2
from .write_and_read_files import Field

_KINDS = ("number", "flag", "text", "ordered", "category", "date")
_DTYPES: dict[str, type] = {"f": float, "i": int, "u": int, "b": bool}
#: Room for a spline's 1,000 inner knots, and the boundary knots that its degree repeats.
_MOST_KNOTS = 1300


class NotRunnableError(StorageError):
    """A file's expression needs what the caller did not pass, or does what it may not."""


def is_constant(value: Any) -> bool:
    """Tell a cut-off or a few knots, which are saved, from code or data, which are not."""
    if isinstance(value, np.ndarray):
        return value.size <= LONGEST_CONSTANT and value.dtype.kind in _DTYPES
    if isinstance(value, list | tuple):
        return len(value) <= LONGEST_CONSTANT and all(map(is_constant, value))
    plain = bool | int | float | str | np.number | np.bool_
    return value is None or isinstance(value, (plain, *dates.DATES, *dates.DURATIONS))


def write_value(value: Any) -> Any:
    """Write a Python value as JSON; anything that JSON lacks is an object with a "type"."""
    if isinstance(value, dates.DURATIONS):
        return {"type": "duration", "value": str(pd.Timedelta(value))}
    if type(value) is datetime.date:
        return {"type": "date", "value": value.isoformat()}
    if isinstance(value, dates.DATES):
        return {"type": "time", "value": pd.Timestamp(value).isoformat()}
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple):
        return [write_value(item) for item in value]
    if isinstance(value, list):
        return {"type": "list", "items": [write_value(item) for item in value]}
    if isinstance(value, dict):
        return {"type": "dict", "items": [list(map(write_value, item)) for item in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in _DTYPES:
        items = [write_value(item) for item in value.ravel().tolist()]
        return {
            "type": "array",
            "kind": value.dtype.kind,
            "shape": list(value.shape),
            "items": items,
        }
    raise StorageError(
        f"A term of the formula keeps a {type(value).__name__}, which cannot be saved. Compute "
        "that term as a column before fitting."
    )


def read_value(value: Any) -> Any:
    """Read what :func:`write_value` wrote. An object of any other type becomes a dict."""
    if isinstance(value, list):
        return tuple(map(read_value, value))
    if not isinstance(value, dict):
        return value
    fields = {name: read_value(item) for name, item in value.items()}
    match fields["type"]:
        case "float":
            return float(fields["value"])
        case "duration":
            return pd.Timedelta(fields["value"])
        case "date":
            return datetime.date.fromisoformat(fields["value"])
        case "time":
            return pd.Timestamp(fields["value"])
        case "list":
            return list(fields["items"])
        case "dict":
            return dict(fields["items"])
        case "array":
            return np.array(fields["items"], _DTYPES[fields["kind"]]).reshape(fields["shape"])
        case "Code":  # version 1 used these as keys
            return (fields["text"],)
    return fields


def read_counts(field: Field, size: int, commonest: int = 0) -> tuple[int, ...]:
    """Stand in for the counts of some levels, of which a file says only whether they were rare."""
    rare = set(field.positions(size).tolist())
    counts = []
    for level in range(size):
        count = 1 if level in rare else FEWEST_ROWS
        counts.append(count + 1 if level == commonest else count)
    return tuple(counts)


def _write_type(known: ColumnType, fill: Any) -> dict[str, Any]:
    written: dict[str, Any] = {"kind": known.kind, "fill": fill}
    if known.storage:
        written["storage"] = known.storage
    if known.levels:
        written.update(
            levels=list(known.levels),
            commonest=int(np.argmax(known.counts or (1,))),
            rare=rare_positions(known.counts, len(known.levels)),
        )
    return written


def _read_type(field: Field) -> ColumnType:
    kind = field["kind"].text(_KINDS)
    levels = field.get("levels", []).labels()
    if kind == "ordered":
        field.require(levels, "an ordered scale")
    storage = field.get("storage").optional(Field.text)
    if storage is not None and storage != dates.CALENDAR:
        field.require(dates.STORAGE.fullmatch(storage), "stored as a date or a duration")
    if not levels:
        return ColumnType(kind, storage=storage)  # type: ignore[arg-type]
    counts = read_counts(field["rare"], len(levels), field["commonest"].count(len(levels)))
    return ColumnType(kind, levels, counts)  # type: ignore[arg-type]


def read_fills(field: Field, computed: Computed) -> dict[str, Any]:
    """Read what fills the missing values of a saved expression's inputs."""
    fills = {}
    for name, known in computed.types.items():
        written = field["types"][name]["fill"]
        if written.value is None:
            continue
        fills[name] = written.number() if known.kind in ("number", "flag") else written.label()
        written.require(known.kind != "ordered" or fills[name] in known.levels, "on its scale")
    return fills


def write_learned(learned: transforms.Learned) -> transforms.Learned:
    """Write what one transform learned."""
    return {"own": write_value(learned["own"])} if "own" in learned else learned


def _read_number_or_list(field: Field) -> Any:
    return field.numbers().tolist() if isinstance(field.value, list) else field.number()


def _read_polynomial(field: Field) -> transforms.Learned:
    if not field.entries():  # raw powers learn nothing
        return {}
    centres = field["centres"].numbers()
    norms = field["norms"].numbers(len(centres) + 1)
    return {"centres": centres.tolist(), "norms": norms.tolist()}


def _read_spline(field: Field) -> transforms.Learned:
    knots = field["knots"].numbers()
    field["knots"].require(2 <= len(knots) <= _MOST_KNOTS, f"from 2 to {_MOST_KNOTS} knots")
    constraints = field["constraints"].optional(lambda each: each.matrix().tolist())
    return {"knots": knots.tolist(), "constraints": constraints}


def _read_increasing(field: Field) -> list[float]:
    values = field.numbers()
    field.require(2 <= len(values) <= _MOST_KNOTS, f"from 2 to {_MOST_KNOTS} numbers")
    field.require((np.diff(values) >= 0).all() and values[0] < values[-1], "in order")
    return values.tolist()


def _read_learned_as_r(field: Field, function: str) -> transforms.Learned:
    """Read what one of R's functions learned. Only a spline always learns something."""
    if function in r_names.SPLINES:
        return {"knots": _read_increasing(field["knots"])}
    if not field.entries():
        return {}
    if function == "cut":
        return {"breaks": _read_increasing(field["breaks"])}
    if function == "relevel":
        return {"reference": field["reference"].label()}
    return {"levels": list(field["levels"].labels())}


def _read_learned(field: Field, function: str | None) -> transforms.Learned:
    """Read what one transform learned. ``function`` is None if the caller supplied it."""
    if function not in (*transforms.SCALINGS, *transforms.SPLINES, "poly"):
        return {"own": dict(read_value(field["own"].value))} if field.entries() else {}
    if "by_column" in field.entries():
        pairs = [item.items(2) for item in field["by_column"].items()]
        by_column = [[key.label(), _read_learned(learned, function)] for key, learned in pairs]
        return {"by_column": by_column}
    if function in transforms.SCALINGS:
        return {key: field[key].optional(_read_number_or_list) for key in ("centre", "spread")}
    return _read_polynomial(field) if function == "poly" else _read_spline(field)


def write_computed(computed: Computed, fills: Mapping[str, Any]) -> dict[str, Any]:
    """Write an expression with its inputs' ``fills``, unless it could not be loaded again."""
    expression = computed.expression
    if problem := safety.unsafe_syntax(expression):
        raise NotRunnableError(
            f"{expression.text} uses {problem}, which a saved rule may not run. Move it into a "
            "function of your own, fit again, and pass that function to load()."
        )
    constants = {name: value for name, value in expression.externals.items() if is_constant(value)}
    for name, value in expression.summaries.items():
        constants[name] = value.to_numpy() if isinstance(value, pd.Series) else value
    learned = expression.learned or {}
    types = {name: _write_type(known, fills.get(name)) for name, known in computed.types.items()}
    written = {
        "code": expression.text,
        "columns": list(expression.columns),
        "types": types,
        "constants": {name: write_value(value) for name, value in constants.items()},
        "passed": [name for name in expression.externals if name not in constants],
        "learned": {str(index): write_learned(each) for index, each in learned.items()},
        "constant": computed.constant,
        **version1_dialect.write_mark(expression.dialect),
        **version2.write_mark(expression.dialect),
    }
    if expression.fewest_rows is not None and expression.fewest_rows < FEWEST_ROWS:
        written["few_rows"] = True
    return written


def _read_dialect(field: Field) -> Dialect:
    first = version1_dialect.read_mark(field)
    second = version2.read_mark(field)
    return first or second or TODAY


def _from_caller(text: str, needed: list[str], context: Mapping[str, Any]) -> dict[str, Any]:
    """Take from ``context`` the functions and data that the expression ``text`` needs."""
    absent = [name for name in needed if name not in context]
    if absent:
        example = ", ".join(f"{name!r}: {name}" for name in absent)
        raise NotRunnableError(
            f"The saved term {text} needs {listing(absent)}, and a file holds no code. If you "
            f"trust it, pass it in: load(path, context={{{example}}})."
        )
    return {name: context[name] for name in needed}


def read_expression(field: Field, context: Mapping[str, Any]) -> Expression:
    """Read an expression's text and names, refusing any that may not run."""
    text = field["code"].text()
    field["code"].require(len(text) <= safety.LONGEST_EXPRESSION, "shorter")
    saved_constants = field["constants"].entries()
    constants = {name: read_value(each.value) for name, each in saved_constants.items()}
    field["constants"].require(all(map(is_constant, constants.values())), "a few plain values")
    stored = Expression(text, field["columns"].texts(), constants)
    if problem := safety.unsafe_syntax(stored):
        raise NotRunnableError(f"The saved term {text} uses {problem}, which a file may not run.")
    external_names = dict.fromkeys([*stored.needs, *field["passed"].texts()])
    needed = [name for name in external_names if name not in constants]
    externals = {**_from_caller(text, needed, context), **constants}
    lists_every_column = set(stored.mentioned_columns) <= set(stored.columns)
    field["columns"].require(lists_every_column, "the code's columns")
    return Expression(text, stored.columns, externals, {}, _read_dialect(field))


def read_computed(field: Field, context: Mapping[str, Any], typed: bool = True) -> Computed:
    """Read an expression. Unless it must be ``typed``, its columns' types may be left open."""
    expression = read_expression(field, context)
    constant = field["constant"].boolean()
    types = {name: _read_type(each) for name, each in field["types"].entries().items()}
    if types or typed:
        field["types"].require(tuple(types) == expression.columns, "its columns'")
    learned = {}
    for index in range(len(expression.names)):
        function = expression.function_at(index)
        field["code"].require(function != "lag", "free of lag")
        if function in r_names.LEARNERS and not constant:
            learned[index] = _read_learned_as_r(field["learned"].get(str(index), {}), function)
        elif transforms.learns(expression.value_at(index)) and not constant:
            learned[index] = _read_learned(field["learned"][str(index)], function)
    # A file says only that the rows were few.
    fewest_rows = FEWEST_ROWS - 1 if field.get("few_rows", False).boolean() else None
    expression = replace(expression, learned=learned, fewest_rows=fewest_rows)
    computed = Computed(expression, types, constant)
    if safety.is_unbounded(computed):
        raise NotRunnableError(
            f"The saved term {expression.text} asks for unbounded work, which a file may not."
        )
    return computed
