"""The regressions that fill missing values, as plain JSON values, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..design import (
    MOST_PREDICTORS,
    FillColumn,
    FillRegression,
    Imputer,
    Predictor,
)
from .write_and_read_files import Field


def _write_column(column: FillColumn) -> dict[str, Any]:
    written = {"name": column.name, "centres": list(column.centres), "sds": list(column.sds)}
    if column.levels:
        return {**written, "levels": list(column.levels)}
    return {**written, "limits": [column.low, column.high], "step": column.step}


def _write_regression(each: FillRegression, position: Mapping[FillColumn, int]) -> dict[str, Any]:
    written: dict[str, Any] = {"column": position[each.column]}
    if each.predictors:
        written["predictors"] = [[position[column], k] for column, k in each.predictors]
        written["with_column"] = each.with_column.tolist()
        written["among"] = each.among_predictors[np.triu_indices(len(each.predictors), 1)].tolist()
    return written


def write_fills(imputer: Imputer) -> dict[str, Any]:
    """Write the key that a design has if it fills by regression."""
    if imputer.regressions is None:
        return {}
    regressions = imputer.regressions.values()
    position = {column: k for k, column in enumerate(imputer.regression_columns)}
    fills = {
        "as_recorded": imputer.as_recorded,
        "columns": list(map(_write_column, position)),
        "regressions": [_write_regression(each, position) for each in regressions],
        "rare": sorted(imputer.on_few_patients.intersection(each.name for each in position)),
    }
    return {"fills": fills}


def _read_column(field: Field) -> FillColumn:
    levels = field.get("levels", []).labels()
    size = len(levels) - 1 if levels else 1
    sds = field["sds"].numbers(size)
    field["sds"].require((sds > 0).all(), "positive")
    centres = field["centres"].numbers(size)
    column = FillColumn(field["name"].text(), tuple(centres.tolist()), tuple(sds.tolist()))
    if levels:
        return replace(column, levels=levels)
    low, high = field["limits"].numbers(2).tolist()
    field["limits"].require(low < high, "limits that rise")
    return replace(column, low=low, high=high, step=field["step"].number(0))


def _read_predictor(field: Field, columns: list[FillColumn]) -> Predictor:
    which, position = field.items(2)
    column = columns[which.count(len(columns))]
    return Predictor(column, position.count(len(column.centres)))


def _read_regression(field: Field, columns: list[FillColumn]) -> FillRegression:
    column = columns[field["column"].count(len(columns))]
    listed = field.get("predictors", []).items()
    count = len(listed)
    if not count:
        return FillRegression(column, (), np.zeros((0, len(column.centres))), np.zeros((0, 0)))
    field["predictors"].require(count <= MOST_PREDICTORS, f"at most {MOST_PREDICTORS}")
    with_column = field["with_column"].matrix(count)
    is_correlation = with_column.shape[1] == len(column.centres) and abs(with_column).max() <= 1
    field["with_column"].require(is_correlation, "a correlation for each of the column's centres")
    upper = np.zeros((count, count))
    upper[np.triu_indices(count, 1)] = field["among"].numbers(count * (count - 1) // 2)
    among = upper + upper.T + np.eye(count)
    field["among"].require(np.linalg.eigvalsh(among)[0] > 1e-6, "positive definite")
    predictors = tuple(_read_predictor(each, columns) for each in listed)
    return FillRegression(column, predictors, with_column, among)


def with_saved_fills(imputer: Imputer, design: Field) -> Imputer:
    """Add a design's regressions to its imputer, if it has any."""
    field = design.get("fills")
    if field.value is None:
        return imputer
    field.require(imputer.imputes, "null in a design that does not impute")
    columns = [_read_column(each) for each in field["columns"].items()]
    are_known = {column.name for column in columns} <= set(design["columns"].texts())
    field["columns"].require(are_known, "among the design's columns")
    regressions = [_read_regression(each, columns) for each in field["regressions"].items()]
    return replace(
        imputer,
        regressions={each.column.name: each for each in regressions},
        as_recorded=field["as_recorded"].boolean(),
        on_few_patients=frozenset(field["rare"].texts()),
    )
