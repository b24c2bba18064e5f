"""Goal-to-path latency through real ROS on the demo map: python -m benchmarks.speed.ros_latency

With --lidar, the latency from a scan to the braking command instead.
"""

import argparse
import contextlib
import os
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks.speed import ros_braking
from mcmp_ros.cli.demo import GOAL
from mcmp_ros.nodes.observer import Observer
from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes

PATIENCE = 180.0  # s, enough for a first compilation


@contextlib.contextmanager
def running(
    names: Sequence[str], parameters: Mapping[str, Any]
) -> Iterator[tuple[Observer, dict[str, "subprocess.Popen[bytes]"]]]:
    """The nodes `names` on a private domain, once they have found each other."""
    os.environ.update(private_environment())
    quiet = ["--log-level", "error"]
    processes = {name: start_node(node_command(name, parameters) + quiet) for name in names}
    try:
        with Observer() as observer:
            if not observer.wait(lambda: observer.is_ready(tracker="tracker" in names), PATIENCE):
                raise RuntimeError("The nodes did not start.")
            yield observer, processes
    finally:
        stop_processes(processes.values())


def measure(repeats: int) -> list[float]:
    """Seconds from publishing a goal across the map until its path is received, with the roadmap built."""
    with running(("simulator", "planner"), {}) as (observer, _):
        # Each goal differs from the last, so that its path is not mistaken for a renewal.
        return [_latency(observer, (GOAL[0] - 0.02 * (n % 10), GOAL[1])) for n in range(repeats + 1)][1:]


def _latency(observer: Observer, goal: tuple[float, float]) -> float:
    observer.wait(lambda: False, 0.2)
    observer.paths.clear()
    began = time.perf_counter()
    observer.send_goal(goal, 0.0)
    if not observer.wait(
        lambda: any(path[-1:].tolist() == [list(goal)] for path in observer.paths), PATIENCE
    ):
        raise RuntimeError(f"No path came: {observer.certificates[-1:]}")
    return time.perf_counter() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lidar", action="store_true")
    parser.add_argument("--trials", type=int, default=30)
    arguments = parser.parse_args()
    if arguments.lidar:
        ros_braking.report(arguments.trials)
    else:
        figures = 1e3 * np.percentile(measure(arguments.trials), [50, 95])
        print("median {:.0f} ms, 95th percentile {:.0f} ms".format(*figures))
