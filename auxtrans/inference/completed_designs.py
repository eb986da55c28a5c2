"""Completing a dataset's covariates many times, with draws that use its outcomes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Matrix, as_dense, take_rows
from ..data import Column, Remarks, Sheet
from ..design import Covariates, Dataset
from ..errors import DataError, collected_warnings
from ..estimators import Sample
from ..formula import MissingIndicator, Term
from ..solvers import regress
from .chained_equations import ChainedEquations, Incomplete

#: A categorical that has no main effect predicts the others by this many levels at most.
_MOST_LEVELS = 30
#: A variable's slope on the target varies with at most this many of the columns it interacts with.
_MOST_PARTNERS = 4


def filled_columns(data: Dataset, sheet: Sheet) -> list[str]:
    """List the covariates whose missing values were filled, in the rows of ``sheet``."""
    if not data.covariates.imputer.imputes:
        return []
    read = data.covariates.reads(data.covariates.terms)
    incomplete = [name for name in read if name in data.missing_counts]
    return [name for name in incomplete if sheet.column(name).is_missing.any()]


def _functions_of_target(sample: Sample, rows: Ints) -> Floats:
    """Give the functions of the target on which a covariate depends, if the model is right.

    They are the target, its stabilised form, and its residual with no covariates. For a time to an
    event those span the event and the cumulative hazard, as White and Royston (2009) advise.
    """
    family = sample.family
    y = sample.y[rows]
    offset = sample.offset[rows]
    ones = np.ones(len(rows))
    residual = regress(ones[:, None], y, ones, family, offset=offset).residual
    functions = [family.observed(y), residual, family.variance_stabilised(y, offset)]
    distinct: list[Floats] = []
    for function in functions:
        if np.ptp(function) and all(
            abs(np.corrcoef(function, each)[0, 1]) < 0.999 for each in distinct
        ):
            distinct.append(function)
    return np.reshape(distinct, (-1, len(rows))).T


def _design_features(sample: Sample, rows: Ints) -> Floats:
    """Give the offset, the weights and the strata, on which missingness may depend too."""
    strata = sample.family.stratum_of(sample.y[rows])
    in_stratum = strata[:, None] == np.unique(strata)[1:]
    return np.column_stack([sample.offset[rows], np.log(sample.weights[rows]), in_stratum])


class _Features:
    """Gathers the columns through which some rows' variables predict each other."""

    def __init__(self, covariates: Covariates, x: Floats, incomplete: list[str]) -> None:
        self._covariates = covariates
        self._blocks = [x]
        self._width = x.shape[1]
        self.own: dict[str, list[int]] = {name: [] for name in incomplete}
        self.terms: dict[str, list[Term]] = {name: [] for name in incomplete}
        self._spans = covariates.spans()
        for term, span in self._spans.items():
            columns = covariates.reads([term])
            lacking = [name for name in columns if name in self.own]
            is_indicator = isinstance(term[0], MissingIndicator)
            if lacking and (is_indicator or len(columns) > 1):
                x[:, span] = 0  # it would keep the fill that the draws replace
            elif lacking:
                self.own[lacking[0]] += span
            for name in [] if is_indicator else lacking:
                self.terms[name].append(term)

    def add(self, block: Floats) -> Ints:
        """Add some columns, and give their positions."""
        self._blocks.append(block)
        self._width += block.shape[1]
        return np.arange(self._width - block.shape[1], self._width)

    def matrix(self) -> Floats:
        """Join all the columns."""
        return np.hstack(self._blocks)

    def _partners(self, name: str) -> tuple[int, ...]:
        """List the columns of the main effects that a variable interacts with."""
        partners: list[int] = []
        for term in self.terms[name]:
            for factor in term:
                if name not in self._covariates.reads([(factor,)]):
                    partners += self._spans.get((factor,), ())
        return tuple(dict.fromkeys(partners))[:_MOST_PARTNERS]

    def variable(self, column: Column) -> Incomplete:
        """Describe an incomplete covariate."""
        name = column.name
        own = np.array(self.own[name], int)
        partners = self._partners(name)
        if not self._is_number(column):
            codes = column.labels().codes
            if not len(own):
                commonest = np.argsort(-np.bincount(codes[codes >= 0]))[1:_MOST_LEVELS]
                own = self.add(1.0 * (codes[:, None] == commonest))
            return Incomplete(np.where(codes < 0, np.nan, codes), own, True, partners=partners)
        values = column.numbers()
        is_plain = all(name not in each.types for each in self._covariates.computed.values())
        if not len(own):
            own = self.add(_with_mean(values))
        elif len(own) == 1 and not is_plain:
            # It is drawn on the scale on which the model has it, such as its logarithm.
            on_scale = np.where(np.isnan(values), np.nan, self._blocks[0][:, own[0]])
            if _is_one_to_one(values, on_scale):
                values = on_scale
        return Incomplete(values, own, takes_any_number=is_plain, partners=partners)

    def _is_number(self, column: Column) -> bool:
        """Tell whether a covariate is read as a number, and has more than two values."""
        covariates = self._covariates
        name = column.name
        readers = [each for each in covariates.computed.values() if name in each.types]
        if name in covariates.levels or any(each.types[name].kind != "number" for each in readers):
            return False
        return len(np.unique(column.numbers()[~column.is_missing])) > 2


def _with_mean(values: Floats) -> Floats:
    """Make a variable a feature, with its mean until its missing values are drawn."""
    return np.where(np.isnan(values), np.nanmean(values), values)[:, None]


def _is_one_to_one(values: Floats, transformed: Floats) -> bool:
    return len(np.unique(values)) == len(np.unique(transformed))


@dataclass(frozen=True)
class _Part:
    """The chain of the rows that have a target, or of those that have none."""

    rows: Ints  #: in the sheet
    names: list[str]  #: of the covariates that are the chain's first variables
    chain: ChainedEquations


def _part(data: Dataset, sample: Sample, sheet: Sheet, rows: Ints) -> _Part:
    """Set up the chain for some rows of the dataset, which all have a target or all lack it."""
    sheet = sheet.take(data.rows[rows])
    names = filled_columns(data, sheet)
    features = _Features(data.covariates, np.array(as_dense(take_rows(data.x, rows))), names)
    names = [name for name in names if not sheet.column(name).is_missing.all()]
    variables = [features.variable(sheet.column(name)) for name in names]
    for values in data.aux[:, rows]:
        is_missing = np.isnan(values)
        if not is_missing.all():
            own = features.add(_with_mean(values))
            if is_missing.any() and names:
                variables.append(Incomplete(values, own, takes_any_number=True))
    of_target: Floats = np.empty((len(rows), 0))
    if data.has_target[rows[0]]:
        of_target = _functions_of_target(sample, rows)
        features.add(_design_features(sample, rows))
    return _Part(
        data.rows[rows], names, ChainedEquations.of(variables, features.matrix(), of_target)
    )


def _with_draws(column: Column, rows: Ints, variable: Incomplete, drawn: Floats | Ints) -> Column:
    """Complete some ``rows`` of a column."""
    missing_rows = rows[variable.is_missing]
    if variable.takes_any_number:
        numbers = column.numbers().copy()
        numbers[missing_rows] = drawn
        return Column(column.name, pd.Series(numbers))
    copied = np.arange(len(column.values))
    copied[missing_rows] = rows[drawn.astype(int)]
    return column.take(copied)


class Completer:
    """Draws the missing covariates of the rows with a target, and if asked, of the others too."""

    def __init__(self, data: Dataset, sample: Sample, sheet: Sheet, use_source: bool) -> None:
        self._data = data
        self._sheet = sheet
        sides = [data.has_target, ~data.has_target] if use_source else [data.has_target]
        self._parts = [_part(data, sample, sheet, np.flatnonzero(side)) for side in sides]

    def design(self, rng: np.random.Generator, check: Callable[[], None]) -> Matrix:
        """Build one completed design. Knots, levels and the like stay as they were learned."""
        data = self._data
        sheet = self._sheet
        for part in self._parts:
            draws = zip(part.names, part.chain.variables, part.chain.draw(rng, check), strict=False)
            completed = [
                _with_draws(sheet.column(name), part.rows, variable, drawn)
                for name, variable, drawn in draws
            ]
            sheet = sheet.with_columns(completed)
        with collected_warnings():  # the fit has given them
            covariates = replace(data.covariates, binary=frozenset())
            design = covariates.build(sheet.take(data.rows), Remarks(), "commonest")
        if len(design.rows) < len(data.rows):
            raise DataError(
                "A term is undefined for some of the values that imputations= drew. Compute that "
                "term as a column before fitting, so that it is imputed itself."
            )
        return design.x
