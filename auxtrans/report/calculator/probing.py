"""Running parts of an expression on chosen values, to write down what they do as tables."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from ...arrays import Floats
from ...data import as_series, label_of, read_column
from ...design import InputFills
from ...errors import AuxTransError
from ...formula import Coded, Computed, nodes, r_names
from .choices import Choice, as_column

#: What a part of an expression gives. A spline or a polynomial gives several "columns".
Kind: TypeAlias = Literal["number", "indicator", "label", "columns"]
#: In a table, marks values that ``predict`` would refuse. None is a missing value.
REFUSED = False
#: The most cells of a table over several columns, each of which is written into the page.
_MOST_COMBINATIONS = 4096
#: The relative error within which polynomials must reproduce a spline.
_ACCURACY = 1e-11
#: A relatively smaller coefficient is rounding error, which would grow far outside the knots.
_NEGLIGIBLE = 1e-14

_Basis: TypeAlias = Callable[[Floats], Floats]


class UntranslatableError(Exception):
    """The calculator's script cannot compute this."""


def cell(value: Any) -> float | str | None:
    """Write a value for the script, in which True is 1 and a missing value is null."""
    value = label_of(value)
    if value is None or isinstance(value, str):
        return value
    # A float cannot hold a long identifier, and JSON cannot hold an infinity.
    return float(value) if abs(value) <= 2**53 else str(value)


def _cells(
    computed: Computed, fills: InputFills, rows: Sequence[Mapping[str, Any]]
) -> tuple[list[Any], Kind]:
    """Compute some rows, and say what kind of value they have."""
    inputs = {}
    for name in rows[0]:
        values, _ = computed.read(as_column(name, [row[name] for row in rows]))
        inputs[name] = fills.fill(name, values)
    result = computed.values(inputs, np.arange(len(rows)))
    if isinstance(result, Coded):
        return list(map(cell, result.data.cells)), "label"
    matrix = np.where(np.isnan(result.values), None, result.values)  # type: ignore[call-overload]
    if result.fields is not None:
        return matrix.tolist(), "columns"
    return matrix[:, 0].tolist(), "indicator" if result.boolean else "number"


def _combinations(choices: Mapping[str, list[Choice]]) -> list[dict[str, Any]]:
    """List every combination of some columns' values; each column's missing value comes last."""
    values = [[*(choice.value for choice in listed), None] for listed in choices.values()]
    if len(values) > 1 and math.prod(map(len, values)) > _MOST_COMBINATIONS:
        raise UntranslatableError
    return [dict(zip(choices, row, strict=True)) for row in itertools.product(*values)]


def _batches(
    computed: Computed, rows: Sequence[Mapping[str, Any]], fills: InputFills
) -> list[list[int]]:
    """Group the rows that can be predicted by their missing values, which can change a type."""
    batches: dict[tuple[str, ...], list[int]] = {}
    for index, row in enumerate(rows):
        missing = tuple(name for name, value in row.items() if value is None)
        if not any(fills.refuses_missing(computed, name) for name in missing):
            batches.setdefault(missing, []).append(index)
    return list(batches.values())


def tabulate(
    computed: Computed, node: nodes.Node, choices: Mapping[str, list[Choice]], fills: InputFills
) -> tuple[list[Any], Kind]:
    """Compute a node of an expression for every combination of its inputs' ``choices``."""
    rows = _combinations(choices)
    computed = replace(computed, expression=node.expression)
    table: list[Any] = [REFUSED] * len(rows)
    kinds = []
    waiting = deque(_batches(computed, rows, fills))
    while waiting:
        batch = waiting.popleft()
        try:
            cells, kind = _cells(computed, fills, [rows[index] for index in batch])
        except AuxTransError:
            if len(batch) > 1:  # perhaps only some of its rows are refused
                waiting.extend([index] for index in batch)
            continue
        kinds.append(kind)
        for index, value in zip(batch, cells, strict=True):
            table[index] = value
    if not kinds:
        raise UntranslatableError
    return table, "label" if "label" in kinds else kinds[0]


def _midpoints(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def steps(function: Callable[[Any], Any], edges: Any) -> dict[str, Any]:
    """Tabulate a function that changes only at its ``edges``."""

    def cells(points: Any) -> list[Any]:
        column = read_column("", as_series(function(points)))
        return list(map(cell, column.cells))

    edges = np.unique(np.asarray(edges, float))
    edges = edges[np.isfinite(edges)]
    if not len(edges):
        raise UntranslatableError
    margin = 1 + np.abs(edges).max()
    between = np.r_[edges[0] - margin, _midpoints(edges), edges[-1] + margin]
    return {
        "edges": edges.tolist(),
        "at": cells(edges),
        "between": cells(between),
        "missing": cells([np.nan])[0],
    }


def _polynomial_coefficients(t: Floats, values: Floats, degree: int) -> Floats:
    """Solve ``values[i, j] = sum_k c[k, j] * t[i]**k`` for c; refuse if it does not hold."""
    powers = np.vander(t, degree + 1, increasing=True)
    coefficients = np.linalg.lstsq(powers, values)[0]
    size = np.abs(values).max(axis=0)
    if np.abs(powers @ coefficients - values).max() > _ACCURACY * max(size.max(), 1):
        raise UntranslatableError
    coefficients[np.abs(coefficients) < _NEGLIGIBLE * size] = 0
    return coefficients


def _piece(basis: _Basis, low: float, high: float, degree: int) -> dict[str, Any] | None:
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
    coefficients = _polynomial_coefficients((points - middle) / half, values, degree)
    return {"middle": middle, "half": half, "columns": coefficients.T.tolist()}


def _spline_degree(name: str, knots: Sequence[float], columns: int) -> int:
    if name != "bs":
        return 3  # the others are cubic
    # bs has one knot more than its columns and its degree together, or two with no intercept.
    return min(len(knots) - columns, list(knots).count(knots[0])) - 1


def _is_periodic(basis: _Basis, edges: Floats) -> bool:
    inside = _midpoints(edges)
    try:
        return np.allclose(basis(inside + np.ptp(edges)), basis(inside))
    except AuxTransError:
        return False


def pieces(function: Callable[[Any], Any], knots: Sequence[float], name: str) -> dict[str, Any]:
    """Write a spline's columns as polynomials between its knots and on either side of them."""

    def basis(x: Floats) -> Floats:
        return np.column_stack(list(function(x).values()))

    edges = np.unique(knots)
    if len(edges) < 2:
        raise UntranslatableError
    at_edges = basis(edges)
    degree = _spline_degree(name, knots, at_edges.shape[1])
    inner = [_piece(basis, low, high, degree) for low, high in itertools.pairwise(edges)]
    cyclic = name == "cc" and _is_periodic(basis, edges)
    below = None
    above = None
    straight = name in r_names.SPLINES
    if not cyclic:
        outer_degree = 1 if straight else degree
        span = np.ptp(edges)
        start = edges[0] - span
        below = _piece(basis, start, start + span, outer_degree)
        above = _piece(basis, edges[-1], edges[-1] + span, outer_degree)
    between = [below, *inner, above]
    return {
        "edges": edges.tolist(),
        "at": at_edges.tolist(),
        "between": between,
        "cyclic": cyclic,
        "straight": straight,
    }
