"""The one schema behind scenario files, ROS parameters and the documented table."""

import difflib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import reduce
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_BEAMS, MAX_FOOTPRINT_VERTICES, MAX_SAMPLES
from mcmp_ros.migration import RETIRED, base_asked_for, to_base

Matrix = float | tuple[float, ...]
"""A number, meaning that times the identity, or a square matrix as a flat row-major tuple."""

Outline = str | tuple[float, ...]
"""x and y of each vertex in turn, or NO_OUTLINE. That is Nav2's text, since ROS has no empty lists."""
NO_OUTLINE = "[]"
BACKING_SPEED = 0.15  # m/s out of a tight place, as the backup in Nav2's default trees
INTEGRATORS = ("single_integrator", "double_integrator")


def square(matrix: Matrix, size: int) -> Floats:
    """A matrix setting, whose size has been checked, as an array."""
    return np.reshape(matrix, (size, size)) if isinstance(matrix, tuple) else matrix * np.eye(size)


@dataclass(frozen=True)
class Rule:
    """What one setting means and which values it takes."""

    default: Any
    meaning: str
    low: float = 0.0
    high: float = 1e9
    choices: tuple[str, ...] = ()
    is_matrix: bool = False
    is_outline: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` in its stored form, or raise InvalidInput naming the setting."""
        if self.is_outline:
            return _checked_outline(name, value)
        if self.is_matrix and isinstance(value, Iterable) and not isinstance(value, str | Mapping):
            return self._checked_matrix(name, value)
        if self.choices:
            if not isinstance(value, str) or value not in self.choices:
                raise InvalidInput(f"{name} must be one of {', '.join(self.choices)}, not {value!r}.")
            return value
        if isinstance(self.default, bool):
            if not isinstance(value, bool):
                raise InvalidInput(f"{name} must be true or false, not {value!r}.")
            return value
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InvalidInput(f"{name} must be a number, not {value!r}.")
        number: Any = value
        if not self.low <= number <= self.high:
            raise InvalidInput(f"{name} must be from {self.low:.10g} to {self.high:.10g}, not {value}.")
        if isinstance(self.default, int) and number != int(number):
            raise InvalidInput(f"{name} must be a whole number, not {value}.")
        return type(self.default)(number)

    def _checked_matrix(self, name: str, value: Any) -> Matrix:
        try:
            entries = np.array(list(value), dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InvalidInput(f"{name} must be a number or a square matrix of numbers.") from None
        size = math.isqrt(entries.size)
        if size == 0 or entries.shape not in ((size, size), (size * size,)):
            raise InvalidInput(f"{name} must be a square matrix; it has shape {entries.shape}.")
        if size == 1:
            return self.checked(name, entries.item())
        matrix = entries.reshape(size, size)
        scale = np.abs(matrix).max()
        if not scale <= self.high:
            raise InvalidInput(f"{name} must hold finite numbers up to {self.high:g}; it has {scale}.")
        if np.abs(matrix - matrix.T).max() > 1e-6 * scale:
            raise InvalidInput(f"{name} must be symmetric.")
        lowest = np.linalg.eigvalsh(matrix)[0]
        # Entries rounded to a few digits can leave a singular matrix slightly indefinite.
        if lowest < (self.low if self.low > 0 else -1e-6 * scale):
            kind = "definite" if self.low > 0 else "semidefinite"
            raise InvalidInput(f"{name} must be positive {kind}; it has the eigenvalue {lowest:.3g}.")
        return tuple(matrix.ravel().tolist())


def _checked_outline(name: str, value: Any) -> Outline:
    """From rows of x and y, a flat list, or Nav2's string."""
    try:
        corners = np.array(json.loads(value or "[]") if isinstance(value, str) else list(value), dtype=float)
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise InvalidInput(
            f"{name} must be a list of x and y, as in [[0.2, 0.1], ...], not {value!r:.80}."
        ) from None
    if corners.size == 0:
        return NO_OUTLINE
    if corners.shape not in ((corners.size,), (corners.size // 2, 2)) or corners.size % 2:
        raise InvalidInput(f"{name} must hold pairs of x and y; it has shape {corners.shape}.")
    if not 3 <= corners.size // 2 <= MAX_FOOTPRINT_VERTICES:
        raise InvalidInput(f"{name} needs 3 to {MAX_FOOTPRINT_VERTICES} vertices, not {corners.size // 2}.")
    if not np.abs(corners).max() <= 1e3:
        raise InvalidInput(f"{name} must be finite and within 1000 m; it has {np.abs(corners).max()}.")
    x, y = corners.reshape(-1, 2).T
    if np.linalg.matrix_rank([x - x[0], y - y[0]], tol=1e-9) < 2:
        raise InvalidInput(f"{name} has no area: its vertices lie on one line.")
    return tuple(corners.ravel().tolist())


def _setting(default: Any, meaning: str, **rule: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(default, meaning, **rule)})


@dataclass(frozen=True)
class WorldSettings:
    unknown: str = _setting(
        "blocked", "Whether unknown map cells are obstacles.", choices=("blocked", "free")
    )
    occupied_from: int = _setting(
        0, "Cell value from which a cell is an obstacle; 0 takes it from the map.", high=100
    )
    obstacle_density: float = _setting(
        0.01, "Obstacles that the map lacks in space that no sensor has seen, for each m².", high=1e3
    )


@dataclass(frozen=True)
class RobotSettings:
    model: str = _setting(
        "single_integrator",
        "The paper's velocity or acceleration input, or a base with a heading: differential or holonomic.",
        choices=(*INTEGRATORS, "unicycle", "omnidirectional"),
    )
    radius: float = _setting(
        0.2, "Radius of the disc or ball that covers the body, m; 0 is a point.", high=1e3
    )
    speed: float = _setting(0.5, "Top speed of the nominal trajectory, m/s.", low=1e-4, high=1e3)
    dt: float = _setting(0.1, "Period of the tracking controller, s.", low=1e-4, high=60.0)
    effort_weight: float = _setting(
        1.0, "Weight of ∫‖u‖² dt in a double integrator's cost.", low=1e-4, high=1e4
    )
    max_speed: float = _setting(0.0, "Speed the base can reach, feedback included, m/s; 0 is no limit.")
    max_acceleration: float = _setting(0.0, "Acceleration the base can reach, m/s²; 0 is no limit.")
    max_turn_rate: float = _setting(0.0, "Turn rate the base can reach, rad/s; 0 is no limit.")
    max_turn_acceleration: float = _setting(
        0.0, "Turn acceleration the base can reach, rad/s²; 0 is no limit."
    )
    footprint: Outline = _setting(
        NO_OUTLINE, "The body's outline in the base frame, m. It replaces the radius.", is_outline=True
    )
    height: float = _setting(
        2.0, "Points of a cloud between the floor and this are obstacles, m.", low=0.05, high=10.0
    )
    reverse: bool = _setting(False, "Whether a unicycle's plan may drive backwards.")
    delay: float = _setting(0.0, "Time until a command begins to act, s.", high=5.0)
    lag: float = _setting(0.0, "Time constant with which the wheels then follow it, s.", high=5.0)
    min_speed: float = _setting(0.0, "The base ignores any slower motion, m/s.", low=0.0, high=0.2)
    min_turn_rate: float = _setting(
        0.0, "It ignores a slower turn even while it drives, rad/s.", low=0.0, high=0.7
    )
    speed_factor: float = _setting(1.0, "True speed over the commanded one.", low=0.5, high=2.0)
    turn_factor: float = _setting(1.0, "True turn rate over the commanded one.", low=0.5, high=2.0)

    def states(self, dimension: int) -> int:
        """How many it has: the positions, then a double integrator's velocities."""
        return dimension * (2 if self.model == "double_integrator" else 1)

    @property
    def has_heading(self) -> bool:
        return self.model not in INTEGRATORS

    @property
    def factors(self) -> Floats:
        """From a commanded twist to the true one."""
        return np.array([self.speed_factor, self.speed_factor, self.turn_factor])

    @property
    def outline(self) -> Floats | None:
        """The footprint's vertices as rows."""
        return None if isinstance(self.footprint, str) else np.reshape(self.footprint, (-1, 2))

    @property
    def planning_radius(self) -> float:
        """Radius of the disc about the base frame's origin that covers the body at any heading."""
        outline = self.outline
        return self.radius if outline is None else float(np.hypot(*outline.T).max())


@dataclass(frozen=True)
class NoiseSettings:
    process: Matrix = _setting(0.0009, "Process noise intensity V_c; m²/s for positions.", is_matrix=True)
    measurement: Matrix = _setting(
        0.00025, "Measurement noise intensity W_c; m²·s for positions.", is_matrix=True
    )
    initial: Matrix = _setting(0.0016, "Covariance P₀ of the start; m² for positions.", is_matrix=True)
    bias: float = _setting(0.0, "Standard deviation of the localiser's slow error, m; 0 is none.", high=1e3)
    bias_time: float = _setting(5.0, "Correlation time of that error, s.", low=1e-3)
    yaw_bias: float = _setting(0.0, "Standard deviation of the localiser's slow yaw error, rad.", high=1.0)
    offset: float = _setting(0.0, "Standard deviation of a localiser error that lasts the trip, m.", high=1e3)
    heading: float = _setting(0.0, "Process noise intensity of the yaw, rad²/s.", high=1e3)
    scale: float = _setting(
        0.0, "Standard deviation of the error in robot.speed_factor and .turn_factor.", high=0.3
    )
    latency: float = _setting(0.0, "Standard deviation of an error in robot.delay that lasts, s.", high=1.0)
    slip: float = _setting(0.0, "Standard deviation of an error in speed that lasts, m/s.", high=1e3)
    yaw_slip: float = _setting(
        0.0, "Standard deviation of an error in turn rate that lasts, rad/s.", high=1e3
    )
    slip_time: float = _setting(2.0, "Correlation time of those two, s.", low=1e-3)
    rolling: float = _setting(
        0.0, "Share of the variance of process noise and slip that falls with the speed, below robot.speed.",
        low=0.0, high=0.95,
    )  # fmt: skip
    turning: float = _setting(
        0.0,
        "Share by which the variance of process noise and slip grows for each rad/s of turning.",
        high=1e3,
    )


@dataclass(frozen=True)
class LidarSettings:
    range: float = _setting(
        0.0, "How far the lidar sees, m; 0 is no lidar. A robot takes it from the scans.", high=1e3
    )
    beams: int = _setting(360, "Beams in a scan.", low=8, high=MAX_BEAMS)
    field_of_view: float = _setting(6.2832, "Angle that they cover, centred ahead, rad.", low=0.1, high=6.3)
    noise: float = _setting(0.01, "Standard deviation of a range, m.", high=1.0)
    period: float = _setting(0.1, "Time between scans, s.", low=1e-3, high=5.0)
    match: bool = _setting(True, "Match scans to the map; false leaves the pose to the localiser.")
    goal_radius: float = _setting(
        0.25,
        "How near its goal the scans must put the robot, for it to arrive, m.",
        low=0.02,
        high=1e3,
    )
    map_error: float = _setting(
        0.015, "Standard deviation of a surface from its place on the map, m.", low=1e-3, high=1.0
    )
    surface_error: float = _setting(
        0.004, "Standard deviation of a near surface from where the lidar has it, m.", low=1e-3, high=1.0
    )


@dataclass(frozen=True)
class MoverSettings:
    alpha: float = _setting(
        0.0,
        "Largest acceptable probability, for a trip, of touching a mover in motion; 0 is off.",
        high=0.999,
    )
    spread: float = _setting(
        0.115, "Scale of a mover's error from going straight on, after 1 s, m.", high=100.0
    )
    standing_spread: float = _setting(0.085, "The same for one that stands, m.", high=100.0)
    growth: float = _setting(1.05, "Power of the time with which those grow.", low=0.5, high=3.0)
    tail: float = _setting(
        5.0, "Degrees of freedom of that error's t distribution; 1000 is Gaussian.", low=2.0, high=1e3
    )
    noise: float = _setting(0.02, "Standard deviation of a reported mover's position, m.", high=10.0)
    radius: float = _setting(0.3, "Radius of a mover whose size is not given, m.", high=100.0)
    timeout: float = _setting(1.0, "A mover is dropped when it was last seen this long ago, s.", low=0.05)
    corner_speed: float = _setting(
        0.0, "Top speed beside a corner that may hide somebody, m/s; 0 is no limit.", high=1e3
    )


@dataclass(frozen=True)
class TrackingSettings:
    state_weight: Matrix = _setting(5.0, "LQG state weight Q.", is_matrix=True)
    control_weight: Matrix = _setting(1.0, "LQG control weight R.", low=1e-12, is_matrix=True)
    final_weight: Matrix = _setting(5.0, "LQG final weight F.", is_matrix=True)


@dataclass(frozen=True)
class PlannerSettings:
    samples: int = _setting(0, "Roadmap size; 0 takes it from the world.", high=MAX_SAMPLES)
    refine: bool = _setting(True, "Optimise the routes found; false gives the paper's algorithm.")
    time_budget: float = _setting(
        0.0, "Time in which a query ends with its best plan, roadmaps included, s; 0 is no limit."
    )
    goal_tolerance: float = _setting(0.0, "How far a goal that cannot be used may be moved, m.", high=1e3)
    seed: int = _setting(0, "Seed of the roadmap and the Monte Carlo samples.", high=2**63 - 1)
    slack: float = _setting(
        0.0, "Share of extra cost that may be spent on being safer than alpha.", high=10.0
    )


@dataclass(frozen=True)
class MissionSettings:
    replan_period: float = _setting(1.0, "Time between replans, s.", low=0.01, high=3600.0)
    reserve: float = _setting(0.25, "Share of the remaining risk that a plan leaves for detours.", high=0.99)
    switch_gain: float = _setting(0.1, "Share of the remaining cost that a new plan must save.", high=1.0)
    handover_lead: float = _setting(
        0.6, "How far ahead a replacement starts, s; it grows when that is too short.", low=0.01, high=60.0
    )
    retry_time: float = _setting(30.0, "How long a robot stopped on its way tries to go on, s.")
    lease: float = _setting(2.0, "The tracker stops when the planner is silent this long, s.", low=0.1)
    odometry_timeout: float = _setting(0.5, "The tracker stops when odometry is this old, s.", low=0.01)
    yaw_tolerance: float = _setting(
        0.05,
        "From 3.15 on the goal's yaw is ignored; below that the plan ends at it, rad.",
        low=1e-3,
        high=7.0,
    )


WITH_HEADING = (
    "robot.footprint", "robot.delay", "robot.lag", "robot.max_turn_acceleration", "noise.heading",
    "noise.scale", "noise.offset", "noise.yaw_bias", "noise.slip", "noise.yaw_slip", "noise.turning",
    "noise.rolling", "noise.latency", "robot.speed_factor", "robot.turn_factor", "robot.min_speed",
    "robot.min_turn_rate", "lidar.range", "movers.alpha", "movers.corner_speed",
)  # fmt: skip
"""The settings that only a base has. With any of them, a single integrator is an omnidirectional base."""
_MOST_DELAYED_STEPS = 12


@dataclass(frozen=True)
class Settings:
    """Everything but the world, the start and the goal. Construction checks every value."""

    alpha: float = _setting(0.01, "Largest acceptable collision probability.", low=1e-12, high=0.999)
    confidence: float = _setting(0.99, "One-sided level of the certificate's bound.", low=0.5, high=1 - 1e-9)
    world: WorldSettings = WorldSettings()
    robot: RobotSettings = RobotSettings()
    noise: NoiseSettings = NoiseSettings()
    tracking: TrackingSettings = TrackingSettings()
    planner: PlannerSettings = PlannerSettings()
    mission: MissionSettings = MissionSettings()
    lidar: LidarSettings = LidarSettings()
    movers: MoverSettings = MoverSettings()
    _given: frozenset[str] = field(default=frozenset(), compare=False, repr=False)

    def __post_init__(self) -> None:
        checked = {name: RULES[name].checked(name, value) for name, value in self.values().items()}
        for name, value in self._grouped(checked).items():
            object.__setattr__(self, name, value)
        if 0 < self.robot.max_speed < self.robot.speed:
            raise InvalidInput(
                f"robot.speed ({self.robot.speed:g}) is above robot.max_speed ({self.robot.max_speed:g})."
            )
        robot, cause = self.robot, self.heading_cause
        if cause and robot.model == "double_integrator":
            raise InvalidInput(f"{cause} needs robot.model unicycle or omnidirectional, not {robot.model}.")
        if cause and robot.model == "single_integrator":
            object.__setattr__(self, "robot", replace(robot, model="omnidirectional"))
        if robot.delay > self.longest_delay:
            raise InvalidInput(
                f"robot.delay ({robot.delay:g}) is over {_MOST_DELAYED_STEPS} steps. Raise robot.dt."
            )

    @property
    def longest_delay(self) -> float:
        return _MOST_DELAYED_STEPS * self.robot.dt

    @property
    def may_have_lidar(self) -> bool:
        """For a real robot: unless it is told that it has none."""
        return bool(self.lidar.range) or not self.states("lidar.range")

    @property
    def heading_cause(self) -> str:
        """For messages: the setting that makes the robot a base, or "" for an integrator."""
        if self.robot.model == "unicycle":
            return "robot.model: unicycle"
        changed = (name for name in WITH_HEADING if attrgetter(name)(self) != RULES[name].default)
        return next(changed, "robot.model: omnidirectional" if self.robot.has_heading else "")

    def values(self) -> dict[str, Any]:
        """Every setting by its dotted name."""
        return {name: reduce(getattr, name.split("."), self) for name in RULES}

    def states(self, name: str) -> bool:
        """Whether that setting was given, if only as its default."""
        return name in self._given or attrgetter(name)(self) != RULES[name].default

    def updated(self, changes: Mapping[str, Any]) -> "Settings":
        """A copy with `changes`, given by dotted name: `updated({"robot.radius": 0.3})`."""
        for name in changes:
            if name not in KEYS:
                raise unknown_key(name, RULES)
        current = {name: value for name, value in changes.items() if name not in RETIRED}
        settings = replace(self, _given=self._given.union(current), **self._grouped(current))
        model = base_asked_for(changes)
        return settings.updated(to_base(settings.values(), model)) if model else settings

    def as_base(self) -> "Settings":
        """For a real robot, which has a heading: either integrator becomes an omnidirectional base."""
        return self if self.robot.has_heading else self.updated(to_base(self.values(), "omnidirectional"))

    def _grouped(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        grouped: dict[str, Any] = {}
        for name, value in changes.items():
            group, _, key = name.partition(".")
            grouped[group] = (
                replace(grouped.get(group, getattr(self, group)), **{key: value}) if key else value
            )
        return grouped


def policy_of(settings: Settings) -> MissionSettings:
    """The mission settings, with timeouts that a long control period cannot trip by itself."""
    policy, dt = settings.mission, settings.robot.dt
    return replace(
        policy, lease=max(policy.lease, 3 * dt), odometry_timeout=max(policy.odometry_timeout, 2 * dt)
    )


def _rules(schema: Any, prefix: str = "") -> dict[str, Rule]:
    rules: dict[str, Rule] = {}
    for entry in fields(schema):
        if is_dataclass(entry.default):
            rules |= _rules(entry.default, f"{entry.name}.")
        elif entry.metadata:
            rules[prefix + entry.name] = entry.metadata["rule"]
    return rules


RULES = _rules(Settings)
KEYS = (*RULES, *RETIRED)
"""All that `Settings.updated` takes."""


def unknown_key(name: object, known: Iterable[str]) -> InvalidInput:
    """The error for a misspelt key, with the nearest right one."""
    nearest = difflib.get_close_matches(str(name), list(known), n=1, cutoff=0.0)
    return InvalidInput(f"Unknown key {name!r}. Did you mean {nearest[0]!r}?")
