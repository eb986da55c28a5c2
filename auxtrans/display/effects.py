"""Splines, polynomials and contrasts, written out in terms of their own covariate."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, to_digits
from ..data import Remarks, Sheet, Table
from ..design import MISSING_LEVEL, Covariates
from ..estimators import CovariateCurve
from ..formula import Code, Computed, nodes, r_names, transforms

#: A coefficient below this share of its polynomial's largest is taken for rounding error.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Piece:
    """A polynomial in ``x - origin``, from the constant up, that holds over ``span``."""

    origin: float
    coefficients: Floats
    span: tuple[float, float] | None  #: an end may be infinite


@dataclass(frozen=True)
class Effect:
    """What one term adds to the score: polynomial pieces, or a number for each level."""

    column: str
    pieces: list[Piece] = field(default_factory=list)
    levels: dict[Any, float] = field(default_factory=dict)


def _interpolating_piece(
    function: Callable[[Floats], Floats], start: float, width: float, degree: int, bounded: bool
) -> Piece:
    """Recover a polynomial from its values at ``degree + 1`` points, which fix it exactly.

    With t = (x - origin) / width at each point, solve ``sum_k a_k t^k = function(x)``. The
    coefficient of ``(x - origin)^k`` is then ``a_k / width^k``.
    """
    origin = to_digits(start, 6)  # a short number, since the equation prints it in full
    points = start + width * np.arange(1, degree + 2) / (degree + 2)
    powers = np.vander((points - origin) / width, increasing=True)
    scaled = np.linalg.solve(powers, function(points))
    scaled[np.abs(scaled) < _NEGLIGIBLE * np.abs(scaled).max()] = 0
    span = (start, start + width) if bounded else None
    return Piece(origin, scaled / width ** np.arange(degree + 1), span)


def _polynomial(function: Callable[[Floats], Floats], state: dict[str, Any], degree: int) -> Piece:
    """Recover the effect of ``poly``. With raw powers it has learned no ``state``."""
    centre = 0.0
    sd = 1.0
    if state:
        centre = state["centres"][0]
        sd = np.sqrt(state["norms"][1] / state["norms"][0])
    return _interpolating_piece(function, centre, sd, degree, bounded=False)


def _spline(function: Callable[[Floats], Floats], transform: str, knots: Floats) -> list[Piece]:
    """Recover a spline's polynomial between each pair of knots."""
    # bs repeats its first knot once more than its degree; ties in the data can add repeats.
    degree = int((knots == knots[0]).sum()) - 1 if transform == "bs" else 3
    return [
        _interpolating_piece(function, low, high - low, degree, bounded=True)
        for low, high in itertools.pairwise(np.unique(knots))
    ]


def _straight_ended_spline(function: Callable[[Floats], Floats], knots: Floats) -> list[Piece]:
    """Recover the polynomials of ``ns`` or ``rcs``, with the lines beyond the outer knots."""
    width = float(np.ptp(knots))
    below = _interpolating_piece(function, knots[0], -width, degree=1, bounded=False)
    above = _interpolating_piece(function, knots[-1], width, degree=1, bounded=False)
    return [
        replace(below, span=(-np.inf, knots[0])),
        *_spline(function, "ns", knots),
        replace(above, span=(knots[-1], np.inf)),
    ]


def broken_line(column: str, curve: CovariateCurve, coefficient: float) -> Effect:
    """Write out a curve, times its coefficient, as a line for each interval."""
    knots = curve.knots
    values = coefficient * np.array(curve.values)
    beyond = coefficient * curve.slope
    slopes = [*np.diff(values) / np.diff(knots), beyond]
    pieces = [Piece(knots[0], np.array([values[0], beyond]), (-np.inf, knots[0]))]
    for k, span in enumerate(itertools.pairwise([*knots, np.inf])):
        pieces.append(Piece(knots[k], np.array([values[k], slopes[k]]), span))
    return Effect(column, pieces)


def spline_columns(computed: Computed) -> dict[str, Effect]:
    """Write out each column of ``ns`` or ``rcs`` in terms of x, its first argument.

    Any other expression gives none.
    """
    call = nodes.tree_of(computed.expression)
    if not isinstance(call, nodes.FunctionCall) or call.name not in r_names.SPLINES:
        return {}
    settings = [*call.arguments[1:], *call.keywords.values()]
    if computed.constant or any(setting.columns for setting in settings):
        return {}
    basis = call.of_first_argument()
    knots = np.asarray(call.learned["knots"])

    def column(name: str) -> Effect:
        return Effect("x", _straight_ended_spline(lambda x: basis(x)[name], knots))

    return {name: column(name) for name in basis(knots)}


def written_out(covariates: Covariates, code: Code, coefficients: Floats) -> Effect | None:
    """Write out a main effect whose columns a reader could not compute; None for any other."""
    computed = covariates.computed[code]
    term = replace(covariates.only([(code,)]), required=(), binary=frozenset())
    transform = computed.expression.transform
    column, *others = computed.expression.columns
    if others or computed.constant or computed.types[column].kind not in ("number", "category"):
        return None

    def effect_at(values: Any) -> Floats:
        sheet = Sheet(Table(pd.DataFrame({column: values}), "data"))
        return term.build(sheet, Remarks()).x @ coefficients

    is_contrast = computed.expression.is_categorical_column and not covariates.is_dummy_coded(code)
    if is_contrast and not computed.expression.relabelled:
        levels = covariates.levels[code].values
        cells = [None if level == MISSING_LEVEL else level for level in levels]
        effects = effect_at(pd.Series(cells, dtype=object))
        return Effect(column, levels=dict(zip(levels, effects, strict=True)))
    state: dict[str, Any] = (computed.expression.learned or {}).get(0, {})
    if transform == "poly":
        return Effect(column, [_polynomial(effect_at, state, degree=len(coefficients))])
    if transform in transforms.SPLINES:
        return Effect(column, _spline(effect_at, transform, np.asarray(state["knots"])))
    if transform in r_names.SPLINES:
        return Effect(column, _straight_ended_spline(effect_at, np.asarray(state["knots"])))
    return None
