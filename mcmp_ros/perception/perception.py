"""All that a robot makes of its range sensors: its pose, the obstacles, and whether it may drive."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.perception.localisation.comparison import Comparison
from mcmp_ros.perception.localisation.localiser import GIVE_A_POSE
from mcmp_ros.perception.localisation.map_matcher import MapMatcher
from mcmp_ros.perception.localisation.mount_filter import MountFilter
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
from mcmp_ros.perception.obstacles.surroundings import Surroundings
from mcmp_ros.perception.obstacles.tracks import ObstacleTracks
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.perception.sources.lidar import Lidar
from mcmp_ros.perception.sources.ranger import Ranger
from mcmp_ros.perception.sources.sensors import Reading, Sensors, Source
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import RULES, Settings, policy_of
from mcmp_ros.world.coverage import Coverage
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.se2 import as_rows, motion_between, placed, placed_point, seen_from
from mcmp_ros.world.surfaces import is_blank, surfaces_of
from mcmp_ros.world.world import World

_SHOWING_PERIOD = 0.2  # s between the planner's views of the obstacles
LOST = f"The robot is lost: its scans do not match the map. To go on, {GIVE_A_POSE}."
IN_DOUBT = (
    "The robot may be lost: two places fit the scans, and the localiser has it at the other. "
    "It claims no arrival until it knows."
)
_LEAST_SURFACE_ERROR = RULES["lidar.surface_error"].default
_ASKEW = 0.015  # rad by which a sensor that does not place the robot may be turned
_ON_A_WALL = 0.15  # m from the map's, within which the back of a cloud adds nothing to it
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
    coverage: Coverage | None = None


class Perception:
    """Give it the map, and odometry before the scans that it covers."""

    def __init__(self, model: MobileBase) -> None:
        self._model, self._lidar, settings = model, model.settings.lidar, model.settings
        self._odometry_timeout = policy_of(settings).odometry_timeout
        self.world: World | None = None
        self._lag = settings.robot.lag
        self.sensors, self.surroundings = Sensors(settings, model.footprint), Surroundings(model)
        self.memory = self.surroundings.memory
        self.tracks = ObstacleTracks(settings) if settings.movers.alpha else None
        self._faults = MapFaults(self.surroundings, settings.alpha)
        self._coverage: Coverage | None = None
        self._mounts = dict[Source, MountFilter]()  # Of the lidars that do not place the robot.
        self.reset()

    def reset(self) -> None:
        """Forget all but the map: the times or the frame no longer apply."""
        self._wheels = WheelOdometry(self._lag, self._odometry_timeout)
        self._localised: Odometry | None = None
        self.sensors.forget()
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._estimator: PoseEstimator = LocaliserFollower(self._model, self._wheels)
        self._stall = StallCheck(self._lidar.noise)
        self.odometry: Odometry | None = None  # That of the last percept.
        self.is_stalled = self.overrules_covariance = False
        self._forget_surroundings()
        if self._localised:
            self._estimator.observe(self._localised)
        if self.world:
            self.set_map(self.world)

    def set_body(self, body: Footprint) -> None:
        self.sensors.set_body(body)
        pose = self.pose_at(self._localised.time) if self._localised and self.latest else None
        self.surroundings.set_body(body, pose)
        self._shown_time = -math.inf
        if self.tracks:
            self.tracks.set_radius(body.outer_radius)

    def use(self, learnt: Settings) -> None:
        self._lag = self._wheels.lag = learnt.robot.lag
        if isinstance(self._estimator, ScanMatcher) and learnt.lidar.range:
            self._estimator.lidar = learnt.lidar

    def set_map(self, world: World) -> None:
        self.world, before = world, self._estimator
        self._estimator = self._estimator_for(world)
        self._faults.set_map(world)
        if self._estimator is not before:
            if self.sensors.primary:
                self.sensors.primary.forget()
            self.overrules_covariance &= self.is_matching
            self._forget_surroundings()
            if self._localised:
                self._estimator.observe(self._localised)

    @property
    def latest(self) -> DeskewedScan | None:
        """The primary sensor's, once the robot has been placed by one."""
        return self.sensors.primary.latest if self.sensors.primary else None

    def obstacles(self, now: float) -> Floats:
        """In the map: those that are remembered, and the latest returns."""
        working = self.sensors.working(now)
        newest = [placed(self.pose_at(each.latest.time), each.returns) for each in working if each.latest]
        return np.concatenate([self.surroundings.obstacles, *newest])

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
        if not (self.sensors.primary and self.latest):
            return {}
        values, estimator = dict(self.sensors.primary.description), self._estimator
        if isinstance(estimator, ScanMatcher):
            variance = estimator.filter.mount_variance + max(self.memory.wander, 0.0)
            values["lidar.surface_error"] = math.sqrt(_LEAST_SURFACE_ERROR**2 + variance)
            values |= estimator.measured
        return values

    def observe(self, odometry: Odometry) -> None:
        """Take the localiser's pose, with the wheels' twist."""
        if self._localised and odometry.time <= self._localised.time:
            return
        self._localised = odometry
        self._wheels.observe(odometry)
        self._follow(self._estimator.observe(odometry))

    def observe_reading(self, reading: Reading, is_idle: bool = False) -> None:
        """One that is not newer than its sensor's last, or that no odometry covers, is passed over.

        While the robot `is_idle`, most that are like the last only renew that. Raises InvalidInput.
        """
        source, time = self.sensors.named(reading.source, type(reading)), reading.end_time
        if not (self.world and self._localised) or time > self._localised.time + self._odometry_timeout:
            return
        if source.latest and time <= source.latest.time:
            return
        if self.sensors.promote(source, reading):
            self._start_afresh()
        if is_idle and self._renew(source, reading, self._localised):
            return
        if source is self.sensors.primary:
            self._place_by(source, source.read(reading, self._wheels, self._estimator.calibration))
        else:
            mount = self._mounts.setdefault(source, MountFilter()) if isinstance(source, Lidar) else None
            self._add(source, source.read(reading, self._wheels, mount.calibration if mount else None))

    def _place_by(self, source: Source, deskewed: DeskewedScan) -> None:
        estimator, time = self._estimator, deskewed.time
        if self.tracks and source.latest:
            self.tracks.observe_body(deskewed, self.pose_at(time))
        if not source.accept(deskewed, partial(self._expected, source, deskewed)):
            return
        is_supported = deskewed.is_supported[deskewed.is_return]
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
            source.returns = deskewed.returns[is_supported & ~self.tracks.is_walking]
        self._remember(source, pose, is_still, mapped, comparison.model.strain if comparison else 0.0)
        self.surroundings.seen.stand_at(pose)
        if isinstance(estimator, MapMatcher):
            self.overrules_covariance = True
            if comparison and comparison is estimator.judged:
                self._faults.observe(comparison)

    def _add(self, source: Source, rays: DeskewedScan) -> None:
        """What another sensor than the primary one shows. An echo that something known explains is that."""
        if not self.latest or not source.accept(rays, partial(self._expected, source, rays)) or self.is_lost:
            return
        pose, is_news = self.pose_at(rays.time), np.ones(len(rays.returns), dtype=bool)
        if mount := self._mounts.get(source):
            mount.observe(rays, pose, self.memory, source.period)
        comparison = self._beside_map(rays, pose) if len(is_news) else None
        mapped = comparison.pairs.agreement if comparison else np.zeros(len(is_news))
        is_echo = isinstance(source, Ranger)
        if is_echo and ((mapped > 0.5).any() or self.memory.has_any_at(placed(pose, rays.returns))):
            is_news[:], source.returns = False, source.returns[:0]
        self._remember(
            source, pose, is_news, mapped, _ASKEW + (comparison.model.strain if comparison else 0.0)
        )

    def _remember(self, source: Source, pose: Floats, is_kept: Flags, mapped: Floats, strain: float) -> None:
        rays, memory = source.latest, self._memory_of(source)
        assert rays and self.world
        memory.observe(rays, pose, is_kept, mapped, strain, source.period)
        self.surroundings.seen.observe(rays, pose, self.sensors.bit(source))
        if image := rays.image:
            is_near = np.abs(image.behind) < memory.horizon
            places = placed(pose, image.behind[is_near])
            is_news = self.world.clearance(as_rows(places), _ON_A_WALL) >= _ON_A_WALL
            memory.fill(
                places[is_news],
                image.spans_behind[is_near][is_news],
                placed_point(pose, rays.origin),
                rays.time,
            )

    def _memory_of(self, source: Source) -> ObstacleMemory:
        return self.memory if source is self.sensors.primary else self.surroundings.memory_of(source.name)

    def pose_at(self, time: float) -> Floats:
        """Only once there is a `latest`."""
        return self._estimator.pose_at(time)

    def percept(self, now: float) -> Percept:
        seen, before = self.surroundings.seen, self.surroundings.seen.working
        seen.working = sum(map(self.sensors.bit, self.sensors.working(now)))
        if now >= self._shown_time + _SHOWING_PERIOD - 1e-6 or seen.working != before:
            self._shown = self._returns()
            if self.latest:
                self._shown_time = now
                self._coverage = Coverage(seen.about(self.pose_at(now)), *self.sensors.views(now))
        self.odometry = self._estimator.placed(self._localised) if self._localised and self.latest else None
        return Percept(self.fault(now), self.odometry, self._shown, self.overrules_covariance, self._coverage)

    def fault(self, now: float) -> str:
        """Why the robot must stand, if it must."""
        return self.sensors.fault(now) or (LOST if self._estimator.is_lost else "")

    def _beside_map(self, deskewed: DeskewedScan, pose: Floats) -> Comparison | None:
        """For a scan that has not been matched to the map, if there is one."""
        assert self.world
        if (surfaces := surfaces_of(self.world)).is_empty:
            return None
        if last := self._estimator.comparison:
            return Comparison(deskewed, pose, last.thickness, surfaces, last.model)
        return Comparison(deskewed, pose, 0.0, surfaces, ScanModel(self._lidar.map_error))

    def _expected(self, source: Source, deskewed: DeskewedScan) -> Floats:
        """Where a scan with few echoes should have some: where the last had, and at much of the map."""
        expected, wheels = np.zeros(0, complex), self._wheels
        assert self._localised
        pose = np.append(self._localised.position, self._localised.yaw)
        if (last := source.latest) and not self._estimator.is_told:
            motion = motion_between(wheels.pose_at(deskewed.time), wheels.pose_at(last.time))
            pose, expected = self.pose_at(deskewed.time), placed(motion, source.returns)
        if comparison := self._beside_map(deskewed, pose):
            view = comparison.view
            if view.lengths[~view.is_frontier].sum() > _ALL_GONE:
                return np.append(expected, seen_from(pose, view.points[~view.is_frontier]))
        return expected

    def _returns(self) -> Returns:
        returns, estimator = self.surroundings.returns(), self._estimator
        if isinstance(estimator, MapMatcher):
            return self._faults.added_to(returns, estimator.covariance, estimator.filter.thickness)
        return returns

    def _renew(self, source: Source, reading: Reading, localised: Odometry) -> bool:
        last, pose = source.latest, np.append(localised.position, localised.yaw)
        if not last or self.is_lost or self.is_in_doubt or not source.renew(reading, pose):
            return False
        self._memory_of(source).renew(last.time, reading.end_time)
        return True

    def _estimator_for(self, world: World) -> PoseEstimator:
        """The present one, if it is of the right kind."""
        present, model, wheels = self._estimator, self._model, self._wheels
        if not model.in_world(world).is_matched:
            return present if isinstance(present, LocaliserFollower) else LocaliserFollower(model, wheels)
        if is_blank(world):
            return present if isinstance(present, ScanOdometry) else ScanOdometry(model, wheels, self.memory)
        if not isinstance(present, MapMatcher):
            return MapMatcher(model, wheels, world, self.surroundings)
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
            self.surroundings.carry(jump.before, jump.after)

    def _forget_surroundings(self) -> None:
        self._forget_obstacles()
        if self.tracks:
            self.tracks.forget()

    def _forget_obstacles(self) -> None:
        self.surroundings.forget()
        self._faults.forget()
        self._shown, self._shown_time = Returns(), -math.inf
        self._coverage = None
