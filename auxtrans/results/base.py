"""What every job of the results starts from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, is_present
from ..data import Remarks, Sheet
from ..design import UNSEEN, Arguments
from ..errors import DataError, OptionError, UnavailableError, check_choice, counted, listing
from ..estimators import cautions
from ..families import Family
from ..fitting import Record, Training
from ..runtime import serial_blas
from ..validation import Heldout


@dataclass(frozen=True)
class Scored:
    """Rows that have both a target and a prediction."""

    y: Floats
    score: Floats  #: with the offset
    offset: Floats
    weights: Floats
    rows: Ints
    sheet: Sheet

    def heldout(self, family: Family, groups: Ints | None = None) -> Heldout:
        """Take them as the measures do."""
        return Heldout(family, self.y, self.score, self.offset, self.weights, groups)


def refuse_without_data(given: Mapping[str, Any]) -> None:
    """Refuse the arguments that describe new rows, where there are none."""
    if names := [name for name, value in given.items() if value is not None]:
        raise OptionError(
            f"{listing(names)} is for new data. The training rows keep what the fit was given."
        )


class ResultsBase:
    """A record, and the training rows if they are still there."""

    def __init__(self, record: Record, training: Training | None = None) -> None:
        self._record = record
        self._rule = record.rule
        self._training = training
        self.nobs = record.nobs
        self.nobs_source = record.nobs_source
        self.converged = record.estimate.converged
        self.random_state = record.random_state
        self.method = record.method_name
        self.notes = record.notes
        self.family = record.rule.family.name
        self.loss = record.rule.family.loss_name

    def _rows_for(self, purpose: str) -> Training:
        if self._training is None:
            raise UnavailableError(
                f"{purpose} needs the training rows, which a loaded rule does not hold and "
                "remove_data() removes. Pass data where that is possible, or fit again."
            )
        return self._training

    def _with_signs(self) -> Record:
        """Give the record for people to read. Refits are never read, so they skip this work."""
        record = self._record
        training = self._training
        if (
            record.trouble_signs is None
            and training
            and record.method.chooses_k
            and len(training.component_rows) > 1
        ):
            with serial_blas():
                signs = cautions.signs_of_trouble(
                    training.setup, record.estimate, training.component_rows
                )
            self._record = replace(record, trouble_signs=signs)
        return self._record

    def _sheet(self, data: Any) -> Sheet:
        return self._rule.sheet(data, self._record.auxiliaries)

    def _truth(self, sheet: Sheet, data: Any, endog: Any, remarks: Remarks) -> Floats:
        target = self._rule.target
        if endog is None:
            y = self._rule.truth(sheet, remarks)
        else:
            given = endog if isinstance(data, pd.DataFrame) else np.asarray(endog)
            y = target.read_given(given, sheet.data.index)
        target.check(y, remarks)
        return y

    def _scored(
        self,
        data: Any,
        endog: Any = None,
        weights: Any = None,
        offset: Any = None,
        unseen: str = "raise",
    ) -> Scored:
        """Score the rows of ``data`` that have a target; by default, the training rows."""
        check_choice("unseen", unseen, UNSEEN)
        rule = self._rule
        if data is None:
            refuse_without_data({"endog": endog, "weights": weights, "offset": offset})
            training = self._rows_for("This")
            used = training.data
            sample = training.setup.sample
            rows = np.flatnonzero(used.has_target)
            score = rule.linear(used.x) + sample.offset
            parts = (values[rows] for values in (used.y, score, sample.offset, sample.weights))
            return Scored(*parts, used.rows[rows], training.sheet)  # type: ignore[call-arg, arg-type]
        sheet = self._sheet(data)
        with Remarks() as remarks:
            y = self._truth(sheet, data, endog, remarks)
            offsets = rule.offsets(sheet, remarks, offset, y)
            score = rule.score(sheet, remarks, unseen) + offsets
            usable = is_present(y) & ~np.isnan(score)
            mass = Arguments(sheet.tables, remarks).weights(weights)
            mass = np.ones(len(sheet)) if mass is None else mass
            if not len(rows := np.flatnonzero(usable & (mass > 0))):
                raise DataError(
                    f"No row of data has both the target {rule.target.name!r} and every covariate."
                )
            if not usable.all():
                left_out = counted(int((~usable).sum()), "row")
                remarks.warn(f"Left out {left_out} with no target or no prediction.")
        return Scored(y[rows], score[rows], offsets[rows], mass[rows], rows, sheet)
