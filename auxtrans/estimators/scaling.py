"""Standardising the covariates, and setting aside those that say nothing new."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, column_ends, is_sparse

_BLOCK = 100_000  # values handled at once, which keeps temporaries small


def _blocks(rows: int, columns: int) -> Iterator[slice]:
    width = max(1, _BLOCK // max(rows, 1))
    return (slice(start, start + width) for start in range(0, columns, width))


@dataclass(frozen=True)
class Scaling:
    """The map between the user's columns and the solvers'."""

    rows: int
    mean: Floats
    scale: Floats
    sd: Floats  #: the standard deviation
    reach: Floats  #: the largest distance from the mean
    #: The solvers' columns. Their order comes from their values, so that reordering the data
    #: changes no step of a solver.
    kept: Ints
    constant: Ints
    twins: dict[int, int]  #: a column that repeats an earlier one, up to scale and shift
    #: What is subtracted: the mean, or 0 where that would fill in a sparse column.
    shift: Floats

    @property
    def floored(self) -> Mask:
        """Mark the columns whose scale is not their spread, but was set by their reach."""
        return (self.scale > self.sd) & (self.sd > 0)

    def take(self, x: Matrix, rows: Ints) -> Matrix:
        """Standardise some rows."""
        if is_sparse(x):
            part = x[rows][:, self.kept]
            counts = np.diff(part.indptr)
            part.data -= np.repeat(self.shift[self.kept], counts)
            part.data /= np.repeat(self.scale[self.kept], counts)
            return part
        part = np.empty((len(self.kept), len(rows)))
        for block in _blocks(x.shape[0], len(self.kept)):
            columns = self.kept[block]
            np.subtract(x.T[columns].take(rows, axis=1), self.shift[columns, None], out=part[block])
            part[block] /= self.scale[columns, None]
        return part.T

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
        return np.flatnonzero(np.isin(self.kept, columns))


def _moments(x: Matrix, weights: Floats, probes: Floats) -> Floats:
    """Give each column's mean, spread, largest deviation and centred products with the probes."""
    out = np.empty((3 + len(probes), x.shape[1]))
    if is_sparse(x):
        out[0] = mean = weights @ x
        squares = x.copy()
        squares.data = (x.data - np.repeat(mean, np.diff(x.indptr))) ** 2
        stored = weights @ squares
        squares.data[:] = 1
        unstored = np.where(np.diff(x.indptr) < x.shape[0], 1 - weights @ squares, 0)
        out[1] = np.sqrt(stored + np.maximum(unstored, 0) * mean**2)
        low, high = column_ends(x)
        out[2] = np.maximum(high - mean, mean - low)
        out[3:] = probes @ x - np.outer(probes.sum(axis=1), mean)
        return out
    for block in _blocks(*x.shape):
        out[0, block] = mean = weights @ x[:, block]
        deviation = x[:, block] - mean
        out[3:, block] = probes @ deviation
        out[2, block] = reach = np.abs(deviation, out=deviation).max(axis=0)
        deviation /= np.where(reach > 0, reach, 1)  # so that units of 1e200 do not overflow
        out[1, block] = reach * np.sqrt(weights @ np.square(deviation, out=deviation))
    return out


def learn_scaling(x: Matrix, weights: Floats, rows: Mask, favoured: Sequence[int] = ()) -> Scaling:
    """Learn the scaling from some rows. Of twins, the first is kept, or the favoured one."""
    x, weights = (x, weights) if rows.all() else (x[np.flatnonzero(rows)], weights[rows])
    n = len(weights)
    probes = np.random.default_rng(0).standard_normal((3, n)) / np.sqrt(n)
    moments = _moments(x, weights / weights.sum(), probes)
    mean, sd, reach = moments[:3]
    varies = reach > 1e-13 * np.abs(mean)
    sd = np.where(varies, sd, 1.0)

    prints = (moments[3:] / sd * np.sign(moments[3])).T
    order = np.flatnonzero(varies)
    order = order[np.argsort(prints[order, 0], kind="stable")]
    starts = np.ones(len(order), bool)
    starts[1:] = np.abs(np.diff(prints[order], axis=0)).max(axis=1, initial=0) > 1e-9
    kept = order[starts]
    twins = {}
    family = np.cumsum(starts) - 1
    for index in np.unique(family[~starts]):
        first, *others = sorted(order[family == index], key=lambda k: (k not in favoured, k))
        kept[index] = first
        twins.update({int(other): int(first) for other in others})

    # One rare value over a tiny spread would be a cheap way to memorise its row.
    scale = np.where(varies, np.maximum(sd, reach / max(5.0, np.sqrt(n / 2))), 1.0)
    constant = np.flatnonzero(~varies)
    shift = mean * (np.diff(x.indptr) == n) if is_sparse(x) else mean
    return Scaling(
        n, mean, scale, sd * varies, reach, kept, constant, dict(sorted(twins.items())), shift
    )
