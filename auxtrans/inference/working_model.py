"""The target's regression model, which inference refits on one set of columns after another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints, Matrix, dense_columns
from ..errors import DataError
from ..estimators import Setup, learn_scaling
from ..families import GAUSSIAN
from ..solvers import Regression, regress

#: Groups below which a cluster-robust standard error means little.
FEWEST_GROUPS = 10


class WorkingModel:
    """The standardised rows that have a target, with the means to regress it on any columns.

    A ``stand_in`` is a prediction of the target from the auxiliaries, made in ``surrogate.py``. It
    takes the target's place, and since source-only rows have one too, all rows are then used.
    """

    def __init__(self, setup: Setup, robust: bool, stand_in: Floats | None = None) -> None:
        sample = setup.sample
        forced = setup.settings.forced
        self.scaling = learn_scaling(sample.x, sample.weights, sample.has_target, forced)
        if stand_in is None:
            rows = np.flatnonzero(sample.has_target)
            self._y = sample.y[rows]
        else:
            rows = np.arange(len(stand_in))
            self._y = stand_in
        self.x: Matrix = self.scaling.take(sample.x, rows)
        self.weights = sample.weights[rows] / sample.weights[rows].mean()
        self.forced = self.scaling.positions(forced)  #: the unpenalised columns
        self.events = sample.target.information()  #: for classes, the rows of the rarer one
        self.robust = robust  #: whether variances are sandwich estimates
        self.workers = setup.workers
        self._sample = sample
        self._rows = rows
        self._offset = sample.offset[rows]
        # A stand-in for the target does not have the family's variance, so it is a measurement.
        self._dispersion_family = sample.family if stand_in is None else GAUSSIAN
        self._groups = setup.groups(rows)
        if self._groups is not None and len(np.unique(self._groups)) < FEWEST_GROUPS:
            raise DataError(
                f"groups has fewer than {FEWEST_GROUPS} labels, too few for cluster-robust "
                "standard errors. Use it as a covariate instead."
            )

    def uncentred_x(self) -> Matrix:
        """Return the columns on the same scale as ``x``, but with the covariates' origin."""
        unshifted = replace(self.scaling, shift=0 * self.scaling.shift)
        return unshifted.take(self._sample.x, self._rows)

    def design(self, columns: Ints) -> Floats:
        """Return a constant and then some columns, as a dense matrix."""
        return np.column_stack([np.ones(len(self._y)), dense_columns(self.x, columns).T])

    def fit(self, columns: Ints, start: Floats | None = None, firth: bool = True) -> Regression:
        """Regress the target on an intercept and some columns, with no penalty but Firth's."""
        self.workers.check()
        return regress(
            self.design(columns),
            self._y,
            self.weights,
            self._sample.family,
            firth=firth,
            offset=self._offset,
            start=start,
        )

    def _residual_freedom(self, fit: Regression) -> int:
        return max(len(self._y) - len(fit.coef), 1)

    def degrees_of_freedom(self, fit: Regression) -> float:
        """Return the degrees of freedom of the test statistics; infinity if they are normal."""
        return self._sample.family.degrees_of_freedom(self._residual_freedom(fit))

    def dispersion(self, fit: Regression) -> float:
        """Estimate the dispersion, from Pearson's statistic over its degrees of freedom."""
        pearson = np.sum(fit.residual**2 / fit.curvature)
        estimate = float(pearson / self._residual_freedom(fit))
        return self._dispersion_family.dispersion(estimate, len(self._y))

    def independent_totals(self, influence: Floats) -> Floats:
        """Return the ``influence``; with G groups, its totals times ``sqrt(G / (G - 1))``."""
        if self._groups is None:
            return influence
        group_of_row = np.unique(self._groups, return_inverse=True)[1]
        count = group_of_row.max() + 1
        totals = np.zeros((count, *influence.shape[1:]))
        np.add.at(totals, group_of_row, influence)
        return totals * np.sqrt(count / (count - 1))

    def sandwich_variance(self, influence: Floats) -> Floats:
        """Sum the squares of each row's, or each group's, ``influence`` on some estimates."""
        return (self.independent_totals(influence) ** 2).sum(axis=0)
