"""The outcomes of some rows, from their columns to the auxiliaries' numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..data import Column, Remarks, Sheet
from .outcomes import Auxiliary, Variable, is_missing_in_any, read_auxiliary, read_auxiliary_time


@dataclass(frozen=True)
class RawOutcomes:
    """The target and the auxiliaries in some rows, before they are turned into numbers."""

    target_variable: Variable
    target: list[Column]
    auxiliaries: list[list[Column]]  #: each is one column, or a time and a status
    auxiliary_names: list[str]

    def take(self, rows: Ints) -> RawOutcomes:
        """Keep some rows."""
        target = [column.take(rows) for column in self.target]
        auxiliaries = [[column.take(rows) for column in each] for each in self.auxiliaries]
        return replace(self, target=target, auxiliaries=auxiliaries)

    def all_missing(self) -> Mask:
        """Mark the rows that have neither the target nor any auxiliary."""
        return np.all(
            [is_missing_in_any(each) for each in (self.target, *self.auxiliaries)], axis=0
        )

    def read_auxiliaries(
        self, sheet: Sheet, remarks: Remarks
    ) -> tuple[tuple[Auxiliary, ...], Floats, dict[int, Floats]]:
        """Return the auxiliaries, their values, and by position those that are event times."""
        auxiliaries = []
        values = np.empty((len(self.auxiliaries), len(sheet)))
        times = {}
        for k, columns in enumerate(self.auxiliaries):
            if len(columns) == 1:
                auxiliary, values[k] = read_auxiliary(columns[0], sheet, remarks)
            else:
                auxiliary = Auxiliary(self.auxiliary_names[k])
                values[k], y = read_auxiliary_time(auxiliary.name, columns, sheet, remarks)
                if y is not None:
                    times[k] = y
            auxiliaries.append(auxiliary)
        return tuple(auxiliaries), values, times
