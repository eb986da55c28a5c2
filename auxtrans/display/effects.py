"""Splines, polynomials and contrasts, written out in terms of their own covariate."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Remarks, Sheet, Table
from ..design import MISSING_LEVEL, Covariates
from ..formula import Code, transforms

#: A coefficient below this share of its polynomial's largest is taken for rounding error.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Piece:
    """A polynomial in ``x - origin``, from the constant up, that holds over ``span``."""

    origin: float
    coefficients: Floats
    span: tuple[float, float] | None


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
    origin = float(f"{start:.6g}")  # a short number, since the equation prints it in full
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

    if transform == "C" and not covariates.is_dummy_coded(code):
        levels = covariates.levels[code].values
        cells = [None if level == MISSING_LEVEL else level for level in levels]
        effects = effect_at(pd.Series(cells, dtype=object))
        return Effect(column, levels=dict(zip(levels, effects, strict=True)))
    state: dict[str, Any] = (computed.expression.learned or {}).get(0, {})
    if transform == "poly":
        return Effect(column, [_polynomial(effect_at, state, degree=len(coefficients))])
    if transform in transforms.SPLINES:
        return Effect(column, _spline(effect_at, transform, np.asarray(state["knots"])))
    return None
