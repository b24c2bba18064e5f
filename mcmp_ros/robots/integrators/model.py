"""The paper's robots: a disc or ball whose velocity, or whose acceleration, is commanded.

Their tracking error depends on the number of steps, and not on the path.
"""

import math
from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.limits import check_steps
from mcmp_ros.robots.integrators.braking import braking, last_step_reached, settling_time
from mcmp_ros.robots.integrators.feasibility import check_drivable, timed
from mcmp_ros.robots.integrators.lead_in import lead_in
from mcmp_ros.robots.integrators.regulator import Regulator
from mcmp_ros.robots.integrators.timing import Timer
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.lqg import Belief, Deviation, Gains, Lqg
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings, square


class Integrator(RobotModel):
    """With `has_momentum`, velocity is a state: edges are curves, and a path's timing changes its cost."""

    has_momentum: ClassVar[bool]

    def __init__(self, settings: Settings, dimension: int) -> None:
        super().__init__(settings, dimension)
        self.lqg = Lqg(LinearModel.from_settings(settings, dimension))

    @property
    def inner_radius(self) -> float:
        return self.settings.robot.planning_radius

    def swept(self, trajectory: Trajectory) -> tuple[Floats, float]:
        return trajectory.positions, self.inner_radius

    @cached_property
    def limits(self) -> MotionLimits:
        return MotionLimits.of(self.settings.robot, self.lqg)

    def cost(self, trajectory: Trajectory) -> float:
        return trajectory.cost(self.settings.robot.effort_weight)

    def lead_in(self, belief: Belief | None, alpha: float) -> int:
        return lead_in(self.lqg, self.limits, belief, alpha, self.has_momentum)

    def along(self, path: Floats) -> Trajectory:
        trajectory = timed(path, self.settings, self.lqg)
        check_drivable(trajectory.positions, self.settings, self.lqg)
        return trajectory

    def through(self, path: Floats, velocity: Floats | None, heading: float | None) -> Trajectory:
        check_steps(len(path) - 1)
        check_drivable(path, self.settings, self.lqg, velocity)
        return Trajectory.through(path, self.settings.robot.dt)

    def deviation(self, trajectory: Trajectory, belief: Belief | None = None) -> Deviation:
        return self.lqg.deviation(trajectory.steps, belief)

    def deviation_key(self, trajectory: Trajectory) -> Hashable:
        return trajectory.steps

    def cruise_deviation(self, steps: int, belief: Belief | None = None) -> Deviation:
        return self.lqg.deviation(steps, belief)

    @property
    def estimate_size(self) -> int:
        return len(self.lqg.model.A)

    @property
    def intensities(self) -> tuple[Floats, Floats, Floats]:
        noise, states = self.settings.noise, self.settings.robot.states(self.dimension)
        return square(noise.initial, states), square(noise.process, states), square(noise.measurement, states)

    @property
    def initial_belief(self) -> Belief:
        return self.lqg.initial_belief

    def start_belief(self, covariance: Floats, yaw_variance: float | None = None) -> Belief:
        size, start = len(covariance), self.lqg.model.P0.copy()
        start[:size, :size] += covariance - square(self.settings.noise.initial, size)
        return Belief.known(start)

    @property
    def velocity_noise(self) -> float:
        further = self.intensities[2][self.dimension :, self.dimension :]
        return math.sqrt(np.trace(further) / self.settings.robot.dt)

    def belief_given(self, filter_covariance: Floats, estimate: Floats) -> Belief:
        return Belief.known(filter_covariance, estimate)

    def gains(self, trajectory: Trajectory, filter_covariance: Floats) -> Gains:
        return self.lqg.gains(trajectory.steps, Belief.known(filter_covariance))

    def regulator(self) -> Regulator:
        return Regulator(self.settings.robot, self.lqg.model)

    def braking(self, trajectory: Trajectory, step: int) -> Trajectory | None:
        return braking(trajectory, step, self.settings.robot)

    def last_step_reached(self, trajectory: Trajectory, step: int) -> int:
        return last_step_reached(trajectory, step, self.settings.robot)

    @property
    def settling_time(self) -> float:
        return settling_time(self.settings.robot)

    @abstractmethod
    def standing(self, position: Floats) -> Trajectory:
        """The trajectory of no steps."""

    @abstractmethod
    def timer(self, start: Floats, velocity: Floats | None, tolerance: float) -> Timer:
        """What times paths from this state, cutting their corners by at most `tolerance`."""

    @abstractmethod
    def timed(self, timer: Timer, path: Floats) -> Trajectory | None:
        """A trajectory along a path that begins at `timer.origin`, if one keeps the limits."""


class SingleIntegrator(Integrator):
    has_momentum = False

    def standing(self, position: Floats) -> Trajectory:
        return Trajectory(self.settings.robot.dt, position[None], 0 * position[None])

    def timer(self, start: Floats, velocity: Floats | None, tolerance: float) -> Timer:
        return Timer(self.limits, start, velocity, tolerance)

    def timed(self, timer: Timer, path: Floats) -> Trajectory | None:
        return timer.trajectory(path)


class DoubleIntegrator(Integrator):
    has_momentum = True

    def least_cost(self, length: float) -> float:
        return length / self.limits.speed

    def standing(self, position: Floats) -> Trajectory:
        dt = self.settings.robot.dt
        return Trajectory(dt, position[None], 0 * position[None], np.zeros((0, self.dimension)))

    def timer(self, start: Floats, velocity: Floats | None, tolerance: float) -> Timer:
        """The timed points serve as the spline's control points."""
        worthwhile = self.settings.robot.effort_weight**-0.5  # Harder acceleration costs more than it saves.
        limits = replace(self.limits, acceleration=min(self.limits.acceleration, worthwhile))
        velocity = 0 * start if velocity is None else velocity
        return Timer(limits, start - velocity * limits.dt / 2, velocity, tolerance)

    def timed(self, timer: Timer, path: Floats) -> Trajectory | None:
        points = timer.trajectory(path)
        return points and Trajectory.from_spline(np.vstack([points.positions, path[-1]]), points.dt)
