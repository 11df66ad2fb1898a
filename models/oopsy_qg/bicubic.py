"""Bicubic Lagrange interpolation and its adjoint, as vector instructions for numba kernels.

Neighbouring points have unrelated stencils, so no compiler vectorizes across them. But a stencil's
row is four adjacent values, which is one vector. Numba has no vector type, hence LLVM's own.

Each function takes a C-contiguous 2-D ``field``, the flat index of the stencil's first ``corner``,
and the fractions ``a`` (along a row) and ``b`` (across rows) of the way through its middle cell.
Nothing checks that the stencil lies within the field.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

# Numba's annotations do not know that callers leave out an intrinsic's first parameter.
intrinsic: Any = extending.intrinsic

# The Lagrange polynomials of the nodes −1, 0, 1, 2: one in each column, highest power first.
VALUE = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-2, -3, 6, -1], [0, 6, 0, 0]]) / 6
SLOPE = VALUE[:3] * [[3], [2], [1]]


class _Stencil:
    """Emits the instructions for one stencil."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder, kind = builder, signature.args[0]
        field = context.make_array(kind)(context, builder, arguments[0])
        self.vector = ir.VectorType(context.get_value_type(kind.dtype), 4)
        self.alignment = kind.dtype.bitwidth // 8
        corner = context.cast(builder, arguments[1], signature.args[1], types.intp)
        width = cgutils.unpack_tuple(builder, field.shape)[1]
        starts = [builder.add(corner, builder.mul(width, width.type(row))) for row in range(4)]
        pointer = self.vector.as_pointer()
        self.rows = [builder.bitcast(builder.gep(field.data, [at]), pointer) for at in starts]
        scalars = zip(arguments[2:], signature.args[2:], strict=True)
        self.scalars = [self._broadcast(context.cast(builder, *s, kind.dtype)) for s in scalars]

    def _broadcast(self, scalar: Any) -> Any:
        first = self.builder.insert_element(self.vector(None), scalar, ir.IntType(32)(0))
        return self.pick(first, [0] * 4)

    def pick(self, vector: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), 4)(lanes))

    def load(self, row: int) -> Any:
        return self.builder.load(self.rows[row], align=self.alignment, typ=self.vector)

    def multiply_add(self, x: Any, y: Any, z: Any = None) -> Any:
        product = self.builder.fmul(x, y, flags=["contract"])
        return product if z is None else self.builder.fadd(product, z, flags=["contract"])

    def weights(self, polynomials: np.ndarray, fraction: Any) -> Any:
        total, *others = (self.vector(row) for row in polynomials.tolist())
        for coefficients in others:
            total = self.multiply_add(total, fraction, coefficients)
        return total


def _gathering(along: np.ndarray, across: np.ndarray) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stencil = _Stencil(context, builder, signature, arguments)
        a, b = stencil.scalars
        rows, total = stencil.weights(across, b), None
        for row in range(4):
            total = stencil.multiply_add(stencil.load(row), stencil.pick(rows, [row] * 4), total)
        total = stencil.multiply_add(total, stencil.weights(along, a))
        for lanes in ([2, 3, 0, 1], [1, 0, 3, 2]):
            total = builder.fadd(total, stencil.pick(total, lanes))
        return builder.extract_element(total, ir.IntType(32)(0))

    @intrinsic
    def gather(typing: Any, field: Any, corner: Any, a: Any, b: Any) -> Any:
        return field.dtype(field, corner, a, b), emit

    return gather


interpolate = _gathering(VALUE, VALUE)
slope_along = _gathering(SLOPE, VALUE)
slope_across = _gathering(VALUE, SLOPE)


@intrinsic
def spread(typing: Any, field: Any, corner: Any, a: Any, b: Any, amount: Any) -> Any:
    """Add ``amount`` to ``field`` with the weights of ``interpolate``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stencil = _Stencil(context, builder, signature, arguments)
        a, b, amount = stencil.scalars
        shares = stencil.multiply_add(stencil.weights(VALUE, a), amount)
        rows = stencil.weights(VALUE, b)
        for row in range(4):
            total = stencil.multiply_add(shares, stencil.pick(rows, [row] * 4), stencil.load(row))
            builder.store(total, stencil.rows[row], align=stencil.alignment)
        return context.get_dummy_value()

    return types.void(field, corner, a, b, amount), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask the memory for the value at a flat ``index``. One beyond the array's end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 2, 1))])  # read, to L2, data
        return context.get_dummy_value()

    return types.void(array, types.intp), emit
