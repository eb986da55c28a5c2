"""Multiplying the factors' values out into a design matrix."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Ints, Matrix, is_sparse, stacked
from ..errors import DataError, in_training, worded
from ..formula import Block, Coding, Factor, Term
from .factors import FactorValues, Levels
from .fill_regressions import LevelChances

#: A product this narrow is cheap, so it is built even if it is wider than the design should be.
_HARMLESS_WIDTH = 10_000


def assemble(
    terms: Sequence[Term],
    blocks: Mapping[Term, tuple[Block, ...]],
    numbers: Sequence[str],
    levels: Mapping[Factor, Levels],
    values: FactorValues,
    width: int,
) -> Matrix:
    """Build a design of ``width`` columns. ``numbers`` names the columns of ``values.numbers``."""
    only_numbers = not values.computed and not values.codes and len(terms) == len(numbers)
    if only_numbers and all(len(term) == 1 for term in terms):
        return values.numbers
    position: dict[Factor, int] = {name: k for k, name in enumerate(numbers)}
    factors = _FactorColumns(values, position, levels, width)
    pieces = [values.numbers[:, :0]]
    # Runs of plain terms of one order are multiplied out together.
    for order, run in itertools.groupby(terms, factors.plain_order):
        if order is not None:
            pieces.append(factors.plain_products(run))
            continue
        for term in run:
            if term in blocks:
                pieces.extend(factors.product(block) for block in blocks[term])
            else:
                pieces.append(factors.product((factor, None) for factor in term))
    if sum(piece.shape[1] for piece in pieces) != width:
        raise _other_width_error(width)
    return stacked(pieces, axis=1)


@dataclass(frozen=True)
class _FactorColumns:
    """Gives each factor's columns and their products, sparse if the plain numbers are."""

    values: FactorValues
    position: Mapping[Factor, int]  #: of each plain number, among ``values.numbers``
    levels: Mapping[Factor, Levels]
    design_width: int

    def plain_order(self, term: Term) -> int | None:
        """Count a term's factors if they are all plain numbers; otherwise return None."""
        return len(term) if all(factor in self.position for factor in term) else None

    def plain_products(self, terms: Iterable[Term]) -> Matrix:
        """Return a column for each of some plain terms, which all have the same order."""
        numbers = self.values.numbers
        positions = np.array([[self.position[factor] for factor in term] for term in terms])
        # Indexing copies the columns, so dense ones can be multiplied in place.
        multiply = operator.mul if is_sparse(numbers) else operator.imul
        return functools.reduce(multiply, (numbers[:, columns] for columns in positions.T))

    def product(self, members: Iterable[tuple[Factor, Coding | None]]) -> Matrix:
        """Return the interaction of some factors, each under its coding."""
        multiply = functools.partial(_all_products, design_width=self.design_width)
        matrices = (self._columns(factor, coding) for factor, coding in members)
        return functools.reduce(multiply, matrices)

    def _columns(self, factor: Factor, coding: Coding | None) -> Matrix:
        as_sparse = is_sparse(self.values.numbers)
        if coding is not None:
            level_count = len(self.levels[factor].values)
            columns = _coded_columns(coding, self.values.codes[factor], level_count, as_sparse)
            if factor in self.values.chances:
                return _with_expected_rows(columns, coding, self.values.chances[factor])
            return columns
        if factor in self.position:
            return self.values.numbers[:, [self.position[factor]]]
        computed = self.values.computed[factor]
        return scipy.sparse.csc_array(computed) if as_sparse else computed


def _coded_columns(coding: Coding, codes: Ints, level_count: int, as_sparse: bool) -> Matrix:
    """Turn each row's position among the levels into a factor's columns."""
    if coding.matrix is not None:
        contrasts = coding.matrix[codes]
        return scipy.sparse.csc_array(contrasts) if as_sparse else contrasts
    rows = np.arange(len(codes))
    columns = codes
    if coding.reference is not None:
        # The reference level has no dummy, so the later levels move one column to the left.
        rows = rows[codes != coding.reference]
        columns = codes[rows] - (codes[rows] > coding.reference)
    shape = (len(codes), coding.width(level_count))
    if as_sparse:
        return scipy.sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape)
    dummies = np.zeros(shape, order="F")
    dummies[rows, columns] = 1
    return dummies


def _with_expected_rows(columns: Matrix, coding: Coding, filled: LevelChances) -> Matrix:
    """Give each row that lacks its level the mean of the levels' columns, by their chances."""
    level_count = filled.chances.shape[1]
    of_levels = _coded_columns(coding, np.arange(level_count), level_count, as_sparse=False)
    expected = filled.chances @ of_levels
    if is_sparse(columns):
        by_rows = columns.tolil()
        by_rows[filled.rows] = expected
        return scipy.sparse.csc_array(by_rows)
    columns[filled.rows] = expected
    return columns


def _all_products(first: Matrix, second: Matrix, design_width: int) -> Matrix:
    """Multiply every column by every column.

    If ``first`` has p columns, column ``i + p * j`` is ``first[:, i] * second[:, j]``.
    """
    first_width = first.shape[1]
    second_width = second.shape[1]
    width = first_width * second_width
    if width > max(design_width, first_width, second_width, _HARMLESS_WIDTH):
        raise _other_width_error(design_width)
    j, i = np.divmod(np.arange(width), max(first_width, 1))
    return first[:, i] * second[:, j]


def _other_width_error(expected: int) -> DataError:
    """Refuse functions that now give another number of columns."""
    remedy = worded(in_python="Pass the same functions.", at_site="Show the lead this message.")
    return DataError(
        f"The formula's functions do not give the {expected:,} columns that they gave "
        f"{in_training()}. {remedy}"
    )
