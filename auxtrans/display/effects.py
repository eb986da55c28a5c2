"""Splines, polynomials and contrasts, written out in terms of their own covariate."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import Remarks, Sheet, Table
from ..design import MISSING_LEVEL, Covariates
from ..formula import Code, transforms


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


def written_out(spec: Covariates, code: Code, coefficients: Floats) -> Effect | None:
    """Write out a main effect whose columns a reader could not compute; None for any other."""
    computed = spec.computed[code]
    term = replace(spec.only([(code,)]), required=(), binary=frozenset())
    transform = computed.expression.transform
    (column, *others) = computed.expression.columns
    if others or computed.constant or computed.types[column].kind not in ("number", "category"):
        return None

    def effect_at(values: Any) -> Floats:
        return (
            term.build(Sheet(Table(pd.DataFrame({column: values}), "data")), Remarks()).x
            @ coefficients
        )

    def piece(start: float, width: float, degree: int, bounded: bool) -> Piece:
        # A polynomial is fixed by one more value than its degree, so this is exact.
        origin = float(f"{start:.6g}")
        points = start + width * np.arange(1, degree + 2) / (degree + 2)
        powers = np.vander((points - origin) / width, increasing=True)
        found = np.linalg.solve(powers, effect_at(points))
        found[np.abs(found) < 1e-9 * np.abs(found).max()] = 0
        span = (start, start + width) if bounded else None
        return Piece(origin, found / width ** np.arange(degree + 1), span)

    if transform == "C" and not spec.is_dummy_coded(code):
        levels = spec.levels[code].values
        cells = pd.Series([None if x == MISSING_LEVEL else x for x in levels], dtype=object)
        return Effect(column, levels=dict(zip(levels, effect_at(cells), strict=True)))
    state: dict[str, Any] = (computed.expression.learned or {}).get(0, {})
    if transform == "poly":
        spread = np.sqrt(state["norms"][1] / state["norms"][0]) if state else 1.0
        centre = state["centres"][0] if state else 0.0
        return Effect(column, [piece(centre, spread, len(coefficients), False)])
    if transform in transforms.SPLINES:
        knots = np.asarray(state["knots"])
        # bs repeats its first knot once more than its degree; ties in the data can add repeats.
        degree = int((knots == knots[0]).sum()) - 1 if transform == "bs" else 3
        spans = itertools.pairwise(np.unique(knots))
        return Effect(column, [piece(low, high - low, degree, True) for low, high in spans])
    return None
