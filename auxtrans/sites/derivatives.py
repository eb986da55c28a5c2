"""A site's pooled loss near the plan's direction, with its own intercepts profiled out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..estimators import cutting
from ..families import BINOMIAL
from ..solvers import regress
from .limits import from_usual, guarded_products, nearly_alike, reference_shifts, well_supported

#: No row's curvature counts as less than this share of the mean, so no plan can single out a few.
_LEAST_CURVATURE = 0.05


@dataclass(frozen=True)
class Derivatives:
    """All the figures of a reply. The target is outcome 0; one that is not sent has zeros."""

    rows: int
    columns: Ints  #: the design columns that the figures are for; the Hessian's come first
    mean: Floats
    variance: Floats
    association: Floats  #: outcomes by columns: the sum of the centred outcome times the column
    noise: Floats  #: each centred outcome's sum of squares
    gradient: Floats | None  #: like ``association``; None where the direction is 0
    information: Floats  #: each outcome's summed curvature
    diagonal: Floats  #: of the Hessian
    hessian: Floats
    replaced: int  #: the figures that stand in for ones that would show a small cell


def quartile_levels(outcomes: Floats, least: int) -> Floats:
    """Count the site's own quartiles that each value exceeds, where both sides have enough rows.

    An outcome with no such cut, or that nearly repeats an earlier one, becomes all missing values.
    """
    levels = np.full(outcomes.shape, np.nan)
    for j, values in enumerate(outcomes):
        seen = ~np.isnan(values)
        above = values[seen] > cutting.quartile_cuts(values, np.ones(len(values)))[:, None]
        above = above[np.minimum(above.sum(axis=1), (~above).sum(axis=1)) >= least]
        if len(above):
            levels[j, seen] = above.sum(axis=0)
            if any(nearly_alike(earlier, levels[j], least) for earlier in levels[:j]):
                levels[j] = np.nan
    return levels


@dataclass(frozen=True)
class Cut:
    """One indicator of an outcome, and its fit at some score."""

    outcome: int
    seen: Mask
    above: Floats  #: on the rows where it is seen, as are the next two
    slope: Floats
    curvature: Floats


def fitted_cuts(levels: Floats, signs: Floats, score: Floats) -> list[Cut]:
    """Fit each indicator's own intercept, with the indicator turned by its outcome's sign."""
    cuts = []
    for j in np.flatnonzero(~np.isnan(levels).all(axis=1)):
        seen = ~np.isnan(levels[j])
        ones = np.ones(seen.sum())
        offset = score[seen] - score[seen].mean()
        for level in range(int(levels[j, seen].max())):
            above = 1.0 * (levels[j, seen] > level)
            y = above if signs[j] >= 0 else 1 - above
            fit = regress(ones[:, None], y, ones, BINOMIAL, offset=offset)
            curvature = np.maximum(fit.curvature, _LEAST_CURVATURE * fit.curvature.mean())
            residual = fit.residual - curvature * fit.residual.sum() / curvature.sum()
            cuts.append(Cut(int(j), seen, above, -residual, curvature))
    return cuts


def differentiate(
    x: Floats,
    columns: Ints,
    block: int,
    levels: Floats,
    signs: Floats,
    w: Floats,
    least: int,
    factors: Sequence[Ints],
) -> Derivatives:
    """Summarise ``x``, which holds these ``columns``. The first ``block`` get a Hessian.

    ``factors`` lists, among them, the dummies of each categorical.
    """
    rows = len(x)
    shifted = from_usual(x)
    association, gradient = np.zeros((2, len(levels), len(columns)))
    information = np.zeros(len(levels))
    curvature = np.zeros(rows)
    replaced = 0
    absorbed = []
    for cut in fitted_cuts(levels, signs, x @ w[columns]):
        # An outcome with missing values has fewer patients behind each column.
        own = shifted if cut.seen.all() else from_usual(x[cut.seen])
        enough = True if cut.seen.all() else well_supported(own, least)
        above = cut.above[:, None]
        ones = np.ones(len(own))
        (products,), hidden = guarded_products(above, own, ones, least)
        products += reference_shifts(above, x[cut.seen], factors, ones, least, hidden)[0]
        sign = -1 if signs[cut.outcome] < 0 else 1
        association[cut.outcome] += enough * (products - cut.above.mean() * own.sum(axis=0))
        gradient[cut.outcome] += enough * (cut.slope @ own - sign * (products - cut.above @ own))
        information[cut.outcome] += cut.curvature.sum()
        curvature[cut.seen] += cut.curvature
        absorbed.append(cut.curvature @ shifted[cut.seen] / np.sqrt(cut.curvature.sum()))
        replaced += int(hidden.sum())
    means = np.array(absorbed)
    diagonal = np.maximum(curvature @ shifted**2 - (means**2).sum(axis=0), 0)
    products, hidden = guarded_products(shifted[:, :block], shifted[:, :block], curvature, least)
    inside = [each[each < block] for each in factors]
    shifts = reference_shifts(shifted[:, :block], x, inside, curvature, least, hidden)
    hessian = np.tril(products + shifts + shifts.T - means[:, :block].T @ means[:, :block], -1)
    noise = [
        np.nansum((each - np.nanmean(each)) ** 2) if used else 0.0
        for each, used in zip(levels, information, strict=True)
    ]
    return Derivatives(
        rows=rows,
        columns=columns,
        mean=x.mean(axis=0),
        variance=x.var(axis=0),
        association=association,
        noise=np.array(noise),
        gradient=gradient if w.any() else None,
        information=information,
        diagonal=diagonal,
        hessian=hessian + hessian.T + np.diag(diagonal[:block]),
        replaced=replaced + int(np.tril(hidden, -1).sum()),
    )
