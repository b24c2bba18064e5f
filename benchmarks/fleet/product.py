"""The only file that imports the package. It tells `Navigator` what a Nav2 file would say."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from mcmp_ros import Grid, Navigator, Settings, World

from .base import Twist
from .cameras import Points
from .draws import Options
from .geometry import CELL, Body, Pose
from .lidars import Scan
from .scene import Scene

_CRUISING = 0.97  # of the top speed, as the launch file sets it
_CHORDS = 0.003  # of its radius, by which a disc must grow for its outline to cover it


class ProductError(Exception):
    """The package raised an exception, which is this one's cause."""


class State(NamedTuple):
    phase: str = "idle"
    status: str = "ok"
    message: str = ""
    risk_spent: float = 0.0
    risk_imposed: float = 0.0
    warnings: tuple[str, ...] = ()
    pose: Pose | None = None


def settings_of(scene: Scene, options: Options) -> dict[str, Any]:
    robot, errors, body = scene.robot, scene.base_errors, scene.robot.body
    top_speed = robot.max_speed * (errors.speed_share if options.told_truth else 1.0)
    settings = {
        "alpha": options.alpha,
        "robot.model": "omnidirectional" if robot.is_omnidirectional else "unicycle",
        "robot.speed": _CRUISING * top_speed,
        "robot.max_speed": top_speed,
        "robot.max_acceleration": robot.max_acceleration,
        "robot.max_turn_rate": robot.max_turn_rate,
        "robot.max_turn_acceleration": robot.max_turn_acceleration,
        "robot.dt": robot.period,
        "planner.goal_tolerance": robot.goal_tolerance,
        "lidar.range": scene.lidar.range_in_file,
    }
    settings |= (
        {"robot.radius": body.radius} if body.is_round else {"robot.footprint": body.outline().tolist()}
    )
    if robot.reverses and not robot.is_omnidirectional:
        settings["robot.reverse"] = True
    if scene.camera:
        settings["robot.height"] = scene.camera.robot_height
    if options.told_truth:
        settings |= {
            "robot.lag": errors.lag,
            "robot.delay": errors.delay,
            "robot.speed_factor": errors.wheel_scale,
            "robot.turn_factor": errors.wheel_scale / errors.track_scale,
            "noise.scale": 0.01,
        }
    return settings


class Product:
    """Any exception comes out as a ProductError."""

    def __init__(self, scene: Scene, options: Options) -> None:
        settings, self._body = settings_of(scene, options), scene.robot.body
        with _blamed():
            world = World.from_grid(Grid(scene.map.cells.copy(), CELL, (0.0, 0.0, 0.0)))
            self._navigator = Navigator(Settings().updated(settings), world)

    def set_goal(self, pose: Pose, has_yaw: bool) -> None:
        with _blamed():
            self._navigator.set_goal(pose[:2], yaw=pose[2] if has_yaw else None)

    def cancel(self) -> None:
        with _blamed():
            self._navigator.cancel()

    def step(
        self, time: float, pose: Pose, odometry: Twist, readings: list[Scan | Points], body: Body
    ) -> tuple[Twist, State]:
        navigator = self._navigator
        with _blamed():
            navigator.observe_pose(time, pose, odometry)
            if body != self._body:
                self._body = body
                navigator.set_footprint(body.grown(body.radius * _CHORDS * body.is_round).outline())
            for each in readings:
                if isinstance(each, Points):
                    navigator.observe_points(each.stamp, each.points, origin=each.origin, source="camera")
                else:
                    navigator.observe_scan(
                        each.stamp, each.ranges, each.angle_min, each.angle_increment, each.range_max,
                        mount=each.mount, range_min=each.range_min, time_increment=each.time_increment,
                        source=each.source,
                    )  # fmt: skip
            command = navigator.step(time)
            if not all(map(math.isfinite, command)):
                raise ValueError(f"The command is {command}.")
            return command, State(
                _text(navigator.phase),
                _text(navigator.status),
                navigator.message,
                navigator.risk_spent,
                navigator.risk_imposed,
                tuple(navigator.warnings),
                getattr(navigator, "pose", None),
            )


def _text(value: Any) -> str:
    return str(getattr(value, "value", value))


@contextmanager
def _blamed() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise ProductError(f"{type(error).__name__}: {error}") from error
