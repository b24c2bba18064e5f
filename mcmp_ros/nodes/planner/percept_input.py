"""The planner's view of the sensors: `tracker_state`, `surfaces` and `seen_space` as a Percept."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.messages.geometry import frame_of, seconds_of
from mcmp_ros.nodes.messages.maps import grid_from
from mcmp_ros.nodes.messages.percepts import OBSTACLES_PERIOD, LidarState, returns_from
from mcmp_ros.nodes.runtime.qos import latched
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.perception.perception import Percept
from mcmp_ros.settings import policy_of
from mcmp_ros.world.coverage import Coverage
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.returns import Returns

_NO_CLOUD = "What the tracker's lidar sees does not reach the planner. Check the topic `surfaces`."


class _Cloud(NamedTuple):
    returns: Returns
    frame: str
    time: float


class PerceptInput:
    """Without the tracker's obstacles there is a fault, since a plan would be certified without them."""

    def __init__(self, node: SettingsNode) -> None:
        self._node, policy = node, policy_of(node.settings)
        self._most_lag = OBSTACLES_PERIOD + node.settings.robot.dt + policy.odometry_timeout
        self._unread: deque[PointCloud2] = deque(maxlen=1)
        self._cloud: _Cloud | None = None
        node.inbox.subscribe(PointCloud2, "surfaces", self._take, latched())
        self._seen_space: Grid | None = None
        node.inbox.subscribe(OccupancyGrid, "seen_space", self._take_seen_space, latched())

    def percept(self, state: LidarState, its_frame: str, frame: str) -> Percept:
        """For a `state` in `its_frame`, and a map in `frame`."""
        cloud = self._newest_cloud()
        if cloud and cloud.returns.margins != state.margins:
            cloud = self._cloud = cloud._replace(returns=cloud.returns.with_margins(*state.margins))
        returns, is_current = Returns(), False
        if cloud and cloud.frame == frame:  # It travels apart from the state, so it may be one behind.
            returns, is_current = cloud.returns, abs(cloud.time - state.obstacles_time) <= self._most_lag
        if its_frame != frame:
            mismatch = f"The tracker's map is in frame {its_frame!r}, and the planner's in {frame!r}."
            advice = "Give both nodes the same `map` topic and blank_map_size."
            return Percept(f"{mismatch} {advice}" if its_frame else state.fault or advice, None, returns)
        return Percept(
            state.fault or ("" if is_current else _NO_CLOUD),
            state.odometry,
            returns,
            state.overrules_covariance,
            Coverage(self._seen_space, *state.views) if self._seen_space and state.views else None,
        )

    def _take_seen_space(self, message: OccupancyGrid, _: Mapping[str, Any]) -> None:
        try:
            self._seen_space = grid_from(message, self._node)
        except InvalidInput as error:
            self._node.warn(f"Ignoring a malformed `seen_space`. {error}", kind="seen_space")

    def _take(self, message: PointCloud2, _: Mapping[str, Any]) -> None:
        self._unread.append(message)

    def _newest_cloud(self) -> _Cloud | None:
        if self._unread:
            message = self._unread.pop()
            try:
                self._cloud = _Cloud(
                    returns_from(message), frame_of(message.header), seconds_of(message.header.stamp)
                )
            except InvalidInput as error:
                self._node.warn(str(error), kind="surfaces")
        return self._cloud
