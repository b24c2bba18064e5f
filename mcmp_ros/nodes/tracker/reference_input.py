"""The tracker's input: pairs each trajectory with the certificate of the same stamp."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.messages.geometry import frame_of
from mcmp_ros.nodes.messages.plans import lease_of, nanoseconds_of, reference_from, values_of
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.tracking.loop import TrackingLoop
from mcmp_ros.tracking.reference import Activity, Reference

_SHORT = 30_000  # bytes, some 200 points; longer trajectories would hold up the control loop while unpacked
_EMPTY = 1_000  # bytes; a trajectory without points is shorter
_KEPT_CERTIFICATES, _KEPT_TRAJECTORIES = 500, 8


class ReferenceInput:
    """A certificate without a trajectory, such as those of `get_plan`, has no effect, nor has the reverse.

    `use_frame` is told each plan's frame, and returns why the tracker cannot drive in that yet, if it cannot.
    `heard` is called for each trajectory.
    """

    def __init__(
        self, node: SettingsNode, loop: TrackingLoop, model: RobotModel, use_frame: Callable[[str], str],
        heard: Callable[[], None],
    ) -> None:  # fmt: skip
        self._node, self._tracker, self._model, self._use_frame = node, loop.tracker, model, use_frame
        self._loop, self._heard = loop, heard
        self._certificates: dict[int, dict[str, str]] = {}
        self._trajectories: dict[int, tuple[Header, bytes]] = {}
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="unpack")
        self._unpacking: tuple[int, str, Future[Reference]] | None = None
        # Raw, because a renewal needs only its header.
        node.create_subscription(MultiDOFJointTrajectory, "trajectory", self._take_trajectory, 10, raw=True)
        node.create_subscription(DiagnosticArray, "certificate", self._take_certificate, 200)

    def deliver(self) -> None:
        """Hand the tracker a trajectory whose unpacking has finished."""
        if self._unpacking and self._unpacking[2].done():
            (plan_id, frame, unpacked), self._unpacking = self._unpacking, None
            self._hand_over(plan_id, frame, unpacked.result)

    def clear(self) -> None:
        self._trajectories.clear()
        self._unpacking = None

    def _take_certificate(self, message: DiagnosticArray) -> None:
        stamp = nanoseconds_of(message.header.stamp)
        _remember(self._certificates, stamp, values_of(message), _KEPT_CERTIFICATES)
        self._pair(stamp)

    def _take_trajectory(self, raw: Any) -> None:
        self._heard()
        if len(raw) < _EMPTY and not deserialize_message(raw, MultiDOFJointTrajectory).points:
            self.clear()
            self._tracker.brake("The planner sent a stop.")
            return
        header = deserialize_message(raw, Header)  # A trajectory's bytes begin with its header's.
        stamp = nanoseconds_of(header.stamp)
        _remember(self._trajectories, stamp, (header, raw), _KEPT_TRAJECTORIES)
        self._pair(stamp)

    def _pair(self, stamp: int) -> None:
        if stamp not in self._certificates or stamp not in self._trajectories:
            return
        values, (header, raw) = self._certificates.pop(stamp), self._trajectories.pop(stamp)
        try:
            plan_id, stop_step, account, outline = lease_of(values, header.stamp)
        except InvalidInput as error:
            self._tracker.decline(stamp, Activity.REFUSED, str(error))
            return
        self._loop.confirm(account, outline)
        if self._tracker.renew(plan_id, stop_step, self._node.now()):
            return

        def unpack() -> Reference:
            if mismatch := self._model.spec.mismatch(values.get("model_fingerprint", "(none)")):
                raise InvalidInput(mismatch)
            return reference_from(
                deserialize_message(raw, MultiDOFJointTrajectory), values, self._tracker.model_for
            )

        if self._unpacking and self._unpacking[0] == plan_id:
            if stop_step is not None:
                self._tracker.decline(plan_id, Activity.MISSED, "The plan became void before it could start.")
        elif len(raw) < _SHORT:
            self._unpacking = None
            self._hand_over(plan_id, frame_of(header), unpack)
        else:
            self._unpacking = plan_id, frame_of(header), self._worker.submit(unpack)

    def _hand_over(self, plan_id: int, frame: str, unpack: Callable[[], Reference]) -> None:
        try:
            reference = unpack()
            if refusal := self._use_frame(frame or "map"):
                self._tracker.decline(plan_id, Activity.MISSED, refusal)
            else:
                self._loop.receive(reference, self._node.now())
        except InvalidInput as error:
            self._tracker.decline(plan_id, Activity.REFUSED, str(error))


def _remember(store: dict[int, Any], stamp: int, value: Any, most: int) -> None:
    store[stamp] = value
    if len(store) > most:
        del store[next(iter(store))]
