"""Choosing the covariates that ``nonlinear=True`` lets bend, and placing their knots."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

import numpy as np

from ..arrays import Floats, Ints, dense_columns, is_sparse
from ..design import Covariates, Dataset, fewest_rows, round_quantiles
from ..formula import MissingIndicator

#: A covariate with fewer distinct values than this stays straight.
FEWEST_VALUES = 10
#: The outer knots leave this share of the rows beyond each.
_TAIL = 0.03
#: Two knots only cap a covariate. A third is missing if three quarters of its values are tied.
_FEWEST_KNOTS = 3
#: Two knots are at least this share as far apart as the pairs beside them.
_LEAST_GAP = 0.1
#: Columns are read in dense blocks of about this many values, which bounds the memory.
_VALUES_AT_ONCE = 1_000_000


def _lone_main_effects(covariates: Covariates) -> list[int]:
    """List the numeric main effects of one column that no other main effect reads.

    Where the formula has a spline or a polynomial, it has said how that covariate bends.
    """
    candidates = {}
    for term, span in covariates.spans().items():
        if len(term) == 1 and not isinstance(term[0], MissingIndicator):
            candidates[term] = (covariates.reads([term]), span)
    uses = Counter(columns[0] for columns, _ in candidates.values() if len(columns) == 1)
    return [
        span.start
        for term, (columns, span) in candidates.items()
        if len(span) == 1
        and term[0] not in covariates.levels
        and not covariates.binary.issuperset(columns)
        and (len(columns) > 1 or uses[columns[0]] == 1)
    ]


def _distinct_values(data: Dataset, columns: list[int], block: Floats) -> Ints:
    """Count each column's distinct values. A regression's fills are not values that it takes."""
    counts = 1 + np.count_nonzero(np.diff(np.sort(block, axis=0), axis=0), axis=0)
    for j, k in enumerate(columns):
        regression = data.covariates.imputer.regression(data.covariates.names[k])
        if regression is not None:
            counts[j] = len(np.unique(regression.column.as_recorded(block[:, j])))
    return counts


def _spaced(knots: Floats) -> Floats:
    """Drop an inner knot that lies so close to the next that the curve would seem to jump there."""
    gaps = np.diff(knots)
    if len(gaps) < 2:
        return knots
    beside = np.minimum(np.r_[np.inf, gaps[:-1]], np.r_[gaps[1:], np.inf])
    narrow = np.flatnonzero(gaps < _LEAST_GAP * beside)
    return np.delete(knots, np.maximum(narrow, 1))


def place_knots(data: Dataset, unpenalised: Collection[int]) -> dict[int, Floats]:
    """Give the knots of each design column that may bend. No outcome is used."""
    rows = data.x.shape[0]
    columns = [k for k in _lone_main_effects(data.covariates) if k not in unpenalised]
    if is_sparse(data.x):
        stored = np.diff(data.x.indptr)
        columns = [k for k in columns if 4 * stored[k] >= rows]
    fewest = fewest_rows(data.groups)
    width = max(_VALUES_AT_ONCE // rows, 1)
    knots = {}
    for start in range(0, len(columns), width):
        chosen = columns[start : start + width]
        block = dense_columns(data.x, chosen).T
        is_many_valued = _distinct_values(data, chosen, block) >= FEWEST_VALUES
        quantiles = round_quantiles(block[:, is_many_valued], _TAIL, fewest)
        for k, each in zip(np.compress(is_many_valued, chosen).tolist(), quantiles.T, strict=True):
            distinct = _spaced(np.unique(each[~np.isnan(each)]))
            if len(distinct) >= _FEWEST_KNOTS:
                knots[k] = distinct
    return knots
