"""Coding each term as columns of the design: their names, contrasts and reference levels."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..formula import Block, Coded, Coding, Factor, Numeric, Term, contrasts, label, term_label
from .size_limit import SizeLimit

#: The names of one term's columns, and the blocks that build them.
_TermColumns: TypeAlias = tuple[list[str], tuple[Block, ...]]


@dataclass(frozen=True)
class ColumnLayout:
    """The design's columns: their names, and how each term's are built."""

    names: tuple[str, ...]
    widths: tuple[int, ...]  #: of each term
    blocks: dict[Term, tuple[Block, ...]]  #: of the terms that have a categorical factor


def lay_out(
    terms: Sequence[Term], factors: Mapping[Factor, Numeric | Coded], limit: SizeLimit | None
) -> ColumnLayout:
    """Decide the columns of each term. A factor that is not in ``factors`` is one number."""
    if not factors:
        names = [term_label(term) for term in terms]
        return ColumnLayout(_distinct(names), (1,) * len(terms), {})
    if limit is not None:
        limit.check(_most_columns(terms, factors))
    categorical = {factor for factor, value in factors.items() if isinstance(value, Coded)}
    columns = _plain_dummies(terms, factors)
    remaining = _terms_for_formulaic(terms, factors, categorical, columns)
    columns.update(_ask_formulaic(remaining, factors))

    names = []
    widths = []
    blocks = {}
    for term in terms:
        term_names = columns[term][0] if term in columns else [term_label(term)]
        names += term_names
        widths.append(len(term_names))
        if categorical.intersection(term):
            blocks[term] = columns[term][1]
    return ColumnLayout(_distinct(names), tuple(widths), blocks)


def _most_columns(terms: Sequence[Term], factors: Mapping[Factor, Numeric | Coded]) -> int:
    """Count the columns that the terms would have if no reference level were left out."""
    widths = {}
    for factor, value in factors.items():
        if isinstance(value, Coded):
            widths[factor] = len(value.levels or ())
        else:
            widths[factor] = value.values.shape[1]
    return sum(math.prod(widths.get(factor, 1) for factor in term) for term in terms)


def _plain_dummies(
    terms: Sequence[Term], factors: Mapping[Factor, Numeric | Coded]
) -> dict[Term, _TermColumns]:
    """Code each categorical that is in no interaction by dummies, against its first level.

    Plain dummies are most of many designs, and need no call to formulaic.
    """
    in_interactions = {factor for term in terms if len(term) > 1 for factor in term}
    columns: dict[Term, _TermColumns] = {}
    for factor, value in factors.items():
        if not isinstance(value, Coded) or factor in in_interactions:
            continue
        if value.contrasts is None and value.spans_intercept:
            levels = list(value.levels or ())
            names = [f"{label(factor)}[T.{level}]" for level in levels[1:]]
            block = ((factor, Coding(reference=0)),)
            columns[(factor,)] = (names, (block,))
    return columns


def _terms_for_formulaic(
    terms: Sequence[Term],
    factors: Mapping[Factor, Numeric | Coded],
    categorical: set[Factor],
    decided: Mapping[Term, _TermColumns],
) -> list[Term]:
    """List the undecided terms that may have several columns, with their numeric margins."""
    multicolumn = {
        factor
        for factor, value in factors.items()
        if isinstance(value, Coded) or value.fields is not None
    }
    undecided = {term for term in terms if term not in decided and multicolumn.intersection(term)}
    # Whether x:g needs every level of g depends on whether x is a term too.
    margins = {frozenset(term) - categorical for term in undecided}
    return [term for term in terms if term in undecided or frozenset(term) in margins]


def _ask_formulaic(
    terms: list[Term], factors: Mapping[Factor, Numeric | Coded]
) -> dict[Term, _TermColumns]:
    """Let formulaic name and code the columns of some terms."""
    if not terms:
        return {}
    one_number = Numeric(np.zeros((1, 1)))
    values = {factor: factors.get(factor, one_number) for term in terms for factor in term}
    labels = {factor: label(factor) for factor in values}
    return dict(zip(terms, contrasts.lay_out(terms, values, labels), strict=True))


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Put backticks on a name that the intercept or another column has too."""
    taken = ["Intercept", *names]
    if len(set(taken)) == len(taken):
        return tuple(names)
    uses = Counter(taken)
    distinct = []
    for name in names:
        while uses[name] > 1:
            uses[name] -= 1
            name = f"`{name}`"
            uses[name] += 1
        distinct.append(name)
    return tuple(distinct)
