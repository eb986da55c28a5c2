"""Testing whether a hazard ratio changes over time, as Grambsch and Therneau do.

A column x is added to the fitted model as ``x g(t)``, with g the Kaplan-Meier risk just before t,
and its score test is taken. This is the test of R's ``cox.zph``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..arrays import Floats, Ints, Matrix, dense_columns, totals_by
from ..families import Family, event_times
from ..solvers import regress

#: With this many events for each column, all the terms are fitted together.
_EVENTS_PER_COLUMN = 5
#: A direction with less than this share of a standardised column's information is not tested.
_LEAST_INFORMATION = 1e-7


class _Test(NamedTuple):
    chi2: float = np.nan
    df: int = 0


@dataclass(frozen=True)
class TimedRows:
    """Some rows of a Cox model."""

    family: Family
    y: Floats
    offset: Floats
    weights: Floats
    groups: Ints | None

    @property
    def needs_sandwich(self) -> bool:
        """Whether the rows count unequally or are not independent, or the family asks for one."""
        return self.groups is not None or bool(np.ptp(self.weights)) or self.family.needs_sandwich


def _time_scale(rows: TimedRows, times: Floats) -> Floats:
    """Return the Kaplan-Meier risk just before some times, over all strata, less its mean."""
    distinct, risk = event_times.cumulative_incidence(rows.y, rows.weights)
    before = np.r_[0, risk][np.searchsorted(distinct, times)]
    return before - before.mean()


class _TimeTests:
    """An unpenalised fit on some columns, with the scores of their products with g(t)."""

    def __init__(self, rows: TimedRows, x: Floats) -> None:
        x = (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        weights = rows.weights / rows.weights.mean()
        design = np.column_stack([np.ones(len(x)), x])
        fit = regress(design, rows.y, weights, rows.family, offset=rows.offset)
        if not fit.converged:  # a coefficient is infinite
            fit = regress(design, rows.y, weights, rows.family, offset=rows.offset, firth=True)
        loss = fit.loss
        assert isinstance(loss, event_times.BreslowLoss)
        g = _time_scale(rows, loss.risk_sets.times)
        constant, linear, square = (loss.information_over_time(x, g**power) for power in range(3))
        # What the fitted coefficients explain of each score is taken out of it.
        slopes = np.linalg.lstsq(constant, linear, rcond=_LEAST_INFORMATION)[0]
        influence = loss.influence_over_time(x, g) - loss.influence_over_time(x, g**0) @ slopes
        self._scores = influence.sum(axis=0)
        self._least = _LEAST_INFORMATION * loss.risk_sets.events @ g**2
        self._variance: Floats = square - linear @ slopes
        if rows.needs_sandwich:
            if rows.groups is not None:
                codes = np.unique(rows.groups, return_inverse=True)[1]
                influence = totals_by(codes, influence, codes.max() + 1)
            self._variance = influence.T @ influence

    def test(self, columns: Ints) -> _Test:
        """Return ``U' inverse(V) U`` for some columns, on the rank of V."""
        eigenvalues, eigenvectors = np.linalg.eigh(self._variance[columns][:, columns])
        kept = eigenvalues > max(self._least, np.finfo(float).tiny)
        if not kept.any():
            return _Test()
        along = self._scores[columns] @ eigenvectors[:, kept]
        return _Test(float(np.sum(along**2 / eigenvalues[kept])), int(kept.sum()))


def proportional_hazards(
    rows: TimedRows, score: Floats, x: Matrix, terms: Mapping[str, Ints]
) -> pd.DataFrame:
    """Test a rule's ``score`` as one column, and each of its terms, which have some columns of x.

    With enough events the terms are refitted together, and are also tested together. Otherwise each
    is refitted beside the score.
    """
    tests = [("(score)", _TimeTests(rows, score[:, None]).test(np.arange(1)))]
    columns = np.concatenate([np.empty(0, int), *terms.values()])
    if 0 < _EVENTS_PER_COLUMN * len(columns) <= rows.family.information(rows.y):
        together = _TimeTests(rows, dense_columns(x, columns).T)
        tests.append(("(all terms)", together.test(np.arange(len(columns)))))
        for name, own in terms.items():
            tests.append((name, together.test(np.flatnonzero(np.isin(columns, own)))))
    else:
        for name, own in terms.items():
            beside_score = _TimeTests(rows, np.column_stack([dense_columns(x, own).T, score]))
            tests.append((name, beside_score.test(np.arange(len(own)))))
    names, results = zip(*tests, strict=True)
    table = pd.DataFrame(results, pd.Index(names, name="term"))
    return table.assign(pvalue=scipy.special.chdtrc(table["df"], table["chi2"]))
