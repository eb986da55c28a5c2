"""The covariances that a reply holds: the true ones where they are safe, or else stand-ins."""

from __future__ import annotations

import itertools

import numpy as np

from ...arrays import Floats, Ints
from . import stand_ins
from .site_columns import SiteColumns
from .tables import Pair, pairs_between

#: A stand-in is multiplied by this, so that not even a lucky one passes for a true sum.
_STAND_IN_FACTOR = 0.9999


def _unsafe_pairs(site: SiteColumns, hessian: Ints, sent: Ints) -> set[Pair]:
    """Judge every table that the reply has an entry of.

    Each is judged whole and on its own, so an entry gets the same verdict in every round.
    """
    tables = itertools.chain(
        itertools.product(site.kin_sets(range(site.outcome_count)), site.kin_sets(sent)),
        itertools.combinations_with_replacement(site.kin_sets(hessian), 2),
    )
    unsafe: set[Pair] = set()
    for first, second in tables:
        pairs = pairs_between(first, second)
        squares = [(a, b) for a, b in pairs if a == b]
        products = [(a, b) for a, b in pairs if a != b]
        margins = tuple(sorted({*first, *second}))
        unsafe |= site.columns.unsafe_pairs(margins, products, squares)
    return unsafe


class GuardedCovariances:
    """Those of the outcomes' columns with all that are ``sent``, and those within ``hessian``.

    They are on the standardised scale. The columns of ``hessian`` are the first that are sent.
    """

    def __init__(self, site: SiteColumns, hessian: Ints, sent: Ints) -> None:
        count = site.outcome_count
        order = np.r_[:count, sent]
        self._site = site
        self._position = {column: k for k, column in enumerate(order.tolist())}
        self._size = count + len(hessian)
        centred = site.columns.values[:, order]
        centred -= centred.mean(axis=0)
        inside, outside = np.hsplit(centred, [self._size])
        self._inside = inside.T @ inside / len(centred)
        self._outside = inside[:, :count].T @ outside / len(centred)

        wanted = {*pairs_between(range(count), sent.tolist()), *pairs_between(hessian, hessian)}
        held_back = wanted & _unsafe_pairs(site, hessian, sent)
        self._replace(held_back, wanted - held_back)
        self.replaced = len(held_back)

    @property
    def with_outcomes(self) -> Floats:
        """Return the outcomes' columns by the design's."""
        count = self._site.outcome_count
        return np.c_[self._inside[:count, count:], self._outside]

    @property
    def within_hessian(self) -> Floats:
        """Return the square block of the Hessian's columns."""
        count = self._site.outcome_count
        return self._inside[count:, count:]

    def _put(self, pair: Pair, covariance: float) -> None:
        stand_in = _STAND_IN_FACTOR * covariance
        first, second = sorted(self._position[column] for column in pair)
        if second < self._size:
            self._inside[first, second] = stand_in
            self._inside[second, first] = stand_in
        else:
            self._outside[first, second - self._size] = stand_in

    def _is_inside(self, column: int) -> bool:
        return self._position.get(column, self._size) < self._size

    def _given_relatives(self, pair: Pair) -> float:
        """Take two columns to be unrelated, given such relatives as the Hessian has."""
        if not all(map(self._is_inside, pair)):
            return 0.0
        kin = {relative for column in pair for relative in self._site.by_formula[column]}
        given = [self._position[column] for column in sorted(kin) if self._is_inside(column)]
        first, second = (self._position[column] for column in pair)
        return stand_ins.given_relatives(self._inside, first, second, given)

    def _replace(self, held_back: set[Pair], kept: set[Pair]) -> None:
        site = self._site
        for pair in held_back:  # erased first, so that no stand-in can depend on one
            self._put(pair, np.nan)
        kinships = (site.by_links, site.by_formula)
        of_counts = stand_ins.from_contingency_tables(site.columns, held_back, kinships, kept)
        for pair, covariance in of_counts.items():
            self._put(pair, covariance)
        # Earlier columns come first, so that an interaction can lean on its main effects.
        for pair in sorted(held_back.difference(of_counts), key=lambda pair: pair[::-1]):
            self._put(pair, self._given_relatives(pair))
