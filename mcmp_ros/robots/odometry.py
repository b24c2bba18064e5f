"""What a base and its localiser report."""

from dataclasses import dataclass

from mcmp_ros.arrays import Floats


@dataclass(frozen=True, eq=False)
class Odometry:
    """One measurement of the body's centre, in the map frame.

    `covariance` is the position's. It and `yaw_variance` are None where the localiser reports none. A pose
    from the scan matcher has the `information` that its scans now give per second. `localiser_deviation` is
    how unsure of its position the localiser says it is, m.
    """

    time: float
    position: Floats
    yaw: float
    velocity: Floats
    turn_rate: float = 0.0
    covariance: Floats | None = None
    yaw_variance: float | None = None
    information: Floats | None = None
    localiser_deviation: float = 0.0
