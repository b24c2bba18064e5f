"""All that a robot makes of its scans: its pose, the obstacles, and whether it may drive."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import Odometry
from mcmp_ros.control.localiser import GIVE_A_POSE
from mcmp_ros.control.reference import policy_of
from mcmp_ros.control.robots.mobile_base import MobileBase
from mcmp_ros.perception.locator import FollowingLocator, Jump, Locator, MatchingLocator
from mcmp_ros.perception.mover_tracks import MoverTracks
from mcmp_ros.perception.obstacles import ObstacleMemory
from mcmp_ros.perception.scan import Scan
from mcmp_ros.perception.scan_odometry import ScanOdometry
from mcmp_ros.perception.seen_space import SeenSpace
from mcmp_ros.perception.stall import StallCheck
from mcmp_ros.perception.still_scene import StillScene
from mcmp_ros.perception.sweep import Sweep, SweepReader
from mcmp_ros.perception.wheel_odometry import WheelOdometry
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.surfaces import is_blank, surfaces_of
from mcmp_ros.world.world import World

_SHOWING_PERIOD = 0.2  # s between the planner's views of the obstacles
_USABLE = 0.05  # Of the beams.
LOST = f"The robot is lost: its scans do not match the map. To go on, {GIVE_A_POSE}."
_NO_SCAN = "No scan has come. Publish sensor_msgs/LaserScan on `scan`, or set lidar.range to 0."


@dataclass(frozen=True, eq=False)
class Percept:
    """What the tracker tells the planner of its scans.

    With a `fault` the robot must stand. `odometry` is the scan matcher's, or None for the localiser's.
    """

    fault: str
    odometry: Odometry | None
    returns: Returns


class Perception:
    """Give it the map, and odometry before the scans that it covers."""

    def __init__(self, model: MobileBase) -> None:
        self._model, self._lidar, settings = model, model.settings.lidar, model.settings
        self._odometry_timeout = policy_of(settings).odometry_timeout
        self._timeout = max(self._odometry_timeout, 3 * self._lidar.period)
        self.world: World | None = None
        self.memory = ObstacleMemory(settings, model.footprint)
        self.tracks = MoverTracks(settings) if settings.movers.alpha else None
        self.seen = SeenSpace(model.footprint, self._lidar.field_of_view)
        self._shown, self._shown_time = self.memory.returns(), -math.inf
        self._reader = SweepReader(self._lidar, model.footprint)
        self.reset()

    def reset(self) -> None:
        """Forget all but the map: the times or the frame no longer apply."""
        self._wheels = WheelOdometry(self._model.settings.robot.lag, self._odometry_timeout)
        self._locator: Locator = FollowingLocator(self._model, self._wheels)
        self._stall = StallCheck(self._lidar.noise)
        self._localised: Odometry | None = None
        self.sweep: Sweep | None = None
        self.standing_returns: Floats = np.zeros(0, complex)  # Of the sweep, without strays and walkers.
        self.is_stalled, self.remark, self._blank_time = False, "", -math.inf
        self._forget_surroundings()
        if self.world:
            self.set_map(self.world)

    def set_map(self, world: World) -> None:
        self.world, before, self._scene = world, self._locator, StillScene(self._lidar.noise)
        self._locator = self._locator_for(world)
        if self._locator is not before:
            self.sweep = None
            self._forget_surroundings()
            if self._localised:
                self._locator.observe(self._localised)

    @property
    def is_matching(self) -> bool:
        """Whether the scans place the robot, and not the localiser."""
        return not isinstance(self._locator, FollowingLocator)

    @property
    def is_contradicted(self) -> bool:
        return self._locator.is_contradicted

    @property
    def has_found_itself(self) -> bool:
        """Whether scans fit the map, so that the localiser's own doubts no longer matter."""
        return self._locator.match is not None and not self._locator.is_lost

    def observe(self, odometry: Odometry) -> None:
        """Take the localiser's pose, with the wheels' twist."""
        if self._localised and odometry.time <= self._localised.time:
            return
        self._localised = odometry
        self._wheels.observe(odometry)
        self._follow(self._locator.observe(odometry))

    def observe_scan(self, scan: Scan, is_resting: bool = False) -> None:
        """One that is not newer than the last, or that no odometry covers, is passed over.

        While the robot `is_resting`, most that are like the last only renew that.
        """
        if (
            not (self.world and self._localised)
            or scan.end_time > self._localised.time + self._odometry_timeout
        ):
            return
        if self.sweep and scan.end_time <= self.sweep.time:
            return
        if is_resting and self._renew(scan, self._localised):
            return
        sweep, self.remark = self._reader.read(scan, self._wheels), self._shortfall(scan)
        if self.tracks and self.sweep:
            self.tracks.observe_body(sweep, self.pose_at(sweep.time))
        if len(sweep.bearings) < _USABLE * len(scan.ranges) and not self._expects_nothing(scan):
            self._blank_time = sweep.time
            return
        self.sweep, is_supported = sweep, sweep.is_supported[sweep.is_return]
        self.standing_returns = sweep.returns[is_supported]
        self.is_stalled = self._stall.is_stalled(sweep, self._wheels.pose_at(sweep.time))
        self._follow(self._locator.observe_sweep(sweep))
        if self._locator.is_contradicted:
            return
        if self._locator.match:
            self.memory.observe_match(self._locator.match)
        pose = self.pose_at(sweep.time)
        is_news = self.memory.news(sweep, pose, None if surfaces_of(self.world).is_empty else self.world)
        if self.tracks:
            is_news &= ~self.tracks.observe(sweep, pose, is_news, self.memory.obstacles)
            self.standing_returns = sweep.returns[is_supported & ~self.tracks.is_walking]
        self.memory.observe(sweep, pose, is_news)
        self.seen.observe(sweep, pose)

    def pose_at(self, time: float) -> Floats:
        """Only once there is a `sweep`."""
        return self._locator.pose_at(time)

    def percept(self, now: float) -> Percept:
        if now >= self._shown_time + _SHOWING_PERIOD - 1e-6:
            self._shown, self._shown_time = self.memory.returns(), now
            if self.sweep is None:
                self._shown_time = -math.inf
        odometry = self._locator.placed(self._localised) if self._localised and self.sweep else None
        return Percept(self._fault(now), odometry, self._shown)

    def _renew(self, scan: Scan, localised: Odometry) -> bool:
        """Let the last sweep stand for a scan that shows nothing new, and tell whether it does."""
        if not self.sweep or self.sweep.time < self._blank_time or self.is_contradicted:
            return False
        if not self._scene.may_skip(scan, np.append(localised.position, localised.yaw)):
            return False
        self.memory.renew(self.sweep.time, scan.end_time)
        self.sweep = replace(self.sweep, time=scan.end_time)
        return True

    def _locator_for(self, world: World) -> Locator:
        """The present one, if it is of the right kind."""
        present, model, wheels = self._locator, self._model, self._wheels
        if not model.in_world(world).is_matched:
            return present if isinstance(present, FollowingLocator) else FollowingLocator(model, wheels)
        if is_blank(world):
            return present if isinstance(present, ScanOdometry) else ScanOdometry(model, wheels, self.memory)
        if not isinstance(present, MatchingLocator):
            return MatchingLocator(model, wheels, world)
        present.set_map(world)
        return present

    def _follow(self, jump: Jump | None) -> None:
        """The surroundings go with a pose that has jumped."""
        if jump is None:
            return
        if self.tracks:
            self.tracks.carry(jump.before, jump.after)
        if jump.was_wrong:
            self._forget_obstacles()
        else:
            self.memory.carry(jump.before, jump.after)
            self.seen.carry(jump.before, jump.after)

    def _forget_surroundings(self) -> None:
        self._forget_obstacles()
        if self.tracks:
            self.tracks.forget()

    def _forget_obstacles(self) -> None:
        self.memory.forget()
        self.seen.forget()
        self._shown, self._shown_time = self.memory.returns(), -math.inf

    def _fault(self, now: float) -> str:
        if self.sweep is None or now - self.sweep.time > self._timeout:
            if now - self._blank_time <= self._timeout:
                return "The scans hold no readings. Check that the lidar turns, and that nothing covers it."
            if self.sweep is None:
                return _NO_SCAN
            return f"The scans have stopped for {self._timeout:g} s. Check the lidar, and its stamps."
        return LOST if self._locator.is_lost else ""

    def _expects_nothing(self, scan: Scan) -> bool:
        """Whether a scan of zeros is what the map has there, from a driver that sends them for no return."""
        match = self._locator.match
        is_open = match is not None and match.agreeing + match.unexplained + match.missing < 1.5
        return is_open and not self._reader.marks_no_return and bool((scan.ranges == 0).mean() > 0.5)

    def _shortfall(self, scan: Scan) -> str:
        """How the lidar is less than the plans count on."""
        lidar, span = self._lidar, abs(scan.angle_increment) * len(scan.ranges)
        for name, declared, found in (
            ("range", lidar.range, scan.range_max),
            ("field_of_view", lidar.field_of_view, span),
        ):
            if found < 0.9 * declared:
                return f"lidar.{name} is {declared:.3g}, and the scans have {found:.3g}. Correct the setting."
        return ""
