"""A trip of the Gazebo 11 robot under `Navigator`, without ROS."""

import numpy as np

from benchmarks.gazebo.server import BodyState, Gazebo11, is_scan_due
from benchmarks.gazebo.trips import LONGEST, REST, Outcome, Trip
from mcmp_ros import Navigator, Plan, Settings, World
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.sim.gazebo.noise import UnicycleNoise, WheelOdometry, with_twist
from mcmp_ros.sim.gazebo.robot import Pose
from mcmp_ros.world.se2 import rotated


class Driver:
    """Puts `navigator` in charge of Gazebo's unicycle, with the `true` noise and lidar.

    With a lidar the twist is the wheel joints', and without a `localiser` so is the pose. After each of its
    steps the navigator is starved for up to `stall` seconds, in whole periods.
    """

    def __init__(
        self, gazebo: Gazebo11, navigator: Navigator, true: Settings, seed: int, localiser: bool = True,
        stall: float = 0.0,
    ) -> None:  # fmt: skip
        self._gazebo, self._navigator, self._true, self._localiser = gazebo, navigator, true, localiser
        self._noise, self._steps = UnicycleNoise(true, np.random.default_rng([seed, 1])), 0
        self.seen = _odometry(0.0, gazebo.state.pose, gazebo.state.twist)  # What the navigator was last told.
        self._wheels = WheelOdometry(self.seen)
        self._stall, self._stalls, self._due = stall, np.random.default_rng([seed, 2]), 0
        self._command = (0.0, 0.0, 0.0)

    def step(self) -> BodyState:
        """Observe, decide, and drive for one period."""
        self._steps += 1
        self._observe(time := self._steps * self._true.robot.dt)
        if self._steps > self._due:
            self._command = self._navigator.step(time)
            self._due = self._steps + round(self._stalls.uniform(0, self._stall) / self._true.robot.dt)
        speed, _, turn_rate = self._command
        self._noise.disturbed(Command(np.array([speed, 0.0]), turn_rate), self._gazebo.state.pose.yaw)
        return self._gazebo.drive(speed, turn_rate, *self._noise.added)

    def _observe(self, time: float) -> None:
        state = self._gazebo.state
        seen = self._noise.measured(_odometry(time, state.pose, state.twist))
        if self._true.lidar.range:
            joints = _odometry(time, state.joint_pose, state.joint_twist)
            wheels = self._wheels.advanced(joints, self._noise.added)
            seen = with_twist(seen, wheels) if self._localiser else wheels
        self.seen, twist = seen, (*rotated(seen.velocity, -seen.yaw), seen.turn_rate)
        self._navigator.observe_pose(time, (*seen.position, seen.yaw), twist)
        if is_scan_due(self._true, self._steps):
            scan = self._gazebo.scan()
            layout = scan.angle_min, scan.angle_increment, scan.range_max
            self._navigator.observe_scan(time, scan.ranges, *layout, range_min=scan.range_min)


def _odometry(time: float, pose: Pose, twist: tuple[float, float, float]) -> Odometry:
    return Odometry(time, np.array(pose[:2]), pose.yaw, rotated(np.array(twist[:2]), pose.yaw), twist[2])


def navigated(
    gazebo: Gazebo11, world: World, trip: Trip, assumed: Settings, true: Settings, stall: float = 0.0
) -> Outcome:
    """A new Navigator with the `assumed` settings drives a robot with a new draw of the `true` noise."""
    navigator = Navigator(assumed.updated({"planner.seed": trip.seed}), world)
    outcome, dt = Outcome(), true.robot.dt
    gazebo.place("robot", trip.start)
    track = [gazebo.drive(0, 0).pose]
    driver = Driver(gazebo, navigator, true, trip.seed, stall=stall)

    def step() -> None:
        outcome.contact |= driver.step().touched
        track.append(gazebo.state.pose)

    for _ in range(round(REST / dt)):
        step()
    navigator.set_goal(trip.goal[:2], trip.goal.yaw)
    sent, first, age = len(track) - 1, None, 0
    while navigator.phase in ("waiting", "driving") and not outcome.contact and len(track) * dt < LONGEST:
        was_driving = navigator.phase == "driving"
        step()
        if was_driving and navigator.phase == "waiting":
            outcome.stops.append(navigator.message)
        outcome.warnings = outcome.warnings or navigator.warnings
        if outcome.bound is None and navigator.plan:
            first, outcome.bound = navigator.plan, navigator.plan.certificate.upper_bound
        if first and age <= first.trajectory.steps and _is_remainder_of(navigator.plan, first):
            outcome.compare(track[-2][:2], first.trajectory.states[age], first.covariances[age])
            age += 1
        else:
            first = None
    ended = navigator.phase in ("arrived", "failed")
    outcome.ending = str(navigator.phase) if ended else "contact" if outcome.contact else "timeout"
    outcome.message, outcome.risk_spent = navigator.message, navigator.risk_spent
    if not outcome.contact:  # A touch while it comes to rest counts too.
        navigator.cancel()
        for _ in range(round(REST / dt)):
            step()
    outcome.track = np.array(track[sent:])
    return outcome


def _is_remainder_of(plan: Plan | None, whole: Plan) -> bool:
    if plan is None:
        return False
    return np.array_equal(plan.trajectory.states, whole.trajectory.states[-plan.trajectory.steps - 1 :])
