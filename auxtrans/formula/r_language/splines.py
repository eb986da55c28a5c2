"""``ns`` and ``rcs``: cubic splines that are straight lines beyond their outer knots.

Both learn their whole vector of ``knots``, in order. Each is given that, or None in training.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import counted, warn
from ..arithmetic import MisreadError
from ..backend.transforms import Learned
from .arguments import (
    Transformed,
    flag,
    increasing,
    measurements,
    observed_range,
    subject,
    whole_number,
)

_CUBIC = 3
#: These are the rules of Hmisc, by which rms places the knots of ``rcs``.
_DEFAULT_KNOTS = 5
FEWEST_KNOTS = 3
#: With fewer rows than this, the outer knots are the fifth value from each end.
_SMALL_SAMPLE = 100
_FROM_THE_END = 5
#: A value that this share of the rows have is a heap, as 0 is for the cigarettes smoked.
_HEAP_SHARE = 0.05


def _quantiles(values: Floats, shares: Floats) -> Floats:
    """Interpolate between the sorted values, at the rank ``1 + (n - 1) * share``.

    NumPy's rounding differs from R's, and that can decide whether two knots are equal.
    """
    ordered = np.sort(values)
    ranks = 1 + (len(ordered) - 1) * shares
    below = ordered[np.floor(ranks).astype(int) - 1]
    above = ordered[np.ceil(ranks).astype(int) - 1]
    fraction = ranks % 1
    return np.where(below == above, below, (1 - fraction) * below + fraction * above)


def _rows_behind(values: Floats, knots: Floats) -> int:
    """Count the rows beyond an outer knot, or those at it if they are more; take the fewer end."""
    below = max(np.sum(values < knots[0]), np.sum(values == knots[0]))
    above = max(np.sum(values > knots[-1]), np.sum(values == knots[-1]))
    return int(min(below, above))


def _numbered(basis: Floats) -> dict[str, Floats]:
    return {str(k + 1): column for k, column in enumerate(basis.T)}


def _natural_basis(x: Floats, knots: Floats, intercept: bool) -> Floats:
    """Return ``B(x) Z``, continued along its tangent beyond the boundary knots.

    B is the cubic B-splines, less the first unless there is an ``intercept``. With ``Q R`` the
    decomposition of their second derivatives at the two boundary knots, Z is Q less two columns.
    """
    from scipy.interpolate import BSpline  # it is slow to import

    boundary = knots[[0, -1]]
    padded = np.pad(knots, _CUBIC, mode="edge")
    chosen = np.eye(len(knots) + _CUBIC - 1)[:, 0 if intercept else 1 :]
    # Adding 0 turns -0 into 0, whose sign would choose another Q.
    curvature = BSpline(padded, chosen, _CUBIC)(boundary, nu=2) + 0.0
    straight_ended = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    spline = BSpline(padded, chosen @ straight_ended, _CUBIC)
    nearest = np.clip(x, *boundary)
    return spline(nearest) + (x - nearest)[:, None] * spline(nearest, nu=1)


def _quantile_knots(x: Any, values: Floats, boundary: Floats, count: int) -> Floats:
    """Place the inner knots of ``ns`` at evenly spaced quantiles of the values within bounds."""
    inside = values[(values >= boundary[0]) & (values <= boundary[1])]
    if not len(inside):
        raise MisreadError(f"no value of {subject(x)} is within Boundary.knots. Check their units")
    knots = _quantiles(inside, np.linspace(0, 1, count + 2)[1:-1])
    # A knot on the boundary would add a column that the intercept and the others span.
    inner = knots[(knots > boundary[0]) & (knots < boundary[1])]
    if len(inner) < count:
        warn(
            f"So many rows have the least or the greatest value of {subject(x)} that ns has "
            f"{counted(len(inner), 'inner knot')} and not {count}. Lower df, or state the knots."
        )
    return inner


def _boundary_knots(x: Any, values: Floats, given: Any) -> Floats:
    if given is None:
        return observed_range("ns", x, values)
    boundary = increasing("Boundary.knots", given)
    if len(boundary) != 2 or boundary[0] == boundary[1]:
        raise MisreadError("Boundary.knots must be two different numbers. Write it as in c(30, 90)")
    return boundary


def ns(
    learned: Learned | None,
    /,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Transformed:
    """Give the columns of a natural spline, as R's package splines does."""
    values = measurements("ns", x)
    intercept = flag("intercept", intercept)
    fewest_rows = None
    if learned is None:
        boundary = _boundary_knots(x, values, Boundary_knots)
        inner = increasing("knots", () if knots is None else knots)
        if knots is None and df is not None:
            count = whole_number("df", df, 1 + intercept) - 1 - intercept
            inner = _quantile_knots(x, values, boundary, count)
            fewest_rows = _rows_behind(values, inner) if len(inner) else None
        elif ((inner <= boundary[0]) | (inner >= boundary[1])).any():
            bounds = f"the range of {subject(x)}" if Boundary_knots is None else "Boundary.knots"
            raise MisreadError(
                f"some of the knots are not inside {bounds}. Move them, or give wider "
                "Boundary.knots"
            )
        learned = {"knots": np.r_[boundary[0], inner, boundary[1]].tolist()}
    basis = _natural_basis(values, np.array(learned["knots"]), intercept)
    return Transformed(_numbered(basis), learned, fewest_rows)


def _restricted_basis(x: Floats, knots: Floats) -> Floats:
    """Return x, and a column for each knot t but the last two, u and v.

    {(x - t)₊³ - (x - u)₊³ (v - t) / (v - u) + (x - v)₊³ (u - t) / (v - u)} / (v - first knot)²
    """
    *_, u, v = knots
    t = knots[:-2]
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    straightening = (cubes[:, [-1]] * (u - t) - cubes[:, [-2]] * (v - t)) / (v - u)
    return np.column_stack([x, (cubes[:, :-2] + straightening) / np.ptp(knots) ** 2])


def _outer_share(count: int) -> float:
    """Return the share of the rows that lie beyond each outer knot."""
    if count == FEWEST_KNOTS:
        return 0.1
    return 0.05 if count <= 6 else 0.025


def _knots_beside_heaps(distinct: Floats, shares: Floats) -> tuple[list[float], list[float]]:
    """Put a knot next to a heap at either end, unless there is a heap between the ends too."""
    is_heap = shares >= _HEAP_SHARE
    if is_heap[1:-1].any():
        return [], []
    first = [distinct[1]] if is_heap[0] else []
    last = [distinct[-2]] if is_heap[-1] else []
    return first, last


def _free_knots(ordered: Floats, count: int, outer: float, heaps: tuple[bool, bool]) -> Floats:
    """Place the knots that no heap has fixed. ``heaps`` says which ends have one."""
    if count == 1:
        return np.array([np.median(ordered)])
    lowest = 0.5 if count == 2 else outer
    knots = _quantiles(ordered, np.linspace(lowest, 1 - outer, count))
    if len(np.unique(knots)) < min(count, FEWEST_KNOTS):
        knots = _quantiles(ordered, np.linspace(outer, 1 - outer, 2 * count))
    if _FROM_THE_END <= len(ordered) < _SMALL_SAMPLE:
        if not heaps[0]:
            knots[0] = ordered[_FROM_THE_END - 1]
        if not heaps[1]:
            knots[count - 1] = ordered[-_FROM_THE_END]
    return knots


def _default_knots(observed: Floats, count: int) -> Floats:
    """Place ``count`` knots where rms would. Tied values can leave another number of them."""
    distinct, rows = np.unique(observed, return_counts=True)
    if len(distinct) - 2 <= count:
        return distinct[1:-1]
    first, last = _knots_beside_heaps(distinct, rows / len(observed))
    between = (observed > max(first, default=-np.inf)) & (observed < min(last, default=np.inf))
    free_count = count - len(first) - len(last)
    heaps = (bool(first), bool(last))
    free = _free_knots(np.sort(observed[between]), free_count, _outer_share(count), heaps)
    return np.unique(np.r_[first, free, last])


def _learn_restricted(x: Any, values: Floats, parms: Any) -> tuple[Floats, int | None]:
    """Return the knots of ``rcs``, and the rows behind them unless they were stated."""
    if np.size(parms) > 1:
        knots = np.unique(increasing("the knots", parms))
        if len(knots) < FEWEST_KNOTS:
            raise MisreadError(f"rcs has fewer than {FEWEST_KNOTS} different knots. State more")
        return knots, None
    count = whole_number("the number of knots", np.ravel(parms)[0], FEWEST_KNOTS)
    observed_range("rcs", x, values)
    observed = values[~np.isnan(values)]
    knots = _default_knots(observed, count)
    if len(knots) < FEWEST_KNOTS:
        raise MisreadError(
            f"{subject(x)} has too few different values for {FEWEST_KNOTS} knots. State the "
            "knots, or use it as it is or as a factor"
        )
    if len(knots) != count:
        warn(
            f"So many values of {subject(x)} are tied that rcs has {len(knots)} knots "
            f"and not {count}, as in rms. Ask for fewer, or state the knots."
        )
    return knots, _rows_behind(observed, knots)


def rcs(
    learned: Learned | None, /, x: Any, parms: Any = None, *, nk: Any = None, knots: Any = None
) -> Transformed:
    """Give the columns of a restricted cubic spline, as R's package rms does.

    The second argument, under any of its three names, is the knots or their number.
    """
    values = measurements("rcs", x)
    fewest_rows = None
    if learned is None:
        given = [each for each in (parms, nk, knots) if each is not None] or [_DEFAULT_KNOTS]
        if len(given) > 1:
            raise MisreadError("rcs was told its knots twice. Give their number or their places")
        placed, fewest_rows = _learn_restricted(x, values, given[0])
        learned = {"knots": placed.tolist()}
    basis = _restricted_basis(values, np.array(learned["knots"]))
    return Transformed(_numbered(basis), learned, fewest_rows)
