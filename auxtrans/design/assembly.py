"""Putting factors' values together into a design matrix of a known size."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Matrix, as_dense
from ..errors import DataError
from . import backend
from .backend import Coded, Numeric
from .formula import Factor, Term, label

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


def _width(value: Numeric | Coded | None) -> int:
    if isinstance(value, Coded):
        return len(value.levels or ())
    return 1 if value is None else value.values.shape[1]


def _distinct(names: list[str]) -> list[str]:
    """Put backticks on a name that the intercept or another column has too."""
    seen = Counter(["Intercept", *names])
    for at, name in enumerate(names):
        while seen[name] > 1:
            seen[name] -= 1
            names[at] = name = f"`{name}`"
            seen[name] += 1
    return names


def assemble(
    terms: Sequence[Term],
    numbers: Sequence[str],
    block: Matrix,
    others: Mapping[Factor, Numeric | Coded],
    limit: SizeLimit | None = None,
) -> tuple[Matrix, list[str], list[int]]:
    """Build the design from the ``block`` of plain ``numbers`` and the ``others``.

    Returns the matrix, its column names, and how many columns each term has.
    """
    if not others and len(terms) == len(numbers) and all(len(term) == 1 for term in terms):
        return block, _distinct(list(numbers)), [1] * len(terms)
    if limit is not None:
        limit.check(sum(math.prod(_width(others.get(f)) for f in term) for term in terms))

    rows, is_sparse = block.shape[0], sparse.issparse(block)
    position: dict[Factor, int] = {name: at for at, name in enumerate(numbers)}
    coded = {term for term in terms if any(factor in others for factor in term)}
    # Whether x:g needs every level of g depends on whether x is a term too.
    margins = {frozenset(f for f in term if f in position) for term in coded}
    written = [term for term in terms if term in coded or frozenset(term) in margins]
    blocks = {}
    if written:
        values = dict(others)
        for factor in itertools.chain.from_iterable(margins):
            values[factor] = Numeric(as_dense(block[:, [position[factor]]]))
        labels = {factor: label(factor) for factor in values}
        blocks = dict(
            zip(written, backend.expand(written, values, labels, rows, is_sparse), strict=True)
        )

    names: list[str] = []
    widths, pieces = [], []
    # Runs of plain terms of one order are multiplied out together.
    for (order, _), run in itertools.groupby(
        terms, lambda t: (0, t) if t in blocks else (len(t), None)
    ):
        group = list(run)
        if not order:
            names += blocks[group[0]][0]
            widths.append(len(blocks[group[0]][0]))
            pieces.append(blocks[group[0]][1])
            continue
        names += [":".join(map(label, term)) for term in group]
        widths += [1] * len(group)
        at = np.array([[position[factor] for factor in term] for term in group])
        pieces.append(
            functools.reduce(
                operator.imul if not is_sparse else operator.mul, (block[:, k] for k in at.T)
            )
        )
    x = (
        sparse.hstack(pieces, format="csc")
        if is_sparse
        else np.concatenate([p.T for p in pieces]).T
    )
    return x, _distinct(names), widths
