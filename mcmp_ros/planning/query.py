"""What the planner is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.robots.lqg import Belief
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.coverage import Coverage


@dataclass(frozen=True, eq=False)
class Query:
    """One planning problem. Fields left as None come from the planner's settings.

    `velocity` is the nominal velocity at the start, at rest by default: a double integrator's first state,
    or a single integrator's first control. `heading` is a base's yaw there; without it the base may face any
    way. For a base, `start` and `goal` may also have the yaw as a third number.
    """

    start: ArrayLike
    goal: ArrayLike
    velocity: ArrayLike | None = None
    heading: float | None = None
    alpha: float | None = None
    seed: int | None = None
    goal_tolerance: float | None = None


@dataclass(frozen=True, eq=False)
class MissionQuery(Query):
    """A query with what only a mission knows. It is not part of the public API.

    `belief` is the deviation's law at the start. With `cost_to_beat`, the planner answers `cancelled` as soon
    as it sees that it has nothing cheaper. `error_share` is the part of 1 - confidence that this query may
    use, since a mission asks again until a plan certifies. A replacement is `committed` to the running
    plan's motion from the start on. A base drives at `speed_scale` of its speed, and one that
    `creeps` slows down where room is short. Once the answer `is_due`, no more time goes into the slack.
    With a `coverage`, space that is unseen is not free.
    """

    belief: Belief | None = None
    cost_to_beat: float | None = None
    error_share: float = 1.0
    committed: Trajectory | None = None
    speed_scale: float = 1.0
    creeps: bool = False
    is_due: Callable[[], bool] = bool  # Never.
    coverage: Coverage | None = None


@dataclass(frozen=True)
class Effort:
    """What the search took: its bisection steps, and the particles and seconds spent judging candidates."""

    bisections: int = 0
    particles: int = 0
    estimation_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Plan:
    """The outcome of a query. Only status `ok` comes with a trajectory, its cost and its certificate.

    `covariances[t]` is the covariance of the true position about `trajectory.positions[t]`. `offline_s` is
    the time spent on what later queries reuse, and `online_s` all the rest but compilation. A refusal may
    say where it is `blocked_at`, and the `least_risk` that any path reached.
    """

    status: Status
    message: str = ""
    cost: float | None = None
    trajectory: Trajectory | None = None
    certificate: Certificate | None = None
    covariances: Floats | None = None
    offline_s: float = 0.0
    online_s: float = 0.0
    effort: Effort = field(default_factory=Effort)
    blocked_at: Floats | None = None
    least_risk: float = 0.0

    def require(self) -> tuple[Trajectory, Certificate]:
        """The trajectory with its certificate, or PlanningFailed with this plan's status and message."""
        if self.status is not Status.OK or self.trajectory is None or self.certificate is None:
            raise PlanningFailed(self.message, self.status)
        return self.trajectory, self.certificate
