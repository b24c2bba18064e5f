"""The tracker of a robot with a lidar."""

from mcmp_ros.control.drive import Command, Odometry
from mcmp_ros.control.map_guard import MapGuard
from mcmp_ros.control.mobile.closed_loop import TrackingLaw
from mcmp_ros.control.reference import Activity
from mcmp_ros.control.regulator import Motion
from mcmp_ros.control.robots.base import RobotModel
from mcmp_ros.control.robots.mobile_base import MobileBase
from mcmp_ros.control.tracker import Tracker
from mcmp_ros.perception.perception import Percept, Perception
from mcmp_ros.perception.scan_guard import ScanGuard
from mcmp_ros.perception.sight_check import SightCheck
from mcmp_ros.settings import Settings

STALLED = "The wheels turn, and the scans stand still: the robot is stuck, or the lidar repeats itself."
_AT_THE_START = 0.05  # m


class LidarTracker(Tracker):
    """Give `perception` the map and the scans. `perceive` must come before each `tick`."""

    def __init__(self, settings: Settings, model: RobotModel, map_guard: MapGuard | None = None) -> None:
        super().__init__(settings, model, map_guard)
        assert isinstance(model, MobileBase)
        self.perception = Perception(model)
        self._guard, self._sight = ScanGuard(model, self.perception), SightCheck()
        self._percept: Percept | None = None

    def observe(self, odometry: Odometry) -> None:
        self.perception.observe(odometry)
        if not self.perception.is_matching:
            super().observe(odometry)

    def perceive(self, now: float) -> Percept:
        """Take the pose that the scans give, and return what the planner must know of them."""
        percept = self._percept = self.perception.percept(now)
        if self.mover_guard and (tracks := self.perception.tracks):
            self.mover_guard.see(tracks.movers, tracks.names)
        if percept.odometry and percept.odometry.time > self._sensing.newest_time:
            super().observe(percept.odometry)
        return percept

    @property
    def percept(self) -> Percept | None:
        """The last that `perceive` returned."""
        return self._percept

    def brake_for_obstacle(self, now: float) -> bool:
        """Between two ticks: begin to brake if the scans show one in the way, and tell whether they do."""
        motion = self._run.motion if self._run else None
        objection = self._guard.objection(motion.trajectory, motion.step, now) if motion else None
        if objection is None or objection.unseen is not None:
            return False
        self.brake(objection.reason)
        return True

    def reset(self, reason: str) -> None:
        super().reset(reason)
        self.perception.reset()
        self._percept = None

    def _fault(self, now: float, overrun: float) -> str:
        fault = super()._fault(now, overrun)
        has_no_pose = fault and self.perception.is_matching and self.perception.sweep is None
        return self._percept.fault if has_no_pose and self._percept else fault

    def _look_ahead(self, motion: Motion, now: float) -> None:
        if self.perception.is_stalled and motion.step:
            self.perception.is_stalled = False
            self.stop(STALLED, Activity.STRAYED)
        elif objection := self._objection_of_scans(motion, now):
            self.brake(objection)
        else:
            super()._look_ahead(motion, now)

    def _objection_of_scans(self, motion: Motion, now: float) -> str:
        perception, percept, law = self.perception, self._percept, motion.gains
        assert percept and isinstance(law, TrackingLaw)
        if percept.fault:
            return percept.fault
        if perception.is_matching != (motion.trajectory.information is not None):
            return "The plan was made for another map than the one that the tracker matches its scans to."
        if objection := self._guard.objection(motion.trajectory, motion.step, now):
            moved = abs(motion.states[motion.step] - motion.states[0]).max()
            if objection.unseen is not None and moved < _AT_THE_START:  # The next plan would be the same.
                perception.memory.suspect(objection.unseen, now)
            return objection.reason
        if (
            percept.odometry
            and percept.odometry.information is not None
            and motion.step < motion.trajectory.steps
        ):
            if not self._regulator.is_engaged:
                self._sight.start()
            if self._sight.falls_short(law, motion.step, percept.odometry.information):
                return "The lidar sees less of the map than the plan counted on."
        return ""

    def _turn(self, goal_yaw: float | None, now: float) -> Command:
        """No arrival is reported while the last scan contradicts the map."""
        return Command(self._zero) if self.perception.is_contradicted else super()._turn(goal_yaw, now)


def tracker_for(settings: Settings, model: RobotModel, map_guard: MapGuard | None = None) -> Tracker:
    return (LidarTracker if settings.lidar.range else Tracker)(settings, model, map_guard)
