"""Keeping the names of the lead's rare levels, and all its levels' counts, out of a plan."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..data import ColumnType
from ..design import Covariates, Levels, Variable
from ..formula import Computed
from ..rule import FEWEST_ROWS, disclosure

#: What stands in a plan for a rare level's name.
WITHHELD_LEVEL = re.compile(r"\(rare level \d+\)")


def _veiled_names(
    names: tuple[Any, ...], counts: tuple[int, ...], min_count: int
) -> tuple[Any, ...]:
    """Replace the name of each level that some patients have, but fewer than ``min_count``."""
    rare = {level for level, count in enumerate(counts) if 0 < count < min_count}
    return disclosure.veiled(names, rare)


def _stand_in_counts(size: int, commonest: int, min_count: int) -> tuple[int, ...]:
    """Make up counts that show only which level is the commonest, and make none look rare."""
    count = max(min_count, FEWEST_ROWS)
    return tuple(count + 1 if level == commonest else count for level in range(size))


def _veil_levels(levels: Levels, min_count: int) -> Levels:
    return replace(
        levels,
        values=_veiled_names(levels.values, levels.counts, min_count),
        counts=_stand_in_counts(len(levels.values), levels.commonest, min_count),
    )


def _veil_computed(computed: Computed, min_count: int) -> Computed:
    """Hide the names of an expression's rare levels, unless the expression itself says them."""

    def veil(column: ColumnType) -> ColumnType:
        if not column.levels:
            return column
        veiled = _veiled_names(column.levels, column.counts, min_count)
        levels = tuple(
            name if name in computed.expression.quoted else stand_in
            for name, stand_in in zip(column.levels, veiled, strict=True)
        )
        counts = _stand_in_counts(len(levels), int(np.argmax(column.counts)), min_count)
        return replace(column, levels=levels, counts=counts)

    return replace(computed, types={name: veil(column) for name, column in computed.types.items()})


def _veil_fills(fills: Mapping[str, Any], before: Computed, after: Computed) -> dict[str, Any]:
    """Rename each fill that is a level whose name was hidden."""
    renamed = {}
    for name, fill in fills.items():
        new_names = dict(zip(before.types[name].levels, after.types[name].levels, strict=True))
        renamed[name] = new_names.get(fill, fill) if fill else fill
    return renamed


def veil_variable(outcome: Variable, min_count: int) -> Variable:
    """Hide the names of the rare levels that an outcome's expression reads, if it has one."""
    if outcome.computed is None:
        return outcome
    return replace(outcome, computed=_veil_computed(outcome.computed, min_count))


def veil_design(covariates: Covariates, min_count: int) -> Covariates:
    """Hide the names of levels that fewer than ``min_count`` of the lead's patients have."""
    levels = {factor: _veil_levels(each, min_count) for factor, each in covariates.levels.items()}
    computed = {code: _veil_computed(each, min_count) for code, each in covariates.computed.items()}
    fills = {
        code: _veil_fills(each, covariates.computed[code], computed[code])
        for code, each in covariates.imputer.inputs.items()
    }
    imputer = replace(covariates.imputer, inputs=fills)
    level_names = {factor: each.values for factor, each in levels.items()}
    names = disclosure.renamed_columns(covariates, level_names)
    return replace(covariates, names=names, levels=levels, computed=computed, imputer=imputer)
