"""What every job of the results starts from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, is_present
from ..data import Remarks, Sheet
from ..design import UNSEEN, Arguments
from ..errors import DataError, OptionError, UnavailableError, check_choice, counted, listing
from ..estimators import negative_transfer
from ..fitting import Record, Training
from ..runtime import serial_blas
from ..validation import Heldout, with_forecast


@dataclass(frozen=True)
class Scored:
    """The rows of a sheet that have both a target and a prediction."""

    sheet: Sheet
    rows: Ints
    heldout: Heldout  #: their targets and scores, as the measures take them
    has_unseen: bool = False  #: some had a level that training never saw, which was replaced


def refuse_without_data(**given: Any) -> None:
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
        """Return the training rows, or say that the ``purpose`` needs them."""
        if self._training is None:
            raise UnavailableError(
                f"{purpose} needs the training rows, which a loaded rule does not hold and "
                "remove_data() removes. Pass data where that is possible, or fit again."
            )
        return self._training

    def _with_signs(self) -> Record:
        """Return the record with its signs of a poor fit, which are looked for on first use.

        They are for people to read. Refits are never read, so they skip this work.
        """
        record = self._record
        training = self._training
        if record.trouble_signs is not None or training is None:
            return record
        if record.method.chooses_k and len(training.component_rows) > 1:
            with serial_blas():
                signs = negative_transfer.signs_of_trouble(
                    training.setup, record.estimate, training.component_rows
                )
            self._record = replace(record, trouble_signs=signs)
        return self._record

    def _sheet(self, data: Any) -> Sheet:
        return self._rule.sheet(data, self._record.auxiliaries)

    def _read_target(self, sheet: Sheet, data: Any, endog: Any, remarks: Remarks) -> Floats:
        """Read the target of new rows: from ``endog`` if it is given, or else from the sheet."""
        target = self._rule.target
        if endog is None:
            y = self._rule.read_target(sheet, remarks)
        else:
            given = endog if isinstance(data, pd.DataFrame) else np.asarray(endog)
            y = target.read_given(given, sheet.data.index)
        target.check(y, remarks)
        return y

    def _score_rows(
        self,
        data: Any,
        endog: Any = None,
        weights: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        horizon: Any = None,
    ) -> Scored:
        """Score the rows of ``data`` that have a target; with None, the training rows."""
        check_choice("unseen", unseen, UNSEEN)
        if data is None:
            refuse_without_data(endog=endog, weights=weights, offset=offset)
            scored = self._score_training_rows()
        else:
            scored = self._score_new_rows(data, endog, weights, offset, unseen)
        return replace(scored, heldout=with_forecast(scored.heldout, self._rule, horizon))

    def _score_training_rows(self) -> Scored:
        training = self._rows_for("Scoring with no data")
        data = training.data
        sample = training.setup.sample
        has_target = data.has_target
        heldout = Heldout(
            family=self._rule.family,
            y=data.y[has_target],
            score=training.score(self._rule),
            offset=sample.offset[has_target],
            weights=sample.weights[has_target],
        )
        return Scored(training.sheet, data.rows[has_target], heldout)

    def _score_new_rows(
        self, data: Any, endog: Any, weights: Any, offset: Any, unseen: str
    ) -> Scored:
        rule = self._rule
        sheet = self._sheet(data)
        with Remarks() as remarks:
            y = self._read_target(sheet, data, endog, remarks)
            offsets = rule.offsets(sheet, remarks, offset, y)
            score = rule.score(sheet, remarks, unseen) + offsets
            if rule.strata is not None:
                y = rule.family.with_strata(y, rule.strata_of(sheet, remarks, unseen))
            row_weights = Arguments(sheet.tables, remarks).weights(weights)
            if row_weights is None:
                row_weights = np.ones(len(sheet))
            usable = is_present(y) & ~np.isnan(score)
            rows = np.flatnonzero(usable & (row_weights > 0))
            if not len(rows):
                raise DataError(
                    f"No row of data has both the target {rule.target.name!r} and every covariate."
                )
            if not usable.all():
                left_out = counted(int((~usable).sum()), "row")
                remarks.warn(f"Left out {left_out} with no target or no prediction.")
        heldout = Heldout(rule.family, y, score, offsets, row_weights)
        has_unseen = remarks.has("unseen") and unseen == "commonest"
        return Scored(sheet, rows, heldout.take(rows), has_unseen)
