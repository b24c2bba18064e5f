"""The time-varying LQG of a mobile base, and the Gaussian process of its deviation.

The regulator acts on s = [δx̂; δa], the filter's estimate and the wheels' states, which it knows exactly. The
process has the state z = [δx; δx̂; a; offset]. In a Belief the wheels' mean is absolute, so that it means the
same on whichever plan takes over.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_POSE_STEPS
from mcmp_ros.robots.base.plant import POSE, Linearisation, Plant
from mcmp_ros.robots.lqg import Belief, Deviation, Gains, propagated
from mcmp_ros.robots.matrices import multiply
from mcmp_ros.robots.riccati import varying_riccati
from mcmp_ros.world.vectors import dot, row


@dataclass(frozen=True, eq=False)
class StartBelief(Belief):
    """For a plan that takes over from no other. Its wheels begin as its own first motion has them."""


@dataclass(frozen=True, eq=False)
class TrackingLaw(Gains):
    """u_t = commands[t] + feedback[t] [δx̂; a - wheels[t]], for that `plant` linearised `about` the plan."""

    commands: Floats
    wheels: Floats
    plant: Plant
    about: Linearisation


@dataclass(frozen=True, eq=False)
class Weights:
    """The LQR's: on the pose and on the command for each step, and on the last pose."""

    pose: Floats
    command: Floats
    final: Floats


Weighing = Callable[[Linearisation, Floats], Weights]
"""The weights for a plan along which the filter has these covariances."""


class ClosedLoop:
    def __init__(self, plant: Plant) -> None:
        self.plant, wheels, eye = plant, plant.wheels, np.eye(len(plant.axes))
        self._wheel_transition, self._wheel_input = (
            np.kron(wheels.transition, eye),
            np.kron(wheels.input[:, None], eye),
        )
        self._travel = np.kron(wheels.travel[None], eye)
        self.estimate_size = plant.size + len(self._wheel_input)
        self._known = slice(plant.size, plant.size + self.estimate_size)
        self._wheels = slice(2 * plant.size, self._known.stop)
        self._size = self._known.stop + 2 * (plant.offset > 0)

    def belief(self, filter_covariance: Floats, estimate: Floats | None = None) -> Belief:
        """Of one who knows the regulator's `estimate` [δx̂; a]. Without it, of a fresh start."""
        states, mean, covariance = self.plant.size, np.zeros(self._size), np.zeros((self._size, self._size))
        covariance[:states, :states] = filter_covariance
        if self.plant.offset:
            effect = self.plant.offset * (np.eye(self._size, 2, k=2 - self._size) - np.eye(self._size, 2))
            covariance += effect @ effect.T
        if estimate is None:
            return StartBelief(mean, covariance, filter_covariance)
        mean[:states], mean[self._known] = estimate[:states], estimate
        return Belief(mean, covariance, filter_covariance)

    def law(self, about: Linearisation, weighing: Weighing, filter_covariance: Floats) -> TrackingLaw:
        return self._law(about, *self._regulated(about), weighing, filter_covariance)

    def _law(
        self, about: Linearisation, A: Floats, B: Floats, weighing: Weighing, filter_covariance: Floats
    ) -> TrackingLaw:
        plant, steps = self.plant, len(about.A)
        C = np.broadcast_to(plant.C, (steps, *plant.C.shape))
        kalman, covariances = varying_riccati(about.A, C, about.V, about.W, filter_covariance)
        weights = weighing(about, covariances)
        Q, F = np.zeros_like(A), np.zeros((self.estimate_size, self.estimate_size))
        Q[:, :POSE, :POSE], F[:POSE, :POSE] = weights.pose, weights.final
        dual = (matrices[::-1].transpose(0, 2, 1) for matrices in (A, B, Q, weights.command))
        feedback = -varying_riccati(*dual, start=F)[0][::-1].transpose(0, 2, 1)  # type: ignore[misc]
        wheels = about.wheels.reshape(steps + 1, len(self._wheel_input))
        return TrackingLaw(
            np.ascontiguousarray(feedback), kalman, covariances, about.commands, wheels, plant, about
        )

    def deviation(self, about: Linearisation, weighing: Weighing, belief: Belief) -> Deviation:
        plant, steps = self.plant, len(about.A)
        A, B = self._regulated(about)
        law = self._law(about, A, B, weighing, belief.filter_covariance)
        transition, noise = np.empty((2, steps, self._size, self._size))
        work = np.empty(A.shape[1:]), np.empty(about.A.shape[1:]), np.empty((plant.size, POSE))
        readings = np.array(about.W, order="C")
        _close(A, B, plant.C, about.V, readings, law.feedback, law.kalman, transition, noise, *work)

        mean = np.zeros((steps + 1, self._size))
        mean[0] = belief.mean
        if not isinstance(belief, StartBelief):
            mean[0, self._wheels] -= law.wheels[0]
        mean[1:, :POSE] = mean[1:, plant.size : plant.size + POSE] = about.defect
        covariance = propagated(transition, noise, mean, belief.covariance)
        mean[:, self._wheels] += law.wheels
        return Deviation(law, transition, noise, mean, covariance, 2, has_yaw=True)

    def command_spreads(self, deviation: Deviation, step: int) -> tuple[Floats, Floats]:
        """Standard deviations of the feedback on each axis at `step`, and of its change to the next."""
        control = np.zeros((len(self.plant.axes), self._size))
        control[:, self._known] = deviation.gains.feedback[step]
        covariance, drift = deviation.covariance[step], deviation.transition[step] - np.eye(self._size)
        change = drift @ covariance @ drift.T + deviation.noise[step]
        level, rate = (
            np.diagonal(control @ each @ control.T).clip(0) ** 0.5 for each in (covariance, change)
        )
        return level, rate

    def _regulated(self, about: Linearisation) -> tuple[Floats, Floats]:
        """s' = A s + B δu."""
        states, steps = self.plant.size, len(about.A)
        A = np.zeros((steps, self.estimate_size, self.estimate_size))
        B = np.zeros((steps, self.estimate_size, len(self.plant.axes)))
        A[:, :states, :states], A[:, states:, states:] = about.A, self._wheel_transition
        A[:, :POSE, states:] = about.G @ self._travel
        B[:, :POSE], B[:, states:] = about.G * self.plant.wheels.direct, self._wheel_input
        return A, B


@kernel
def _close(
    A: Floats, B: Floats, C: Floats, V: Floats, W: Floats, feedback: Floats, kalman: Floats,
    transition: Floats, noise: Floats, steered: Floats, corrected: Floats, weighted: Floats,
) -> None:  # fmt: skip
    """Fill `transition` and `noise` for the state [δx; δx̂; a; offset], of which A moves [δx̂; a]."""
    n, known, size = C.shape[1], A.shape[1], transition.shape[1]
    for t in range(len(transition)):
        M, N, K = transition[t], noise[t], kalman[t]
        multiply(B[t], feedback[t], steered)
        multiply(K, C, corrected)
        multiply(K, W[t], weighted)
        for i in range(size):
            for j in range(size):
                M[i, j] = N[i, j] = 0.0
        for i in range(known):
            for j in range(known):
                M[n + i, n + j] = A[t, i, j] + steered[i, j]
        for i in range(n):
            for j in range(n, known):
                M[i, n + j] = M[n + i, n + j]
            for j in range(n):
                M[i, j], M[i, n + j], M[n + i, j] = A[t, i, j], steered[i, j], corrected[i, j]
                M[n + i, n + j] -= corrected[i, j]
                N[i, j] = V[t, i, j]
                N[n + i, n + j] = dot(row(weighted, i), row(K, j))
        for offset in range(n + known, size):
            M[offset, offset] = 1.0
            for i in range(n):
                M[n + i, offset] = K[i, offset - n - known]


def check_pose_steps(steps: float) -> None:
    """Refuse a trajectory that is too long to certify."""
    if steps > MAX_POSE_STEPS:
        raise InvalidInput(
            f"The path takes {steps:,.0f} steps; with a heading the limit is {MAX_POSE_STEPS:,}. "
            "Raise robot.dt or robot.speed."
        )
