"""The body's outline, as it comes on Nav2's topics while the nodes run."""

from collections.abc import Callable
from functools import partial

import numpy as np
from geometry_msgs.msg import Polygon
from scipy.spatial import ConvexHull

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.runtime.qos import AnyQosSubscription
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode
from mcmp_ros.robots.spec import checked_outline
from mcmp_ros.settings import Outline

FOOTPRINT_PADDING = Option(
    0.0, "Added to each coordinate of a footprint that comes on a topic, m.", high=10.0
)


class FootprintInput:
    """`received` gets an outline that covers the last footprint of each costmap's topic."""

    def __init__(self, node: SettingsNode, received: Callable[[Outline], None]) -> None:
        self._node, self._received, self._corners = node, received, dict[str, Floats]()
        for topic in ("local_costmap/footprint", "global_costmap/footprint"):
            AnyQosSubscription(node, Polygon, topic, partial(self._take, topic), depth=1, past=True)

    def _take(self, topic: str, message: Polygon) -> None:
        corners = np.array([[point.x, point.y] for point in message.points])
        padded = (corners + self._node.options["footprint_padding"] * np.sign(corners)).round(4)
        try:
            outline, newest = checked_outline(padded), self._corners | {topic: padded}
            if any(not np.array_equal(each, padded) for each in newest.values()):
                both = np.vstack(list(newest.values()))
                outline = checked_outline(both[ConvexHull(both).vertices])
        except InvalidInput as error:
            self._node.warn(f"Ignoring a footprint on {topic}. {error}", kind=topic)
        else:
            self._corners = newest
            self._received(outline)
