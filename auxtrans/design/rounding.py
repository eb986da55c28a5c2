"""Round figures that describe a column, and that are no patient's value."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints

#: A file holds no statistic that rests on fewer rows than this, unless predicting needs it.
FEWEST_ROWS = 5
#: Groups with more rows than this are taken for centres, and not for patients with several visits.
_MOST_VISITS = 10
#: A quantile is rounded by at most this share of its distance from the next.
_ROUNDING = 0.25
#: Where to try, in units of the last digit, if a few patients have the round number itself.
_NUDGES = (0.5, 0.25, 0.125, 0.0625)


def fewest_rows(groups: Ints | None) -> int:
    """Count the rows that are sure to hold ``FEWEST_ROWS`` patients, if each group is one."""
    visits = 1 if groups is None else int(np.unique(groups, return_counts=True)[1].max())
    return (FEWEST_ROWS - 1) * visits + 1 if visits <= _MOST_VISITS else FEWEST_ROWS


def rounded_centre(mean: Floats, sd: Floats) -> Floats:
    """Round means so far that their sums and differences give no patient away."""
    step = 10.0 ** np.floor(np.log10(sd / 3))
    return np.round(mean / step) * step + 0.0  # adding 0 turns -0 into 0


def _quantiles(ordered: Floats, tail: float, fewest: int) -> Floats:
    """Take the quartiles of sorted columns, and a value with ``fewest`` rows in each tail."""
    last = np.count_nonzero(~np.isnan(ordered), axis=0) - 1
    outer = np.maximum(np.floor(tail * last), fewest - 1)
    positions = np.round(np.outer([0, 0.25, 0.5, 0.75, 1], last))
    positions = np.clip(positions, outer, last - outer).clip(0, len(ordered) - 1)
    quantiles = np.take_along_axis(ordered, positions.astype(int), axis=0)
    return np.where(2 * outer < last, quantiles, np.nan)


def _from_steps(steps: Floats, decimals: Floats) -> Floats:
    """Return ``steps / 10**decimals``, as the float that one would get by typing it."""
    return steps / 10.0 ** decimals.clip(min=0) * 10.0 ** (-decimals).clip(min=0) + 0.0


def _holders(block: Floats, values: Floats) -> Ints:
    """Count the rows of each column that hold its value, but for the error of computing them."""
    return np.count_nonzero(np.abs(block - values) <= 1e-12 * np.abs(values), axis=0)


def round_quantiles(block: Floats, tail: float, fewest: int) -> Floats:
    """Give five round values of each column: near its quartiles, and near each ``tail``.

    The outer two are rounded inwards, so that at least ``fewest`` rows lie at or beyond each.
    A number that a few rows hold exactly is avoided. Tied quantiles give the same number, and a
    column that too few rows vary in gives NaN. Missing values are left out.
    """
    quantiles = _quantiles(np.sort(block, axis=0), tail, fewest)
    distances = np.abs(quantiles[:, None] - quantiles)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=0)
    nearest[np.isinf(nearest)] = np.nan
    decimals = -np.floor(np.log10(_ROUNDING * nearest))
    exact_steps = np.round(quantiles * 10.0**decimals, 6)  # or else 0.3 would be rounded up
    is_lowest = quantiles == quantiles[0]
    is_highest = quantiles == quantiles[-1]
    steps = np.select(
        [is_lowest, is_highest], [np.ceil(exact_steps), np.floor(exact_steps)], exact_steps.round()
    )
    inwards = np.where(is_highest, -1, 1)
    rounded = _from_steps(steps, decimals)
    for nudge in _NUDGES:
        holders = np.array([_holders(block, each) for each in rounded])
        is_held_by_few = (holders > 0) & (holders < fewest)
        if not is_held_by_few.any():
            break
        rounded = np.where(is_held_by_few, _from_steps(steps + nudge * inwards, decimals), rounded)
    return rounded
