"""The messages on `odom`, which wait until the loop reads them."""

from collections import deque
from collections.abc import Callable, Iterator

from nav_msgs.msg import Odometry as OdometryMessage

from mcmp_ros.errors import McmpError
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.robots.odometry import Odometry


class OdometryInput:
    """`refuse` is told of each message that cannot be read or placed."""

    def __init__(self, node: SettingsNode, frames: Frames, refuse: Callable[[McmpError], None]) -> None:
        self._node, self._frames, self._refuse = node, frames, refuse
        self._unread: deque[tuple[OdometryMessage, float]] = deque(maxlen=50)

    def add(self, message: OdometryMessage, received: float) -> None:
        self._unread.append((message, received))

    def clear(self) -> None:
        """Drop them, and the transforms too: their times no longer apply."""
        self._unread.clear()
        self._frames.clear()

    def read(self, frame: str) -> Iterator[Odometry]:
        """In the map's `frame`. Without one they wait."""
        while frame and self._unread:
            message, received = self._unread.popleft()
            try:
                odometry = self._frames.odometry(message, frame, received)
            except McmpError as error:
                self._node.warn(f"Ignoring odometry. {error}", kind="odometry")
                self._refuse(error)
            else:
                if odometry:
                    yield odometry
