"""Filling a missing value from the patient's other covariates, as ``missing="regress"`` does.

Each column has a few predictors. With z their standardised values and R their correlations, its
fill is the conditional mean ``R_jo inverse(R_oo) z_o`` over those that are observed, o. So any
pattern of missing values has its own regression, and no fill rests on another fill.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, Matrix, stored_values
from ..data import MISSING, Column, Sheet, match_levels, read_column


@dataclass(frozen=True)
class FillColumn:
    """How the regressions read one column: as a capped number, or as its levels' indicators."""

    name: str
    centres: tuple[float, ...]  #: of the number, or of each level's indicator but the first's
    sds: tuple[float, ...]
    low: float = 0.0
    high: float = 1.0
    step: float = 0.0  #: the precision that a number was recorded to; 0 if it has none
    #: The commonest comes first. A level that few patients had is not listed, and counts as that.
    levels: tuple[Any, ...] = ()

    @property
    def is_discrete(self) -> bool:
        """Tell whether it has levels, or only two values."""
        return bool(self.levels) or self.high - self.low <= self.step

    def indicators(self, labels: pd.Categorical) -> Floats:
        """Code labels by a column for each level but the first; NaN in a row that has none."""
        codes, _ = match_levels(labels, self.levels)
        indicators = codes[:, None] == np.arange(1, len(self.levels))
        return np.where(codes[:, None] == MISSING, np.nan, indicators)

    def as_recorded(self, numbers: Floats) -> Floats:
        """Round fills as the data were, so that a stage is a stage and an indicator is 0 or 1."""
        if not self.step:
            return numbers
        steps = np.floor(np.round(numbers / self.step, 9) + 0.5)  # a half goes up, however summed
        return np.round(steps * self.step, 10)


class Predictor(NamedTuple):
    """A number, or one of a categorical's indicators."""

    column: FillColumn
    position: int = 0  #: among the column's ``centres``


@dataclass(frozen=True, eq=False)
class FillRegression:
    """The regression of one column on a few predictors, of which any may be missing."""

    column: FillColumn
    predictors: tuple[Predictor, ...]
    with_column: Floats  #: correlations, the predictors by the column's ``centres``
    among_predictors: Floats  #: correlations, positive definite

    def _slopes(self, observed: Mask) -> Floats:
        """Solve ``R_oo b = R_oj`` for each row of ``observed``. A missing predictor gets 0."""
        both_observed = observed[:, :, None] & observed[:, None, :]
        among = np.where(both_observed, self.among_predictors, np.eye(len(self.predictors)))
        return np.linalg.solve(among, observed[:, :, None] * self.with_column)

    def expected(self, z: Floats) -> Floats:
        """Give the column's conditional mean, from rows of standardised predictors."""
        column = self.column
        observed = ~np.isnan(z)
        patterns = observed @ (1 << np.arange(z.shape[1]))
        _, examples, pattern_of_row = np.unique(patterns, return_index=True, return_inverse=True)
        slopes = self._slopes(observed[examples])[pattern_of_row]
        standardised = np.einsum("ik,ikj->ij", np.where(observed, z, 0), slopes)
        return np.clip(column.centres + standardised * column.sds, column.low, column.high)


def columns_read(regressions: Iterable[FillRegression]) -> list[FillColumn]:
    """List the columns that some regressions fill or read."""
    columns = []
    for regression in regressions:
        columns += [regression.column, *(each.column for each in regression.predictors)]
    return list(dict.fromkeys(columns))


class LevelChances(NamedTuple):
    """The probability of each level, in the rows where a categorical is missing."""

    rows: Ints
    chances: Floats  #: those rows by the levels

    def take(self, kept: Ints) -> LevelChances:
        """Keep some of all rows, which are in order, and number them anew."""
        stays = np.isin(self.rows, kept)
        return LevelChances(np.searchsorted(kept, self.rows[stays]), self.chances[stays])


def _with_labels(column: Column, rows: Ints, labels: list[Any]) -> Column:
    """Put labels in some rows of a column, which keeps its type and the order of its levels."""
    if column.holds == "labels":
        values = column.values.array
        unlisted = [label for label in dict.fromkeys(labels) if label not in values.categories]
        values = values.add_categories(unlisted)
        values[rows] = labels
        return replace(column, values=pd.Series(values))
    cells = column.cells.to_numpy(object, copy=True)
    cells[rows] = labels
    return read_column(column.name, pd.Series(cells, dtype=object))


class SheetFills:
    """The regressions' fills for the missing values of one sheet."""

    def __init__(self, regressions: Mapping[str, FillRegression], sheet: Sheet) -> None:
        self._regressions = regressions
        self._sheet = sheet
        self._indicators: dict[FillColumn, Floats] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._regressions

    @functools.cached_property
    def _numbers(self) -> tuple[Matrix, dict[str, int]]:
        """Read the numeric predictors at once, unfilled; give each one's position too."""
        columns = columns_read(self._regressions.values())
        names = list(dict.fromkeys(column.name for column in columns if not column.levels))
        return self._sheet.numbers(names), {name: k for k, name in enumerate(names)}

    def _read(self, predictor: Predictor) -> Floats:
        column = predictor.column
        if column.levels:
            if column not in self._indicators:
                labels = self._sheet.column(column.name).labels()
                self._indicators[column] = column.indicators(labels)
            return self._indicators[column][:, predictor.position]
        block, position = self._numbers
        stored, rows = stored_values(block, position[column.name])
        numbers = np.zeros(len(self._sheet))
        numbers[rows] = stored
        return numbers

    def _expected(self, name: str, rows: Ints) -> Floats:
        regression = self._regressions[name]
        z = np.empty((len(rows), len(regression.predictors)))
        for k, predictor in enumerate(regression.predictors):
            column, position = predictor
            capped = self._read(predictor)[rows].clip(column.low, column.high)
            z[:, k] = (capped - column.centres[position]) / column.sds[position]
        return regression.expected(z)

    def _chances(self, name: str, rows: Ints) -> Floats:
        """Give each level's probability. The commonest has what the others leave."""
        others = self._expected(name, rows)
        commonest = (1 - others.sum(axis=1, keepdims=True)).clip(min=0)
        chances = np.hstack([commonest, others])
        return chances / chances.sum(axis=1, keepdims=True)

    def _likeliest(self, name: str, rows: Ints) -> list[Any]:
        levels = self._regressions[name].column.levels
        # Rounded, so that a tie goes to the earlier level however the sum was taken.
        return [levels[k] for k in self._chances(name, rows).round(9).argmax(axis=1)]

    def numbers(self, name: str, rows: Ints, as_recorded: bool) -> Floats:
        """Fill some rows of a numeric column."""
        column = self._regressions[name].column
        if column.levels:  # another term reads it as a categorical
            labels = pd.Series(self._likeliest(name, rows), dtype=object)
            return read_column(name, labels).numbers()
        numbers = self._expected(name, rows)[:, 0]
        return column.as_recorded(numbers) if as_recorded else numbers

    def column(self, name: str) -> Column:
        """Give a column in which each fill is a value that could have been recorded."""
        column = self._sheet.column(name)
        rows = np.flatnonzero(column.is_missing)
        if name not in self or not len(rows):
            return column
        if self._regressions[name].column.levels:
            return _with_labels(column, rows, self._likeliest(name, rows))
        numbers = column.numbers().copy()
        numbers[rows] = self.numbers(name, rows, as_recorded=True)
        return Column(name, pd.Series(numbers), boolean=column.boolean)

    def level_chances(self, name: str, levels: Iterable[Any]) -> LevelChances | None:
        """Give the chance of each of a factor's ``levels`` where its column is missing, if any."""
        rows = np.flatnonzero(self._sheet.column(name).is_missing)
        if name not in self or not len(rows):
            return None
        levels = list(levels)
        positions = level_positions(self._regressions[name].column, levels)
        if positions is None:
            return None
        return LevelChances(rows, self._chances(name, rows) @ np.eye(len(levels))[positions])


def level_positions(column: FillColumn, levels: list[Any]) -> Ints | None:
    """Find a column's levels among a factor's; None unless it has them all."""
    own = read_column(column.name, pd.Series(column.levels, dtype=object))
    positions, unknown = match_levels(own.labels(), levels)
    return None if unknown or not column.levels else positions
