"""The labels that a plan knows for each column, and whether a site's covariates have them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from ..data import UNKNOWN, Remarks, Sheet, match_levels
from ..design import Covariates
from ..errors import DataError, listing
from ..formula import Code
from .plans import Plan
from .rare_levels import WITHHELD_LEVEL

#: Shares of rows with unknown labels that get a warning, and an error.
_UNKNOWN_SHARE_TO_WARN = 0.2
_UNKNOWN_SHARE_TO_REFUSE = 0.9


def _categorical_columns(covariates: Covariates) -> Iterator[tuple[object, Sequence[Any]]]:
    """Yield each data column that is a categorical, as it is or through ``C``, with its labels."""
    for factor, levels in covariates.levels.items():
        if not isinstance(factor, Code):
            yield factor, levels.values
            continue
        computed = covariates.computed[factor]
        if computed.expression.is_categorical_column:
            yield computed.expression.columns[0], computed.column_levels(levels.values)


def _may_be_coded_1_and_2(plan: Plan, name: str) -> bool:
    """Tell whether the lead may have a covariate as 1 and 2, so that a file's codes must stay."""
    measurement = plan.measurements.get(name)
    is_between = measurement is None or 1 <= measurement.mean <= 2
    return is_between and name not in plan.covariates.binary


def expected_labels(plan: Plan) -> dict[str, Sequence[Any]]:
    """Give the labels that the plan knows for each column; none for a number."""
    labels: dict[str, Sequence[Any]] = dict.fromkeys(plan.columns, ())
    for name in plan.covariates.numbers:
        if _may_be_coded_1_and_2(plan, name):
            labels[name] = (1, 2)
    for computed in plan.expressions:
        labels.update({name: column.levels for name, column in computed.types.items()})
    for column, levels in _categorical_columns(plan.covariates):
        labels[str(column)] = levels
    if plan.target.name in labels:
        labels[plan.target.name] = plan.target.classes or ()
    for auxiliary, known in zip(plan.auxiliaries, plan.levels, strict=True):
        if auxiliary.name in labels and known:
            labels[auxiliary.name] = known
    return labels


def labels_or_indicators(plan: Plan) -> dict[str, Sequence[Any]]:
    """Give those labels, and 0 and 1 for a column of numbers that is not known to be measured."""
    return {
        name: known or (() if name in plan.measurements else (0, 1))
        for name, known in expected_labels(plan).items()
    }


def check_labels(plan: Plan, sheet: Sheet, remarks: Remarks) -> None:
    """Tell another coding from a level that the lead happens to lack."""
    for name, levels in _categorical_columns(plan.covariates):
        codes, unknown_labels = match_levels(sheet.column(str(name)).labels(), levels)
        is_unknown = codes == UNKNOWN
        observed = (codes >= 0) | is_unknown
        share = is_unknown.sum() / max(observed.sum(), 1)
        known = [level for level in levels if not WITHHELD_LEVEL.fullmatch(str(level))]
        if not known:
            remarks.warn(
                f"The plan names no level of {name!r}, since few of the lead's patients have each. "
                "So it cannot be used. Tell the lead, who can merge levels or lower min_count."
            )
            continue
        mismatch = (
            f"{name!r} has {listing(unknown_labels)} in {share:.0%} of rows, but the plan knows "
            f"{listing(known, 8)}."
        )
        if share > _UNKNOWN_SHARE_TO_REFUSE and len(known) > 1:
            raise DataError(f"{mismatch} Recode it to the plan's labels.")
        if share > _UNKNOWN_SHARE_TO_WARN:
            remarks.warn(
                f"{mismatch} Those rows count as its commonest level. If that is another coding, "
                "recode it."
            )
