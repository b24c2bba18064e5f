"""`mcmp demo`: the planner, the tracker and the simulator as ROS 2 processes, driving to a goal."""

import argparse
import contextlib
import importlib.util
import os
import platform
import signal
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from subprocess import Popen
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.cli.destinations import picture_format
from mcmp_ros.cli.main import exit_status
from mcmp_ros.cli.options import add_settings_arguments, changed_settings
from mcmp_ros.cli.report import probability
from mcmp_ros.errors import McmpError, PlanningFailed, Status
from mcmp_ros.files.map_file import load_map
from mcmp_ros.files.resources import resource_path
from mcmp_ros.files.scenario import Scenario, load_scenario, read_obstacles
from mcmp_ros.migration import RETIRED
from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes
from mcmp_ros.planning.planner import Planner
from mcmp_ros.robots.spec import footprint_of
from mcmp_ros.settings import Settings
from mcmp_ros.sim.scene import Scene
from mcmp_ros.sim.trip_log import TripLog
from mcmp_ros.world.world import World

if TYPE_CHECKING:
    from mcmp_ros.nodes.observer import Observer

START, GOAL = (1.0, 1.0), (8.8, 5.0)
_SLACK = 0.02
_ROBOT = {
    "robot.model": "unicycle",
    "robot.footprint": "[[0.16, 0.12], [-0.16, 0.12], [-0.16, -0.12], [0.16, -0.12]]",
    "robot.lag": 0.1,
    "noise.process": 3e-4,
    "noise.heading": 4e-4,
    "noise.measurement": 5e-5,
    "noise.bias": 0.02,
    "noise.scale": 0.02,
    "lidar.range": 3.0,
    "mission.handover_lead": 1.5,  # Time to find the way round without a stop.
    "mission.odometry_timeout": 1.0,  # All three nodes may share a busy core.
}
_CRATE = "[box: {min: [5.7, 2.5], max: [6.2, 3.2]}]"  # It blocks the shortest way across the demo map.
_ROOM_TO_TURN = 0.3  # m beside the body
_PICTURES = ("mcmp_demo.png", "mcmp_demo.gif")
_ANOTHER_ROBOT = {"robot.model", *RETIRED}
_NODES = ("simulator", "tracker", "planner")
_PATIENCE = 120.0  # s without a word from the nodes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--map", metavar="FILE", help="a Nav2 map YAML; default: the demo map")
    for end, default in (("start", START), ("goal", GOAL)):
        parser.add_argument(
            f"--{end}",
            nargs="+",
            type=float,
            default=default,
            metavar="X",
            help=f"the {end}: X Y or X Y YAW",
        )
    parser.add_argument("--alpha", type=float, metavar="A", help="largest acceptable collision probability")
    parser.add_argument(
        "--seed", type=int, metavar="N", help="seed of the planner and of the simulated noise"
    )
    add_settings_arguments(parser)
    parser.add_argument(
        "--unmapped",
        metavar="LIST",
        help="obstacles that the map lacks, as in world.unmapped; default: a crate on the demo map",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help=f"a picture, or a .gif animation; default: {' and '.join(_PICTURES)}"
    )
    parser.set_defaults(animates=True)


def run(arguments: argparse.Namespace) -> int:
    if importlib.util.find_spec("rclpy") is None:
        has_wheels = platform.machine() == "x86_64" and sys.version_info < (3, 14)
        other = ", or run `pip install '.[ros]'` in the checkout" if has_wheels else ": it has no wheels here"
        raise McmpError(f"The demo needs ROS 2. Source a ROS installation{other}.")
    from mcmp_ros.nodes.observer import LoggingObserver

    map_path = Path(arguments.map or resource_path("maps/demo.yaml")).expanduser().absolute()
    load_map(map_path)  # A scenario file would pass the next line, and the simulator cannot serve one.
    scenario = scenario_of(arguments, map_path)
    unmapped = _crate_for(scenario) if arguments.unmapped is None else arguments.unmapped
    scenario = replace(scenario, unmapped=read_obstacles("--unmapped", unmapped, scenario.world))
    Planner(scenario.settings).warm_up()  # Here, a first compilation can be seen to be one.
    os.environ.update(private_environment())
    print(
        f"Starting the simulator, tracker and planner on ROS domain {os.environ['ROS_DOMAIN_ID']}.",
        flush=True,
    )
    with _nodes(scenario, map_path, unmapped) as processes, LoggingObserver() as observer:
        _wait(observer, processes, observer.is_ready)
        *position, yaw = _pose(scenario.goal)
        observer.send_goal(position, yaw)
        last = _follow(observer, processes)
        _wait(observer, processes, lambda: last in observer.log.certificates.values)
        observer.wait(lambda: False, 2 * scenario.settings.robot.dt)  # The track's last piece.
    poses, arrived = np.array(observer.log.poses.values), last["mission"] == "arrived"
    poses[:, 2] = np.unwrap(poses[:, 2])
    touched = Scene(scenario.world, scenario.unmapped).collides(poses, footprint_of(scenario.settings.robot))
    if arrived:
        distance = np.linalg.norm(poses[-1, :2] - scenario.goal[:2])
        print(
            f"Arrived {distance:.2f} m from the goal, {'after a' if touched else 'without'} collision.",
            flush=True,
        )
    for path in _PICTURES if arguments.plot is None else [arguments.plot]:
        _draw(scenario, observer.log, path)
        print(f"Wrote {path}.", flush=True)
    return exit_status(Status(last["status"]))


def scenario_of(arguments: argparse.Namespace, map_path: Path) -> Scenario:
    """What the demo drives: its unicycle, or the defaults for another kind, with the user's changes."""
    given = changed_settings(arguments)
    robot = {} if given.keys() & _ANOTHER_ROBOT else dict(_ROBOT)
    if "robot.radius" in given:
        robot.pop("robot.footprint", None)
    changes = Settings().updated({"planner.slack": _SLACK} | robot | given).as_base().values()
    return load_scenario(map_path, start=arguments.start, goal=arguments.goal, changes=changes)


def _crate_for(scenario: Scenario) -> str:
    """The default obstacle, for a robot that can see it, on the demo map, and clear of the trip's ends."""
    world, settings = scenario.world, scenario.settings
    is_demo_map = world.digest == World.from_grid(load_map(resource_path("maps/demo.yaml"))).digest
    crate = World.from_shapes(world.bounds, read_obstacles("The crate", _CRATE, world))
    room = crate.clearance([scenario.start[:2], scenario.goal[:2]]).min() - settings.robot.planning_radius
    return _CRATE if settings.lidar.range and is_demo_map and room > _ROOM_TO_TURN else ""


def _pose(end: Floats) -> list[float]:
    return [*end.tolist(), 0.0][:3]


@contextlib.contextmanager
def _nodes(scenario: Scenario, map_path: Path, unmapped: str) -> Iterator[list["Popen[bytes]"]]:
    """Run the three nodes, and show their log if one fails them."""
    settings = scenario.settings
    simulated = {
        "map": str(map_path),
        "unmapped": unmapped,
        "start": _pose(scenario.start),
        "seed": settings.planner.seed,
    }
    any_yaw = len(scenario.goal) == 2
    options: dict[str, dict[str, Any]] = {
        "simulator": simulated,
        "tracker": {"learnt_file": ""},
        "planner": {"use_final_approach_orientation": any_yaw},
    }
    processes: list[Popen[bytes]] = []
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryFile("a+", errors="replace") as log:
        try:
            for name in _NODES:
                parameters = settings.values() | options.get(name, {})
                processes.append(start_node(node_command(name, parameters), log))
            yield processes
        except McmpError:
            log.seek(0)
            sys.stderr.write(log.read())
            raise
        finally:
            stop_processes(processes)
            signal.signal(signal.SIGTERM, previous)


def _wait(observer: "Observer", processes: list["Popen[bytes]"], done: Any) -> None:
    def ended() -> list[str]:
        return [name for name, process in zip(_NODES, processes, strict=True) if process.poll() is not None]

    if not observer.wait(lambda: done() or ended(), _PATIENCE):
        raise PlanningFailed(
            f"The nodes were silent for {_PATIENCE:g} s. Check that loopback is up.", Status.TIMEOUT
        )
    if ended():
        raise PlanningFailed(f"The {ended()[0]} node ended early; its log is above.", Status.CANCELLED)


def _follow(observer: "Observer", processes: list["Popen[bytes]"]) -> dict[str, str]:
    """Print each certificate until the mission ends, and return the last."""
    print(
        f"{'mission':<8} {'cost ahead':>10} {'risk ahead':>11} {'risk spent':>11} {'imposed':>9} {'alpha':>8}"
    )
    printed = 0
    while True:
        _wait(observer, processes, lambda count=printed: len(observer.certificates) > count)
        values, printed = observer.certificates[printed], printed + 1
        line = f"{values['status']}:"
        if values["status"] == Status.OK.value:
            keys = "upper_bound", "risk_spent", "risk_imposed", "alpha"
            ahead, spent, imposed, alpha = (probability(float(values[key]), 3) for key in keys)
            line = f"{float(values['cost']):>10.2f} {ahead:>11} {spent:>11} {imposed:>9} {alpha:>8}"
        print(f"{values['mission']:<8} {line} {values['message']}".rstrip(), flush=True)
        if values["mission"] in ("arrived", "failed"):
            return values


def _draw(scenario: Scenario, log: TripLog, path: str) -> None:
    from mcmp_ros.cli.plot_trip import write_animation, write_still

    (write_animation if picture_format(path, animated=True) == "gif" else write_still)(scenario, log, path)
