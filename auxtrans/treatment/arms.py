"""Reading the treatment: its two arms, and the chance of each."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Mask
from ..data import (
    Remarks,
    Table,
    column_types,
    level_counts,
    match_levels,
    read_column,
    read_labels,
    wording,
)
from ..design import Arguments
from ..errors import DataError, OptionError, check_fraction, counted, listing
from .estimator import FEWEST_IN_ARM

#: Standard errors by which the count of treated patients may differ from what the chances give.
_BY_CHANCE = 4.0


def _strata(chance: Floats) -> list[Mask]:
    """List the rows in which to check the chances: all, and then runs of similar chances."""
    everyone = np.ones(len(chance), bool)
    levels = np.unique(chance)
    if len(levels) <= 10:
        return [everyone, *(chance == level for level in levels)]
    quarter = np.digitize(chance, np.quantile(chance, (0.25, 0.5, 0.75)))
    return [everyone, quarter < 2, quarter >= 2, *(quarter == k for k in range(4))]


def _labels(table: Table, name: str) -> pd.Categorical:
    table.require([name])
    return column_types.outcome_labels(
        read_column(name, table.column(name))
    ).remove_unused_categories()


@dataclass(frozen=True)
class Arms:
    """The treatment's column, and its labels for the control arm and the treated arm."""

    name: str
    labels: tuple[Any, Any]

    @classmethod
    def learn(cls, trial: Table, name: str, treated: Any, remarks: Remarks) -> Arms:
        """Find the two arms. The later one is treated, unless it is called a control."""
        found = _labels(trial, name)
        levels = list(found.categories)
        if len(levels) != 2:
            sizes = [
                f"{level!r} ({counted(n, 'row')})"
                for level, n in zip(levels[:6], level_counts(found).tolist(), strict=False)
            ]
            raise DataError(
                f"The treatment {name!r} must have two arms, but trial has {len(levels):,}: "
                f"{', '.join(sizes)}. Pass the rows of two arms, or merge arms."
            )
        if treated is None:
            at, clear = wording.treated_arm(*levels)
            if not clear:
                remarks.warn(
                    f"The labels of {name!r} do not say which arm is the control, so "
                    f"{levels[at]!r} was taken as treated. Pass treated={levels[at]!r} to confirm "
                    f"that, or treated={levels[1 - at]!r}."
                )
        else:
            (at,), _ = match_levels(
                read_labels("treated", pd.Series([treated], dtype=object)), levels
            )
            if at < 0:
                raise OptionError(
                    f"treated must be one of the arms, {listing(levels)}; got {treated!r}."
                )
        return cls(name, (levels[1 - at], levels[at]))

    def read(self, table: Table, remarks: Remarks) -> Floats:
        """Give 1 for a treated row, 0 for a control, and NaN for a missing value."""
        codes, unknown = match_levels(_labels(table, self.name), self.labels)
        if unknown:
            raise DataError(
                f"The treatment {self.name!r} has {listing(unknown)} in {table.argument}, but the "
                f"trial's arms are {listing(self.labels)}. Code the arms the same way in both, and "
                "leave out any third arm."
            )
        if gaps := int((codes < 0).sum()):
            message = f"Dropped {counted(gaps, 'row')} of {table.argument} with no {self.name!r}."
            remarks.note(message)
            if gaps > 0.1 * len(codes):
                remarks.warn(f"{message} If a missing value means untreated, fill it in.")
        return np.array([0, 1, np.nan])[codes]

    def check_sizes(self, treated: Floats, argument: str) -> None:
        """Refuse an arm with too few usable rows."""
        for code, label in enumerate(self.labels):
            if (count := int((treated == code).sum())) < FEWEST_IN_ARM:
                raise DataError(
                    f"The arm {label!r} of {self.name!r} has only {counted(count, 'usable row')} "
                    f"in {argument}, and each arm needs {FEWEST_IN_ARM}. Check its coding, and "
                    "missing values in the outcome and covariates."
                )

    def chances(self, propensity: Any, arguments: Arguments, treated: Floats) -> Floats:
        """Give each trial row's chance of treatment."""
        if propensity is None:
            return np.full(len(treated), np.nanmean(treated) if np.isfinite(treated).any() else 0.5)
        if isinstance(propensity, numbers.Real):
            check_fraction("propensity", propensity)
        chance = arguments.numbers("propensity", propensity)
        if not ((chance > 0) & (chance < 1)).all():
            raise DataError(
                f"propensity must lie strictly between 0 and 1, but runs from {chance.min():g} to "
                f"{chance.max():g}. Give chances, not percentages, and leave out rows that were "
                "not randomised."
            )
        known = ~np.isnan(treated)
        self._check_chances(chance[known], treated[known], arguments)
        return chance

    def _check_chances(self, chance: Floats, treated: Floats, arguments: Arguments) -> None:
        """Warn if the arms do not bear the chances out, in all rows or where the chances differ."""
        for rows in _strata(chance) if len(chance) else ():
            stated = chance[rows]
            # The continuity correction keeps a small stratum from warning by chance.
            excess = abs(treated[rows].sum() - stated.sum()) - 0.5 * (not rows.all())
            if excess > _BY_CHANCE * np.sqrt(stated @ (1 - stated)):
                table = arguments.tables[0].argument
                where = "" if rows.all() else f" in {counted(len(stated), 'row')} of {table}"
                arguments.remarks.warn(
                    f"propensity averages {stated.mean():.2f}{where}, but "
                    f"{treated[rows].mean():.0%} of {'those' if where else table} had {self.name} "
                    f"= {self.labels[1]!r}. It must be each row's chance of that arm, whichever "
                    "arm the row had; treated= names another."
                )
                return
