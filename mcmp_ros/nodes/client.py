"""One call for a certified path from a running planner node."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from nav_msgs.srv import GetPlan

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput, PlanningFailed, Status
from mcmp_ros.nodes.messages.geometry import pose_message
from mcmp_ros.nodes.messages.plans import certificate_from, nanoseconds_of, positions_of, values_of, yaws_of
from mcmp_ros.nodes.runtime.qos import CERTIFICATES
from mcmp_ros.nodes.runtime.session import Session
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.world.shapes import coordinates

Place: TypeAlias = PoseStamped | Sequence[float]
"""A stamped pose, or (x, y) or (x, y, yaw) in the frame given with it. As in a message, no yaw is 0."""


@dataclass(frozen=True, eq=False)
class CertifiedPath:
    path: Path
    certificate: Certificate
    cost: float
    message: str

    @property
    def positions(self) -> Floats:
        return positions_of(self.path)

    @property
    def yaws(self) -> Floats:
        """One for each position. They do not wrap."""
        return yaws_of(self.path)


class PlannerClient(Session):
    """Calls `get_plan` in `namespace`, from one thread at a time. Use it in a `with` block, or `close` it.

    It has its own context and node, so it needs no `rclpy.init`, and may be called from a callback.
    """

    def __init__(self, namespace: str = "", domain_id: int | None = None) -> None:
        super().__init__(namespace, domain_id)
        self._certificates: dict[int, dict[str, str]] = {}
        self.node.create_subscription(DiagnosticArray, "certificate", self._take_certificate, CERTIFICATES)
        self._service: Any = self.node.create_client(GetPlan, "get_plan")

    def plan(
        self, goal: Place, start: Place | None = None, *, frame: str = "map", tolerance: float = 0.0,
        timeout: float = 90.0,
    ) -> CertifiedPath:  # fmt: skip
        """A path from `start`, or from the robot, to within `tolerance` metres of `goal`. Nothing moves.

        Raises InvalidInput, or PlanningFailed with the planner's status: `timeout` after `timeout` seconds.
        """
        request = GetPlan.Request(goal=_stamped("goal", goal, frame), tolerance=float(tolerance))
        if start is not None:
            request.start = _stamped("start", start, frame)
        deadline, service = time.monotonic() + timeout, self._service
        self._wait(
            service.service_is_ready, deadline, f"No planner serves {service.service_name}. Is it running?"
        )
        self._certificates.clear()
        answer = service.call_async(request)
        try:
            self._wait(answer.done, deadline, f"The planner did not answer within {timeout:g} s.")
        finally:
            service.remove_pending_request(answer)
        path = answer.result().plan
        stamp = nanoseconds_of(path.header.stamp)
        self._wait(lambda: stamp in self._certificates, deadline, "The path came without its certificate.")
        values = self._certificates[stamp]
        status = Status(values["status"])
        if status is not Status.OK:
            raise (InvalidInput if status is Status.INVALID_INPUT else PlanningFailed)(
                values["message"], status
            )
        return CertifiedPath(path, certificate_from(values), float(values["cost"]), values["message"])

    def _take_certificate(self, message: DiagnosticArray) -> None:
        self._certificates[nanoseconds_of(message.header.stamp)] = values_of(message)

    def _wait(self, done: Callable[[], Any], deadline: float, complaint: str) -> None:
        if not self.wait(done, deadline - time.monotonic()):
            raise PlanningFailed(complaint, Status.TIMEOUT)


def _stamped(name: str, place: Place, frame: str) -> PoseStamped:
    if isinstance(place, PoseStamped):
        if place.header.frame_id:
            return place
        pose = place.pose
    else:
        x, y, yaw = [*coordinates(name, place, (2,), (3,)), 0.0][:3]
        pose = pose_message((x, y), yaw)
    stamped = PoseStamped(pose=pose)
    stamped.header.frame_id = frame
    return stamped
