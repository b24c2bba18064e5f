"""What the nodes share: settings as parameters, and a watch on the clock."""

import itertools
import sys
import time
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.foreign_parameters import check_foreign_key, covering, is_body_key
from mcmp_ros.files.parameter_file import check_received, larger_bodies, numeric
from mcmp_ros.limits import MAX_COORDINATE
from mcmp_ros.nodes.runtime.inbox import Inbox
from mcmp_ros.nodes.runtime.sim_clock import SimClock
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.sensor_settings import SECTION, sensors_in
from mcmp_ros.settings import KEYS, RULES, Rule, Settings

PLANAR = 2
NO_NESTED_LISTS = "ROS has no lists of lists. Put a footprint in quotes, and flatten a matrix."
_REPEAT_AFTER = 5.0  # s between two copies of one warning


@dataclass(frozen=True)
class Option(Rule):
    """A parameter that only a node has. Beside a setting's kinds, it may be text or a list of numbers."""

    def checked(self, name: str, value: Any) -> Any:
        if isinstance(self.default, str) and not self.choices:
            if not isinstance(value, str):
                raise InvalidInput(f"{name} must be text, not {value!r}.")
            return value
        if isinstance(self.default, tuple):
            if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != len(self.default):
                raise InvalidInput(f"{name} must be a list of {len(self.default)} numbers, not {value!r}.")
            return tuple(
                Rule(0.0, "", -MAX_COORDINATE, MAX_COORDINATE).checked(name, entry) for entry in value
            )
        return super().checked(name, value)


PAUSE_TIMEOUT = Option(1.0, "Stop the robot when the clock stands still this long in real time, s; 0 never.")


def _as_meant(rule: Rule, value: Any) -> Any:
    return value if isinstance(rule.default, str) else numeric(value)


class SettingsNode(Node):
    """A node with a parameter for every setting and option. Only `alpha` can change while it runs.

    Its frequent messages go to the `inbox`, which it drains itself, unless the clock is in lockstep.
    While it `is_idle`, the robot stands with nothing to do, and they are read less often.
    Raises InvalidInput for a parameter that is misspelt, out of range, or in a section that misses the node.
    """

    def __init__(self, name: str, options: Mapping[str, Rule]) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self._warned: dict[str, float] = {}
        rules = {**RULES, **options}
        given = {key: parameter.value for key, parameter in self.get_parameters_by_prefix("").items()}
        files = [path for flag, path in itertools.pairwise(sys.argv) if flag == "--params-file"]
        for path in files:
            check_received(path, name, self.get_fully_qualified_name(), given)
        self.has_robot_parameters = any(
            key.startswith(("robot.", "noise.")) or is_body_key(key) for key in given
        )
        footprint = given.get("robot.footprint")
        if isinstance(footprint, list | array) and len(footprint) == 2:  # What `-p` keeps of nested lists.
            raise InvalidInput(f"robot.footprint came as one vertex. {NO_NESTED_LISTS}")
        self.sensors = sensors_in({key: numeric(value) for key, value in given.items()})
        foreign = [key for key in given if key not in (*rules, *KEYS) and not key.startswith(SECTION)]
        remarks = [check_foreign_key(key, rules) for key in foreign]
        values = {
            key: rule.checked(key, _as_meant(rule, given.get(key, rule.default)))
            for key, rule in rules.items()
        }
        stated = {key: values.get(key, value) for key, value in given.items() if key in KEYS}
        self.settings, on_body = covering(Settings().updated(stated).as_base(), given.items())
        values |= self.settings.values()
        elsewhere = [remark for path in files for remark in larger_bodies(path, self.settings.robot)]
        for remark in filter(None, remarks + on_body + elsewhere):
            self.warn(remark)
        self.options = {key: values[key] for key in options}
        self.spec = robot_model(
            self.settings, PLANAR
        ).spec  # Refuses matrices of the wrong size, and a crossed outline.
        for key, value in values.items():
            if key in given:
                self.undeclare_parameter(key)
            descriptor = ParameterDescriptor(description=rules[key].meaning, dynamic_typing=True)
            self.declare_parameter(key, list(value) if isinstance(value, tuple) else value, descriptor, True)
        self._rules, self.is_idle = rules, False
        is_simulated = self.get_parameter("use_sim_time").value
        self.sim_clock = (
            SimClock(self, self.settings.robot.dt, lambda: self.is_idle) if is_simulated else None
        )
        self.inbox = Inbox(self, lambda: self.sim_clock is None or self.sim_clock.is_skipping)
        self.add_pre_set_parameters_callback(self._read_numbers)
        self.add_on_set_parameters_callback(self._check_change)
        self.add_post_set_parameters_callback(self._apply_change)

    def now(self) -> float:
        """The node's clock, in seconds."""
        if self.sim_clock:
            self.sim_clock.read()
        return self.get_clock().now().nanoseconds / 1e9

    def arrival(self, info: Mapping[str, Any]) -> float:
        """When a message came that may have waited in the `inbox`, on the node's clock."""
        clock, received = self.sim_clock, info["received_timestamp"] / 1e9
        rate = 1.0 if clock is None else clock.rate * clock.is_skipping
        return self.now() - (rate * max(time.time() - received, 0.0) if received else 0.0)

    def warn(self, message: str, kind: str | None = None) -> None:
        """Log a warning, unless one of its `kind` (by default, of its words) was logged a moment ago."""
        moment = time.monotonic()
        self._warned = {key: at for key, at in list(self._warned.items()) if moment - at < _REPEAT_AFTER}
        if (kind or message) not in self._warned:
            self._warned[kind or message] = moment
            self.get_logger().warning(message)

    def recover(self, trace: str) -> None:
        """Carry on safely after a callback has raised."""
        self.warn(f"Internal error. Please report it with this log.\n{trace}", kind="internal")

    def close(self) -> None:
        """Leave the robot safe and answer what is pending. The node can still publish."""

    def _read_numbers(self, parameters: list[Parameter]) -> list[Parameter]:
        read = []
        for parameter in parameters:
            rule = self._rules.get(parameter.name)
            if rule and isinstance(parameter.value, str):
                parameter = Parameter(parameter.name, value=_as_meant(rule, parameter.value))
            read.append(parameter)
        return read

    def _check_change(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            for parameter in parameters:
                name, rule = parameter.name, self._rules.get(parameter.name)
                value = rule.checked(name, parameter.value) if rule else parameter.value
                if name != "alpha" and value != (self.settings.values() | self.options).get(
                    name, self.get_parameter(name).value
                ):
                    raise InvalidInput(
                        f"Only alpha can change while running. Restart the nodes to set {name}."
                    )
        except InvalidInput as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _apply_change(self, parameters: list[Parameter]) -> None:
        self.settings = self.settings.updated({p.name: p.value for p in parameters if p.name == "alpha"})
