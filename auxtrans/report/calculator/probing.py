"""Running parts of an expression on chosen values, to write down what they do as tables."""

from __future__ import annotations

import ast
import copy
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...data.columns import read_column
from ...data.labels import label_of
from ...data.table import as_series
from ...errors import AuxTransError
from ...formula.backend.transforms import Coded
from ...formula.computed import Computed
from ...formula.expressions import Expression
from ...formula.program import Program
from .choices import Choice, as_column

#: In a table, marks values that ``predict`` would refuse. None is a missing value.
REFUSED = False
_MOST_COMBINATIONS = 4096
_ACCURACY = 1e-11


class UntranslatableError(Exception):
    """The calculator's script cannot compute this."""


@dataclass(frozen=True)
class _Part(Expression):
    """A branch of an expression's tree, with the names and the learned state of the whole."""

    node: Any = None

    @functools.cached_property
    def program(self) -> Program:
        program = copy.copy(Expression(self.text, self.columns).program)
        vars(program).pop("code", None)  # the whole tree's, if it has been compiled
        program.tree = ast.fix_missing_locations(ast.Expression(self.node))
        return program


def part(whole: Expression, node: ast.expr) -> Expression:
    """Make one node of an expression's program an expression of its own."""
    return _Part(**{each.name: getattr(whole, each.name) for each in fields(Expression)}, node=node)


def cell(value: Any) -> float | str | None:
    """Write a value for the script, in which True is 1 and a missing value is null."""
    value = label_of(value)
    if value is None or isinstance(value, str):
        return value
    # A float cannot hold a long identifier, and JSON cannot hold an infinity.
    return float(value) if abs(value) <= 2**53 else str(value)


def refuses_missing(computed: Computed, name: str, imputes: bool) -> bool:
    """Tell whether a missing value in this input costs the prediction."""
    known = computed.types[name]
    has_level = imputes and known.kind == "category"
    return known.fill is None and not computed.handles_missing and not has_level


def _cells(computed: Computed, rows: Sequence[Mapping[str, Any]]) -> tuple[list[Any], str]:
    """Compute some rows, and say what kind of value they have."""
    inputs = {}
    for name in rows[0]:
        values = computed.read(as_column(name, [row[name] for row in rows]))[0]
        fill = computed.types[name].fill
        inputs[name] = values if fill is None else values.fillna(fill)
    found = computed.values(inputs, np.arange(len(rows)))
    if isinstance(found, Coded):
        return list(map(cell, found.data.cells)), "label"
    matrix = np.where(np.isnan(found.values), None, found.values)  # type: ignore[call-overload]
    if found.fields is not None:
        return matrix.tolist(), "columns"
    return matrix[:, 0].tolist(), "flag" if found.flag else "number"


def look_up(
    computed: Computed, node: ast.expr, choices: Mapping[str, list[Choice]], imputes: bool
) -> tuple[list[Any], str]:
    """Compute a node for every combination of its inputs; each input's blank comes last."""
    values = [[*(choice.value for choice in own), None] for own in choices.values()]
    if len(values) > 1 and math.prod(map(len, values)) > _MOST_COMBINATIONS:
        raise UntranslatableError
    computed = replace(computed, expression=part(computed.expression, node))
    rows = [dict(zip(choices, row, strict=True)) for row in itertools.product(*values)]
    # Rows are batched by which values are missing, since that can change a column's type.
    batches: dict[tuple[str, ...], list[int]] = {}
    for at, row in enumerate(rows):
        gaps = tuple(name for name, value in row.items() if value is None)
        if not any(refuses_missing(computed, name, imputes) for name in gaps):
            batches.setdefault(gaps, []).append(at)
    table: list[Any] = [REFUSED] * len(rows)
    kinds = []
    waiting = list(batches.values())
    for batch in waiting:
        try:
            found, kind = _cells(computed, [rows[at] for at in batch])
        except AuxTransError:
            waiting += [[at] for at in batch] if len(batch) > 1 else []
            continue
        kinds.append(kind)
        for at, value in zip(batch, found, strict=True):
            table[at] = value
    if not kinds:
        raise UntranslatableError
    return table, "label" if "label" in kinds else kinds[0]


def function_of_first(whole: Expression, call: ast.Call) -> Callable[[Any], Any]:
    """Make a call a function of its first argument alone."""
    about, function, _, *rest = call.args
    node = ast.Call(call.func, [about, function, ast.Name("_x0", ast.Load()), *rest], call.keywords)
    return lambda x: part(whole, node).evaluate({whole.columns[0]: pd.Series(x, dtype=float)})


def steps(function: Callable[[Any], Any], edges: Any) -> dict[str, Any]:
    """Tabulate a function that changes only at its ``edges``."""
    edges = np.unique(np.asarray(edges, float))
    if not len(edges := edges[np.isfinite(edges)]):
        raise UntranslatableError
    reach = 1 + np.abs(edges).max()
    between = np.r_[edges[0] - reach, (edges[1:] + edges[:-1]) / 2, edges[-1] + reach]
    at, inside, (gap,) = (
        list(map(cell, read_column("", as_series(function(x))).cells))
        for x in (edges, between, [np.nan])
    )
    return {"edges": edges.tolist(), "at": at, "between": inside, "gap": gap}


def _piece(
    basis: Callable[[Floats], Floats], low: float, high: float, degree: int
) -> dict[str, Any] | None:
    """Find the polynomials that the columns are between two points; None if they are undefined."""
    middle = (low + high) / 2
    half = (high - low) / 2
    # Twice the points that fix a polynomial, so that a wrong degree cannot pass.
    points = middle + half * np.polynomial.chebyshev.chebpts1(2 * degree + 2)
    try:
        values = basis(points)
    except AuxTransError:
        return None
    if np.isnan(values).any():
        return None
    powers = np.vander((points - middle) / half, degree + 1, increasing=True)
    found = np.linalg.lstsq(powers, values)[0]
    size = np.abs(values).max(axis=0)
    if np.abs(powers @ found - values).max() > _ACCURACY * max(size.max(), 1):
        raise UntranslatableError
    found[np.abs(found) < 1e-14 * size] = 0  # rounding, which would grow far outside the knots
    return {"middle": middle, "half": half, "columns": found.T.tolist()}


def pieces(function: Callable[[Any], Any], knots: Sequence[float], name: str) -> dict[str, Any]:
    """Write a spline's columns as polynomials between its knots and on either side of them."""

    def basis(x: Floats) -> Floats:
        return np.column_stack(list(function(x).values()))

    edges = np.unique(knots)
    if len(edges) < 2:
        raise UntranslatableError
    at = basis(edges)
    span = np.ptp(edges)
    # bs has one knot more than its columns and its degree together, or two with no intercept.
    degree = min(len(knots) - at.shape[1], list(knots).count(knots[0])) - 1 if name == "bs" else 3
    inner = [_piece(basis, low, high, degree) for low, high in itertools.pairwise(edges)]
    cyclic = name == "cc" and _repeats(basis, edges)
    below, above = (
        None if cyclic else _piece(basis, low, low + span, degree)
        for low in (edges[0] - span, edges[-1])
    )
    between = [below, *inner, above]
    return {"edges": edges.tolist(), "at": at.tolist(), "between": between, "cyclic": cyclic}


def _repeats(basis: Callable[[Floats], Floats], edges: Floats) -> bool:
    inside = (edges[1:] + edges[:-1]) / 2
    try:
        return np.allclose(basis(inside + np.ptp(edges)), basis(inside))
    except AuxTransError:
        return False
