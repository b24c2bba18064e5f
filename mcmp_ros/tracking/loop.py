"""The tracker's half of the loop: from the sensors' data to a command. It knows nothing of ROS."""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import McmpError
from mcmp_ros.perception.localisation.localiser import LOST_DEVIATION, NO_STATE, LocaliserFeed
from mcmp_ros.perception.obstacles.reports import Detection
from mcmp_ros.perception.perception import IN_DOUBT, Percept, Perception
from mcmp_ros.perception.sources.sensors import Reading
from mcmp_ros.risk.dynamic_obstacles.account import ContactAccount
from mcmp_ros.robots.base.localisability import lasting_errors
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.spec import footprint_of
from mcmp_ros.settings import Outline, policy_of
from mcmp_ros.tracking.checks.check import SafetyCheck
from mcmp_ros.tracking.checks.dynamic_obstacles import DynamicObstacleCheck
from mcmp_ros.tracking.checks.footprint import FootprintCheck
from mcmp_ros.tracking.checks.localisability import LocalisabilityCheck
from mcmp_ros.tracking.checks.map_change import MapChangeCheck
from mcmp_ros.tracking.checks.model import ModelCheck
from mcmp_ros.tracking.checks.perception import PerceptionCheck
from mcmp_ros.tracking.checks.range_data import FailedSensorCheck, ObstacleCheck, UnseenSpaceCheck
from mcmp_ros.tracking.clock import ClockWatch
from mcmp_ros.tracking.learning.estimator import ErrorEstimator
from mcmp_ros.tracking.reference import Activity, Reference, Report
from mcmp_ros.tracking.tracker import Tracker
from mcmp_ros.world.world import World

LEAST_RANGE = 3.0  # m, of any lidar
_CREEP, _CREEP_GROWTH = 0.1, 0.15  # Of the plan's speed, and per second, for a base that ignores so little.


class TrackingLoop:
    """In each step call `keep_time`, give it what has come, then call `perceive` and `step`.

    A robot with a lidar has a `perception`, and one with movers.alpha watches `dynamic_obstacles`. Whoever
    reads the maps and scans may say in `input_problem` why none are given. A real robot starts from what it
    has `learnt` before, which may be nothing, and learns its `errors`. With None its settings are the truth.
    """

    def __init__(
        self, model: RobotModel, lost_deviation: float = LOST_DEVIATION, pause_timeout: float = 0.0,
        map_check_timeout: float = 0.0, learnt: dict[str, float] | None = None,
    ) -> None:  # fmt: skip
        settings, self.input_problem = model.settings, ""
        self._clock, self._localiser = (
            ClockWatch(pause_timeout),
            LocaliserFeed(settings.robot.dt, lost_deviation),
        )
        self._odometry_timeout = policy_of(settings).odometry_timeout
        self.errors = None if learnt is None else ErrorEstimator(settings, learnt)
        stated, model = model, robot_model(settings.updated(self.errors.learnt), 2) if self.errors else model
        self.perception: Perception | None = None
        self.percept: Percept | None = None
        self.map_check = MapChangeCheck(model, map_check_timeout)
        self.footprint_check = FootprintCheck(map_check_timeout)
        self.dynamic_obstacles = DynamicObstacleCheck(model) if settings.movers.alpha else None
        self._between_steps: list[SafetyCheck] = []
        self._world: World | None = None
        self._localised: Odometry | None = None
        self._first_model, self._robot, self._creeping = model, model.settings.robot, 0.0
        self.tracker = Tracker(stated)
        if isinstance(model, MobileBase):
            self.perception = Perception(model) if model.spec.lidar else None
            self.tracker.checks = self._checks(model)

    def _checks(self, model: MobileBase) -> list[SafetyCheck]:
        patience = model.settings.mission.retry_time
        checks: list[SafetyCheck] = [ModelCheck(self.errors, patience)] if self.errors else []
        if perception := self.perception:
            self._between_steps = [ObstacleCheck(model, perception)]
            checks += [
                PerceptionCheck(perception),
                *self._between_steps,
                FailedSensorCheck(model, perception),
                UnseenSpaceCheck(model, perception),
                LocalisabilityCheck(perception),
            ]
        return [*checks, self.footprint_check, self.map_check, *filter(None, [self.dynamic_obstacles])]

    @property
    def takes_scans(self) -> bool:
        """A real robot uses those that come, unless it is told that it has no lidar."""
        settings = self._first_model.settings
        return settings.may_have_lidar if self.errors else bool(settings.lidar.range)

    def add_lidar(self) -> Perception:
        """For a robot that was told of none. The scans will correct the range."""
        if not self.perception:
            model = robot_model(self._first_model.settings.updated({"lidar.range": LEAST_RANGE}), 2)
            assert isinstance(model, MobileBase) and self.takes_scans
            self.perception = Perception(model)
            self.tracker.checks = self._checks(model)
            self.perception.set_body(footprint_of(self._robot))
            if self.tracker.is_idle:
                self.tracker.reset("")  # The scans' poses are not to be mixed with the localiser's.
            if self._world:
                self.perception.set_map(self._world)
            if self._localised:
                self.perception.observe(self._localised)
        return self.perception

    @property
    def is_paused(self) -> bool:
        return self._clock.paused

    def keep_time(self, now: float) -> bool:
        """Stop and forget all inputs if the clock has jumped back or stands still, and tell if it has."""
        if self._clock.jumped_back(now):
            self.reset("The clock jumped back.")
        elif self._clock.paused:
            self.reset("The clock stands still.")
        else:
            return False
        return True

    def reset(self, reason: str) -> None:
        """Stop, and forget all but the map: the times or the frame no longer apply."""
        self.tracker.reset(reason)
        self._localiser.forget()
        self.percept = self._localised = None
        if self.errors:
            self.errors.forget()
        if self.perception:
            self.perception.reset()
        if self.dynamic_obstacles:
            self.dynamic_obstacles.forget()

    def set_map(self, world: World) -> None:
        self._world = world
        if self.perception and self.perception.world is not world:
            self.perception.set_map(world)

    def set_footprint(self, outline: Outline) -> None:
        """A checked one. The checks use it at once, and the planner must confirm it."""
        if outline == self.footprint_check.outline:
            return
        robot = self._robot = replace(self._robot, footprint=outline)
        self.footprint_check.outline, self.map_check.radius = outline, robot.planning_radius
        self._creeping *= self.tracker.is_steering
        if self.perception:
            self.perception.set_body(footprint_of(robot))
        if self.dynamic_obstacles:
            self.dynamic_obstacles.set_body(robot)

    def observe(self, odometry: Odometry, now: float) -> bool:
        """Take the localiser's sample, and tell whether it counts."""
        perception = self.perception
        if not self._localiser.accept(odometry, now, bool(perception and perception.overrules_covariance)):
            self._brake_for_fault()
            return False
        self._localised = odometry
        if self.errors:
            self.errors.observe(odometry)
        if perception:
            perception.observe(odometry)
        if not (perception and perception.is_matching):
            self._steer_by(odometry)
        return True

    def refuse(self, problem: McmpError) -> None:
        """Note a sample of the localiser's that could not be read or placed."""
        self._localiser.refuse(problem)
        self._brake_for_fault()

    def observe_reading(self, reading: Reading, is_idle: bool = False) -> None:
        self.add_lidar().observe_reading(reading, is_idle)

    def observe_detection(self, detection: Detection, received: float, now: float) -> None:
        assert self.dynamic_obstacles
        place = complex(*self._localised.position[:2]) if self._localised else 0j
        self.dynamic_obstacles.reported.receive(detection, received, now, place)

    def perceive(self, now: float) -> Percept | None:
        """Take stock of the sensors, and return what the planner must know of the scans."""
        perception, watch = self.perception, self.dynamic_obstacles
        if perception:
            percept = perception.percept(now)
            self.percept = replace(percept, fault=percept.fault and (self._cause(now) or percept.fault))
            if percept.odometry and percept.odometry.time > self.tracker.pose_time:
                self._steer_by(percept.odometry)
            if self.errors:
                self.errors.hear_sensor(perception.measured)
            if watch and perception.tracks:
                watch.see(perception.tracks.movers, perception.tracks.names)
        if watch:
            watch.look(now)
        return self.percept

    def confirm(self, account: ContactAccount, outline: Outline | None) -> None:
        """Take the planner's word for which trip this is, and for which body its plans hold."""
        self.footprint_check.certified = outline
        if self.dynamic_obstacles:
            self.dynamic_obstacles.account = self.dynamic_obstacles.account.joined(account)

    def receive(self, reference: Reference, now: float) -> None:
        self.confirm(reference.mover_account, reference.outline)
        if self.tracker.receive(reference, now):
            self.map_check.begin_plan()

    def brake_for_obstacle(self, now: float) -> bool:
        """Between two steps: begin to brake if the scans show one in the way, and tell whether they do."""
        return self.tracker.check(self._between_steps, now)

    def step(self, now: float) -> Command:
        """The command for the next `robot.dt`."""
        perception = self.perception
        awaits_scans = perception and perception.is_matching and perception.latest is None
        no_pose, tracker = self.percept.fault if awaits_scans and self.percept else "", self.tracker
        if not (errors := self.errors):
            return tracker.tick(now, no_pose)
        throttle, model = errors.throttle, tracker.model
        pace = self._pace()
        command = tracker.tick(now, no_pose, throttle.rate * pace)
        command = self._straightened(Command(pace * command.linear, pace * command.turn_rate))
        if throttle.held_since <= now and tracker.report().activity is not Activity.DRIVING:
            tracker.stop("")  # It has no speed left to brake from.
            command = Command(0 * command.linear)
        if not tracker.is_steering:
            throttle.release()
            if errors.objection:  # It has had its stop. The cause may have passed by the next plan.
                tracker.monitor.reset()
        errors.command(now, command)
        watch = self.dynamic_obstacles
        if tracker.model is not model:
            if perception:
                perception.use(tracker.model.settings)
            if watch:
                watch.use(tracker.model)
        diagnoses = tracker.monitor.diagnoses() + (watch.monitor.diagnoses() if watch else [])
        errors.hear(diagnoses, tracker.learnt, now)
        return Command(throttle.passed * command.linear, throttle.passed * command.turn_rate)

    def report(self) -> Report:
        report, watch = self.tracker.report(), self.dynamic_obstacles
        if self.errors:
            report = replace(report, learnt=self.errors.learnt)
        return replace(report, movers=watch.movers, mover_account=watch.account) if watch else report

    def belief(self, now: float) -> tuple[Floats, Floats] | None:
        """The pose in the map at `now`, and the covariance of all the error that certificates allow for."""
        perception, localised = self.perception, self._localised
        if perception and (covariance := perception.covariance) is not None:
            return perception.pose_at(now), covariance
        if not localised or (perception and perception.is_matching):
            return None
        settings = self._first_model.settings.updated(self.errors.learnt if self.errors else {})
        white = self._first_model.intensities[-1] / settings.robot.dt
        pose = np.append(localised.position, localised.yaw)
        return pose, np.diag(lasting_errors(settings.noise) ** 2) + white

    @property
    def is_lost(self) -> bool:
        return bool(self._localiser.fault or (self.perception and self.perception.is_lost))

    def model_warnings(self) -> list[str]:
        """The certificate's assumptions that do not hold. A stop for another reason hides them."""
        report = self.tracker.report()
        return (
            self.tracker.monitor.warnings()
            if not report.reason or report.activity is Activity.STRAYED
            else []
        )

    def warnings(self, now: float) -> list[str]:
        """Those, why the robot has stopped, and what is wrong with its inputs."""
        report, watch = self.tracker.report(), self.dynamic_obstacles
        texts = [*self.model_warnings(), report.reason, str(self._localiser.problem or ""), report.refutation]
        if self.perception:
            fault = self.percept.fault if self.percept else ""
            texts += [fault or self.input_problem, IN_DOUBT * self.perception.is_in_doubt]
            texts += self.perception.sensors.faults(now) * (not fault)
        if self.errors and self.errors.throttle.rate < 1:
            how = "is held" if self.errors.throttle.held_since <= now else "is slower than commanded"
            texts.append(f"The base {how}, as by a safety scanner. The robot keeps to its path.")
        if watch:
            texts += [watch.reported.warning(now), watch.monitor.warning]
        return [
            text for at, text in enumerate(texts) if not any(text in earlier for earlier in ("", *texts[:at]))
        ]

    def _straightened(self, command: Command) -> Command:
        """Steer against the veering of unequal wheels, which the certificate's model does not have."""
        if not (self.perception and self.perception.veering):
            return command
        limit = self.tracker.model.settings.robot.max_turn_rate or math.inf
        return Command(
            command.linear,
            min(max(command.turn_rate - self.perception.veering * command.linear[0], -limit), limit),
        )

    def _pace(self) -> float:
        """The robot creeps until motion has shown whether a thing at its outline is a part of it."""
        sources = self.perception.sensors.sources.values() if self.perception else ()
        if not any(source.is_unsure_of_body for source in sources):
            return 1.0
        self._creeping += self.tracker.is_steering * self._first_model.settings.robot.dt
        return min(_CREEP + _CREEP_GROWTH * self._creeping, 1.0)

    def _steer_by(self, odometry: Odometry) -> None:
        self.tracker.observe(odometry)
        if self.errors:
            self.errors.observe_pose(odometry)

    def _brake_for_fault(self) -> None:
        if fault := self._localiser.fault:
            self.tracker.brake(f"No usable odometry. {fault}")

    def _cause(self, now: float) -> str:
        """Perception passes over scans without a map or odometry, so its own fault may not name the cause."""
        assert self.perception
        is_stale = now - self._localiser.newest_time > self._odometry_timeout
        of_odometry = str(self._localiser.problem or (NO_STATE if is_stale else ""))
        return of_odometry or self.input_problem if self.perception.world else self.input_problem
