"""Whether a site's numbers are in the lead's units, and free of codes for missing values."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask
from ..data import Remarks, Sheet, plausibility
from ..design import Covariates
from .lead_figures import Measurement
from .plans import Plan

#: A column's coding is doubted if its median is this many of the lead's SDs from the lead's mean,
_FAR_MEDIAN_SDS = 4
#: or if its SD is this many times larger or smaller than the lead's.
_FAR_SD_RATIO = 8
#: A negative value this many of the lead's SDs below its mean may be a code for a missing value.
_LOW_VALUE_SDS = 8
#: The interquartile range of a standard normal.
_IQR_PER_SD = 1.35
#: A measurement's units are questioned if its mean is this many of the lead's SDs from the lead's,
_OTHER_UNITS_SDS = 2.5
#: or if its geometric mean is this many times larger or smaller. Most changes of unit are tenfold.
_OTHER_UNITS_RATIO = 5


class Means(NamedTuple):
    """A measurement's mean at the site and at the lead."""

    name: str
    here: float
    lead: float
    distance: float  #: in the lead's standard deviations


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


def doubted_columns(plan: Plan, x: Floats, private: bool, remarks: Remarks) -> Mask:
    """Mark, and warn of, the numeric columns that seem to be coded otherwise than the lead's."""
    consequence = "the reply may mislead" if private else "it was withheld"
    indicator, measurement = _indicators_and_measurements(plan.covariates)
    outside_0_to_1 = ((x < 0) | (x > 1)).any(axis=0)
    doubted = (indicator & outside_0_to_1) | (measurement & _far_from_the_lead(plan, x))
    _warn_of_low_values(plan, x, doubted, remarks)
    for k in np.flatnonzero(doubted).tolist():
        name = plan.covariates.names[k]
        remarks.warn(
            f"{name!r} runs from {x[:, k].min():.4g} to {x[:, k].max():.4g} here, but "
            f"{_describe_at_the_lead(plan, k, indicator[k])} at the lead, so {consequence}. "
            "Check its units and any codes for missing values, and reply again.",
            "other coding",
            name,
        )
    return doubted


def numeric_columns(plan: Plan) -> list[str]:
    """List the data's columns that the plan may read as numbers, whatever it then computes."""
    names = list(plan.covariates.numbers)
    for computed in plan.expressions:
        names += [name for name, column in computed.types.items() if column.kind == "number"]
    for outcome, levels in zip(plan.outcomes, (plan.target.classes, *plan.levels), strict=True):
        if outcome.computed is None and not levels:
            names.append(outcome.name)
    return list(dict.fromkeys(names))


def _suggests_other_units(values: Floats, lead: Measurement) -> bool:
    """Compare a site's values with the lead's, on their own scale and on that of logarithms."""
    if abs(np.median(values) - lead.mean) > _OTHER_UNITS_SDS * lead.sd:
        return True
    positive = values[values > 0]
    if not lead.geometric_mean or not len(positive):
        return False
    log_ratio = np.log(positive).mean() - np.log(lead.geometric_mean)
    return bool(abs(log_ratio) > np.log(_OTHER_UNITS_RATIO))


def _warn_of_negative_code(name: str, values: Floats, remarks: Remarks) -> None:
    """Question a negative whole number, such as -1, in a column with no other negative value."""
    negative = np.unique(values[values < 0])
    if len(negative) == 1 and negative[0] % 1 == 0 and values.max() > 0:
        remarks.warn(
            f"{name!r} holds the value {negative[0]:g}, and no other negative one. If it marks a "
            "missing value, empty those cells.",
            "low value",
            name,
        )


def compare_measurements(
    plan: Plan, sheet: Sheet, doubted: Collection[str], remarks: Remarks
) -> tuple[Means, ...]:
    """Set each measurement's mean beside the lead's, and warn of doubtful units and codes.

    The columns that are ``doubted`` have had their warning.
    """
    means = []
    for name in filter(sheet.data.__contains__, numeric_columns(plan)):
        lead = plan.measurements.get(name)
        column = sheet.column(name)
        if lead is None and column.holds != "numbers":
            continue
        values = column.numbers()[~column.is_missing]
        if not len(values):
            continue
        if lead is None or not lead.is_signed:
            _warn_of_negative_code(name, values, remarks)
        if lead is None:
            continue
        here = float(np.sum(values / len(values)))  # divided first, so that it cannot overflow
        means.append(Means(name, here, lead.mean, abs(here - lead.mean) / lead.sd))
        if _suggests_other_units(values, lead) and name not in doubted:
            remarks.warn(
                f"{name!r} has a mean of {here:.4g} here, and of about {lead.mean:.4g} at the "
                "lead. Check its units, and reply again if they differ.",
                "other units",
                name,
            )
    return tuple(means)
