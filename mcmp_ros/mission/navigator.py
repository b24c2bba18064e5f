"""The whole decision loop without ROS, for any simulator or middleware."""

import math
from collections import deque
from functools import partial
from numbers import Real
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.limits import MAX_MOVERS
from mcmp_ros.mission.loop import Loop
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.replanning import run_inline
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.updates import Phase
from mcmp_ros.perception.localisation.localiser import worst_deviation
from mcmp_ros.perception.obstacles.reports import Detection, Mover
from mcmp_ros.perception.sources.backlog import Backlog
from mcmp_ros.perception.sources.cloud import Cloud
from mcmp_ros.perception.sources.ranger import Echo
from mcmp_ros.perception.sources.scan import DEFAULT_SOURCE, Scan
from mcmp_ros.perception.sources.sensors import Reading
from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.route_planner import RoutePlanner
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.spec import checked_outline
from mcmp_ros.settings import Settings
from mcmp_ros.world.se2 import rotated, wrapped
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.world import World

_MOST_POSES = 256  # that are kept from one step to the next
_MOST_DETECTIONS = 20 * MAX_MOVERS
_Item = TypeVar("_Item")


class Navigator:
    """Plans, supervises and tracks, as the two nodes do. Give it poses, and call `step` once per `robot.dt`.

    It is deterministic: `step` finishes the searches that it starts. A call with a bad argument raises
    InvalidInput, and changes nothing. Not thread-safe.
    """

    def __init__(self, settings: Settings, world: World) -> None:
        if not isinstance(settings, Settings):
            raise InvalidInput(f"settings must be a Settings, not {type(settings).__name__}.")
        self._settings, self._world = settings.as_base(), _checked_world(world)
        planner = RoutePlanner(self._settings)
        self._mission = Mission(self._settings, planner, run_inline, world.dimension)
        self._loop = Loop(self._mission, learns=True)
        planner.warm_up()
        self._poses: deque[Odometry] = deque(maxlen=_MOST_POSES)
        self._readings = Backlog()
        self._detections: deque[Detection] = deque(maxlen=_MOST_DETECTIONS)
        self._ignored: dict[str, None] = {}  # Warnings, in the order that they first came.

    def set_world(self, world: World) -> None:
        """Take a new map. The next step checks the plan against it."""
        self._world = _checked_world(world)

    def set_footprint(self, outline: ArrayLike) -> None:
        """Take the body's new outline, as rows of x and y. The next step certifies the plan for it."""
        self._loop.set_footprint(checked_outline(outline))

    def set_goal(self, position: ArrayLike, yaw: float | None = None) -> None:
        """Start a new trip, with a fresh α. The goal in force, set again, keeps its trip."""
        self._loop.request(partial(self._mission.begin, self._goal(position, yaw)))

    def move_goal(self, position: ArrayLike, yaw: float | None = None) -> None:
        """Move the goal of the last trip, which keeps its budget. After `cancel` it does nothing."""
        self._loop.request(partial(self._mission.move_goal, self._goal(position, yaw)))

    def cancel(self) -> None:
        """End the trip, if there is one. The next steps bring the robot to rest."""
        self._loop.cancel()

    def observe_pose(
        self, time: float, pose: ArrayLike, twist: ArrayLike, covariance: ArrayLike | None = None
    ) -> None:
        """Take the localiser's (x, y, yaw) in the map, and the wheels' (vx, vy, wz) in the base frame.

        By the 3×3 `covariance` that it gives its pose, as on `amcl_pose`, it can say that it is lost.
        """
        state, rates = coordinates("pose", pose, (3,)), coordinates("twist", twist, (3,))
        spread = np.zeros((3, 3)) if covariance is None else coordinates("covariance", covariance, (3, 3))
        yaw, deviation = float(state[2]), worst_deviation(spread[:2, :2]) if spread.any() else 0.0
        self._poses.append(
            Odometry(
                _checked_time(time), state[:2], yaw, rotated(rates[:2], yaw), rates[2],
                localiser_deviation=deviation,
            )
        )  # fmt: skip

    def observe_scan(
        self, time: float, ranges: ArrayLike, angle_min: float, angle_increment: float, range_max: float,
        mount: ArrayLike = (0.0, 0.0, 0.0), *, range_min: float = 0.0, time_increment: float = 0.0,
        source: str = DEFAULT_SOURCE,
    ) -> None:  # fmt: skip
        """Take a LaserScan's fields, from a lidar at the x, y and yaw `mount` of the base frame.

        A range of inf is no return. For a lidar that is upside down, negate both angles. Each sensor has its
        own name, the `source`.
        """
        geometry = angle_min, angle_increment, range_max, mount, range_min, time_increment
        self._take(Scan.checked(_checked_time(time), ranges, *geometry, _checked_name(source)))

    def observe_points(
        self, time: float, points: ArrayLike, origin: ArrayLike, source: str = "points"
    ) -> None:
        """Take rows of x, y and z in the base frame, floor included, from a sensor at `origin`."""
        self._take(Cloud.checked(_checked_time(time), points, origin, _checked_name(source)))

    def observe_range(
        self, time: float, range: float, field_of_view: float, min_range: float, max_range: float,
        mount: ArrayLike, source: str = "range",
    ) -> None:  # fmt: skip
        """Take a Range's fields, from a sonar at the x, y and yaw `mount` of the base frame."""
        geometry = field_of_view, min_range, max_range, mount
        self._take(Echo.checked(_checked_time(time), range, *geometry, _checked_name(source)))

    def observe_mover(
        self,
        time: float,
        name: str | int,
        position: ArrayLike,
        velocity: ArrayLike,
        radius: float | None = None,
    ) -> None:
        """Take a moving obstacle's (x, y) and (vx, vy) in the map. Its radius defaults to movers.radius."""
        size = self._settings.movers.radius if radius is None else radius
        detection = Detection.checked(_checked_time(time), name, position, velocity, size)
        if self._settings.movers.alpha:
            self._detections.append(detection)
        else:
            self._ignored["Movers are ignored, since movers.alpha is 0."] = None

    def step(self, time: float) -> tuple[float, float, float]:
        """The twist (vx, vy, wz) in the base frame, to hold for the next `robot.dt`."""
        now = _checked_time(time)
        poses, readings, detections = _taken(self._poses), self._readings.taken(), _taken(self._detections)
        command = self._loop.step(self._world, now, poses, readings, detections)
        return float(command.linear[0]), float(command.linear[1]), float(command.turn_rate)

    @property
    def phase(self) -> Phase:
        """Equal to "idle", "waiting", "driving", "arrived" or "failed"."""
        return self._loop.phase

    @property
    def status(self) -> Status:
        """Why the robot waits or has failed; otherwise `ok`."""
        return self._loop.news.status

    @property
    def message(self) -> str:
        return self._loop.news.message

    @property
    def plan(self) -> Plan | None:
        """What was left of the newest plan at its last renewal, with its certificate. None after a stop."""
        return self._loop.plan

    @property
    def risk_spent(self) -> float:
        """The certified risk of what has been driven on this trip."""
        return float(self._mission.spent)

    @property
    def risk_imposed(self) -> float:
        """What changes of the map have added on this trip, where no action could avoid it."""
        return float(self._mission.risk_imposed)

    @property
    def risk_total(self) -> float:
        """What all trips have spent, and what was imposed on them."""
        return float(self._mission.risk_total)

    @property
    def mover_risk_spent(self) -> float:
        """What this trip has spent of movers.alpha."""
        return float(self._mission.mover_risk_spent)

    @property
    def pose(self) -> tuple[float, float, float] | None:
        """The x, y and yaw in the map at the last step, as the robot believes them. None at first."""
        if not (belief := self._loop.tracking.belief(self._loop.time or 0.0)):
            return None
        x, y, yaw = belief[0].tolist()
        return x, y, wrapped(yaw)

    @property
    def pose_covariance(self) -> Floats | None:
        """Of `pose`, 3×3: all the error that the certificate allows for, the map's included."""
        belief = self._loop.tracking.belief(self._loop.time or 0.0)
        return belief[1].copy() if belief else None

    @property
    def is_lost(self) -> bool:
        """Whether the scans contradict the map, or a localiser that it relies on says so."""
        return self._loop.tracking.is_lost

    @property
    def movers(self) -> list[Mover]:
        """Those that are reported, and those that the lidar has seen move."""
        watch = self._loop.tracking.dynamic_obstacles
        return watch.named(self._loop.time or 0.0) if watch else []

    @property
    def learnt(self) -> dict[str, float]:
        """The errors that it has measured, or still assumes, ready for `Settings.updated`."""
        return dict(self._loop.tracking.report().learnt or {})

    @property
    def warnings(self) -> list[str]:
        """What the nodes would say on /diagnostics."""
        texts = *self._loop.tracking.warnings(self._loop.time or 0.0), self._mission.speed_remark
        return [text for text in (*texts, *self._ignored) if text]

    def _take(self, reading: Reading) -> None:
        tracking = self._loop.tracking
        if not tracking.takes_scans:
            self._ignored["Scans are ignored, since lidar.range is 0."] = None
            return
        tracking.add_lidar().sensors.named(reading.source, type(reading))
        if excess := self._readings.add(reading):
            self._ignored[excess] = None

    def _goal(self, position: ArrayLike, yaw: float | None) -> Goal:
        heading = None if yaw is None else float(coordinates("The goal's yaw", yaw, ()))
        return Goal.asked(coordinates("The goal", position, (2,)), heading, self._settings.mission)


def _taken(queue: deque[_Item]) -> list[_Item]:
    return [queue.popleft() for _ in range(len(queue))]


def _checked_world(world: World) -> World:
    if not isinstance(world, World):
        raise InvalidInput(
            f"world must be a World, not {type(world).__name__}. World.from_grid makes one from a map."
        )
    if world.dimension != 2:
        raise InvalidInput("Navigator drives a base in the plane, and the world is 3D.")
    return world


def _checked_name(source: str) -> str:
    if not isinstance(source, str):
        raise InvalidInput(f"source must be a sensor's name, as text, not {source!r:.80}.")
    return source


def _checked_time(time: float) -> float:
    if isinstance(time, bool) or not isinstance(time, Real) or not math.isfinite(time):
        raise InvalidInput(f"time must be a finite number of seconds, not {time!r}.")
    return float(time)
