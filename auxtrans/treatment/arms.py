"""Reading the treatment: its two arms, and the chance of each."""

from __future__ import annotations

import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..design.columns import outcome_labels, read_column
from ..design.labels import fold, level_counts, match_levels, read_labels
from ..design.remarks import Remarks
from ..design.rows import row_values
from ..design.table import Table
from ..errors import DataError, OptionError, check_fraction, counted, listing
from ..estimators.benefit import FEWEST_IN_ARM

_CONTROL = re.compile(
    r"\b(controls?|ctrl|placebo|pbo|sham|none|no|not|non|without|usual|standard|soc|tau|untreated"
    r"|comparator|wait(ing)? ?list|observation)\b"
)


def _is_control(label: Any) -> bool:
    return bool(_CONTROL.search(fold(str(label)).replace("_", " ")))


def _labels(table: Table, name: str) -> pd.Categorical:
    table.require([name])
    return outcome_labels(read_column(name, table.column(name))).remove_unused_categories()


@dataclass(frozen=True)
class Arms:
    """The treatment's column, and its labels for the control arm and the treated arm."""

    name: str
    labels: tuple[Any, Any]

    @classmethod
    def learn(cls, trial: Table, name: str, treated: Any) -> Arms:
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
                f"{', '.join(sizes)}. "
                "Pass the rows of two arms, or merge arms."
            )
        at = int(_is_control(levels[0]) or not _is_control(levels[1]))
        if treated is not None:
            (at,), _ = match_levels(
                read_labels("treated", pd.Series([treated], dtype=object)), levels
            )
            if at < 0:
                raise OptionError(
                    f"treated must be one of the arms, {listing(levels)}; got {treated!r}."
                )
        return cls(name, (levels[1 - at], levels[at]))

    def read(self, table: Table, remarks: Remarks) -> Floats:
        """Give 1 for a treated row, 0 for a control, and NaN for a gap."""
        codes, unknown = match_levels(_labels(table, self.name), self.labels)
        if unknown:
            raise DataError(
                f"The treatment {self.name!r} has {listing(unknown)} in {table.argument}, but the "
                "trial's arms are "
                f"{listing(self.labels)}. Code the arms the same way in both, and leave out any "
                "third arm."
            )
        if gaps := int((codes < 0).sum()):
            message = f"Dropped {counted(gaps, 'row')} of {table.argument} with no {self.name!r}."
            remarks.note(message)
            if gaps > 0.1 * len(codes):
                remarks.warn(f"{message} If a gap means untreated, fill it in.")
        return np.array([0, 1, np.nan])[codes]

    def check_sizes(self, treated: Floats, argument: str) -> None:
        """Refuse an arm with too few usable rows."""
        for code, label in enumerate(self.labels):
            if (count := int((treated == code).sum())) < FEWEST_IN_ARM:
                raise DataError(
                    f"The arm {label!r} of {self.name!r} has only {counted(count, 'usable row')} "
                    f"in {argument}, and "
                    f"each arm needs {FEWEST_IN_ARM}. Check its coding, and gaps in the outcome "
                    "and covariates."
                )

    def chances(self, propensity: Any, trial: Table, treated: Floats, remarks: Remarks) -> Floats:
        """Give each trial row's chance of treatment."""
        if propensity is None:
            return np.full(len(trial), np.nanmean(treated))
        if isinstance(propensity, numbers.Real):
            check_fraction("propensity", propensity)
            chance = np.full(len(trial), float(propensity))
        else:
            chance = read_column(
                "propensity", row_values("propensity", propensity, trial, None)
            ).numbers()
            if not ((chance > 0) & (chance < 1)).all():
                raise DataError(
                    f"propensity must lie strictly between 0 and 1, but runs from {chance.min():g} "
                    f"to {chance.max():g}. "
                    "Give chances, not percentages, and leave out rows that were not randomised."
                )
        known = chance[~np.isnan(treated)]
        if abs(np.nansum(treated) - known.sum()) > 4 * np.sqrt(known @ (1 - known)):
            remarks.warn(
                f"propensity averages {known.mean():.2f}, but {np.nanmean(treated):.0%} of "
                f"{trial.argument} had "
                f"{self.name} = {self.labels[1]!r}. It must be the chance of that arm; treated= "
                "names another."
            )
        return chance
