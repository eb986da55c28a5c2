"""Counting again, in patients, what the design counted in rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..data import Sheet, match_levels
from ..design import Covariates, FillColumn
from ..formula import Computed
from ..rule import count_patients, distinct_counts, is_few, patients_behind_moments
from .rarity import read_factors


def _level_counts(counts: tuple[int, ...], codes: Ints, patients: Ints) -> tuple[int, ...]:
    """Put a level's patients in place of its rows, if they are few."""
    in_patients = distinct_counts(codes, len(counts), patients).tolist()
    both = zip(counts, in_patients, strict=True)
    return tuple(new if is_few(new) else old for old, new in both)


def _recounted_inputs(computed: Computed, sheet: Sheet, patients: Ints) -> Computed:
    types = dict(computed.types)
    for name, known in computed.types.items():
        if known.counts:
            codes, _ = match_levels(sheet.column(name).labels(), known.levels)
            counts = _level_counts(known.counts, codes, patients)
            # Predicting finds the commonest level by these counts.
            if np.argmax(counts) == np.argmax(known.counts):
                types[name] = replace(known, counts=counts)
    support = {}
    for name, (_, unusual_rows) in computed.support.items():
        values = sheet.column(name).numbers()
        observed = count_patients(~np.isnan(values), patients)
        support[name] = (observed, min(unusual_rows, patients_behind_moments(values, patients)))
    return replace(computed, types=types, support=support)


def _rests_on_few(column: FillColumn, sheet: Sheet, patients: Ints) -> bool:
    """Tell whether few patients have one of a column's levels, or reach one of its limits."""
    if column.levels:
        codes, _ = match_levels(sheet.column(column.name).labels(), column.levels)
        sides = [codes == k for k in range(len(column.levels))]
    else:
        numbers = sheet.column(column.name).numbers()
        sides = [numbers <= column.low, numbers >= column.high]
    return any(is_few(count_patients(side, patients)) for side in sides)


def counted_in_patients(covariates: Covariates, sheet: Sheet, patients: Ints | None) -> Covariates:
    """Count the ``patients`` behind each level, fill and summary that was learned on a sheet."""
    if patients is None:
        return covariates
    levels = dict(covariates.levels)
    if levels:
        rows, values = read_factors(covariates, sheet)
        for factor, codes in values.codes.items():
            counts = _level_counts(levels[factor].counts, codes, patients[rows])
            levels[factor] = replace(levels[factor], counts=counts)
    computed = {
        code: _recounted_inputs(each, sheet, patients) for code, each in covariates.computed.items()
    }
    observed = {
        name: count_patients(~sheet.column(name).is_missing, patients)
        for name in covariates.imputer.observed
        if name in covariates.numbers
    }
    regressions = (covariates.imputer.regressions or {}).values()
    on_few = [
        each.column.name for each in regressions if _rests_on_few(each.column, sheet, patients)
    ]
    imputer = replace(covariates.imputer, observed=observed, on_few_patients=frozenset(on_few))
    return replace(covariates, levels=levels, computed=computed, imputer=imputer)
