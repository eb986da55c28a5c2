"""Which columns are about the same thing, so that their sums are judged together.

The levels of a categorical add up to one, and ``age - age:male`` is the women's age. So a term is
judged along with every column that reads only the same inputs. Dummies and products that were made
before the data were read are recognised by their values, and are linked to their relatives' inputs.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from ...arrays import Floats, Mask
from .small_groups import unit_length

#: What a column was computed from.
Sources: TypeAlias = frozenset[Hashable]
#: The positions of a term's columns and its relatives', in increasing order.
Relatives: TypeAlias = tuple[int, ...]

#: "Many" rows are this multiple of the limit.
_MANY = 3
#: A measurement with fewer distinct values may agree with another by chance.
_FEWEST_DISTINCT = 8
#: A correlation this near 1 is 1, but for the rounding of typed values.
_ROUNDING = 1e-3


def _empty_cell_expectations(indicators: Floats, min_count: int) -> Floats:
    """Return the rows that independence would put in each pair's empty cells; 0 if it has none.

    A cell with a few rows counts as empty if many were expected, since those may be slips.
    """
    rows = len(indicators)
    total = np.zeros((indicators.shape[1], indicators.shape[1]))
    sides = (1.0 * (indicators == 1), 1.0 * (indicators == 0))  # a missing value is on neither
    for a, b in itertools.product(sides, repeat=2):
        counts = a.T @ b
        expected = np.outer(a.sum(axis=0), b.sum(axis=0)) / rows
        has_slips = (counts < min_count) & (expected >= _MANY * min_count)
        total += expected * ((counts == 0) | has_slips)
    np.fill_diagonal(total, 0)
    return total


def _logical_set(expected: Floats, first: int) -> list[int]:
    """Grow a set from one indicator, in which every two exclude or contain each other.

    Rare indicators also do so by chance, so the least likely empty cells are taken first.
    """
    members = [first]
    while (joinable := np.flatnonzero((expected[members] > 0).all(axis=0))).size:
        evidence = expected[members][:, joinable].sum(axis=0)
        members.append(int(joinable[evidence.argmax()]))
    return members


def linked_indicators(
    indicators: Mapping[Sources, Floats], min_count: int
) -> dict[Sources, Sources]:
    """For each indicator, gather the sources of those that act with it as one categorical."""
    if not indicators:
        return {}
    sources = list(indicators)
    expected = _empty_cell_expectations(np.transpose(list(indicators.values())), min_count)
    links = {}
    for k, own in enumerate(sources):
        members = _logical_set(expected, k)
        if len(members) > 1:
            links[own] = own.union(*(sources[member] for member in members))
    return links


def relatives(
    sources: Mapping[int, Sources], links: Mapping[Sources, Sources]
) -> dict[int, Relatives]:
    """For each column, list those that read nothing but its ``sources`` and their ``links``."""
    # A column is filed under one of its sources, the least used, so that few need to be looked at.
    uses = Counter(itertools.chain.from_iterable(sources.values()))
    filed = defaultdict(list)
    for column, own in sources.items():
        filed[min(own, key=uses.__getitem__)].append(column)

    found = {}
    for column, own in sources.items():
        wider = own.union(links.get(own, ()), *(links.get(frozenset([each]), ()) for each in own))
        nearby = itertools.chain.from_iterable(filed[source] for source in wider)
        found[column] = tuple(sorted(other for other in nearby if sources[other] <= wider))
    return found


def widest(sets: Iterable[Relatives]) -> list[Relatives]:
    """Leave out each set that lies within another, since judging that one covers it."""
    kept: list[Relatives] = []
    holders: dict[int, list[set[int]]] = defaultdict(list)
    for members in sorted(set(sets), key=lambda each: (-len(each), each)):
        if not any(holder.issuperset(members) for holder in holders[members[-1]]):
            kept.append(members)
            holder = set(members)
            for member in members:
                holders[member].append(holder)
    return sorted(kept)


def _agrees_in_part(x: Floats, column: int) -> Mask:
    """Mark the measurements that a column repeats in some of its rows, but not in all.

    Either it is a multiple of one wherever it is not at its commonest value, as a ready-made
    ``age * male`` is, or the two are equal in most rows, as a value that was carried forward is.
    """
    values = x[:, column]
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _FEWEST_DISTINCT:
        return np.zeros(x.shape[1], bool)
    unusual = x[values != distinct[counts.argmax()]]
    is_equal = (unusual == unusual[:, [column]]).mean(axis=0) > 0.5
    centred = unit_length(unusual - unusual.mean(axis=0))
    is_multiple = np.abs(centred[:, column] @ centred) > 1 - _ROUNDING
    return is_equal | is_multiple


def _agree_on_a_side(x: Floats, indicators: Floats) -> Mask:
    """Mark the pairs of measurements that are multiples on one side of some indicator.

    That finds a ready-made product however its factors were centred or coded.
    """
    related = np.zeros((x.shape[1], x.shape[1]), bool)
    for indicator in indicators.T:
        for side in (x[indicator == 0], x[indicator != 0]):
            if len(side) >= _FEWEST_DISTINCT:
                centred = unit_length(side - side.mean(axis=0))
                related |= np.abs(centred.T @ centred) > 1 - _ROUNDING
    return related


def linked_measurements(
    measurements: Mapping[Sources, Floats], indicators: Floats
) -> dict[Sources, Sources]:
    """For each measurement, gather the sources of those that it repeats, or that repeat it."""
    if not measurements:
        return {}
    sources = list(measurements)
    x = np.transpose(list(measurements.values()))
    related = np.array([_agrees_in_part(x, column) for column in range(len(sources))])
    related |= related.T | _agree_on_a_side(x, indicators)
    np.fill_diagonal(related, False)
    return {
        own: own.union(*itertools.compress(sources, others))
        for own, others in zip(sources, related, strict=True)
        if others.any()
    }
