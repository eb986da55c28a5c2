"""What was learned about the covariates, and replaying it on new rows."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Matrix
from ..errors import DataError, listing, warn
from .assembly import assemble
from .backend import Coded, Numeric
from .cells import Cells
from .columns import as_numbers, date_error, is_temporal, match_levels, read_labels
from .computed import Computed
from .formula import Code, Factor, Term, label
from .table import Table

MISSING_LEVEL = "(missing)"


@dataclass(frozen=True)
class Levels:
    """A categorical factor's levels; the first is the reference."""

    values: tuple[Any, ...]
    commonest: int


@dataclass(frozen=True)
class Design:
    """A design matrix for some rows of a table."""

    x: Matrix
    rows: Ints
    gaps: dict[str, int]  #: how many gaps each column had, whether dropped or filled


@dataclass(frozen=True)
class Covariates:
    """All that was learned about the covariates. It holds no rows."""

    terms: tuple[Term, ...]
    numbers: tuple[str, ...]  #: columns used as they are
    medians: Floats | None  #: of those, if gaps are imputed
    computed: dict[Code, Computed]
    levels: dict[Factor, Levels] = field(default_factory=dict)
    names: tuple[str, ...] = ()
    widths: tuple[int, ...] = ()  #: design columns of each term

    @property
    def columns(self) -> list[str]:
        """List the columns that new rows must have."""
        nested = (
            (factor,) if isinstance(factor, str) else self.computed[factor].expression.columns
            for factor in itertools.chain.from_iterable(self.terms)
        )
        return list(dict.fromkeys(itertools.chain.from_iterable(nested)))

    def build(self, table: Table, unseen: str = "raise") -> Design:
        """Build the design of the rows that have every covariate."""
        table.require(self.columns)
        untidy = {name: table.column(name) for name in self.numbers if not table.is_plain(name)}
        for name, values in untidy.items():
            if is_temporal(values):
                raise date_error(name)
            untidy[name] = as_numbers(name, read_labels(name, values))
        found = Cells(
            table,
            table.with_columns(untidy).numbers(self.numbers),
            self.terms,
            self.numbers,
            self.medians,
            self.computed,
        )
        rows = found.complete_rows()
        if not len(rows):
            return Design(np.empty((0, len(self.names))), rows, found.gap_counts())
        values = found.values(self.computed, rows)
        keep = found.defined(values, rows)
        for factor, levels in self.levels.items():
            value = values[factor]
            cells = value.data if isinstance(value, Coded) else pd.Series(value.values[:, 0])
            codes, unknown = match_levels(read_labels(label(factor), cells), levels.values)
            if unknown and unseen == "raise":
                raise DataError(
                    f"{label(factor)!r} has the level {listing(unknown)}, which training never "
                    f"saw; it knows {listing(levels.values, 8)}. Recode it, or pass "
                    "unseen='missing' or unseen='commonest' to predict."
                )
            if unknown:
                treated = (
                    "get no prediction" if unseen == "missing" else "count as its commonest level"
                )
                warn(
                    f"Rows where {label(factor)!r} has the unseen level {listing(unknown)} "
                    f"{treated}."
                )
            keep &= (codes != -2) | (unseen == "commonest")
            values[factor] = with_levels(value, codes, levels)
        x, names, _ = assemble(self.terms, self.numbers, found.numbers(rows), values)
        if len(names) != len(self.names):
            raise DataError(
                f"The formula's functions give {len(names)} columns here but gave "
                f"{len(self.names)} in training. Pass the same functions."
            )
        return Design(x if keep.all() else x[np.flatnonzero(keep)], rows[keep], found.gap_counts())

    def spans(self) -> dict[Term, range]:
        """Give each term's design columns."""
        ends = itertools.accumulate(self.widths)
        return {
            term: range(end - width, end)
            for term, width, end in zip(self.terms, self.widths, ends, strict=True)
        }

    def columns_from(self, chosen: Collection[str]) -> dict[int, str]:
        """Find the design columns of some main effects, each with its data column."""
        return {
            k: label(term[0])
            for term, span in self.spans().items()
            if len(term) == 1 and term[0] in chosen
            for k in span
        }

    def is_dummy_coded(self, code: Code, names: Iterable[str]) -> bool:
        """Tell whether each of these design columns names one of the factor's levels."""
        marks = [
            f"{code.text}[{prefix}{level}]"
            for level in self.levels[code].values
            for prefix in ("T.", "")
        ]
        hashed = self.computed[code].expression.transform == "hashed"
        return not hashed and all(any(mark in name for mark in marks) for name in names)

    def alone(self, code: Code) -> Covariates:
        """Keep the main effect of one expression."""
        names = tuple(self.names[k] for k in self.spans()[code,])
        return Covariates(
            terms=((code,),),
            numbers=(),
            medians=None if self.medians is None else self.medians[:0],
            computed={code: self.computed[code]},
            levels={code: self.levels[code]} if code in self.levels else {},
            names=names,
            widths=(len(names),),
        )

    def positions(self, wanted: Sequence[str]) -> tuple[list[int], list[str]]:
        """Find design columns by their own name or their term's; list what is not found."""
        index = {name: [at] for at, name in enumerate(self.names)}
        for term, span in self.spans().items():
            index.setdefault(":".join(map(label, term)), list(span))
        for term in self.terms:  # "age" finds bs(age, df=4) if there is no plain age
            if len(term) == 1 and isinstance(term[0], Code):
                columns = self.computed[term[0]].expression.columns
                if len(columns) == 1:
                    index.setdefault(columns[0], index[term[0].text])
        found = itertools.chain.from_iterable(index.get(name, ()) for name in wanted)
        return list(dict.fromkeys(found)), [name for name in wanted if name not in index]


def with_levels(value: Numeric | Coded, codes: Ints, levels: Levels) -> Coded:
    """Give a factor its levels. A gap takes its own level if there is one, else the commonest."""
    own = levels.values[-1] == MISSING_LEVEL
    codes = np.where((codes == -1) & own, len(levels.values) - 1, codes)
    cells = pd.Series(
        np.array(levels.values, object)[np.where(codes < 0, levels.commonest, codes)], dtype=object
    )
    return replace(
        value if isinstance(value, Coded) else Coded(None), data=cells, levels=list(levels.values)
    )
