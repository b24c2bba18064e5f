"""The nominal trajectory that is certified and tracked."""

from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Floats


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One position and one velocity per `dt`, as (steps + 1, dimension) arrays.

    A single integrator holds each velocity for its step, and the last is zero. A double integrator's
    velocities are its states, and `accelerations` (steps, dimension) are its controls. A robot that is
    planned with its heading has `yaws`, one per position, which do not wrap. One that matches scans to
    the map has the `information` that they are counted on to give per second, as (steps + 1, 3, 3).
    """

    dt: float
    positions: Floats
    velocities: Floats
    accelerations: Floats | None = None
    yaws: Floats | None = None
    information: Floats | None = None

    @classmethod
    def through(cls, positions: Floats, dt: float) -> "Trajectory":
        """The single-integrator trajectory that visits `positions`."""
        return cls(dt, positions, np.diff(positions, axis=0, append=positions[-1:]) / dt)

    @classmethod
    def of_poses(cls, poses: Floats, dt: float) -> "Trajectory":
        """The trajectory that visits rows of x, y and yaw."""
        return replace(cls.through(poses[:, :2].copy(), dt), yaws=poses[:, 2].copy())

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
    def is_dead_reckoned(self) -> bool:
        """Whether it is driven on the wheels alone, with no correction of the pose."""
        return self.information is not None and not self.information.any()

    @property
    def states(self) -> Floats:
        if self.yaws is not None:
            return np.column_stack([self.positions, self.yaws])
        return self.positions if self.accelerations is None else np.hstack([self.positions, self.velocities])

    @property
    def controls(self) -> Floats:
        return self.velocities[:-1] if self.accelerations is None else self.accelerations

    def yaw_at(self, step: int) -> float | None:
        return None if self.yaws is None else float(self.yaws[step])

    def followed_by(self, later: "Trajectory") -> "Trajectory":
        """`later` takes the place of this one's last position."""
        if self.yaws is not None:
            return Trajectory.of_poses(np.vstack([self.states[:-1], later.states]), self.dt)
        return Trajectory.through(np.vstack([self.positions[:-1], later.positions]), self.dt)

    def after(self, step: int) -> "Trajectory":
        """What remains from `step` on."""
        return self.between(step, self.steps)

    def between(self, first: int, last: int) -> "Trajectory":
        """The steps from position `first` to position `last`."""
        accelerations = None if self.accelerations is None else self.accelerations[first:last]
        kept = slice(first, last + 1)
        yaws = None if self.yaws is None else self.yaws[kept]
        information = None if self.information is None else self.information[kept]
        return Trajectory(
            self.dt, self.positions[kept], self.velocities[kept], accelerations, yaws, information
        )

    def delayed(self, steps: int) -> "Trajectory":
        """The same motion, which must begin at rest, after waiting for `steps` steps."""
        if steps == 0:
            return self
        rows = ((steps, 0), (0, 0))
        accelerations = None if self.accelerations is None else np.pad(self.accelerations, rows)
        positions, velocities = np.pad(self.positions, rows, "edge"), np.pad(self.velocities, rows)
        yaws = None if self.yaws is None else np.pad(self.yaws, rows[0], "edge")
        information = None if self.information is None else np.pad(self.information, (*rows, (0, 0)), "edge")
        return Trajectory(self.dt, positions, velocities, accelerations, yaws, information)

    def cost(self, effort_weight: float) -> float:
        """Length for a single integrator; duration + effort_weight × ∫‖u‖² dt for a double integrator."""
        if self.accelerations is None:
            return float(np.linalg.norm(self.controls, axis=1).sum() * self.dt)
        return float((self.steps + effort_weight * np.sum(self.accelerations**2)) * self.dt)
