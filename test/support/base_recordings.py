"""Recordings of a base with known wheels and errors, from a simulation that shares no code with the fit."""

import cmath
import math

import numpy as np
from scipy.signal import lfilter

from mcmp_ros.calibration.recording import Recording, Track

TICK = 0.01
EPOCH = 1_700_000_000.0
PLAIN = {"process": 1e-4, "heading": 2e-4, "white": 0.01, "yaw_white": 0.01}
WHEELS = {"delay": 0.15, "lag": 0.2, "scale": -0.08, "slip": 0.02, "yaw_slip": 0.04, "turning": 4.0}
LOCALISER = {"bias": 0.03, "yaw_bias": 0.02, "offset": 0.05}


def wander(
    *, seconds=300, seed=0, holonomic=False, process=0.0, heading=0.0, white=0.0, yaw_white=0.0, delay=0.0,
    lag=0.0, scale=0.0, slip=0.0, yaw_slip=0.0, slip_time=1.5, turning=0.0, bias=0.0, yaw_bias=0.0,
    bias_time=3.0, offset=0.0, stalls=0.0,
):  # fmt: skip
    """Drive to random goals at random speeds, steered from the localiser. Commands and poses are at 10 Hz.

    `stalls` is how many times a second the base makes no headway for 0.4 s, which is far from Gaussian.
    """
    random = np.random.default_rng(seed)
    ticks = round(seconds / TICK)
    draws = random.normal(size=(ticks, 4, 3))
    slips = lasting(draws[:, 0] * [slip, slip * holonomic, yaw_slip], slip_time).tolist()
    misreadings = lasting(draws[:, 1] * [bias, bias, yaw_bias], bias_time)
    misreadings += draws[:, 2] * [white, white, yaw_white] + [0.6 * offset, -0.8 * offset, 0]
    pushes = (draws[:, 3] * np.sqrt(np.array([process, process, heading]) * TICK)).tolist()
    stalled = np.convolve(random.random(ticks) < stalls * TICK, np.ones(round(0.4 / TICK))) > 0
    closing = 1 - math.exp(-TICK / lag) if lag else 1.0
    place, yaw, goal, speed, velocity, turn = 0j, 0.3, 0j, 0.0, 0j, 0.0
    queue, commands, odometry, truth = [(0j, 0.0)] * round(delay / TICK), [], [], []
    for tick in range(ticks):
        if tick % 10 == 0:
            now, (east, north, twist) = EPOCH + tick * TICK, misreadings[tick]
            seen, seen_yaw = place + complex(east, north), yaw + twist
            truth.append((now, place.real, place.imag, math.remainder(yaw, math.tau)))
            odometry.append((now, seen.real, seen.imag, math.remainder(seen_yaw, math.tau)))
            if abs(goal - seen) < 0.5 or tick % 800 == 0:
                goal, speed = complex(*random.uniform(-3, 3, 2)), random.uniform(0.15, 0.5)
            bearing = cmath.phase((goal - seen) / cmath.exp(1j * seen_yaw))
            wish = speed * (cmath.exp(1j * bearing) if holonomic else complex(max(math.cos(bearing), 0.2)))
            command = (wish, min(max(1.2 * bearing, -1.0), 1.0))
            commands.append((now, wish.real, wish.imag, command[1]))
        queue.append(command)
        wanted_velocity, wanted_turn = queue.pop(0)
        before = velocity, turn
        velocity, turn = (
            velocity + closing * (wanted_velocity - velocity),
            turn + closing * (wanted_turn - turn),
        )
        moving, spinning = ((before[0] + velocity) / 2, (before[1] + turn) / 2) if lag else (velocity, turn)
        growth, gain = math.sqrt(1 + turning * abs(spinning)), 1 + scale
        turned = (gain * spinning + growth * slips[tick][2]) * TICK + growth * pushes[tick][2]
        moved = (gain * moving * (not stalled[tick]) + growth * complex(*slips[tick][:2])) * TICK
        place += moved * cmath.exp(1j * (yaw + turned / 2)) + growth * complex(*pushes[tick][:2])
        yaw += turned
    return Recording(*(Track(rows[:, 0], rows[:, 1:]) for rows in map(np.array, (commands, odometry, truth))))


def lasting(draws, time):
    """Gauss-Markov processes with the deviations of `draws`."""
    kept = math.exp(-TICK / time)
    return lfilter([math.sqrt(1 - kept**2)], [1, -kept], draws, axis=0, zi=kept * draws[-1:])[0]
