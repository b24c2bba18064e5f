"""The whole decision loop without ROS, for any simulator or middleware."""

import math
from collections import deque
from collections.abc import Callable
from numbers import Real

from numpy.typing import ArrayLike

from mcmp_ros.control.drive import Command, Odometry, rotated
from mcmp_ros.control.mover_guard import MoverGuard
from mcmp_ros.control.reference import Activity
from mcmp_ros.control.tracker import Tracker
from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.limits import MAX_MOVERS
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.replanning import run_inline
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.states import AT_REST, RUNNING, State
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.movers.reports import Sighting
from mcmp_ros.perception.scan import Scan
from mcmp_ros.perception.tracker import LidarTracker, tracker_for
from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.route_planner import RoutePlanner
from mcmp_ros.settings import Settings
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.world import World

_PHASES = {
    State.IDLE: Phase.IDLE,
    **dict.fromkeys(AT_REST, Phase.WAITING),
    **dict.fromkeys(RUNNING, Phase.DRIVING),
    State.ARRIVED: Phase.ARRIVED,
    State.FAILED: Phase.FAILED,
    State.CANCELLED: Phase.FAILED,
}
_MOST_POSES = 256  # that are kept from one step to the next
_MOST_SCANS, _MOST_SIGHTINGS = 8, 20 * MAX_MOVERS
_NO_NEWS = Plan(Status.OK)


class Navigator:
    """Plans, supervises and tracks, as the two nodes do. Give it poses, and call `step` once per `robot.dt`.

    It is deterministic: `step` finishes the searches that it starts. A call with a bad argument raises
    InvalidInput, and changes nothing. Not thread-safe.
    """

    def __init__(self, settings: Settings, world: World) -> None:
        if not isinstance(settings, Settings):
            raise InvalidInput(f"settings must be a Settings, not {type(settings).__name__}.")
        self._settings, self._world = settings, _checked_world(world)
        self._mission, self._tracker = self._assemble()
        self._poses: deque[Odometry] = deque(maxlen=_MOST_POSES)
        self._scans: deque[Scan] = deque(maxlen=_MOST_SCANS)
        self._sightings: deque[Sighting] = deque(maxlen=_MOST_SIGHTINGS)
        self._early_requests: list[Callable[[float], object]] = []  # Those made before any time was known.
        self._time: float | None = None
        self._pose_time, self._pose_warning, self._scan_warning = -math.inf, "", ""
        self._latest, self._mover_warning = _NO_NEWS, ""

    def set_world(self, world: World) -> None:
        """Take a new map. The next step checks the plan against it."""
        if _checked_world(world).dimension != self._world.dimension:
            raise InvalidInput(
                f"The new world is {world.dimension}D, and the first {self._world.dimension}D."
            )
        self._world = world

    def set_goal(self, position: ArrayLike, yaw: float | None = None) -> None:
        """Start a new trip, with a fresh α. The goal in force, set again, keeps its trip."""
        goal = self._goal(position, yaw)
        self._request(lambda now: self._mission.begin(goal, now))

    def move_goal(self, position: ArrayLike, yaw: float | None = None) -> None:
        """Move the goal of the last trip, which keeps its budget. After `cancel` it does nothing."""
        goal = self._goal(position, yaw)
        self._request(lambda now: self._mission.move_goal(goal, now))

    def cancel(self) -> None:
        """End the trip, if there is one. The next steps bring the robot to rest."""
        if self.phase is not Phase.IDLE:
            self._early_requests.clear()
            now = self._time or 0.0
            self._mission.abort(Status.CANCELLED, "Cancelled on request.", now)
            self._deliver(self._mission.update(None, now), now)

    def observe_pose(self, time: float, pose: ArrayLike, twist: ArrayLike) -> None:
        """Take the localiser's (x, y, yaw) in the map, and the wheels' (vx, vy, wz) in the base frame."""
        if self._world.dimension != 2:
            raise InvalidInput("observe_pose takes a pose in the plane, and the world is 3D.")
        state, rates = coordinates("pose", pose, (3,)), coordinates("twist", twist, (3,))
        yaw = float(state[2])
        self._poses.append(Odometry(_checked_time(time), state[:2], yaw, rotated(rates[:2], yaw), rates[2]))

    def observe_scan(
        self, time: float, ranges: ArrayLike, angle_min: float, angle_increment: float, range_max: float,
        mount: ArrayLike = (0.0, 0.0, 0.0), *, range_min: float = 0.0, time_increment: float = 0.0,
    ) -> None:  # fmt: skip
        """Take a LaserScan's fields, from a lidar at the x, y and yaw `mount` of the base frame.

        A range of inf is no return. For a lidar that is upside down, negate both angles.
        """
        scan = Scan.checked(
            _checked_time(time),
            ranges,
            angle_min,
            angle_increment,
            range_max,
            mount,
            range_min,
            time_increment,
        )
        if self._settings.lidar.range:
            self._scans.append(scan)
        else:
            self._scan_warning = "Scans are ignored, since lidar.range is 0."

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
        sighting = Sighting.checked(_checked_time(time), name, position, velocity, size)
        if self._tracker.mover_guard:
            self._sightings.append(sighting)
        else:
            self._mover_warning = "Movers are ignored, since movers.alpha is 0."

    def step(self, time: float) -> tuple[float, float, float]:
        """The twist (vx, vy, wz) in the base frame, to hold for the next `robot.dt`."""
        if self._world.dimension != 2:
            raise InvalidInput("step gives a twist in the plane, and the world is 3D.")
        command = self._step(_checked_time(time))
        return float(command.linear[0]), float(command.linear[1]), float(command.turn_rate)

    @property
    def phase(self) -> Phase:
        """Equal to "idle", "waiting", "driving", "arrived" or "failed"."""
        return Phase.WAITING if self._early_requests else _PHASES[self._mission.state]

    @property
    def status(self) -> Status:
        """Why the robot waits or has failed; otherwise `ok`."""
        return self._latest.status

    @property
    def message(self) -> str:
        return self._latest.message

    @property
    def plan(self) -> Plan | None:
        """What was left of the newest plan at its last renewal, with its certificate. None after a stop."""
        return self._latest if self._latest.trajectory else None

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
        """What all trips have spent."""
        return float(self._mission.risk_total)

    @property
    def mover_risk_spent(self) -> float:
        """What this trip has spent of movers.alpha."""
        return float(self._mission.mover_risk_spent)

    @property
    def warnings(self) -> list[str]:
        """What the tracker node would say on /diagnostics."""
        report = self._tracker.report()
        is_current = report.activity in (Activity.DRIVING, Activity.STRAYED)
        doubts = self._tracker.monitor.doubts() if is_current else []
        texts = *doubts, report.refutation, report.reason, self._mission.pace_remark, self._pose_warning
        of_movers = guard.warning if (guard := self._tracker.mover_guard) else ""
        return [
            text
            for text in dict.fromkeys((*texts, self._scan_warning, of_movers, self._mover_warning))
            if text
        ]

    def _assemble(self) -> tuple[Mission, Tracker]:
        planner, dimension = RoutePlanner(self._settings), self._world.dimension
        mission = Mission(self._settings, planner, run_inline, dimension)
        planner.warm_up()
        return mission, tracker_for(self._settings, planner.model(dimension))

    def _goal(self, position: ArrayLike, yaw: float | None) -> Goal:
        place = coordinates("The goal", position, (self._world.dimension,))
        return Goal(place, None if yaw is None else float(coordinates("The goal's yaw", yaw, ())))

    def _request(self, request: Callable[[float], object]) -> None:
        was_active = self._mission.active
        if self._time is None:
            self._early_requests.append(request)
        else:
            request(self._time)
        if not was_active and self.phase is Phase.WAITING:
            self._latest = _NO_NEWS

    def _step(self, now: float) -> Command:
        mission, tracker = self._mission, self._tracker
        if self._time is not None and now < self._time - self._settings.robot.dt / 2:
            mission.reset("The clock jumped back. Set the goal again.", now)
            tracker.reset("The clock jumped back.")
            self._pose_time = -math.inf
        self._time = now
        mission.hear(tracker.report(), now)
        while self._early_requests:
            self._early_requests.pop(0)(now)
        if isinstance(tracker, LidarTracker) and tracker.perception.world is not self._world:
            tracker.perception.set_map(self._world)
        self._read_poses(now)
        if isinstance(tracker, LidarTracker):
            self._read_scans(tracker, now)
        if tracker.mover_guard:
            self._read_sightings(tracker.mover_guard, now)
            mission.hear(tracker.report(), now)
        self._deliver(mission.update(self._world, now), now)
        return tracker.tick(now)

    def _read_poses(self, now: float) -> None:
        """A pose from the future would pass for fresh long after the localiser had stopped."""
        while self._poses:
            odometry = self._poses.popleft()
            if odometry.time > now + self._settings.robot.dt * 1.5:
                self._pose_warning = f"Ignoring a pose that is {odometry.time - now:.3g} s ahead of the step."
            elif odometry.time >= self._pose_time:
                self._pose_time, self._pose_warning = odometry.time, ""
                self._tracker.observe(odometry)
                self._mission.observe(odometry)

    def _read_sightings(self, guard: MoverGuard, now: float) -> None:
        """One with a wrong time is still somebody, so it counts as of now."""
        self._mover_warning = self._mover_warning if not self._sightings else ""
        while self._sightings:
            sighting = self._sightings.popleft()
            lead = sighting.time - now
            if not -self._settings.movers.timeout < lead <= 1.5 * self._settings.robot.dt:
                self._mover_warning = f"A mover's time is {lead:+.3g} s from the step's. It counts as of now."
                sighting = sighting._replace(time=now)
            guard.reported.observe(sighting)
        guard.look(now)

    def _read_scans(self, tracker: LidarTracker, now: float) -> None:
        perception = tracker.perception
        while self._scans:
            perception.observe_scan(self._scans.popleft())
        percept = tracker.perceive(now)
        self._mission.perceive(percept, now)
        self._scan_warning = percept.fault or perception.remark

    def _deliver(self, updates: list[MissionUpdate], now: float) -> None:
        for update in updates:
            if update.reference:
                self._tracker.receive(update.reference, now)
            elif update.stops:
                self._tracker.brake("The planner sent a stop.")
            if update.phase is not Phase.REPLACED:
                self._latest = update.plan


def _checked_world(world: World) -> World:
    if not isinstance(world, World):
        raise InvalidInput(
            f"world must be a World, not {type(world).__name__}. World.from_grid makes one from a map."
        )
    return world


def _checked_time(time: float) -> float:
    if isinstance(time, bool) or not isinstance(time, Real) or not math.isfinite(time):
        raise InvalidInput(f"time must be a finite number of seconds, not {time!r}.")
    return float(time)
