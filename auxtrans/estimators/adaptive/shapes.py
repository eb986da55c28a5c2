"""The shapes in which ``nonlinear=True`` offers the covariates, and their sum as one curve each.

The directions are fitted in each shape. Straight, a covariate is as it came. Capped, it stops at
its outer knots. As ranks, it is replaced by two columns: its rank u, interpolated between the
knots, and ``|u - 1/2|``, which lets an effect turn. All are linear between the same knots.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, Matrix, dense_columns, stacked, to_digits, with_columns
from ..covariate_curves import CovariateCurve
from ..estimates import STRAIGHT
from ..setup import Setup

#: The scale of the column that lets an effect turn. Below 1, it is penalised more than the others.
_TURN_SCALE = 0.6
#: The columns that are added for each covariate: capped, its rank, and the turn.
_ADDED = 3


def is_fitted(shape: str, penalty: str) -> bool:
    """Leave out the lassos of the capped covariates, which took the longest and added nothing."""
    return (shape, penalty) != ("capped", "lasso")


def _standardised(at_knots: Floats, in_rows: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Give a function a mean of 0 and a variance of 1 in the rows; a constant one becomes 0."""
    mean = share @ in_rows
    sd = np.sqrt(share @ (in_rows - mean) ** 2)
    factor = 1 / sd if sd > 1e-9 else 0.0
    return (at_knots - mean) * factor, (in_rows - mean) * factor


def _added_columns(z: Floats, knots: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Return a covariate's added columns at its knots and in its rows, each column as a row."""
    mid_ranks = ((z < knots[:, None]) @ share + (z <= knots[:, None]) @ share) / 2
    # A skewed covariate is capped to a small part of its scale, so that is put from 0 to 1 first.
    capped = (knots - knots[0]) / (knots[-1] - knots[0])
    functions = (capped, mid_ranks, np.abs(mid_ranks - 0.5))
    pairs = [_standardised(each, np.interp(z, knots, each), share) for each in functions]
    at_knots, in_rows = map(np.array, zip(*pairs, strict=True))
    overlap = share @ (in_rows[1] * in_rows[2])
    for values in (at_knots, in_rows):  # the turn is to add nothing that the rank could
        values[2] = _TURN_SCALE * (values[2] - overlap * values[1])
    return at_knots, in_rows


@dataclass(frozen=True)
class Shapes:
    """The solvers' columns, followed by those that are added for each covariate that may bend."""

    setup: Setup
    x: Matrix  #: all these columns
    bending: Ints  #: the covariates that may bend, among the solvers' columns
    knots: tuple[Floats, ...] = ()  #: of each of those, in its own units
    at_knots: tuple[Floats, ...] = ()  #: its added columns there

    @classmethod
    def of(cls, setup: Setup, x: Matrix) -> Shapes:
        """Add the columns to the standardised design ``x``."""
        scaling = setup.scaling
        knots = setup.settings.knots or {}
        bending = scaling.positions(list(knots))
        if not len(bending):
            return cls(setup, x, bending)
        share = setup.sample.weights / setup.sample.weights.sum()
        at_knots = []
        in_rows = []
        for column, z in zip(scaling.kept[bending], dense_columns(x, bending), strict=True):
            standardised_knots = (knots[column] - scaling.shift[column]) / scaling.scale[column]
            of_knots, of_rows = _added_columns(z, standardised_knots, share)
            at_knots.append(of_knots)
            in_rows.append(of_rows)
        widened = stacked([x, np.vstack(in_rows).T], axis=1)
        in_order = tuple(knots[column] for column in scaling.kept[bending])
        return cls(setup, widened, bending, in_order, tuple(at_knots))

    @property
    def names(self) -> list[str]:
        """The shapes that are on offer."""
        return [STRAIGHT, "capped", "ranks"] if len(self.bending) else [STRAIGHT]

    @property
    def _width(self) -> int:
        return len(self.setup.scaling.kept)

    def _added(self, which: int) -> Ints:
        """Find one of the added columns of every covariate."""
        return self._width + _ADDED * np.arange(len(self.bending)) + which

    def _columns(self, shape: str) -> Ints:
        columns = np.arange(self._width)
        if shape == STRAIGHT:
            return columns
        columns[self.bending] = self._added(0 if shape == "capped" else 1)
        return columns if shape == "capped" else np.r_[columns, self._added(2)]

    def offer(self, shape: str, setup: Setup) -> tuple[Setup, Matrix]:
        """Give one shape's columns, with a ``setup`` whose scaling describes them."""
        if not len(self.bending):
            return setup, self.x
        x = self.x[:, self._columns(shape)]
        if shape == STRAIGHT:
            return setup, x
        scaling = setup.scaling
        covariates = scaling.kept[self.bending]
        reach = scaling.reach.copy()
        which = 0 if shape == "capped" else 1
        largest = [np.abs(each[which]).max() for each in self.at_knots]
        reach[covariates] = scaling.scale[covariates] * largest
        kept = scaling.kept if shape == "capped" else np.r_[scaling.kept, covariates]
        return replace(setup, scaling=replace(scaling, kept=kept, reach=reach)), x

    def placed(self, shape: str, coef: Floats) -> Floats:
        """Put one shape's coefficients on all the columns."""
        placed = np.zeros(self.x.shape[1])
        placed[self._columns(shape)] = coef
        return placed

    def summed(self, parts: Floats, intercept: float) -> OnCurves:
        """Sum each covariate's columns into a curve, in a rule that has some ``parts``."""
        if not len(self.bending):
            return OnCurves(self.x, parts, intercept, {})
        scaling = self.setup.scaling
        share = self.setup.sample.weights / self.setup.sample.weights.sum()
        narrow = parts[:, : self._width].copy()
        of_added = parts[:, self._width :].reshape(len(parts), -1, _ADDED)
        bent = np.flatnonzero(of_added.any(axis=(0, 2)))
        positions = self.bending[bent]
        raw = dense_columns(self.setup.sample.x, scaling.kept[positions])
        curves = {}
        for j, k, values in zip(bent, positions, raw, strict=True):
            column = int(scaling.kept[k])
            knots = self.knots[j]
            shift = scaling.shift[column]
            scale = scaling.scale[column]
            effects = (
                np.outer(narrow[:, k], (knots - shift) / scale) + of_added[:, j] @ self.at_knots[j]
            )
            curve, slopes = _as_curve(knots, effects, narrow[:, k].sum() / scale, values, share)
            narrow[:, k] = slopes * scale
            intercept += effects[:, 0].sum() - slopes.sum() * (curve.values[0] - shift)
            curves[column] = curve
        columns = scaling.kept[positions]
        on_curve = np.array([curves[k](values) for k, values in zip(columns, raw, strict=True)])
        standardised = (on_curve.reshape(raw.shape).T - scaling.shift[columns]) / scaling.scale[
            columns
        ]
        x = with_columns(self.x[:, : self._width], positions, standardised)
        return OnCurves(x, narrow, intercept, curves)


class OnCurves(NamedTuple):
    """A rule on the solvers' columns, some of which have been put through a curve."""

    x: Matrix
    parts: Floats
    intercept: float
    curves: dict[int, CovariateCurve]  #: by the user's columns


def _as_curve(
    knots: Floats, effects: Floats, slope_beyond: float, values: Floats, share: Floats
) -> tuple[CovariateCurve, Floats]:
    """Write a covariate's effect as a coefficient times a curve in the covariate's own units.

    ``effects`` has each part of the rule at the knots. Each part's coefficient is its regression
    on the curve, so they add up to the whole. Capped ``values`` set the scale, since an outlier's
    value could be worked out from any that it had set.
    """
    span = knots[-1] - knots[0]
    capped = (values.clip(knots[0], knots[-1]) - knots[0]) / span
    capped_mean = share @ capped
    capped_sd = np.sqrt(share @ (capped - capped_mean) ** 2)
    in_rows = np.array([np.interp(values, knots, each) for each in effects])
    means = in_rows @ share
    centred = in_rows - means[:, None]
    total = centred.sum(axis=0)
    variance = share @ total**2
    sign = -1 if share @ (total * capped) < 0 else 1
    coefficient = sign * np.sqrt(variance) / (span * capped_sd)
    at_knots = knots[0] + span * capped_mean + (effects.sum(axis=0) - means.sum()) / coefficient
    curve = CovariateCurve(
        knots=tuple(knots.tolist()),
        values=tuple(at_knots.tolist()),
        slope=float(slope_beyond / coefficient) + 0.0,
        sd=to_digits(span * capped_sd, 2),
    )
    return curve, coefficient * (centred @ (share * total)) / variance
