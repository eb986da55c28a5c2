"""Checking the design columns of new rows for codes such as 9999, and for changed units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask, Matrix, as_dense, column_ends
from ..data import Remarks, Sheet, plausibility
from ..design import Covariates
from ..errors import listing
from .column_summary import ColumnSummary
from .ranges import beyond_any_tail

#: A column has shifted if every row is this many standard deviations to one side of its mean.
_SHIFT_IN_SDS = 4
#: In fewer rows than this, no shift is reported.
_FEWEST_ROWS_FOR_A_SHIFT = 10


@dataclass(frozen=True)
class DesignCheck:
    """Compares new rows with training. Each array has an entry for each of ``covariates.names``."""

    covariates: Covariates
    summary: ColumnSummary
    used: Mask  #: its coefficient is not 0

    def warn_if_far_outside(self, x: Matrix, sheet: Sheet, remarks: Remarks) -> set[str]:
        """Warn of design columns that are unlike those of training; name the inputs in doubt."""
        ends = column_ends(x)
        with np.errstate(over="ignore"):
            least_z, greatest_z = (ends - self.summary.centre) / self.summary.sd
        furthest = np.maximum(-least_z, greatest_z)
        nearest = np.maximum(least_z, -greatest_z)  # positive if all rows are on one side

        far = self.used & (furthest > self._limit)
        if far.any():
            self._warn_of_far_values(far, x, sheet, remarks)

        others = self.used & ~far
        shifted = others & (least_z < greatest_z) & (nearest > _SHIFT_IN_SDS)
        shifted &= x.shape[0] >= _FEWEST_ROWS_FOR_A_SHIFT
        if shifted.any():
            self._warn_of_shift(shifted, remarks)

        coded = self._warn_of_missing_codes(others, x, ends, remarks)
        return set(self._inputs_of(far | shifted | coded))

    @property
    def _limit(self) -> float:
        """The distance from the mean, in standard deviations, beyond which a value is far."""
        return beyond_any_tail(self.summary.rows)

    def _warn_of_far_values(self, far: Mask, x: Matrix, sheet: Sheet, remarks: Remarks) -> None:
        """Warn of each input of the ``far`` columns, with the first column as the example."""
        first = np.flatnonzero(far)[0]
        column_name = self.covariates.names[first]
        row = np.abs(as_dense(x[:, [first]]) - self.summary.centre[first]).argmax()
        first_inputs = self._inputs_of(np.arange(len(far)) == first)
        within = "" if first_inputs == [column_name] else f" in {column_name}"
        for name in (*first_inputs, *self._inputs_of(far)):
            remarks.warn(
                f"{name!r} has values over {self._limit:.0f} standard deviations from the training "
                f"mean{within}, as in {sheet.describe_row(row)}, which may dominate those rows' "
                "predictions. Check its units, and look for codes such as 9999.",
                "far",
                name,
            )

    def _warn_of_shift(self, shifted: Mask, remarks: Remarks) -> None:
        names = [self.covariates.names[k] for k in np.flatnonzero(shifted)]
        remarks.warn(
            f"{listing(names)} is over {_SHIFT_IN_SDS} standard deviations from its training mean "
            "in every row. Check its units and its coding."
        )

    def _warn_of_missing_codes(
        self, candidates: Mask, x: Matrix, ends: Floats, remarks: Remarks
    ) -> Mask:
        """Look for codes such as 999 in the plain numeric ``candidates``; mark those with one."""
        plain = set(self.covariates.numbers) - self.covariates.binary
        is_plain = np.array([name in plain for name in self.covariates.names], bool)
        columns = np.flatnonzero(candidates & is_plain)
        names = [self.covariates.names[k] for k in columns]
        with_codes = plausibility.warn_of_missing_codes(
            names, x[:, columns], remarks, ends[:, columns]
        )
        coded = np.zeros_like(candidates)
        coded[columns[with_codes]] = True
        return coded

    def _inputs_of(self, columns: Mask) -> list[str]:
        """List the data's columns behind some design columns."""
        if not columns.any():
            return []
        chosen = columns.tolist()
        spans = self.covariates.spans()
        terms = [term for term, span in spans.items() if any(chosen[span.start : span.stop])]
        return self.covariates.reads(terms)
