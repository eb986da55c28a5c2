"""Which sums of products may be sent as they are: the two-way tables of the invariant."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...arrays import Floats, Ints, Mask
from .relatives import Relatives, Sources
from .small_groups import Limit, orthonormal_basis, unit_length

#: Two columns whose products are summed, the earlier first.
Pair: TypeAlias = tuple[int, int]


def minus_usual_value(x: Floats) -> Floats:
    """Subtract each column's middle value, which is its commonest if most rows share one."""
    middle = len(x) // 2
    return x - np.partition(x, middle, axis=0)[middle]


def is_two_valued(x: Floats) -> Mask:
    """Mark the columns that take just two values."""
    low = x.min(axis=0)
    high = x.max(axis=0)
    return ((x == low) | (x == high)).all(axis=0) & (low < high)


def pairs_between(first: Iterable[int], second: Iterable[int]) -> list[Pair]:
    """List the entries of a table, those of earlier columns first."""
    pairs = {(min(pair), max(pair)) for pair in itertools.product(first, second)}
    return sorted(pairs, key=lambda pair: pair[::-1])


@dataclass(frozen=True)
class Columns:
    """The columns whose sums and sums of products a reply is computed from."""

    values: Floats  #: each less its usual value, which changes no table's span
    sources: Sequence[Sources]
    discrete: Mask  #: it has two values, or is an outcome's level
    limit: Limit

    def with_constant(self, columns: Iterable[int]) -> Floats:
        """Take some columns, after a column of ones."""
        return np.c_[np.ones(len(self.values)), self.values[:, list(columns)]]

    def _products(self, pairs: Sequence[Pair]) -> Floats:
        first, second = np.array(pairs, int).reshape(-1, 2).T
        return self.values[:, first] * self.values[:, second]

    def _counts_patients(self, pair: Pair) -> bool:
        """Tell whether a sum is a cell of a contingency table between different things."""
        first, second = pair
        unrelated = self.sources[first].isdisjoint(self.sources[second])
        return bool(unrelated and self.discrete[first] and self.discrete[second])

    def unsafe_pairs(
        self, margins: Relatives, candidates: Sequence[Pair], sent: Collection[Pair] = ()
    ) -> set[Pair]:
        """Choose the candidates to hold back from one table, the last ones first.

        The table also has the totals of its ``margins``, and the sums that are ``sent`` anyway.
        An empty cell is held back like a small one, so that the two cannot be told apart.
        """
        limit = self.limit
        if not limit.applies or not candidates:
            return set()
        fixed = unit_length(np.c_[self.with_constant(margins), self._products(list(sent))])
        products = unit_length(self._products(candidates))
        nonzero = products != 0
        # The plainest failures need no algebra.
        kept = np.flatnonzero([limit.is_met_by(rows) or not rows.any() for rows in nonzero.T])
        while len(kept):
            basis, adds = orthonormal_basis(np.hstack([fixed, products[:, kept]]))
            new = adds[fixed.shape[1] :]
            short = limit.short_of_patients(basis)
            if not len(short):
                # A sum that the others imply adds nothing, except that some cell is empty.
                hidden = [k for k in kept[~new].tolist() if self._counts_patients(candidates[k])]
                kept = np.setdiff1d(kept, hidden)
                break
            kept = np.setdiff1d(kept, _next_to_drop(kept, new, short, basis.shape[1]))
        return set(candidates).difference(candidates[k] for k in kept.tolist())


def _next_to_drop(kept: Ints, new: Mask, short: Ints, rank: int) -> Ints:
    """Choose the later half of the candidates that are ``short`` of patients.

    The candidates that are ``new`` to the span are the last columns of its basis. Where only the
    fixed columns are short, candidates may have used up their patients, so any of those may go.
    """
    in_basis = kept[new]
    fixed_rank = rank - len(in_basis)
    blamed = in_basis[short[short >= fixed_rank] - fixed_rank]
    if not len(blamed):
        blamed = in_basis if len(in_basis) else kept
    return blamed[len(blamed) // 2 :]
