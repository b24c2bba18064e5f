"""Keeps what the robot has learnt from one run of the tracker to the next."""

import os
from pathlib import Path

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.learnt_file import load_learnt, save_learnt
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode

LEARNT_FILE = Option("auto", "Where the robot's measured errors are kept; empty keeps none.")


class Memory:
    """A file that cannot be read or written costs only the learning."""

    def __init__(self, node: SettingsNode) -> None:
        self._node, self._path, self.learnt = node, node.options["learnt_file"], dict[str, float]()
        if self._path == "auto":
            self._path = _own_path(node)
        try:
            self.learnt = load_learnt(self._path, node.settings) if self._path else {}
        except InvalidInput as error:
            node.warn(f"{error} The robot learns its errors afresh.")
        if self.learnt:
            node.get_logger().info(f"Starting from the errors in {self._path}.")

    def keep(self, learnt: dict[str, float]) -> None:
        """The lidar describes itself at each start, and other people will be about then."""
        learnt = {name: value for name, value in learnt.items() if name.startswith(("robot.", "noise."))}
        learnt.pop("noise.offset", None)  # It is how far the localiser is off just now.
        if self._path and learnt != self.learnt:
            self.learnt = learnt
            try:
                save_learnt(self._path, learnt)
            except InvalidInput as error:
                self._node.warn(f"{error} What the robot learns is lost when the tracker ends.")


def _own_path(node: SettingsNode) -> Path:
    """One for each namespace and description, and another in a simulation."""
    clock = ["simulated"] * bool(node.get_parameter("use_sim_time").value)
    name = "_".join([*filter(None, node.get_namespace().split("/")), *clock, node.spec.fingerprint])
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser() / "mcmp_ros" / f"{name}.yaml"
