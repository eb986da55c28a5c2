"""One register tile of the 16-bit matrix product, in LLVM's portable vector instructions.

A plain loop would sum along each vector at the end of every product, which takes as long as the
product itself. Here a vector's lanes are different columns, so nothing is summed across them.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ...arrays import Ints

FOLDS = 5
COLUMNS = 16
_LANES = 8


def _in_numpy(out: Ints, x: Ints, residuals: Ints) -> None:
    out[:] = np.einsum("pcr,pfr->fc", x, residuals, dtype=np.int32)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    out, x, residuals = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    whole = ir.IntType(32)
    pairs = builder.extract_value(x.shape, 0)
    sums, narrow, wide = (
        ir.VectorType(ir.IntType(bits), count * _LANES)
        for bits, count in ((32, 1), (16, 2), (32, 2))
    )
    parts = COLUMNS // _LANES

    def place(array: Any, kind: Any, index: Any, stride: int, at: int) -> Any:
        offset = builder.add(builder.mul(index, pairs.type(stride)), pairs.type(at))
        return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [offset])

    def lanes(vector: Any, chosen: Any) -> Any:
        return builder.shuffle_vector(vector, vector, sums(list(chosen)))

    totals = [cgutils.alloca_once_value(builder, sums(None)) for _ in range(FOLDS * parts)]
    with cgutils.for_range(builder, pairs) as loop:
        columns = [
            builder.load(place(x, narrow, loop.index, parts, at), align=2) for at in range(parts)
        ]
        for fold in range(FOLDS):
            pair = builder.load(place(residuals, whole, loop.index, FOLDS, fold), align=2)
            repeated = lanes(builder.insert_element(sums(None), pair, whole(0)), [0] * _LANES)
            for column, total in zip(columns, totals[fold * parts :], strict=False):
                products = builder.mul(
                    *(builder.sext(v, wide) for v in (column, builder.bitcast(repeated, narrow)))
                )
                paired = builder.add(
                    *(lanes(products, range(row, 2 * _LANES, 2)) for row in (0, 1))
                )
                builder.store(builder.add(builder.load(total), paired), total)
    for at, total in enumerate(totals):
        builder.store(builder.load(total), place(out, sums, pairs.type(0), 0, at), align=4)
    return context.get_dummy_value()


def _typed(_: Any, out: Any, x: Any, residuals: Any) -> Any:
    contiguous = all(each.layout == "C" for each in (out, x, residuals))
    return (numba.void(out, x, residuals), _generate) if contiguous else None


#: ``tile_products(out, x, residuals)`` sets ``out``, folds by columns, to their products. ``x`` is
#: pairs of rows by columns by 2, and ``residuals`` is pairs of rows by folds by 2.
tile_products: Callable[..., None] = _in_numpy if numba.config.DISABLE_JIT else intrinsic(_typed)
