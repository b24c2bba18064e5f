"""Optimal steering of a double integrator: the cubic that minimises duration + weight × ∫‖u‖² dt.

A state is a row of three position and three velocity coordinates.
"""

import math
from typing import NamedTuple

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.world.primitives import core
from mcmp_ros.world.vectors import Vector, between, dot, minus, moved, norm, scaled

Cubic = tuple[Vector, Vector, Vector, Vector]
"""Coefficients of 1, s, s² and s³, for s from 0 to 1."""


class Steering(NamedTuple):
    effort_weight: float
    speed: float
    acceleration: float


@subkernel
def cubic(states: Floats, source: int, target: int, duration: float) -> Cubic:
    """The curve between two states. Without a duration it is the straight line."""
    start, leaving = core(states, source)
    end, arriving = core(states, target)
    offset = minus(end, start)
    if duration == 0:
        return start, offset, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    square = moved(moved(scaled(offset, 3.0), leaving, -2 * duration), arriving, -duration)
    cube = moved(moved(scaled(offset, -2.0), leaving, duration), arriving, duration)
    return start, scaled(leaving, duration), square, cube


@subkernel
def point_on(curve: Cubic, s: float) -> Vector:
    return moved(curve[0], moved(curve[1], moved(curve[2], curve[3], s), s), s)


@subkernel
def sharpest_bend(curve: Cubic) -> float:
    """The largest second derivative in s, which is at an end."""
    return 2 * max(norm(curve[2]), norm(moved(curve[2], curve[3], 3.0)))


@subkernel
def _keeps_speed(curve: Cubic, duration: float, speed: float) -> bool:
    """The velocity is a quadratic Bézier curve, so the control points of its quarters bound it."""
    first, middle = curve[1], moved(curve[1], curve[2], 1.0)
    last = moved(moved(curve[1], curve[2], 2.0), curve[3], 3.0)
    for quarter in range(4):
        s = quarter / 4
        control = between(between(first, middle, s), between(middle, last, s), s + 0.25)
        if dot(control, control) > (speed * duration) ** 2 * (1 + 1e-9):
            return False
    return True


@kernel
def steer(
    steering: Steering,
    states: Floats,
    sources: Integers,
    targets: Integers,
    ceiling: float,
    costs: Floats,
    durations: Floats,
) -> None:
    """Each connection's cost and duration, slowed down to keep the limits. Infinite cost above `ceiling`."""
    weight = steering.effort_weight
    for edge in range(len(sources)):
        costs[edge], durations[edge] = math.inf, 0.0
        start, leaving = core(states, sources[edge])
        end, arriving = core(states, targets[edge])
        offset, change = minus(end, start), minus(arriving, leaving)
        speed = max(steering.speed, norm(leaving))
        shortest = max(norm(offset) / speed, norm(change) / steering.acceleration, 1e-9)
        least = max(shortest, math.sqrt(weight * dot(change, change)))
        if least + weight * dot(change, change) / least > ceiling:
            continue
        # cost(τ) = τ + a / τ³ - 2 b / τ² + c / τ
        a = 12 * weight * dot(offset, offset)
        b = 6 * weight * (dot(offset, leaving) + dot(offset, arriving))
        c = 4 * weight * (dot(leaving, leaving) + dot(leaving, arriving) + dot(arriving, arriving))
        # It can have two minima: Newton's method from below finds the first, and from above the second.
        for duration in (shortest, math.sqrt(c) + (4 * abs(b)) ** (1 / 3) + (3 * a) ** 0.25 + shortest):
            for _ in range(20):
                slope = (duration**2 - c) * duration**2 + 4 * b * duration - 3 * a
                rise = 4 * duration**3 - 2 * c * duration + 4 * b
                step = slope / rise if rise > 0 else math.copysign(0.3 * duration, slope)
                step = duration - max(duration - step, shortest)
                duration -= step
                if abs(step) < 1e-3 * duration:
                    break
            for _ in range(40):
                cost = duration + ((a / duration - 2 * b) / duration + c) / duration
                if cost > min(ceiling, costs[edge]):
                    break
                curve = cubic(states, sources[edge], targets[edge], duration)
                strain = sharpest_bend(curve) / (steering.acceleration * duration * duration)
                if strain <= 1 and _keeps_speed(curve, duration, speed):
                    costs[edge], durations[edge] = cost, duration
                    break
                duration *= max(1.05, math.sqrt(strain))
