"""The ROS 2 nodes: the only importer of rclpy. On a release that is too old, importing this exits."""

import os
import sys

_TOO_OLD = ("foxy", "galactic", "humble", "iron")  # Their rclpy and nav2_msgs lack much that the nodes use.

if (_release := os.environ.get("ROS_DISTRO", "")) in _TOO_OLD:
    print(
        f"mcmp_ros needs ROS 2 Jazzy or later, such as Lyrical, and {_release.title()} is sourced.",
        file=sys.stderr,
    )
    raise SystemExit(2)
