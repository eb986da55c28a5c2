"""Reading the treatment's two arms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data import (
    Remarks,
    Table,
    column_types,
    event_wording,
    find_level,
    level_counts,
    match_levels,
    read_column,
)
from ..errors import DataError, OptionError, counted, listing
from .patients import FEWEST_IN_ARM

_MOST_ARMS_LISTED = 6
#: If a larger share of rows has no arm, a missing value may have been meant as untreated.
_LARGEST_MISSING_SHARE = 0.1


@dataclass(frozen=True)
class Arms:
    """The treatment's column, and its labels for the control arm and the treated arm."""

    name: str
    labels: tuple[Any, Any]

    @classmethod
    def learn(cls, trial: Table, name: str, treated: Any, remarks: Remarks) -> Arms:
        """Find the two arms. The later one is treated, unless it is called a control."""
        levels = _two_levels(trial, name)
        if treated is None:
            position = _guess_treated_arm(levels, name, remarks)
        else:
            position = _find_treated_arm(levels, treated)
        return cls(name, (levels[1 - position], levels[position]))

    def read(self, table: Table, remarks: Remarks) -> Floats:
        """Return 1 for a treated row, 0 for a control, and NaN for a missing value."""
        codes, unknown = match_levels(_read_arm_labels(table, self.name), self.labels)
        if unknown:
            raise DataError(
                f"The treatment {self.name!r} has {listing(unknown)} in {table.argument}, but the "
                f"trial's arms are {listing(self.labels)}. Code the arms the same way in both, and "
                "leave out any third arm."
            )
        is_missing = codes < 0
        n_missing = int(is_missing.sum())
        if n_missing:
            dropped = counted(n_missing, "row")
            message = f"Dropped {dropped} of {table.argument} with no {self.name!r}."
            remarks.note(message)
            if n_missing > _LARGEST_MISSING_SHARE * len(codes):
                remarks.warn(f"{message} If a missing value means untreated, fill it in.")
        return np.where(is_missing, np.nan, codes)

    def check_sizes(self, treated: Floats, argument: str) -> None:
        """Refuse an arm with too few usable rows."""
        for code, label in enumerate(self.labels):
            count = int((treated == code).sum())
            if count < FEWEST_IN_ARM:
                raise DataError(
                    f"The arm {label!r} of {self.name!r} has only {counted(count, 'usable row')} "
                    f"in {argument}, and each arm needs {FEWEST_IN_ARM}. Check its coding, and "
                    "missing values in the outcome and covariates."
                )


def _read_arm_labels(table: Table, name: str) -> pd.Categorical:
    table.require([name])
    column = read_column(name, table.column(name))
    return column_types.outcome_labels(column).remove_unused_categories()


def _two_levels(trial: Table, name: str) -> list[Any]:
    """Return the treatment's levels in the trial, and refuse any number of them but two."""
    labels = _read_arm_labels(trial, name)
    levels = list(labels.categories)
    if len(levels) != 2:
        counts = level_counts(labels).tolist()
        sizes = [
            f"{level!r} ({counted(count, 'row')})"
            for level, count in zip(levels[:_MOST_ARMS_LISTED], counts, strict=False)
        ]
        raise DataError(
            f"The treatment {name!r} must have two arms, but trial has {len(levels):,}: "
            f"{', '.join(sizes)}. Pass the rows of two arms, or merge arms."
        )
    return levels


def _guess_treated_arm(levels: list[Any], name: str, remarks: Remarks) -> int:
    """Return the position of the level that reads as treated, and warn if that is in doubt."""
    position, is_clear = event_wording.treated_arm(*levels)
    if not is_clear:
        remarks.warn(
            f"The labels of {name!r} do not say which arm is the control, so "
            f"{levels[position]!r} was taken as treated. Pass treated={levels[position]!r} to "
            f"confirm that, or treated={levels[1 - position]!r}."
        )
    return position


def _find_treated_arm(levels: list[Any], treated: Any) -> int:
    """Return the position of the level that the user named as treated."""
    position = find_level("treated", treated, levels)
    if position is None:
        raise OptionError(f"treated must be one of the arms, {listing(levels)}; got {treated!r}.")
    return position
