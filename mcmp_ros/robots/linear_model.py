"""Linear-Gaussian models and their discretisation (the paper's appendix)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, expm

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.settings import Matrix, Rule, Settings, square


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x' = A x + B u + N(0, V) and y = C x + N(0, W), with x₀ ~ N(nominal, P0) and LQG weights Q, R, F.

    The first `dimension` states are the position. Build one with `discrete`, `continuous` or `from_settings`.
    """

    A: Floats
    B: Floats
    C: Floats
    V: Floats
    W: Floats
    P0: Floats
    Q: Floats
    R: Floats
    F: Floats
    dt: float
    dimension: int

    @classmethod
    def discrete(
        cls, *, A: ArrayLike, B: ArrayLike, C: ArrayLike, V: ArrayLike, W: ArrayLike, P0: ArrayLike,
        Q: ArrayLike, R: ArrayLike, F: ArrayLike, dt: float, dimension: int,
    ) -> "LinearModel":  # fmt: skip
        """Check the matrices of a discrete-time model. For V to F, a number means that times the identity."""
        a, b, c = (_finite_matrix(name, value) for name, value in (("A", A), ("B", B), ("C", C)))
        states = len(a)
        if a.shape[1] != states or len(b) != states or c.shape[1] != states:
            raise InvalidInput(f"A {a.shape}, B {b.shape} and C {c.shape} disagree on the number of states.")
        if dimension not in (2, 3) or dimension > states:
            raise InvalidInput(
                f"dimension must be 2 or 3, and at most the {states} states; it is {dimension}."
            )
        return cls(
            a, b, c, square_setting("V", V, states), square_setting("W", W, len(c)),
            square_setting("P0", P0, states), square_setting("Q", Q, states),
            square_setting("R", R, b.shape[1], definite=True), square_setting("F", F, states),
            Rule(0.1, "", low=1e-9).checked("dt", dt), dimension,
        )  # fmt: skip

    @classmethod
    def continuous(
        cls, *, A: ArrayLike, B: ArrayLike, C: ArrayLike, V: ArrayLike, W: ArrayLike, P0: ArrayLike,
        Q: ArrayLike, R: ArrayLike, F: ArrayLike, dt: float, dimension: int,
    ) -> "LinearModel":  # fmt: skip
        """Discretise dx/dt = A x + B u with noise intensities V and W, holding the control over each `dt`."""
        m = cls.discrete(A=A, B=B, C=C, V=V, W=W, P0=P0, Q=Q, R=R, F=F, dt=dt, dimension=dimension)
        states, controls = m.B.shape
        # Van Loan's block exponentials, over a step short enough for exp(-A step) to stay tame.
        doublings = math.ceil(math.log2(max(1.0, float(np.linalg.norm(m.A, 1)) * dt)))
        blocks = expm(np.block([[-m.A, m.V], [np.zeros_like(m.A), m.A.T]]) * dt / 2**doublings)
        transition = blocks[states:, states:].T
        noise = transition @ blocks[:states, states:]
        for _ in range(doublings):
            noise, transition = noise + transition @ noise @ transition.T, transition @ transition
        held = expm(np.block([[m.A, m.B], [np.zeros((controls, states + controls))]]) * dt)
        a, b = held[:states, :states].copy(), held[:states, states:].copy()
        return cls(a, b, m.C, (noise + noise.T) / 2, m.W / dt, m.P0, m.Q, m.R, m.F, m.dt, dimension)

    @classmethod
    def from_settings(cls, settings: Settings, dimension: int) -> "LinearModel":
        """The integrator that `settings` describe. States: positions, any velocities, any localiser bias."""
        if settings.heading_cause:
            raise InvalidInput(
                f"With {settings.heading_cause} the model depends on the path. Use certify_path."
            )
        noise, tracking, dt = settings.noise, settings.tracking, settings.robot.dt
        states = settings.robot.states(dimension)
        model = cls.continuous(
            A=np.eye(states, k=dimension),
            B=np.eye(states, dimension, k=dimension - states),
            C=np.eye(states),
            V=square_setting("noise.process", noise.process, states),
            W=square_setting("noise.measurement", noise.measurement, states),
            P0=square_setting("noise.initial", noise.initial, states),
            Q=square_setting("tracking.state_weight", tracking.state_weight, states),
            R=square_setting("tracking.control_weight", tracking.control_weight, dimension),
            F=square_setting("tracking.final_weight", tracking.final_weight, states),
            dt=dt,
            dimension=dimension,
        )
        return model._with_bias(noise.bias, noise.bias_time) if noise.bias > 0 else model

    def _with_bias(self, deviation: float, correlation_time: float) -> "LinearModel":
        """Append a first-order Gauss-Markov error b to the measured position.

        The start is read from the same localiser, so its error holds -b on top of P0.
        """
        eye, zero = np.eye(self.dimension), np.zeros((self.dimension, self.dimension))
        decay = math.exp(-self.dt / correlation_time)
        position = np.eye(len(self.A), self.dimension)
        effect = deviation * np.vstack([-position, eye])
        return LinearModel(
            block_diag(self.A, decay * eye), np.vstack([self.B, zero]), np.hstack([self.C, position]),
            block_diag(self.V, deviation**2 * (1 - decay**2) * eye), self.W,
            block_diag(self.P0, zero) + effect @ effect.T,
            block_diag(self.Q, zero), self.R, block_diag(self.F, zero), self.dt, self.dimension,
        )  # fmt: skip


def _finite_matrix(name: str, value: ArrayLike) -> Floats:
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InvalidInput(f"{name} must be a matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.size == 0 or not np.isfinite(matrix).all():
        raise InvalidInput(f"{name} must be a matrix of finite numbers; its shape is {matrix.shape}.")
    return matrix


def square_setting(name: str, value: ArrayLike | Matrix, size: int, definite: bool = False) -> Floats:
    """A number or a matrix, as an array of that size. Raises InvalidInput, naming it."""
    checked = Rule(0.0, "", low=1e-12 if definite else 0.0, high=1e15, is_matrix=True).checked(name, value)
    if isinstance(checked, tuple) and len(checked) != size * size:
        given = math.isqrt(len(checked))
        raise InvalidInput(f"{name} must be a number or {size}×{size} for this robot, not {given}×{given}.")
    matrix = square(checked, size)
    return (matrix + matrix.T) / 2
