"""The position deviation at chosen waypoints, in innovations form.

Given the positions so far, the next is Gaussian. So the state's conditional mean follows

    z_j = jump[j] z_{j-1} + gain[j] e_j,  e_j ~ N(0, I),  δp_j = z_j[:dimension],

which has exactly the law of the closed loop at those waypoints. It needs one random number per axis and
waypoint, crosses skipped stretches in one jump, and never inverts the singular N_t.
"""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.robots.matrices import advance_covariance, multiply


class Process(NamedTuple):
    """States are padded with zeros to a multiple of four, which the particle loops unroll."""

    jump: Floats
    gain: Floats


def innovations_form(deviation: Deviation, waypoints: Integers) -> Process:
    """The zero-mean process at `waypoints`, which are in order and may repeat."""
    size = deviation.covariance.shape[1]
    padded = -(-size // 4) * 4
    process = Process(
        np.zeros((len(waypoints), padded, padded)), np.zeros((len(waypoints), padded, deviation.pose_size))
    )
    _factorise(
        deviation.transition,
        deviation.covariance,
        waypoints,
        process.jump,
        process.gain,
        np.zeros((4, size, size)),
    )
    return process


@kernel
def _factorise(
    transition: Floats, covariance: Floats, waypoints: Integers, jumps: Floats, gains: Floats, work: Floats
) -> None:
    explained, jump, scratch, zero = work[0], work[1], work[2], work[3]  # explained = Cov(z_j)
    size, previous = len(explained), waypoints[0]
    for j in range(len(waypoints)):
        now = waypoints[j]
        for i in range(size):
            for k in range(size):
                jump[i, k] = i == k
        for step in range(previous, now):
            multiply(transition[step], jump, scratch)
            for i in range(size):
                for k in range(size):
                    # Denormal numbers, which long jumps decay into, are very slow.
                    jump[i, k] = scratch[i, k] if abs(scratch[i, k]) > 1e-60 else 0.0
        advance_covariance(jump, zero, explained, explained, scratch)
        # The leading columns of the Cholesky factor of what is still unexplained.
        for axis in range(gains.shape[2]):
            pivot = covariance[now, axis, axis] - explained[axis, axis]
            if pivot > 1e-11 * covariance[now, axis, axis] + 1e-300:
                for i in range(size):
                    gains[j, i, axis] = (covariance[now, i, axis] - explained[i, axis]) / math.sqrt(pivot)
                for i in range(size):
                    for k in range(size):
                        explained[i, k] += gains[j, i, axis] * gains[j, k, axis]
        for i in range(size):
            for k in range(size):
                jumps[j, i, k] = jump[i, k]
        previous = now


@subkernel
def mix(weights: Floats, transposed: bool, rows: Floats, result: Floats) -> None:
    """result = weights rows (or weightsᵀ rows), vectorised over the particles in the last axis."""
    for i in range(len(result)):
        target = result[i]
        for k in range(0, len(rows), 4):
            if transposed:
                w0, w1, w2, w3 = weights[k, i], weights[k + 1, i], weights[k + 2, i], weights[k + 3, i]
            else:
                w0, w1, w2, w3 = weights[i, k], weights[i, k + 1], weights[i, k + 2], weights[i, k + 3]
            r0, r1, r2, r3 = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
            if k == 0:
                for p in range(len(target)):
                    target[p] = w0 * r0[p] + w1 * r1[p] + w2 * r2[p] + w3 * r3[p]
            elif w0 or w1 or w2 or w3:
                for p in range(len(target)):
                    target[p] += w0 * r0[p] + w1 * r1[p] + w2 * r2[p] + w3 * r3[p]


@kernel
def run_forward(process: Process, noise: Floats, work: Floats) -> None:
    """Replace the innovations `noise[waypoint, axis, particle]` by the position deviations they cause."""
    state, following = work[0], work[1]
    for i in range(len(state)):
        for p in range(state.shape[1]):
            state[i, p] = 0.0
    for j in range(len(noise)):
        mix(process.jump[j], False, state, following)
        for axis in range(noise.shape[1]):
            source = noise[j, axis]
            for i in range(axis, len(state)):
                target, gain = following[i], process.gain[j, i, axis]
                for p in range(len(target)):
                    target[p] += gain * source[p]
        for axis in range(noise.shape[1]):
            source, target = following[axis], noise[j, axis]
            for p in range(len(target)):
                target[p] = source[p]
        state, following = following, state
