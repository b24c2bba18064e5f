"""The three nodes under ceaseless replanning and map updates: is memory flat, and the tracker on time?

python -m benchmarks.speed.soak [--replans N]
"""

import argparse
import itertools

import numpy as np
import psutil
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid
from tqdm import tqdm

from benchmarks.common import print_table
from benchmarks.speed.ros_latency import PATIENCE, running
from mcmp_ros.cli.demo import GOAL, START
from mcmp_ros.files.map_file import load_map
from mcmp_ros.files.resources import resource_path
from mcmp_ros.nodes.messages.geometry import seconds_of
from mcmp_ros.nodes.messages.maps import LATCHED, grid_message
from mcmp_ros.nodes.observer import Observer
from mcmp_ros.world.grid import OCCUPIED, Grid

MAP_PERIOD, GOAL_PERIOD = 0.5, 3.0  # s


class Churn:
    """Publishes maps that have never been seen, and goals at alternate ends of the map."""

    def __init__(self, observer: Observer) -> None:
        self._observer, self._random = observer, np.random.default_rng(0)
        self._grid = load_map(resource_path("maps/demo.yaml"))
        self._ends = itertools.cycle([GOAL] * 7 + [START] * 7)
        self._maps = observer.node.create_publisher(OccupancyGrid, "map", LATCHED)
        self.maps = self.goals = 0
        observer.node.create_timer(MAP_PERIOD, self._move_box)
        observer.node.create_timer(GOAL_PERIOD, self._send_goal)

    def _move_box(self) -> None:
        """A 20 cm box, anywhere but on the robot or an end."""
        grid, spared = self._grid, np.array([self._observer.track[-1], START, GOAL])
        cell = self._random.integers(0, grid.cells.shape[::-1])
        while np.linalg.norm(spared - grid.to_world(cell + 2), axis=1).min() < 1.0:
            cell = self._random.integers(0, grid.cells.shape[::-1])
        cells = grid.cells.copy()
        cells[cell[1] : cell[1] + 4, cell[0] : cell[0] + 4] = OCCUPIED
        self._maps.publish(grid_message(Grid(cells, grid.resolution, grid.origin)))
        self.maps += 1

    def _send_goal(self) -> None:
        self._observer.send_goal((next(self._ends) + self._random.uniform(-0.2, 0.2, 2)).tolist(), 0.0)
        self.goals += 1


def soak(replans: int) -> None:
    ticks, rows = list[float](), []
    with running(("simulator", "tracker", "planner"), {"mission.replan_period": 0.1}) as (
        observer,
        processes,
    ):
        churn = Churn(observer)
        observer.node.create_subscription(
            DiagnosticArray, "tracker_state", lambda state: ticks.append(seconds_of(state.header.stamp)), 1000
        )
        for mark in tqdm(range(replans // 8, replans + 1, replans // 8), leave=False):
            if not observer.wait(lambda mark=mark: int(observer.state["replans"]) >= mark, PATIENCE + mark):
                raise RuntimeError(f"The planner stopped replanning: {observer.certificates[-1:]}")
            sizes = [psutil.Process(processes[name].pid).memory_info().rss for name in ("planner", "tracker")]
            rows.append([mark, churn.maps, churn.goals, *(f"{size / 1e6:.1f}" for size in sizes)])
        plans = {values["plan_id"] for values in observer.certificates if "plan_id" in values}
        stops = [values["message"] for values in observer.certificates if values["status"] != "ok"]
    print_table(["replans", "maps", "goals", "planner, MB", "tracker, MB"], rows)
    periods = 1e3 * np.diff(ticks)
    median, high = np.percentile(periods, [50, 99])
    print(
        f"\n{len(plans)} plans were adopted, and {len(stops)} certificates said stop.\n"
        f"The tracker's period over {len(periods):,} steps: median {median:.1f} ms, "
        f"99th percentile {high:.1f} ms, longest {periods.max():.1f} ms."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replans", type=int, default=2000)
    soak(max(8, parser.parse_args().replans))
