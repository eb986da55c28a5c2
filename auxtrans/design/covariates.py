"""What was learned about the covariates, and replaying it on any rows."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, Matrix, take_rows
from ..data import MISSING, UNKNOWN, Column, Remarks, Sheet, match_levels, plausibility
from ..errors import DataError
from ..formula import (
    TODAY,
    Block,
    Code,
    Coded,
    Computed,
    Dialect,
    Factor,
    MissingIndicator,
    Numeric,
    Term,
    label,
    term_label,
)
from .assembly import assemble
from .imputation import Imputer
from .inputs import Inputs, report_unseen

MISSING_LEVEL = "(missing)"


@dataclass(frozen=True)
class Levels:
    """A categorical factor's levels."""

    values: tuple[Any, ...]
    commonest: int
    counts: tuple[int, ...] = ()  #: the training rows of each, if they are known

    def settle(self, codes: Ints) -> Ints:
        """Give missing values their own level, if there is one. Any other gets the commonest."""
        own = self.values[-1] == MISSING_LEVEL
        codes = np.where((codes == MISSING) & own, len(self.values) - 1, codes)
        return np.where(codes < 0, self.commonest, codes)


@dataclass(frozen=True)
class FactorValues:
    """Every factor's values in some rows, before they are multiplied out into a design."""

    numbers: Matrix  #: the plain numeric columns
    computed: dict[Factor, Floats]  #: the columns of each other numeric factor
    codes: dict[Factor, Ints]  #: each row's position among a categorical's levels

    def take(self, rows: Ints) -> FactorValues:
        """Keep some rows."""
        computed = {factor: values[rows] for factor, values in self.computed.items()}
        codes = {factor: each[rows] for factor, each in self.codes.items()}
        return FactorValues(take_rows(self.numbers, rows), computed, codes)

    def without_rare_levels(self, least: int) -> FactorValues:
        """Count a level that fewer than ``least`` of these rows have as their commonest."""
        merged = {}
        for factor, codes in self.codes.items():
            counts = np.bincount(codes)
            merged[factor] = np.where(counts[codes] < least, counts.argmax(), codes)
        return replace(self, codes=merged)


@dataclass(frozen=True)
class CompleteRows:
    """The rows of a sheet that have every covariate."""

    rows: Ints
    values: FactorValues | None  #: None if there are no such rows
    missing_counts: dict[str, int]  #: of each column, whether they were dropped or filled


@dataclass(frozen=True)
class Design:
    """A design matrix for some rows of a sheet."""

    x: Matrix
    rows: Ints
    missing_counts: dict[
        str, int
    ]  #: how many missing values each column had, whether dropped or filled
    unfilled: frozenset[str] = (
        frozenset()
    )  #: in training, the columns whose missing values cost their rows


@dataclass(frozen=True)
class Covariates:
    """All that was learned about the covariates. It holds no rows."""

    columns: tuple[str, ...]  #: those that new rows must have
    terms: tuple[Term, ...]
    names: tuple[str, ...]  #: of the design's columns
    widths: tuple[int, ...]  #: the design columns of each term
    numbers: tuple[str, ...]  #: the columns that are used as they are
    imputer: Imputer
    computed: dict[Code, Computed] = field(default_factory=dict)
    levels: dict[Factor, Levels] = field(default_factory=dict)
    blocks: dict[Term, tuple[Block, ...]] = field(default_factory=dict)
    binary: frozenset[str] = frozenset()  #: the columns that held only 0 and 1
    #: Columns that no term reads any more, but in which a missing value still costs the row.
    required: tuple[str, ...] = ()
    spare: tuple[str, ...] = ()  #: those that were a term of their own, and could be again
    dialect: Dialect = TODAY  #: another only for a rule from an older file

    def build(self, sheet: Sheet, remarks: Remarks, unseen: str = "raise") -> Design:
        """Build the design of the rows that have every covariate."""
        complete = self.read(sheet, remarks, unseen)
        x: Matrix = np.empty((0, len(self.names)))
        if complete.values is not None:
            x = self.assemble(complete.values)
        return Design(x, complete.rows, complete.missing_counts)

    def read(self, sheet: Sheet, remarks: Remarks, unseen: str = "raise") -> CompleteRows:
        """Read and fill the covariates as training did, and evaluate every factor."""
        block = sheet.numbers(self.numbers)
        self._check_values(sheet, block, remarks)
        inputs = Inputs(
            sheet, block, self.terms, self.numbers, self.imputer, self.computed, remarks, unseen
        )
        inputs.note("another covariate", self._lacks_a_required(sheet), filled=False)
        inputs.warn_of_empty_rows(self.reads(self.terms))
        rows = inputs.complete_rows()
        if not len(rows):
            return CompleteRows(rows, None, inputs.missing_counts())
        evaluated = inputs.values(self.computed, rows)
        keep = inputs.defined(evaluated, rows)
        codes = {}
        for factor, levels in self.levels.items():
            codes[factor], unknown = match_levels(_as_labels(evaluated[factor]), levels.values)
            if unknown:
                report_unseen(label(factor), unknown, levels.values, unseen, remarks)
                keep &= (codes[factor] != UNKNOWN) | (unseen == "commonest")
        values = self.factor_values(inputs.numbers(rows), evaluated, codes)
        if not keep.all():
            values = values.take(np.flatnonzero(keep))
        return CompleteRows(rows[keep], values, inputs.missing_counts())

    def _lacks_a_required(self, sheet: Sheet) -> Mask:
        plain = [name for name in self.required if sheet.is_plain(name)]
        lacking = np.isnan(abs(sheet.numbers(plain)).sum(axis=1))
        for name in set(self.required).difference(plain):
            lacking |= sheet.column(name).is_missing
        return lacking

    def factor_values(
        self,
        numbers: Matrix,
        evaluated: Mapping[Factor, Numeric | Coded],
        codes: Mapping[Factor, Ints],
    ) -> FactorValues:
        """Gather the factors' values, with a level for each row of a categorical."""
        computed = {}
        settled = {}
        for factor, value in evaluated.items():
            if factor in self.levels:
                settled[factor] = self.levels[factor].settle(codes[factor])
            elif isinstance(value, Numeric):
                computed[factor] = value.values
            else:
                raise DataError(
                    f"{label(factor)} gave numbers in training but gives labels here. Check the "
                    "types of its columns, and pass the same functions."
                )
        return FactorValues(numbers, computed, settled)

    def assemble(self, values: FactorValues) -> Matrix:
        """Multiply the factors' values out into the design's columns."""
        others: dict[Factor, Any] = dict(values.computed)
        for factor, codes in values.codes.items():
            others[factor] = codes, len(self.levels[factor].values)
        width = len(self.names)
        return assemble(self.terms, self.blocks, self.numbers, values.numbers, others, width)

    def _check_values(self, sheet: Sheet, block: Matrix, remarks: Remarks) -> None:
        plain = [k for k, name in enumerate(self.numbers) if name in self.binary]
        plausibility.warn_of_impossible_flags(
            [self.numbers[k] for k in plain], block[:, plain], remarks
        )
        for each in self.computed.values():
            each.warn_of_missing_codes(sheet, remarks)
        for name in sorted(self.binary.difference(self.numbers)):
            plausibility.warn_of_impossible_flags(
                [name], sheet.column(name).numbers()[:, None], remarks
            )

    def reads(self, terms: Iterable[Term]) -> list[str]:
        """List the columns that some terms read."""
        found: dict[str, None] = {}
        for factor in itertools.chain.from_iterable(terms):
            if isinstance(factor, Code):
                found.update(dict.fromkeys(self.computed[factor].expression.columns))
            else:
                found[factor.column if isinstance(factor, MissingIndicator) else factor] = None
        return list(found)

    def only(self, terms: Collection[Term]) -> Covariates:
        """Keep some terms, and nothing that was learned for the others."""
        spans = {term: span for term, span in self.spans().items() if term in terms}
        factors = dict.fromkeys(itertools.chain.from_iterable(spans))
        position: dict[Factor, int] = {name: at for at, name in enumerate(self.numbers)}
        plain = [position[factor] for factor in factors if factor in position]
        required = dict.fromkeys(self.required)
        for term in () if self.imputer.imputes else self.terms:
            for factor in (
                f for f in term if f not in factors and not isinstance(f, MissingIndicator)
            ):
                if isinstance(factor, str) or not self.computed[factor].handles_missing:
                    required.update(dict.fromkeys(self.reads([(factor,)])))
        return replace(
            self,
            terms=tuple(spans),
            names=tuple(self.names[k] for span in spans.values() for k in span),
            widths=tuple(map(len, spans.values())),
            numbers=tuple(self.numbers[k] for k in plain),
            imputer=self.imputer.only(factors),
            computed={code: each for code, each in self.computed.items() if code in factors},
            levels={factor: each for factor, each in self.levels.items() if factor in factors},
            blocks={term: each for term, each in self.blocks.items() if term in spans},
            binary=self.binary.intersection(self.reads(spans)),
            required=tuple(name for name in required if name not in factors),
            spare=(
                *self.spare,
                *(
                    t[0]
                    for t in self.terms
                    if len(t) == 1 and isinstance(t[0], str) and t[0] not in factors
                ),
            ),
        )

    def spans(self) -> dict[Term, range]:
        """Give each term's design columns."""
        ends = itertools.accumulate(self.widths)
        return {
            term: range(end - width, end)
            for term, width, end in zip(self.terms, self.widths, ends, strict=True)
        }

    def columns_from(self, chosen: Collection[str]) -> dict[int, str]:
        """Find the design columns of some main effects, each with its data column."""
        if len(self.numbers) == len(self.terms) == len(self.names) and self.numbers == self.names:
            return {k: name for k, name in enumerate(self.names) if name in chosen}
        found: dict[int, str] = {}
        for term, width, end in zip(
            self.terms, self.widths, itertools.accumulate(self.widths), strict=True
        ):
            if len(term) == 1 and term[0] in chosen:
                for k in range(end - width, end):
                    found[k] = term[0]  # type: ignore[assignment]
        return found

    def is_dummy_coded(self, factor: Factor) -> bool:
        """Tell whether each of a factor's design columns stands for one level that it names."""
        members = (
            member for blocks in self.blocks.values() for block in blocks for member in block
        )
        hashed = isinstance(factor, Code) and self.computed[factor].expression.transform == "hashed"
        return not hashed and all(c is None or c.matrix is None for f, c in members if f == factor)

    def positions(self, wanted: Sequence[str]) -> tuple[list[int], list[str]]:
        """Find design columns by their own name or their term's; list what is not found."""
        index = {name: [at] for at, name in enumerate(self.names)}
        for term, span in self.spans().items():
            index.setdefault(term_label(term), list(span))
        for term in self.terms:  # "age" finds bs(age, df=4) if there is no plain age
            if len(term) == 1 and isinstance(term[0], Code):
                columns = self.computed[term[0]].expression.columns
                if len(columns) == 1:
                    index.setdefault(columns[0], index[term[0].text])
        found = itertools.chain.from_iterable(index.get(name, ()) for name in wanted)
        return list(dict.fromkeys(found)), [name for name in wanted if name not in index]


def _as_labels(value: Numeric | Coded) -> pd.Categorical:
    """Read a factor that was categorical in training, even if it gives numbers here."""
    column = value.data if isinstance(value, Coded) else Column("", pd.Series(value.values[:, 0]))
    return column.labels()
