"""What fills a covariate's missing values. It is learned in training, and replayed on any rows.

A number gets its training median. Inside an expression, a label or an indicator gets its commonest
value. A categorical term gets a separate level, which its ``Levels`` keep. With
``missing="regress"``, those serve only the columns that are too rare to have a regression.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Matrix, stored_values
from ..data import Sheet
from ..formula import Code, Computed, Factor
from .fill_regressions import FillColumn, FillRegression, columns_read
from .learning_fills import FillRules, learn_regressions

#: The values of ``missing=`` that keep the rows.
FILLING = ("impute", "regress")


def _median(block: Matrix, k: int) -> float:
    """Find the median of a column's observed values; 0 if it has none."""
    stored, _ = stored_values(block, k)
    observed = stored[~np.isnan(stored)]
    zeros = block.shape[0] - len(stored)  # those that a sparse column does not store
    if len(observed) < max(zeros, 1):  # it is empty, or mostly zeros
        return 0.0
    return float(np.median(np.concatenate([observed, np.zeros(zeros)])))


def _input_fills(computed: Computed, sheet: Sheet) -> dict[str, Any]:
    """Learn a fill for each input, but those whose missing values the expression tests for."""
    fills = {}
    for name, known in computed.types.items():
        if known.kind in ("category", "date") or name in computed.expression.guarded:
            continue
        values, _ = computed.read(sheet.column(name))
        if values.notna().any():
            fill = values.median() if known.kind == "number" else values.mode().iloc[0]
            fills[name] = fill if isinstance(fill, str) else float(fill)
    return fills


@dataclass(frozen=True)
class InputFills:
    """An imputer's part for one expression. The default fills nothing, as for an outcome."""

    values: Mapping[str, Any] = field(default_factory=dict)
    imputes: bool = False

    def fill(self, name: str, values: pd.Series) -> pd.Series:
        """Fill one input, if it has a fill."""
        return values.fillna(self.values[name]) if name in self.values else values

    def refuses_missing(self, computed: Computed, name: str) -> bool:
        """Tell whether a missing value in this input costs the row."""
        gets_a_level = self.imputes and computed.types[name].kind == "category"
        return not (name in self.values or gets_a_level or computed.handles_missing)


@dataclass(frozen=True)
class Imputer:
    """All that a design fills missing values with. The default fills nothing."""

    imputes: bool = False
    numbers: Mapping[str, float] = field(default_factory=dict)  #: of plain numeric columns
    inputs: Mapping[Code, Mapping[str, Any]] = field(default_factory=dict)  #: of expressions
    #: The training rows behind the fill of each column that had missing values, if that is known.
    observed: Mapping[str, int] = field(default_factory=dict)
    #: By the column that each fills; None unless ``missing="regress"``.
    regressions: Mapping[str, FillRegression] | None = None
    as_recorded: bool = False  #: as in :class:`FillRules`
    #: The columns that a regression reads, although few patients are behind its figures.
    on_few_patients: frozenset[str] = frozenset()

    @classmethod
    def learn(
        cls,
        missing: str,
        sheet: Sheet,
        numbers: Sequence[str],
        block: Matrix,
        computed: Mapping[Code, Computed],
    ) -> Imputer:
        """Learn the medians and modes. ``block`` holds the plain ``numbers`` of the sheet."""
        if missing not in FILLING:
            return cls()
        medians = {name: _median(block, k) for k, name in enumerate(numbers)}
        inputs = {code: _input_fills(each, sheet) for code, each in computed.items()}
        return cls(imputes=True, numbers=medians, inputs=inputs)

    def with_regressions(
        self,
        columns: Sequence[str],
        computed: Mapping[Code, Computed],
        sheet: Sheet,
        rules: FillRules,
    ) -> Imputer:
        """Learn to fill each of the covariates' ``columns`` from the others."""
        regressions = learn_regressions(columns, list(self.numbers), computed, sheet, rules.fewest)
        return replace(self, regressions=regressions, as_recorded=rules.as_recorded)

    @property
    def option(self) -> str:
        """The value of ``missing=`` that learns one like it."""
        if self.regressions is not None:
            return "regress"
        return "impute" if self.imputes else "drop"

    @property
    def regression_columns(self) -> list[FillColumn]:
        """The columns that the regressions fill or read."""
        return columns_read((self.regressions or {}).values())

    def regression(self, name: str) -> FillRegression | None:
        """Give the regression that fills a column, if it has one."""
        return (self.regressions or {}).get(name)

    @property
    def filled_columns(self) -> set[str]:
        """The columns that have a fill, in any term."""
        return set(self.numbers).union(*self.inputs.values(), self.regressions or ())

    def of_inputs(self, code: Code) -> InputFills:
        """Take its part for one expression."""
        return InputFills(self.inputs.get(code, {}), self.imputes)

    def counting(self, rows: int, missing_counts: Mapping[str, int]) -> Imputer:
        """Note how many of the training ``rows`` each fill rests on."""
        if not self.imputes:
            return self
        observed = {name: rows - count for name, count in missing_counts.items()}
        return replace(self, observed=observed)

    def only(self, factors: Collection[Factor], columns: Collection[str]) -> Imputer:
        """Keep what some factors need, with the ``columns`` that they read, and nothing else."""
        numbers = {name: fill for name, fill in self.numbers.items() if name in factors}
        inputs = {code: fills for code, fills in self.inputs.items() if code in factors}
        regressions = self.regressions
        if regressions is not None:
            regressions = {name: regressions[name] for name in columns if name in regressions}
        return replace(self, numbers=numbers, inputs=inputs, regressions=regressions)

    def joined(self, other: Imputer) -> Imputer:
        """Add the fills of further plain columns."""
        regressions = self.regressions
        if regressions is not None:
            regressions = {**(other.regressions or {}), **regressions}
        return replace(
            self,
            numbers={**self.numbers, **other.numbers},
            observed={**self.observed, **other.observed},
            regressions=regressions,
            on_few_patients=self.on_few_patients | other.on_few_patients,
        )
