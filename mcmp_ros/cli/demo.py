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
from mcmp_ros.control.lqg import Belief
from mcmp_ros.errors import McmpError, PlanningFailed, Status
from mcmp_ros.files.map_file import load_map
from mcmp_ros.files.resources import resource_path
from mcmp_ros.files.scenario import Scenario, load_scenario
from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes
from mcmp_ros.planning.planner import Planner

if TYPE_CHECKING:
    from mcmp_ros.nodes.components.observer import Observer

START, GOAL = (1.0, 1.0), (8.8, 5.0)
_SLACK = 0.02
_NODES = ("simulator", "tracker", "planner")
_PATIENCE = 120.0  # s without a word from the nodes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--map", metavar="FILE", help="a Nav2 map YAML; default: the demo map")
    for end, default in (("start", START), ("goal", GOAL)):
        parser.add_argument(
            f"--{end}", nargs=2, type=float, default=default, metavar=("X", "Y"), help=f"the {end}, in metres"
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
        observer.send_goal(scenario.goal.tolist(), 0.0)
        last = _follow(observer, processes)
        observer.wait(lambda: False, 2 * scenario.settings.robot.dt)  # The track's last piece.
    track, arrived = np.array(observer.track), last["mission"] == "arrived"
    touched = scenario.world.collides(track, scenario.settings.robot.radius)
    if arrived:
        distance = np.linalg.norm(track[-1] - scenario.goal)
        print(
            f"Arrived {distance:.2f} m from the goal, {'after a' if touched else 'without'} collision.",
            flush=True,
        )
    _draw(scenario, observer, track, arguments.plot)
    print(f"Wrote {arguments.plot}.")
    return exit_status(Status(last["status"]))


def scenario_of(arguments: argparse.Namespace, map_path: Path) -> Scenario:
    """What the demo drives: the defaults with a slack, changed by the command line."""
    changes = {"planner.slack": _SLACK} | changed_settings(arguments)
    return load_scenario(map_path, start=arguments.start, goal=arguments.goal, changes=changes)


@contextlib.contextmanager
def _nodes(scenario: Scenario, map_path: Path) -> Iterator[list["Popen[bytes]"]]:
    """Run the three nodes, and show their log if one fails them."""
    settings = scenario.settings
    simulated = {
        "map": str(map_path),
        "start": [*scenario.start.tolist(), 0.0],
        "seed": settings.planner.seed,
    }
    processes: list[Popen[bytes]] = []
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryFile("a+", errors="replace") as log:
        try:
            for name in _NODES:
                parameters = settings.values() | (simulated if name == "simulator" else {})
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
        positions, values = first
        lqg = Planner(scenario.settings).lqg(2)
        belief = Belief.known(np.reshape(json.loads(values["filter_covariance"]), lqg.model.P0.shape))
        covariances = lqg.deviation(len(positions) - 1, belief).position_covariance
        plot.draw_plan(axes, positions, covariances, scenario.settings.robot.planning_radius)
        bound = probability(float(values["upper_bound"]), 3)
        axes.set_title(
            f"Collision probability at most {bound}, for α = {probability(scenario.settings.alpha)}"
        )
    axes.plot(*track.T, color=plot.RISK, linewidth=1.0, label="driven")
    axes.plot(*scenario.start, **plot.START)
    axes.plot(*scenario.goal, **plot.GOAL)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=5, frameon=False)
    plot.save_figure(figure, path)
