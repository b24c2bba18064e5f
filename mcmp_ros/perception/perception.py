"""All that a robot makes of its scans: its pose, the obstacles, and whether it may drive."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.comparison import Comparison
from mcmp_ros.perception.localisation.localiser import GIVE_A_POSE
from mcmp_ros.perception.localisation.map_matcher import MapMatcher
from mcmp_ros.perception.localisation.pose_estimator import (
    Jump,
    LocaliserFollower,
    PoseEstimator,
    ScanMatcher,
)
from mcmp_ros.perception.localisation.scan_model import ScanModel
from mcmp_ros.perception.localisation.scan_odometry import ScanOdometry
from mcmp_ros.perception.localisation.stall import StallCheck
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.obstacles.map_faults import MapFaults
from mcmp_ros.perception.obstacles.memory import ObstacleMemory
from mcmp_ros.perception.obstacles.seen_space import SeenSpace
from mcmp_ros.perception.obstacles.tracks import ObstacleTracks
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.perception.sources.lidar import Lidar
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.perception.sources.source import RangeSource
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Settings, policy_of
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.se2 import motion_between, placed, seen_from
from mcmp_ros.world.surfaces import is_blank, surfaces_of
from mcmp_ros.world.world import World

_SHOWING_PERIOD = 0.2  # s between the planner's views of the obstacles
LOST = f"The robot is lost: its scans do not match the map. To go on, {GIVE_A_POSE}."
IN_DOUBT = (
    "The robot may be lost: two places fit the scans, and the localiser has it at the other. "
    "It claims no arrival until it knows."
)
_LEAST_SURFACE_ERROR = 0.004  # m, of a mean of many ranges
_ALL_GONE = 4.0  # m of the map's surfaces. If none of so much gives an echo, the lidar has failed.


@dataclass(frozen=True, eq=False)
class Percept:
    """What the tracker tells the planner of its scans.

    With a `fault` the robot must stand. `odometry` is the scan matcher's, or None for the localiser's.
    A matcher that has found itself `overrules_covariance`: it stops the robot itself if it gets lost. Before
    that, a localiser that says it is lost is no seed, since scans may fit the map in the wrong place.
    """

    fault: str
    odometry: Odometry | None
    returns: Returns
    overrules_covariance: bool = False


class Perception:
    """Give it the map, and odometry before the scans that it covers."""

    def __init__(self, model: MobileBase) -> None:
        self._model, self._lidar, settings = model, model.settings.lidar, model.settings
        self._odometry_timeout = policy_of(settings).odometry_timeout
        self.world: World | None = None
        self._lag = settings.robot.lag
        self.memory = ObstacleMemory(settings, model.footprint)
        self.tracks = ObstacleTracks(settings) if settings.movers.alpha else None
        self.seen = SeenSpace(model.footprint)
        self._faults = MapFaults(self.memory.at_hand, self.memory.horizon, settings.alpha)
        self._shown, self._shown_time = Returns(), -math.inf
        self.source: RangeSource[Scan] = Lidar(self._lidar, model.footprint, self._odometry_timeout)
        self.reset()

    def reset(self) -> None:
        """Forget all but the map: the times or the frame no longer apply."""
        self._wheels = WheelOdometry(self._lag, self._odometry_timeout)
        self._estimator: PoseEstimator = LocaliserFollower(self._model, self._wheels)
        self._stall = StallCheck(self._lidar.noise)
        self._localised: Odometry | None = None
        self.odometry: Odometry | None = None  # That of the last percept.
        self.source.forget()
        self.standing_returns: Floats = np.zeros(0, complex)  # The latest, without strays and walkers.
        self.is_stalled = self.overrules_covariance = False
        self._forget_surroundings()
        if self.world:
            self.set_map(self.world)

    def use(self, learnt: Settings) -> None:
        self._lag = self._wheels.lag = learnt.robot.lag
        if isinstance(self._estimator, ScanMatcher) and learnt.lidar.range:
            self._estimator.lidar = learnt.lidar

    def set_map(self, world: World) -> None:
        self.world, before = world, self._estimator
        self._estimator = self._estimator_for(world)
        if self._estimator is not before:
            self.source.forget()
            self.overrules_covariance &= self.is_matching
            self._forget_surroundings()
            if self._localised:
                self._estimator.observe(self._localised)

    @property
    def is_matching(self) -> bool:
        """Whether the scans place the robot, and not the localiser."""
        return isinstance(self._estimator, ScanMatcher)

    @property
    def is_lost(self) -> bool:
        return self._estimator.is_lost

    @property
    def is_in_doubt(self) -> bool:
        return self._estimator.is_in_doubt

    @property
    def veering(self) -> float:
        """As the scans have shown it, rad/m."""
        return self._estimator.filter.veering * self.is_matching

    @property
    def covariance(self) -> Floats | None:
        """Of all the pose's error, if scans place the robot."""
        estimator, odometry = self._estimator, self.odometry
        if not (odometry and isinstance(estimator, ScanMatcher)):
            return None
        return estimator.whole_covariance(odometry)

    @property
    def measured(self) -> dict[str, float]:
        """The settings that the scans have shown."""
        values, estimator = dict(self.source.description), self._estimator
        if isinstance(estimator, ScanMatcher):
            variance = estimator.filter.mount_variance + max(self.memory.wander, 0.0)
            values["lidar.surface_error"] = math.sqrt(_LEAST_SURFACE_ERROR**2 + variance)
            values |= estimator.measured
        return values if self.source.latest else {}

    def observe(self, odometry: Odometry) -> None:
        """Take the localiser's pose, with the wheels' twist."""
        if self._localised and odometry.time <= self._localised.time:
            return
        self._localised = odometry
        self._wheels.observe(odometry)
        self._follow(self._estimator.observe(odometry))

    def observe_scan(self, scan: Scan, is_idle: bool = False) -> None:
        """One that is not newer than the last, or that no odometry covers, is passed over.

        While the robot `is_idle`, most that are like the last only renew that.
        """
        source, time = self.source, self.source.time_of(scan)
        if not (self.world and self._localised) or time > self._localised.time + self._odometry_timeout:
            return
        if (source.latest and time <= source.latest.time) or (is_idle and self._renew(scan, self._localised)):
            return
        estimator = self._estimator
        deskewed = source.read(scan, self._wheels, estimator.calibration)
        if self.tracks and source.latest:
            self.tracks.observe_body(deskewed, self.pose_at(time))
        if not source.accept(deskewed, self._expected(deskewed, self._localised)):
            return
        is_supported = deskewed.is_supported[deskewed.is_return]
        self.standing_returns = deskewed.returns[is_supported]
        self.is_stalled = self._stall.is_stalled(deskewed, self._wheels.pose_at(time))
        self._follow(estimator.observe_deskewed(deskewed))
        if estimator.is_lost:
            return
        pose, is_still = self.pose_at(time), np.ones(len(is_supported), dtype=bool)
        comparison = estimator.comparison or self._beside_map(deskewed, pose)
        mapped = comparison.pairs.agreement if comparison else np.zeros(len(is_still))
        if self.tracks:
            is_still = ~self.tracks.observe(
                deskewed, pose, (mapped < 0.5) & is_supported, self.memory.obstacles
            )
            self.standing_returns = deskewed.returns[is_supported & ~self.tracks.is_walking]
        self.memory.observe(
            deskewed, pose, is_still, mapped, comparison.model.strain if comparison else 0.0, source.period
        )
        self.seen.observe(deskewed, pose)
        if isinstance(estimator, MapMatcher):
            self.overrules_covariance = True
            if comparison and comparison is estimator.judged:
                self._faults.observe(comparison, self.memory.obstacles)

    def pose_at(self, time: float) -> Floats:
        """Only once the source has a `latest`."""
        return self._estimator.pose_at(time)

    def percept(self, now: float) -> Percept:
        if now >= self._shown_time + _SHOWING_PERIOD - 1e-6:
            self._shown, self._shown_time = self._returns(), now
            if self.source.latest is None:
                self._shown_time = -math.inf
        if self._localised and self.source.latest:
            self.odometry = self._estimator.placed(self._localised)
        else:
            self.odometry = None
        return Percept(self.fault(now), self.odometry, self._shown, self.overrules_covariance)

    def fault(self, now: float) -> str:
        """Why the robot must stand, if it must."""
        return self.source.fault(now) or (LOST if self._estimator.is_lost else "")

    def _beside_map(self, deskewed: DeskewedScan, pose: Floats) -> Comparison | None:
        """For a scan that has not been matched to the map, if there is one."""
        assert self.world
        if (surfaces := surfaces_of(self.world)).is_empty:
            return None
        return Comparison(deskewed, pose, 0.0, surfaces, ScanModel(self._lidar.map_error))

    def _expected(self, deskewed: DeskewedScan, localised: Odometry) -> Floats:
        """Where a scan with few echoes should have some: where the last had, and at much of the map."""
        expected, wheels = np.zeros(0, complex), self._wheels
        if deskewed.is_supported.sum() > len(deskewed.bearings) / 10:
            return expected
        pose = np.append(localised.position, localised.yaw)
        if (last := self.source.latest) and not self._estimator.is_told:
            motion = motion_between(wheels.pose_at(deskewed.time), wheels.pose_at(last.time))
            pose, expected = self.pose_at(deskewed.time), placed(motion, self.standing_returns)
        if comparison := self._beside_map(deskewed, pose):
            view = comparison.view
            if view.lengths[~view.is_frontier].sum() > _ALL_GONE:
                return np.append(expected, seen_from(pose, view.points[~view.is_frontier]))
        return expected

    def _returns(self) -> Returns:
        returns, estimator = self.memory.returns(), self._estimator
        if isinstance(estimator, MapMatcher):
            return self._faults.added_to(returns, estimator.covariance, estimator.filter.thickness)
        return returns

    def _renew(self, scan: Scan, localised: Odometry) -> bool:
        last, pose = self.source.latest, np.append(localised.position, localised.yaw)
        if not last or self.is_lost or self.is_in_doubt or not self.source.renew(scan, pose):
            return False
        self.memory.renew(last.time, self.source.time_of(scan))
        return True

    def _estimator_for(self, world: World) -> PoseEstimator:
        """The present one, if it is of the right kind."""
        present, model, wheels = self._estimator, self._model, self._wheels
        if not model.in_world(world).is_matched:
            return present if isinstance(present, LocaliserFollower) else LocaliserFollower(model, wheels)
        if is_blank(world):
            return present if isinstance(present, ScanOdometry) else ScanOdometry(model, wheels, self.memory)
        if not isinstance(present, MapMatcher):
            return MapMatcher(model, wheels, world, self.memory)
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
        self._faults.forget()
        self._shown, self._shown_time = Returns(), -math.inf
