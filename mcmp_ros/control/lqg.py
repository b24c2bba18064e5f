"""Finite-horizon LQG tracking, and the Gaussian process of its deviation from the nominal trajectory."""

from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.control.model import LinearModel
from mcmp_ros.control.riccati import riccati
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_STEPS


@dataclass(frozen=True, eq=False)
class Belief:
    """The Gaussian law of z = [δx; δx̂], true and estimated deviation, at a trajectory's first step.

    `filter_covariance` is the Kalman filter's P there, which fixes its gains from then on.
    """

    mean: Floats
    covariance: Floats
    filter_covariance: Floats

    @classmethod
    def known(cls, filter_covariance: Floats, estimate: Floats | None = None) -> "Belief":
        """The belief of one who knows the filter's estimate δx̂ (zero by default)."""
        states = len(filter_covariance)
        covariance = np.zeros((2 * states, 2 * states))
        covariance[:states, :states] = filter_covariance
        mean = np.zeros(2 * states) if estimate is None else np.concatenate([estimate, estimate])
        return cls(mean, covariance, np.array(filter_covariance, dtype=float))


@dataclass(frozen=True, eq=False)
class Gains:
    """δu_t = feedback[t] δx̂_t, and δx̂_{t+1} = A δx̂_t + B δu_t + kalman[t] (δy_t - C δx̂_t)."""

    feedback: Floats
    kalman: Floats
    filter_covariance: Floats  # steps + 1 of them


@dataclass(frozen=True, eq=False)
class Deviation:
    """z_{t+1} = transition[t] z_t + N(0, noise[t]), with the mean and covariance of each z_t."""

    gains: Gains
    transition: Floats
    noise: Floats
    mean: Floats
    covariance: Floats
    dimension: int

    @property
    def position_mean(self) -> Floats:
        return self.mean[:, : self.dimension]

    @property
    def position_covariance(self) -> Floats:
        return self.covariance[:, : self.dimension, : self.dimension]

    def after(self, step: int) -> "Deviation":
        """The same process, from `step` on."""
        gains, rest = self.gains, slice(step, None)
        return Deviation(
            Gains(gains.feedback[rest], gains.kalman[rest], gains.filter_covariance[rest]),
            self.transition[rest], self.noise[rest], self.mean[rest], self.covariance[rest], self.dimension,
        )  # fmt: skip

    def belief_at(self, step: int) -> Belief:
        """The prediction for `step`, from which the rest of the trajectory continues unchanged."""
        return Belief(
            self.mean[step].copy(), self.covariance[step].copy(), self.gains.filter_covariance[step].copy()
        )


class Lqg:
    """The tracking controller of one model. The certificate and the tracker both take their gains here."""

    def __init__(self, model: LinearModel) -> None:
        self.model = model
        self.initial_belief = Belief.known(model.P0)

    def gains(self, steps: int, belief: Belief | None = None) -> Gains:
        """The gains for a trajectory of `steps` steps. Raises InvalidInput beyond MAX_STEPS."""
        check_steps(steps)
        m = self.model
        start = (belief or self.initial_belief).filter_covariance
        kalman, covariance = riccati(m.A, m.C, m.V, m.W, start, steps)
        backwards = riccati(m.A.T, m.B.T, m.Q, m.R, m.F, steps)[0]
        return Gains(np.ascontiguousarray(-backwards[::-1].transpose(0, 2, 1)), kalman, covariance)

    def deviation(self, steps: int, belief: Belief | None = None) -> Deviation:
        """The closed loop's deviation process, which depends on the path only through its number of steps."""
        belief = belief or self.initial_belief
        model, gains, size = self.model, self.gains(steps, belief), len(belief.mean)
        transition, noise = np.zeros((2, steps, size, size))
        mean, covariance = np.zeros((steps + 1, size)), np.zeros((steps + 1, size, size))
        mean[0], covariance[0] = belief.mean, belief.covariance
        _close_loop(
            model.A, model.B, model.C, model.V, model.W, gains.feedback, gains.kalman, transition, noise
        )
        _propagate(transition, noise, mean, covariance, np.empty((size, size)))
        if not np.all(np.abs(covariance[-1]) < 1e30):
            raise InvalidInput("The tracking error grows without bound. Check the model and its weights.")
        return Deviation(gains, transition, noise, mean, covariance, model.dimension)


def check_steps(steps: float) -> None:
    """Refuse a trajectory that is too long to certify."""
    if steps > MAX_STEPS:
        raise InvalidInput(
            f"The path takes {steps:,.0f} steps; the limit is {MAX_STEPS:,}. Raise robot.dt or robot.speed."
        )


@kernel
def _close_loop(
    A: Floats, B: Floats, C: Floats, V: Floats, W: Floats,
    feedback: Floats, kalman: Floats, transition: Floats, noise: Floats,
) -> None:  # fmt: skip
    """Fill M_t = [[A, B L], [K C, A + B L - K C]] and N_t = diag(V, K W Kᵀ)."""
    n = len(A)
    for t in range(len(transition)):
        for i in range(n):
            for j in range(n):
                steered = corrected = sensed = 0.0
                for k in range(B.shape[1]):
                    steered += B[i, k] * feedback[t, k, j]
                for k in range(len(C)):
                    corrected += kalman[t, i, k] * C[k, j]
                    for other in range(len(C)):
                        sensed += kalman[t, i, k] * W[k, other] * kalman[t, j, other]
                transition[t, i, j] = A[i, j]
                transition[t, i, n + j] = steered
                transition[t, n + i, j] = corrected
                transition[t, n + i, n + j] = A[i, j] + steered - corrected
                noise[t, i, j] = V[i, j]
                noise[t, n + i, n + j] = sensed


@subkernel
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """product = left right, for small square matrices."""
    size = len(left)
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += left[i, k] * right[k, j]
            product[i, j] = total


@subkernel
def advance_covariance(
    transition: Floats, noise: Floats, before: Floats, after: Floats, scratch: Floats
) -> None:
    """after = M before Mᵀ + N. `after` may be `before`."""
    multiply(transition, before, scratch)
    for i in range(len(before)):
        for j in range(i + 1):
            total = noise[i, j]
            for k in range(len(before)):
                total += scratch[i, k] * transition[j, k]
            after[i, j] = after[j, i] = total


@kernel
def _propagate(transition: Floats, noise: Floats, mean: Floats, covariance: Floats, scratch: Floats) -> None:
    for t in range(len(transition)):
        advance_covariance(transition[t], noise[t], covariance[t], covariance[t + 1], scratch)
        for i in range(mean.shape[1]):
            for k in range(mean.shape[1]):
                mean[t + 1, i] += transition[t, i, k] * mean[t, k]
