"""The Riccati recursion of the Kalman filter, which on transposed matrices is the regulator's."""

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.matrices import advance_covariance, multiply


def riccati(A: Floats, C: Floats, V: Floats, W: Floats, start: Floats, steps: int) -> tuple[Floats, Floats]:
    """`steps` gains K = A P Cᵀ (W + C P Cᵀ)⁻¹, and the `steps` + 1 matrices P, from `start` on.

    P' = V + (A - K C) P (A - K C)ᵀ + K W Kᵀ, a form that rounding cannot make indefinite.
    """
    states, outputs = len(A), len(C)
    gains, matrices = np.empty((steps, states, outputs)), np.empty((steps + 1, states, states))
    matrices[0] = start
    A, C, V, W = (np.array(matrix, order="C") for matrix in (A, C, V, W))  # One layout, so one compilation.
    work = np.empty((outputs, outputs + states)), np.empty((states, states))
    done = _recurse(A, C, V, W, gains, matrices, *work)
    if not np.all(np.abs(matrices[done]) < 1e100):
        raise InvalidInput("The model cannot be stabilised: its Riccati recursion diverges.")
    gains[done:], matrices[done + 1 :] = gains[done - 1 : done], matrices[done]
    return gains, matrices


def varying_riccati(A: Floats, C: Floats, V: Floats, W: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The same, with one of each matrix for every step."""
    steps, outputs, states = C.shape
    gains, matrices = np.empty((steps, states, outputs)), np.empty((steps + 1, states, states))
    matrices[0] = start
    A, C, V, W = (np.array(matrix, order="C") for matrix in (A, C, V, W))
    work = np.empty((outputs, outputs + states)), np.empty((2, states, states)), np.empty((outputs, states))
    _recurse_varying(A, C, V, W, gains, matrices, *work, np.empty((states, outputs)))
    if not np.all(np.abs(matrices[-1]) < 1e100):
        raise InvalidInput("The model cannot be stabilised: its Riccati recursion diverges.")
    return gains, matrices


@subkernel
def _sandwich(left: Floats, i: int, middle: Floats, right: Floats, j: int) -> float:
    """Entry (i, j) of left middle rightᵀ."""
    total = 0.0
    for k in range(len(middle)):
        for other in range(len(middle)):
            total += left[i, k] * middle[k, other] * right[j, other]
    return total


@subkernel
def _eliminate(system: Floats, i: int, scale: float) -> None:
    for j in range(system.shape[1]):
        system[i, j] *= scale
    for other in range(len(system)):
        factor = system[other, i] * (other != i)
        for j in range(system.shape[1]):
            system[other, j] -= factor * system[i, j]


@subkernel
def _gain(A: Floats, C: Floats, W: Floats, P: Floats, system: Floats, gain: Floats) -> None:
    """By Gauss-Jordan elimination. An output that tells nothing new gets no gain."""
    outputs = len(C)
    for i in range(outputs):
        for j in range(outputs):
            system[i, j] = W[i, j] + _sandwich(C, i, P, C, j)
        for j in range(len(A)):
            system[i, outputs + j] = _sandwich(C, i, P, A, j)
    for i in range(outputs):
        pivot = system[i, i]
        scale = 1 / pivot if pivot > 1e-13 * (W[i, i] + _sandwich(C, i, P, C, i)) + 1e-290 else 0.0
        _eliminate(system, i, scale)
    for i in range(outputs):
        for j in range(len(A)):
            gain[j, i] = system[i, outputs + j]


@kernel
def _recurse(
    A: Floats,
    C: Floats,
    V: Floats,
    W: Floats,
    gains: Floats,
    matrices: Floats,
    system: Floats,
    closed: Floats,
) -> int:
    """Returns the number of steps taken, which is fewer where the recursion settles or diverges."""
    for t in range(len(gains)):
        P, K = matrices[t], gains[t]
        _gain(A, C, W, P, system, K)
        for i in range(len(A)):
            for j in range(len(A)):
                closed[i, j] = A[i, j]
                for k in range(len(C)):
                    closed[i, j] -= K[i, k] * C[k, j]
        settled = True
        for i in range(len(A)):
            for j in range(i + 1):
                entry = V[i, j] + _sandwich(closed, i, P, closed, j) + _sandwich(K, i, W, K, j)
                matrices[t + 1, i, j] = matrices[t + 1, j, i] = entry
                settled &= not (entry - P[i, j]) ** 2 > 1e-26 * abs(P[i, i] * P[j, j]) + 1e-200
        if settled:
            return t + 1
    return len(gains)


@kernel
def _recurse_varying(
    A: Floats, C: Floats, V: Floats, W: Floats, gains: Floats, matrices: Floats,
    system: Floats, squares: Floats, seen: Floats, weighted: Floats,
) -> None:  # fmt: skip
    outputs, states, closed = C.shape[1], C.shape[2], squares[0]
    for t in range(len(gains)):
        P, K = matrices[t], gains[t]
        multiply(C[t], P, seen)
        for i in range(outputs):
            for j in range(outputs + states):
                total, other = (W[t, i, j], C[t, j]) if j < outputs else (0.0, A[t, j - outputs])
                for k in range(states):
                    total += seen[i, k] * other[k]
                system[i, j] = total
        for i in range(outputs):
            scale = 1 / system[i, i] if system[i, i] > 1e-20 else 0.0
            _eliminate(system, i, scale)
        for i in range(outputs):
            for j in range(states):
                K[j, i] = system[i, outputs + j]
        multiply(K, C[t], closed)
        for i in range(states):
            for j in range(states):
                closed[i, j] = A[t, i, j] - closed[i, j]
        advance_covariance(closed, V[t], P, matrices[t + 1], squares[1])
        multiply(K, W[t], weighted)
        for i in range(states):
            for j in range(i + 1):
                entry = matrices[t + 1, i, j]
                for k in range(outputs):
                    entry += weighted[i, k] * K[j, k]
                matrices[t + 1, i, j] = matrices[t + 1, j, i] = entry
