"""Finite-horizon LQG tracking, and the Gaussian process of its deviation from the nominal trajectory."""

from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import check_steps
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.matrices import advance_covariance
from mcmp_ros.robots.riccati import riccati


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
    """z_{t+1} = transition[t] z_t + N(0, noise[t]), with the mean and covariance of each z_t.

    z begins with the position's `dimension` axes, and then with the yaw if it `has_yaw`.
    """

    gains: Gains
    transition: Floats
    noise: Floats
    mean: Floats
    covariance: Floats
    dimension: int
    has_yaw: bool = False

    @property
    def pose_size(self) -> int:
        return self.dimension + self.has_yaw

    @property
    def position_mean(self) -> Floats:
        return self.mean[:, : self.dimension]

    @property
    def position_covariance(self) -> Floats:
        return self.covariance[:, : self.dimension, : self.dimension]

    def after(self, step: int) -> "Deviation":
        """The same process, from `step` on."""
        return self.between(step, len(self.transition))

    def between(self, first: int, last: int) -> "Deviation":
        """The same process, from waypoint `first` to waypoint `last`."""
        gains, steps, points = self.gains, slice(first, last), slice(first, last + 1)
        return Deviation(
            Gains(gains.feedback[steps], gains.kalman[steps], gains.filter_covariance[points]),
            self.transition[steps], self.noise[steps], self.mean[points], self.covariance[points],
            self.dimension, self.has_yaw,
        )  # fmt: skip

    def followed_by(self, later: "Deviation") -> "Deviation":
        """This process, and then one that begins with its last belief."""
        steps, first, second = len(self.transition), self.gains, later.gains

        def joined(ours: Floats, theirs: Floats) -> Floats:
            return np.concatenate([ours[:steps], theirs])

        return Deviation(
            Gains(
                joined(first.feedback, second.feedback), joined(first.kalman, second.kalman),
                joined(first.filter_covariance, second.filter_covariance),
            ),
            joined(self.transition, later.transition), joined(self.noise, later.noise),
            joined(self.mean, later.mean), joined(self.covariance, later.covariance),
            self.dimension, self.has_yaw,
        )  # fmt: skip

    def given(self, belief: Belief) -> "Deviation":
        """The same closed loop, from another belief at its first step."""
        shift = np.zeros_like(self.mean)
        shift[0] = belief.mean - self.mean[0]
        covariance = propagated(self.transition, self.noise, shift, belief.covariance)
        return replace(self, mean=self.mean + shift, covariance=covariance)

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
        self._longest: Gains | None = None  # From the initial belief. Shorter ones are its parts.

    def gains(self, steps: int, belief: Belief | None = None) -> Gains:
        """The gains for a trajectory of `steps` steps. Raises InvalidInput beyond MAX_STEPS."""
        check_steps(steps)
        m, known = self.model, self._longest
        if known is None or len(known.kalman) < steps:
            backwards = riccati(m.A.T, m.B.T, m.Q, m.R, m.F, steps)[0]
            feedback = np.ascontiguousarray(-backwards[::-1].transpose(0, 2, 1))
            known = self._longest = Gains(feedback, *riccati(m.A, m.C, m.V, m.W, m.P0, steps))
        feedback = known.feedback[len(known.feedback) - steps :].copy()
        if belief is None:
            return Gains(feedback, known.kalman[:steps].copy(), known.filter_covariance[: steps + 1].copy())
        return Gains(feedback, *riccati(m.A, m.C, m.V, m.W, belief.filter_covariance, steps))

    def deviation(self, steps: int, belief: Belief | None = None) -> Deviation:
        """The closed loop's deviation process, which depends on the path only through its number of steps."""
        gains, belief = self.gains(steps, belief), belief or self.initial_belief
        model, size = self.model, len(belief.mean)
        transition, noise = np.zeros((2, steps, size, size))
        mean = np.zeros((steps + 1, size))
        mean[0] = belief.mean
        _close_loop(
            model.A, model.B, model.C, model.V, model.W, gains.feedback, gains.kalman, transition, noise
        )
        covariance = propagated(transition, noise, mean, belief.covariance)
        return Deviation(gains, transition, noise, mean, covariance, model.dimension)


def propagated(transition: Floats, noise: Floats, mean: Floats, start: Floats) -> Floats:
    """The covariances from `start` on. `mean`, which holds the first and each step's input, is completed."""
    covariance = np.zeros((len(mean), *start.shape))
    covariance[0] = start
    _propagate(transition, noise, mean, covariance, np.empty(start.shape))
    if not np.all(np.abs(covariance[-1]) < 1e30):
        raise InvalidInput("The tracking error grows without bound. Check the model and its weights.")
    return covariance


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


@kernel
def _propagate(transition: Floats, noise: Floats, mean: Floats, covariance: Floats, scratch: Floats) -> None:
    for t in range(len(transition)):
        advance_covariance(transition[t], noise[t], covariance[t], covariance[t + 1], scratch)
        for i in range(mean.shape[1]):
            for k in range(mean.shape[1]):
                mean[t + 1, i] += transition[t, i, k] * mean[t, k]
