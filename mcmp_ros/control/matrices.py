"""Products of small matrices, for kernels. They skip zeros, which is most of a closed loop's entries."""

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import subkernel


@subkernel
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """product = left right."""
    for i in range(len(left)):
        for j in range(right.shape[1]):
            product[i, j] = 0.0
        for k in range(len(right)):
            factor = left[i, k]
            if factor != 0:
                for j in range(right.shape[1]):
                    product[i, j] += factor * right[k, j]


@subkernel
def advance_covariance(
    transition: Floats, noise: Floats, before: Floats, after: Floats, scratch: Floats
) -> None:
    """after = M before Mᵀ + N. `after` may be `before` or `noise`."""
    multiply(transition, before, scratch)
    size = len(transition)
    for j in range(size):
        for i in range(j, size):
            after[j, i] = noise[i, j]
        for k in range(len(before)):
            factor = transition[j, k]
            if factor != 0:
                for i in range(j, size):
                    after[j, i] += scratch[i, k] * factor
        for i in range(j, size):
            after[i, j] = after[j, i]
