"""`mcmp demo`: the planner, the tracker and the simulator as ROS 2 processes, driving to a goal."""

import argparse
import contextlib
import importlib.util
import json
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from subprocess import Popen
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.cli.main import exit_status
from mcmp_ros.cli.options import add_settings_arguments, changed_settings
from mcmp_ros.cli.report import probability
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.errors import McmpError, PlanningFailed, Status
from mcmp_ros.files.map_file import load_map
from mcmp_ros.files.resources import resource_path
from mcmp_ros.files.scenario import Scenario, load_scenario
from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes
from mcmp_ros.planning.planner import Planner
from mcmp_ros.sim.body import Body

if TYPE_CHECKING:
    from mcmp_ros.nodes.components.observer import Observer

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
}
_ANOTHER_ROBOT = {"robot.model", "robot.drive", "robot.control_offset"}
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
    parser.add_argument("--plot", default="mcmp_demo.png", metavar="FILE", help="default: %(default)s")


def run(arguments: argparse.Namespace) -> int:
    if importlib.util.find_spec("rclpy") is None:
        raise McmpError(
            "The demo needs ROS 2. Source a ROS installation, or run `pip install '.[ros]'` in the checkout."
        )
    from mcmp_ros.nodes.components.observer import Observer

    map_path = Path(arguments.map or resource_path("maps/demo.yaml")).expanduser().absolute()
    load_map(map_path)  # A scenario file would pass the next line, and the simulator cannot serve one.
    scenario = scenario_of(arguments, map_path)
    Planner(scenario.settings).warm_up()  # Here, a first compilation can be seen to be one.
    os.environ.update(private_environment())
    print(
        f"Starting the simulator, tracker and planner on ROS domain {os.environ['ROS_DOMAIN_ID']}.",
        flush=True,
    )
    with _nodes(scenario, map_path) as processes, Observer() as observer:
        _wait(observer, processes, observer.is_ready)
        *position, yaw = _pose(scenario.goal)
        observer.send_goal(position, yaw)
        last = _follow(observer, processes)
        observer.wait(lambda: False, 2 * scenario.settings.robot.dt)  # The track's last piece.
    track, arrived = np.array(observer.track), last["mission"] == "arrived"
    poses = np.column_stack([track, observer.track_yaws])
    touched = Body(scenario.settings.robot).touches(scenario.world, poses)
    if arrived:
        distance = np.linalg.norm(track[-1] - scenario.goal[:2])
        print(
            f"Arrived {distance:.2f} m from the goal, {'after a' if touched else 'without'} collision.",
            flush=True,
        )
    _draw(scenario, observer, track, arguments.plot)
    print(f"Wrote {arguments.plot}.")
    return exit_status(Status(last["status"]))


def scenario_of(arguments: argparse.Namespace, map_path: Path) -> Scenario:
    """What the demo drives: its unicycle, or the defaults for another kind, with the user's changes."""
    given = changed_settings(arguments)
    robot = {} if given.keys() & _ANOTHER_ROBOT else dict(_ROBOT)
    if "robot.radius" in given:
        robot.pop("robot.footprint", None)
    changes = {"planner.slack": _SLACK} | robot | given
    return load_scenario(map_path, start=arguments.start, goal=arguments.goal, changes=changes)


def _pose(end: Floats) -> list[float]:
    return [*end.tolist(), 0.0][:3]


@contextlib.contextmanager
def _nodes(scenario: Scenario, map_path: Path) -> Iterator[list["Popen[bytes]"]]:
    """Run the three nodes, and show their log if one fails them."""
    settings = scenario.settings
    simulated = {
        "map": str(map_path),
        "start": _pose(scenario.start),
        "seed": settings.planner.seed,
    }
    any_yaw = bool(settings.heading_cause) and len(scenario.goal) == 2
    options: dict[str, dict[str, Any]] = {
        "simulator": simulated,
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
    print(f"{'mission':<8} {'cost ahead':>10} {'risk ahead':>11} {'risk spent':>11} {'alpha':>8}")
    printed = 0
    while True:
        _wait(observer, processes, lambda count=printed: len(observer.certificates) > count)
        values, printed = observer.certificates[printed], printed + 1
        line = f"{values['status']}:"
        if values["status"] == Status.OK.value:
            ahead, spent, alpha = (
                probability(float(values[key]), 3) for key in ("upper_bound", "risk_spent", "alpha")
            )
            line = f"{float(values['cost']):>10.2f} {ahead:>11} {spent:>11} {alpha:>8}"
        print(f"{values['mission']:<8} {line} {values['message']}".rstrip(), flush=True)
        if values["mission"] in ("arrived", "failed"):
            return values


def _draw(scenario: Scenario, observer: "Observer", track: Floats, path: str) -> None:
    from mcmp_ros.cli import plot

    figure, axes = plot.new_figure(10.0, 6.5)
    plot.draw_world(axes, scenario.world)
    first = observer.first_plan()
    if first:
        (poses, values), robot = first, scenario.settings.robot
        model, trajectory = Planner(scenario.settings).model(2), Trajectory.of_poses(poses, robot.dt)
        covariance = np.reshape(
            json.loads(values["filter_covariance"]), model.initial_belief.filter_covariance.shape
        )
        deviation = model.deviation(trajectory, model.belief_given(covariance, np.zeros(model.estimate_size)))
        plot.draw_body(axes, trajectory.positions, trajectory.yaws, deviation.position_covariance, robot)
        bound = probability(float(values["upper_bound"]), 3)
        axes.set_title(
            f"Collision probability at most {bound}, for α = {probability(scenario.settings.alpha)}"
        )
    axes.plot(*track.T, color=plot.RISK, linewidth=1.0, label="driven")
    axes.plot(*scenario.start[:2], **plot.START)
    axes.plot(*scenario.goal[:2], **plot.GOAL)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=6, frameon=False)
    plot.save_figure(figure, path)
