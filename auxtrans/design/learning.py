"""Learning the covariates' types, fills, transforms and levels from the training rows."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..errors import DataError, listing, warn
from .assembly import SizeLimit, assemble
from .backend import Coded
from .cells import Cells, column_medians
from .columns import (
    date_error,
    is_temporal,
    label_of,
    match_levels,
    read_column,
    read_labels,
    refuse_identifier,
    tidy_levels,
)
from .computed import Computed
from .covariates import MISSING_LEVEL, Covariates, Design, Levels, with_levels
from .doubts import warn_of_gap_codes, warn_of_identifiers
from .formula import Code, Factor, Formula, label
from .table import Table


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
    spec = Covariates(formula.terms, numbers, column_medians(block) if impute else None, computed)
    found = Cells(table, block, spec.terms, numbers, spec.medians, computed)

    # Again if a term is undefined somewhere, so that no dropped row is learned from.
    for _ in range(2):
        rows, gaps = found.complete_rows(), found.gap_counts()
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
            spec, computed={c: e.learn(found.inputs[c], rows) for c, e in computed.items()}
        )
        values = found.values(spec.computed, rows)
        if found.defined(values, rows).all():
            break
    else:
        raise DataError(
            "A term is undefined in other rows each time rows are dropped, as lag() is. Compute "
            "it as a column before fitting."
        )
    if len(table) - len(rows) > 0.1 * len(table):
        warn(
            f"{len(table) - len(rows):,} of {len(table):,} rows were dropped for gaps in "
            f"covariates: {_gap_report(gaps)}. Pass missing='impute', or leave those columns out."
        )

    levels = {}
    for factor, value in values.items():
        if isinstance(factor, Code):
            spec.computed[factor].warn_unless_rowwise(found.inputs[factor], rows)
            spec.computed[factor].warn_of_gap_codes(found.inputs[factor])
        if isinstance(value, Coded):
            deliberate = isinstance(factor, Code) or (
                value.data.dtype == "category" and factor not in formula.swept
            )
            levels[factor], codes = _learn_levels(factor, value, deliberate, notes)
            values[factor] = with_levels(value, codes, levels[factor])
            if len(levels[factor].values) == 1:
                notes.append(f"{label(factor)} has one level, so it was set aside.")
    block = found.numbers(rows)
    warn_of_identifiers(numbers, block, formula.swept)
    warn_of_gap_codes(numbers, block)
    x, names, widths = assemble(formula.terms, numbers, block, values, limit)
    return replace(spec, levels=levels, names=tuple(names), widths=tuple(widths)), Design(
        x, rows, gaps
    )
