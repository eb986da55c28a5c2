"""Forward selection by least squares: for a relaxed direction, and to shorten a rule."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Floats, Ints, Matrix, dense_columns, squared

#: A column enters while its squared score statistic is above this times the log of their count.
ENTRY = 1.7
_MOST_STEPS = 25
_WEAK_RIDGE = 2.0  # in rows


def select_forward(
    x: Matrix, responses: Floats, weights: Floats, forced: Ints, check: Callable[[], None]
) -> tuple[Floats, Floats]:
    """Run one selection for each row of ``responses`` and ``weights``, all in step.

    The score's variance comes from the rows, since a rare column's is far from the model's.
    Returns each selection's coefficients, refitted under a weak ridge, and its intercept.
    """
    (count, _) = weights.shape
    p = x.shape[1]
    squares = squared(x)
    mass = weights.sum(axis=1, keepdims=True)
    each = np.arange(count)
    means = weights @ x / mass
    level = (weights * responses).sum(axis=1, keepdims=True) / mass
    total = np.maximum(weights @ squares - mass * means**2, 1e-12)
    residual = responses - level
    left = total.copy()
    open_ = np.ones((count, p), bool)
    # Each chosen column, made orthogonal to those before it: by rows, and as coefficients.
    basis: list[tuple[Floats, Floats, Floats]] = []
    coefs = np.zeros((count, p))
    bar = ENTRY * np.log(max(p, 2))
    for step in range(min(len(forced) + _MOST_STEPS, p)):
        check()
        pull = weights * residual
        score = pull @ x - _WEAK_RIDGE * coefs
        by_row = pull**2 @ squares
        by_row += means * (means * (pull**2).sum(axis=1, keepdims=True) - 2 * (pull**2 @ x))
        variance = left * np.maximum(by_row / total, (pull**2).sum(axis=1, keepdims=True) / mass)
        statistic = np.where(
            open_ & (left > 1e-6 * total) & (total > 1e-6), score**2 / (variance + 1e-300), 0
        )
        best = np.full(count, forced[step]) if step < len(forced) else statistic.argmax(axis=1)
        entering = (statistic[each, best] > bar) | (step < len(forced))
        if not entering.any():
            break
        open_[each, best] = False
        open_[~entering] = False
        column = dense_columns(x, best) - means[each, best, None]
        combination = np.zeros((count, p))
        combination[each, best] = 1
        for earlier, as_coefs, products in basis:
            column -= products[each, best, None] * earlier
            combination -= products[each, best, None] * as_coefs
        size = np.sqrt(
            (weights * column**2).sum(axis=1) + _WEAK_RIDGE * (combination**2).sum(axis=1)
        )
        # A selection that has ended is offered a column that it may already have, of size 0.
        unit_length = np.divide(1, size, out=np.zeros(count), where=entering)[:, None]
        column *= unit_length
        combination *= unit_length
        basis.append((column, combination, (weights * column) @ x + _WEAK_RIDGE * combination))
        amount = (pull * column).sum(axis=1, keepdims=True) - _WEAK_RIDGE * (
            coefs * combination
        ).sum(axis=1, keepdims=True)
        residual = residual - amount * column
        coefs = coefs + amount * combination
        left = left - basis[-1][2] ** 2
    return coefs, level[:, 0] - (means * coefs).sum(axis=1)


def shorten(
    x: Matrix,
    coefs: Floats,
    weights: Floats,
    forced: Ints,
    most: int,
    enough: float,
    shrinkage: float,
) -> Floats:
    """Approximate the sum of some rules, the rows of ``coefs``, by one with few columns.

    Columns enter until the short rule has the share ``enough`` of the long one's variance, or there
    are ``most``. Their covariance is shrunk towards its diagonal by ``shrinkage``, or else a column
    could stand in for others by a chance likeness. Each rule is projected on the same columns.
    """
    weights = weights / weights.sum()
    means = weights @ x
    spread = weights @ squared(x) - means**2

    def covariances(coef: Floats) -> Floats:
        score = x @ coef
        return (1 - shrinkage) * (
            weights * (score - weights @ score)
        ) @ x + shrinkage * spread * coef

    goals = np.array([covariances(coef) for coef in coefs])
    unexplained = goals.sum(axis=0)
    left = spread.copy()
    whole = goals.sum(axis=0) @ coefs.sum(axis=0)
    chosen: list[int] = []
    rows = []
    factor = np.empty((0, len(spread)))
    explained = 0.0
    while len(chosen) < len(forced) or (len(chosen) < most and explained < enough * whole):
        gain = np.where(left > 1e-8 * spread, unexplained**2 / np.maximum(left, 1e-300), 0) * (
            spread > 1e-12
        )
        best = int(forced[len(chosen)] if len(chosen) < len(forced) else gain.argmax())
        if gain[best] <= 0 and len(chosen) >= len(forced):
            break
        chosen.append(best)
        rows.append(covariances(1.0 * (np.arange(len(spread)) == best)))
        root = np.sqrt(max(left[best], 1e-12))
        factor = np.vstack([factor, (rows[-1] - factor[:, best] @ factor) / root])
        explained += gain[best]
        unexplained = unexplained - factor[-1] * unexplained[best] / root
        left = left - factor[-1] ** 2
    short = np.zeros_like(coefs)
    if chosen:
        short[:, chosen] = np.linalg.lstsq(np.array(rows)[:, chosen], goals[:, chosen].T)[0].T
    return short
