"""One register tile of the 16-bit matrix product, in LLVM's portable vector instructions.

A plain loop would sum along each vector at the end of every product, which takes as long as the
product itself. Here a vector's lanes are different columns, so nothing is summed across them.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ...arrays import Ints

#: A tile's shape. Its sums are ten vectors, few enough to stay in registers.
FOLDS = 5
COLUMNS = 16
#: The 32-bit sums in one vector.
_LANES = 8
_VECTORS_PER_FOLD = COLUMNS // _LANES

_INT32 = ir.IntType(32)
_SUMS = ir.VectorType(_INT32, _LANES)
_PAIRS = ir.VectorType(ir.IntType(16), 2 * _LANES)
_WIDE_PAIRS = ir.VectorType(_INT32, 2 * _LANES)


def _in_numpy(out: Ints, x: Ints, residuals: Ints) -> None:
    """Compute ``out[fold, column] = sum(x[:, column, :] * residuals[:, fold, :])``."""
    out[:] = np.einsum("pcr,pfr->fc", x, residuals, dtype=np.int32)


def _pick_lanes(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    """Emit ``vector[lanes]``."""
    return builder.shuffle_vector(vector, vector, _SUMS(list(lanes)))


def _pair_products(builder: Any, first: Any, second: Any) -> Any:
    """Emit ``first[::2] * second[::2] + first[1::2] * second[1::2]``, in 32 bits."""
    products = builder.mul(builder.sext(first, _WIDE_PAIRS), builder.sext(second, _WIDE_PAIRS))
    even = _pick_lanes(builder, products, range(0, 2 * _LANES, 2))
    odd = _pick_lanes(builder, products, range(1, 2 * _LANES, 2))
    return builder.add(even, odd)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the instructions that do what ``_in_numpy`` does."""
    out, x, residuals = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    pairs = builder.extract_value(x.shape, 0)
    index = pairs.type

    def address(array: Any, kind: Any, row: Any, row_length: int, position: int) -> Any:
        offset = builder.add(builder.mul(row, index(row_length)), index(position))
        return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [offset])

    zeros = _SUMS(None)
    totals = [cgutils.alloca_once_value(builder, zeros) for _ in range(FOLDS * _VECTORS_PER_FOLD)]
    with cgutils.for_range(builder, pairs) as loop:
        x_vectors = [
            builder.load(address(x, _PAIRS, loop.index, _VECTORS_PER_FOLD, part), align=2)
            for part in range(_VECTORS_PER_FOLD)
        ]
        for fold in range(FOLDS):
            # Two 16-bit residuals are read as one number, and repeated in every lane.
            pair = builder.load(address(residuals, _INT32, loop.index, FOLDS, fold), align=2)
            in_first_lane = builder.insert_element(zeros, pair, _INT32(0))
            repeated = builder.bitcast(_pick_lanes(builder, in_first_lane, [0] * _LANES), _PAIRS)
            for part, x_vector in enumerate(x_vectors):
                total = totals[fold * _VECTORS_PER_FOLD + part]
                products = _pair_products(builder, x_vector, repeated)
                builder.store(builder.add(builder.load(total), products), total)
    for position, total in enumerate(totals):
        builder.store(builder.load(total), address(out, _SUMS, index(0), 0, position), align=4)
    return context.get_dummy_value()


def _typed(_: Any, out: Any, x: Any, residuals: Any) -> Any:
    contiguous = all(each.layout == "C" for each in (out, x, residuals))
    return (numba.void(out, x, residuals), _generate) if contiguous else None


#: ``tile_products(out, x, residuals)`` sets ``out``, folds by columns, to their products. ``x`` is
#: pairs of rows by columns by 2, and ``residuals`` is pairs of rows by folds by 2.
tile_products: Callable[..., None] = _in_numpy if numba.config.DISABLE_JIT else intrinsic(_typed)
