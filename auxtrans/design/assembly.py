"""Putting factors' values together into a design matrix of a known size."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Ints, Matrix, stacked
from ..data import Sheet
from ..errors import DataError
from ..formula import Block, Coded, Coding, Factor, Numeric, Term, contrasts, label, term_label

DEFAULT_MAX_GB = 4.0
_BYTES_PER_NAME = 1000  # a column's name, term and coefficients


@dataclass(frozen=True)
class SizeLimit:
    """How large a design may be."""

    rows: int
    column_bytes: float
    max_gb: float

    def check(self, columns: int) -> None:
        """Refuse a design of this many columns if it is too large."""
        size = columns * (self.column_bytes + _BYTES_PER_NAME) / 1e9
        if size > self.max_gb:
            raise DataError(
                f"The design would have {self.rows:,} rows and {columns:,} columns, and take "
                f"{size:,.3g} GB of memory. The limit is {self.max_gb:g} GB. Ask for fewer "
                "interactions or levels, or raise max_design_gb."
            )


def size_limit(sheet: Sheet, max_gb: float = DEFAULT_MAX_GB) -> SizeLimit:
    """Limit a design on these rows, whose columns are stored as the sheet's are."""
    share = len(sheet) / max(sum(map(len, sheet.tables)), 1)
    column_bytes = share * sum(table.column_bytes() for table in sheet.tables)
    return SizeLimit(len(sheet), column_bytes, max_gb)


def _distinct(names: list[str]) -> list[str]:
    """Put backticks on a name that the intercept or another column has too."""
    if len({"Intercept", *names}) > len(names):
        return names
    seen = Counter(["Intercept", *names])
    for at, name in enumerate(names):
        while seen[name] > 1:
            seen[name] -= 1
            names[at] = name = f"`{name}`"
            seen[name] += 1
    return names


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
        return ColumnLayout(tuple(_distinct(list(map(term_label, terms)))), (1,) * len(terms), {})
    sizes = {
        factor: len(value.levels or ()) if isinstance(value, Coded) else value.values.shape[1]
        for factor, value in factors.items()
    }
    if limit is not None:
        limit.check(sum(math.prod(sizes.get(f, 1) for f in term) for term in terms))
    several = {f for f, v in factors.items() if isinstance(v, Coded) or v.fields is not None}
    crossed = {f for term in terms if len(term) > 1 for f in term}
    found: dict[Term, tuple[list[str], tuple[Block, ...]]] = {}
    for factor, value in factors.items():
        # Plain dummies are most of many designs, and need no call to formulaic.
        plain = isinstance(value, Coded) and value.contrasts is None and value.spans_intercept
        if plain and factor not in crossed:
            names = [f"{label(factor)}[T.{level}]" for level in list(value.levels)[1:]]  # type: ignore[union-attr, arg-type]
            found[factor,] = names, (((factor, Coding(0)),),)
    hard = {term for term in terms if term not in found and several.intersection(term)}
    # Whether x:g needs every level of g depends on whether x is a term too.
    coded = {f for f, v in factors.items() if isinstance(v, Coded)}
    margins = {frozenset(term) - coded for term in hard}
    if asked := [term for term in terms if term in hard or frozenset(term) in margins]:
        number = Numeric(np.zeros((1, 1)))
        values = {f: factors.get(f, number) for f in itertools.chain.from_iterable(asked)}
        answers = contrasts.lay_out(asked, values, {factor: label(factor) for factor in values})
        found.update(zip(asked, answers, strict=True))
    by_term = [found[term][0] if term in found else [term_label(term)] for term in terms]
    return ColumnLayout(
        tuple(_distinct(list(itertools.chain.from_iterable(by_term)))),
        tuple(map(len, by_term)),
        {term: found[term][1] for term in terms if coded.intersection(term)},
    )


def coded_columns(coding: Coding, codes: Ints, levels: int, as_sparse: bool = False) -> Matrix:
    """Turn each row's position among the levels into a factor's columns."""
    if coding.matrix is not None:
        return sparse.csc_array(coding.matrix[codes]) if as_sparse else coding.matrix[codes]
    rows = np.arange(len(codes))
    columns = codes
    if coding.reference is not None:
        rows = rows[codes != coding.reference]
        levels = levels - 1
        columns = codes[rows] - (codes[rows] > coding.reference)
    if as_sparse:
        return sparse.csc_array((np.ones(len(rows)), (rows, columns)), (len(codes), levels))
    dummies = np.zeros((len(codes), levels), order="F")
    dummies[rows, columns] = 1
    return dummies


def other_width_error(expected: int) -> DataError:
    """Refuse functions that now give another number of columns."""
    return DataError(
        f"The formula's functions do not give the {expected:,} columns that they gave in training. "
        "Pass the same functions."
    )


def _products(first: Matrix, second: Matrix, most: int) -> Matrix:
    """Multiply every column by every column, with the first's changing fastest."""
    if first.shape[1] * second.shape[1] > max(most, first.shape[1], second.shape[1], 10_000):
        raise other_width_error(most)
    slow, fast = np.divmod(np.arange(first.shape[1] * second.shape[1]), max(first.shape[1], 1))
    return first[:, fast] * second[:, slow]


def assemble(
    terms: Sequence[Term],
    blocks: Mapping[Term, tuple[Block, ...]],
    numbers: Sequence[str],
    block: Matrix,
    others: Mapping[Factor, Any],
    width: int,
) -> Matrix:
    """Build the design from the ``block`` of plain ``numbers`` and the ``others``.

    Each of those is a matrix, or each row's position among some levels and their count.
    """
    if not others and len(terms) == len(numbers) and all(len(term) == 1 for term in terms):
        return block
    as_sparse = sparse.issparse(block)
    position: dict[Factor, int] = {name: at for at, name in enumerate(numbers)}

    def columns(factor: Factor, coding: Coding | None) -> Matrix:
        if coding is not None:
            codes, levels = others[factor]
            return coded_columns(coding, codes, levels, as_sparse)
        if factor in position:
            return block[:, [position[factor]]]
        return sparse.csc_array(others[factor]) if as_sparse else others[factor]

    pieces = [block[:, :0]]
    products = functools.partial(_products, most=width)
    # Runs of plain terms of one order are multiplied out together.
    for order, run in itertools.groupby(terms, lambda t: len(t) * all(f in position for f in t)):
        if order:
            at = np.array([[position[factor] for factor in term] for term in run])
            multiply = operator.mul if as_sparse else operator.imul
            pieces.append(functools.reduce(multiply, (block[:, k] for k in at.T)))
            continue
        for term in run:
            for members in blocks.get(term, [[(factor, None) for factor in term]]):
                pieces.append(functools.reduce(products, itertools.starmap(columns, members)))
    if sum(piece.shape[1] for piece in pieces) != width:
        raise other_width_error(width)
    return stacked(pieces, axis=1)
