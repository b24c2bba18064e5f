"""What the planner, the certificate and the tracker ask of a robot."""

from abc import ABC, abstractmethod
from collections.abc import Hashable

from mcmp_ros.arrays import Floats
from mcmp_ros.control.lqg import Belief, Deviation
from mcmp_ros.control.motion_limits import MotionLimits
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.settings import Settings


class RobotModel(ABC):
    """One robot in a world of `dimension` axes. A `belief` of None is that of the noise settings."""

    def __init__(self, settings: Settings, dimension: int) -> None:
        self.settings, self.dimension = settings, dimension

    # The body.

    @property
    @abstractmethod
    def inner_radius(self) -> float:
        """Of a disc about the planned point that must be free, whatever the heading, m."""

    @abstractmethod
    def swept(self, trajectory: Trajectory) -> tuple[Floats, float]:
        """Where the body is at each step, and the shape that must touch nothing on the way."""

    # Motion.

    @property
    @abstractmethod
    def limits(self) -> MotionLimits:
        """What the feedback leaves to the nominal motion. Raises InvalidInput if that is too little."""

    @abstractmethod
    def cost(self, trajectory: Trajectory) -> float: ...

    def least_cost(self, length: float) -> float:
        """A lower bound on the cost of any path that long."""
        return length

    @abstractmethod
    def lead_in(self, belief: Belief | None, alpha: float) -> int:
        """The steps to stand at the start while the feedback pulls in its error. Raises PlanningFailed."""

    # Tracking error.

    @abstractmethod
    def deviation(self, trajectory: Trajectory, belief: Belief | None = None) -> Deviation:
        """How the closed loop strays from `trajectory`."""

    @abstractmethod
    def deviation_key(self, trajectory: Trajectory) -> Hashable:
        """Equal for trajectories that share their deviation."""

    @abstractmethod
    def cruise_deviation(self, steps: int, belief: Belief | None = None) -> Deviation:
        """A typical one, to scale a search by."""
