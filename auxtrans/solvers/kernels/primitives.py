"""Linear algebra on vectors, on the design's columns and on Cholesky factors.

Loops are written out because array expressions multiply numba's compile time.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .compiling import helper, never_inline

#: Keeps a divisor from 0, and is too small to change any other.
TINY = 1e-300
#: A column's curvature is raised by this factor and this floor, so that it stays positive when
#: the unpenalised columns explain all of it, or the column is empty.
_CURVATURE_INFLATION = 1.0 + 1e-12
CURVATURE_FLOOR = 1e-14
#: A column depends on the earlier ones if they leave less than this share of its diagonal.
_LEAST_PIVOT_SHARE = 1e-13
#: Such a column gets this pivot, so that a solve does not move its coefficient.
_FROZEN_PIVOT = 1e100


class DesignMatrix(NamedTuple):
    """A dense or sparse design in one type, so that each kernel is compiled once."""

    dense: Floats  #: columns by rows; empty if sparse
    values: Floats  #: the non-zero entries, column by column; empty if dense
    rows: Ints  #: the row of each
    starts: Ints  #: where each column's entries begin, and where the last one's end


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
def largest_magnitude(a: Floats) -> float:
    """Return ``max(|a|)``, or 0 if it is empty."""
    never_inline()
    largest = 0.0
    for i in range(len(a)):
        largest = max(largest, abs(a[i]))
    return largest


@helper
def padded_curvature(curvature: float) -> float:
    """Raise a diagonal entry of a Hessian by a little more than its rounding error."""
    return curvature * _CURVATURE_INFLATION + CURVATURE_FLOOR


@helper
def column_dot(x: DesignMatrix, k: int, v: Floats) -> float:
    """Sum ``x[:, k] * v``."""
    never_inline()
    total = 0.0
    if len(x.dense):
        for i in range(len(v)):
            total += x.dense[k, i] * v[i]
    else:
        for entry in range(np.uint64(x.starts[k]), np.uint64(x.starts[k + 1])):
            total += x.values[entry] * v[x.rows[entry]]
    return total


@helper
def column_square(x: DesignMatrix, k: int, v: Floats) -> float:
    """Sum ``x[:, k]**2 * v``."""
    never_inline()
    total = 0.0
    if len(x.dense):
        for i in range(len(v)):
            total += x.dense[k, i] * x.dense[k, i] * v[i]
    else:
        for entry in range(np.uint64(x.starts[k]), np.uint64(x.starts[k + 1])):
            total += x.values[entry] * x.values[entry] * v[x.rows[entry]]
    return total


@helper
def add_weighted_column(out: Floats, factor: float, x: DesignMatrix, k: int, v: Floats) -> None:
    """Add ``factor * x[:, k] * v`` to ``out``."""
    never_inline()
    if len(x.dense):
        for i in range(len(out)):
            out[i] += factor * x.dense[k, i] * v[i]
    else:
        for entry in range(np.uint64(x.starts[k]), np.uint64(x.starts[k + 1])):
            out[x.rows[entry]] += factor * x.values[entry] * v[x.rows[entry]]


@helper
def column_dots(out: Floats, x: DesignMatrix, chosen: Ints, v: Floats) -> None:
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
            s0 += x0[i] * u[i]
            s1 += x1[i] * u[i]
            s2 += x2[i] * u[i]
            s3 += x3[i] * u[i]
            t0 += x0[i] * v[i]
            t1 += x1[i] * v[i]
            t2 += x2[i] * v[i]
            t3 += x3[i] * v[i]
        first[a] = s0
        first[b] = s1
        first[c] = s2
        first[d] = s3
        second[a] = t0
        second[b] = t1
        second[c] = t2
        second[d] = t3


@helper
def add_columns(out: Floats, x: DesignMatrix, chosen: Ints, factors: Floats) -> None:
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
            for entry in range(np.uint64(x.starts[k]), np.uint64(x.starts[k + 1])):
                out[x.rows[entry]] += factor * x.values[entry]


@helper
def cholesky(a: Floats, size: int) -> None:
    """Replace the lower triangle of ``a[:size, :size]`` with ``L``, where ``L @ L.T = a``."""
    never_inline()
    for i in range(size):
        for j in range(i + 1):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k]
            if j < i:
                a[i, j] = total / a[j, j]
            elif total > _LEAST_PIVOT_SHARE * a[i, i]:
                a[i, i] = math.sqrt(total)
            else:
                a[i, i] = _FROZEN_PIVOT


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
