"""Compiled building blocks: column arithmetic, line searches and Cholesky solves.

Loops are written out because array expressions multiply numba's compile time.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .compiling import helper, never_inline


class Columns(NamedTuple):
    """A design in one type for both layouts, so that each kernel is compiled once."""

    dense: Floats  #: (columns, rows); empty if sparse
    values: Floats
    rows: Ints
    starts: Ints


class Terms(NamedTuple):
    """The rest of a problem. ``free`` stacks the common columns, then the separate ones."""

    loss: int  #: its code in ``losses.py``
    #: Outcomes by rows: 0 where not observed, -1 for a binary outcome's 0, and otherwise 1.
    marks: Ints
    values: Floats  #: likewise, if they are not binary; or one outcome, by folds and rows
    unit: float
    offset: Floats
    lasso: Floats
    ridge: Floats
    free: Floats
    common: int
    restraint: Floats
    intercepts_only: bool  #: the outcomes are logistic, and their scores differ by a constant


class Scratch(NamedTuple):
    """Working space. Each array is a stack of vectors of the length that its name says."""

    by_row: Floats
    by_column: Floats
    by_free: Floats
    positions: Ints  #: by column
    cross: Floats  #: columns by unpenalised coefficients
    square: Floats  #: as large as a written-out Hessian


@helper
def of_fold(terms: Terms, fold: int) -> Terms:
    """Take the outcome as one fold has it."""
    first = fold if len(terms.values) > len(terms.marks) else 0
    return Terms(
        terms.loss, terms.marks, terms.values[first:], terms.unit, terms.offset, terms.lasso,
        terms.ridge, terms.free, terms.common, terms.restraint, terms.intercepts_only,
    )  # fmt: skip


@helper
def dot(a: Floats, b: Floats) -> float:
    """Sum ``a * b`` over the length of ``a``."""
    never_inline()
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
def add_scaled(out: Floats, factor: float, a: Floats) -> None:
    """Add ``factor * a`` to ``out``."""
    never_inline()
    for i in range(len(out)):
        out[i] += factor * a[i]


@helper
def assign(out: Floats, a: Floats) -> None:
    """Copy ``a`` into ``out``."""
    never_inline()
    for i in range(len(out)):
        out[i] = a[i]


@helper
def clear(out: Floats) -> None:
    """Set ``out`` to zero."""
    for i in range(len(out)):
        out[i] = 0.0


@helper
def multiply(out: Floats, a: Floats, b: Floats) -> None:
    """Set ``out`` to ``a * b``."""
    never_inline()
    for i in range(len(out)):
        out[i] = a[i] * b[i]


@helper
def column_dot(x: Columns, k: int, v: Floats) -> float:
    """Sum ``x[:, k] * v``."""
    never_inline()
    total = 0.0
    if len(x.dense):
        for i in range(len(v)):
            total += x.dense[k, i] * v[i]
    else:
        for at in range(np.uint64(x.starts[k]), np.uint64(x.starts[k + 1])):
            total += x.values[at] * v[x.rows[at]]
    return total


@helper
def column_square(x: Columns, k: int, v: Floats) -> float:
    """Sum ``x[:, k]**2 * v``."""
    never_inline()
    total = 0.0
    if len(x.dense):
        for i in range(len(v)):
            total += x.dense[k, i] * x.dense[k, i] * v[i]
    else:
        for at in range(np.uint64(x.starts[k]), np.uint64(x.starts[k + 1])):
            total += x.values[at] * x.values[at] * v[x.rows[at]]
    return total


@helper
def add_weighted_column(out: Floats, factor: float, x: Columns, k: int, v: Floats) -> None:
    """Add ``factor * x[:, k] * v`` to ``out``."""
    never_inline()
    if len(x.dense):
        for i in range(len(out)):
            out[i] += factor * x.dense[k, i] * v[i]
    else:
        for at in range(np.uint64(x.starts[k]), np.uint64(x.starts[k + 1])):
            out[x.rows[at]] += factor * x.values[at] * v[x.rows[at]]


@helper
def column_dots(out: Floats, x: Columns, chosen: Ints, v: Floats) -> None:
    """Set ``out`` to ``x[:, chosen].T @ v``; four dense columns share each read of ``v``."""
    never_inline()
    blocked = len(chosen) // 4 * 4 if len(x.dense) else 0
    for a in range(0, blocked, 4):
        k0 = chosen[a]
        k1 = chosen[a + 1]
        k2 = chosen[a + 2]
        k3 = chosen[a + 3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(v)):
            s0 += x.dense[k0, i] * v[i]
            s1 += x.dense[k1, i] * v[i]
            s2 += x.dense[k2, i] * v[i]
            s3 += x.dense[k3, i] * v[i]
        out[a] = s0
        out[a + 1] = s1
        out[a + 2] = s2
        out[a + 3] = s3
    for a in range(blocked, len(chosen)):
        out[a] = column_dot(x, chosen[a], v)


@helper
def paired_dots(
    first: Floats, second: Floats, x: Floats, chosen: Ints, u: Floats, v: Floats
) -> None:
    """Set ``first`` and ``second`` to dense columns' products with ``u`` and ``v``, in one pass."""
    never_inline()
    last = len(chosen) - 1
    for a in range(0, len(chosen), 4):
        b = min(a + 1, last)
        c = min(a + 2, last)
        d = min(a + 3, last)
        x0 = x[chosen[a]]
        x1 = x[chosen[b]]
        x2 = x[chosen[c]]
        x3 = x[chosen[d]]
        s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = 0.0
        for i in range(len(u)):
            s0 = s0 + x0[i] * u[i]
            s1 = s1 + x1[i] * u[i]
            s2 = s2 + x2[i] * u[i]
            s3 = s3 + x3[i] * u[i]
            t0 = t0 + x0[i] * v[i]
            t1 = t1 + x1[i] * v[i]
            t2 = t2 + x2[i] * v[i]
            t3 = t3 + x3[i] * v[i]
        first[a] = s0
        first[b] = s1
        first[c] = s2
        first[d] = s3
        second[a] = t0
        second[b] = t1
        second[c] = t2
        second[d] = t3


@helper
def add_columns(out: Floats, x: Columns, chosen: Ints, factors: Floats) -> None:
    """Add ``x[:, chosen] @ factors`` to ``out``; four dense columns share each write."""
    never_inline()
    count = len(chosen)
    while count and factors[count - 1] == 0.0:
        count -= 1
    blocked = count // 4 * 4 if len(x.dense) else 0
    for a in range(0, blocked, 4):
        x0 = x.dense[chosen[a]]
        x1 = x.dense[chosen[a + 1]]
        x2 = x.dense[chosen[a + 2]]
        x3 = x.dense[chosen[a + 3]]
        f0 = factors[a]
        f1 = factors[a + 1]
        f2 = factors[a + 2]
        f3 = factors[a + 3]
        for i in range(len(out)):
            out[i] += f0 * x0[i] + f1 * x1[i] + f2 * x2[i] + f3 * x3[i]
    for a in range(blocked, count):
        k = chosen[a]
        factor = factors[a]
        if factor == 0.0:
            continue
        if len(x.dense):
            for i in range(len(out)):
                out[i] += factor * x.dense[k, i]
        else:
            for at in range(np.uint64(x.starts[k]), np.uint64(x.starts[k + 1])):
                out[x.rows[at]] += factor * x.values[at]


@helper
def decay(a: float) -> float:
    """Compute ``exp(-|a|)`` from a series and six squarings; libm's exp does not vectorise."""
    t = -min(abs(a), 40.0) / 64.0
    e = 1 / 40320 + t * (1 / 362880 + t * (1 / 3628800))
    e = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * e)))
    e = 1.0 + t * (1.0 + t * (1 / 2 + t * (1 / 6 + t * e)))
    e *= e
    e *= e
    e *= e
    e *= e
    e *= e
    return e * e


@helper
def shorter_step(step: float, first: float, last: float, reach: float) -> float:
    """Shorten a line-search step, or return it unchanged if it is acceptable.

    ``first`` and ``last`` are the objective's slopes at the two ends. Slopes stay accurate
    near the optimum, where differences of objective values drown in rounding. A mild overshoot
    is accepted only if no score moves far, so that the objective is nearly quadratic.
    """
    if last <= 0.0 or (last <= -0.5 * first and step * reach <= 1.0) or not step * reach >= 1e-10:
        return step
    return step * min(max(first / (first - last), 0.1), 0.9)


@helper
def extrapolate(now: Floats, before: Floats, share: float, penalised: int) -> None:
    """Continue a ``share`` of the last move. The first ``penalised`` values stop at 0."""
    never_inline()
    for k in range(len(now)):
        old = now[k]
        guess = old + share * (old - before[k])
        now[k] = 0.0 if k < penalised and guess * old <= 0.0 else guess
        before[k] = old


@helper
def cholesky(a: Floats, size: int) -> None:
    """Factor the lower triangle in place. A dependent column gets a pivot that freezes it."""
    never_inline()
    for i in range(size):
        for j in range(i + 1):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k]
            if j < i:
                a[i, j] = total / a[j, j]
            else:
                a[i, i] = math.sqrt(total) if total > 1e-13 * a[i, i] else 1e100


@helper
def solve_lower(factor: Floats, v: Floats) -> None:
    """Replace ``v`` with ``inverse(factor) @ v``."""
    never_inline()
    for i in range(len(v)):
        total = v[i]
        for k in range(i):
            total -= factor[i, k] * v[k]
        v[i] = total / factor[i, i]


@helper
def solve_upper(factor: Floats, v: Floats) -> None:
    """Replace ``v`` with ``inverse(factor.T) @ v``."""
    never_inline()
    for i in range(len(v) - 1, -1, -1):
        v[i] /= factor[i, i]
        for k in range(i):
            v[k] -= factor[i, k] * v[i]
