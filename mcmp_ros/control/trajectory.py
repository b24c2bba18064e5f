"""The nominal trajectory that is certified and tracked."""

from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One position and one velocity per `dt`, as (steps + 1, dimension) arrays.

    A single integrator holds each velocity for its step, and the last is zero. A double integrator's
    velocities are its states, and `accelerations` (steps, dimension) are its controls.
    """

    dt: float
    positions: Floats
    velocities: Floats
    accelerations: Floats | None = None

    @classmethod
    def through(cls, positions: Floats, dt: float) -> "Trajectory":
        """The single-integrator trajectory that visits `positions`."""
        return cls(dt, positions, np.diff(positions, axis=0, append=positions[-1:]) / dt)

    @classmethod
    def from_spline(cls, points: Floats, dt: float) -> "Trajectory":
        """The double-integrator trajectory with these quadratic B-spline control points, one `dt` apart.

        Whatever the points, its held accelerations reproduce its states exactly.
        """
        velocities = np.diff(points, axis=0) / dt
        return cls(dt, (points[:-1] + points[1:]) / 2, velocities, np.diff(velocities, axis=0) / dt)

    @property
    def spline(self) -> Floats:
        """The inverse of `from_spline`."""
        half_steps = self.velocities * self.dt / 2
        return np.vstack([self.positions[0] - half_steps[0], self.positions + half_steps])

    @property
    def steps(self) -> int:
        return len(self.positions) - 1

    @property
    def states(self) -> Floats:
        return self.positions if self.accelerations is None else np.hstack([self.positions, self.velocities])

    @property
    def controls(self) -> Floats:
        return self.velocities[:-1] if self.accelerations is None else self.accelerations

    def after(self, step: int) -> "Trajectory":
        """What remains from `step` on."""
        accelerations = None if self.accelerations is None else self.accelerations[step:]
        return Trajectory(self.dt, self.positions[step:], self.velocities[step:], accelerations)

    def delayed(self, steps: int) -> "Trajectory":
        """The same motion, which must begin at rest, after waiting for `steps` steps."""
        if steps == 0:
            return self
        rows = ((steps, 0), (0, 0))
        accelerations = None if self.accelerations is None else np.pad(self.accelerations, rows)
        positions, velocities = np.pad(self.positions, rows, "edge"), np.pad(self.velocities, rows)
        return Trajectory(self.dt, positions, velocities, accelerations)

    def cost(self, effort_weight: float) -> float:
        """Length for a single integrator; duration + effort_weight × ∫‖u‖² dt for a double integrator."""
        if self.accelerations is None:
            return float(np.linalg.norm(self.controls, axis=1).sum() * self.dt)
        return float((self.steps + effort_weight * np.sum(self.accelerations**2)) * self.dt)
