"""What the planner, the certificate and the tracker ask of a robot."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from typing import TypeVar

from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.localisability import Localisability
from mcmp_ros.robots.lqg import Belief, Deviation, Gains
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.robots.regulator import Regulates
from mcmp_ros.robots.spec import RobotSpec
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.world import World

Model = TypeVar("Model", bound="RobotModel")


class RobotModel(ABC):
    """One robot in a world of `dimension` axes. A `belief` of None is that of the noise settings."""

    def __init__(self, settings: Settings, dimension: int) -> None:
        self.settings, self.dimension = settings, dimension
        self.spec = RobotSpec.of(settings)

    # The body.

    @property
    @abstractmethod
    def inner_radius(self) -> float:
        """Of a disc about the robot's origin that must be free, whatever the heading, m."""

    @property
    def body(self) -> float | Footprint:
        """A radius about the robot's origin, or an outline."""
        return self.inner_radius

    @property
    def body_name(self) -> str:
        """The body, in the user's own settings."""
        robot = self.settings.robot
        if robot.outline is not None:
            return "the robot's footprint"
        return f"robot.radius {robot.radius:g} m"

    def end(self, name: str, value: ArrayLike) -> tuple[Floats, float | None]:
        """A start or a goal, checked: its position, and its yaw if it has one. Raises InvalidInput."""
        return coordinates(name, value, (self.dimension,)), None

    def collides_at(self, world: World, point: Floats, yaw: float | None) -> bool:
        """Without a yaw, whether it must do so at every heading."""
        return world.collides(point, self.inner_radius)

    def room(self, world: World, points: Floats, yaw: float | None, cap: float) -> Floats:
        """The body's clearance at each point, up to `cap`. Without a yaw, the least at any heading."""
        radius = self.settings.robot.planning_radius
        return world.clearance(points, radius + cap) - radius

    def with_body_free(self, world: World, point: Floats, yaw: float | None) -> World:
        """`world` without the unknown cells under a robot that stands there."""
        return world.with_free_disc(point, self.inner_radius)

    @abstractmethod
    def swept(self, trajectory: Trajectory) -> tuple[Floats, float | Footprint]:
        """Where the body is at each step, and the shape that must touch nothing on the way."""

    # Motion.

    @property
    @abstractmethod
    def limits(self) -> MotionLimits:
        """What the feedback leaves to the nominal motion. Raises InvalidInput if that is too little."""

    @abstractmethod
    def cost(self, trajectory: Trajectory) -> float: ...

    def least_cost(self, length: float) -> float:
        """A lower bound on the cost of any path that long."""
        return length

    def at_rest(self, position: Floats, yaw: float) -> Trajectory:
        """The trajectory of no steps."""
        return Trajectory.through(position[None], self.settings.robot.dt)

    @abstractmethod
    def lead_in(self, belief: Belief | None, alpha: float) -> int:
        """The steps to stand at the start while the feedback pulls in its error. Raises PlanningFailed."""

    @abstractmethod
    def along(self, path: Floats) -> Trajectory:
        """Another planner's polyline, timed from rest to rest within the limits. Raises InvalidInput."""

    @abstractmethod
    def through(self, path: Floats, velocity: Floats | None, heading: float | None) -> Trajectory:
        """Another planner's positions, one per step. Raises InvalidInput unless the robot can visit them."""

    # Sensing.

    def slowed(self: Model, share: float) -> Model:
        """At that share of its top speeds. It brakes as hard as before, so that it soon keeps them."""
        slow, limits = copy.copy(self), self.limits
        vars(slow)["limits"] = replace(limits, speed=share * limits.speed, turn_rate=share * limits.turn_rate)
        return slow

    def in_world(self, world: World) -> "RobotModel":
        """This robot, placed by its scans if it has a lidar and `world` has surfaces to match them to."""
        return self

    def placed_by(self, scans: bool) -> "RobotModel":
        """This robot, placed by its scans or else by its localiser."""
        return self

    def with_information(
        self, trajectory: Trajectory, world: World, known: Localisability | None = None
    ) -> Trajectory:
        """`trajectory` with the information that scans will give along it, if they place this robot."""
        return trajectory

    # Tracking error.

    @abstractmethod
    def deviation(self, trajectory: Trajectory, belief: Belief | None = None) -> Deviation:
        """How the closed loop strays from `trajectory`."""

    @abstractmethod
    def deviation_key(self, trajectory: Trajectory) -> Hashable:
        """Equal for trajectories that share their deviation."""

    @abstractmethod
    def cruise_deviation(self, steps: int, belief: Belief | None = None) -> Deviation:
        """A typical one, to scale a search by."""

    def range_warning(self, deviation: Deviation) -> str:
        """Why no certificate may rest on `deviation`, if it is outside the model's range."""
        return ""

    # The controller.

    @property
    @abstractmethod
    def estimate_size(self) -> int:
        """Of the regulator's `estimate`, which begins with the deviation of the position."""

    @property
    @abstractmethod
    def intensities(self) -> tuple[Floats, Floats, Floats]:
        """`noise.initial`, `noise.process` and `noise.measurement` as matrices, the position first."""

    @property
    @abstractmethod
    def initial_belief(self) -> Belief: ...

    @abstractmethod
    def start_belief(self, covariance: Floats, yaw_variance: float | None = None) -> Belief:
        """Of a start with this covariance of the states of `noise.initial`, less the lasting errors.

        With a `yaw_variance`, the yaw is that of one sample of the localiser's, which reported that.
        """

    @property
    def velocity_noise(self) -> float:
        """The standard deviation of a measured velocity, m/s."""
        return 0.0

    @abstractmethod
    def belief_given(self, filter_covariance: Floats, estimate: Floats) -> Belief:
        """Of one who knows the regulator's `estimate`."""

    @abstractmethod
    def gains(self, trajectory: Trajectory, filter_covariance: Floats) -> Gains:
        """Those that `deviation` assumes."""

    @abstractmethod
    def regulator(self) -> Regulates: ...

    # Stopping.

    @abstractmethod
    def braking(self, trajectory: Trajectory, step: int) -> Trajectory | None:
        """The motion from `step` to rest along the path, or None where a zero command will do."""

    @abstractmethod
    def last_step_reached(self, trajectory: Trajectory, step: int) -> int:
        """How far along its plan the robot gets when it is sent a stop at `step`."""

    @property
    @abstractmethod
    def settling_time(self) -> float:
        """Seconds from sending a stop until the robot is at rest."""
