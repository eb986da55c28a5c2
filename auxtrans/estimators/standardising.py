"""Standardising the covariates, and setting aside those that are constant or duplicated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Floats, Ints, Mask, Matrix, column_ends, is_sparse

#: The number of values that are handled at once, which keeps temporary arrays small.
_BLOCK = 100_000
#: A column that strays from its mean by less than this share of it varies only by rounding.
_CONSTANT = 1e-13
#: Columns are compared by their products with this many random vectors, and not pair by pair.
_PROBES = 3
#: Standardised columns are duplicates if those products differ by no more than this.
_DUPLICATE = 1e-9


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    """Split the columns into runs that hold about ``_BLOCK`` values."""
    width = max(1, _BLOCK // max(rows, 1))
    return (slice(start, start + width) for start in range(0, columns, width))


def _stored_per_column(x: scipy.sparse.csc_array) -> int:
    """Average a sparse matrix's stored values over its columns, of which it may have none."""
    return x.nnz // max(x.shape[1], 1)


@dataclass(frozen=True)
class Scaling:
    """The map from the user's columns to the solvers', which are ``(x - shift) / scale``."""

    rows: int
    mean: Floats
    scale: Floats  #: the larger of ``sd`` and ``least_scale``; 1 for a constant column
    sd: Floats  #: the standard deviation
    reach: Floats  #: the largest distance from the mean
    #: The solvers' columns. Their order comes from their values, so that reordering the data
    #: changes no step of a solver.
    kept: Ints
    constant: Ints
    #: For each column that duplicates another, up to scale and shift, the one that is kept.
    duplicates: dict[int, int]
    #: What is subtracted: the mean, or 0 where that would fill in a sparse column.
    shift: Floats

    @staticmethod
    def least_scale(reach: Floats, rows: Floats | Ints | float) -> Floats:
        """Return the floor on each column's scale, ``reach / max(5, sqrt(rows / 2))``.

        One rare value over a tiny standard deviation would be a cheap way to memorise its row.
        """
        return reach / np.maximum(5.0, np.sqrt(rows / 2))

    @property
    def floored(self) -> Mask:
        """Mark the columns whose scale is ``least_scale``, and not their standard deviation."""
        return (self.scale > self.sd) & (self.sd > 0)

    def take(self, x: Matrix, rows: Ints) -> Matrix:
        """Standardise some distinct rows of the kept columns. The result is column-major."""
        if is_sparse(x):
            return self._take_sparse(x, rows)
        part = np.empty((len(self.kept), len(rows)))
        for block in _blocks(x.shape[0], len(self.kept)):
            columns = self.kept[block]
            np.subtract(x.T[columns].take(rows, axis=1), self.shift[columns, None], out=part[block])
            part[block] /= self.scale[columns, None]
        return part.T

    def _take_sparse(self, x: scipy.sparse.csc_array, rows: Ints) -> scipy.sparse.csc_array:
        """Fill the result block by block, since selecting rows and then columns copies it twice."""
        values = np.empty(x.nnz)
        places = np.empty(x.nnz, x.indices.dtype)
        starts = np.zeros(len(self.kept) + 1, x.indptr.dtype)
        for block in _blocks(_stored_per_column(x), len(self.kept)):
            columns = self.kept[block]
            part = x[:, columns][rows]
            stored = np.diff(part.indptr)
            first = starts[block.start]
            span = slice(first, first + part.nnz)
            values[span] = part.data - np.repeat(self.shift[columns], stored)
            values[span] /= np.repeat(self.scale[columns], stored)
            places[span] = part.indices
            starts[1:][block] = first + part.indptr[1:]
        values.resize(starts[-1], refcheck=False)
        places.resize(starts[-1], refcheck=False)
        return scipy.sparse.csc_array((values, places, starts), (len(rows), len(self.kept)))

    def standardised_means(self) -> Floats:
        """Return the means of the solvers' columns: 0, except of those that were left sparse."""
        return ((self.mean - self.shift) / self.scale)[self.kept]

    def standardised_coefficients(self, beta: Floats) -> Floats:
        """Put the user's coefficients on the solvers' columns and scale."""
        return (beta * self.scale)[self.kept]

    def restore(self, coef: Floats) -> Floats:
        """Put the solvers' coefficients on the user's columns and scale."""
        raw = np.zeros(len(self.scale))
        raw[self.kept] = coef / self.scale[self.kept]
        return raw

    def intercept(self, standardised: float, beta: Floats) -> float:
        """Undo the centring, given the restored coefficients."""
        return float(standardised - self.shift @ beta)

    def positions(self, columns: Sequence[int]) -> Ints:
        """Find the user's columns among the solvers'."""
        if not len(columns):  # as is usual; np.isin would take long to find that out
            return np.empty(0, int)
        return np.flatnonzero(np.isin(self.kept, columns))


class _ColumnStatistics(NamedTuple):
    """What one pass over the rows tells of each column."""

    mean: Floats
    sd: Floats
    reach: Floats  #: ``max |x - mean|``
    products: Floats  #: ``probes @ (x - mean)``, probes by columns


def _dense_statistics(x: Floats, weights: Floats, probes: Floats) -> _ColumnStatistics:
    """Describe a dense matrix's columns, a block at a time. ``weights`` sum to 1."""
    columns = x.shape[1]
    mean = np.empty(columns)
    sd = np.empty(columns)
    reach = np.empty(columns)
    products = np.empty((len(probes), columns))
    for block in _blocks(*x.shape):
        mean[block] = weights @ x[:, block]
        deviation = x[:, block] - mean[block]
        products[:, block] = probes @ deviation
        distance = np.abs(deviation, out=deviation)
        reach[block] = distance.max(axis=0)
        # Squared as a share of the reach, so that units of 1e200 do not overflow.
        distance /= np.where(reach[block] > 0, reach[block], 1)
        squares = np.square(distance, out=distance)
        sd[block] = reach[block] * np.sqrt(weights @ squares)
    return _ColumnStatistics(mean, sd, reach, products)


def _sparse_variance(x: scipy.sparse.csc_array, weights: Floats, mean: Floats) -> Floats:
    """Return ``sum_i w_i (x_i - mean)**2``, as the stored values' part plus the zeros' part."""
    stored = np.diff(x.indptr)
    entries = x.copy()
    entries.data = (x.data - np.repeat(mean, stored)) ** 2
    from_stored = weights @ entries
    entries.data[:] = 1
    weight_of_zeros = np.where(stored < x.shape[0], 1 - weights @ entries, 0)
    return from_stored + np.maximum(weight_of_zeros, 0) * mean**2


def _sparse_statistics(
    x: scipy.sparse.csc_array, weights: Floats, probes: Floats
) -> _ColumnStatistics:
    """Describe a sparse matrix's columns, without filling it in. ``weights`` sum to 1."""
    mean = weights @ x
    variance = np.empty(len(mean))
    for block in _blocks(_stored_per_column(x), x.shape[1]):
        variance[block] = _sparse_variance(x[:, block], weights, mean[block])
    low, high = column_ends(x)
    return _ColumnStatistics(
        mean=mean,
        sd=np.sqrt(variance),
        reach=np.maximum(high - mean, mean - low),
        products=probes @ x - np.outer(probes.sum(axis=1), mean),
    )


def _drop_duplicates(
    columns: Ints, fingerprints: Floats, favoured: Sequence[int]
) -> tuple[Ints, dict[int, int]]:
    """Keep one of each set of ``columns`` with equal fingerprints; map the others to that one.

    ``fingerprints`` has a row for every column. Sorting by them puts duplicates side by side.
    """
    ordered = columns[np.argsort(fingerprints[columns, 0], kind="stable")]
    from_previous = np.abs(np.diff(fingerprints[ordered], axis=0)).max(axis=1, initial=0)
    starts_a_set = np.ones(len(ordered), bool)
    starts_a_set[1:] = from_previous > _DUPLICATE
    set_of = np.cumsum(starts_a_set) - 1

    kept = ordered[starts_a_set]
    duplicates = {}
    for duplicated in np.unique(set_of[~starts_a_set]):
        members = ordered[set_of == duplicated]
        first, *others = sorted(members, key=lambda k: (k not in favoured, k))
        kept[duplicated] = first
        for other in others:
            duplicates[int(other)] = int(first)
    return kept, dict(sorted(duplicates.items()))


def learn_scaling(x: Matrix, weights: Floats, rows: Mask, favoured: Sequence[int] = ()) -> Scaling:
    """Learn the scaling from some rows. Of duplicates, a ``favoured`` one is kept, or the first."""
    if not rows.all():
        x = x[np.flatnonzero(rows)]
        weights = weights[rows]
    n = len(weights)
    probes = np.random.default_rng(0).standard_normal((_PROBES, n)) / np.sqrt(n)
    if is_sparse(x):
        mean, sd, reach, products = _sparse_statistics(x, weights / weights.sum(), probes)
        is_full = np.diff(x.indptr) == n
        shift = mean * is_full
    else:
        mean, sd, reach, products = _dense_statistics(x, weights / weights.sum(), probes)
        shift = mean
    varies = reach > _CONSTANT * np.abs(mean)

    # A column's fingerprint does not change if it is shifted, rescaled or reversed.
    fingerprints = products / np.where(varies, sd, 1.0) * np.sign(products[0])
    kept, duplicates = _drop_duplicates(np.flatnonzero(varies), fingerprints.T, favoured)
    return Scaling(
        rows=n,
        mean=mean,
        scale=np.where(varies, np.maximum(sd, Scaling.least_scale(reach, n)), 1.0),
        sd=np.where(varies, sd, 0.0),
        reach=reach,
        kept=kept,
        constant=np.flatnonzero(~varies),
        duplicates=duplicates,
        shift=shift,
    )
