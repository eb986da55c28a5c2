"""Finding the coefficients that rest on few patients, among the rows that fitted them."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, as_dense, column_ends, is_sparse, take_rows
from ..data import Remarks, Sheet
from ..design import Covariates, Dataset, FactorValues
from ..errors import collected_warnings
from ..estimators import Scaling
from ..formula import Factor, Term
from ..rule import (
    FEWEST_ROWS,
    ColumnSummary,
    distinct_counts,
    is_dominated,
    may_be_dominated,
    patients_of,
    supporting_patients,
)

#: Comparing every pair of more indicators than this would take longer than the fit.
_MOST_COMPARED = 500


def read_factors(covariates: Covariates, sheet: Sheet) -> tuple[Ints, FactorValues]:
    """Evaluate the factors again on rows that were fitted; give those rows and the values."""
    with collected_warnings():  # the fit has given them
        complete = replace(covariates.as_recorded(), required=()).read(
            sheet, Remarks(), "commonest"
        )
    assert complete.values is not None
    return complete.rows, complete.values


def recorded_design(data: Dataset, sheet: Sheet) -> Matrix:
    """Give a dataset's design, with no probability in place of an indicator or a level."""
    covariates = data.covariates
    imputer = covariates.imputer
    filled = filter(None, map(imputer.regression, data.missing_counts))
    if imputer.as_recorded or not any(each.column.is_discrete for each in filled):
        return data.x
    _, values = read_factors(covariates, sheet)
    return covariates.assemble(values)


def _are_few(counts: Floats | Ints) -> Mask:
    return (counts > 0) & (counts < FEWEST_ROWS)


def _discrete_codes(factor: Factor, covariates: Covariates, values: FactorValues) -> Ints | None:
    """Give each row's level as a number, if a factor is categorical or has only two values."""
    if factor in values.codes:
        return values.codes[factor]
    if factor in values.computed:
        columns = values.computed[factor]
    else:
        columns = as_dense(values.numbers[:, [covariates.numbers.index(factor)]])
    column = columns[:, 0]
    is_high = column == column.max()
    has_two_values = columns.shape[1] == 1 and (is_high | (column == column.min())).all()
    return is_high.astype(int) if has_two_values else None


def _rows_of_rare_cells(cells: Ints, patients: Ints | None) -> Ints:
    """Give one row of each cell that few patients are in."""
    _, first_rows, codes = np.unique(cells, return_index=True, return_inverse=True)
    return first_rows[_are_few(distinct_counts(codes, len(first_rows), patients))]


def _near_copies(indicators: Matrix) -> Mask:
    """Mark the 0/1 columns that differ in few rows from another, or from its opposite.

    Columns a and b differ in ``sum(a) + sum(b) - 2 a'b`` rows.
    """
    products = as_dense(indicators.T @ indicators)
    sums = np.diag(products)
    differing = sums[:, None] + sums - 2 * products
    agreeing = indicators.shape[0] - differing
    return np.asarray((_are_few(differing) | _are_few(agreeing)).any(axis=1))


class Rarity:
    """Judges a dataset's design columns. Only the ``used`` ones are judged in full.

    ``sheet`` has the dataset's rows, and each ``rows`` below marks some of them.
    """

    def __init__(self, data: Dataset, sheet: Sheet, used: Mask) -> None:
        self._data = data
        self._sheet = sheet
        self._used = used
        self._design = recorded_design(data, sheet)
        # Each source row with no label is a group, so only the target's tell what groups are.
        of_targets = None if data.groups is None else data.groups[data.has_target]
        self.patients = None if patients_of(of_targets) is None else data.groups

    def _x(self, rows: Mask) -> Matrix:
        return self._design if rows.all() else take_rows(self._design, np.flatnonzero(rows))

    def _patients(self, rows: Mask) -> Ints | None:
        return None if self.patients is None else self.patients[rows]

    def _has_cells(self, term: Term, span: range) -> bool:
        may_have = len(term) > 1 or term[0] in self._data.covariates.levels
        return may_have and bool(self._used[span.start : span.stop].any())

    @functools.cached_property
    def _cells(self) -> dict[range, Ints]:
        """Number each row's level, or cell of an interaction, by the span of each used term."""
        spans = self._data.covariates.spans()
        terms = {term for term, span in spans.items() if self._has_cells(term, span)}
        if not terms:
            return {}
        covariates = self._data.covariates.only(terms)
        rows, values = read_factors(covariates, self._sheet)
        factors = {factor for term in terms for factor in term}
        codes = {factor: _discrete_codes(factor, covariates, values) for factor in factors}
        cells = {}
        for term in terms:
            discrete = [each for factor in term if (each := codes[factor]) is not None]
            if discrete:
                sizes = [each.max() + 1 for each in discrete]
                cells[spans[term]] = np.zeros(len(self._sheet), int)
                cells[spans[term]][rows] = np.ravel_multi_index(discrete, sizes)
        return cells

    def _with_a_hidden_cell(self, x: Matrix, rows: Mask, rare: Mask) -> Mask:
        """Mark each term with a rare cell that has no ``rare`` column, as a reference has none."""
        marked = np.zeros(len(rare), bool)
        for span, cells in self._cells.items():
            examples = _rows_of_rare_cells(cells[rows], self._patients(rows))
            if len(examples):
                own_columns = span.start + np.flatnonzero(rare[span])
                has_own_column = as_dense(x[:, own_columns][examples]).any(axis=1)
                marked[span] = not has_own_column.all()
        return marked

    def _nearly_copied(self, x: Matrix, common: Mask) -> Mask:
        """Mark the indicators whose difference from another sets a few patients apart."""
        marked = np.zeros(len(common), bool)
        candidates = np.flatnonzero(self._used & common)
        # A sparse design's ends are quick to find, and a copy of its columns may be large.
        low, high = column_ends(x)[:, candidates] if is_sparse(x) else column_ends(x[:, candidates])
        candidates = candidates[(low == 0) & (high == 1)]
        if 1 < len(candidates) <= _MOST_COMPARED:
            chosen = x[:, candidates]
            is_indicator = np.ravel((chosen != 0).sum(axis=0) == chosen.sum(axis=0))
            marked[candidates[is_indicator]] = _near_copies(chosen[:, np.flatnonzero(is_indicator)])
        return marked

    def _judge(self, rows: Mask) -> tuple[Mask, Mask]:
        """Mark the columns that set a few patients apart, and those that are constant."""
        x = self._x(rows)
        support = supporting_patients(x, self._patients(rows))
        rare = _are_few(support)
        hidden_cell = self._with_a_hidden_cell(x, rows, rare)
        nearly_copied = self._nearly_copied(x, support >= FEWEST_ROWS)
        return rare | hidden_cell | nearly_copied, support == 0

    def among(self, rows: Mask) -> Mask:
        """Mark the columns that set a few of these patients apart, alone or with others."""
        if not rows.any():
            return np.zeros(len(self._used), bool)
        rare, _ = self._judge(rows)
        return rare

    def _dominated(self, scaling: Scaling, rows: Mask) -> Mask:
        """Mark the columns whose standard deviation would give a few extreme values away."""
        varies = scaling.sd > 0
        largest_z = scaling.reach / np.where(varies, scaling.sd, np.inf)
        patients = self._patients(rows)
        dominated = self._used & varies & may_be_dominated(largest_z**2 / rows.sum(), patients)
        for k in np.flatnonzero(dominated):
            dominated[k] = is_dominated(as_dense(self._data.x[:, [k]])[rows, 0], patients)
        return dominated

    def summarise(self, scaling: Scaling, fitted: Mask) -> ColumnSummary:
        """Summarise the design, whose coefficients were settled by the ``fitted`` rows' targets."""
        data = self._data
        scaled = np.ones(len(data.y), bool) if scaling.rows == len(data.y) else data.has_target
        rare, constant = self._judge(scaled)
        exact = ~scaling.floored & ~self._dominated(scaling, scaled)
        summary = ColumnSummary.of(
            data.covariates, scaling.rows, scaling.mean, scaling.scale, rare | constant, exact
        )
        if np.array_equal(scaled, fitted):
            return summary
        return replace(summary, rare=summary.rare | self.among(fitted))

    def has_rare_target(self, rows: Mask) -> bool:
        """Tell whether a few of these patients make up most of the target's variance."""
        observed = self._data.target.family.observed(self._data.y[rows])
        return is_dominated(observed, self._patients(rows))
