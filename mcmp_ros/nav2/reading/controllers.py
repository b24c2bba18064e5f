"""The controller that follows paths, and the names and defaults that it has for its limits."""

from collections.abc import Iterator
from enum import Enum, auto

from mcmp_ros.nav2.reading.tree import CONTROLLER, Found, ParameterTree


class Limit(Enum):
    SPEED = auto()
    COMBINED_SPEED = auto()
    BACKWARDS = auto()
    SIDEWAYS = auto()
    TURN_RATE = auto()
    ACCELERATION = auto()
    SIDEWAYS_ACCELERATION = auto()
    TURN_ACCELERATION = auto()


Keys = dict[Limit, dict[str, float | None]]
"""For each limit its keys, with the default if that binds. Spaces divide the names that one key has had."""

_MPPI: Keys = {
    Limit.SPEED: {"vx_max": 0.5},
    Limit.BACKWARDS: {"vx_min": -0.35},
    Limit.SIDEWAYS: {"vy_max": 0.5},
    Limit.TURN_RATE: {"wz_max": 1.9},
    Limit.ACCELERATION: {"ax_max": 3.0, "ax_min": -3.0},
    Limit.SIDEWAYS_ACCELERATION: {"ay_max": 3.0, "ay_min": -3.0},
    Limit.TURN_ACCELERATION: {"az_max": 3.5},
}
_DWB: Keys = {
    Limit.SPEED: {"max_vel_x": None},
    Limit.COMBINED_SPEED: {"max_speed_xy": None},
    Limit.BACKWARDS: {"min_vel_x": 0.0},
    Limit.SIDEWAYS: {"max_vel_y": 0.0, "min_vel_y": None},
    Limit.TURN_RATE: {"max_vel_theta": None},
    Limit.ACCELERATION: {"acc_lim_x": None, "decel_lim_x": None},
    Limit.SIDEWAYS_ACCELERATION: {"acc_lim_y": None, "decel_lim_y": None},
    Limit.TURN_ACCELERATION: {"acc_lim_theta": None, "decel_lim_theta": None},
}
_PURE_PURSUIT: Keys = {
    Limit.SPEED: {"desired_linear_vel max_linear_vel": 0.5},
    Limit.BACKWARDS: {"min_linear_vel": None},
    Limit.TURN_RATE: {"max_angular_vel": None, "min_angular_vel": None},
    Limit.ACCELERATION: {"max_linear_accel": None, "max_linear_decel": None},
    Limit.TURN_ACCELERATION: {"max_angular_decel": None},
}
_DYNAMIC_WINDOW: Keys = {
    Limit.BACKWARDS: {"min_linear_vel": -0.5},
    Limit.TURN_RATE: {"max_angular_vel": 2.5, "min_angular_vel": -2.5},
    Limit.ACCELERATION: {"max_linear_accel": 2.5, "max_linear_decel": -2.5},
    Limit.TURN_ACCELERATION: {"max_angular_accel": 3.2, "max_angular_decel": -3.2},
}
_ROTATION: Keys = {
    Limit.TURN_RATE: {"rotate_to_heading_angular_vel": 1.8},
    Limit.TURN_ACCELERATION: {"max_angular_accel": 3.2},
}
_GRACEFUL: Keys = {Limit.SPEED: {"v_linear_max": 0.5}, Limit.TURN_RATE: {"v_angular_max": 1.0}}
_THIRD_PARTY: Keys = {  # TEB's and Neobotix's
    Limit.COMBINED_SPEED: {"max_trans_vel": None},
    Limit.BACKWARDS: {"max_vel_x_backwards": None},
    Limit.TURN_RATE: {"max_rot_vel": None},
}
_KNOWN = {
    "nav2_mppi_controller::MPPIController": _MPPI,
    "dwb_core::DWBLocalPlanner": _DWB,
    "nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController": _PURE_PURSUIT,
    "nav2_graceful_controller::GracefulController": _GRACEFUL,
}
_STOCK_NAME = "FollowPath"


class Controller:
    """The one that the stock trees ask for, or else the first. A rotation shim is looked through.

    One that is not Nav2's is read by all the names that are known, with no defaults. Raises InvalidInput.
    """

    def __init__(self, tree: ParameterTree) -> None:
        names = tree.names(CONTROLLER, "controller_plugins") or [_STOCK_NAME]
        self.name = _STOCK_NAME if _STOCK_NAME in names else names[0]
        self.others = [name for name in names if name != self.name]
        self._tree, self._prefix = tree, self.name
        self.plugin, self.has_shim = tree.plugin(CONTROLLER, self.name), False
        if self.plugin not in _KNOWN:
            if nested := tree.plugin(CONTROLLER, f"{self.name}.primary_controller"):  # From Lyrical on.
                self.plugin, self.has_shim, self._prefix = nested, True, f"{self.name}.primary_controller"
            elif flat := self.stated(str, "primary_controller"):
                self.plugin, self.has_shim = flat.value.replace("/", "::"), True
        self._keys = _KNOWN.get(self.plugin)

    @property
    def is_foreign(self) -> bool:
        return bool(self.plugin) and self._keys is None

    def stated(self, kind: type, *keys: str) -> Found | None:
        return self._tree.first(kind, *((CONTROLLER, f"{self._prefix}.{key}") for key in keys))

    @property
    def motion_model(self) -> Found | None:
        """MPPI's, in lower case. From Lyrical on the key names a plugin."""
        if self._keys not in (_MPPI, None) or not (model := self.stated(str, "motion_model")):
            return None
        model = self.stated(str, f"{model.value}.plugin") or model
        return model._replace(value=model.value.lower())

    @property
    def slides(self) -> bool:
        """Whether it would, if its limits let it."""
        if (model := self.motion_model) or self._keys is _MPPI:
            return bool(model and "omni" in model.value)
        differential = self.stated(bool, "differential_drive")
        return not (differential and differential.value)

    @property
    def never_turns_on_the_spot(self) -> Found | None:
        """The key that says so."""
        is_pursuit = self._keys in (_PURE_PURSUIT, None) and not self.has_shim
        rotates = self.stated(bool, "use_rotate_to_heading") if is_pursuit else None
        return rotates if rotates and not rotates.value else None

    @property
    def may_reverse(self) -> Found | None:
        """For MPPI and DWB only the limit says."""
        if self._keys is _PURE_PURSUIT or self._keys is _GRACEFUL:
            key = "allow_reversing" if self._keys is _PURE_PURSUIT else "allow_backward"
            return self._tree.setting(CONTROLLER, f"{self._prefix}.{key}", False)
        allowed = None if self._keys else self.stated(bool, "allow_reversing", "allow_backward")
        return allowed or next((Found(True, each.source) for each in self.limits(Limit.BACKWARDS)), None)

    def limits(self, limit: Limit) -> Iterator[Found]:
        """Magnitudes. A least speed above zero allows nothing backwards."""
        for prefix, keys in self._tables():
            for names, default in keys.get(limit, {}).items():
                found = self._tree.first(float, *((CONTROLLER, f"{prefix}.{key}") for key in names.split()))
                if not found and default is not None and self._keys:
                    found = Found(default, f"Nav2's default for {prefix}.{names.split()[0]}")
                if found:
                    is_floor = limit is Limit.BACKWARDS and "min" in names and found.value > 0
                    yield found._replace(value=0.0 if is_floor else abs(found.value))

    def _tables(self) -> Iterator[tuple[str, Keys]]:
        tables = [self._keys] if self._keys else [*_KNOWN.values(), _THIRD_PARTY, _ROTATION]
        if self._keys is _PURE_PURSUIT:
            window = self.stated(bool, "use_dynamic_window")
            tables += [_DYNAMIC_WINDOW] * bool(window and window.value)
            tables += [_ROTATION] * (not self.never_turns_on_the_spot)
        yield from ((self._prefix, keys) for keys in tables)
        if self.has_shim:
            yield self.name, _ROTATION
