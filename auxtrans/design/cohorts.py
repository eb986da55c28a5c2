"""From a formula and frames, or from arrays, to a cohort."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import as_dense
from ..data import (
    Column,
    Remarks,
    Sheet,
    Table,
    as_frame,
    complex_error,
    read_column,
    row_values,
    shape_of,
)
from ..errors import DataError, FormulaError, counted, listing
from ..formula import Code, Expression, Factor, Formula, parse
from .arguments import Arguments
from .dataset import Cohort, Reading


def _offset(
    reading: Reading, arguments: Arguments
) -> tuple[Factor | Column | None, dict[Code, Expression]]:
    """Read ``offset``. New rows can replay a column's name or an expression, but not numbers."""
    given = reading.offset
    if given is None:
        return None, {}
    if not isinstance(given, str):
        return read_column("offset", arguments.values("offset", given)), {}
    expression = arguments.expression("offset", given)
    if expression is None:
        return given, {}
    return Code(expression.text), {Code(expression.text): expression}


def _reserved(reading: Reading, arguments: Arguments) -> set[str]:
    """List the columns that options use, which ``.`` leaves out."""
    options = ("weights", "groups", "offset")
    return {name for each in options for name in arguments.columns(each, getattr(reading, each))}


def _cohort(
    formula: Formula,
    sheet: Sheet,
    reading: Reading,
    offset: Factor | Column | None,
    arguments: Arguments,
) -> Cohort:
    weights = None if reading.weights is None else arguments.values("weights", reading.weights)
    groups = arguments.groups(reading.groups)
    rows = row_values.subset_rows(reading.subset, sheet.data.index, len(sheet))
    return Cohort(formula, sheet, reading, rows, weights, groups, offset)


def _check_source(formula: Formula, source: Table, remarks: Remarks) -> None:
    auxiliaries = formula.columns(formula.auxiliaries)
    if not any(name in source for name in auxiliaries):
        raise DataError(
            f"source has none of the auxiliaries ({listing(auxiliaries) or 'none are named'}), so "
            "its rows cannot help. Check its column names."
        )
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
    offset, expressions = _offset(reading, arguments)
    # An auxiliary may be in the source alone, but '.' means the data's columns.
    extra = [name for name in source.names if name not in data] if source is not None else []
    hidden = {*_reserved(reading, arguments), *reserved, *extra}
    formula = parse(
        text, [*data.names, *extra], hidden, context, reading.limit(sheet).check, remarks
    )
    columns = formula.covariate_columns
    for table in sheet.tables[::-1]:
        table.require(columns, formula.outcome_columns)
    if expressions:
        formula = replace(formula, expressions={**formula.expressions, **expressions})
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


def covariate_table(exog: Any, argument: str, names: list[str] | None = None) -> Table:
    """Read a frame by its names, or a matrix by position; by default as x1, x2, ..."""
    if isinstance(exog, Table):
        return exog
    if not (sparse.issparse(exog) or isinstance(exog, np.ndarray | list | tuple)):
        return Table(exog, argument)
    if not sparse.issparse(exog):
        if getattr(getattr(exog, "dtype", None), "names", None) or (
            isinstance(exog, list) and exog and isinstance(exog[0], Mapping)
        ):
            return Table(exog, argument)
        try:
            exog = (
                np.ma.filled(np.ma.array(exog, float), np.nan)
                if np.ma.isMaskedArray(exog)
                else np.asarray(exog)
            )
        except ValueError:
            raise DataError(
                f"The rows of {argument} differ in length. Give a rectangular array."
            ) from None
    if exog.ndim == 1:
        one_row = names is not None and len(names) > 1
        exog = exog.reshape((1, exog.shape[0]) if one_row else (exog.shape[0], 1))
    if exog.ndim != 2 or not exog.shape[1] or (names is not None and exog.shape[1] != len(names)):
        wanted = "columns" if names is None else counted(len(names), "column")
        raise DataError(
            f"{argument} must be a matrix of rows by {wanted}; its shape is {exog.shape}."
        )
    names = names or [f"x{k + 1}" for k in range(exog.shape[1])]
    if exog.dtype.kind in "biuf":
        return Table(exog, argument, names)
    if sparse.issparse(exog):
        raise complex_error(argument)
    return Table(pd.DataFrame(exog, columns=names).infer_objects(), argument)


def from_arrays(endog: Any, exog: Any, aux: Any, reading: Reading, remarks: Remarks) -> Cohort:
    """Read the target, the covariates and the auxiliaries from separate containers."""
    table = covariate_table(exog.to_frame() if isinstance(exog, pd.Series) else exog, "exog")
    labelled = [part for part in (exog, endog, aux) if isinstance(part, pd.Series | pd.DataFrame)]
    if labelled and len(labelled[0]) == len(table):
        table.index = labelled[0].index
    columns: list[tuple[str, Any]] = []
    if isinstance(aux, Mapping) or hasattr(aux, "columns"):
        columns = [(str(name), values) for name, values in as_frame(aux, "aux").items()]
        if not isinstance(aux, pd.DataFrame):
            columns = [(name, values.array) for name, values in columns]
    elif aux is not None and (hasattr(aux, "name") or len(shape_of(aux)) != 2):
        columns = [(str(getattr(aux, "name", None) or "aux1"), aux)]
    elif aux is not None:
        matrix = np.asarray(as_dense(aux))
        columns = [(f"aux{j + 1}", values) for j, values in enumerate(matrix.T)]

    target = str(getattr(endog, "name", None) or "y")
    outcomes = [row_values.per_row("endog", endog, table.index)]
    outcomes += [row_values.per_row("aux", values, table.index) for _, values in columns]
    for name, values in zip([target, *(name for name, _ in columns)], outcomes, strict=True):
        if name in table and table.column(name).equals(values):
            raise DataError(f"{name!r} is both an outcome and a column of exog. Drop it from exog.")
    arguments = Arguments([table], remarks, {})
    offset, expressions = _offset(reading, arguments)
    reserved = _reserved(reading, arguments)
    names = [name for name in table.names if name not in reserved]
    if not names or not len(table):
        raise DataError("exog is empty. Give at least one covariate.")
    table.require(names)
    swept = frozenset(names if isinstance(exog, pd.DataFrame) else ())
    auxiliaries = tuple(name for name, _ in columns)
    formula = Formula(target, tuple(zip(names)), auxiliaries, expressions, swept)
    given = tuple(map(read_column, (target, *auxiliaries), outcomes))
    return replace(_cohort(formula, Sheet(table), reading, offset, arguments), outcomes=given)
