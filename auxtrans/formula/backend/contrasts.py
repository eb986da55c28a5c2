"""Asking formulaic how terms are coded, and keeping its answer as plain numbers."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic import ModelSpec, transforms
from formulaic.formula import SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term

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
        return (
            levels - (self.reference is not None) if self.matrix is None else self.matrix.shape[1]
        )


#: Columns that are products of some factors' columns; a numeric factor has no coding.
Block: TypeAlias = tuple[tuple[Any, Coding | None], ...]


def _coding(name: str, value: Coded, reduced: bool) -> Coding:
    if value.contrasts is None:
        return Coding(0 if reduced else None)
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
    empty = np.flatnonzero(~matrix.any(axis=1))
    if len(empty) <= 1 and np.array_equal(matrix, np.delete(np.eye(len(levels)), empty, axis=1)):
        return Coding(int(empty[0]) if len(empty) else None)
    return Coding(matrix=matrix)


def _stand_in(value: Numeric | Coded) -> Any:
    """Give one row of a factor, which is all that formulaic needs to name its columns."""
    if isinstance(value, Numeric):
        return np.zeros(1) if value.fields is None else dict.fromkeys(value.fields, np.zeros(1))
    levels = list(value.levels or ())
    return transforms.C(
        pd.Series(levels[:1], dtype=object),
        value.contrasts,
        levels=levels,
        spans_intercept=value.spans_intercept,
    )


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
    alias = {factor: f"\0{at}\0" for at, factor in enumerate(factors)}
    meaning = {name: factor for factor, name in alias.items()}
    written = [Term([Factor(alias[f], eval_method="lookup") for f in term]) for term in terms]
    intercept = Term([Factor("1", eval_method="literal")])
    spec = ModelSpec(
        formula=SimpleFormula([intercept, *written], _ordering="none"),
        output="sparse",
        na_action="ignore",
    )
    context = {alias[factor]: _stand_in(value) for factor, value in factors.items()}
    coded = PandasMaterializer(pd.DataFrame(index=range(1)), context).get_model_matrix(spec)

    def block(scoped: Any) -> Block:
        members = ((meaning[each.factor.expr], each.reduced) for each in scoped.factors)
        return tuple((factor, codings.get((factor, reduced))) for factor, reduced in members)

    return [
        (
            [re.sub("\0\\d+\0", lambda match: labels[meaning[match[0]]], c) for c in part.columns],
            tuple(map(block, part.scoped_terms)),
        )
        for part in coded.model_spec.structure[1:]
    ]
