"""From a scan with a new obstacle to the braking command, through real ROS.

The shipped Burger drives in real time, with odometry at 20 Hz and scans at 5 Hz. Run it with
python -m benchmarks.speed.ros_latency --lidar
"""

import cmath
import contextlib
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.srv import GetPlan

from benchmarks.common import ROOT, independent, print_table
from mcmp_ros.nodes.runtime.processes import private_environment

START, _GOAL, _LENGTH = (1.0, 1.5), (39.0, 1.5), 40.0
AHEAD, RADIUS = 0.25, 0.06  # m, of the disc that appears
_CRUISING = 0.15  # m/s

Show = Callable[[bool], float]
"""Lets a sensor see the obstacle, or no longer, and returns when it published that."""


class Burger:
    """The nodes, with the tests' rig as their robot, in a long hall with pillars along one wall."""

    def __init__(
        self, folder: Path, use_sim_time: bool, told: dict[str, Any] | None = None, every: int = 4
    ) -> None:
        cases, self._rigs = independent("scanning_cases"), independent("rig")
        self.hall = cases.walled(_LENGTH, 3.0, *((x, 0.0, x + 0.3, 0.3) for x in range(1, int(_LENGTH), 2)))
        parameters = {"enable_stamped_cmd_vel": True, "robot.lag": 0.0}  # The rig's wheels have none.
        rig = self.rig = self._rigs.Rig(folder, parameters | (told or {}))
        rig.parameters["use_sim_time"] = use_sim_time  # For the nodes alone.
        rig.base.place(*START)
        self.lidar = independent("rig_lidar").RigLidar(rig, cases.BURGER, self.hall, every=every)
        self._sent: dict[tuple[int, int], tuple[float, float]] = {}
        rig.node.create_subscription(TwistStamped, "cmd_vel", self._note, 100)
        rig.start("planner", "tracker", params_file=ROOT / "config" / "turtlebot3_amcl.yaml")
        rig.show(cases.mapped(self.hall).grid)

    def cruise(self, distance: float) -> None:
        rig = self.rig
        rig.send((rig.base.position[0] + distance, START[1]), status="ok")
        rig.until(lambda: rig.base.twist.linear.x > _CRUISING, "full speed")

    def shown_to(self, lidar: Any) -> Show:
        def show(is_there: bool) -> float:
            place = complex(*self.rig.base.position) + cmath.rect(AHEAD, self.rig.base.yaw)
            return lidar.show(
                independent("scanning").Scene(self.hall, [place.real, place.imag, RADIUS] * is_there)
            )

        return show

    def braking_latency(self, planner: str, wait: float, show: Show) -> float:
        """Until a slower command is published. The reading comes out of turn, after `wait` seconds."""
        rig = self.rig
        self.cruise(2.0)
        with self._frozen_planner() if planner == "frozen" else self._busy_planner():
            time.sleep(wait)
            rig.states.clear()
            shown = show(True)
            rig.stopped("A sensor shows an obstacle")
        stamp = next(state["stamp"] for state in rig.states if state["activity"] == "stopped")
        show(False)
        rig.cancel()
        time.sleep(1.5)  # For the obstacle to be forgotten.
        sent, speed = self._sent[stamp.sec, stamp.nanosec]
        if speed >= _CRUISING:
            raise RuntimeError(f"The first command of the stop still has {speed:.3f} m/s.")
        return sent - shown

    @contextlib.contextmanager
    def _frozen_planner(self) -> Iterator[None]:
        self.rig.processes["planner"].send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.rig.processes["planner"].send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def _busy_planner(self) -> Iterator[None]:
        request = GetPlan.Request(start=self._rigs.pose(*START), goal=self._rigs.pose(*_GOAL))
        answers, is_wanted = [], True

        def ask(_: object = None) -> None:
            if is_wanted:
                answers.append(self.rig.get_plan.call_async(request))
                answers[-1].add_done_callback(ask)

        ask()
        ask()  # One waits, so that the planner has no pause between two.
        yield
        is_wanted = False
        self.rig.until(lambda: all(answer.done() for answer in answers), "the planner's answers")

    def _note(self, command: TwistStamped, info: Any) -> None:
        stamp = command.header.stamp
        self._sent[stamp.sec, stamp.nanosec] = info["source_timestamp"] / 1e9, command.twist.linear.x


@contextlib.contextmanager
def running_burger(use_sim_time: bool = False) -> Iterator[Burger]:
    """With `use_sim_time`, somebody else must put the system's time on /clock."""
    with tempfile.TemporaryDirectory() as folder:
        burger = Burger(Path(folder), use_sim_time)
        with contextlib.closing(burger.rig):
            yield burger


def report(trials: int) -> None:
    os.environ.update(private_environment())
    rng, rows = np.random.default_rng(0), []
    with running_burger() as burger:
        for planner in ("frozen", "busy"):
            show = burger.shown_to(burger.lidar)
            delays = [burger.braking_latency(planner, rng.uniform(0.1, 0.3), show) for _ in range(trials)]
            rows.append(
                [planner, trials, *(f"{1e3 * each:.0f} ms" for each in np.percentile(delays, [50, 100]))]
            )
    print_table(["the planner is", "trials", "scan to braking, median", "longest"], rows)
