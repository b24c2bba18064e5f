"""When the robot's pose may not be used: the localiser has stopped, has not begun, or says it is lost."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.perception.localisation.transforms import Placement
from mcmp_ros.robots.odometry import Odometry

GIVE_A_POSE = "give it the robot's pose with RViz's 2D Pose Estimate, or on `initialpose`"
NO_STATE = (
    "There is no recent odometry. Publish nav_msgs/Odometry on `odom`, stamped by this node's clock and "
    "less than mission.odometry_timeout late."
)
LOST_DEVIATION = 1.0  # m


class LocaliserFault(McmpError):
    """The robot must stop now, and not only once its last pose is old."""


def worst_deviation(covariance: Floats) -> float:
    """Of a position with this 2×2 covariance, along its worst axis."""
    is_finite = np.all(np.abs(covariance) < 1e100)
    variance = np.linalg.eigvalsh(covariance / 2 + covariance.T / 2)[-1] if is_finite else math.inf
    return math.sqrt(max(0.0, variance))


class LocaliserFeed:
    """Decides which of the localiser's samples count. `problem` says why the last one did not."""

    def __init__(self, dt: float, lost_deviation: float) -> None:
        self._dt, self._lost_deviation = dt, lost_deviation
        self.forget()

    def forget(self) -> None:
        self.newest_time = -math.inf
        self.problem: McmpError | None = None

    @property
    def fault(self) -> LocaliserFault | None:
        return self.problem if isinstance(self.problem, LocaliserFault) else None

    def refuse(self, problem: McmpError) -> None:
        """Note a sample that could not be used. Only a good one ends a fault."""
        if isinstance(problem, LocaliserFault):
            self.problem = problem
        elif not self.fault:
            status = Status.NO_STATE if isinstance(problem, InvalidInput) else problem.status
            self.problem = McmpError(str(problem), status)

    def accept(self, odometry: Odometry, now: float, is_covariance_overruled: bool) -> bool:
        """One from the future would pass for fresh long after the localiser had stopped."""
        if (lead := odometry.time - now) > 1.5 * self._dt:
            self.refuse(InvalidInput(f"Ignoring a pose that is {lead:.3g} s ahead of the step."))
        elif 0 < self._lost_deviation < odometry.localiser_deviation and not is_covariance_overruled:
            self.problem = LocaliserFault(
                f"The localiser says that it is lost: its deviation is {odometry.localiser_deviation:.2f} m, "
                f"above lost_deviation, {self._lost_deviation:g} m. To go on, {GIVE_A_POSE}.",
                Status.NO_STATE,
            )
        elif odometry.time >= self.newest_time:
            self.newest_time, self.problem = odometry.time, None
            return True
        return False


@dataclass(frozen=True)
class TransformWatch:
    """The timeouts are the nodes' parameters."""

    localiser_timeout: float
    transform_timeout: float
    odometry_timeout: float

    def check(self, placement: Placement, stamp: float, now: float) -> None:
        """Raise LocaliserFault unless the `placement` for a message of `stamp` can be relied on."""
        for link in placement.links:
            if link.has_stopped(now, self.localiser_timeout):
                raise LocaliserFault(
                    f"The transform {link.parent} → {link.child} has stopped coming. "
                    "Check that the localiser runs, and that it gets its scans and odometry.",
                    Status.TF_ERROR,
                )
        if placement.offset > self.transform_timeout or stamp - placement.time > self.odometry_timeout:
            raise LocaliserFault(
                f"The nearest transform is {max(placement.offset, stamp - placement.time):.1f} s from the "
                "odometry's stamp. Check that the localiser runs, and use_sim_time.",
                Status.TF_ERROR,
            )
