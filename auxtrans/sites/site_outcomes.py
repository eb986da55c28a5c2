"""Reading a site's outcomes in the order that the lead has them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from ..data import UNKNOWN, Column, Remarks, Sheet, column_types, match_levels, plausibility
from ..errors import DataError, counted, listing, suggestion
from .plans import Plan
from .yes_and_no import denial_first


@dataclass(frozen=True)
class SiteOutcomes:
    """The target and the auxiliaries as numbers, with NaN for a missing value."""

    values: Floats  #: outcomes by rows
    present: Mask  #: those whose columns the site's data have
    orders: dict[str, tuple[Any, ...]]  #: the labels of each, lowest first; none for a measurement


def _report_absent_auxiliary(plan: Plan, name: str, sheet: Sheet, remarks: Remarks) -> None:
    """Note that the site lacks an auxiliary, or warn if a column has nearly its name."""
    other_columns = set(sheet.data.names).difference(plan.columns)
    hint = suggestion(name, other_columns)
    report = remarks.warn if hint else remarks.note
    report(f"The data have no auxiliary {name!r}.{hint}")


def _is_numbers(levels: Sequence[Any]) -> bool:
    return not any(isinstance(level, str) for level in levels)


def _as_planned(column: Column, levels: Sequence[Any], remarks: Remarks) -> Floats:
    """Give each row its position among the plan's ``levels``. Any other value is missing."""
    positions, unknown = match_levels(column.labels(), levels)
    if unknown:
        is_no_answer = len(column_types.no_answers(unknown)) == len(unknown)
        report = remarks.note if is_no_answer else remarks.warn
        report(
            f"{column.name!r} has {listing(unknown)} in "
            f"{counted(int(np.sum(positions == UNKNOWN)), 'row')}, which count as missing values, "
            f"since the plan knows {listing(levels, 8)}. Recode any that are not."
        )
    return np.where(positions < 0, np.nan, positions)


def _in_own_order(column: Column, remarks: Remarks) -> tuple[Floats, tuple[Any, ...]]:
    """Read an auxiliary from the site's values alone."""
    values, levels = column_types.outcome_scale(column, remarks)
    if not levels:
        plausibility.warn_of_missing_codes([column.name], values[:, None], remarks)
    elif not column.declared and denial_first(levels) != levels:
        return 1 - values, levels[::-1]
    return values, levels


def _has_other_coding(column: Column, levels: Sequence[Any]) -> bool:
    """Tell whether a site codes an auxiliary otherwise, and has not just some stray values."""
    labels = column.labels()
    positions, unknown = match_levels(labels, levels)
    answers = set(unknown).difference(column_types.no_answers(unknown))
    if not answers:
        return False
    matched = len(np.unique(positions[positions >= 0]))
    return matched < 2


def _has_more_values(column: Column, levels: Sequence[Any]) -> bool:
    """Tell whether numbers that had two values at the lead go on beyond them, as a count does."""
    if not _is_numbers(levels) or column.holds != "numbers" or not column.labels().categories.size:
        return False
    values = column.numbers()
    has_code = plausibility.warn_of_missing_codes([column.name], values[:, None], Remarks())
    goes_on = np.nanmin(values) >= levels[0] and np.nanmax(values) > levels[-1]
    return bool(goes_on and not has_code and len(column.labels().categories) > len(levels))


def _read_auxiliary(
    column: Column, levels: Sequence[Any], private: bool, remarks: Remarks
) -> tuple[Floats, tuple[Any, ...]]:
    """Read an auxiliary as ordered numbers, and give its labels in that order, if it has any.

    For a ``private`` reply, each row's number depends on that row and the plan alone.
    """
    name = column.name
    if not levels and private:
        values = column.numbers()
        plausibility.warn_of_missing_codes([name], values[:, None], remarks)
        return values, ()
    if not levels or (not private and _has_more_values(column, levels)):
        return _in_own_order(column, remarks)
    if not _has_other_coding(column, levels):
        return _as_planned(column, levels, remarks), tuple(levels)

    found = column.labels().categories
    mismatch = f"{name!r} has {listing(found)} here, but {listing(levels, 8)} at the lead."
    if private or (len(found) > 2 and column.holds == "labels" and not column.labels().ordered):
        raise DataError(f"{mismatch} Recode it to the plan's labels.")
    remarks.warn(f"{mismatch} Check the order in which it was read, or recode it to those labels.")
    return _in_own_order(column, remarks)


def read_outcomes(plan: Plan, sheet: Sheet, private: bool, remarks: Remarks) -> SiteOutcomes:
    """Read the target and the auxiliaries, as far as the site has them."""
    values = np.full((len(plan.outcomes), len(sheet)), np.nan)
    present = np.array([all(name in sheet.data for name in each.columns) for each in plan.outcomes])
    if not present.any():
        names = listing([outcome.name for outcome in plan.outcomes], 12)
        raise DataError(
            f"The data have none of the plan's outcomes, {names}. Add at least one, under that "
            "name."
        )
    orders = {}
    if present[0]:
        values[0] = plan.target.read(sheet, remarks)
        orders[plan.target.name] = tuple(plan.target.classes or ())
    for j, (auxiliary, levels) in enumerate(zip(plan.auxiliaries, plan.levels, strict=True), 1):
        if present[j]:
            column = auxiliary.read(sheet, remarks)
            values[j], orders[auxiliary.name] = _read_auxiliary(column, levels, private, remarks)
        else:
            _report_absent_auxiliary(plan, auxiliary.name, sheet, remarks)
    return SiteOutcomes(values, present, orders)
