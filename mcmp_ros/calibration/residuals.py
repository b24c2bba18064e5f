"""What a recording holds beyond its commands: the base's unexplained motion, and the localiser's errors."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.calibration.pose_fit import obeyed_commands, pose_errors
from mcmp_ros.calibration.pose_likelihood import PoseFit
from mcmp_ros.calibration.recording import Recording, Track
from mcmp_ros.calibration.response import Response
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.se2 import motions_between

STRETCH_TIME = 10.0  # s
_SHORTEST = 3.0  # s
_MOST_STEPS = 20_000  # Beyond so many in all, stretches are left out, evenly.


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some seconds of unbroken driving from `start` on, with one row for each control step.

    `twists` are the mean commands. `pushes` are the real motion, in the body's frame, less what `response`
    makes of the commands. `errors` are the localiser's at each step's start, and are new where `is_read`.
    The body begins at `yaw`, and its plan at a reading that has `start_error`.
    """

    start: float
    yaw: float
    start_error: Floats
    response: Response
    twists: Floats
    pushes: Floats
    errors: Floats
    is_read: Flags


def stretches_of(
    recording: Recording, robot: RobotSettings, motion: PoseFit, overlap: float = 0.0
) -> list[Stretch]:
    """Of the samples that `motion` was fitted to. Each overlaps the next by `overlap` or more."""
    series, dt, response = motion.series, robot.dt, motion.terms.response
    commands, odometry = obeyed_commands(recording, robot), recording.odometry
    if recording.truth is None:
        errors = Track(series.times, _likely_errors(motion))
        body = Track(series.times, series.poses - errors.values)
    else:
        body = recording.truth
        errors = Track(odometry.times, pose_errors(odometry.values, body.poses_at(odometry.times)))
    length = max(round(STRETCH_TIME / dt), 4)
    stretches = []
    for run in np.split(series.times, np.flatnonzero(series.restarts)[1:]):
        steps = int((run[-1] - run[0]) / dt)
        if steps < max(_SHORTEST / dt, 4):
            continue
        ticks = run[0] + dt * np.arange(steps + 1)
        twists = Response().motions(commands, ticks) / dt
        poses = body.poses_at(ticks)
        pushes = motions_between(poses) - response.motions(commands, ticks)
        readings = errors.nearest(ticks[:-1])
        is_read = np.diff(readings, prepend=-1) > 0
        count = math.ceil(max(steps - length, 0) / length / (1 - overlap)) + 1
        for first in np.linspace(0, max(steps - length, 0), count).astype(int).tolist():
            rows, start_error = slice(first, first + length), errors.values[max(int(readings[first]) - 1, 0)]
            recorded = twists[rows], pushes[rows], errors.values[readings[rows]], is_read[rows]
            stretches.append(Stretch(ticks[first], poses[first, 2], start_error, response, *recorded))
    return stretches[:: max(1, math.ceil(len(stretches) * length / _MOST_STEPS))]


def _likely_errors(motion: PoseFit) -> Floats:
    """Without ground truth: one draw of the localiser's white noise, given its poses, by a Wiener filter.

    Its mean would be too smooth. Whatever is drawn, motion and error add up to the recorded poses. A bias
    counts as motion, since the poses cannot tell which it was.
    """
    series, terms, random = motion.series, motion.terms, np.random.default_rng(0)
    count, step = len(series.times), float(np.median(np.diff(series.times)))
    explained = terms.response.motions(series.commands, series.times)
    growth = 1 + terms.turning * float(np.abs(explained[~series.restarts[1:], 2]).mean()) / step
    shift = np.exp(-2j * np.pi * np.fft.rfftfreq(count))

    def lasting(variance: float, time: float) -> Floats:
        kept = math.exp(-step / time)
        return variance * (1 - kept**2) / np.abs(1 - kept * shift) ** 2

    def drawn(changes: Floats, walk: float, slip: float, white: float, bias: float) -> Floats:
        pushed = growth * (walk * step + lasting(slip, terms.slip_time) * step**2)
        pushed += lasting(bias, terms.bias_time) * np.abs(1 - shift) ** 2
        total = pushed + white * np.abs(1 - shift) ** 2
        seen = np.fft.rfft(np.r_[0.0, changes] * ~series.restarts) * np.conj(1 - shift) * white / total
        unseen = np.fft.rfft(random.normal(size=count)) * np.sqrt(white * pushed / total)
        return np.fft.irfft(seen + unseen, count)

    turns = np.diff(series.poses[:, 2]) - explained[:, 2]
    yaw_errors = drawn(turns, terms.heading, terms.yaw_slip, terms.yaw_white, terms.yaw_bias)
    yaws = series.poses[:, 2] - yaw_errors
    facing = np.exp(0.5j * (yaws[:-1] + yaws[1:])) * np.sinc(explained[:, 2] / (2 * np.pi))
    shifts = np.diff(series.poses[:, :2] @ [1, 1j]) - facing * (explained[:, :2] @ [1, 1j])
    slip = terms.slip if series.slips_sideways else terms.slip / 2
    east, north = (
        drawn(axis, terms.process, slip, terms.white, terms.bias) for axis in (shifts.real, shifts.imag)
    )
    return np.column_stack([east, north, yaw_errors])
