"""What was learned about the covariates, and replaying it on any rows."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..arrays import Ints, Mask, Matrix
from ..data import UNKNOWN, Column, Remarks, Sheet, match_levels, plausibility
from ..errors import DataError, in_training, worded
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
from .factors import MISSING_LEVEL, FactorValues, Levels
from .imputation import Imputer
from .inputs import Inputs, report_unseen


@dataclass(frozen=True)
class CompleteRows:
    """The rows of a sheet that have every covariate."""

    rows: Ints
    values: FactorValues | None  #: None if there are no such rows
    missing_counts: dict[str, int]  #: of each column, whether its rows were dropped or filled


@dataclass(frozen=True)
class Design:
    """A design matrix for some rows of a sheet."""

    x: Matrix
    rows: Ints
    missing_counts: dict[str, int]  #: of each column, whether its rows were dropped or filled
    #: In training, the columns whose missing values cost their rows.
    unfilled: frozenset[str] = frozenset()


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
    spare: tuple[str, ...] = ()  #: unused columns that were main effects, and could be again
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
        inputs.record_missing("another covariate", self._lacks_a_required(sheet), filled=False)
        inputs.warn_of_empty_rows(self.reads(self.terms))
        inputs.warn_of_blank_columns()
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
                if unseen != "commonest":
                    keep &= codes[factor] != UNKNOWN
        values = self.factor_values(inputs, rows, evaluated, codes)
        if not keep.all():
            values = values.take(np.flatnonzero(keep))
        return CompleteRows(rows[keep], values, inputs.missing_counts())

    def as_recorded(self) -> Covariates:
        """Fill with values that could have been recorded, so that patients can be counted."""
        return replace(self, imputer=replace(self.imputer, as_recorded=True))

    def _lacks_a_required(self, sheet: Sheet) -> Mask:
        """Mark the rows with a missing value in any ``required`` column."""
        plain = [name for name in self.required if sheet.is_plain(name)]
        lacking = np.isnan(abs(sheet.numbers(plain)).sum(axis=1))
        for name in set(self.required).difference(plain):
            lacking |= sheet.column(name).is_missing
        return lacking

    def factor_values(
        self,
        inputs: Inputs,
        rows: Ints,
        evaluated: Mapping[Factor, Numeric | Coded],
        codes: Mapping[Factor, Ints],
    ) -> FactorValues:
        """Gather the factors' values in some rows, with a level for each row of a categorical."""
        computed = {}
        filled_codes = {}
        for factor, value in evaluated.items():
            if factor in self.levels:
                filled_codes[factor] = self.levels[factor].fill(codes[factor])
            elif isinstance(value, Numeric):
                computed[factor] = value.values
            else:
                remedy = worded(
                    in_python="Check the types of its columns, and pass the same functions.",
                    at_site="Ask the lead how its columns should be coded.",
                )
                raise DataError(
                    f"{label(factor)} gave numbers {in_training()} but gives labels here. {remedy}"
                )
        chances = inputs.level_chances(self.levels, self.computed, rows)
        return FactorValues(inputs.numbers(rows), computed, filled_codes, chances)

    def assemble(self, values: FactorValues) -> Matrix:
        """Multiply the factors' values out into the design's columns."""
        return assemble(self.terms, self.blocks, self.numbers, self.levels, values, len(self.names))

    def _check_values(self, sheet: Sheet, block: Matrix, remarks: Remarks) -> None:
        """Warn of a new value in a 0/1 column, and of codes such as 999 in an expression."""
        positions = [k for k, name in enumerate(self.numbers) if name in self.binary]
        names = [self.numbers[k] for k in positions]
        plausibility.warn_of_impossible_indicators(names, block[:, positions], remarks)
        for computed in self.computed.values():
            computed.warn_of_missing_codes(sheet, remarks)
        for name in sorted(self.binary.difference(self.numbers)):
            column = sheet.column(name).numbers()[:, None]
            plausibility.warn_of_impossible_indicators([name], column, remarks)

    def reads(self, terms: Iterable[Term]) -> list[str]:
        """List the columns that some terms read."""
        columns: list[str] = []
        for factor in itertools.chain.from_iterable(terms):
            if isinstance(factor, Code):
                columns.extend(self.computed[factor].expression.columns)
            elif isinstance(factor, MissingIndicator):
                columns.append(factor.column)
            else:
                columns.append(factor)
        return list(dict.fromkeys(columns))

    def only(self, terms: Collection[Term]) -> Covariates:
        """Keep some terms, and nothing that was learned for the others."""
        spans = {term: span for term, span in self.spans().items() if term in terms}
        factors = dict.fromkeys(itertools.chain.from_iterable(spans))
        plain = set(self.numbers)
        columns = self.reads(spans)
        imputer = self.imputer.only(factors, columns)
        columns += [column.name for column in imputer.regression_columns]
        return replace(
            self,
            terms=tuple(spans),
            names=tuple(self.names[k] for span in spans.values() for k in span),
            widths=tuple(map(len, spans.values())),
            numbers=tuple(name for name in factors if isinstance(name, str) and name in plain),
            imputer=imputer,
            computed={code: each for code, each in self.computed.items() if code in factors},
            levels={factor: each for factor, each in self.levels.items() if factor in factors},
            blocks={term: each for term, each in self.blocks.items() if term in spans},
            binary=self.binary.intersection(columns),
            required=self._required_if_only(factors),
            spare=self._spare_if_only(factors),
        )

    def _required_if_only(self, kept: Collection[Factor]) -> tuple[str, ...]:
        """List the other columns in which a missing value must go on costing the row."""
        required = dict.fromkeys(self.required)
        if not self.imputer.imputes:
            for factor in itertools.chain.from_iterable(self.terms):
                if factor in kept or isinstance(factor, MissingIndicator):
                    continue
                if isinstance(factor, str):
                    required[factor] = None
                elif not self.computed[factor].handles_missing:
                    required.update(dict.fromkeys(self.computed[factor].expression.columns))
        return tuple(name for name in required if name not in kept)

    def _spare_if_only(self, kept: Collection[Factor]) -> tuple[str, ...]:
        """List the columns that are or were main effects, and are not among the ``kept``."""
        main_effects = (term[0] for term in self.terms if len(term) == 1)
        dropped = [name for name in main_effects if isinstance(name, str) and name not in kept]
        return (*self.spare, *dropped)

    def spans(self) -> dict[Term, range]:
        """Give each term's design columns."""
        ends = itertools.accumulate(self.widths)
        return {
            term: range(end - width, end)
            for term, width, end in zip(self.terms, self.widths, ends, strict=True)
        }

    def columns_from(self, chosen: Collection[str]) -> dict[int, str]:
        """Find the design columns of some main effects, each with its data column."""
        if len(self.terms) == len(self.names) and self.numbers == self.names:
            return {k: name for k, name in enumerate(self.names) if name in chosen}
        data_columns = {}
        end = 0
        for term, width in zip(self.terms, self.widths, strict=True):
            end += width
            if len(term) == 1 and isinstance(term[0], str) and term[0] in chosen:
                for k in range(end - width, end):
                    data_columns[k] = term[0]
        return data_columns

    def columns_of_missingness(self) -> set[int]:
        """Find the design columns that only say whether a value is missing."""
        columns = {k for k, name in enumerate(self.names) if f"{MISSING_LEVEL}]" in name}
        for term, span in self.spans().items():
            if isinstance(term[0], MissingIndicator):
                columns.update(span)
        return columns

    def columns_of_curves(self) -> list[str]:
        """Name the design columns of splines and polynomials, none of which can change alone."""
        return [
            self.names[k]
            for term, span in self.spans().items()
            if len(span) > 1 and not any(factor in self.levels for factor in term)
            for k in span
        ]

    def is_dummy_coded(self, factor: Factor) -> bool:
        """Tell whether each of a factor's design columns stands for one level that it names."""
        if isinstance(factor, Code) and self.computed[factor].expression.transform == "hashed":
            return False
        for block in itertools.chain.from_iterable(self.blocks.values()):
            for member, coding in block:
                if member == factor and coding is not None and coding.matrix is not None:
                    return False
        return True

    def positions(self, wanted: Sequence[str]) -> tuple[list[int], list[str]]:
        """Find design columns by their name or their term's; list the names that match none."""
        index = self._columns_by_name()
        positions = [k for name in wanted for k in index.get(name, ())]
        unknown = [name for name in wanted if name not in index]
        return list(dict.fromkeys(positions)), unknown

    def _columns_by_name(self) -> dict[str, list[int]]:
        """Give the design columns that each name may stand for."""
        index = {name: [k] for k, name in enumerate(self.names)}
        for term, span in self.spans().items():
            index.setdefault(term_label(term), list(span))
        for term in self.terms:  # "age" finds bs(age, df=4) if there is no plain age
            if len(term) == 1 and isinstance(term[0], Code):
                columns = self.computed[term[0]].expression.columns
                if len(columns) == 1:
                    index.setdefault(columns[0], index[term[0].text])
        return index


def _as_labels(value: Numeric | Coded) -> pd.Categorical:
    """Read a factor that was categorical in training, even if it gives numbers here."""
    if isinstance(value, Coded):
        return value.data.labels()
    return Column("", pd.Series(value.values[:, 0])).labels()
