"""Putting a column of the source under the same column of the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import DataError, listing
from .columns import Column, date_error, read_column
from .level_matching import LONGEST_CODE, fold
from .numeric_text import looks_numeric


def stack(data: Column, source: Column) -> Column:
    """Join the two parts of a column. A part that has no values has no say in its type."""
    name = data.name
    parts = [part for part in (data, source) if not part.is_missing.all()]
    if not parts:
        parts = [data]
    contents = {part.holds for part in parts}
    if "dates" in contents and len(contents) > 1:
        raise date_error(name)
    if data.holds == source.holds == "numbers":
        values = pd.concat([data.values, source.values], ignore_index=True)
        return Column(name, values, boolean=all(part.boolean for part in parts))

    _refuse_numbers_beside_words(name, parts)
    cells = pd.concat([data.cells, source.cells], ignore_index=True)
    if contents == {"dates"}:
        return read_column(name, cells.infer_objects())
    declared_dtypes = [part.values.dtype for part in parts if part.declared]
    if declared_dtypes and parts[0].holds == "labels":
        return _with_declared_levels(name, cells, declared_dtypes)
    return read_column(name, cells)


def _refuse_numbers_beside_words(name: str, parts: Sequence[Column]) -> None:
    """Refuse a column that looks numeric in only one of the data and the source."""
    if len(parts) < 2:
        return
    data_labels = parts[0].labels()
    source_labels = parts[1].labels()
    if looks_numeric(data_labels) != looks_numeric(source_labels):
        raise DataError(
            f"{name!r} holds values such as {listing(data_labels.categories[:2])} in data but "
            f"{listing(source_labels.categories[:2])} in source. Code it the same way in both."
        )


def _with_declared_levels(
    name: str, cells: pd.Series, dtypes: Sequence[pd.CategoricalDtype]
) -> Column:
    """Read cells as a categorical: the longer list of declared levels, and then any others."""
    declared_levels = [list(dtype.categories) for dtype in dtypes]
    levels = max(declared_levels, key=len)
    cells, extra_levels = _respell_as_levels(cells, levels)
    ordered = dtypes[0].ordered
    if ordered and (extra_levels or not all(_keeps_order(dtype, levels) for dtype in dtypes)):
        raise DataError(
            f"The ordered levels of {name!r} differ between data and source. Give both the same "
            "dtype."
        )
    joint_dtype = pd.CategoricalDtype(pd.Index([*levels, *extra_levels], dtype=object), ordered)
    agreed = len(dtypes) == 2 and set(declared_levels[0]) == set(declared_levels[1])
    return replace(read_column(name, cells.astype(joint_dtype)), agreed=agreed)


def _respell_as_levels(cells: pd.Series, levels: list[Any]) -> tuple[pd.Series, list[Any]]:
    """Respell the cells that differ from a level only in case, and list those that match none."""
    words = [level for level in levels if isinstance(level, str) and len(level) > LONGEST_CODE]
    spellings = {fold(word): word for word in words}
    undeclared = [value for value in cells.dropna().unique() if value not in levels]
    respellings = {}
    unmatched = []
    for value in undeclared:
        folded = fold(str(value))
        if folded in spellings:
            respellings[value] = spellings[folded]
        else:
            unmatched.append(value)
    return cells.replace(respellings), unmatched


def _keeps_order(dtype: pd.CategoricalDtype, levels: list[Any]) -> bool:
    """Tell whether a dtype's categories are all among the levels, and in the same order."""
    shared = [level for level in levels if level in dtype.categories]
    return list(dtype.categories) == shared
