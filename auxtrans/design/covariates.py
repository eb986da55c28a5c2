"""Learning how to turn a table's covariates into a design, and doing the same to new rows."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Floats, Ints, Mask, Matrix
from ..errors import DataError, counted, listing, warn
from .assembly import SizeLimit, assemble
from .backend import Coded, Numeric
from .columns import (
    as_numbers,
    date_error,
    is_temporal,
    label_of,
    match_levels,
    read_column,
    read_labels,
    refuse_identifier,
    tidy_levels,
)
from .computed import Computed, infinity_error
from .formula import Code, Factor, Formula, Term, label
from .table import Table

MISSING_LEVEL = "(missing)"
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|index|seqn|mrn)($|[\W_])|^unnamed: )|[a-z]I[dD]$")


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
        reading = _Reading(self, table, table.with_columns(untidy).numbers(self.numbers))
        rows = reading.complete_rows()
        if not len(rows):
            return Design(np.empty((0, len(self.names))), rows, reading.gap_counts())
        values = reading.values(self, rows)
        keep = reading.defined(values, rows)
        for factor, levels in self.levels.items():
            value = values[factor]
            cells = value.data if isinstance(value, Coded) else pd.Series(value.values[:, 0])
            codes, unknown = match_levels(read_labels(label(factor), cells), levels.values)
            if unknown and unseen == "raise":
                raise DataError(
                    f"{label(factor)!r} has the level {listing(unknown)}, which training never saw; "
                    f"it knows {listing(levels.values, 8)}. Recode it, or pass unseen='missing' or "
                    "unseen='commonest' to predict."
                )
            if unknown:
                treated = (
                    "get no prediction" if unseen == "missing" else "count as its commonest level"
                )
                warn(
                    f"Rows where {label(factor)!r} has the unseen level {listing(unknown)} {treated}."
                )
            keep &= (codes != -2) | (unseen == "commonest")
            values[factor] = _with_levels(value, codes, levels)
        x, names, _ = assemble(self.terms, self.numbers, reading.numbers(rows), values)
        if len(names) != len(self.names):
            raise DataError(
                f"The formula's functions give {len(names)} columns here but gave "
                f"{len(self.names)} in training. Pass the same functions."
            )
        return Design(
            x if keep.all() else x[np.flatnonzero(keep)], rows[keep], reading.gap_counts()
        )

    def positions(self, wanted: Sequence[str]) -> tuple[list[int], list[str]]:
        """Find design columns by their own name or their term's; list what is not found."""
        index = {name: [at] for at, name in enumerate(self.names)}
        ends = itertools.accumulate(self.widths)
        for term, width, end in zip(self.terms, self.widths, ends, strict=True):
            span = list(range(end - width, end))
            index.setdefault(":".join(map(label, term)), span)
        for term in self.terms:  # "age" finds bs(age, df=4) if there is no plain age
            if len(term) == 1 and isinstance(term[0], Code):
                columns = self.computed[term[0]].expression.columns
                if len(columns) == 1:
                    index.setdefault(columns[0], index[term[0].text])
        found = itertools.chain.from_iterable(index.get(name, ()) for name in wanted)
        return list(dict.fromkeys(found)), [name for name in wanted if name not in index]


def _with_levels(value: Numeric | Coded, codes: Ints, levels: Levels) -> Coded:
    own = levels.values[-1] == MISSING_LEVEL
    codes = np.where((codes == -1) & own, len(levels.values) - 1, codes)
    cells = pd.Series(
        np.array(levels.values, object)[np.where(codes < 0, levels.commonest, codes)], dtype=object
    )
    return replace(
        value if isinstance(value, Coded) else Coded(None), data=cells, levels=list(levels.values)
    )


def _stored(block: Matrix, k: int) -> tuple[Floats, Any]:
    """View one column's stored values, with their rows."""
    if not sparse.issparse(block):
        return block[:, k], slice(None)
    span = slice(block.indptr[k], block.indptr[k + 1])
    return block.data[span], block.indices[span]


def _medians(block: Matrix) -> Floats:
    medians = np.zeros(block.shape[1])
    for k in range(block.shape[1]):
        stored = _stored(block, k)[0]
        seen, zeros = stored[~np.isnan(stored)], block.shape[0] - len(stored)
        if len(seen) >= max(zeros, 1):
            medians[k] = np.median(np.concatenate([seen, np.zeros(zeros)]))
    return medians


class _Reading:
    """The covariates of one table: their values, and where their gaps are."""

    def __init__(self, spec: Covariates, table: Table, block: Matrix) -> None:
        self._block, self._impute, self._size = block, spec.medians is not None, len(table)
        self._gaps: dict[str, Ints] = {}
        self._lost = np.zeros(len(table), bool)
        with np.errstate(invalid="ignore", over="ignore"):
            suspects = np.flatnonzero(~np.isfinite(block.sum(axis=0)))
        if infinite := [spec.numbers[k] for k in suspects if np.isinf(_stored(block, k)[0]).any()]:
            raise infinity_error(infinite)
        for k in suspects:
            stored, rows = _stored(block, k)
            gap = np.zeros(len(table), bool)
            gap[rows] = np.isnan(stored)
            self._note(spec.numbers[k], gap, self._impute)
            if spec.medians is not None:
                stored[np.isnan(stored)] = spec.medians[k]

        factors = set(itertools.chain.from_iterable(spec.terms)).difference(
            spec.numbers, spec.computed
        )
        self._labels = {name: table.column(name) for name in sorted(map(label, factors))}
        for name, values in self._labels.items():
            self._note(name, read_labels(name, values).codes < 0, self._impute)
        self.inputs = {code: each.inputs(table) for code, each in spec.computed.items()}
        for code, each in spec.computed.items():
            for name in each.fills:
                self._note(name, table.column(name).isna().to_numpy(), True)
            for name, gap in each.gaps(self.inputs[code]).items():
                self._note(name, gap, self._impute and each.kinds[name] == "label")

    def _note(self, name: str, gap: Mask, filled: bool) -> None:
        if gap.any():
            self._gaps[name] = np.flatnonzero(gap)
            self._lost |= gap & (not filled)

    def gap_counts(self) -> dict[str, int]:
        """Count each column's gaps, the most first."""
        counts = {name: len(rows) for name, rows in self._gaps.items()}
        return dict(sorted(counts.items(), key=lambda item: -item[1]))

    def complete_rows(self) -> Ints:
        """List the rows with no gap left."""
        return np.flatnonzero(~self._lost)

    def numbers(self, rows: Ints) -> Matrix:
        """Take the plain numeric columns."""
        return self._block if len(rows) == self._size else self._block[rows]

    def values(self, spec: Covariates, rows: Ints) -> dict[Factor, Numeric | Coded]:
        """Evaluate every other factor."""
        values: dict[Factor, Numeric | Coded] = {}
        values.update({name: Coded(cells.iloc[rows]) for name, cells in self._labels.items()})
        values.update(
            {code: each.values(self.inputs[code], rows) for code, each in spec.computed.items()}
        )
        return values

    def defined(self, values: dict[Factor, Numeric | Coded], rows: Ints) -> Mask:
        """Mark the rows where every expression has a value, and report the others."""
        keep = np.ones(len(rows), bool)
        for code in self.inputs:
            value = values[code]
            if isinstance(value, Numeric):
                undefined = np.isnan(value.values).any(axis=1)
            else:
                undefined = value.data.isna().to_numpy() & (not self._impute)
            if undefined.any():
                warn(
                    f"{code.text} is undefined in {counted(int(undefined.sum()), 'row')}, which "
                    "cannot be used. Check the range of its input."
                )
                gap = np.zeros(self._size, bool)
                gap[rows[undefined]] = True
                self._note(code.text, gap, False)
                keep &= ~undefined
        return keep


def _learn_levels(
    factor: Factor, value: Coded, deliberate: bool, notes: list[str]
) -> tuple[Levels, Ints]:
    """Settle a factor's levels; return them with each row's position among them."""
    name = label(factor)
    labels = read_labels(name, value.data)
    if value.levels is not None:
        levels = [label_of(level) for level in value.levels]
    else:
        tidy = labels if value.data.dtype == "category" else tidy_levels(name, labels, notes)
        if not deliberate:
            refuse_identifier(name, tidy)
        levels = list(tidy.categories)
    codes, unknown = match_levels(labels, levels)
    if unknown and value.levels is None:  # a merged spelling, beside codes that were kept apart
        codes, unknown = tidy.codes.astype(int), []
    if unknown:
        raise DataError(
            f"{name} has the value {listing(unknown)}, which its levels= omits. Add it."
        )
    commonest = int(np.argmax(np.bincount(codes[codes >= 0], minlength=1)))
    return Levels((*levels, *[MISSING_LEVEL][: int((codes < 0).any())]), commonest), codes


def _warn_of_numbered_rows(names: Sequence[str], block: Matrix, swept: Collection[str]) -> None:
    """Warn of a numeric identifier or date that ``.`` brought in."""
    if block.shape[0] < 20 or not swept:
        return
    head = block[:8].toarray() if sparse.issparse(block) else block[:8]
    possible = (head == np.round(head)).all(axis=0) & (np.ptp(head, axis=0) > 1)
    for k in np.flatnonzero(possible):
        name, values = names[k], _stored(block, k)[0]
        if name not in swept or len(values) < 20:
            continue
        distinct = len(np.unique(values))
        counter = distinct == len(values) and (
            np.ptp(values) < 1.2 * distinct or (np.diff(values) > 0).all()
        )
        if counter or (_IDENTIFIER.search(name) and distinct >= max(20, len(values) / 4)):
            if (values == np.round(values)).all():
                warn(
                    f"'.' brought in {name!r}, which looks like an identifier. Leave it out with "
                    f"`- {name}`, or name it in the formula to confirm that it is a covariate."
                )


def _gap_report(gaps: dict[str, int]) -> str:
    shown = ", ".join(f"{name!r} ({count:,})" for name, count in list(gaps.items())[:5])
    return shown + (f" and {len(gaps) - 5:,} more" if len(gaps) > 5 else "")


def learn_covariates(
    formula: Formula, table: Table, missing: str, limit: SizeLimit, notes: list[str]
) -> tuple[Covariates, Design]:
    """Learn types, fills, transforms and levels from the training rows, and build their design."""
    limit.check(len(formula.terms))
    table.require(formula.covariate_columns)
    factors = list(dict.fromkeys(itertools.chain.from_iterable(formula.terms)))
    direct = [factor for factor in factors if isinstance(factor, str)]
    read = {
        name: read_column(name, table.column(name), notes)
        for name in direct
        if not table.is_plain(name)
    }
    for name, values in read.items():
        if is_temporal(values):
            raise date_error(name)
    converted = {
        name: values.to_numpy() for name, values in read.items() if values.dtype.kind == "f"
    }
    numbers = tuple(name for name in direct if name not in read or name in converted)
    block = table.with_columns(converted).numbers(numbers)
    impute = missing == "impute"
    computed = {
        code: Computed.prepare(formula.expressions[code], table, impute, notes)
        for code in factors
        if isinstance(code, Code)
    }
    spec = Covariates(formula.terms, numbers, _medians(block) if impute else None, computed)
    reading = _Reading(spec, table, block)

    while (
        True
    ):  # again if an expression is undefined somewhere, so that no dropped row is learned from
        rows, gaps = reading.complete_rows(), reading.gap_counts()
        if (gaps and missing == "raise") or not len(rows):
            cause = (
                "missing='raise' refuses gaps in covariates"
                if len(rows)
                else "No row has every covariate"
            )
            raise DataError(
                f"{cause}. Gaps: {_gap_report(gaps)}. Fill them, leave those columns out, or pass "
                "missing='impute'."
            )
        spec = replace(
            spec, computed={c: e.learn(reading.inputs[c], rows) for c, e in computed.items()}
        )
        values = reading.values(spec, rows)
        if reading.defined(values, rows).all():
            break
    if len(table) - len(rows) > 0.1 * len(table):
        warn(
            f"{len(table) - len(rows):,} of {len(table):,} rows were dropped for gaps in "
            f"covariates: {_gap_report(gaps)}. Pass missing='impute', or leave those columns out."
        )

    levels = {}
    for factor, value in values.items():
        if isinstance(factor, Code):
            spec.computed[factor].warn_unless_rowwise(reading.inputs[factor], rows)
        if isinstance(value, Coded):
            deliberate = isinstance(factor, Code) or (
                value.data.dtype == "category" and factor not in formula.swept
            )
            levels[factor], codes = _learn_levels(factor, value, deliberate, notes)
            values[factor] = _with_levels(value, codes, levels[factor])
            if len(levels[factor].values) == 1:
                notes.append(f"{label(factor)} has one level, so it was set aside.")
    block = reading.numbers(rows)
    _warn_of_numbered_rows(numbers, block, formula.swept)
    x, names, widths = assemble(formula.terms, numbers, block, values, limit)
    return replace(spec, levels=levels, names=tuple(names), widths=tuple(widths)), Design(
        x, rows, gaps
    )
