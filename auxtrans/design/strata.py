"""The strata of a Cox model, each of which has its own baseline hazard."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, is_present
from ..data import MISSING, UNKNOWN, Remarks, Sheet, column_types, level_counts, match_levels
from ..errors import DataError, counted, listing
from ..families import Family
from .factors import MISSING_LEVEL, Levels
from .inputs import report_unseen
from .outcomes import Variable
from .row_arguments import crossed

_NO_LEVELS = Levels((), 0)
#: Each has a curve in the rule, so more than this are matched sets or a measurement.
_MOST_STRATA = 1000


@dataclass(frozen=True)
class Strata:
    """The combinations of some variables' labels. It has ``levels`` once it has learned them."""

    variables: tuple[Variable, ...]
    imputes: bool  #: a missing label is a stratum of its own, or else counts as the commonest
    levels: Levels = _NO_LEVELS

    @property
    def name(self) -> str:
        """The names of its variables."""
        return ", ".join(variable.name for variable in self.variables)

    def _labels(self, sheet: Sheet, remarks: Remarks) -> pd.Categorical:
        parts = []
        for variable in self.variables:
            column = variable.read(sheet, remarks)
            values = column.values if column.declared else column.cells
            parts.append(column_types.read_categories(variable.name, values, remarks))
        return crossed(parts)

    def lacks_label(self, sheet: Sheet, remarks: Remarks) -> Mask:
        """Mark the rows that can be given no stratum."""
        return np.asarray(self._labels(sheet, remarks).isna()) & (not self.imputes)

    def usable(self, sheet: Sheet, has_target: Mask, refuses: bool, remarks: Remarks) -> Mask:
        """Mark the rows that have a stratum or need none; note the others, or refuse them."""
        lacking = self.lacks_label(sheet, remarks) & has_target
        count = counted(int(lacking.sum()), "row")
        if lacking.any() and (refuses or lacking[has_target].all()):
            raise DataError(
                f"The stratum {self.name!r} is missing in {count}. Fill it, or pass "
                "missing='regress' to make those rows a stratum of their own."
            )
        if lacking.any():
            remarks.note(f"Dropped {count} for missing values in the stratum {self.name!r}.")
        return ~lacking

    def learned(
        self, sheet: Sheet, family: Family, y: Floats, remarks: Remarks
    ) -> tuple[Strata, Floats]:
        """Learn the levels of the rows with a target, and write each row's stratum into ``y``."""
        has_target = is_present(y)
        labels = self._labels(sheet, remarks)[has_target].remove_unused_categories()
        if labels.isna().any():
            count = counted(int(labels.isna().sum()), "row")
            remarks.note(
                f"The stratum {self.name!r} is missing in {count}, which share the baseline "
                f"hazard {MISSING_LEVEL!r}."
            )
            labels = labels.add_categories(MISSING_LEVEL).fillna(MISSING_LEVEL)
        counts = level_counts(labels)
        if counts.max() < 2 or len(counts) > _MOST_STRATA:
            raise DataError(
                f"{self.name!r} has {len(counts):,} different values in {counts.sum():,} rows, too "
                "many for each to have a baseline hazard. Give strata() a column with a few "
                "levels, or cut this one."
            )
        levels = Levels(tuple(labels.categories), int(counts.argmax()), tuple(counts.tolist()))
        codes = np.full(len(sheet), MISSING)
        codes[has_target] = labels.codes
        learned = replace(self, levels=levels)
        learned._warn_of_no_events(codes, family.observed(y), remarks)
        return learned, family.with_strata(y, codes)

    def _warn_of_no_events(self, codes: Ints, events: Floats, remarks: Remarks) -> None:
        """Name the strata in which no row has the event."""
        with_events = set(codes[events > 0].tolist())
        if empty := [level for k, level in enumerate(self.levels.values) if k not in with_events]:
            message = (
                f"The stratum {listing(empty)} has no events, so its patients get a risk of 0."
            )
            remarks.note(message)
            remarks.warn(f"{message} Merge it with another, or make {self.name} a covariate.")

    def read(self, sheet: Sheet, remarks: Remarks, unseen: str) -> Ints:
        """Give each row's stratum, which is negative if it has none."""
        codes, unknown = match_levels(self._labels(sheet, remarks), self.levels.values)
        if unknown:
            report_unseen(self.name, unknown, self.levels.values, unseen, remarks)
        stays = np.where(codes == UNKNOWN, unseen == "missing", not self.imputes)
        return np.where(stays, codes, self.levels.fill(codes))
