"""Products of small matrices, for kernels. They skip zeros, which is half of a closed loop's entries."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import subkernel

_LANES = 4


@intrinsic
def _add_lanes(_: Any, target: Any, i: Any, factor: Any, source: Any, k: Any, j: Any) -> Any:
    """target[i, j : j + 4] += factor source[k, j : j + 4], at once. LLVM leaves short rows scalar."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = ir.VectorType(ir.DoubleType(), _LANES)

        def address(array: int, row: int) -> Any:
            kind = signature.args[array]
            matrix = context.make_array(kind)(context, builder, values[array])
            entry = cgutils.get_item_pointer(context, builder, kind, matrix, [values[row], values[5]])
            return builder.bitcast(entry, lanes.as_pointer())

        factors, written = ir.Constant(lanes, None), address(0, 1)
        for lane in range(_LANES):
            factors = builder.insert_element(factors, values[2], ir.Constant(ir.IntType(32), lane))
        product = builder.fmul(factors, builder.load(address(3, 4), align=8), flags=["contract"])
        builder.store(
            builder.fadd(builder.load(written, align=8), product, flags=["contract"]), written, align=8
        )

    if any((each.layout, each.ndim, each.dtype) != ("C", 2, types.float64) for each in (target, source)):
        return None
    return types.void(target, types.intp, types.float64, source, types.intp, types.intp), generate


@subkernel
def _add_product(left: Floats, right: Floats, total: Floats, is_lower: bool) -> None:
    """total += left right. With `is_lower`, entries above the diagonal may be left out."""
    for i in range(len(left)):
        width = min((i // _LANES + 1) * _LANES, right.shape[1]) if is_lower else right.shape[1]
        whole = width // _LANES
        for k in range(len(right)):
            factor = left[i, k]
            if factor != 0:
                for j in range(whole):
                    _add_lanes(total, i, factor, right, k, _LANES * j)  # type: ignore[call-arg]
                if width & 1:
                    total[i, width - 1] += factor * right[k, width - 1]
                if width & 2:
                    total[i, _LANES * whole] += factor * right[k, _LANES * whole]
                    total[i, _LANES * whole + 1] += factor * right[k, _LANES * whole + 1]


@subkernel
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """product = left right."""
    for i in range(len(left)):
        for j in range(right.shape[1]):
            product[i, j] = 0.0
    _add_product(left, right, product, False)


@subkernel
def advance_covariance(
    transition: Floats, noise: Floats, before: Floats, after: Floats, scratch: Floats
) -> None:
    """after = M before Mᵀ + N. `after` may be `before` or `noise`. All are square."""
    multiply(transition, before, scratch)
    for i in range(len(after)):
        for j in range(i):
            scratch[i, j], scratch[j, i] = scratch[j, i], scratch[i, j]
        for j in range(len(after)):
            after[i, j] = noise[i, j]
    _add_product(transition, scratch, after, True)
    for i in range(len(after)):
        for j in range(i):
            after[j, i] = after[i, j]
