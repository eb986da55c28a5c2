"""Saved rules: one JSON document, described in docs/saving.md.

The fields of the dataclasses below ``Record`` are the format. A change to them needs a new
``VERSION`` and a migration in ``read``.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..design.computed import Computed
from ..design.covariates import Covariates, Levels
from ..design.expressions import Expression
from ..design.formula import Code
from ..design.outcomes import Indicator, Target
from ..errors import StorageError, listing
from ..estimators.methods import METHODS
from ..estimators.values import Candidates, Curve, Direction, Estimate, Part, Verdicts
from ..solvers.losses import LOSSES
from .record import Record

FORMAT, VERSION = "auxtrans rule", 1
_CLASSES = {
    cls.__name__: cls
    for cls in (
        Record,
        Target,
        Indicator,
        Covariates,
        Code,
        Computed,
        Levels,
        Estimate,
        Part,
        Curve,
        Candidates,
        Verdicts,
        Direction,
    )
}
_ABSENT = object()  # stands for a function that the caller of load() did not pass
_LONGEST_CONSTANT = 20
_DTYPES: dict[str, type] = {"f": float, "i": int, "u": int, "b": bool}


def _is_constant(value: Any) -> bool:
    """Tell a cut-off or a few knots, which are saved, from code or data, which are not."""
    if isinstance(value, np.ndarray):
        return value.size <= _LONGEST_CONSTANT and value.dtype.kind in _DTYPES
    if isinstance(value, list | tuple):
        return len(value) <= _LONGEST_CONSTANT and all(map(_is_constant, value))
    return value is None or isinstance(value, bool | int | float | str | np.number | np.bool_)


def _encode(value: Any) -> Any:
    """Write a value as JSON; anything that JSON lacks is an object with a "type"."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple):
        return [_encode(item) for item in value]
    if isinstance(value, list):
        return {"type": "list", "items": [_encode(item) for item in value]}
    if isinstance(value, dict):
        return {"type": "dict", "items": [[_encode(k), _encode(v)] for k, v in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in _DTYPES:
        items = [_encode(item) for item in value.ravel().tolist()]
        return {"type": "array", "kind": value.dtype.kind, "shape": value.shape, "items": items}
    if isinstance(value, Expression):
        constants = {name: v for name, v in value.externals.items() if _is_constant(v)}
        return {
            "type": "Expression",
            "text": value.text,
            "columns": value.columns,
            "constants": _encode(constants),
            "passed": [name for name in value.externals if name not in constants],
        }
    if type(value) in _CLASSES.values():
        fields = {f.name: _encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, **fields}
    raise StorageError(
        f"A transform in the formula keeps a {type(value).__name__}, which cannot be saved. "
        "Compute that term as a column before fitting."
    )


def _decode(value: Any, context: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, context) for item in value)
    if not isinstance(value, dict):
        return value
    fields = {name: _decode(item, context) for name, item in value.items() if name != "type"}
    match value["type"]:
        case "float":
            return float(fields["value"])
        case "list":
            return list(fields["items"])
        case "dict":
            return dict(fields["items"])
        case "array":
            return np.array(fields["items"], _DTYPES[fields["kind"]]).reshape(fields["shape"])
        case "Expression":
            stored = Expression(fields["text"], fields["columns"], fields["constants"])
            passed = {n: context.get(n, _ABSENT) for n in (*stored.needs, *fields["passed"])}
            return dataclasses.replace(stored, externals={**passed, **stored.externals})
    return _CLASSES[value["type"]](**fields)


def _checksum(rule: Any) -> str:
    return hashlib.sha256(json.dumps(rule, separators=(",", ":")).encode()).hexdigest()


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"path must be a file name; got {type(path).__name__}.")
    return Path(path).expanduser()


def write_atomically(path: Path, text: str) -> None:
    """Replace a file whole, or leave it as it was."""
    path = path.resolve()
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if path.is_file():
                shutil.copymode(path, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise StorageError(
            f"Could not write {path}: {error.strerror or error}. Check that its folder exists, "
            "is writable and has room."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def write(record: Record, path: Any) -> None:
    """Save a record, unless it could not be loaded again."""
    for computed in record.covariates.computed.values():
        if problem := computed.expression.unsafe_syntax():
            raise StorageError(
                f"{computed.expression.text} uses {problem}, which a saved rule may not run. Move "
                "it into a function of your own, fit again, and pass that function to load()."
            )
    rule = _encode(record)
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(rule), "rule": rule}
    write_atomically(_as_path(path), json.dumps(document, allow_nan=False) + "\n")


def _why_not_runnable(expression: Expression) -> str | None:
    if problem := expression.unsafe_syntax():
        return f"The saved term {expression.text} uses {problem}, which a file may not run."
    if absent := [name for name in expression.needs if expression.externals[name] is _ABSENT]:
        example = ", ".join(f"{name!r}: {name}" for name in absent)
        return (
            f"The saved term {expression.text} needs {listing(absent)}, and a file holds no code. "
            f"If you trust it, pass it in: load(path, context={{{example}}})."
        )
    return None


def _checked(record: Record) -> Record:
    """Refuse a record that is inconsistent or would run what it may not."""
    vectors = [
        record.mean,
        record.scale,
        *(v for part in record.estimate.parts for v in (part.w, part.delta)),
    ]
    if record.method not in METHODS or record.loss not in LOSSES or not record.estimate.parts:
        raise ValueError("unknown method or loss")
    if any(vector.shape != (len(record.covariates.names),) for vector in vectors):
        raise ValueError("coefficients do not match the columns")
    for computed in record.covariates.computed.values():
        if type(computed.expression) is not Expression:
            raise ValueError("a term has no expression")
        if reason := _why_not_runnable(computed.expression):
            raise StorageError(reason)
    expression = record.target.expression
    if expression is not None and _why_not_runnable(expression):
        # Prediction does not need it; evaluate() then asks for a column of the target's name.
        return dataclasses.replace(
            record, target=dataclasses.replace(record.target, expression=None)
        )
    return record


def read(path: Any, context: Mapping[str, Any]) -> Record:
    """Load a record."""
    file = _as_path(path)
    try:
        document = json.loads(file.read_bytes())
        if document["format"] != FORMAT:
            raise ValueError("another format")
        if document["version"] > VERSION:
            raise StorageError(
                f"{file} has format version {document['version']}, from a newer auxtrans; this one "
                f"reads up to version {VERSION}. Upgrade auxtrans."
            )
        if document["version"] < 1 or document["sha256"] != _checksum(document["rule"]):
            raise ValueError("its checksum does not match")
        return _checked(_decode(document["rule"], context))
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"Could not read {file}: {error.strerror}. Check the path.") from error
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        SyntaxError,
        RecursionError,
    ) as error:
        raise StorageError(
            f"{file} is damaged, or is not a saved auxtrans rule ({error}). Restore it from a "
            "copy, or fit and save the rule again."
        ) from None
