"""When the robot's pose may not be used: the localiser has stopped, has not begun, or says it is lost."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.transforms import Placement
from mcmp_ros.errors import McmpError, Status

GIVE_A_POSE = "give it the robot's pose with RViz's 2D Pose Estimate, or on `initialpose`"


class LocaliserFault(McmpError):
    """The robot must stop now, and not only once its last pose is old."""


@dataclass
class LocaliserWatch:
    """The timeouts are the nodes' parameters. `deviation` is the localiser's own, along its worst axis."""

    localiser_timeout: float
    transform_timeout: float
    odometry_timeout: float
    lost_deviation: float
    deviation: float = 0.0

    def hear_covariance(self, planar: Floats) -> None:
        """It holds until the next, since AMCL publishes none at rest."""
        is_finite = np.all(np.abs(planar) < 1e100)
        variance = np.linalg.eigvalsh(planar / 2 + planar.T / 2)[-1] if is_finite else math.inf
        self.deviation = math.sqrt(max(0.0, variance))

    def check(self, placement: Placement, stamp: float, now: float) -> None:
        """Raise LocaliserFault unless the `placement` for a message of `stamp` can be relied on."""
        if 0 < self.lost_deviation < self.deviation:
            raise LocaliserFault(
                f"The localiser says that it is lost: its deviation is {self.deviation:.2f} m, above "
                f"lost_deviation, {self.lost_deviation:g} m. To go on, {GIVE_A_POSE}.",
                Status.NO_STATE,
            )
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
