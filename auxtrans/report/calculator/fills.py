"""The regressions that fill blanks, as the plain values that ``fills.js`` computes from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...data import match_levels
from ...design import FillColumn, FillRegression, Predictor
from .choices import Choice, as_column


def _level_of_each_choice(column: FillColumn, choices: list[Choice]) -> list[int]:
    """Place each option among a column's levels; negative if it is none of them."""
    labels = as_column(column.name, [choice.value for choice in choices]).labels()
    positions, _ = match_levels(labels, column.levels)
    return positions.tolist()


def _write_column(column: FillColumn, choices: list[Choice]) -> dict[str, Any]:
    return {
        "key": column.name,
        "low": column.low,
        "high": column.high,
        "step": column.step,
        "numbers": [Choice("", level).number for level in column.levels],
        "choices": _level_of_each_choice(column, choices) if column.levels and choices else None,
    }


def _write_predictor(predictor: Predictor) -> dict[str, Any]:
    column, position = predictor
    return {
        "level": position + 1,
        "centre": column.centres[position],
        "sd": column.sds[position],
    }


def write_regression(
    regression: FillRegression, choices: Mapping[str, list[Choice]]
) -> dict[str, Any]:
    """Write one regression, given the options of each entry that is a list."""

    def written(column: FillColumn) -> dict[str, Any]:
        return _write_column(column, choices.get(column.name, []))

    column = regression.column
    return {
        **written(column),
        "centres": column.centres,
        "sds": column.sds,
        "predictors": [
            written(each.column) | _write_predictor(each) for each in regression.predictors
        ],
        "withColumn": regression.with_column.tolist(),
        "among": regression.among_predictors.tolist(),
    }
