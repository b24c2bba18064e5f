"""All that a mission knows of the robot's body, drive and controller."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.braking import last_step_reached, settling_time
from mcmp_ros.control.drive import Drive
from mcmp_ros.control.lqg import Belief, Deviation, Lqg
from mcmp_ros.control.start_filter import PoseEstimate
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.risk.certify import path_estimator
from mcmp_ros.risk.estimator import Estimator
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.index import Index
from mcmp_ros.world.world import World

_HEADINGS = np.linspace(-math.pi, math.pi, 36, endpoint=False)
_AMPLE = 5.0  # standard deviations of room, with which the start is not the trouble
_WORTH_TURNING = 0.2  # Of the control offset, in clearance gained.


class RobotModel:
    """A disc about the planned point, tracked by `lqg`. The rest of the mission knows no shape."""

    def __init__(self, robot: RobotSettings, lqg: Lqg) -> None:
        self._robot, self._lqg, self._drive = robot, lqg, Drive(robot, lqg.model.dimension)
        self.reach = robot.planning_radius  # m from the planned point that the body can extend
        self.body_radius = robot.radius
        self.arrival_offset = robot.offset  # m from the end of its plan at which the body's centre ends
        self.settling_time = settling_time(robot)

    def cost(self, trajectory: Trajectory) -> float:
        return trajectory.cost(self._robot.effort_weight)

    def last_step_reached(self, trajectory: Trajectory, step: int) -> int:
        """How far along `trajectory` the robot gets if it is stopped at `step`."""
        return last_step_reached(trajectory, step, self._robot)

    def deviation(self, trajectory: Trajectory, belief: Belief | None) -> Deviation:
        """How the robot strays from `trajectory`, from `belief` at its first step."""
        return self._lqg.deviation(trajectory.steps, belief)

    def estimator(
        self, plan: ActivePlan, world: World, first: int, last: int, belief: Belief, alpha: float, seed: int,
        driven: Sequence[Index] = (), clear_of: Index | None = None,
    ) -> Estimator:  # fmt: skip
        """For the steps of `plan` from `first`, where `belief` holds, to `last`.

        The leading steps have been `driven` already, each among its own obstacles. Without any, a
        robot that is touching `clear_of` at `first` has no first contact to come.
        """
        deviation = self._ending_early(plan.trajectory.steps - last).deviation(last - first, belief)
        radius = self._robot.radius if plan.is_turn else self._robot.planning_radius
        positions = plan.trajectory.positions[first : last + 1]
        if clear_of is not None:
            positions, deviation, driven = (
                np.vstack([positions[0], positions]),
                _paused(deviation),
                (clear_of,),
            )
        return path_estimator(world, positions, deviation, radius, alpha, (seed,), driven=driven)

    def body_centre(self, estimate: PoseEstimate) -> Floats:
        """What a turn on the spot keeps in place."""
        return self._drive.body(estimate.position, estimate.heading)

    def heading_at(self, plan: ActivePlan, step: int) -> float | None:
        """The yaw at `step` of a robot that follows the nominal trajectory."""
        heading, dt = plan.heading, self._robot.dt
        if self._robot.drive == "holonomic" or heading is None:
            return heading
        for stride in np.diff(plan.trajectory.positions[: step + 1], axis=0):
            heading += self._drive.command(stride / dt, heading).turn_rate * dt
        return heading

    def roomier_pose(self, world: World, estimate: PoseEstimate, belief: Belief) -> Goal | None:
        """The body's place, with the yaw that gives the disc most room, if the start is short of that.

        A differential drive's disc lies ahead of its axle, and can overlap a wall that the body is clear of.
        """
        robot = self._robot
        if robot.drive != "differential" or estimate.velocity is not None:
            return None
        body = self.body_centre(estimate)
        points = [estimate.position, *(self._drive.point(body, heading) for heading in _HEADINGS)]
        ample = self.reach + _AMPLE * math.sqrt(belief.covariance.diagonal()[:2].max())
        present, *rooms = world.clearance(points, ample + 2 * robot.offset)
        best = int(np.argmax(rooms))
        frees = rooms[best] > max(self.reach, present + _WORTH_TURNING * robot.offset)
        return Goal(body, float(_HEADINGS[best])) if frees and present < ample else None

    def _ending_early(self, steps_left: int) -> Lqg:
        """The controller whose gains are those of a plan that goes on for `steps_left` more steps."""
        if steps_left == 0:
            return self._lqg
        model = self._lqg.model
        cost_to_go = model.F
        for gain in self._lqg.gains(steps_left).feedback[::-1]:
            later, cost_to_go = cost_to_go, model.Q + model.A.T @ cost_to_go @ (model.A + model.B @ gain)
            if np.abs(cost_to_go - later).max() <= 1e-13 * np.abs(later).max():
                break
        return Lqg(replace(model, F=cost_to_go))


def _paused(deviation: Deviation) -> Deviation:
    """The same process after a leading step in which nothing happens."""
    size = deviation.mean.shape[1]
    return replace(
        deviation,
        transition=np.concatenate([np.eye(size)[None], deviation.transition]),
        noise=np.concatenate([np.zeros((1, size, size)), deviation.noise]),
        mean=np.concatenate([deviation.mean[:1], deviation.mean]),
        covariance=np.concatenate([deviation.covariance[:1], deviation.covariance]),
    )
