"""Whether a site codes its covariates as the lead does: the same labels, and the same units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, Mask
from ..data import UNKNOWN, Remarks, Sheet, match_levels, plausibility
from ..design import Covariates, Levels
from ..errors import DataError, listing
from ..formula import Code
from .plans import Plan
from .rare_levels import WITHHELD_LEVEL

#: A column's coding is doubted if its median is this many of the lead's SDs from the lead's mean,
_FAR_MEDIAN_SDS = 4
#: or if its SD is this many times larger or smaller than the lead's.
_FAR_SD_RATIO = 8
#: A negative value this many of the lead's SDs below its mean may be a code for a missing value.
_LOW_VALUE_SDS = 8
#: The interquartile range of a standard normal.
_IQR_PER_SD = 1.35
#: Shares of rows with unknown labels that get a warning, and an error.
_UNKNOWN_SHARE_TO_WARN = 0.2
_UNKNOWN_SHARE_TO_REFUSE = 0.9


def _categorical_columns(covariates: Covariates) -> Iterator[tuple[object, Levels]]:
    """Yield each data column that is a categorical, as it is or through ``C``, with its levels."""
    for factor, levels in covariates.levels.items():
        if not isinstance(factor, Code):
            yield factor, levels
            continue
        expression = covariates.computed[factor].expression
        if expression.transform == "C":
            yield expression.columns[0], levels


def expected_labels(plan: Plan) -> dict[str, Sequence[Any]]:
    """Give the labels that the plan knows for each column; none for a number or an auxiliary."""
    labels: dict[str, Sequence[Any]] = dict.fromkeys(plan.columns, ())
    for computed in plan.expressions:
        labels.update({name: column.levels for name, column in computed.types.items()})
    for name, levels in _categorical_columns(plan.covariates):
        labels[str(name)] = levels.values
    if plan.target.name in labels:
        labels[plan.target.name] = plan.target.classes or ()
    return labels


def check_labels(plan: Plan, sheet: Sheet, remarks: Remarks) -> None:
    """Tell another coding from a level that the lead happens to lack."""
    for name, levels in _categorical_columns(plan.covariates):
        codes, unknown_labels = match_levels(sheet.column(str(name)).labels(), levels.values)
        is_unknown = codes == UNKNOWN
        observed = (codes >= 0) | is_unknown
        share = is_unknown.sum() / max(observed.sum(), 1)
        known = [level for level in levels.values if not WITHHELD_LEVEL.fullmatch(str(level))]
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


def _indicators_and_measurements(covariates: Covariates) -> tuple[Mask, Mask]:
    """Mark the design columns that are 0 or 1 at the lead, and those of its other numbers."""
    indicator = np.zeros(len(covariates.names), bool)
    numeric = np.zeros(len(covariates.names), bool)
    for term, span in covariates.spans().items():
        numeric[span] = not any(factor in covariates.levels for factor in term)
        indicator[span] = len(term) == 1 and term[0] in covariates.binary
    return indicator, numeric & ~indicator


def _far_from_the_lead(plan: Plan, x: Floats) -> Mask:
    """Mark the columns whose location or scale is far from the lead's, or with a code like 999."""
    lead_sd = plan.spread
    sd = x.std(axis=0)
    iqr = np.ptp(np.quantile(x, (0.25, 0.75), axis=0), axis=0)
    shifted = np.abs(np.median(x, axis=0) - plan.centre) > _FAR_MEDIAN_SDS * lead_sd
    wider = (iqr > _FAR_SD_RATIO * _IQR_PER_SD * lead_sd) | (sd > _FAR_SD_RATIO * lead_sd)
    narrower = (iqr > 0) & (sd * _FAR_SD_RATIO < lead_sd)
    far = shifted | wider | narrower
    # Its own warning is dropped, since it says that the value was used.
    far[plausibility.warn_of_missing_codes(plan.covariates.names, x, Remarks())] = True
    return far


def _warn_of_low_values(plan: Plan, x: Floats, doubted: Mask, remarks: Remarks) -> None:
    """Warn of a negative value far below the lead's, in a column that is not ``doubted``."""
    lowest = x.min(axis=0)
    far_below = lowest < plan.centre - _LOW_VALUE_SDS * plan.spread
    for k in np.flatnonzero(~doubted & (lowest < 0) & far_below):
        name = plan.covariates.names[k]
        remarks.warn(
            f"{name!r} holds the value {lowest[k]:g}, far below the lead's. If it marks a missing "
            "value, empty those cells.",
            "low value",
            name,
        )


def _describe_at_the_lead(plan: Plan, column: int, is_indicator: bool) -> str:
    if is_indicator:
        return "is 0 or 1"
    if np.isnan(plan.spread[column]):
        return "differs"
    return f"has mean {plan.centre[column]:.3g} and SD {plan.spread[column]:.2g}"


def doubted_columns(plan: Plan, x: Floats, remarks: Remarks) -> Mask:
    """Mark, and warn of, the numeric columns that seem to be coded otherwise than the lead's."""
    indicator, measurement = _indicators_and_measurements(plan.covariates)
    outside_0_to_1 = ((x < 0) | (x > 1)).any(axis=0)
    doubted = (indicator & outside_0_to_1) | (measurement & _far_from_the_lead(plan, x))
    _warn_of_low_values(plan, x, doubted, remarks)
    for k in np.flatnonzero(doubted).tolist():
        name = plan.covariates.names[k]
        remarks.warn(
            f"{name!r} runs from {x[:, k].min():.4g} to {x[:, k].max():.4g} here, but "
            f"{_describe_at_the_lead(plan, k, indicator[k])} at the lead, so it was withheld. "
            "Check its units and any codes for missing values, and reply again.",
            "other coding",
            name,
        )
    return doubted
