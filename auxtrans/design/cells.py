"""The covariates' cells in one table: their values, and where their gaps are."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints, Mask, Matrix, stored_values
from ..errors import counted, warn
from .backend import Coded, Numeric
from .columns import read_labels
from .computed import Computed, infinity_error
from .formula import Code, Factor, Term, label
from .table import Table


def column_medians(block: Matrix) -> Floats:
    """Find each column's median without its gaps; 0 if it is empty."""
    medians = np.zeros(block.shape[1])
    for k in range(block.shape[1]):
        stored = stored_values(block, k)[0]
        seen, zeros = stored[~np.isnan(stored)], block.shape[0] - len(stored)
        if len(seen) >= max(zeros, 1):
            medians[k] = np.median(np.concatenate([seen, np.zeros(zeros)]))
    return medians


class Cells:
    """The covariates of one table: their values, and where their gaps are."""

    def __init__(
        self,
        table: Table,
        block: Matrix,
        terms: Sequence[Term],
        numbers: Sequence[str],
        medians: Floats | None,
        computed: dict[Code, Computed],
    ) -> None:
        self._block, self._impute, self._size = block, medians is not None, len(table)
        self._gaps: dict[str, Ints] = {}
        self._lost = np.zeros(len(table), bool)
        with np.errstate(invalid="ignore", over="ignore"):
            suspects = np.flatnonzero(~np.isfinite(block.sum(axis=0))).tolist()
        if infinite := [numbers[k] for k in suspects if np.isinf(stored_values(block, k)[0]).any()]:
            raise infinity_error(infinite)
        for k in suspects:
            stored, rows = stored_values(block, k)
            gap = np.zeros(len(table), bool)
            gap[rows] = np.isnan(stored)
            self._note(numbers[k], gap, self._impute)
            if medians is not None:
                stored[np.isnan(stored)] = medians[k]

        factors = set(itertools.chain.from_iterable(terms)).difference(numbers, computed)
        self._labels = {name: table.column(name) for name in sorted(map(label, factors))}
        for name, values in self._labels.items():
            self._note(name, read_labels(name, values).codes < 0, self._impute)
        self.inputs = {code: each.inputs(table) for code, each in computed.items()}
        for code, each in computed.items():
            for name in each.fills:
                self._note(name, table.column(name).isna().to_numpy(), True)
            for name, gap in each.gaps(self.inputs[code]).items():
                self._note(name, gap, self._impute and each.kinds[name] == "label")

    def _note(self, name: str, gap: Mask, filled: bool) -> None:
        if gap.any():
            self._gaps[name] = np.flatnonzero(gap)
            self._lost |= gap & (not filled)

    def gap_counts(self) -> dict[str, int]:
        """Count each column's gaps, the most first."""
        counts = {name: len(rows) for name, rows in self._gaps.items()}
        return dict(sorted(counts.items(), key=lambda item: -item[1]))

    def complete_rows(self) -> Ints:
        """List the rows with no gap left."""
        return np.flatnonzero(~self._lost)

    def numbers(self, rows: Ints) -> Matrix:
        """Take the plain numeric columns."""
        return self._block if len(rows) == self._size else self._block[rows]

    def values(self, computed: dict[Code, Computed], rows: Ints) -> dict[Factor, Numeric | Coded]:
        """Evaluate every other factor."""
        values: dict[Factor, Numeric | Coded] = {}
        values.update({name: Coded(cells.iloc[rows]) for name, cells in self._labels.items()})
        values.update(
            {code: each.values(self.inputs[code], rows) for code, each in computed.items()}
        )
        return values

    def defined(self, values: dict[Factor, Numeric | Coded], rows: Ints) -> Mask:
        """Mark the rows where every expression has a value, and report the others."""
        keep = np.ones(len(rows), bool)
        for code in self.inputs:
            value = values[code]
            if isinstance(value, Numeric):
                undefined = np.isnan(value.values).any(axis=1)
            else:
                undefined = value.data.isna().to_numpy() & (not self._impute)
            if undefined.any():
                warn(
                    f"{code.text} is undefined in {counted(int(undefined.sum()), 'row')}, which "
                    "cannot be used. Check the range of its input."
                )
                gap = np.zeros(self._size, bool)
                gap[rows[undefined]] = True
                self._note(code.text, gap, False)
                keep &= ~undefined
        return keep
