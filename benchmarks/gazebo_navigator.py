"""A trip of the Gazebo 11 robot under `Navigator`, without ROS."""

import numpy as np

from benchmarks.gazebo_server import Gazebo11
from benchmarks.gazebo_trips import LONGEST, REST, Outcome, Trip
from mcmp_ros import Navigator, Plan, Settings, World
from mcmp_ros.control.drive import Command, Odometry, rotated
from mcmp_ros.sim.gazebo.noise import noise_of


def navigated(gazebo: Gazebo11, world: World, trip: Trip, assumed: Settings, true: Settings) -> Outcome:
    """A new Navigator with the `assumed` settings drives a robot with a new draw of the `true` noise."""
    navigator = Navigator(assumed.updated({"planner.seed": trip.seed}), world)
    noise, outcome, dt = noise_of(true, np.random.default_rng([trip.seed, 1])), Outcome(), true.robot.dt
    gazebo.place("robot", trip.start)
    track = [gazebo.drive(0, 0).pose]

    def step() -> None:
        time, (x, y, yaw), (*linear, turn_rate) = len(track) * dt, gazebo.state.pose, gazebo.state.twist
        seen = noise.measured(
            Odometry(time, np.array([x, y]), yaw, rotated(np.array(linear), yaw), turn_rate)
        )
        twist = (*rotated(seen.velocity, -seen.yaw), seen.turn_rate)
        navigator.observe_pose(time, (*seen.position, seen.yaw), twist)
        speed, _, turn_rate = navigator.step(time)
        command = noise.disturbed(Command(np.array([speed, 0.0]), turn_rate), yaw)
        outcome.contact |= gazebo.drive(command.linear[0], command.turn_rate).touched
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
        if first and age <= first.trajectory.steps and _is_rest_of(navigator.plan, first):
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


def _is_rest_of(plan: Plan | None, whole: Plan) -> bool:
    if plan is None:
        return False
    return np.array_equal(plan.trajectory.states, whole.trajectory.states[-plan.trajectory.steps - 1 :])
