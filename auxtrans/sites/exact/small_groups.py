"""Proofs that no linear combination of some sums rests on a few patients.

A sum is given by its vector of terms, one for each row. A combination of sums rests on the
patients for whom the same combination of vectors is not 0. "Few" means fewer than ``min_count``.
Searching for such a combination takes exponential time, so both tests here are sufficient
conditions: they may refuse what is safe, but they pass nothing else.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...arrays import Floats, Ints, Mask
from ..patients import SitePatients

#: A unit vector that is nearer than this to the span of others is taken to be in it.
_RANK_TOLERANCE = 1e-8
#: A few patients may not hold this share of a combination's sum of squares.
_DOMINANT_SHARE = 0.95
#: The rows that are left must keep this much of each column, or it all but rests on the others.
_LEAST_LEFT = 0.01
#: Rows of the hat matrix are formed this many at a time, which bounds the memory.
_CHUNK = 200


def orthonormal_basis(vectors: Floats, tolerance: float = _RANK_TOLERANCE) -> tuple[Floats, Mask]:
    """Run Gram-Schmidt on columns of length at most 1, and mark those that add a dimension."""
    basis = np.empty((min(vectors.shape), len(vectors)))
    adds = np.zeros(vectors.shape[1], bool)
    rank = 0
    for k, vector in enumerate(vectors.T):
        earlier = basis[:rank]
        residual = vector - earlier @ vector @ earlier
        residual -= earlier @ residual @ earlier  # a second pass removes the rounding error
        length = np.sqrt(residual @ residual)
        if length > tolerance:
            basis[rank] = residual / length
            adds[k] = True
            rank += 1
    return basis[:rank].T, adds


def unit_length(vectors: Floats) -> Floats:
    """Scale each column to length 1, unless it is 0."""
    lengths = np.sqrt(np.einsum("ij,ij->j", vectors, vectors))
    return vectors / np.where(lengths > 0, lengths, 1)


def _sum_of_largest(values: Floats, count: int) -> Floats:
    """Add up the ``count`` largest values along the last axis."""
    first = max(values.shape[-1] - count, 0)
    return np.sort(values, axis=-1)[..., first:].sum(axis=-1)


@dataclass(frozen=True)
class Limit:
    """A site's patients, and the fewest of them that a combination of sums may rest on."""

    patients: SitePatients
    min_count: int

    @property
    def applies(self) -> bool:
        """Whether any group can be too small."""
        return self.min_count > 1

    def is_met_by(self, rows: Mask) -> bool:
        """Tell whether these rows belong to enough patients."""
        return self.patients.count(rows) >= max(self.min_count, 1)

    def none_dominate(self, basis: Floats) -> bool:
        """Prove that no few patients hold a share ρ of any combination's sum of squares.

        With H the hat matrix, that is so if ``ρI - H`` is positive definite on every few patients'
        rows. By Gershgorin's theorem it is, if for each patient i the ``min_count - 2`` largest of
        ``|H_ij| / sqrt((ρ - H_ii)(ρ - H_jj))`` add up to less than 1. A patient with several rows
        has a block of H, for which its trace or its Frobenius norm stands.
        """
        if not self.applies:
            return True
        # In a group of just ``min_count``, all but one hold ``1 - 1 / min_count``, which must pass.
        share = max(_DOMINANT_SHARE, 1 - 0.5 / self.min_count)
        leverage = self.patients.totals(np.einsum("ij,ij->i", basis, basis))
        if _sum_of_largest(leverage, self.min_count - 1) < share:
            return True
        if leverage.max() >= share:
            return False
        others = self.min_count - 2
        room = np.sqrt(share - leverage)
        # As |H_ij| is at most sqrt(H_ii H_jj), most patients pass without their row of H.
        bound = np.sqrt(leverage) / room
        doubtful = np.flatnonzero(bound * _sum_of_largest(bound, others) >= 1)
        for start in range(0, len(doubtful), _CHUNK):
            chosen = doubtful[start : start + _CHUNK]
            ratios = self._hat_norms(basis, chosen) / np.outer(room[chosen], room)
            ratios[np.arange(len(chosen)), chosen] = 0
            if _sum_of_largest(ratios, others).max() >= 1:
                return False
        return True

    def _hat_norms(self, basis: Floats, chosen: Ints) -> Floats:
        """Return the Frobenius norms of the hat matrix's blocks: chosen patients by all."""
        codes = self.patients.codes
        rows = np.isin(codes, chosen)
        by_row = self.patients.totals((basis @ basis[rows].T) ** 2)
        squares = SitePatients.of(codes[rows]).totals(by_row.T)
        return np.sqrt(squares)

    def short_of_patients(self, basis: Floats) -> Ints:
        """List the columns that stand in the way of any proof; none if one succeeds.

        If :meth:`none_dominate` fails, the patients are dealt into ``min_count`` piles, each with
        rows of full rank. Any combination is then other than 0 for someone in every pile. If those
        who are left cannot make a pile, the columns that depend on earlier ones there are listed.
        """
        if self.none_dominate(basis):
            return np.empty(0, int)
        codes = self.patients.codes
        leverage = np.einsum("ij,ij->i", basis, basis)
        # Pivoting takes the longest rows. So the commonest are made longest, to spare the rare.
        scaled = basis / np.maximum(leverage, _RANK_TOLERANCE)[:, None]
        left = np.arange(len(basis))
        for _ in range(self.min_count):
            _, adds = orthonormal_basis(basis[left], _LEAST_LEFT)
            if not adds.all():
                return np.flatnonzero(~adds)
            _, pivots = linalg.qr(scaled[left].T, mode="r", pivoting=True, check_finite=False)
            pile = left[pivots[: basis.shape[1]]]
            left = left[~np.isin(codes[left], codes[pile])]
        return np.empty(0, int)

    def admit(self, fixed: Floats, candidates: Floats) -> Mask:
        """Mark the candidates that can join the ``fixed`` vectors, giving the first ones priority.

        Most sets pass whole, so a set is tried at once, and is halved only if it fails.
        """
        count = candidates.shape[1]
        basis, _ = orthonormal_basis(unit_length(np.hstack([fixed, candidates])))
        if not count or self.none_dominate(basis):
            return np.ones(count, bool)
        if count == 1:
            return np.zeros(1, bool)
        first, second = np.hsplit(candidates, [count // 2])
        admitted = self.admit(fixed, first)
        extended = np.hstack([fixed, first[:, admitted]])
        return np.r_[admitted, self.admit(extended, second)]
