"""Asking formulaic how terms are coded, and keeping its answer as plain numbers."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import FormulaError, listing
from .transforms import Coded, Numeric


@dataclass(frozen=True)
class Coding:
    """A factor's columns: the rows of ``matrix``, or else a dummy for each level but one."""

    reference: int | None = None  #: None keeps every dummy
    matrix: Floats | None = None  #: levels by columns

    def width(self, levels: int) -> int:
        """Count its columns."""
        if self.matrix is not None:
            return self.matrix.shape[1]
        return levels if self.reference is None else levels - 1


#: Columns that are products of some factors' columns; a numeric factor has no coding.
Block: TypeAlias = tuple[tuple[Any, Coding | None], ...]


def _contrast_matrix(name: str, value: Coded, reduced: bool) -> Floats:
    """Return the contrasts that a factor asks for, with a row for each level."""
    from formulaic import transforms

    levels = list(value.levels or ())
    try:
        coded = transforms.encode_contrasts(
            pd.Series(levels, dtype=object),
            value.contrasts,
            levels=levels,
            reduced_rank=reduced,
            output="numpy",
        )
        matrix = np.array(coded.__wrapped__, float).reshape(len(levels), -1)
        if not np.isfinite(matrix).all():
            raise ValueError("they hold missing values.")
    except Exception as failure:
        remedy = f"Its levels are {listing(levels, 8)}; check those that the contrasts name."
        reason = " ".join(str(failure).split()).rstrip(".")
        if np.isscalar(value.contrasts):
            remedy = f"To make it the reference level, write Treatment({value.contrasts!r})."
            reason = f"{value.contrasts!r} is not a contrast"
        raise FormulaError(
            f"The contrasts of {name} could not be built: {reason}. {remedy}"
        ) from None
    return matrix


def _coding(name: str, value: Coded, reduced: bool) -> Coding:
    """Code a factor in full, or ``reduced`` so that its columns do not span the intercept."""
    if value.contrasts is None:
        return Coding(0 if reduced else None)
    matrix = _contrast_matrix(name, value, reduced)
    zero_rows = np.flatnonzero(~matrix.any(axis=1))
    if len(zero_rows) <= 1:
        dummies = np.delete(np.eye(len(matrix)), zero_rows, axis=1)
        if np.array_equal(matrix, dummies):
            return Coding(int(zero_rows[0]) if len(zero_rows) else None)
    return Coding(matrix=matrix)


def _stand_in(value: Numeric | Coded) -> Any:
    """Give one row of a factor, which is all that formulaic needs to name its columns."""
    from formulaic import transforms

    if isinstance(value, Numeric):
        return np.zeros(1) if value.fields is None else dict.fromkeys(value.fields, np.zeros(1))
    levels = list(value.levels or ())
    return transforms.C(
        pd.Series(levels[:1], dtype=object),
        value.contrasts,
        levels=levels,
        spans_intercept=value.spans_intercept,
    )


def _structure(terms: Sequence[Sequence[str]], stand_ins: Mapping[str, Any]) -> list[Any]:
    """Return formulaic's account of each term's columns, in a model with an intercept."""
    from formulaic import ModelSpec
    from formulaic.formula import SimpleFormula
    from formulaic.materializers import PandasMaterializer
    from formulaic.parser.types import Factor, Term

    intercept = Term([Factor("1", eval_method="literal")])
    written = [Term([Factor(name, eval_method="lookup") for name in term]) for term in terms]
    model = ModelSpec(
        formula=SimpleFormula([intercept, *written], _ordering="none"),
        output="sparse",
        na_action="ignore",
    )
    one_row = pd.DataFrame(index=range(1))
    matrix = PandasMaterializer(one_row, stand_ins).get_model_matrix(model)
    return matrix.model_spec.structure[1:]


def lay_out(
    terms: Sequence[tuple[Hashable, ...]],
    factors: Mapping[Any, Numeric | Coded],
    labels: Mapping[Any, str],
) -> list[tuple[list[str], tuple[Block, ...]]]:
    """Code each term beside an intercept; give its column names and its blocks of columns."""
    codings = {
        (factor, reduced): _coding(labels[factor], value, reduced)
        for factor, value in factors.items()
        if isinstance(value, Coded)
        for reduced in (True, False)
    }
    # A factor goes to formulaic under an alias that can be found again in its columns' names.
    alias = {factor: f"\0{index}\0" for index, factor in enumerate(factors)}
    factor_of = {name: factor for factor, name in alias.items()}
    aliased_terms = [[alias[factor] for factor in term] for term in terms]
    stand_ins = {alias[factor]: _stand_in(value) for factor, value in factors.items()}

    def column_name(aliased: str) -> str:
        return re.sub("\0\\d+\0", lambda match: labels[factor_of[match[0]]], aliased)

    def block(scoped_term: Any) -> Block:
        members = []
        for scoped in scoped_term.factors:
            factor = factor_of[scoped.factor.expr]
            members.append((factor, codings.get((factor, scoped.reduced))))
        return tuple(members)

    laid_out = []
    for term in _structure(aliased_terms, stand_ins):
        names = list(map(column_name, term.columns))
        blocks = tuple(map(block, term.scoped_terms))
        laid_out.append((names, blocks))
    return laid_out
