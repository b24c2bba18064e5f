"""A base that is planned and certified with its heading, its outline and its wheels."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.base.braking import braking_steps
from mcmp_ros.robots.base.closed_loop import ClosedLoop, Weights, check_pose_steps
from mcmp_ros.robots.base.feasibility import check_drivable
from mcmp_ros.robots.base.localisability import (
    Localisability,
    as_matched,
    covering_both,
    localiser_information,
    with_localiser_states,
)
from mcmp_ros.robots.base.paths import respaced
from mcmp_ros.robots.base.plant import Linearisation, Plant
from mcmp_ros.robots.base.regulator import MobileRegulator
from mcmp_ros.robots.base.timing import SpeedLimit, timed_poses
from mcmp_ros.robots.base.tuning import Tuning, tuned
from mcmp_ros.robots.lqg import Belief, Deviation, Gains
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.robots.spec import RobotSpec
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.polyline import interpolated
from mcmp_ros.world.se2 import wrapped
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.surfaces import is_blank, surfaces_of
from mcmp_ros.world.world import World

MAX_YAW_SPREAD = 0.2  # rad. Beyond it, the linear model is not to be trusted.
# A Brownian motion that is watched all the time crosses a barrier about as often as its samples cross one
# that is nearer by this many deviations of a step (Broadie, Glasserman and Kou, 1997).
_CONTINUITY = 0.5826
_ROCKING_STEP = 2e-4  # rad, to which the rocking is rounded up
_GIVEN_SPACING = 0.02  # m between the knots on another planner's path. Corners are cut by an eighth of it.


@lru_cache(maxsize=8)
def _shared_tuning(settings: Settings, errors: Settings) -> tuple[Tuning, MotionLimits]:
    """Both halves of the loop build each learnt model, and its tuning delays the start of a trip."""
    return tuned(settings, ClosedLoop(Plant(errors, RobotSpec.of(settings).kinematics.axes)))


class MobileBase(RobotModel):
    """With a lidar it has a twin, which `is_matched`: that is placed by its scans and the localiser together.

    Both have the same states and limits, and a trajectory's `information` tells whose it is.
    """

    def __init__(self, settings: Settings, dimension: int, twin: "MobileBase | None" = None) -> None:
        super().__init__(settings, dimension)
        if dimension != 2:
            raise InvalidInput(f"{settings.heading_cause} is for a robot in a plane, and the world is 3D.")
        self.footprint, self.kinematics = self.spec.footprint, self.spec.kinematics
        self.is_matched, self._twin, errors = twin is not None, twin or self, settings
        if twin:
            errors = as_matched(settings)
        elif settings.lidar.range and settings.lidar.match:
            errors, self._twin = with_localiser_states(settings), MobileBase(settings, dimension, self)
        self.plant, self._errors = Plant(errors, self.kinematics.axes), errors
        self._loop = ClosedLoop(self.plant)

    def in_world(self, world: World) -> "MobileBase":
        """The border of a map with nothing in it is known to the localiser alone."""
        return self.placed_by(self._twin is not self and (not surfaces_of(world).is_empty or is_blank(world)))

    def placed_by(self, scans: bool) -> "MobileBase":
        return self if scans == self.is_matched else self._twin

    def with_information(
        self, trajectory: Trajectory, world: World, known: Localisability | None = None
    ) -> Trajectory:
        if not self.is_matched:
            return trajectory
        information = (known or Localisability()).along(
            world, trajectory.states, self.settings.lidar, self.inner_radius
        )
        localised = localiser_information(self.settings, self.settings.noise.offset)
        return replace(trajectory, information=information + localised)

    @cached_property
    def inner_radius(self) -> float:
        return self.footprint.inner_radius

    @property
    def body(self) -> Footprint:
        return self.footprint

    @property
    def may_back_out(self) -> bool:
        """Slowly, out of a tight place. Only the owner's word forbids that."""
        return self.kinematics.may_reverse or not self.settings.states("robot.reverse")

    def end(self, name: str, value: ArrayLike) -> tuple[Floats, float | None]:
        given = coordinates(name, value, (2,), (3,))
        return given[:2], float(given[2]) if len(given) == 3 else None

    def collides_at(self, world: World, point: Floats, yaw: float | None) -> bool:
        yaws = np.linspace(-math.pi, math.pi, 72, endpoint=False) if yaw is None else np.array([yaw])
        return bool(
            world.overlaps(np.column_stack([np.tile(point, (len(yaws), 1)), yaws]), self.footprint).all()
        )

    def room(self, world: World, points: Floats, yaw: float | None, cap: float) -> Floats:
        if yaw is None:
            return super().room(world, points, yaw, cap)
        poses = np.column_stack([points, np.full(len(points), yaw)])
        return np.where(world.overlaps(poses, self.footprint), 0.0, world.gaps(poses, self.footprint, cap))

    def with_body_free(self, world: World, point: Floats, yaw: float | None) -> World:
        if yaw is None or not self.footprint.reach:
            return super().with_body_free(world, point, yaw)
        return world.with_free_polygon(self.footprint.placed(np.append(point, yaw)[None])[0, :-1])

    def swept(self, trajectory: Trajectory) -> tuple[Floats, Footprint]:
        """What happens within a step is covered too: the arc's bulge, and the noise.

        The poses move outward by half their bulge and the body grows by the rest, so that nothing is added on
        the inside of a bend. Noise on the yaw rocks the body, which moves nothing beside the axle.
        """
        poses, reach = trajectory.states, self.footprint.reach
        if len(poses) == 1:
            return poses, self.footprint
        changes = np.diff(poses, axis=0)
        bulges = -1j * (changes[:, 0] + 1j * changes[:, 1]) * changes[:, 2] / 8  # From chord to arc.
        shifts = np.convolve(bulges, [0.25, 0.25])
        bulge = max(np.abs(shifts).max(), np.abs(bulges - (shifts[1:] + shifts[:-1]) / 2).max())
        pushes = self.plant.intensity * self.plant.growth(changes).max() * trajectory.dt
        sideways = max(np.linalg.eigvalsh(pushes[:2, :2])[-1], 0.0)
        near, far = (_CONTINUITY * math.sqrt(sideways + arm**2 * pushes[2, 2]) for arm in (0.0, reach))
        body = self._rocked(math.ceil((far - near) / reach / _ROCKING_STEP) if reach else 0)
        return poses + np.column_stack([shifts.real, shifts.imag, 0 * shifts.real]), body.grown(bulge + near)

    @cached_property
    def _rocked(self) -> Callable[[int], Footprint]:
        footprint = self.footprint
        return lru_cache(maxsize=256)(lambda steps: footprint.rocked(steps * _ROCKING_STEP))

    @cached_property
    def _tuned(self) -> tuple[Tuning, MotionLimits]:
        return _shared_tuning(self.settings, self._errors)

    @cached_property
    def limits(self) -> MotionLimits:
        """Its `speed` is the faster twin's. Scans are steadier, so their feedback needs less headroom."""
        ours, theirs = self._tuned[1], self._twin._tuned[1]
        names = ("acceleration", "turn_rate", "turn_acceleration")
        shared = {name: min(getattr(ours, name), getattr(theirs, name)) for name in names}
        return replace(ours, speed=max(ours.speed, theirs.speed), **shared)

    @property
    def own_limits(self) -> MotionLimits:
        """Those that this twin's plans keep."""
        return replace(self.limits, speed=min(self.limits.speed, self._tuned[1].speed))

    @cached_property
    def speed_within_range(self) -> float:
        """That from which it can stop well within the lidar's range."""
        lidar = self.settings.lidar
        room = max(0.8 * lidar.range - self.footprint.outer_radius, 0.05 * lidar.range)
        reaction = self.stopping_time + self.settings.mission.handover_lead
        return room / reaction if lidar.range else math.inf

    @property
    def stopping_time(self) -> float:
        """The seconds of a straight run that it covers from when a thing comes into view until it stands."""
        slowing = self.limits.speed / self.limits.acceleration
        return self.settings.lidar.period + self.settling_time - self._slowing_time + slowing / 2

    @property
    def turn_cost(self) -> float:
        """The metres that it could drive in the time that it turns a radian."""
        return self.limits.speed / self.limits.turn_rate

    def cost(self, trajectory: Trajectory) -> float:
        return self.path_cost(trajectory.states)

    def path_cost(self, poses: Floats) -> float:
        """∫ √(ds² + (turn_cost dθ)²), m: a gentle bend is nearly free, and a turn on the spot is not."""
        return float(np.linalg.norm(np.diff(poses, axis=0) * [1.0, 1.0, self.turn_cost], axis=1).sum())

    def at_rest(self, position: Floats, yaw: float) -> Trajectory:
        return Trajectory.of_poses(np.append(position, yaw)[None], self.settings.robot.dt)

    def lead_in(self, belief: Belief | None, alpha: float) -> int:
        return 0  # Its feedback begins gently instead.

    def timed(
        self,
        knots: Floats,
        twist: Floats | None = None,
        speed_scale: float = 1.0,
        speed_limit: SpeedLimit | None = None,
        pace: SpeedLimit | None = None,
    ) -> Trajectory | None:
        """Along a path of poses, from `twist` or from rest. None if it cannot keep the scaled limits."""
        poses = timed_poses(
            knots,
            self.own_limits.slowed(speed_scale),
            self.plant.wheels,
            twist,
            self.kinematics.is_holonomic,
            speed_limit,
            pace,
        )
        return None if poses is None else Trajectory.of_poses(poses, self.limits.dt)

    def along(self, path: Floats) -> Trajectory:
        """It keeps to the polyline, so a unicycle turns on the spot at each real corner."""
        ends = (None, None) if path.shape[1] == 2 else (float(path[0, 2]), float(path[-1, 2]))
        if self.kinematics.is_holonomic and path.shape[1] == 3:
            poses = np.column_stack([path[:, :2], np.unwrap(path[:, 2])])
        else:
            poses = self.kinematics.follow(path[:, :2], *ends)
        trajectory = self.timed(respaced(poses, np.array([1.0, 1.0, 0.2]), _GIVEN_SPACING, keep_corners=True))
        if trajectory is None:
            raise InvalidInput("No timing of the path keeps the robot's limits. Round its sharpest corners.")
        return trajectory

    def through(self, path: Floats, velocity: Floats | None, heading: float | None) -> Trajectory:
        check_pose_steps(len(path) - 1)
        yaws = np.unwrap(path[:, 2]) if path.shape[1] == 3 else self.kinematics.yaws_through(path, heading)
        if heading is not None and abs(wrapped(heading - yaws[0])) > 0.01:
            raise InvalidInput(
                f"The path begins with the yaw {yaws[0]:.3f}, and the heading is {heading:.3f}."
            )
        poses, moving = np.column_stack([path[:, :2], yaws]), velocity is not None and bool(velocity.any())
        check_drivable(poses, self.spec, self.own_limits, self.plant.wheels, moving)
        return Trajectory.of_poses(poses, self.limits.dt)

    def deviation(self, trajectory: Trajectory, belief: Belief | None = None) -> Deviation:
        check_pose_steps(trajectory.steps)
        return self.placed_by(trajectory.information is not None)._deviation(trajectory, belief)

    def _deviation(self, trajectory: Trajectory, belief: Belief | None) -> Deviation:
        about = self.plant.about(trajectory.states, trajectory.information)
        return self._loop.deviation(about, self._weights, belief or self.initial_belief)

    def deviation_key(self, trajectory: Trajectory) -> Hashable:
        return trajectory.states.tobytes()

    def cruise_deviation(self, steps: int, belief: Belief | None = None) -> Deviation:
        return self._cruise(steps, belief) if belief else self._cruise_from_start(steps)

    @cached_property
    def _cruise_from_start(self) -> Callable[[int], Deviation]:
        return lru_cache(maxsize=4)(lambda steps: self._cruise(steps, None))

    def _cruise(self, steps: int, belief: Belief | None) -> Deviation:
        poses = np.arange(steps + 1)[:, None] * [self.own_limits.speed * self.limits.dt, 0.0, 0.0]
        start = belief and self._loop.belief(belief.filter_covariance)
        return self._deviation(Trajectory.of_poses(poses, self.limits.dt), start)

    def range_warning(self, deviation: Deviation) -> str:
        spread = math.sqrt(max((deviation.covariance[:, 2, 2] + deviation.mean[:, 2] ** 2).max(), 0.0))
        if spread <= MAX_YAW_SPREAD:
            return ""
        remedy = "Check noise.heading, noise.yaw_bias and noise.scale, and the yaw variance in the odometry."
        if self.is_matched:
            remedy = (
                "The lidar sees too little of the map on the way. Check noise.heading, or, for a localiser "
                "that does not need the lidar, set lidar.match: false."
            )
        return (
            f"The heading would be uncertain by {spread:.2f} rad, and the linear model holds up to "
            f"{MAX_YAW_SPREAD:g}. {remedy}"
        )

    @property
    def estimate_size(self) -> int:
        return self._loop.estimate_size

    @property
    def intensities(self) -> tuple[Floats, Floats, Floats]:
        return self.plant.initial, self.plant.intensity, self.plant.W * self.plant.dt

    @cached_property
    def initial_belief(self) -> Belief:
        return self.start_belief(self.plant.initial)

    def start_belief(self, covariance: Floats, yaw_variance: float | None = None) -> Belief:
        if yaw_variance is not None:
            covariance, sample = covariance.copy(), self.intensities[2][2, 2] / self.plant.dt
            covariance[2, 2] = max(covariance[2, 2], sample, yaw_variance - self.settings.noise.yaw_bias**2)
        return self._loop.belief(self.plant.start_covariance(covariance))

    def belief_given(self, filter_covariance: Floats, estimate: Floats) -> Belief:
        return self._loop.belief(filter_covariance, estimate)

    def gains(self, trajectory: Trajectory, filter_covariance: Floats) -> Gains:
        check_pose_steps(trajectory.steps)
        model = self.placed_by(trajectory.information is not None)
        about = model.plant.about(trajectory.states, trajectory.information)
        return model._loop.law(about, model._weights, filter_covariance)

    def regulator(self) -> MobileRegulator:
        """Its monitor allows for the wider errors of the two that may place the robot."""
        if self._twin is self:
            return MobileRegulator(self.settings.robot, self.plant)
        return MobileRegulator(self.settings.robot, Plant(covering_both(self.settings), self.kinematics.axes))

    def braking_stations(self, poses: Floats) -> Floats:
        """Where along `poses`, in steps, it is at each step of a stop that is commanded at the first."""
        return braking_steps(poses, self.limits, self.plant.wheels)

    def braking(self, trajectory: Trajectory, step: int) -> Trajectory | None:
        poses = trajectory.after(step).states
        if step == 0 and np.array_equal(poses[:1], poses[1:2]):  # Nothing has been commanded yet.
            return None
        stations = self.braking_stations(poses)
        if len(stations) < 2:
            return None
        slowing = Trajectory.of_poses(interpolated(stations, np.arange(len(poses)), poses), trajectory.dt)
        if trajectory.information is None:
            return slowing
        return replace(slowing, information=trajectory.information[step + stations.astype(int)])

    def last_step_reached(self, trajectory: Trajectory, step: int) -> int:
        if step + 1 >= trajectory.steps:
            return step + 1
        return step + 1 + math.ceil(self.braking_stations(trajectory.after(step + 1).states)[-1])

    @property
    def settling_time(self) -> float:
        return 2 * self.limits.dt + self._slowing_time + self.plant.wheels.settling_time

    @property
    def _slowing_time(self) -> float:
        limits = self.limits
        return max(limits.speed / limits.acceleration, limits.turn_rate / limits.turn_acceleration)

    def _weights(self, about: Linearisation, covariances: Floats) -> Weights:
        """A localiser shows the start's error at once. Scans also show what grew while they saw little."""
        spreads = np.zeros(len(about.A))
        count = len(spreads) if self.is_matched else min(1, len(spreads))
        seen = self.plant.C[:2] @ covariances[:count] @ self.plant.C[:2].T
        spreads[:count] = np.sqrt(np.linalg.eigvalsh(seen)[:, -1].clip(0))
        return self._tuned[0].weights(about, spreads)
