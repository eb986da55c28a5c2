"""Reading a formula and its frames, or separate arrays, into a cohort."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import as_dense
from ..data import (
    Column,
    Remarks,
    Sheet,
    Table,
    as_frame,
    read_column,
    read_reader_labels,
    row_values,
    shape_of,
    warn_of_absent_levels,
    with_rare_codes,
)
from ..errors import DataError, FormulaError, OptionError, listing
from ..families import FAMILIES
from ..formula import Code, Expression, Factor, Formula, Special, label, parsing
from .cohort import Cohort
from .outcomes import split_endog
from .reading_options import Reading
from .rounding import fewest_rows
from .row_arguments import Arguments
from .tables import covariate_table


@dataclass(frozen=True)
class _Offset:
    """What ``offset`` says. New rows can replay a column's name or an expression, not numbers."""

    value: Factor | Column | None = None
    columns: Collection[str] = ()  #: those that it reads
    expressions: dict[Code, Expression] = field(default_factory=dict)  #: to add to the formula's


def _read_offset(given: Any, arguments: Arguments) -> _Offset:
    if given is None:
        return _Offset()
    if not isinstance(given, str):
        return _Offset(read_column("offset", arguments.values("offset", given)))
    expression = arguments.expression("offset", given)
    if expression is None:
        return _Offset(given, [given])
    code = Code(expression.text)
    return _Offset(code, expression.columns, {code: expression})


def _columns_of_options(reading: Reading, offset: _Offset, arguments: Arguments) -> set[str]:
    """List the columns that options use, which ``.`` leaves out."""
    return {
        *arguments.columns("weights", reading.weights),
        *arguments.columns("groups", reading.groups),
        *offset.columns,
    }


def _cohort(
    formula: Formula, sheet: Sheet, reading: Reading, offset: _Offset, arguments: Arguments
) -> Cohort:
    """Read the weights, the groups and the subset, and put the cohort together."""
    weights = None if reading.weights is None else arguments.values("weights", reading.weights)
    groups = arguments.groups(reading.groups)
    rows = arguments.subset(reading.subset)
    known = {name for table in sheet.tables for name in table.names}
    known.update(map(label, [formula.target, *formula.auxiliaries, *formula.expressions]))
    known.update(formula.outcome_columns)
    labels = read_reader_labels(reading.labels, sheet.data.attrs, known)
    labels = with_rare_codes(labels, sheet, rows, fewest_rows(groups))
    warn_of_absent_levels(reading.labels, sheet)
    return Cohort(formula, sheet, reading, rows, weights, groups, offset.value, labels=labels)


def _warn_of_half_auxiliaries(formula: Formula, source: Table, remarks: Remarks) -> None:
    """Warn of a source that has some of an auxiliary's columns, as a time without its status."""
    usable = [
        each
        for each in formula.auxiliaries
        if all(name in source for name in formula.columns([each]))
    ]
    has_a_use = {*formula.covariate_columns, *formula.columns(usable)}
    for auxiliary in formula.auxiliaries:
        needed = formula.columns([auxiliary])
        if any(name in source and name not in has_a_use for name in needed):
            absent = [name for name in needed if name not in source]
            remarks.warn(
                f"source has no column {listing(absent)}, so its rows lack the auxiliary "
                f"{label(auxiliary)}. Check its column names."
            )


def _check_source(formula: Formula, source: Table, remarks: Remarks) -> None:
    """Refuse a source that has no auxiliary, and warn of one that has the target."""
    auxiliaries = formula.columns(formula.auxiliaries)
    if not any(name in source for name in auxiliaries):
        raise DataError(
            f"source has none of the auxiliaries ({listing(auxiliaries) or 'none are named'}), so "
            "its rows cannot help. Check its column names."
        )
    _warn_of_half_auxiliaries(formula, source, remarks)
    target = formula.columns([formula.target])
    if all(name in source and source.column(name).notna().any() for name in target):
        remarks.warn(
            f"source has values of the target's column {listing(target)}, which were not used as a "
            "target. Move those rows to data to use them, or drop the column."
        )


def from_tables(
    text: str,
    data: Table,
    source: Table | None,
    context: Mapping[str, Any],
    reading: Reading,
    remarks: Remarks,
    reserved: Collection[str] = (),
) -> Cohort:
    """Parse a formula against a table, and perhaps a second one with the same covariates."""
    if not len(data):
        raise DataError(f"{data.argument} has no rows. Check how it was read or filtered.")
    sheet = Sheet(data, source)
    arguments = Arguments(sheet.tables, remarks, context)
    offset = _read_offset(reading.offset, arguments)
    # An auxiliary may be in the source alone, but '.' means the data's columns.
    source_only = [] if source is None else [name for name in source.names if name not in data]
    hidden = {*_columns_of_options(reading, offset, arguments), *reserved, *source_only}
    names = [*data.names, *source_only]
    formula = parsing.parse(text, names, hidden, context, reading.limit(sheet).check, remarks)
    columns = formula.covariate_columns
    for table in reversed(sheet.tables):
        table.require(columns, formula.outcome_columns)
    if offset.expressions:
        formula = replace(formula, expressions={**formula.expressions, **offset.expressions})
    if formula.offset is not None:
        if offset.value is not None:
            raise OptionError(
                "The formula has an offset(), and offset= is given too. Keep one, or add them up "
                "in it."
            )
        offset = _Offset(formula.offset)
    if isinstance(formula.target, Special):
        reading = reading.for_event_times(formula.target.text)
    return _cohort(formula, sheet, reading, offset, arguments)


def check_formula(text: Any) -> None:
    """Require a string."""
    if not isinstance(text, str):
        raise FormulaError(
            f"formula, the first argument, must be a string; got {type(text).__name__}. Write "
            "fit('target ~ covariates | auxiliaries', data)."
        )


def from_formula(
    text: str,
    frame: Any,
    source_frame: Any,
    context: Mapping[str, Any],
    reading: Reading,
    remarks: Remarks,
) -> Cohort:
    """Read a frame, and perhaps a second one of source-only rows, through a formula."""
    check_formula(text)
    data = Table(frame, "data")
    source = None if source_frame is None else Table(source_frame, "source")
    cohort = from_tables(text, data, source, context, reading, remarks)
    if source is not None:
        _check_source(cohort.formula, source, remarks)
    return cohort


def from_arrays(endog: Any, exog: Any, aux: Any, reading: Reading, remarks: Remarks) -> Cohort:
    """Read the target, the covariates and the auxiliaries from separate containers."""
    table = _indexed_table(endog, exog, aux)
    width = FAMILIES[reading.family].columns
    outcomes = _named_outcomes(split_endog(endog, width), aux, table)
    outcome_names = [name for name, _ in outcomes]
    target = outcome_names[0] if width == 1 else Special("Surv", tuple(outcome_names[:width]))
    auxiliaries = outcome_names[width:]
    arguments = Arguments([table], remarks, {})
    offset = _read_offset(reading.offset, arguments)
    reserved = _columns_of_options(reading, offset, arguments)
    names = [name for name in table.names if name not in reserved]
    if not names or not len(table):
        raise DataError("exog is empty. Give at least one covariate.")
    table.require(names)

    main_effects = tuple((name,) for name in names)
    swept = frozenset(names if isinstance(exog, pd.DataFrame) else ())
    formula = Formula(target, main_effects, tuple(auxiliaries), offset.expressions, swept)
    outcome_columns = tuple(read_column(name, values) for name, values in outcomes)
    cohort = _cohort(formula, Sheet(table), reading, offset, arguments)
    return replace(cohort, outcomes=outcome_columns)


def _indexed_table(endog: Any, exog: Any, aux: Any) -> Table:
    """Read the covariates, and give them the index of the first container that has one."""
    table = covariate_table(exog.to_frame() if isinstance(exog, pd.Series) else exog, "exog")
    indexed = [part for part in (exog, endog, aux) if isinstance(part, pd.Series | pd.DataFrame)]
    if indexed and len(indexed[0]) == len(table):
        table.index = indexed[0].index
    return table


def _named_outcomes(endog: list[Any], aux: Any, table: Table) -> list[tuple[str, pd.Series]]:
    """Name the target's columns and then each auxiliary, and match them to the table's rows."""
    auxiliaries = _named_auxiliaries(aux)
    default_names = ["y"] if len(endog) == 1 else ["time", "event"]
    outcomes = []
    for values, default in zip(endog, default_names, strict=True):
        name = str(getattr(values, "name", None) or default)
        outcomes.append((name, row_values.per_row("endog", values, table.index)))
    for name, values in auxiliaries:
        outcomes.append((name, row_values.per_row("aux", values, table.index)))
    for name, values in outcomes:
        if name in table and table.column(name).equals(values):
            raise DataError(f"{name!r} is both an outcome and a column of exog. Drop it from exog.")
    return outcomes


def _named_auxiliaries(aux: Any) -> list[tuple[str, Any]]:
    """Split a frame, a vector or a matrix into columns; by default named aux1, aux2, ..."""
    if aux is None:
        return []
    if isinstance(aux, Mapping) or hasattr(aux, "columns"):
        columns = as_frame(aux, "aux").items()
        if isinstance(aux, pd.DataFrame):
            return [(str(name), values) for name, values in columns]
        # Only a pandas frame is matched by its index. Any other goes by position.
        return [(str(name), values.array) for name, values in columns]
    if hasattr(aux, "name") or len(shape_of(aux)) != 2:
        name = str(getattr(aux, "name", None) or "aux1")
        return [(name, aux)]
    matrix = np.asarray(as_dense(aux))
    return [(f"aux{j + 1}", values) for j, values in enumerate(matrix.T)]
