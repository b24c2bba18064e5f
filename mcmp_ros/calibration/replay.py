"""Drives recorded stretches again under the tracker's own regulator, between the certificate's walls.

The plan of a stretch is what its commands asked for. The body follows the regulator's commands, plus the
recorded pushes, and is seen with the recorded errors: nothing there is linear, Gaussian or independent.
Four walls travel with the plan: ahead, left, behind and right. Each is the same number of the certificate's
standard deviations away, such that its process touches one in a share α of the stretches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import uniform_filter1d

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.calibration.recording import Track
from mcmp_ros.calibration.residuals import Stretch
from mcmp_ros.calibration.response import Response
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.regulator import Jump, Motion
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings
from mcmp_ros.world.se2 import displacement, motions_between

_NORMALS = np.array([1, 1j, -1, -1j])
_SMOOTHING = 0.3  # s; takes the recorded feedback's jitter out of the plan
_EXPECTED_TOUCHES = 50  # The certificate's process is sampled until so many touch, to place the walls.
_SAMPLED_STRETCHES = 12
_MEMORY = 1.0  # s; about how long a localiser's error takes to become the body's


@dataclass(frozen=True, eq=False)
class Replay:
    """One row for each stretch, which lasts from its start to its end in `spans`.

    `reach` is how far the body got toward the walls along and across its heading: 1 is a touch. `misled`
    tells whether the localiser's error made most of that, and `turn_rates` how fast the plan had just turned.
    `stopped` is where the tracker gave up at a jump.
    `predicted` and `observed` are mean squares of the tracking error along, across and in yaw.
    `warning` says why the planner would not certify one of the stretches.
    """

    spans: Floats
    reach: Floats
    misled: Flags
    turn_rates: Floats
    stopped: Flags
    predicted: Floats
    observed: Floats
    warning: str

    @classmethod
    def joined(cls, parts: Sequence["Replay"]) -> "Replay":
        names = [field.name for field in fields(cls) if field.name != "warning"]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**columns, warning=max(part.warning for part in parts))

    @property
    def touched(self) -> Flags:
        return self.reach.max(axis=1) >= 1

    @property
    def independent_share(self) -> float:
        """The time that the stretches cover over the sum of their lengths."""
        starts, ends = self.spans.T
        return float(np.sum(np.minimum(ends, np.r_[starts[1:], np.inf]) - starts) / np.sum(ends - starts))


def replay(stretches: Sequence[Stretch], settings: Settings) -> Replay:
    """Raises InvalidInput if the feedback for these settings does not fit the base's limits."""
    model = robot_model(settings, 2)
    assert isinstance(model, MobileBase)
    corners, random = model.footprint.outline[:-1] @ [1, 1j], np.random.default_rng(0)
    sampled = range(0, len(stretches), math.ceil(len(stretches) / _SAMPLED_STRETCHES))
    particles = math.ceil(_EXPECTED_TOUCHES / settings.alpha / len(sampled))
    parts, peaks = [], []
    for index, stretch in enumerate(stretches):
        plan = _plan(stretch, model)
        deviation = model.deviation(plan)
        walls = _Walls(corners, np.exp(1j * plan.states[:, 2]), deviation)
        if index in sampled:
            peaks.append(walls.approach(_sampled(deviation, particles, random)).max(axis=(1, 2)))
        errors = _driven(stretch, model, Motion(plan, deviation.gains))
        parts.append(_scored(stretch, plan, errors, walls, model.range_warning(deviation)))
    result = Replay.joined(parts)
    result.reach[:] /= np.quantile(np.concatenate(peaks), 1 - settings.alpha)
    return result


class _Walls:
    """`spreads[step, wall]` is the certificate's standard deviation of the body's approach to a wall.

    It is no less than the stretch's median, or the first steps from a precise start would decide everything.
    """

    def __init__(self, corners: Floats, facing: Floats, deviation: Deviation) -> None:
        self._corners, self._normals = corners[:, None] / _NORMALS, facing[:, None] * _NORMALS
        self._extents, self._mean = self._corners.real.max(axis=0), deviation.mean[:, :3]
        # Of the corners that may come first, the one that the heading's error moves most.
        is_foremost = self._corners.real >= self._extents - 0.05 * np.abs(corners).max()
        loadings = np.stack(
            np.broadcast_arrays(
                self._normals.real[:, None], self._normals.imag[:, None], -self._corners.imag * is_foremost
            ),
            axis=-1,
        )
        covariance = deviation.covariance[:, :3, :3]
        variances = np.einsum("tcwi,tij,tcwj->tcw", loadings, covariance, loadings)
        spreads = np.sqrt((variances * is_foremost).max(axis=1))
        self.spreads = np.maximum(spreads, np.median(spreads, axis=0))
        axes = loadings[:, 0, :2, :2]
        moments = covariance + self._mean[:, :, None] * self._mean[:, None]
        along_and_across = np.einsum("twi,tij,twj->w", axes, moments[:, :2, :2], axes) / len(axes)
        self.mean_squares = np.r_[along_and_across, moments[:, 2, 2].mean()]

    def approach(self, errors: Floats) -> Floats:
        """How far the outline is toward each wall, in spreads, for errors of the pose (..., steps, 3)."""
        steps = errors.shape[-2]
        east, north, yaw = np.moveaxis(errors - self._mean[:steps], -1, 0)[..., None]
        shift = east * self._normals.real[:steps] + north * self._normals.imag[:steps]
        if self._extents.any():
            cos, sin = np.cos(yaw), np.sin(yaw)
            shift += np.max([cos * each.real - sin * each.imag for each in self._corners], axis=0)
        return (shift - self._extents) / self.spreads[:steps]


def _scored(stretch: Stretch, plan: Trajectory, errors: Floats, walls: _Walls, warning: str) -> Replay:
    """Of one stretch, with its `reach` still in standard deviations."""
    approach, yaws, steps = walls.approach(errors), plan.states[:, 2], len(errors)
    facing, nearest = np.exp(1j * yaws[:steps]), []
    for direction in range(2):
        step, side = divmod(int(approach[:, direction::2].argmax()), 2)
        wall, since = direction + 2 * side, max(step - math.ceil(_MEMORY / plan.dt), 0)
        misread = stretch.errors[since : step + 1, :2].mean(axis=0) @ [1, 1j]
        misleading = -(misread / (facing[step] * _NORMALS[wall])).real / walls.spreads[step, wall]
        turn_rate = np.abs(np.diff(yaws[since : step + 2])).sum() / _MEMORY
        nearest.append((approach[step, wall], misleading > approach[step, wall] / 2, turn_rate))
    shifts = (errors[:, :2] @ [1, 1j]) / facing
    observed = np.mean(np.square([shifts.real, shifts.imag, errors[:, 2]]), axis=1)
    span = stretch.start, stretch.start + plan.steps * plan.dt
    reach, misled, turn_rates = (np.array([column]) for column in zip(*nearest, strict=True))
    stopped = np.array([steps <= plan.steps])
    return Replay(
        np.array([span]),
        reach,
        misled,
        turn_rates,
        stopped,
        walls.mean_squares[None],
        observed[None],
        warning,
    )


def _plan(stretch: Stretch, model: MobileBase) -> Trajectory:
    """Where exact wheels would take the stretch's commands, kept within what a plan may ask."""
    limits, robot, dt = model.limits, model.settings.robot, model.limits.dt
    twists = uniform_filter1d(stretch.twists, max(1, round(_SMOOTHING / dt)), axis=0, mode="nearest")
    for axes, top, acceleration in (
        (slice(2), limits.speed, limits.acceleration),
        (slice(2, 3), limits.turn_rate, limits.turn_acceleration),
    ):
        rows = twists[:, axes]
        rows *= top / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), top)
        for step in range(1, len(rows) if math.isfinite(acceleration) else 0):
            change = rows[step] - rows[step - 1]
            rows[step] = rows[step - 1] + change / max(1.0, math.hypot(*change) / (acceleration * dt))
    # The first command has long been held, and acts for two steps more, as a plan's start assumes.
    ticks = dt * np.arange(len(twists) + 1)
    commands = Track(np.r_[-100.0, ticks[3:-1]], np.vstack([twists[2:3], twists[3:]]))
    motions = Response(robot.delay, robot.lag).motions(commands, ticks)
    yaws = np.r_[0.0, np.cumsum(motions[:, 2])] + stretch.yaw
    moves = [displacement(yaw, *motion) for yaw, motion in zip(yaws.tolist(), motions.tolist(), strict=False)]
    return Trajectory.of_poses(np.cumsum([[0.0, 0.0, stretch.yaw], *moves], axis=0), dt)


def _driven(stretch: Stretch, model: MobileBase, motion: Motion) -> Floats:
    """The true pose less the planned one at each step, until the end or until the tracker stops."""
    dt, plan, response = model.limits.dt, motion.states, stretch.response
    memory = math.ceil((response.delay + 10 * response.lag) / dt) + 1
    pulse = Track(np.array([0.0, dt]), np.array([[1.0] * 3, [0.0] * 3]))
    answers = response.motions(pulse, dt * np.arange(memory + 1))[::-1]
    sent = np.zeros((memory + len(plan), 3))
    sent[: memory - 1] = motions_between(plan[:2]) / dt
    regulator, poses = model.regulator(), [plan[0] - stretch.start_error]
    regulator.start(motion.trajectory.velocities[0])
    for step, (push, error) in enumerate(zip(stretch.pushes, stretch.errors, strict=True)):
        if stretch.is_read[step] or step == 0:
            seen = poses[-1] + error
            regulator.sensing.observe(Odometry(step * dt, seen[:2], seen[2], np.zeros(2)))
        try:
            command = regulator.step(motion, step * dt)
        except Jump:
            break
        sent[memory - 1 + step] = *command.linear, command.turn_rate
        moved = (answers * sent[step : step + memory]).sum(axis=0) + push
        poses.append(poses[-1] + displacement(poses[-1][2], *moved.tolist()))
    return np.array(poses) - plan[: len(poses)]


def _sampled(deviation: Deviation, particles: int, random: np.random.Generator) -> Floats:
    """Errors of the pose (particles, steps, 3), from the certificate's process."""
    covariances = np.concatenate([deviation.covariance[:1], deviation.noise])
    diagonals = np.einsum("tii->ti", covariances)
    diagonals += 1e-9 * diagonals + 1e-20
    factors, is_noisy = np.linalg.cholesky(covariances), diagonals > 1e-19
    state, errors = np.zeros((len(factors[0]), particles)), []
    for step, (factor, noisy) in enumerate(zip(factors, is_noisy, strict=True)):
        if step:
            state = deviation.transition[step - 1] @ state
        state += factor[:, noisy] @ random.standard_normal((noisy.sum(), particles))
        errors.append(state[:3].T)
    return np.stack(errors, axis=1) + deviation.mean[:, :3]
